"""Fixed effects: one subject's runs as one t image with one set of white residuals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats


@dataclass(frozen=True)
class Pooled:
    """The weighted mean of R runs' effects at V voxels.

    Attributes
    ----------
    weights : (R,) float
        They add up to one.
    """

    effect: Floats
    variance: Floats
    weights: Floats
    dof: float

    @property
    def t(self) -> Floats:
        return self.effect / np.sqrt(self.variance)


def pool_runs(effects: Floats, variances: Floats, dofs: Sequence[float]) -> Pooled:
    """Pool (R, V) effects, with a weight for each run of √(dof / its typical variance).

    These are the weights under which each run's share of the variance is its share of the dof.
    The pooled variance is then χ² on the summed dof, t is exact, and the scaled residuals have
    one variance throughout, as the rotation test needs. Weighting each voxel by its estimated
    precision would be a little more efficient, but would inflate t by the weights' own error.
    """
    weights = np.sqrt(np.asarray(dofs) / _typical(variances))
    weights /= weights.sum()
    return Pooled(weights @ effects, weights**2 @ variances, weights, float(sum(dofs)))


def residual_scales(sums_of_squares: Floats, dofs: Sequence[float]) -> Floats:
    """A factor for each run's residuals, from their (R, V) sums of squares.

    It makes their typical variance 1. Each run then counts in the residuals by its dof, as it does
    in the noise of the pooled effect, so that the two have one spatial correlation.
    """
    return np.sqrt(np.asarray(dofs) / _typical(sums_of_squares))


def _typical(values: Floats) -> Floats:
    return np.exp(np.log(values).mean(axis=1))
