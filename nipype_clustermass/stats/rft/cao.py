"""Cao's law for the extent of a cluster of a t field (Hayasaka and Nichols 2003, eq. 8).

S is proportional to B^(D/2) (U_0^D / ∏ U_b)^(1/2), with B ~ Beta(1, (ν - D) / 2),
U_0 ~ χ²(ν + 1 - D) and U_b ~ χ²(ν + 2 - b). The paper prints B^(1/2), with which the law would
not tend to Friston's. Every moment of S is a product of gamma functions, so the tail follows
from one inverse Mellin transform, with no sampling.
"""

import math

import numpy as np
from scipy import special

from ...errors import InputError
from ..arrays import Floats

_SADDLE_GRID = special.expit(np.linspace(-16, 16, 641))
_CONTOUR_POINTS = 600


def log_cao_sf(relative_extent: Floats, dof: float, dimensions: int) -> Floats:
    """log P(S >= k) at each k / E[S]."""
    if dof <= dimensions:
        raise InputError(f"Cao's law needs more than {dimensions} degrees of freedom.")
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
