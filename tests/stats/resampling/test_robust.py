"""Each null of the robust test, and of mixed effects, against a plain least-squares loop."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from nipype_clustermass.errors import InputError
from nipype_clustermass.simulation import awkward
from nipype_clustermass.stats.geometry import Lattice
from nipype_clustermass.stats.models.glm import LinearModel
from nipype_clustermass.stats.models.mixed import MixedFit
from nipype_clustermass.stats.resampling.bootstrap import Bootstrap
from nipype_clustermass.stats.resampling.draws.repeats import Grouping
from nipype_clustermass.stats.resampling.draws.shuffles import seeded_draws
from nipype_clustermass.stats.resampling.robust import RobustPlan, RobustTest, subject_noise

RNG = np.random.default_rng(0)
N, DOMAIN = 14, Lattice(np.ones((3, 4, 2), bool))
DATA = RNG.normal(size=(24, N)) * np.geomspace(0.3, 3, N) + 5
VARIANCES = RNG.lognormal(size=(24, N))
TESTED = RNG.normal(size=(N, 2))
REPEATS = np.array([0, 0, 0, 1, 1, 2, 3, 3, 3, 4, 4, 5, 5, 6])


def left_by(columns, values):
    return values - columns @ np.linalg.lstsq(columns, values, rcond=None)[0]


def statistic(y, tested, nuisance):
    dof = N - np.linalg.matrix_rank(np.hstack([tested, nuisance]))
    null, full = left_by(nuisance, y), left_by(np.hstack([tested, nuisance]), y)
    f = (null @ null - full @ full) / tested.shape[1] / (full @ full / dof)
    return f if tested.shape[1] > 1 else np.sign(tested[:, 0] @ null) * np.sqrt(f)


def plain_null(name, y, tested, nuisance, order, signs):
    y, tested = left_by(nuisance, y), left_by(nuisance, tested)
    if name == "regressor":
        return statistic(y, signs[:, None] * tested, nuisance)
    return statistic(y, signs[:, None] * tested[order], signs[:, None] * nuisance[order])


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("n_tested", [1, 2])
@pytest.mark.parametrize("repeats", [False, True])
def test_every_draw_equals_a_plain_loop(repeats, n_tested, mixed):
    subjects = REPEATS if repeats else np.arange(N)
    means = np.eye(7)[REPEATS] if repeats else np.ones((N, 1))
    tested, nuisance = TESTED[:, :n_tested], np.column_stack([means, np.arange(N) ** 2])
    rows = np.eye(n_tested, n_tested + nuisance.shape[1])
    model = LinearModel.of(np.hstack([tested, nuisance]), rows if n_tested > 1 else rows[0])
    plan = RobustPlan.of(model, Grouping(subjects), 6, seed=1)
    weights = MixedFit.of(DATA, VARIANCES, model.nuisance) if mixed else None
    noise = subject_noise(DATA, model, plan, weights)
    test = RobustTest.of(DATA, DOMAIN, model, plan, noise, "positive", weights)
    assert set(test.nulls) - {"bootstrap"} == {"flip", "regressor", *["permute"][repeats:]}
    roots = (VARIANCES + weights.tau2[:, None]) ** -0.5 if mixed else np.ones_like(DATA)
    for name in set(test.nulls) - {"bootstrap"}:
        ours = test.nulls[name].source(DOMAIN).images(0, 6)
        order, signs = (plan.permutations if name == "permute" else plan.flips).draw(0, 6)
        assert (
            repeats == all(len(set(flip[REPEATS == 0])) == 1 for flip in signs) or name == "permute"
        )
        for voxel, y in enumerate(DATA):
            white = [
                noise.whitener @ (roots[voxel, :, None] * c) for c in (y[:, None], tested, nuisance)
            ]
            expected = [
                plain_null(name, white[0][:, 0], *white[1:], *draw)
                for draw in zip(order, signs, strict=True)
            ]
            assert_allclose(ours[:, voxel], expected, rtol=1e-4, atol=1e-5)
        assert_allclose(ours[0], test.observed, rtol=1e-10, atol=1e-12)


def test_the_bootstrap_is_the_t_of_subjects_drawn_with_replacement():
    errors = DATA - DATA.mean(axis=1, keepdims=True)
    images = Bootstrap(errors[None], np.ones(24), signed=True, seed=3).images(0, 5)
    picks = (seeded_draws(3, 0, 5, (N,)) * N).astype(int)
    expected = [stats.ttest_1samp(errors[:, drawn], 0, axis=1).statistic for drawn in picks[1:]]
    assert_allclose(images, [np.ones(24), *expected], rtol=1e-9)


@pytest.mark.parametrize(
    ("make", "tail", "nulls"),
    [
        (awkward.mean, "both", ["flip"]),
        (awkward.skewed_mean, "positive", ["flip", "bootstrap"]),
        (awkward.skewed_mean, "both", ["flip", "bootstrap"]),
        (awkward.skewed_mean, "negative", ["flip"]),
        (awkward.locally_skewed_mean, "positive", ["flip", "bootstrap"]),
        (awkward.skewed_mean_with_covariates, "positive", ["flip", "regressor", "bootstrap"]),
        (awkward.skewed_pairs, "positive", ["flip", "regressor", "bootstrap"]),
        (awkward.skewed_unequal_groups, "positive", ["flip", "regressor", "permute"]),
    ],
)
def test_the_design_and_the_skew_decide_the_nulls(make, tail, nulls):
    sample = make(np.random.default_rng(1))
    model = sample.model
    subjects = np.arange(len(model.design)) if sample.subjects is None else sample.subjects
    plan = RobustPlan.of(model, Grouping(subjects), 20, 0)
    noise = subject_noise(sample.data, model, plan)
    test = RobustTest.of(sample.data, Lattice(sample.mask), model, plan, noise, tail)
    assert list(test.nulls) == nulls


def plan_warnings(model, *grouping):
    return " ".join(RobustPlan.of(model, Grouping(*grouping), 20, 0).warnings)


def test_blocks_that_may_be_subjects_are_not_flipped_apart_in_silence():
    images, mean = np.arange(48), LinearModel.one_sample(48)
    six = images // 8
    within = LinearModel.of(np.eye(2)[images % 2], [1, -1])
    with pytest.raises(InputError, match="whole_blocks"):
        plan_warnings(mean, None, six)
    assert "all images as independent" in plan_warnings(mean, images, six)
    assert "single images, within 6 blocks" in plan_warnings(within, None, six)
    assert "images in several blocks" in plan_warnings(mean, six, images % 8, True)
    for clean in ((six, six), (None, six, True), (images // 4, six, True)):
        assert plan_warnings(mean, *clean) == ""
    assert plan_warnings(within, images, six) == plan_warnings(within, None, images // 16) == ""


def test_a_group_of_one_is_named():
    images = np.arange(24)

    def groups(in_first):
        return LinearModel.of(np.eye(2)[in_first * 1], [1, -1])

    assert "subject 4 alone" in plan_warnings(groups(images == 3))
    assert "subject 1 alone" in plan_warnings(groups(images < 2), images // 2)
    assert plan_warnings(groups(images < 8)) == ""
    left_out = np.column_stack([np.ones(24), images == 3])
    assert plan_warnings(LinearModel.of(left_out, [1, 0])) == ""
    paired = np.column_stack([(-1) ** images, np.eye(12)[images // 2]])
    assert plan_warnings(LinearModel.of(paired, np.eye(13)[0]), images // 2) == ""
