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
    shares : (R, V) float
        What each run adds to the variance of `effect`.
    """

    effect: Floats
    weights: Floats
    shares: Floats
    dof: float

    @property
    def variance(self) -> Floats:
        return self.shares.sum(axis=0)

    @property
    def t(self) -> Floats:
        return self.effect / np.sqrt(self.variance)

    def residual_scales(self, sums_of_squares: Floats) -> Floats:
        """(R, V) factors for the runs' residuals, given their (R, V) sums of squares.

        Each run then counts in the residuals as it does in the noise of `effect`, so the two have
        one spatial correlation, and the residuals' mean square is `variance`.
        """
        return np.sqrt(self.dof * self.shares / sums_of_squares)


def pool_runs(effects: Floats, variances: Floats, dofs: Sequence[float]) -> Pooled:
    """Pool (R, V) effects, with a weight for each run of √(dof / its typical variance).

    These are the weights under which each run's share of the variance is its share of the dof.
    The pooled variance is then χ² on the summed dof, t is exact, and the scaled residuals have
    one variance throughout, as the rotation test needs. Weighting each voxel by its estimated
    precision would be a little more efficient, but would inflate t by the weights' own error.
    """
    typical = np.exp(np.log(variances).mean(axis=1))
    weights = np.sqrt(np.asarray(dofs) / typical)
    weights /= weights.sum()
    return Pooled(weights @ effects, weights, weights[:, None] ** 2 * variances, float(sum(dofs)))
