"""The variance kernel on a surface: its effective degrees of freedom, and its automatic width."""

import math

import numpy as np
from scipy.spatial.distance import cdist

from ...errors import InputError
from ..arrays import Bools, Floats
from ..geometry import Surface
from ..geometry.masks import unmask
from ..geometry.surface_kernel import SurfaceSmoother, pairs_within, spacing_mm
from . import choice
from .error_model import Field, KernelChoice, candidates_up_to, least_error
from .smoothing import spread_sample
from .weights import squared_correlation

_N_CENTRES = 64
_POINTS_A_KERNEL = 500
_LONGEST_LAG = 5


def surface_edf(smoother: SurfaceSmoother, surface: Surface, dof: float, noise_mm: float) -> float:
    """The effective dof under the weights really used (Zhang 2008, eq. 4.3): a harmonic mean.

    The noise's correlation is taken by straight distances, which errs towards fewer dof in a fold.
    """
    quantiles = (np.arange(_POINTS_A_KERNEL) + 0.5) / _POINTS_A_KERNEL
    ratios = []
    for kernel in smoother.weights_at(spread_sample(len(surface), _N_CENTRES)):
        drawn = np.searchsorted(np.cumsum(kernel), quantiles)
        points, counts = np.unique(drawn, return_counts=True)
        places = surface.coordinates_mm(points)
        weights = counts / _POINTS_A_KERNEL
        ratios.append(weights @ squared_correlation(cdist(places, places), noise_mm) @ weights)
    return float(dof / np.mean(ratios))


def noise_fwhm_mm(residuals: Floats, dof: float, surface: Surface) -> float:
    """The noise's FWHM, from neighbours' (V, n) residuals; 0 if not positively correlated."""
    squares, usable = _squares_and_usable(residuals, dof, surface)
    whole = surface.whole
    inside = unmask(usable, surface.mask)
    used = np.asarray(inside[whole.edges].all(axis=1))
    if not used.any():
        return 0.0
    first, second = np.ascontiguousarray((np.cumsum(surface.mask) - 1)[whole.edges[used]].T)
    cosine = choice.mean_cosine(residuals, np.sqrt(squares), first, second)
    edge_mm = math.sqrt(np.mean(whole.edge_lengths_mm[used] ** 2))
    return choice.fwhm_from_cosine(cosine, dof) * edge_mm


def choose_surface_kernel(residuals: Floats, dof: float, surface: Surface) -> KernelChoice:
    """`choose_kernel` for (V, n) residuals on a surface, by the errors of eqs. 4.7 and 4.8."""
    squares, usable = _squares_and_usable(residuals, dof, surface)
    if usable.sum() < choice.FEWEST_VOXELS:
        raise InputError(
            f"The variance kernel cannot be chosen from {usable.sum()} usable vertices; it takes "
            f"{choice.FEWEST_VOXELS}. Give variance_fwhm_mm as a number."
        )
    noise_mm = noise_fwhm_mm(residuals, dof, surface)
    spacing = spacing_mm(surface.whole)
    field = _fit_field(squares / squares[usable].mean(), usable, dof, noise_mm, surface)
    dimensions = 2 if surface.whole.is_vertex[surface.mask].any() else 3
    candidates = candidates_up_to(choice.WIDEST_KERNEL * max(noise_mm, spacing))

    def overlap(fwhm_mm: float, n_kernels: int = 2) -> Floats:
        """Σ w w ρ² of a field of this FWHM; with one kernel, Σ w ρ² with the kernel's centre."""
        return (1 + n_kernels * (candidates / max(fwhm_mm, spacing)) ** 2) ** (-dimensions / 2)

    both_mm = (max(noise_mm, spacing) ** -2 + field.fwhm_mm**-2) ** -0.5
    variance = 2 / dof * (overlap(noise_mm) + field.spread * overlap(both_mm))
    bias2 = field.spread * (overlap(field.fwhm_mm) - 2 * overlap(field.fwhm_mm, 1) + 1)
    n_extreme = int(choice.is_extreme(squares).sum())
    return least_error(candidates, variance, bias2, field, np.array([noise_mm]), n_extreme)


def _squares_and_usable(residuals: Floats, dof: float, surface: Surface) -> tuple[Floats, Bools]:
    """Each point's sum of squares, and which to learn from: vertices, if there are any."""
    squares = choice.sums_of_squares(residuals, dof, surface.mask)
    is_vertex = surface.whole.is_vertex[surface.mask]
    return squares, (squares > 0) & ~choice.is_extreme(squares) & (is_vertex == is_vertex.any())


def _fit_field(
    variances: Floats, usable: Bools, dof: float, noise_mm: float, surface: Surface
) -> Field:
    """Fit the χ² field as on a lattice, with pairs grouped by their distance in whole edges."""
    spacing = spacing_mm(surface.whole)
    inside = unmask(usable, surface.mask)
    near, far, apart = pairs_within(surface.whole, inside, (_LONGEST_LAG + 0.5) * spacing)
    lags = np.where(near == far, 0, np.maximum(np.round(apart / spacing), 1))
    values = variances[usable]
    mean_square = np.mean(values**2)
    distances, counts, excesses = [], [], []
    for lag in np.unique(lags):
        at_lag = lags == lag
        first = values[near[at_lag]]
        second = values[far[at_lag]]
        product = mean_square * (first @ second) / (first @ first)
        sampling = 1 + 2 / dof * squared_correlation(apart[at_lag], noise_mm).mean()
        distances.append(float(apart[at_lag].mean()))
        counts.append(len(np.unique(near[at_lag])))
        excesses.append(product / sampling - 1)
    if len(distances) < 2:
        raise InputError(
            "The variance kernel cannot be chosen: the mask has no neighbouring vertices. Give "
            "variance_fwhm_mm as a number."
        )
    return Field.fit(distances, counts, excesses)
