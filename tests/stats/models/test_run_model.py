"""The first level on arrays."""

import re

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import linalg, signal, stats
from statsmodels.tsa.arima_process import arma_acf

from nipype_clustermass.design.runs.responses import Condition, drift_regressors, task_regressors
from nipype_clustermass.stats.models.autoregression import Autoregression
from nipype_clustermass.stats.models.first_level import fit_run
from nipype_clustermass.stats.models.pooling import pool_runs, residual_scales
from nipype_clustermass.stats.models.prewhitening import Prewhitening
from nipype_clustermass.stats.models.tails import tail_inflation


def design(rng, kind="block", n_scans=200):
    """The task, drifts, and six random walks with their derivatives and squares."""
    times = 2.0 * np.arange(n_scans)
    onsets = np.arange(10, times[-1], 40.0) if kind == "block" else rng.uniform(0, times[-1], 50)
    ones = np.ones(len(onsets))
    task = Condition("a", onsets, ones * 20 * (kind == "block"), ones)
    columns = task_regressors([task], times, "spm") + drift_regressors(times, "cosine", 128, 1)
    motion = rng.normal(size=(n_scans, 6)).cumsum(axis=0)
    motion = np.hstack([motion, np.gradient(motion, axis=0)])
    matrix = np.column_stack([*(values for _, values in columns), motion, motion**2])
    return matrix, np.eye(matrix.shape[1])[0]


def noise(rng, n_voxels, n_scans, weights):
    white = rng.normal(size=(n_voxels, n_scans + 50))
    return signal.lfilter([1], [1, *(-np.array(weights))], white)[:, 50:]


@pytest.mark.parametrize(
    ("kind", "weights"), [("block", [0.4]), ("event", [0.4]), ("block", [0.4, 0.2])]
)
def test_null_z_is_standard_normal_into_its_tails(kind, weights):
    rng = np.random.default_rng(0)
    matrix, contrast = design(rng, kind)
    fit = fit_run(noise(rng, 30_000, 200, weights), matrix, [contrast], len(weights))
    z = stats.norm.isf(stats.t.sf(fit.t[0], fit.dof))
    assert fit.dof == 200 - matrix.shape[1]
    assert z.var() == pytest.approx(1, abs=0.03)
    assert stats.binomtest(int((np.abs(z) > 2.576).sum()), len(z), 0.01).pvalue > 0.001
    truth = arma_acf([1, *(-np.array(weights))], [1], len(weights) + 1)[1:]
    np.testing.assert_allclose(fit.correlations.mean(axis=1), truth, atol=0.01)


@pytest.mark.parametrize("order", [0, 1, 3])
def test_each_voxel_is_fitted_as_by_statsmodels_under_its_own_noise(order):
    rng = np.random.default_rng(1)
    matrix, contrast = design(rng, n_scans=120)
    data = 50 + noise(rng, 4, 120, [0.5]) + matrix[:, 0]
    basis, upper = np.linalg.qr(matrix)
    (fit,) = Prewhitening(basis, np.linalg.solve(upper.T, contrast)[:, None], order).fit(data)
    for voxel, series in enumerate(data):
        lags = np.r_[1, fit.correlations[:, voxel]]
        weights = linalg.solve_toeplitz(lags[:-1], lags[1:]) if order else np.zeros(0)
        covariance = linalg.toeplitz(arma_acf(np.r_[1, -weights], [1], 120))
        peer = sm.GLS(series, matrix, covariance).fit()
        assert fit.effects[voxel, 0] == pytest.approx(peer.params[0], rel=1e-7)
        assert fit.variances[voxel, 0] == pytest.approx(peer.bse[0] ** 2, rel=1e-7)
        white = linalg.solve_triangular(np.linalg.cholesky(covariance), peer.resid, lower=True)
        assert np.corrcoef(white, fit.residuals[voxel])[0, 1] == pytest.approx(1, abs=1e-10)


def test_residuals_are_white_and_keep_no_trace_of_the_task():
    rng = np.random.default_rng(2)
    matrix, contrast = design(rng)
    matrix, contrast = matrix[:, :8], contrast[:8]
    data = noise(rng, 2000, 200, [0.4])
    null, active = (fit_run(data + size * matrix[:, 0], matrix, [contrast]) for size in (0, 30))
    np.testing.assert_allclose(active.residuals, null.residuals, atol=1e-9)
    np.testing.assert_allclose(active.effects, null.effects + 30)
    lagged = np.mean(null.residuals[:, 1:] * null.residuals[:, :-1]) / null.residuals.var()
    assert -8 / 192 - 0.01 < lagged < 0.01  # Fitting 8 slow columns to white noise gives −8/192.


@pytest.mark.parametrize("n_runs", [1, 2, 6])
def test_pooled_t_keeps_its_far_tail_when_variances_are_noisier_than_their_dof(n_runs):
    rng, shape = np.random.default_rng(4), (n_runs, 400_000)
    effects, variances = rng.normal(size=shape), rng.chisquare(16, shape) / 16
    pooled = pool_runs(effects, variances, [95] * n_runs, [16] * n_runs)
    threshold = stats.t.isf(0.001, pooled.dof)
    assert 0.7 < np.mean(np.abs(pooled.t) > threshold) / 0.002 < 1.1
    plain = pooled.effect / np.sqrt(pooled.variance)
    assert np.mean(np.abs(plain) > threshold) / 0.002 > 1.1
    assert pooled.effective_dof == pytest.approx(2 / pooled.variance.var() / n_runs**2, rel=0.02)


def test_inflated_variance_keeps_the_p_value():
    t = np.array([0.5, 2, 3.2, 5, 7])
    adjusted = t / np.sqrt(tail_inflation(t, 50, 170))
    np.testing.assert_allclose(stats.t.sf(adjusted, 170), stats.t.sf(t, 50), rtol=1e-3)


def test_impossible_correlations_still_give_a_stationary_process():
    process = Autoregression.of(np.array([[1.3], [-0.9]]))
    assert np.abs(np.roots(process.filters[-1, :, 0])).max() < 1


def test_pooled_t_is_exact_and_residuals_are_level_for_unequal_runs():
    rng, dofs = np.random.default_rng(3), [6, 20, 9]
    levels, column = np.array([[1.0], [25], [0.2]]), np.array(dofs)[:, None]
    squares = levels * rng.chisquare(column, (3, 200_000))
    pooled = pool_runs(
        np.sqrt(levels) * rng.normal(size=squares.shape), squares / column, dofs, dofs
    )
    assert pooled.dof == 35
    assert stats.kstest(pooled.t, stats.t(35).cdf).pvalue > 0.001
    assert np.mean(np.abs(pooled.t) > stats.t.isf(0.005, 35)) == pytest.approx(0.01, rel=0.08)
    shares = residual_scales(squares, dofs) ** 2 * squares.mean(axis=1)
    in_effect = pooled.weights**2 * levels[:, 0]
    np.testing.assert_allclose(shares / shares.sum(), in_effect / in_effect.sum(), rtol=0.01)


def test_an_impulse_has_the_area_of_one_second_at_any_repetition_time():
    for step in (0.5, 2.0):
        events = [Condition("a", np.array([10.0]), np.array([d]), np.ones(1)) for d in (0.0, 1.0)]
        (_, impulse), (_, second) = task_regressors(events, np.arange(0, 80, step), "spm")
        assert impulse.sum() == pytest.approx(second.sum(), rel=0.03)


@pytest.mark.parametrize("kind", ["block", "event"])
def test_the_default_order_keeps_null_z_standard_on_ar1_noise(kind):
    rng = np.random.default_rng(0)
    matrix, contrast = design(rng, kind)
    fit = fit_run(noise(rng, 30_000, 200, [0.4]), matrix, [contrast])
    assert stats.norm.isf(stats.t.sf(fit.t[0], fit.dof)).var() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("n_scans", "n_confounds", "order", "is_liberal"),
    [(121, 0, 3, False), (121, 0, 6, True), (60, 0, 3, True), (60, 0, 2, False), (300, 24, 3, False), (300, 24, 12, True)],
)  # fmt: skip
def test_a_noise_model_too_rich_for_its_run_is_doubted(n_scans, n_confounds, order, is_liberal):
    """Eight conditions have one block each. The share beyond P = 0.001 is counted apart."""
    rng, scans, period = np.random.default_rng(0), np.arange(n_scans), n_scans // 9
    response = stats.gamma.pdf(np.arange(0, 25, 2.5), 6)
    since_onset = scans - period // 2 - period * np.arange(8)[:, None]
    task = signal.lfilter(response, 1, (since_onset >= 0) & (since_onset < 2 * period // 3))
    drifts = np.cos(np.pi * np.outer(range(1 + 5 * n_scans // 128), scans + 0.5) / n_scans)
    confounds = signal.lfilter([1], [1, -0.8], rng.standard_normal((n_confounds, n_scans)))
    design = np.vstack([task, drifts, confounds]).T
    data = signal.lfilter([1], [1, -0.3], rng.standard_normal((40_000, n_scans + 20)))[:, 20:]
    fit = fit_run(data, design, [[1, -1, *[0] * (design.shape[1] - 2)]], order)
    share = np.mean(2 * stats.t.sf(np.abs(fit.t), fit.dof) < 0.001)
    assert (share > 0.0015) == is_liberal == (fit.doubt is not None)
    if is_liberal:
        told = float(re.search(r"([\d.]+) times too many", fit.doubt)[1])
        assert told == pytest.approx(share / 0.001, rel=0.4)
