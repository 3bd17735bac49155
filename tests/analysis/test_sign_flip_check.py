import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import command, group_data, hypothesis_of, run, save, smooth_noise, summary, table
from scipy import ndimage, stats

from nipype_clustermass import GroupGLM, PermutationCluster
from nipype_clustermass.analysis.groups.sign_flip_check import check_by_sign_flips
from nipype_clustermass.analysis.inputs import MapInputs
from nipype_clustermass.analysis.registry import METHODS
from nipype_clustermass.analysis.stat_map import StatMap
from nipype_clustermass.simulation.noise import ellipsoid
from nipype_clustermass.stats.geometry import Lattice
from nipype_clustermass.stats.models.glm import LinearModel
from nipype_clustermass.stats.proportions import Proportion
from nipype_clustermass.stats.resampling.sign_flip_check import FlippedResiduals, warnings_of
from nipype_clustermass.stats.thresholds import ClusterSettings

OWN_RATES = "out/desc-owndata_results.tsv"
AGES = np.array([3.0, -1, 4, 1, -5, 9, -2, -9])  # Centred, so free of the intercept.


def plain_false_positives(data, design, signs, tested, region):
    """Fit the residuals with the last regressor flipped, and label the t image."""
    residuals = data - data @ design @ np.linalg.pinv(design)
    dof, critical = len(design) - design.shape[1], tested["critical"]
    structure = ndimage.generate_binary_structure(3, {6: 1, 18: 2}[tested["connectivity"]])
    counts = dict.fromkeys(critical, 0)
    for flip in signs:
        flipped = np.column_stack([design[:, :-1], design[:, -1] * flip])
        if np.linalg.matrix_rank(flipped) < design.shape[1]:
            continue
        beta = residuals @ np.linalg.pinv(flipped).T
        variance = ((residuals - beta @ flipped.T) ** 2).sum(axis=-1) / dof
        t = beta[..., -1] / np.sqrt(variance * np.linalg.inv(flipped.T @ flipped)[-1, -1])
        largest = dict.fromkeys(critical, 0)
        for image in {"positive": [t], "negative": [-t], "both": [t, -t]}[tested["tail"]]:
            labels, n = ndimage.label(region & (image > tested["threshold_stat"]), structure)
            heights, owners = image[labels > 0], labels[labels > 0]
            excess = stats.norm.isf(stats.t.sf(heights, dof)) - tested["threshold_z"] if n else []
            sizes = np.bincount(owners, excess), np.bincount(owners), heights
            for name, values in zip(("mass", "extent", "peak"), sizes, strict=True):
                largest[name] = max(largest[name], values.max(initial=0))
        for name in counts:
            counts[name] += largest[name] > critical[name]
    return counts


@pytest.mark.parametrize(
    ("design", "settings"),
    [
        ("one sample", {}),
        ("slope", {"tail": "both", "connectivity": 6}),
        ("blocks", {"tail": "negative", "search_mask_file": "sphere.nii"}),
    ],
)
def test_the_check_counts_what_a_plain_loop_counts(design, settings):
    data = group_data(n=8)
    sphere = ellipsoid(data.shape[:3], 6)
    save("sphere.nii", sphere.astype(np.uint8))
    matrix = np.ones((8, 1))
    model, flipping = {"in_files": [save("images.nii", data)]}, {}
    signs = np.array(list(itertools.product((1, -1), repeat=8)))
    if design == "slope":
        matrix = np.column_stack([matrix, AGES])
        pd.DataFrame(matrix, columns=["intercept", "age"]).to_csv("d.tsv", sep="\t", index=False)
        model |= {"design_file": "d.tsv", "contrast": "age"}
    if design == "blocks":
        flipping = {"blocks": [1, 1, 2, 2, 3, 3, 4, 4], "whole_blocks": True}
        signs = signs[(signs[:, ::2] == signs[:, 1::2]).all(axis=1)]
    # A high alpha gives counts that are large enough to show any difference.
    hypothesis, chosen = hypothesis_of(
        PermutationCluster, threshold_p=0.01, alpha=0.5, **model, **flipping, **settings
    )
    glm = run(GroupGLM, **model)
    chosen = chosen.changed(fwhm_mm=[8.0])
    rft = METHODS["rft"].run(StatMap(MapInputs(stat_file=glm.stat_file), chosen), chosen)
    found = check_by_sign_flips(hypothesis, rft, chosen).summary

    region = sphere if "search_mask_file" in settings else np.ones_like(sphere)
    expected = plain_false_positives(data.astype(float), matrix, signs, rft.summary, region)
    assert found["n_flips"] == len(signs)
    assert {name: rate["false_positives"] for name, rate in found["rates"].items()} == expected
    assert 0 < expected["mass"] < len(signs)


def test_flipped_residuals_of_pairs_pass_the_threshold_as_often_as_t_does():
    design = np.column_stack([np.tile([1, -1], 12), np.repeat(np.eye(12), 2, axis=0)])
    model, mask = LinearModel.of(design, np.eye(13)[0]), np.ones((20, 20, 20), dtype=bool)
    data = np.random.default_rng(0).standard_normal((mask.size, 24))
    null = FlippedResiduals.of(data, Lattice(mask), model, 200).null(
        ClusterSettings().rule(model.statistic)
    )
    assert null.clusters.extent.sum() / (200 * mask.size) == pytest.approx(0.001, rel=0.15)


def test_only_a_rate_clearly_above_alpha_is_warned_of():
    assert warnings_of({"mass": Proportion(64, 1000)}, 0.05) == ()
    (text,) = warnings_of({"mass": Proportion(64, 1000), "extent": Proportion(65, 1000)}, 0.05)
    assert "by extent in 6.5% (95% interval 5.1% to 8.2%)" in text
    assert "by mass" not in text


def test_the_report_and_the_command_agree_and_warn(capsys):
    # The estimate of smoothness sees the fine component, and clusters follow the coarse one.
    rng = np.random.default_rng(0)
    data = sum(smooth_noise(rng, 16, (32, 32, 24), sigma) for sigma in (1, 3))
    images, threshold = save("images.nii", data), ("--threshold-p", 0.01)
    assert command("group", images, "--out", "group", "--methods", "rft", *threshold) == 0
    assert "too small for these data" in capsys.readouterr().err
    assert command("validate", "out", "--images", images, "--n-flips", 1000, *threshold) == 0

    rates, rows = summary("group/desc-signflip_summary.json")["rates"], table(OWN_RATES)
    page = Path("group/report.html").read_text()
    assert "too small for these data" in page
    for name, law in (("mass", "mass Z"), ("extent", "extent spm"), ("peak", "peak spm")):
        (row,) = rows[rows.test == law].itertuples()
        assert row.false_positives == rates[name]["false_positives"]
        assert f"<td>{row.rate:.1%}</td><td>{row.low:.1%} to {row.high:.1%}</td>" in page


def test_a_real_effect_does_not_change_the_rates():
    found = []
    for effect in (0, 3):
        images = save(f"{effect}.nii", group_data(effect=effect))
        assert command("validate", "out", "--images", images, "--threshold-p", 0.01) == 0
        found.append(table(OWN_RATES).false_positives.tolist())
    assert found[0] == found[1]
    assert max(found[0]) > 0


def test_an_f_contrast_is_checked_by_extent_and_peak():
    pd.DataFrame({"group": list("abc") * 4}).to_csv("design.tsv", sep="\t", index=False)
    model = ("--design", "design.tsv", "--contrast", "group", "--threshold-p", 0.001)
    assert command("validate", "out", "--images", save("images.nii", group_data()), *model) == 0
    assert table(OWN_RATES).test.tolist() == ["extent spm", "peak spm"]


def test_the_mass_test_fails_on_real_noise_at_a_lenient_threshold(wager):
    assert command("validate", "out", "--images", *wager, "--threshold-p", 0.01, 0.001) == 0
    lenient, default = table(OWN_RATES).query("test == 'mass Z'").itertuples()
    assert (lenient.verdict, default.verdict) == ("liberal", "conservative")
    # Three standard errors of the difference from rates found with 1,000 other flips.
    for row, reference in ((lenient, 0.11), (default, 0.025)):
        error = np.sqrt(reference * (1 - reference) * (1 / 1000 + 1 / row.flips))
        assert row.rate == pytest.approx(reference, abs=3 * error)
