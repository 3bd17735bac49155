"""Tests of each voxel's height, corrected for the search (Holmes 1994, sections 3.2 and 3.3)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import interpolate, optimize, special

from ...errors import InputError, require_choice
from ..arrays import Floats
from ..distributions import Statistic, log_one_or_more
from ..pvalues import PValues, benjamini_hochberg
from ..thresholds import ClusterSettings, check_alpha
from .euler import densities, native_statistic
from .field import RandomField

_LARGEST_VALUE = 1e100
_ROUNDING = 1e-6
_LEAST_POSITIVE = 1e-30

# Rounding spoils the densities above these heights, so their P-values stand for all higher ones.
_CEILINGS = {"z": 1e6, "chi2": 1e12, "t": _LARGEST_VALUE, "F": _LARGEST_VALUE}

# As z values: dense where the Euler characteristic can turn, and sparse where it only falls.
_SURVEY_Z = np.concatenate([np.linspace(-6, 8, 700, endpoint=False), np.geomspace(8, 100, 100)])


@dataclass(frozen=True)
class VoxelwiseTest:
    """Voxel P-values, with corrections keyed "bonferroni", "sidak", "holm", "fdr" and "rft".

    Attributes
    ----------
    p : (V,) PValues
        Uncorrected, and two-sided when both tails are tested.
    adjusted : dict of (V,) PValues
        The least alpha at which each voxel is significant.
    thresholds : dict of float or None
        The least significant height in the image's own units, a size whatever the tail. For "holm"
        and "fdr" it is that of the weakest significant voxel, or None if there is none.
    """

    p: PValues
    adjusted: dict[str, PValues]
    thresholds: dict[str, float | None]


def voxelwise_test(
    values: Floats, field: RandomField, tail: str = "positive", alpha: float = 0.05
) -> VoxelwiseTest:
    """Test the (V,) `values` of the field's search volume, one voxel at a time.

    The "rft" P-value is 1 - exp(-E), where E is the largest expected Euler characteristic at or
    above the voxel's height, and is never below the uncorrected P-value. In a rough image it
    exceeds Bonferroni's, which is then the better test.
    """
    statistic = field.statistic
    count = field.n_voxels
    rule = ClusterSettings(tail=tail, alpha=alpha).rule(statistic)
    heights = rule.heights(checked_values(values, field))
    n_tails = rule.n_tails
    curve = _EulerCurve(statistic, field.resel_counts, n_tails)

    p = PValues.from_log(math.log(n_tails) + statistic.log_sf(heights))
    adjusted = {
        "bonferroni": PValues.from_log(p.log + math.log(count)),
        "sidak": _sidak(p),
        "holm": _holm(p),
        "fdr": benjamini_hochberg(p),
        "rft": PValues.from_log(np.maximum(log_one_or_more(curve.log_envelope(heights)), p.log)),
    }

    def weakest(method: str) -> float | None:
        passed = heights[adjusted[method].significant(alpha)]
        return float(passed.min()) if len(passed) else None

    thresholds = {
        "bonferroni": statistic.isf(alpha / count / n_tails),
        "sidak": statistic.isf(-math.expm1(math.log1p(-alpha) / count) / n_tails),
        "holm": weakest("holm"),
        "fdr": weakest("fdr"),
        "rft": curve.threshold(alpha, expected=-math.log1p(-alpha)),
    }
    return VoxelwiseTest(p, adjusted, thresholds)


def volume_term_threshold(
    statistic: Statistic, resels: float, dimensions: int = 3, alpha: float = 0.05
) -> float:
    """The height at which R_D ρ_D is `alpha` (Holmes's eqs. 36 and 37), to reproduce early work.

    It leaves out the search volume's boundary, so it is too low for a small or thin volume.
    """
    check_alpha(alpha)
    require_choice("dimensions", dimensions, (1, 2, 3))
    counts = np.where(np.arange(4) == dimensions, resels, 0.0)
    return _EulerCurve(statistic, counts).threshold(alpha, expected=alpha)


def checked_values(values: Floats, field: RandomField) -> Floats:
    """Return the values as float64, or refuse them if they cannot be an image of the field."""
    values = np.asarray(values, dtype=np.float64)
    if values.shape != (field.n_voxels,):
        raise InputError(
            f"There must be one value for each of the mask's {field.n_voxels} voxels; got an "
            f"array of shape {values.shape}."
        )
    if not (np.abs(values) <= _LARGEST_VALUE).all():
        raise InputError("The statistic image has values inside the mask that are not finite.")
    if not field.statistic.signed and values.min() < -_ROUNDING:
        raise InputError(
            f"{field.statistic.kind} values cannot be negative, and this image reaches "
            f"{values.min():g}. Check stat_type."
        )
    return values


def _sidak(p: PValues) -> PValues:
    """Šidák's adjusted P, 1 - (1 - P)^V: the chance of a Poisson event of mean -V log(1 - P)."""
    with np.errstate(divide="ignore"):
        log_rate = np.where(p.log < -40, p.log, np.log(-np.log1p(-p.value)))
    return PValues.from_log(log_one_or_more(math.log(len(p.log)) + log_rate))


def _holm(p: PValues) -> PValues:
    order = np.argsort(p.log)
    scaled = p.log[order] + np.log(np.arange(len(order), 0, -1))
    return PValues.from_log(np.maximum.accumulate(scaled)).take(np.argsort(order))


class _EulerCurve:
    """The expected Euler characteristic against height, summed over the tested tails."""

    def __init__(self, statistic: Statistic, resel_counts: ArrayLike, n_tails: int = 1) -> None:
        counts = np.asarray(resel_counts, dtype=np.float64)
        used = np.flatnonzero(counts)
        if counts.shape != (4,) or not (
            np.isfinite(counts).all() and len(used) and counts[used[-1]] > 0
        ):
            raise InputError(
                "The resel counts must be four finite numbers, R0 to R3, and the last that is "
                f"not zero must be positive; got {counts.tolist()}."
            )
        self._statistic = statistic
        self._counts = counts
        self._n_tails = n_tails
        self._native = native_statistic(statistic)
        self._gaussianised = self._native != statistic
        # ρ_d falls as t^(d - ν). With ν <= D the denominator has zeros, so the field is unbounded.
        least_dof = max(int(used[-1]), 2)
        if self._native.kind in ("t", "F") and statistic.dof <= least_dof:
            raise InputError(
                f"Voxelwise random field theory needs more than {least_dof} degrees of freedom "
                f"here; there are {statistic.dof:g}. Use the permutation test."
            )
        self._survey = self._native.from_log_sf(special.log_ndtr(-_SURVEY_Z))
        if not statistic.signed:
            self._survey = np.maximum(self._survey, _LEAST_POSITIVE)

    def log_envelope(self, heights: Floats) -> Floats:
        """The log of the curve's maximum from each height up.

        At low heights holes outnumber clusters and the curve falls, while the chance that the
        image's maximum passes the height can only rise.
        """
        native = _t_of_z(heights, self._native) if self._gaussianised else heights
        native = np.concatenate([native, self._survey])
        downward = np.argsort(-native)
        envelope = np.empty_like(native)
        envelope[downward] = np.maximum.accumulate(self._log_expected(native[downward]))
        return envelope[: len(heights)]

    def threshold(self, alpha: float, expected: float) -> float:
        """Where the curve last falls to `expected`, and at least the uncorrected threshold."""
        uncorrected = self._statistic.isf(alpha / self._n_tails)
        target = math.log(expected)
        above = np.flatnonzero(self._log_expected(self._survey) > target)
        if len(above) == 0:
            return uncorrected
        if above[-1] == len(self._survey) - 1:
            raise InputError(
                f"With {self._statistic.dof:g} degrees of freedom, no height is significant by "
                "random field theory. Use the permutation test."
            )
        root = optimize.brentq(
            lambda x: float(self._log_expected(np.sinh([x]))[0]) - target,
            *np.arcsinh(self._survey[above[-1] : above[-1] + 2]),
        )
        height = math.sinh(root)
        if self._gaussianised:
            height = float(self._native.to_z(height))
        return max(height, uncorrected)

    def _log_expected(self, native_heights: Floats) -> Floats:
        # Below the survey the densities can overflow, and the uncorrected P-value is all but 1.
        heights = np.clip(native_heights, self._survey[0], _CEILINGS[self._native.kind])
        rho = densities(self._native, heights)
        return math.log(self._n_tails) + rho.log_expected_clusters(self._counts)


def _t_of_z(z: Floats, t: Statistic) -> Floats:
    """Undo Gaussianisation by a spline through a table, as bisecting for every voxel is slow."""
    asinh_t = np.sinh(np.linspace(0, math.asinh(math.asinh(_LARGEST_VALUE)), 4096))
    knots = np.arcsinh(t.to_z(np.sinh(asinh_t)))
    spline = interpolate.CubicSpline(knots, asinh_t)
    return np.sign(z) * np.sinh(spline(np.minimum(np.arcsinh(np.abs(z)), knots[-1])))
