import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from nipype_clustermass.stats.models.glm import LinearModel
from nipype_clustermass.stats.models.mixed import MixedFit

RNG = np.random.default_rng(0)
N = 15
VARIANCES = RNG.lognormal(0, 2, (40, N))
DATA = RNG.normal(size=(40, N)) * np.sqrt(VARIANCES + RNG.choice([0, 0.3, 30], (40, 1)))
DESIGN = np.column_stack([np.eye(3)[np.arange(N) % 3], RNG.normal(size=N)])


def restricted_likelihood(tau2, y, variances, design):
    weights = np.diag(1 / (variances + tau2))
    information = design.T @ weights @ design
    residuals = y - design @ np.linalg.solve(information, design.T @ weights @ y)
    determinants = np.linalg.slogdet(weights)[1] - np.linalg.slogdet(information)[1]
    return determinants - residuals @ weights @ residuals


@pytest.mark.parametrize("n_columns", [0, 4])
def test_tau2_is_the_highest_point_of_the_likelihood(n_columns):
    design = DESIGN[:, :n_columns]
    tau2 = MixedFit.of(DATA, VARIANCES, np.linalg.qr(DESIGN)[0][:, :n_columns]).tau2
    assert 0 < np.count_nonzero(tau2) < len(tau2)
    for ours, y, variances in zip(tau2, DATA, VARIANCES, strict=True):
        others = [0, ours * 0.999, ours * 1.001, *np.geomspace(1e-4, 1e4, 100)]
        best = max(restricted_likelihood(other, y, variances, design) for other in others)
        assert restricted_likelihood(ours, y, variances, design) >= best - 1e-9


@pytest.mark.parametrize("contrast", [[1, -1, 0, 0], [[2, -2, 0, 0], [0, 1, -1, 0]]])
def test_estimates_are_those_of_weighted_least_squares(contrast):
    model = LinearModel.of(DESIGN, contrast)
    mixed = MixedFit.of(DATA, VARIANCES, model.basis)
    ours, residuals = mixed.contrast(DATA, model), mixed.residuals(DATA, model.basis)
    for voxel, y in enumerate(DATA):
        theirs = sm.WLS(y, DESIGN, 1 / (VARIANCES[voxel] + mixed.tau2[voxel])).fit()
        rows = theirs.t_test(np.atleast_2d(contrast))
        stat = theirs.f_test(contrast).fvalue if np.ndim(contrast) == 2 else rows.tvalue.item()
        assert ours.stat[voxel] == pytest.approx(stat, rel=1e-8)
        assert_allclose(ours.effect[voxel], rows.effect, rtol=1e-8)
        assert_allclose(ours.variance[voxel], rows.sd.ravel() ** 2, rtol=1e-8)
        assert_allclose(residuals[voxel], theirs.wresid, atol=1e-5)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_the_units_and_a_large_mean_change_nothing(unit):
    basis = np.linalg.qr(DESIGN)[0]
    scaled = MixedFit.of((DATA + 1e4) * unit, VARIANCES * unit**2, basis).tau2 / unit**2
    assert_allclose(scaled, MixedFit.of(DATA, VARIANCES, basis).tau2, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("factor", [0.25, 1, 4])
@pytest.mark.parametrize("two_groups", [False, True])
def test_the_tested_t_has_students_tails_whatever_the_scale_of_the_variances(factor, two_groups):
    rng = np.random.default_rng(0)
    true = np.sort(rng.lognormal(-0.5, 1.0, 20))
    data = rng.standard_normal((10_000, 20)) * np.sqrt(true + 0.3)
    variances = factor * true * rng.chisquare(100, data.shape) / 100
    model = LinearModel.one_sample(20)
    if two_groups:
        model = LinearModel.of(np.column_stack([np.arange(20) >= 13, np.ones(20)]), [1, 0])
    t = MixedFit.for_testing(data, variances, model).contrast(data, model).stat
    beyond = np.count_nonzero(np.abs(t) > stats.t.isf(0.01, model.dof))
    assert stats.binomtest(beyond, len(t), 0.02).pvalue > 0.001
