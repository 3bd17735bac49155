from pathlib import Path

import numpy as np
import plain
import pytest
from helpers import AFFINE, draw_shard, group_data, merged, run, save, summary, table, volume
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from nipype_clustermass import CombineClusterPvals, InputError, PermutationCluster

SHAPE = (7, 6, 5)
MASK = np.ones(SHAPE, bool)
X = np.array([0.3, -1.2, 0.8, 2.0, -0.4, 0.1, 1.1, -0.7])
PAIRS = np.arange(8) // 2
CONDITION = np.eye(2)[np.arange(8) % 2]


def design_file(matrix):
    np.savetxt("design.mat", matrix, header="/Matrix", comments="")
    return "design.mat"


DESIGNS = {
    "one sample": (np.ones((7, 1)), [1], "flip", {}),
    "one sample and a covariate": (np.column_stack([np.ones(7), X[:7]]), [1, 0], "flip", {}),
    "two samples": (np.eye(2)[[0, 0, 1, 1, 1]], [1, -1], "permute", {}),
    "two samples and a covariate": (np.column_stack([CONDITION, X])[:5], [1, -1, 0], "permute", {}),
    "rank deficient": (np.column_stack([np.ones(8), CONDITION])[:5], [0, -1, 1], "permute", {}),
    "F": (np.column_stack([CONDITION, X])[:5], [[1, -1, 0], [0, 0, 1]], "permute", {}),
    "both": (np.column_stack([np.ones(4), X[:4]]), [0, 1], "both", {"shuffle": "both"}),
    "paired": (np.column_stack([CONDITION[:, 0], np.eye(4)[PAIRS]]), [1, 0, 0, 0, 0], "permute", {"blocks": PAIRS.tolist()}),
    "within blocks": (np.column_stack([np.ones(7), X[:7], X[1:]]), [0, 1, 0], "permute", {"blocks": [1, 2, 1, 2, 1, 2, 2]}),
    "whole blocks": (np.column_stack([np.eye(2)[PAIRS // 2], X]), [1, -1, 0], "permute", {"blocks": PAIRS.tolist(), "whole_blocks": True}),
    "whole blocks flipped": (CONDITION, [1, 1], "flip", {"blocks": PAIRS.tolist(), "whole_blocks": True}),
}  # fmt: skip


def assert_table_equals(ours, per_image):
    assert len(per_image[0]) > 1
    assert_allclose(ours.mass, per_image[0][:, 0], rtol=1e-8)
    assert_allclose(ours.peak_stat, per_image[0][:, 2] * per_image[0][:, 4], rtol=1e-8)
    for name, p in plain.p_values(per_image).items():
        assert_allclose(ours[name], p, rtol=1e-9, err_msg=name)


@pytest.mark.parametrize("name", DESIGNS)
def test_enumeration_equals_a_plain_freedman_lane_loop(name):
    design, contrast, scheme, options = DESIGNS[name]
    data = np.random.default_rng(0).standard_normal((*SHAPE, len(design))) + 0.2
    tail = "both" if np.ndim(contrast) == 1 else "positive"
    outputs = run(
        PermutationCluster,
        in_files=save("data.nii", data),
        design_file=design_file(design),
        contrast=contrast,
        threshold_stat=2.5,
        tail=tail,
        connectivity=6,
        **options,
    )
    shuffles = plain.every_shuffle(
        len(design), scheme, options.get("blocks"), "whole_blocks" in options
    )
    images = list(plain.freedman_lane(data[MASK].T, design, contrast, shuffles))
    assert (summary(outputs)["shuffle"], summary(outputs)["enumerated"]) == (scheme, True)
    assert_table_equals(table(outputs), [plain.clusters(t, MASK, 2.5, tail, 6) for t in images])
    voxel_p = plain.share(np.abs(images).max(axis=1), np.abs(images[0]))
    assert_allclose(10 ** -volume(outputs.voxel_logp_file)[MASK], voxel_p, rtol=1e-6)


@pytest.mark.parametrize("name", ["one sample", "two samples and a covariate", "F"])
def test_pseudo_t_is_smoothed_anew_for_each_shuffle(name):
    design, contrast, scheme, _ = DESIGNS[name]
    data = group_data(len(design), shape=SHAPE) + np.random.default_rng(1).standard_normal(
        (*SHAPE, len(design))
    )
    mask = np.random.default_rng(2).random(SHAPE) < 0.9
    outputs = run(
        PermutationCluster,
        in_files=save("data.nii", data),
        mask_file=save("mask.nii", mask.astype("u1")),
        design_file=design_file(design),
        contrast=contrast,
        variance_fwhm_mm=[4, 6, 5],
        threshold_p=0.1,
        connectivity=6,
    )
    found = summary(outputs)
    law = stats.f(2, found["edf"]) if name == "F" else stats.t(found["edf"])
    assert found["edf"] > found["dof"] and found["threshold_stat"] == pytest.approx(law.isf(0.1))
    smooth = plain.variance_smoother(mask, np.array([4, 6, 5]) / np.diag(AFFINE)[:3])
    shuffles = plain.every_shuffle(len(design), scheme)
    images = plain.freedman_lane(data[mask].T, design, contrast, shuffles, smooth=smooth)
    per_image = [plain.clusters(t, mask, found["threshold_stat"], connectivity=6) for t in images]
    assert_table_equals(table(outputs), per_image)


def test_the_automatic_kernel_and_threshold_are_the_same_under_any_sign_flip():
    data = group_data(8)
    found = [
        summary(
            run(
                PermutationCluster,
                in_files=save(f"{i}.nii", data * signs),
                variance_fwhm_mm="auto",
                n_permutations=2,
            )
        )
        for i, signs in enumerate([1, np.float32([1, -1, -1, 1, -1, 1, 1, -1])])
    ]
    assert found[0]["variance_fwhm_mm"] == found[1]["variance_fwhm_mm"] != [0, 0, 0]
    assert found[0]["threshold_stat"] == found[1]["threshold_stat"]


def test_tfce_p_values_equal_a_plain_loop():
    mask = np.ones((5, 4, 3), bool)
    data = np.random.default_rng(0).standard_normal((5, 4, 3, 6)) + 0.6
    outputs = run(PermutationCluster, in_files=save("data.nii", data), tfce=True, tail="both")
    images = list(
        plain.freedman_lane(data[mask].T, np.ones((6, 1)), [1], plain.every_shuffle(6, "flip"))
    )
    enhanced = np.array([plain.tfce(t, mask, "both", 18) for t in images])
    assert_allclose(volume(outputs.tfce_file)[mask], np.sign(images[0]) * enhanced[0], rtol=1e-6)
    p = plain.share(enhanced.max(axis=1), enhanced[0])
    assert_allclose(10 ** -volume(outputs.tfce_logp_file)[mask], p, rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"variance_fwhm_mm": 5, "tfce": True}])
def test_one_seed_gives_the_same_bytes_at_any_thread_and_shard_count(options):
    inputs = {
        "in_files": save("data.nii", group_data(14)),
        "n_permutations": 700,
        "threshold_p": 0.01,
        **options,
    }
    runs = [run(PermutationCluster, num_threads=count, **inputs) for count in (1, 2, 5)]
    for count in (2, 7):
        shards = [
            draw_shard(PermutationCluster, shard=i, n_shards=count, **inputs) for i in range(count)
        ]
        runs.append(merged(shards[::-1]))
    for output in ("cluster_table", "voxel_logp_file", *["tfce_logp_file"] * bool(options)):
        assert len({Path(getattr(outputs, output)).read_bytes() for outputs in runs}) == 1
    assert not table(run(PermutationCluster, seed=1, **inputs)).equals(table(runs[0]))


def test_shards_of_different_tests_or_too_few_are_refused():
    inputs = {"in_files": save("data.nii", group_data()), "n_permutations": 90, "n_shards": 3}
    first, second, third = (draw_shard(PermutationCluster, shard=i, **inputs) for i in range(3))
    for cause, change in {
        "data or design": {"in_files": save("other.nii", group_data(seed=1))},
        "seed": {"seed": 1},
        "threshold_stat": {"threshold_p": 0.01},
        "connectivity": {"connectivity": 6},
        "tfce": {"tfce": True},
    }.items():
        stranger = draw_shard(PermutationCluster, shard=2, **inputs | change)
        with pytest.raises(InputError, match=f"differ in .*{cause}"):
            merged([first, second, stranger])
    for some in ([first, third], [second, third], [first, second]):
        with pytest.raises(InputError, match="shard is missing"):
            merged(some)
    with pytest.raises(InputError, match="repeats shuffles"):
        merged([first, second, second, third])
    with pytest.raises(InputError, match="shard is missing"):
        run(CombineClusterPvals, null_file=first)


@pytest.mark.parametrize(("n", "tail", "least"), [(4, "positive", "0.0625"), (5, "both", "0.0625")])
def test_few_subjects_get_a_warning(n, tail, least):
    outputs = run(PermutationCluster, in_files=save("data.nii", group_data(n)), tail=tail)
    assert f"P-value is {least}, so P cannot reach alpha" in summary(outputs)["warnings"][0]


def test_the_null_file_holds_every_cluster_and_no_pickle():
    outputs = run(PermutationCluster, in_files=save("data.nii", group_data(8)), threshold_p=0.01)
    with np.load(outputs.null_file, allow_pickle=False) as null:
        assert null["format_version"] == 2 and len(null["max_stat"]) == 256
        observed = null["cluster_image"] == 0
        assert_array_equal(
            np.sort(null["cluster_extent"][observed]), np.sort(table(outputs).extent_voxels)
        )
        assert len(np.unique(null["cluster_image"])) > 200
