import html
import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import plain
import pytest
from helpers import command, draw_shard, group_data, merged, run, save, summary, table, volume
from numpy.testing import assert_allclose, assert_array_equal

import nipype_clustermass as cm
from nipype_clustermass.io.results.null_file import read_null
from nipype_clustermass.report.robust import deciding_null

NOISY = np.where(np.arange(14) == 4, 4, 1).astype("f4")
PATIENTS = np.arange(14) < 6
DATA = group_data(14, effect=0) * NOISY
DATA[2:7, 2:7, :6] += 2.5 * PATIENTS


def two_groups(**inputs):
    groups = np.where(PATIENTS, "patient", "control")
    pd.DataFrame({"group": groups}).to_csv("design.tsv", sep="\t", index=False)
    model = {"design_file": "design.tsv", "formula": "group", "contrast": "patient - control"}
    return {"in_files": save("y.nii", DATA), "n_permutations": 120, **model, **inputs}


def test_a_mean_equals_a_plain_loop_over_every_flip_of_the_weighted_images():
    data = group_data(7) * NOISY[:7]
    outputs = run(cm.RobustCluster, in_files=save("y.nii", data), threshold_p=0.01, tail="both")
    found, mask = summary(outputs), np.ones(data.shape[:3], bool)
    assert list(found["nulls"]) == ["flip"]
    weights = table(outputs.weights_file).weight.to_numpy()
    assert weights.argmin() == 4 and weights.mean() == pytest.approx(1)
    images = []
    for signs in itertools.product([1, -1], repeat=7):
        y = data[mask] * np.array(signs)
        mean = np.average(y, axis=1, weights=weights)
        images.append(mean * np.sqrt(6 * weights.sum() / ((y - mean[:, None]) ** 2 @ weights)))
    assert_allclose(volume(outputs.stat_file)[mask], images[0], atol=1e-4)
    clusters = [plain.clusters(t, mask, found["threshold_stat"], "both") for t in images]
    maxima = np.array([drawn[:, 0].max(initial=0) for drawn in clusters])
    expected = [np.mean(maxima >= mass * (1 - 1e-9)) for mass in clusters[0][:, 0]]
    assert len(expected) > 1
    assert_allclose(table(outputs).p_fwe_mass, expected)


def test_every_p_value_is_the_largest_of_the_nulls():
    outputs = run(cm.RobustCluster, **two_groups(tfce=True, threshold_p=0.01))
    found, nulls = table(outputs), read_null(outputs.null_file).nulls
    assert list(nulls) == ["flip", "regressor", "permute"]

    def largest_share(maxima, values):
        shares = [[np.mean(drawn >= v * (1 - 1e-6)) for v in values] for drawn in maxima]
        assert np.ptp(shares, axis=0).max() > 0
        return np.max(shares, axis=0)

    for name, values in (
        ("mass", found.mass),
        ("extent", found.extent_voxels),
        ("peak", found.peak_stat),
    ):
        maxima = [null.maxima(null.clusters.statistic(name)) for null in nulls.values()]
        assert_allclose(found[f"p_fwe_{name}"], largest_share(maxima, values))
    for heights, logp, name in (
        (outputs.tfce_file, outputs.tfce_logp_file, "max_tfce"),
        (outputs.stat_file, outputs.voxel_logp_file, "max_stat"),
    ):
        values, maxima = (
            volume(heights)[3:6, 3:6].ravel(),
            [getattr(null, name) for null in nulls.values()],
        )
        assert_allclose(
            10 ** -volume(logp)[3:6, 3:6].ravel(), largest_share(maxima, values), rtol=1e-5
        )
    described = summary(outputs)
    assert (
        max(null["critical"] for null in described["nulls"].values())
        == described["critical"]["mass"]
    )
    combined = table(
        run(cm.CombineClusterPvals, null_file=outputs.null_file, weight=0.0, method="tippett")
    )
    assert_allclose(combined.p_fwe_combined, found.p_fwe_extent)  # fmt: skip


@pytest.mark.parametrize("skewed", [False, True])
def test_threads_and_shards_change_nothing(skewed):
    inputs = two_groups()
    if skewed:
        inputs = {
            "in_files": save("y.nii", 1.5 - np.exp(group_data(16, effect=0) / 2)),
            "n_permutations": 120,
        }
    whole = run(cm.RobustCluster, **inputs)
    assert ("bootstrap" in summary(whole)["nulls"]) == skewed
    shards = [
        draw_shard(cm.RobustCluster, shard=n, n_shards=3, num_threads=2, **inputs) for n in range(3)
    ]
    joined = merged(shards[::-1])
    for output in ("cluster_table", "voxel_logp_file", "weights_file"):
        assert (
            Path(getattr(whole, output)).read_bytes() == Path(getattr(joined, output)).read_bytes()
        )
    with pytest.raises(cm.InputError, match="shard is missing"):
        merged(shards[:2])


def test_a_file_of_several_nulls_says_that_it_needs_the_new_format():
    stored = np.load(run(cm.RobustCluster, **two_groups()).null_file)
    assert stored["format_version"] == json.loads(str(stored["record"]))["format_version"] == 2


@pytest.mark.parametrize("subjects", ["animal", list("aabbbcddeeffgg")])
def test_subjects_say_whose_images_repeat(subjects):
    pd.DataFrame({"animal": list("aabbbcddeeffgg")}).to_csv("design.tsv", sep="\t", index=False)
    model = {"design_file": "design.tsv"} if subjects == "animal" else {}
    inputs = {"in_files": save("y.nii", DATA), "subjects": subjects, **model}
    outputs = run(cm.RobustCluster, **inputs)
    assert summary(outputs)["nulls"]["flip"]["n_draws"] == 2**7
    assert "".join(table(outputs.weights_file).subject) == "aabbbcddeeffgg"
    assert summary(run(cm.PermutationCluster, **inputs))["n_distinct_shuffles"] == 2**7


def test_a_search_mask_keeps_the_weights_of_the_whole_mask():
    region = np.zeros(DATA.shape[:3], "u1")
    region[3:6, 3:6, 1:4] = 1
    whole = run(cm.RobustCluster, **two_groups())
    small = run(cm.RobustCluster, **two_groups(search_mask_file=save("region.nii", region)))
    assert_array_equal(table(small.weights_file).weight, table(whole.weights_file).weight)
    assert_allclose(volume(small.stat_file), region * volume(whole.stat_file), atol=1e-5)


def test_the_command_and_its_report_say_which_null_decided(capsys):
    two_groups()
    model = ("--design", "design.tsv", "--contrast", "patient - control", "--n-permutations", 120)
    methods = ("--methods", "robust", "combined", "--n-shards", 2)
    assert command("group", "y.nii", "--out", "out", *model, *methods) == 0
    assert "Robust (decided by " in capsys.readouterr().out
    alone = run(cm.RobustCluster, **two_groups())
    assert Path("out/desc-robust_clusters.tsv").read_text() == Path(alone.cluster_table).read_text()
    assert summary("out/desc-combined_summary.json")["null_method"] == "robust"
    page = html.unescape(Path("out/report.html").read_text())
    assert "the one that decided, was that made by" in page and "Hemerik J" in page
    assert f"<td>{table(alone.weights_file).weight[4]:.2f}</td>" in page


def test_the_deciding_null_gave_the_p_value_that_is_shown():
    data = group_data(6, effect=0)
    data[2:7, 2:7, :6, :3] += 8
    np.savetxt("design.mat", np.eye(2)[[0, 0, 0, 1, 1, 1]])
    model = {"design_file": "design.mat", "contrast": [1, -1], "threshold_p": 0.01}
    outputs = run(cm.RobustCluster, in_files=save("y.nii", data), n_permutations=720, **model)
    found = summary(outputs)
    assert found["deciding_null"] == "permute"
    assert found["nulls"]["permute"]["smallest_p_fwe"] == pytest.approx(
        table(outputs).p_fwe_mass[0]
    )


@pytest.mark.parametrize(
    ("n", "tail", "hidden"), [(6, "positive", True), (7, "positive", False), (7, "both", True)]
)
def test_too_few_subjects_cannot_show_skew(n, tail, hidden):
    found = summary(run(cm.RobustCluster, in_files=save("y.nii", group_data(n)), tail=tail))
    assert any("cannot show skew" in text for text in found["warnings"]) == hidden
    assert ("cannot show skew" in deciding_null(found)) == hidden
    assert ("showed no skew" in deciding_null(found)) != hidden
