"""The bound on each cluster's active voxels, against a plain loop over the same draws."""

import numpy as np
import plain
import pytest
from helpers import group_data, run, save, table, volume
from scipy import stats

import nipype_clustermass as cm


@pytest.mark.parametrize(("tail", "alpha"), [("positive", 0.05), ("negative", 0.1), ("both", 0.05)])
def test_every_sign_flip_by_a_plain_loop(tail, alpha):
    data = group_data(9, effect=2.5)
    settings = {"tail": tail, "alpha": alpha, "threshold_p": 0.01}
    found = run(cm.PermutationCluster, in_files=save("data.nii", data), **settings)
    y = data.reshape(-1, 9).astype(float)
    t = np.array(
        [
            plain.statistic((y * signs).T, np.ones((9, 1)), np.ones(1))
            for _, signs in plain.every_shuffle(9, "flip")
        ]
    )
    heights = {"positive": t, "negative": -t, "both": abs(t)}[tail]
    p = np.ones(t.shape)
    p[heights > 2] = (2 if tail == "both" else 1) * stats.t.sf(heights[heights > 2], 8)
    expected = plain.active_voxels(p, volume(found.cluster_index_file).ravel(), 0.01, alpha)
    clusters = table(found)
    assert list(clusters.active_voxels) == expected and 20 < expected[0] < clusters.extent_voxels[0]
    np.testing.assert_allclose(clusters.tdp, clusters.active_voxels / clusters.extent_voxels)


def test_a_stored_null_gives_the_bound_again_and_at_another_alpha():
    found = run(
        cm.PermutationCluster,
        in_files=save("data.nii", group_data()),
        threshold_p=0.01,
        n_permutations=400,
    )

    def bounds(**inputs):
        return table(run(cm.CombineClusterPvals, null_file=found.null_file, **inputs)).active_voxels

    assert list(bounds()) == list(table(found).active_voxels)
    assert bounds(alpha=0.01)[0] < bounds()[0] < bounds(alpha=0.2)[0]


def test_a_null_of_the_first_release_opens_without_a_bound(request):
    stored = request.config.rootpath / "tests/released/0.1.0/desc-permutation_null.npz"
    clusters = table(run(cm.CombineClusterPvals, null_file=stored))
    assert len(clusters) and "tdp" not in clusters and "active_voxels" not in clusters
