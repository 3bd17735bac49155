"""The null distribution of one cluster's mass (Zhang, Nichols and Johnson 2008)."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ...errors import require_choice
from ..arrays import Floats
from ..distributions import log_gamma_cdf
from .field import RandomField

MASS_MODELS = ("Z", "U", "holmes")

# The range of the log of the peak's excess over the threshold that the integrals search.
_LOG_EXCESS_RANGE = (-40.0, 16.0)

_NEGLIGIBLE = 30.0  # In natural-log units below the top of the hump.
_SEARCH_POINTS = 24
_MOST_SEARCHES = 12
_POINTS = 160


def log_mass_sf(mass: ArrayLike, field: RandomField, z: float, model: str = "Z") -> Floats:
    """log P(M > mass) for a cluster above the z threshold, with mass in z units times voxels."""
    require_choice("mass_model", model, MASS_MODELS)
    masses = np.atleast_1d(np.asarray(mass, dtype=np.float64))
    if model == "holmes":
        return _log_holmes_sf(masses, field, z)
    return log_paraboloid_sf(masses, field, z, curvature_at_peak=model == "Z", weigh_height=True)


def log_paraboloid_sf(
    sizes: Floats, field: RandomField, z: float, *, curvature_at_peak: bool, weigh_height: bool
) -> Floats:
    """The law of a paraboloid cluster's mass or, without `weigh_height`, of its extent.

    Given the peak's excess H, which is exponential with mean 1/z, the size is q(H) k / χ²_k.
    """
    d = field.dimensions

    def curvature_height(excess: Floats) -> Floats:
        return excess + z if curvature_at_peak else np.full_like(excess, z)

    def log_shape(log_excess: Floats) -> Floats:
        return d / 2 * (log_excess - np.log(curvature_height(np.exp(log_excess))))

    def log_density(log_excess: Floats) -> Floats:
        return math.log(z) + log_excess - z * np.exp(log_excess)

    low, high = (np.full(len(sizes), end) for end in _LOG_EXCESS_RANGE)
    log_mean_shape = _log_integral(lambda h: log_density(h) + log_shape(h), low[:1], high[:1])
    log_scale = math.log(field.expected_extent(z)) - log_mean_shape
    log_sizes = np.log(np.maximum(sizes, 1e-30))[:, None]

    def log_integrand(log_excess: Floats) -> Floats:
        log_typical = log_scale + log_shape(log_excess)
        if weigh_height:
            log_typical = log_typical + log_excess + math.log(2 / (d + 2))
        half_dof = 2 * curvature_height(np.exp(log_excess)) ** 2 / d
        ratio = np.exp(log_typical - log_sizes)
        return log_density(log_excess) + log_gamma_cdf(half_dof, half_dof * ratio)

    return np.minimum(_log_integral(log_integrand, low, high), 0.0)


def _log_holmes_sf(masses: Floats, field: RandomField, z: float) -> Floats:
    """log P(M > mass) when M^(2/(D+2)) is exponential (Holmes 1994)."""
    # His formula lacks the power 1/D on |Λ|.
    d = field.dimensions
    width = 2 * math.pi / (z * field.root_det_roughness ** (2 / d))
    mean = width ** (d / (d + 2)) / (z * math.gamma(d / 2 + 2) ** (2 / (d + 2)))
    return -(masses ** (2 / (d + 2))) / mean


def _log_integral(log_integrand: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """log ∫ exp(log_integrand) over (m,) intervals, each holding one hump however narrow.

    `log_integrand` maps an (m, points) array to one of that shape. Each interval is narrowed to
    its hump; the trapezoid rule then converges geometrically, since the ends are flat.
    """
    rows = np.arange(len(low))
    for _ in range(_MOST_SEARCHES):
        grid = np.linspace(low, high, _SEARCH_POINTS, axis=1)
        values = log_integrand(grid)
        matters = values >= values.max(axis=1, keepdims=True) - _NEGLIGIBLE
        low = grid[rows, np.maximum(matters.argmax(axis=1) - 1, 0)]
        high = grid[rows, -1 - np.maximum(matters[:, ::-1].argmax(axis=1) - 1, 0)]
        if (matters.sum(axis=1) >= _SEARCH_POINTS // 2).all():
            break
    values = log_integrand(np.linspace(low, high, _POINTS, axis=1))
    return np.logaddexp.reduce(values, axis=1) + np.log((high - low) / (_POINTS - 1))
