"""Euler characteristic densities of z, t, F and chi-squared fields (Worsley et al. 1996)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..arrays import Floats
from ..distributions import Statistic
from ..geometry.smoothness import UNIT_ROUGHNESS

_PER_RESEL = (UNIT_ROUGHNESS / (2 * math.pi)) ** (np.arange(1, 4) / 2)


@dataclass(frozen=True)
class Densities:
    """The densities ρ_0 to ρ_3, as exp(log_scale) × scaled[..., d], which avoids underflow."""

    log_scale: Floats
    scaled: Floats

    def log(self, dimension: int) -> Floats:
        """log ρ_d; minus infinity at heights so low that the density is not positive."""
        with np.errstate(divide="ignore"):
            return self.log_scale + np.log(np.maximum(self.scaled[..., dimension], 0))

    def log_expected_clusters(self, resel_counts: Floats) -> Floats:
        """The log of the expected number of clusters, Σ R_d ρ_d.

        At low heights, or in a mask full of holes, the sum can fall below ρ_0 or even zero. The
        number of clusters cannot, since one voxel alone passes with probability ρ_0.
        """
        return self.log_scale + np.log(np.maximum(self.scaled @ resel_counts, self.scaled[..., 0]))


def native_statistic(statistic: Statistic) -> Statistic:
    """The underlying field's statistic: a z image made from t values is still a t field."""
    if statistic.kind == "z" and math.isfinite(statistic.dof):
        return Statistic("t", statistic.dof)
    return statistic


def densities(statistic: Statistic, heights: ArrayLike) -> Densities:
    """The densities per resel at each height. F and chi-squared heights must be positive."""
    x = np.asarray(heights, dtype=np.float64)
    dof = statistic.dof
    one = np.ones_like(x)
    log_scale: Floats
    terms: list[Floats]
    if statistic.kind == "z":
        log_scale = -(x * x + math.log(2 * math.pi)) / 2
        terms = [one, x, x * x - 1]
    elif statistic.kind == "t":
        log_scale = -((dof - 1) * np.log1p(x * x / dof) + math.log(2 * math.pi)) / 2
        terms = [
            one,
            special.poch(dof / 2, 0.5) / math.sqrt(dof / 2) * x,
            x * x * (1 - 1 / dof) - 1,
        ]
    elif statistic.kind == "F":
        log_scale, terms = _f_terms(x, statistic.numerator_dof, dof)
    else:
        log_scale = ((dof - 1) * np.log(x) - x - (dof - 2) * math.log(2)) / 2 - math.lgamma(dof / 2)
        terms = [one, (x - dof + 1) / np.sqrt(x), x - (2 * dof - 1) + (dof - 1) * (dof - 2) / x]
    tail = np.exp(statistic.log_sf(x) - log_scale)
    scaled = [factor * term for factor, term in zip(_PER_RESEL, terms, strict=True)]
    return Densities(log_scale, np.stack([tail, *scaled], axis=-1))


def _f_terms(f: Floats, k: float, dof: float) -> tuple[Floats, list[Floats]]:
    x = k * f / dof
    half = (dof + k - 1) / 2
    log_scale = (math.lgamma(half) - math.lgamma(dof / 2) - math.lgamma(k / 2)) + (
        (k - 1) * np.log(x) - (dof + k - 2) * np.log1p(x)
    ) / 2
    quadratic = (dof - 1) * (dof - 2) * x - (2 * dof * k - dof - k - 1) + (k - 1) * (k - 2) / x
    return log_scale, [
        np.full_like(x, math.sqrt(2)),
        special.poch(half, -0.5) * ((dof - 1) * x - (k - 1)) / np.sqrt(x),
        special.poch(half, -1.0) * quadratic / math.sqrt(2),
    ]
