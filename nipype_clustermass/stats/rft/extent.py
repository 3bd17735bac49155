"""The null distribution of one cluster's extent, and the expected number of clusters."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ...errors import InputError
from ..arrays import Floats
from ..distributions import Statistic
from .euler import densities
from .field import RandomField
from .mass import log_paraboloid_sf

EXTENT_MODELS = ("spm", "fsl", "friston", "cao", "zhang")

#: These take the image as Gaussian and use E[L] alone, as in Zhang's Table 2.
LEADING_TERM_MODELS = ("friston", "zhang")

_SADDLE_GRID = special.expit(np.linspace(-16, 16, 641))
_CONTOUR_POINTS = 600


@dataclass(frozen=True)
class ExtentLaw:
    """E[L] for one tail, E[S] in voxels, and log P(S >= k) for an array of extents k."""

    log_expected_clusters: float
    expected_extent: float
    log_sf: Callable[[Floats], Floats]


def extent_law(
    field: RandomField, threshold: float, model: str = "spm", fsl_volume: int | None = None
) -> ExtentLaw:
    """The null distribution of extent above a threshold given in the image's units.

    `fsl_volume` replaces the number of voxels in the "fsl" model: FSL uses its smoothness file's.
    """
    if not field.statistic.signed and model != "spm":
        raise InputError(f"Only extent_model 'spm' applies to an F image, not {model!r}.")
    d = field.dimensions
    z = float(field.statistic.to_z(threshold))
    resel = float(np.prod(field.fwhm_voxels))
    if model in LEADING_TERM_MODELS:
        log_clusters = float(field.log_expected_clusters(z))
        mean = field.expected_extent(z)
    else:
        rho = densities(Statistic("z"), z) if model == "fsl" else field.densities(threshold)
        if not np.isfinite(rho.log(d)):
            raise InputError("The threshold is too low for random field theory: raise it.")
        mean = resel * math.exp(rho.log(0) - rho.log(d))
        if model == "spm":
            log_clusters = float(rho.log_expected_clusters(field.resel_counts))
        else:
            voxels = fsl_volume or field.n_voxels
            resels = voxels / resel if model == "fsl" else field.resel_counts[d]
            if resels <= 0:
                raise InputError("The mask is too thin for extent_model 'cao': use 'spm'.")
            log_clusters = math.log(resels) + float(rho.log(d))

    def log_sf(extents: Floats) -> Floats:
        if model == "zhang":
            return log_paraboloid_sf(extents, field, z, curvature_at_peak=True, weigh_height=False)
        if model == "cao" and math.isfinite(field.statistic.dof):
            return log_cao_sf(extents / mean, field.statistic.dof, d)
        return log_friston_sf(extents / mean, d)

    return ExtentLaw(log_clusters, mean, log_sf)


def log_friston_sf(relative_extent: ArrayLike, dimensions: int) -> Floats:
    """log P(S >= k) at k / E[S], when S^(2/D) is exponential (Friston et al. 1994)."""
    scaled = math.gamma(dimensions / 2 + 1) * np.asarray(relative_extent, dtype=np.float64)
    return -(scaled ** (2 / dimensions))


def set_level_p(n_clusters: int, expected_clusters: float) -> float:
    """The Poisson chance of at least this many clusters."""
    if n_clusters == 0:
        return 1.0
    return float(special.gammainc(n_clusters, expected_clusters))


def log_cao_sf(relative_extent: Floats, dof: float, dimensions: int) -> Floats:
    """log P(S >= k) at each k / E[S], by Cao's law for t (Hayasaka and Nichols 2003, eq. 8).

    S is proportional to B^(D/2) (U_0^D / ∏ U_b)^(1/2), with B ~ Beta(1, (ν - D) / 2),
    U_0 ~ χ²(ν + 1 - D) and U_b ~ χ²(ν + 2 - b). The paper prints B^(1/2), with which the law would
    not tend to Friston's. Every moment of S is a product of gamma functions, so the tail follows
    from one inverse Mellin transform, with no sampling.
    """
    sizes, inverse = np.unique(np.maximum(relative_extent, 1e-12), return_inverse=True)
    log_sizes = np.log(sizes)[:, None] + _log_moment(np.array(1.0), dof, dimensions)

    def log_transform(s: np.ndarray) -> np.ndarray:
        return _log_moment(s, dof, dimensions) - s * log_sizes - np.log(s)

    # Moments exist up to this order. Through the saddle point the integrand barely oscillates.
    pole = dof + 2 - dimensions
    orders = pole * _SADDLE_GRID
    saddle = orders[log_transform(orders).argmin(axis=1)][:, None]
    width = np.minimum(np.minimum(saddle, pole - saddle), np.sqrt(saddle))
    step = np.arcsinh((30 + 12 * np.sqrt(saddle)) / width) / _CONTOUR_POINTS
    angle = step * (np.arange(_CONTOUR_POINTS) + 0.5)
    top = log_transform(saddle)
    heights = np.exp(log_transform(saddle + 1j * width * np.sinh(angle)) - top).real
    integral = (heights * width * np.cosh(angle) * step).sum(axis=1) / math.pi
    return np.minimum(top[:, 0] + np.log(integral), 0.0)[inverse]


def _log_moment(s: np.ndarray, dof: float, d: int) -> np.ndarray:
    """log E[S^s], up to a constant scale of S."""

    def log_gamma_ratio(shape: float, shift: np.ndarray) -> np.ndarray:
        return special.loggamma(shape + shift) - math.lgamma(shape)

    power = d * s / 2
    beta = log_gamma_ratio(1, power) - log_gamma_ratio(1 + (dof - d) / 2, power)
    below = sum(log_gamma_ratio((dof + 2 - b) / 2, -s / 2) for b in range(1, d + 1))
    return beta + log_gamma_ratio((dof + 1 - d) / 2, power) + below
