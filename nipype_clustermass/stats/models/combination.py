"""Weighted sums of a subject's run-level estimates, however many steps lie between.

Every step weighs whole images, so any result is a sum of the runs' contrasts. Keeping those
weights gives its variance exactly, also where several contrasts of one run are correlated.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from .glm import independent_rows, nonzero_lengths
from .pooling import typical
from .prewhitening import standardised
from .tails import calibrated_components, variance_for_t

#: By run, the (rows, k) weights of its k contrasts.
Shares = dict[int, Floats]


@dataclass(frozen=True)
class RunEstimates:
    """A run's k t contrasts at its V voxels.

    Attributes
    ----------
    effects, variances : (k, V) float
    correlations : (V, j, j) float or None
        Between the first j. No other is ever summed with a second one.
    effective_dofs : (k,) float
    """

    effects: Floats
    variances: Floats
    correlations: Floats | None
    dof: float
    effective_dofs: Floats

    def weighted(self, shares: Floats, voxels: Ints) -> tuple[Floats, Floats]:
        """The (v, rows) effects and their (v, rows, rows) covariance, at these voxels."""
        used = np.flatnonzero(shares.any(axis=0))
        effects = self.effects[np.ix_(used, voxels)].T @ shares[:, used].T
        scaled = shares[:, used] * np.sqrt(self.variances[np.ix_(used, voxels)].T)[:, None]
        related = scaled
        if len(used) > 1:
            assert self.correlations is not None
            related = scaled @ self.correlations[np.ix_(voxels, used, used)]
        return effects, related @ scaled.transpose(0, 2, 1)


@dataclass(frozen=True)
class CombinedEstimate:
    """The rows of one contrast at V voxels, with the dof of its noisiest row after Satterthwaite.

    Attributes
    ----------
    effect, variance, t : (rows, V) float
    covariance : (V, rows, rows) float
    """

    effect: Floats
    variance: Floats
    t: Floats
    covariance: Floats
    dof: float
    effective_dof: float

    def components(self, weights: Floats) -> Floats:
        """The (rank, V) t values whose mean square is F, for the contrast of these rows."""
        rows = independent_rows(weights)
        raw = standardised(self.effect[rows].T, self.covariance[:, rows][:, :, rows]).T
        return calibrated_components(raw, self.effective_dof, self.dof)


def combine(
    runs: Mapping[int, RunEstimates], voxels: Mapping[int, Ints], shares: Shares
) -> CombinedEstimate:
    """The estimate of the sum that `shares` stand for. `voxels` has each run's V indices."""
    shares = {number: weights for number, weights in shares.items() if weights.any()}
    n_rows = len(next(iter(shares.values())))
    n_voxels = len(next(iter(voxels.values())))
    effect, for_t = np.zeros((2, n_rows, n_voxels))
    covariance = np.zeros((n_voxels, n_rows, n_rows))
    total, noise, effective_noise = np.zeros((3, n_rows))
    for number, weights in shares.items():
        run = runs[number]
        effects, covariances = run.weighted(weights, voxels[number])
        effect += effects.T
        covariance += covariances
        for row in np.flatnonzero(weights.any(axis=1)):
            variance = covariances[:, row, row]
            effective_dof = run.effective_dofs[weights[row] != 0].min()
            for_t[row] += variance_for_t(effects[:, row], variance, effective_dof, run.dof)
            size = typical(variance[None])[0]
            total[row] += size
            noise[row] += size**2 / run.dof
            effective_noise[row] += size**2 / effective_dof
    dof = round(float(min(total**2 / noise)), 6)
    effective_dof = round(float(min(total**2 / effective_noise)), 6)
    variance = np.einsum("vrr->rv", covariance)
    t = effect / np.sqrt(for_t)
    return CombinedEstimate(effect, variance, t, covariance, dof, effective_dof)


def pooling_weights(inputs: Sequence[CombinedEstimate]) -> Floats:
    """Each input's weight in a fixed-effects fit: that of `pool_runs`, and for its reasons."""
    return np.array([np.sqrt(estimate.dof / typical(estimate.variance)[0]) for estimate in inputs])


def coefficients(design: Floats, contrast: Floats, weights: Floats) -> Floats:
    """The (rows, n) share of each input in a contrast's weighted least-squares estimate."""
    roots = np.sqrt(weights / weights.max())
    weighted = roots[:, None] * design
    lengths = nonzero_lengths(weighted, axis=0)
    found = np.atleast_2d(contrast / lengths) @ np.linalg.pinv(weighted / lengths, 1e-10) * roots
    return np.where(np.abs(found) > 1e-10 * np.abs(found).max(axis=1, keepdims=True), found, 0)


def summed_shares(inputs: Sequence[Shares], weights: Floats) -> Shares:
    """The shares of a sum of one-row inputs with (rows, n) weights."""
    total: Shares = {}
    for input_shares, column in zip(inputs, weights.T, strict=True):
        for run, shares in input_shares.items():
            total[run] = total.get(run, 0) + column[:, None] * shares
    return total
