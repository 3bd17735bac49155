"""FWE across contrasts, and conjunctions, against plain loops over every flip."""

import itertools
from pathlib import Path

import numpy as np
import plain
import pytest
from helpers import command, group_data, save, summary, table, volume
from numpy.testing import assert_allclose

import nipype_clustermass as cm
from nipype_clustermass.stats.resampling.families import Family, minimum_statistic
from nipype_clustermass.workflows import init_second_level_wf

DESIGN = np.eye(2)[[0, 1] * 4]
DATA = group_data(8, effect=0)
DATA[2:8, 2:8, :6] += 3
DATA[9:13, 8:12, 7:] += 3 * DESIGN[:, 0]
MASK = np.ones(DATA.shape[:3], bool)


def flipped_t(column):
    """Each flip's image of one group's mean, by Freedman and Lane."""
    y, other = DATA[MASK].astype(float), DESIGN[:, 1 - column]
    residuals = y - np.outer(y @ other / 4, other)
    for signs in itertools.product([1, -1], repeat=8):
        means = (residuals * signs) @ DESIGN / 4
        errors = residuals * signs - means @ DESIGN.T
        yield means[:, column] / np.sqrt((errors**2).sum(axis=1) / 6 / 4)


def test_both_equal_plain_loops():
    np.savetxt("design.mat", DESIGN)
    model = ("--design", "design.mat", "--contrast", "a=1 0", "--contrast", "b=0 1")
    options = ("--threshold-p", 0.01, "--across-contrasts", "--conjunction", "--n-shards", 2)
    methods = ("--methods", "permutation", "rft", "robust")
    assert command("group", save("y.nii", DATA), "--out", "out", *model, *options, *methods) == 0
    threshold = summary("out/contrast-a_desc-permutation_summary.json")["threshold_stat"]
    images = [list(flipped_t(column)) for column in (0, 1)]
    maxima = np.array(
        [
            [plain.clusters(t, MASK, threshold)[:, 0].max(initial=0) for t in drawn]
            for drawn in images
        ]
    )

    def shares(null, masses):
        return [np.mean(null >= mass * (1 - 1e-7)) for mass in masses]

    least_p = np.min([shares(null, null) for null in maxima], axis=0)
    for label, null in zip("ab", maxima, strict=True):
        found = table(f"out/contrast-{label}_desc-permutation_clusters.tsv")
        expected = [np.mean(least_p <= p) for p in shares(null, found.mass)]
        assert_allclose(found.p_fwe_contrasts_mass, expected)
        assert (found.p_fwe_contrasts_mass > found.p_fwe_mass).any()
        described = summary(f"out/contrast-{label}_desc-permutation_summary.json")
        n_significant = (found.mass > described["critical"]["contrasts_mass"] * (1 + 1e-7)).sum()
        assert (
            described["n_significant"]
            == n_significant
            == (found.p_fwe_contrasts_mass <= 0.05).sum()
        )
        robust = table(f"out/contrast-{label}_desc-robust_clusters.tsv")
        assert (robust.p_fwe_contrasts_mass >= robust.p_fwe_mass).all()

    least = np.minimum(images[0][0], images[1][0])
    assert_allclose(
        volume("out/contrast-conjunction_stat-t_statmap.nii.gz")[MASK], least, atol=1e-4
    )
    found = table("out/contrast-conjunction_desc-permutation_clusters.tsv")
    assert_allclose(found.mass, plain.clusters(least, MASK, threshold)[:, 0], rtol=1e-6)
    assert_allclose(found.p_fwe_mass, np.max([shares(null, found.mass) for null in maxima], axis=0))
    significant = volume("out/contrast-conjunction_stat-thresholded_desc-rft_statmap.nii.gz") != 0
    assert significant[4, 4, 2] and not significant[9:13, 8:12, 7:].any()
    page = Path("out/contrast-conjunction_report.html").read_text()
    for words in (
        "minimum statistic",
        "<h2>Design</h2>",
        "fitted to 8 images by least squares, and each contrast",
        "8 subjects were whitened",
        "null of b came from all 256 possible sign flips",
        "Freedman-Lane",
    ):
        assert words in page
    page = Path("out/contrast-a_report.html").read_text()
    assert "the random field test; every P-value for extent, peaks or single voxels" in page
    assert "significant clusters within this contrast" in page
    assert "by the smallest FWE P-value of any" in page
    assert "contrast-conjunction_report.html" in Path("out/report.html").read_text()


def test_with_both_tails_a_conjunction_needs_one_sign():
    images = np.array([[4.0, -4, 4, -1], [3, -5, -6, 0.5]])
    assert minimum_statistic(images, "both").tolist() == [3, -4, 0, 0]
    assert minimum_statistic(images, "negative").tolist() == [4, -4, 4, 0.5]


def test_masses_in_different_units_are_compared_by_their_p_values():
    first, second = np.arange(10.0), 100 * np.arange(10.0)[::-1]
    family = Family([{"": first}, {"": second}])
    assert family.p_values(np.array([9.0, 8]), 0).tolist() == [0.2, 0.4]
    assert family.p_values(np.array([900.0]), 1).tolist() == [0.2]
    unshared = Family([{"": first}, {"": second[:4]}, {"": first}])
    assert_allclose(unshared.p_values(np.array([9.0]), 0), [0.3])
    assert (family.corrections, unshared.corrections) == (["smallest_p"], ["bonferroni"])


def test_a_heavy_null_costs_another_contrast_no_more_than_bonferronis_rule():
    light, heavy = np.random.default_rng(0).exponential([[1], [20]], (2, 400))
    alone = np.mean(light >= light[:, None], axis=1)
    together = Family([{"": light}, {"": heavy}]).p_values(light, 0)
    assert (alone <= together).all() and (together <= 2 * alone + 1e-12).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"contrasts": ["1 0"], "conjunction": True}, "at least two contrasts"),
        ({"contrasts": ["1 0", "0 1"], "across_contrasts": True, "methods": ["rft"]}, "needs the draws"),
        ({"contrasts": ["1 0", "1 0; 0 1"], "conjunction": True}, "of one kind"),
        ({"contrasts": ["1 0", "0 1"], "conjunction": True, "variance_fwhm_mm": 5}, "pseudo-t"),
    ],
)  # fmt: skip
def test_refusals(arguments, message):
    np.savetxt("design.mat", DESIGN)
    with pytest.raises(cm.InputError, match=message):
        init_second_level_wf(in_files=save("y.nii", DATA), design_file="design.mat", **arguments)
