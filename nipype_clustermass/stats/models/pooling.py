"""Fixed effects: one subject's runs as one t image with one set of white residuals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from .tails import variance_for_t

_LEAST_COVERAGE = 0.75  # Of the voxels of the run that has most.


@dataclass(frozen=True)
class Pooled:
    """The weighted mean of R runs' effects at V voxels.

    Attributes
    ----------
    effect, variance : (V,) float
        The variance does not depend on the effect.
    t : (V,) float
        It has the tail correction of each run, so it can be smaller than effect / √variance.
    effective_dof : float
        Those of the variance, after Satterthwaite.
    weights : (R,) float
        They add up to one.
    """

    effect: Floats
    variance: Floats
    t: Floats
    weights: Floats
    dof: float
    effective_dof: float


def pool_runs(
    effects: Floats, variances: Floats, dofs: Sequence[float], effective_dofs: Sequence[float]
) -> Pooled:
    """Pool (R, V) effects, with a weight for each run of √(dof / its typical variance).

    These are the weights under which each run's share of the variance is its share of the dof.
    The pooled variance is then χ² on the summed dof, t is exact, and the scaled residuals have
    one variance throughout, as the rotation test needs. Weighting each voxel by its estimated
    precision would be a little more efficient, but would inflate t by the weights' own error.

    Where a run's variance has fewer `effective_dofs` than its residuals, it enters t as it enters
    that run's own t. One run therefore keeps its t, and several err a little on the safe side.
    """
    weights = np.sqrt(np.asarray(dofs) / typical(variances))
    weights /= weights.sum()
    effect = weights @ effects
    runs = zip(effects, variances, effective_dofs, dofs, strict=True)
    t = effect / np.sqrt(weights**2 @ np.array([variance_for_t(*run) for run in runs]))
    dof = float(sum(dofs))
    # Written so that it is exactly `dof` where no run has fewer effective dof.
    dof_pairs = zip(dofs, effective_dofs, strict=True)
    noisiness = sum(nominal * max(nominal / effective, 1) for nominal, effective in dof_pairs)
    return Pooled(effect, weights**2 @ variances, t, weights, dof, dof * (dof / noisiness))


def residual_scales(sums_of_squares: Floats, dofs: Sequence[float]) -> Floats:
    """A factor for each run's residuals, from their (R, V) sums of squares.

    It makes their typical variance 1. Each run then counts in the residuals by its dof, as it does
    in the noise of the pooled effect, so that the two have one spatial correlation.
    """
    return np.sqrt(np.asarray(dofs) / typical(sums_of_squares))


def pool_components(components: Floats, sums_of_squares: Floats, dofs: Sequence[float]) -> Floats:
    """Pool the (R, q, V) components of an F contrast, each as `pool_runs` would pool a t image.

    The runs' residuals have the (R, V) sums of squares. The mean square of the (q, V) result is F
    on the summed dof.
    """
    shares = np.asarray(dofs)[:, None] * sums_of_squares / typical(sums_of_squares)[:, None]
    return np.einsum("rv,rqv->qv", np.sqrt(shares / shares.sum(axis=0)), components)


def typical(values: Floats) -> Floats:
    """The geometric mean of each row of (R, V) values."""
    return np.exp(np.log(values).mean(axis=1))


def coverage_warnings(runs: Sequence[str], n_voxels: Sequence[int]) -> list[str]:
    """A warning for each run that costs the others much of their mask."""
    return [
        f"{run} has only {count:,} voxels where another run has {max(n_voxels):,}, and only "
        "those of every run were analysed. Check its mask, or leave the run out."
        for run, count in zip(runs, n_voxels, strict=True)
        if count < _LEAST_COVERAGE * max(n_voxels)
    ]
