"""The studies take short cuts to a P-value. Each must arrive where the interfaces do."""

import numpy as np
import pytest
from helpers import group_data, run, save, table, volume

from nipype_clustermass import (
    ClusterMassRFT,
    CombineClusterPvals,
    EstimateSmoothness,
    GroupGLM,
    MonteCarloCluster,
    PermutationCluster,
    RotationCluster,
)
from nipype_clustermass.analysis.registry import METHODS
from nipype_clustermass.analysis.settings import Settings
from nipype_clustermass.simulation import noise
from nipype_clustermass.simulation.parametric import (
    EVERY_LAW,
    random_field_outcomes,
)
from nipype_clustermass.simulation.resampled import (
    N_DRAWS,
    draw_at_thresholds,
    least_p,
    resampled_outcomes,
    seeded,
    tfce_outcome,
)
from nipype_clustermass.simulation.sample import Sample
from nipype_clustermass.simulation.studies import surfaces
from nipype_clustermass.simulation.study import POWER
from nipype_clustermass.stats.resampling.combining import Combination
from nipype_clustermass.stats.rft.field import RandomField

IMAGES = group_data(effect=0.6)
MASK = np.ones(IMAGES.shape[:3], dtype=bool)
SAMPLE = Sample.one_group(IMAGES[MASK], MASK)
THRESHOLDS = (0.05, 0.005)


@pytest.fixture
def images():
    return save("images.nii", IMAGES, np.eye(4))


@pytest.fixture
def glm(images):
    return run(GroupGLM, in_files=[images])


@pytest.mark.parametrize("searched", [MASK, noise.ellipsoid(MASK.shape, 6)], ids=["all", "sphere"])
def test_random_field_outcomes_are_the_interfaces(glm, searched):
    smoothness = run(EstimateSmoothness, residual_files=glm.residual_file, dof=11)
    field = RandomField.over(searched, SAMPLE.random_field().fwhm_voxels, SAMPLE.model.statistic)
    values = SAMPLE.hypothesis.fit.stat[searched[MASK]]
    for outcome in random_field_outcomes(values, searched, field, (0.01,), EVERY_LAW):
        _, statistic, model = outcome.test.split()
        tested = run(
            ClusterMassRFT,
            stat_file=glm.stat_file,
            dof=11,
            smoothness_file=smoothness.smoothness_file,
            search_mask_file=save("region.nii", searched.astype(np.uint8), np.eye(4)),
            threshold_p=0.01,
            **{"mass_model" if statistic == "mass" else "extent_model": model},
        )
        assert outcome.value == pytest.approx(table(tested)[f"p_fwe_{statistic}"].min(), rel=1e-4)


@pytest.mark.parametrize("kernel", [0.0, "auto"])
def test_permutation_outcomes_are_the_interfaces(images, kernel):
    settings = seeded(np.random.default_rng(1), variance_fwhm_mm=kernel)
    statistics, combinations = ("mass", "extent", "peak", "mean"), {"combined": Combination()}
    outcomes = resampled_outcomes(
        "permutation", SAMPLE.hypothesis, settings, THRESHOLDS, statistics, combinations
    )
    for threshold_p in THRESHOLDS:
        tested = run(
            PermutationCluster,
            in_files=[images],
            threshold_p=threshold_p,
            n_permutations=N_DRAWS,
            seed=settings.resampling.seed,
            variance_fwhm_mm=kernel,
            tfce=True,
        )
        rows = table(run(CombineClusterPvals, null_file=tested.null_file))
        found = [outcome.value for outcome in outcomes if outcome.threshold_p == threshold_p]
        assert found == [rows[f"p_fwe_{name}"].min() for name in (*statistics, "combined")]
        tfce_p = 10 ** -volume(tested.tfce_logp_file).max()
        assert tfce_outcome(SAMPLE.hypothesis, settings).value == pytest.approx(tfce_p, rel=1e-5)


def test_rotation_and_monte_carlo_outcomes_are_the_interfaces(glm):
    settings = seeded(np.random.default_rng(3))
    shared = {"stat_file": glm.stat_file, "dof": 11, "seed": settings.resampling.seed}
    smoothness = run(EstimateSmoothness, residual_files=glm.residual_file, dof=11).smoothness_file
    for interface, method, inputs in (
        (
            RotationCluster,
            "rotation",
            {"residual_files": glm.residual_file, "n_rotations": N_DRAWS},
        ),
        (
            MonteCarloCluster,
            "montecarlo",
            {"smoothness_file": smoothness, "n_simulations": N_DRAWS},
        ),
    ):
        outcomes = resampled_outcomes(
            method, SAMPLE.stat_map(), settings, THRESHOLDS, ("mass", "extent")
        )
        for threshold_p in THRESHOLDS:
            rows = table(run(interface, threshold_p=threshold_p, **shared, **inputs))
            found = [outcome.value for outcome in outcomes if outcome.threshold_p == threshold_p]
            assert found == [rows.p_fwe_mass.min(), rows.p_fwe_extent.min()]


def test_random_field_outcomes_on_a_surface_are_the_cores():
    rng = np.random.default_rng(0)
    sample = surfaces._mean(surfaces._noise(rng, 12, 10.0))
    outcomes = [found for found in surfaces.surface_outcomes(rng, sample) if "rft" in found.test]
    assert len(outcomes) == 6
    for outcome in outcomes:
        result = METHODS["rft"].run(sample.stat_map(), Settings.of(threshold_p=outcome.threshold_p))
        assert outcome.value == pytest.approx(least_p(result, outcome.test.split()[1]), rel=1e-4)


def test_active_voxels_of_both_tails_are_the_interfaces():
    images = group_data(effect=3)
    hypothesis = Sample.one_group(images[MASK], MASK).hypothesis
    settings = seeded(np.random.default_rng(1), tail="both")
    for p, stored in draw_at_thresholds("permutation", hypothesis, settings, THRESHOLDS).items():
        tested = run(
            PermutationCluster,
            in_files=[save("strong.nii", images, np.eye(4))],
            threshold_p=p,
            tail="both",
            n_permutations=N_DRAWS,
            seed=settings.resampling.seed,
        )
        bounds = stored.active_points(stored.observed(), 0.05)
        assert bounds.any() and bounds.tolist() == table(tested).active_voxels.tolist()


def test_power_counts_only_clusters_on_the_signal():
    hypothesis = Sample.one_group(group_data(effect=3)[MASK], MASK).hypothesis
    test = ("permutation", hypothesis, seeded(np.random.default_rng(0)), [0.001])
    labels = draw_at_thresholds(*test)[0.001].observed().labels
    (hit,) = resampled_outcomes(*test, signal=labels == 1)
    (miss,) = resampled_outcomes(*test, signal=labels == 0)
    assert (hit.value, miss.value, hit.measure) == (1 / N_DRAWS, 1, POWER)


def test_ties_lower_the_level_of_extent_and_not_of_mass():
    rng = np.random.default_rng(0)
    levels = []
    for _ in range(10):
        white = Sample.one_group(rng.standard_normal((MASK.size, 20)), MASK).hypothesis
        found = resampled_outcomes("permutation", white, seeded(rng), [0.001], ("mass", "extent"))
        levels.append([outcome.level for outcome in found])
    mass, extent = np.transpose(levels)
    assert (mass == 0.05).all()
    assert extent.max() <= 0.05
    assert extent.mean() < 0.04


def test_long_tailed_noise_is_as_described():
    mask = np.ones((5, 4, 7), dtype=bool)
    images = noise.long_tailed_noise(np.random.default_rng(0), mask, 4000).reshape(5, 4, 7, -1)
    assert images.std(axis=(0, 2, 3)) == pytest.approx(np.linspace(1, 2, 4), rel=0.03)
    for x, share in ((0, 0.1), (4, 0.7)):
        expected = (1 - share) * 2 ** (-2 * (6 / 3) ** 2) + share * 2 ** (-2 * (6 / 9) ** 2)
        found = np.corrcoef(images[x, 0, 0], images[x, 0, 6])[0, 1]
        assert found == pytest.approx(expected, abs=3 / np.sqrt(4000))
