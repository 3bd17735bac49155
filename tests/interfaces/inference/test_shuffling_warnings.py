"""The warnings that the data break what the shuffles assume."""

import re

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import run, save, smooth_noise, summary

import nipype_clustermass as cm

NOISE = smooth_noise(np.random.default_rng(0), 24, (20, 20, 20), sigma=1)
GROUPS = np.repeat(np.eye(2), (7, 17), axis=0)


def warnings(data, design=None, **inputs):
    if design is not None:
        np.savetxt("design.txt", design)
        inputs |= {"design_file": "design.txt", "contrast": [1, -1]}
    outputs = run(cm.PermutationCluster, in_files=save("y.nii", data), n_permutations=50, **inputs)
    return " ".join(summary(outputs)["warnings"])


def test_noise_that_meets_the_assumptions_gets_none():
    assert warnings(NOISE + 1, tail="both") == warnings(NOISE, GROUPS, shuffle="both") == ""


def test_real_contrast_images_get_none(wager):
    outputs = run(cm.PermutationCluster, in_files=wager, n_permutations=100, tail="both")
    assert summary(outputs)["warnings"] == []


@pytest.mark.slow
def test_a_small_noisy_group_is_measured_as_the_sandwich_estimate_does():
    data = NOISE * (1 + GROUPS[:, 0])
    stated = re.search(r"variance is (\S+) times", warnings(data, GROUPS))
    fits = [sm.OLS(y, GROUPS).fit() for y in data.reshape(-1, 24)]
    ratios = [np.trace(fit.cov_HC2) / np.trace(fit.cov_params()) for fit in fits]
    assert float(stated[1]) == pytest.approx(np.mean(ratios), abs=0.005)


def test_unequal_variances_that_do_no_harm_get_none():
    assert warnings(NOISE * (1 + GROUPS[:, 1]), GROUPS) == ""  # The test is then conservative.
    assert warnings(NOISE * (1 + GROUPS[:, 0]), GROUPS, shuffle="flip") == ""
    balanced = np.repeat(np.eye(2), 12, axis=0)
    assert warnings(NOISE * (1 + balanced[:, 0]), balanced) == ""


@pytest.mark.parametrize(
    ("sign", "harmed", "spared"), [(1, "negative", "positive"), (-1, "positive", "negative")]
)
def test_skewness_harms_the_tail_opposite_to_its_own(sign, harmed, spared):
    data = sign * (np.exp(NOISE / 3) - np.exp(1 / 18))  # Log-normal, less its mean.
    for tail in (harmed, "both"):
        assert f"P-values of {harmed} clusters are too small" in warnings(data, tail=tail)
    assert warnings(data, tail=spared) == ""


def test_real_subjects_that_are_noisy_at_a_covariates_extremes(wager, shared):
    table, name = shared / "data/wager2008/behaviour.txt", "Y_Reappraisal_Success"
    model = {"design_file": table, "formula": f"center({name})", "contrast": name}
    outputs = run(cm.PermutationCluster, in_files=wager, n_permutations=100, **model)
    assert any("covariate's extremes" in text for text in summary(outputs)["warnings"])
