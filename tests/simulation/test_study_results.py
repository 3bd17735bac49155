import numpy as np
import pytest
from scipy import stats

from nipype_clustermass.simulation.execution import CaseOutcomes, run_study
from nipype_clustermass.simulation.noise import long_tailed_noise
from nipype_clustermass.simulation.resampled import resampled_outcomes, seeded
from nipype_clustermass.simulation.results import FAILED, summarise
from nipype_clustermass.simulation.sample import Sample
from nipype_clustermass.simulation.study import POWER, UNCORRECTED, Case, Outcome, ValidationStudy
from nipype_clustermass.stats.proportions import Proportion


def samples(rejections, level=np.nan, n_cells=1, **cell):
    """1,000 data sets, of which `rejections` have a P-value of just alpha."""
    p = np.where(np.arange(1000) < rejections, 5 / 100, 6 / 100)
    values = np.tile(p[:, None], n_cells)
    cells = [Outcome("test", 0, **cell)] * n_cells
    return CaseOutcomes("case", cells, values, np.full(values.shape, level), 0.0)


@pytest.mark.parametrize(("count", "total"), [(0, 20), (1, 20), (50, 1000), (20, 20)])
def test_proportions_agree_with_scipy(count, total):
    share = Proportion(count, total)
    assert (share.low, share.high) == pytest.approx(stats.binomtest(count, total).proportion_ci())
    assert share.chance_of_as_many(0.05) == pytest.approx(stats.binom.sf(count - 1, total, 0.05))
    assert share.chance_of_as_few(0.05) == pytest.approx(stats.binom.cdf(count, total, 0.05))


@pytest.mark.parametrize(
    ("rejections", "promise", "verdict"),
    [
        (36, {}, "conservative"),
        (64, {}, "nominal"),
        (65, {}, "liberal"),
        (65, {"level": 0.05}, "passed"),
        (72, {"level": 0.05}, FAILED),
        (72, {"level": 0.05, "n_cells": 20}, "passed"),
        (20, {"level": 0.05}, FAILED),
        (20, {"level": 0.02}, "passed"),
        (50, {"level": 0.02}, FAILED),
        (10, {"limit": 0.065}, "passed"),
        (90, {"limit": 0.065}, FAILED),
        (900, {"measure": POWER}, ""),
    ],
)
def test_verdicts(rejections, promise, verdict):
    row = summarise([samples(rejections, **promise)])[0]
    assert (row.estimate, row.data_sets, row.verdict) == (rejections / 1000, 1000, verdict)


def test_other_measures_give_a_mean_with_its_t_interval():
    values = np.array([[1.0], [2.0], [6.0]])
    cell = Outcome("test", 0, measure="% error")
    (row,) = summarise([CaseOutcomes("case", [cell], values, values * np.nan, 0.0)])
    interval = stats.ttest_1samp(values[:, 0], 0).confidence_interval()
    assert (row.estimate, row.low, row.high) == pytest.approx((3, *interval))


def test_a_missing_p_value_never_passes_for_a_true_negative():
    broken, clusterless = samples(50), samples(50, measure=UNCORRECTED)
    broken.values[-1] = clusterless.values[-1] = np.nan
    assert summarise([clusterless])[0].data_sets == 999
    with pytest.raises(FloatingPointError, match="not finite"):
        summarise([broken])


@pytest.mark.parametrize(("shift", "verdict"), [(0.0, "passed"), (0.4, FAILED)])
def test_a_study_tells_an_exact_test_from_one_whose_null_is_false(tmp_path, shift, verdict):
    mask = np.ones((8, 8, 6), dtype=bool)

    def simulate(rng):
        tested = Sample.one_group(long_tailed_noise(rng, mask, 10) + shift, mask).hypothesis
        return resampled_outcomes("permutation", tested, seeded(rng), [0.01], ("mass", "extent"))

    study = ValidationStudy("flips", "", (Case("null", simulate, 200),))
    assert [row.verdict for row in summarise(run_study(study, tmp_path))] == [verdict] * 2
