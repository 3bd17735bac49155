"""Estimates of the noise's smoothness, from residuals or within a statistic image."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...errors import InputError, require_choice
from ..arrays import Bools, Floats
from ..compiled import kernel
from ..distributions import Statistic
from .masks import bounding_box, spanned_axes, unmask, whole_cells

METHODS = ("kiebel", "spm", "fsl")

#: The variance of the derivative of a unit-variance field whose FWHM is 1.
UNIT_ROUGHNESS = 4 * math.log(2)

NOT_CENTRED = (
    "The residuals do not average to zero. If these are the data and not a model's residuals, the "
    "smoothness is too large."
)
WITHIN_IMAGE = (
    "Smoothness was estimated within the statistic image. Such an estimate is noisy, and real "
    "effects make it too large: give the model's residuals if you have them."
)

# A voxel is named by the axes along which it is one step ahead: () is the voxel itself.
_Step = tuple[int, ...]
_STEPS: list[_Step] = [(), (0,), (1,), (2,)]
_PAIRS = [((), ()), *itertools.combinations(_STEPS, 2)]


@dataclass(frozen=True)
class Smoothness:
    """The estimated smoothness of the noise within `mask`.

    Attributes
    ----------
    fwhm_voxels : (3,) float
        NaN along an axis that the mask does not span.
    resels_per_voxel : float, shaped as the mask
        0 where it cannot be estimated: outside the mask and on its forward faces.
    """

    mask: Bools
    fwhm_voxels: Floats
    resels_per_voxel: Floats
    warnings: tuple[str, ...] = ()


def root_det_roughness(fwhm_voxels: Floats) -> float:
    """√|Λ|, which FSL calls DLH, from the FWHM along each spanned axis."""
    return float(UNIT_ROUGHNESS ** (len(fwhm_voxels) / 2) / np.prod(fwhm_voxels))


def t_roughness_factor(dof: float) -> float:
    """λ(ν): how much rougher a t field is than the Gaussian fields that it is made of."""
    if math.isinf(dof):
        return 1.0
    if dof <= 4:
        raise InputError(
            f"Random field theory for cluster mass needs more than 4 degrees of freedom; there "
            f"are {dof:g}. Use the permutation test."
        )
    return dof * (1 + 2 / (dof - 2) + 3 / ((dof - 2) * (dof - 4))) / (dof - 1)


def gaussianised_roughness_factor(dof: float) -> float:
    """How much rougher a t field is, once turned into z, than its component fields."""
    if math.isinf(dof):
        return 1.0
    if dof <= 2:
        raise InputError(f"Smoothness needs more than 2 degrees of freedom; there are {dof:g}.")
    z, weights = np.polynomial.hermite_e.hermegauss(60)
    t = Statistic("t", dof).from_log_sf(special.log_ndtr(-np.abs(z)))
    log_growth = np.log1p(t * t / dof)
    log_t_density = -(dof + 1) / 2 * log_growth - special.betaln(dof / 2, 0.5) - math.log(dof) / 2
    log_slope = log_t_density + z * z / 2 + math.log(2 * math.pi) / 2
    # Given T, the derivative of a t field has variance (ν + T²)² / (ν (ν - 1)) times Λ.
    variance = np.exp(2 * (log_growth + log_slope)) * dof / (dof - 1)
    return float(weights @ variance / weights.sum())


def smoothness_from_residuals(
    volumes: Iterable[Floats], mask: Bools, dof: float | None = None, method: str = "kiebel"
) -> Smoothness:
    """Estimate the smoothness in one pass over 3D residual images (Kiebel et al. 1999).

    Voxels that are not finite in every image, or are zero in all, leave the mask.
    """
    require_choice("method", method, METHODS)
    if method == "kiebel" and (dof is None or not dof > 2):
        raise InputError(
            "The 'kiebel' smoothness estimate needs `dof`, the error degrees of freedom, above 2"
            + ("." if dof is None else f"; there are {dof:g}.")
        )
    sums = _NeighbourSums(mask)
    for volume in volumes:
        sums.add(volume)
    if sums.count < max(2, dof or 0):
        raise InputError(f"{sums.count} image(s) cannot be the residuals of this model.")
    usable = sums.usable()
    axes = _require_neighbours(usable)
    where, matrices = sums.local_roughness(usable, axes)
    # The root of this determinant is unbiased as it stands, so it takes no factor for ν.
    resels = np.sqrt(np.maximum(np.linalg.det(matrices), 0) / UNIT_ROUGHNESS ** len(axes))

    if method == "spm":
        roughness = _spm_roughness(matrices, resels)
    elif method == "fsl":
        roughness = sums.fsl_roughness(usable, axes)
    else:
        assert dof is not None
        cosines = [sums.correlation((), (a,))[_pair_starts(usable, a)].mean() for a in axes]
        roughness = 2 - 2 * np.array(cosines)
        roughness *= 1 - 1 / (dof - 1)  # Kiebel's eq. 16: (ν - 2) / (ν - 1).
    warnings: tuple[str, ...] = ()
    if method != "fsl" and sums.mean_share(usable) > most_mean_share(sums.count):
        warnings = (NOT_CENTRED,)
    rpv = sums.uncrop(unmask(resels, where))
    return Smoothness(sums.uncrop(usable), _fwhm_from_roughness(roughness, axes), rpv, warnings)


def smoothness_within_image(values: Floats, mask: Bools, statistic: Statistic) -> Smoothness:
    """Estimate the smoothness from one t or z image's (V,) values (Kiebel's eq. 19).

    Signal biases it. With known dof the result is that of the component fields, as from residuals.
    """
    if not statistic.signed:
        raise InputError("Smoothness within an image needs t or z values: give residuals instead.")
    axes = _require_neighbours(mask)
    z = unmask(statistic.to_z(values), mask)
    steps = (np.diff(z, axis=axis)[whole_cells(mask, [axis])] for axis in axes)
    roughness = np.array([np.mean(step**2) for step in steps])
    roughness /= np.mean(z[mask] ** 2) * gaussianised_roughness_factor(statistic.dof)
    fwhm = _fwhm_from_roughness(roughness, axes)
    return Smoothness(mask, fwhm, mask / np.nanprod(fwhm), (WITHIN_IMAGE,))


def most_mean_share(n_images: int) -> float:
    """The share of residuals' sum of squares that their mean may explain by chance."""
    return min(0.5, 0.02 + 2 / n_images)


def require_residuals(any_negative: bool) -> None:
    """Refuse images with no negative value, which cannot be residuals."""
    if not any_negative:
        raise InputError(
            "These images are not residuals, since no value is negative. Give the model's "
            "residuals, not variance maps or the data themselves."
        )


class _NeighbourSums:
    """Sums over images of the products of each voxel and its forward neighbours."""

    def __init__(self, mask: Bools) -> None:
        self._shape = mask.shape
        self._box = tuple(slice(span.start, span.stop + 1) for span in bounding_box(mask))
        self._mask = mask[self._box].copy(order="C")
        self._sums = np.zeros((1 + len(_PAIRS), *self._mask.shape))
        self._total = self._sums[0]
        self._products = dict(zip(_PAIRS, self._sums[1:], strict=True))
        self.count = 0
        self._any_negative = False

    def add(self, volume: Floats) -> None:
        cropped = volume[self._box].astype(np.float64, order="C")
        self._any_negative |= _add_image(cropped, self._mask, self._sums)
        self.count += 1

    def usable(self) -> Bools:
        usable = self._mask & (self._products[(), ()] > 0)
        require_residuals(self._any_negative or not usable.any())
        return usable

    def mean_share(self, usable: Bools) -> float:
        """The share of the sum of squares that the mean explains: about 1 / n in pure noise."""
        sum_of_squares = self._products[(), ()][usable]
        return float(np.mean(self._total[usable] ** 2 / sum_of_squares)) / self.count

    def uncrop(self, cropped: np.ndarray) -> np.ndarray:
        volume = np.zeros(self._shape, dtype=cropped.dtype)
        volume[self._box] = cropped
        return volume

    def correlation(self, first: _Step, second: _Step, demean: bool = False) -> Floats:
        """The inner product of two neighbours' series, each scaled to unit length."""
        total = _pad(self._total if demean else np.zeros_like(self._total))
        lengths = np.sqrt(np.maximum(_pad(self._products[(), ()]) - total**2 / self.count, 0))
        offset = _ahead(total, first) * _ahead(total, second) / self.count
        scale = _ahead(lengths, first) * _ahead(lengths, second)
        return (self._products[first, second] - offset) / np.where(scale > 0, scale, np.inf)

    def local_roughness(self, usable: Bools, axes: tuple[int, ...]) -> tuple[Bools, Floats]:
        """The voxels whose whole forward cube is in the mask, and Σ ΔS ΔSᵀ at each."""
        # As in SPM, a voxel on the array's last plane counts, with a difference of zero.
        repeated = np.pad(usable, [(0, int(a in axes)) for a in range(3)], mode="edge")
        where = whole_cells(repeated, axes)
        ahead = [self.correlation((), (a,))[where] for a in axes]
        matrices = np.empty((int(where.sum()), len(axes), len(axes)))
        for j, k in itertools.combinations_with_replacement(range(len(axes)), 2):
            across = 1.0 if j == k else self.correlation((axes[j],), (axes[k],))[where]
            matrices[:, j, k] = matrices[:, k, j] = 1 - ahead[j] - ahead[k] + across
        return where, matrices

    def fsl_roughness(self, usable: Bools, axes: tuple[int, ...]) -> Floats:
        """The roughness along each axis, of a Gaussian autocorrelation with the lag-one value."""
        behind = [np.roll(_pair_starts(usable, a), 1, axis=a) for a in axes]
        where = np.logical_and.reduce(behind)
        _require_interior(int(where.sum()), "fsl")
        lag_one = []
        for axis in axes:
            ahead = self.correlation((), (axis,), demean=True)
            lag_one.append(np.roll(ahead, 1, axis)[where].mean())
        with np.errstate(divide="ignore"):
            return -2 * np.log(np.abs(lag_one))


@kernel
def _add_image(image: Floats, mask: Bools, sums: Floats) -> bool:
    """Add an image's values and `_PAIRS` products to `sums`. Return True if a value is < 0.

    A voxel that is not finite leaves the mask. The last plane is its own forward neighbour.
    """
    values = image.ravel()
    inside = mask.ravel()
    negative = False
    for voxel in range(len(values)):
        inside[voxel] &= np.isfinite(values[voxel])
        values[voxel] = values[voxel] if inside[voxel] else 0.0
        negative |= values[voxel] < 0
    nx, ny, nz = image.shape
    for i in range(nx):
        for j in range(ny):
            for k in range(nz if mask[i, j].any() else 0):
                here, x = image[i, j, k], image[min(i + 1, nx - 1), j, k]
                y, z = image[i, min(j + 1, ny - 1), k], image[i, j, min(k + 1, nz - 1)]
                terms = (here, here * here, here * x, here * y, here * z, x * y, x * z, y * z)
                for term in range(len(terms)):
                    sums[term, i, j, k] += terms[term]
    return negative


def _spm_roughness(matrices: Floats, resels: Floats) -> Floats:
    _require_interior(int(np.count_nonzero(resels)), "spm")
    slopes = np.sqrt(np.maximum(np.diagonal(matrices, axis1=1, axis2=2), 0)).mean(axis=0)
    per_voxel = slopes * (resels.mean() / slopes.prod()) ** (1 / len(slopes))
    return UNIT_ROUGHNESS * per_voxel**2


def _pad(volume: Floats) -> Floats:
    return np.pad(volume, (0, 1), mode="edge")


def _ahead(padded: Floats, step: _Step) -> Floats:
    return padded[tuple(slice(1, None) if a in step else slice(-1) for a in range(3))]


def _pair_starts(mask: Bools, axis: int) -> Bools:
    """The voxels of the mask whose forward neighbour along `axis` is in it too."""
    return np.pad(whole_cells(mask, [axis]), [(0, int(a == axis)) for a in range(3)])


def _require_neighbours(mask: Bools) -> tuple[int, ...]:
    axes = spanned_axes(mask) if mask.any() else ()
    if not axes or not all(whole_cells(mask, [axis]).any() for axis in axes):
        raise InputError(
            "Smoothness cannot be estimated: the mask lacks neighbouring voxels with usable "
            "values along one of its axes."
        )
    return axes


def _require_interior(n_voxels: int, method: str) -> None:
    if n_voxels == 0:
        raise InputError(
            f"The {method!r} smoothness estimate needs voxels with neighbours along every axis, "
            "and this mask is too thin or the images too few. Use the method 'kiebel'."
        )


def _fwhm_from_roughness(roughness: Floats, axes: tuple[int, ...]) -> Floats:
    if not (np.isfinite(roughness) & (roughness > 1e-12)).all():
        raise InputError(
            "Smoothness cannot be estimated: along one axis, neighbouring voxels are identical "
            "or exactly uncorrelated."
        )
    fwhm = np.full(3, np.nan)
    fwhm[list(axes)] = np.sqrt(UNIT_ROUGHNESS / roughness)
    return fwhm
