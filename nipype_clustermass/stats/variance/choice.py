"""The automatic kernel: fit a χ² field to the variance image, then minimise the MSE under it."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from ...errors import InputError
from ..arrays import Bools, Floats, Ints
from ..compiled import kernel
from ..geometry.masks import bounding_box, spanned_axes, unmask
from ..geometry.smoothness import UNIT_ROUGHNESS
from ..models.glm import float64_chunks, squared_lengths
from .error_model import Field, KernelChoice, candidates_up_to, least_error
from .weights import (
    checked_mask,
    checked_widths,
    filter_matrix,
    kernel_taps,
    require_positive,
    squared_correlation,
    squared_correlation_matrix,
)

_LONGEST_LAG = 7
FEWEST_VOXELS = 100
_FEWEST_PAIRS = 25

# In units of the noise's FWHM. The thesis's optima reach 2.5, and 3 multiplies the dof by 83 in 3D.
WIDEST_KERNEL = 3.0

# An extreme voxel's log variance is above the median by this many times the 90th centile's lead.
# That is one voxel in 13,000 where the true variance is constant, at 9 degrees of freedom.
_EXTREME_LEAD = 2.5

_REMEDY = "Give variance_fwhm_mm as a number."


def choose_kernel(
    residuals: Floats, dof: float, mask: Bools, voxel_size_mm: ArrayLike
) -> KernelChoice:
    """Choose the kernel that makes the smoothed variance closest to the true one.

    The true variance is modelled as a χ² field (Zhang 2008, thesis, chapter 4), whose degrees of
    freedom and smoothness are fitted to the sample variance's covariance at lags of 0 to 7 voxels
    (appendix B.3.2). The kernel is at most three times the noise's FWHM (or the voxel size, if
    larger), and no wider than the mask.

    Only inner products of the voxels' residuals are used. So the choice is the same whatever the
    order of the images, their signs and their common scale.

    Parameters
    ----------
    residuals : (V, n) float
        In the order of ``volume[mask]``. They are not demeaned here.
    dof : float
        Their degrees of freedom: n less the rank of the model that was taken out.
    mask : (X, Y, Z) bool
        It may be a single slice. It needs 100 usable voxels, and 25 pairs along each spanned axis.
    voxel_size_mm : (3,) float
    """
    mask = checked_mask(mask)
    mask = mask[bounding_box(mask)]
    sizes = checked_widths("voxel_size_mm", voxel_size_mm, 3)
    require_positive("voxel_size_mm", sizes.min())
    squares = sums_of_squares(residuals, dof, mask)
    extreme = is_extreme(squares)
    usable = unmask((squares > 0) & ~extreme, mask)
    axes = list(spanned_axes(mask))
    _require_enough_voxels(usable, axes)

    data_fwhm = _noise_fwhm(residuals, dof, squares, mask, usable)
    variances = unmask(squares / squares[usable[mask]].mean(), mask)
    field = _fit_field(variances, usable, dof, data_fwhm, sizes)

    smoothness_mm = np.exp(np.log(np.maximum(data_fwhm, 1) * sizes)[axes].mean())
    length_mm = (sizes * mask.shape)[axes].max()
    candidates = candidates_up_to(min(WIDEST_KERNEL * smoothness_mm, length_mm))
    variance, bias2 = _error_curves(candidates, dof, data_fwhm, field, mask.shape, sizes)
    data_fwhm_mm = np.where(np.isin(range(3), axes), data_fwhm * sizes, np.nan)
    return least_error(candidates, variance, bias2, field, data_fwhm_mm, int(extreme.sum()))


def noise_fwhm_voxels(residuals: Floats, dof: float, mask: Bools) -> Floats:
    """The (3,) smoothness that `choose_kernel` would find, in a mask of any size.

    It is 0 along an axis with no neighbours, or none that are positively correlated.
    """
    squares = sums_of_squares(residuals, dof, mask)
    usable = unmask((squares > 0) & ~is_extreme(squares), mask)
    return _noise_fwhm(residuals, dof, squares, mask, usable)


def _noise_fwhm(
    residuals: Floats, dof: float, squares: Floats, mask: Bools, usable: Bools
) -> Floats:
    rows = unmask(np.arange(len(squares)), mask)
    fwhm = np.zeros(3)
    for axis in range(3):
        first, second = _values_at_lag(rows, usable, axis, 1)
        if len(first):
            cosine = mean_cosine(residuals, np.sqrt(squares), first, second)
            fwhm[axis] = fwhm_from_cosine(cosine, dof)
    return fwhm


def sums_of_squares(residuals: Floats, dof: float, mask: Bools) -> Floats:
    if residuals.ndim != 2 or len(residuals) != mask.sum():
        raise InputError(
            f"The residuals need a row for each of the mask's {mask.sum()} voxels and a column "
            f"for each image; their shape is {residuals.shape}."
        )
    if not 1 <= dof <= residuals.shape[1]:
        raise InputError(
            f"dof must lie between 1 and the number of images, {residuals.shape[1]}; got {dof:g}."
        )
    squares = np.concatenate([squared_lengths(chunk) for _, chunk in float64_chunks(residuals)])
    if not np.isfinite(squares).all():
        raise InputError("The residuals must be finite throughout the mask.")
    if not squares.any():
        raise InputError("The residuals are all zero, so there is no variance to smooth.")
    return squares


def is_extreme(squares: Floats) -> Bools:
    median, high = np.quantile(squares[squares > 0], [0.5, 0.9])
    # The floor stops rounding from deciding where the voxels were scaled to one variance.
    return squares > median * max((high / median) ** _EXTREME_LEAD, 1.01)


def _require_enough_voxels(usable: Bools, axes: list[int]) -> None:
    if usable.sum() < FEWEST_VOXELS:
        raise InputError(
            f"The variance kernel cannot be chosen from {usable.sum()} usable voxel(s); it takes "
            f"{FEWEST_VOXELS}. {_REMEDY}"
        )
    for axis in axes:
        n_pairs = len(_values_at_lag(usable, usable, axis, 1)[0])
        if n_pairs < _FEWEST_PAIRS:
            raise InputError(
                f"The variance kernel cannot be chosen: the mask has {n_pairs} pair(s) of usable "
                f"neighbours along axis {axis}, and it takes {_FEWEST_PAIRS}. {_REMEDY}"
            )


def _values_at_lag(volume: np.ndarray, usable: Bools, axis: int, lag: int) -> list[np.ndarray]:
    """The values at the near and at the far end of all pairs of usable voxels `lag` apart."""
    earlier_axes = (slice(None),) * axis
    near = (*earlier_axes, slice(-lag))
    far = (*earlier_axes, slice(lag, None))
    both = usable[near] & usable[far]
    return [volume[near][both], volume[far][both]]


@kernel
def mean_cosine(residuals: Floats, lengths: Floats, first: Ints, second: Ints) -> float:
    total = 0.0
    for pair in range(len(first)):
        one, other = first[pair], second[pair]
        product = 0.0
        for image in range(residuals.shape[1]):
            product += np.float64(residuals[one, image]) * np.float64(residuals[other, image])
        total += product / (lengths[one] * lengths[other])
    return total / len(first)


def fwhm_from_cosine(cosine: float, dof: float) -> float:
    """The FWHM in voxels at which neighbours' residuals have this mean cosine.

    The cosine understates their correlation, by a known amount. Unlike a covariance, it gives
    every voxel the same weight whatever its variance.
    """
    if cosine <= 0:
        return 0.0
    if cosine > 1 - 1e-6:
        raise InputError(
            "The noise's smoothness cannot be estimated: along one axis, neighbouring voxels have "
            "the same residuals but for their scale."
        )
    # Euler's integral for the mean, which is ρ ₂F₁(½, ½; dof / 2 + 1; ρ²) scaled to reach 1.
    # scipy's hyp2f1 overflows near ρ = 1 with some hundreds of degrees of freedom.
    nodes, weights = special.roots_legendre(200)
    angles = (nodes + 1) * math.pi / 4
    weights = weights * np.cos(angles) ** dof

    def expected_cosine(rho: float) -> float:
        return float(rho * weights @ (1 - (rho * np.sin(angles)) ** 2) ** -0.5)

    target = cosine * expected_cosine(1.0)
    rho = optimize.brentq(lambda rho: expected_cosine(rho) - target, cosine / 2, 1.0, xtol=1e-15)
    return math.sqrt(-UNIT_ROUGHNESS / (2 * math.log(rho)))


def _fit_field(
    variances: Floats, usable: Bools, dof: float, data_fwhm_voxels: Floats, sizes: Floats
) -> Field:
    """Fit E[V_k V_l] = (1 + 2ρ²/dof)(1 + spread r²) by least squares, to variances of mean 1."""
    mean_square = np.mean(variances[usable] ** 2)
    distances = [0.0]
    counts = [int(usable.sum())]
    excesses = [mean_square / (1 + 2 / dof) - 1]
    for axis in range(3):
        for lag in range(1, min(_LONGEST_LAG + 1, usable.shape[axis])):
            near, far = _values_at_lag(variances, usable, axis, lag)
            if len(near) == 0:
                continue
            # Long lags hold fewer of the edge's voxels, whose variance is often the highest.
            # Scaling by the pairs' own mean square keeps that from passing for decorrelation.
            product = mean_square * 2 * (near @ far) / (near @ near + far @ far)
            sampling = 1 + 2 / dof * squared_correlation(lag, data_fwhm_voxels[axis])
            distances.append(lag * sizes[axis])
            counts.append(len(near))
            excesses.append(product / sampling - 1)

    return Field.fit(distances, counts, excesses)


def _error_curves(
    candidates_mm: Floats,
    dof: float,
    data_fwhm_voxels: Floats,
    field: Field,
    shape: tuple[int, ...],
    sizes: Floats,
) -> tuple[Floats, Floats]:
    """The variance and bias² over σ0⁴, averaged over a box of this shape.

    These are the sums of B.3.3 and B.3.4, of which eqs. 4.7 and 4.8 are the continuous limit.
    They hold for coarse voxels and thin slabs too, and in a box they factor by axis.
    """
    sums = np.ones((4, len(candidates_mm)))
    for length, size, data_width in zip(shape, sizes, data_fwhm_voxels, strict=True):
        of_data = squared_correlation_matrix(length, data_width)
        of_field = squared_correlation_matrix(length, field.fwhm_mm / size)
        correlations = np.array([of_data, of_data * of_field, of_field]).reshape(3, -1)
        for index, fwhm in enumerate(candidates_mm):
            weights = filter_matrix(kernel_taps(fwhm / size, length), length)
            weights /= weights.sum(axis=1, keepdims=True)
            sums[:3, index] *= correlations @ (weights.T @ weights).ravel() / length
            sums[3, index] *= np.vdot(weights, of_field) / length
    data, both, true_variance, with_centre = sums
    bias2 = field.spread * np.maximum(true_variance - 2 * with_centre + 1, 0)
    return 2 / dof * (data + field.spread * both), bias2
