"""One run's linear model, by generalised least squares under AR(p) noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ...errors import InputError
from ..arrays import Bools, Floats
from ..fields import FWHM_PER_SIGMA
from ..glm import LinearModel, float64_chunks, squared_lengths
from ..lattice import unmask
from .autoregression import (
    Autoregression,
    expected_lagged_sums,
    lagged_correlations,
    precision_terms,
    unbiased_process,
)

#: The default FWHM of the kernel that smooths the autocorrelations.
AR_FWHM_MM = 6.0
MOST_AR_ORDER = 12

_FEWEST_DOF = 10
_VOXELS_A_BLOCK = 8192
_VALUES_A_CHUNK = 1 << 19


@dataclass(frozen=True)
class RunFit:
    """The estimates of c contrasts at V voxels.

    Attributes
    ----------
    effects, variances : (c, V) float
    residuals : (V, n) float
        Whitened, so that they hold no trace of the task.
    autocorrelation : (V,) float
        The noise's, at lag 1.
    """

    effects: Floats
    variances: Floats
    residuals: Floats
    autocorrelation: Floats
    dof: int

    @property
    def t(self) -> Floats:
        return self.effects / np.sqrt(self.variances)


def fit_run(
    data: Floats,
    design: Floats,
    contrasts: Sequence[ArrayLike],
    ar_order: int = 1,
    mask: Bools | None = None,
    ar_fwhm_voxels: ArrayLike = 0.0,
    overwrite: bool = False,
) -> RunFit:
    """Fit (V, n) series to an (n, p) design, and estimate t contrasts of p weights each.

    Parameters
    ----------
    ar_order : int
        0 gives ordinary least squares.
    mask, ar_fwhm_voxels
        Where the voxels lie, and the kernel that smooths their autocorrelations. Without it, the
        error of each voxel's estimate gives t heavier tails than its dof allow for.
    overwrite : bool
        Put the residuals in the place of `data`, which halves the memory.
    """
    models = [LinearModel.of(design, weights) for weights in contrasts]
    basis, dof = models[0].basis, round(models[0].dof)
    require_enough_dof(dof, ar_order)
    directions = basis.T @ np.hstack([model.estimator for model in models])
    n_voxels, (n_scans, rank) = len(data), basis.shape

    sample = np.empty((ar_order, n_voxels))
    for rows, chunk in float64_chunks(data):
        sample[:, rows] = lagged_correlations(chunk - chunk @ basis @ basis.T, ar_order)
    if mask is not None and np.any(ar_fwhm_voxels):
        _smooth_in_mask(sample, mask, np.asarray(ar_fwhm_voxels) / FWHM_PER_SIGMA)
    expected = expected_lagged_sums(basis, ar_order)
    terms = [basis[first].T @ basis[second] for first, second in precision_terms(ar_order, n_scans)]
    products = np.reshape(terms, (len(terms), -1))

    effects, variances = np.empty((2, len(models), n_voxels))
    residuals = data if overwrite else np.empty_like(data)
    autocorrelation = np.empty(n_voxels)
    size = _VOXELS_A_BLOCK
    for start in range(0, n_voxels, size):
        process = unbiased_process(sample[:, start : start + size], expected)
        autocorrelation[start : start + size] = process.correlations(2)[1]
        count, step = process.variances.shape[1], max(1, _VALUES_A_CHUNK // max(n_scans, rank**2))
        for first in range(0, count, step):
            part = slice(first, min(first + step, count))
            rows = slice(start + part.start, start + part.stop)
            own = Autoregression(process.filters[..., part], process.variances[:, part])
            series = data[rows].astype(np.float64)
            coordinates, spread = _solve(series, basis, directions, products, own)
            white = own.whiten(series - coordinates @ basis.T)
            effects[:, rows] = (coordinates @ directions).T
            variances[:, rows] = spread.T * squared_lengths(white) / dof
            residuals[rows] = white
    return RunFit(effects, variances, residuals, autocorrelation, dof)


def require_enough_dof(dof: float, ar_order: int) -> None:
    if not 0 <= ar_order <= MOST_AR_ORDER:
        raise InputError(f"ar_order must be between 0 and {MOST_AR_ORDER}; got {ar_order}.")
    if dof < (fewest := _FEWEST_DOF + 2 * ar_order):
        raise InputError(
            f"The design leaves {dof:g} degrees of freedom, and AR({ar_order}) noise needs at "
            f"least {fewest}. Model fewer confounds, censor fewer volumes, or leave the run out."
        )


def _solve(
    series: Floats, basis: Floats, directions: Floats, products: Floats, process: Autoregression
) -> tuple[Floats, Floats]:
    """The (V, rank) estimates in `basis`, and each contrast's (V, c) variance for unit noise."""
    n_scans, rank = basis.shape
    weights = process.precision_weights()
    weighted = np.zeros_like(series)
    for weight, (first, second) in zip(
        weights.T, precision_terms(process.order, n_scans), strict=True
    ):
        weighted[:, first] += weight[:, None] * series[:, second]
    sides = np.empty((len(series), rank, 1 + directions.shape[1]))
    sides[..., 0], sides[..., 1:] = weighted @ basis, directions
    solved = np.linalg.solve((weights @ products).reshape(-1, rank, rank), sides)
    return solved[..., 0], np.einsum("vrc,rc->vc", solved[..., 1:], directions)


def _smooth_in_mask(maps: Floats, mask: Bools, sigma: Floats) -> None:
    coverage = ndimage.gaussian_filter(mask.astype(np.float64), sigma, mode="constant")[mask]
    for values in maps:
        smooth = ndimage.gaussian_filter(unmask(values, mask), sigma, mode="constant")
        values[:] = smooth[mask] / coverage
