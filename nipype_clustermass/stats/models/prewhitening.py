"""Generalised least squares under AR(p) noise, and the law of its estimated variances."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from ..arrays import Floats
from .autoregression import (
    Autoregression,
    expected_lagged_sums,
    lagged_correlations,
    precision_terms,
    unbiased_process,
)
from .glm import squared_lengths
from .small_systems import solve_weighted

_VALUES_A_CHUNK = 1 << 17
CHECKED_P = 0.001
_N_SIMULATED = 4096  # Gives the scale of the variance to 0.3%.


@dataclass(frozen=True)
class Estimates:
    """The fit of v of the voxels, in c directions.

    Attributes
    ----------
    effects, variances : (v, c) float
    covariances : list of (v, k, k) float
        For each set of k directions.
    residuals : (v, n) float
        Whitened.
    correlations : (p, v) float
        The noise's autocorrelations from lag 1 on.
    """

    voxels: slice
    effects: Floats
    variances: Floats
    covariances: list[Floats]
    residuals: Floats
    correlations: Floats


@dataclass(frozen=True)
class VarianceLaw:
    """The distribution of an estimated over the true variance: `scale` times χ² / `dof`.

    For a direction, `excess` is the share of null t values beyond `CHECKED_P` under that law, over
    the share that it promises.
    """

    scale: float
    dof: float
    excess: float = 1.0


class Prewhitening:
    """Generalised least squares in which each voxel's estimated noise model is taken as known.

    Parameters
    ----------
    basis : (n, rank) float
        Orthonormal columns that span the design.
    directions : (rank, c) float
        The contrasts in that basis.
    sets : sequence of slice
        The directions whose covariance is wanted too.
    """

    def __init__(
        self, basis: Floats, directions: Floats, order: int, sets: Sequence[slice] = ()
    ) -> None:
        self.basis = basis
        self.directions = directions
        self.order = order
        self.sets = sets
        self.dof = basis.shape[0] - basis.shape[1]
        self._expected = expected_lagged_sums(basis, order)
        self._products = precision_terms(basis, order)

    def fit(self, data: Floats) -> Iterator[Estimates]:
        """Fit (V, n) series, a run of voxels at a time."""
        basis = self.basis
        directions = self.directions
        widest = basis.shape[1] * (1 + directions.shape[1])
        size = max(1, _VALUES_A_CHUNK // max(len(basis), widest))
        for start in range(0, len(data), size):
            voxels = slice(start, start + size)
            series = data[voxels].astype(np.float64)
            ordinary = series @ basis
            series -= ordinary @ basis.T
            process = unbiased_process(lagged_correlations(series, self.order), self._expected)
            step, spread = self._solve(series, process)
            series -= step @ basis.T
            white = process.whiten(series)
            spread *= (squared_lengths(white) / self.dof)[:, None, None]
            yield Estimates(
                voxels,
                effects=(ordinary + step) @ directions,
                variances=np.einsum("vrc,rc->vc", spread, directions),
                covariances=[directions[:, span].T @ spread[:, :, span] for span in self.sets],
                residuals=white,
                correlations=process.correlations(self.order + 1)[1:],
            )

    def variance_laws(
        self, correlations: Floats, tested: Sequence[int]
    ) -> tuple[list[VarianceLaw], list[VarianceLaw]]:
        """The law of each direction's variance, and of the F test of each of the `tested` sets.

        The error of the estimated autocorrelation makes the variance too small on average, and
        far noisier than the residuals' dof imply: left alone, it gives half as many voxels again
        beyond P = 0.001. Both depend on the design, so they are found by fitting it to simulated
        noise of these (p,) autocorrelations, and matching moments as Satterthwaite does.
        """
        if self.order == 0:
            exact = VarianceLaw(1.0, self.dof)
            return [exact] * self.directions.shape[1], [exact] * len(tested)
        n_scans = len(self.basis)
        rng = np.random.default_rng(0)
        process = Autoregression.of(correlations[:, None])
        root = linalg.cholesky(linalg.toeplitz(process.correlations(n_scans)[:, 0]), lower=True)
        white = rng.standard_normal((_N_SIMULATED, n_scans))
        fits = list(self.fit(white @ root.T))
        # The best estimate's covariance is known, and what ours adds to it is independent of it.
        best = self.directions.T @ linalg.pinv(
            linalg.solve_triangular(root, self.basis, lower=True)
        )
        added = np.vstack([fit.effects for fit in fits]) - white @ best.T
        true = best @ best.T + added.T @ added / _N_SIMULATED
        ratios = np.vstack([fit.variances for fit in fits]) / true.diagonal()

        of_sets = []
        for number in tested:
            # F is χ² over the ratio in the direction of the error, and that direction is random.
            span = self.sets[number]
            normal = np.random.default_rng(1).standard_normal(added[:, span].shape)
            errors = normal @ linalg.cholesky(true[span, span])
            estimated = np.concatenate([fit.covariances[number] for fit in fits])
            seen = squared_lengths(standardised(errors, estimated))
            of_sets.append(self._matched_law(squared_lengths(normal) / seen))
        best_errors = np.sqrt(squared_lengths(best))
        variances = true.diagonal() / best_errors**2
        extras = added / best_errors
        of_directions = [
            _with_tail_excess(self._matched_law(ratio), ratio, variance, extra)
            for ratio, variance, extra in zip(ratios.T, variances, extras.T, strict=True)
        ]
        return of_directions, of_sets

    def _matched_law(self, ratios: Floats) -> VarianceLaw:
        mean = float(ratios.mean())
        return VarianceLaw(mean, min(2 * mean**2 / float(ratios.var()), self.dof))

    def _solve(self, series: Floats, process: Autoregression) -> tuple[Floats, Floats]:
        """The (V, rank) estimates, and their (V, rank, c) covariance with each direction's.

        The covariance is that for innovations of variance 1.
        """
        rank = self.basis.shape[1]
        weights = process.precision_weights()
        weighted = process.times_precision(series)
        sides = np.empty((len(series), rank, 1 + self.directions.shape[1]))
        sides[..., 0] = weighted @ self.basis
        sides[..., 1:] = self.directions
        solved = solve_weighted(self._products, weights, sides)
        return solved[..., 0], solved[..., 1:]


def _with_tail_excess(law: VarianceLaw, ratios: Floats, true: float, added: Floats) -> VarianceLaw:
    """Add to the law the share of null t values beyond `CHECKED_P`, over the nominal share.

    `true` and `added` are in units in which the best estimate has variance 1. Given a series'
    residuals that estimate is still normal, so each series gives a probability, not only a count.
    """
    critical = -special.stdtrit(law.dof, CHECKED_P / 2) * np.sqrt(abs(ratios) * true / law.scale)
    beyond = special.ndtr(added - critical) + special.ndtr(-added - critical)
    return replace(law, excess=float(beyond.mean()) / CHECKED_P)


def standardised(effects: Floats, covariances: Floats) -> Floats:
    """(V, k) effects as uncorrelated values of variance 1, given their (V, k, k) covariances."""
    return np.linalg.solve(np.linalg.cholesky(covariances), effects[..., None])[..., 0]
