"""The engine against a plain float64 loop over scipy.ndimage.label."""

import numpy as np
import plain
import pytest
from helpers import smooth_noise
from numpy.testing import assert_allclose, assert_array_equal

from nipype_clustermass.stats.distributions import Statistic
from nipype_clustermass.stats.geometry import Lattice
from nipype_clustermass.stats.geometry.clusters import find_clusters, local_maxima
from nipype_clustermass.stats.models.glm import LinearModel
from nipype_clustermass.stats.resampling.draws.shuffles import Shuffles
from nipype_clustermass.stats.resampling.engine import resample
from nipype_clustermass.stats.resampling.null import critical_value, resampling_test, share_at_least
from nipype_clustermass.stats.resampling.permutation import ShuffledImages
from nipype_clustermass.stats.thresholds import ClusterRule, ClusterSettings


def random_case(seed):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.choice([1, 2, 5, 8, 11], 3, p=[0.1, 0.1, 0.2, 0.3, 0.3]))
    mask = rng.random(shape) < rng.uniform(0.5, 1.1)
    mask.flat[0] = True
    n = int(rng.integers(7, 40))
    data = smooth_noise(rng, n, shape, rng.uniform(0, 1))[mask].astype(rng.choice(["f4", "f8"]))
    covariates = rng.standard_normal((n, 2))
    design, contrast = [
        (np.ones((n, 1)), [1]),
        (np.column_stack([np.arange(n) < 3, np.arange(n) >= 3]) * 1.0, [1, -1]),
        (np.column_stack([np.ones(n), covariates]), [0, 1, 0]),
        (np.column_stack([np.ones(n), covariates]), [1, 0, 0]),
        (np.column_stack([np.ones(n), covariates]), [[0, 1, 0], [0, 0, 1]]),
    ][seed % 5]
    is_t = np.ndim(contrast) == 1
    settings = ClusterSettings(
        threshold_p=10 ** rng.uniform(-3.5, -0.5),
        tail=str(rng.choice(["positive", "negative", "both"])) if is_t else "positive",
        connectivity=int(rng.choice([6, 18, 26])),
    )
    mass = str(rng.choice(["excess", "sum", "sum_z"][: 2 + is_t]))
    return data, mask, design, contrast, settings, mass


@pytest.mark.parametrize("seed", range(60))
def test_every_cluster_of_every_shuffle_equals_the_plain_loop(seed):
    data, mask, design, contrast, settings, mass = random_case(seed)
    model = LinearModel.of(design, contrast)
    shuffles = Shuffles.plan(model, 70, seed)
    rule = settings.rule(model.statistic, mass)
    domain = Lattice(mask, settings.connectivity)
    images = ShuffledImages.of(data, domain, model, shuffles)
    null = resample(images.source(), range(shuffles.count), domain, rule, 1 + seed % 2)

    y = data.T.astype(float)
    reduced = model.nuisance @ model.nuisance.T @ y
    expected = []
    for draw, (order, signs) in enumerate(zip(*shuffles.draw(0, shuffles.count), strict=True)):
        stat = plain.statistic(y - reduced, signs[:, None] * design[order], contrast)
        rows = plain.clusters(
            stat, mask, rule.threshold, rule.tail, settings.connectivity, mass, model.dof
        )
        found = null.clusters.take(null.clusters.image == draw)
        ours = np.column_stack([found.mass, found.extent, found.peak, found.mean, found.sign])
        assert_allclose(ours[np.argsort(-found.mass)], rows, rtol=1e-9, atol=1e-10)
        assert null.max_stat[draw] == pytest.approx(
            max((sign * stat).max() for sign in plain.SIGNS[rule.tail]), rel=1e-9
        )
        expected.append(rows)
    test = resampling_test(find_clusters(images.observed, domain, rule), null, 0.05)
    for name, p in plain.p_values(expected).items():
        column = test.p_fwe if "fwe" in name else test.p
        assert_array_equal(column[name.split("_")[-1]].value, p)


@pytest.mark.parametrize("n", [8, 300])
@pytest.mark.parametrize("with_covariate", [False, True])
def test_screening_loses_no_voxel_just_over_the_threshold(n, with_covariate):
    rng = np.random.default_rng(n)
    design = np.column_stack([np.ones(n), rng.standard_normal(n)])[:, : 1 + with_covariate]
    model = LinearModel.of(design, np.eye(design.shape[1])[0])
    noise = rng.standard_normal((4000, n))
    noise -= noise @ model.basis @ model.basis.T
    noise *= np.sqrt(model.dof) / np.linalg.norm(noise, axis=1, keepdims=True)
    t = 6 * (1 + np.where(np.arange(4000) % 2, 1e-9, -1e-9))
    data, mask = noise + np.outer(t, model.tested), np.ones((4000, 1, 1), bool)
    rule = ClusterRule(model.statistic, 6.0)
    source = ShuffledImages.of(data, Lattice(mask), model, Shuffles.plan(model, 2)).source()
    assert_array_equal(source.block(0, 1, rule).excursions.voxel, np.arange(1, 4000, 2))


def test_ties_that_are_exact_in_theory_survive_rounding():
    # Subjects come in identical pairs, so exchanging the signs within a pair gives the same image.
    half = smooth_noise(np.random.default_rng(0), 4, (8, 8, 8)).reshape(-1, 4) + 0.3
    data, mask = np.repeat(half, 2, axis=1), np.ones((8, 8, 8), bool)
    model = LinearModel.one_sample(8)
    rule = ClusterSettings(threshold_p=0.2, tail="both").rule(model.statistic)
    source = ShuffledImages.of(data, Lattice(mask), model, Shuffles.plan(model)).source()
    null = resample(source, range(256), Lattice(mask), rule)
    maxima = null.maxima(null.clusters.mass)
    p = share_at_least(maxima, maxima)
    for draw in range(256):
        swapped = (draw & 0x55) << 1 | (draw & 0xAA) >> 1
        assert p[draw] == p[swapped] == p[255 - draw]


def test_the_critical_value_separates_the_significant():
    maxima = np.arange(1000.0)
    critical = critical_value(maxima, 0.05)
    assert share_at_least(maxima, np.array([critical, critical + 0.5])).tolist() == [0.051, 0.05]
    assert critical_value(maxima[:16], 0.05) is None


def test_the_peak_of_a_hollow_flat_cluster_lies_inside_it():
    shell = np.pad(np.zeros((3, 3, 3)), 1, constant_values=5.0)
    mask = np.ones(shell.shape, bool)
    observed = find_clusters(shell.ravel(), Lattice(mask), ClusterRule(Statistic("z"), 3.0))
    assert observed.clusters.extent.tolist() == [98]
    assert observed.labels[observed.peak_voxels].tolist() == [1]
    assert local_maxima(observed)[0] == observed.peak_voxels[0]


def test_touching_clusters_of_opposite_sign_stay_apart():
    rule = ClusterRule(Statistic("z"), 3.0, "both")
    observed = find_clusters(np.array([4.0, 5, -4, -6, 4]), Lattice(np.ones((1, 1, 5), bool)), rule)
    assert observed.labels.tolist() == [2, 2, 1, 1, 3]
    assert observed.clusters.sign.tolist() == [-1, 1, 1]
