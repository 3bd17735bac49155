"""The robust test and mixed effects on real data."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import run, summary, table, volume
from numpy.testing import assert_allclose

import nipype_clustermass as cm
from nipype_clustermass.analysis.groups.study import OpenedStudy
from nipype_clustermass.analysis.inputs import GroupInputs
from nipype_clustermass.simulation.awkward import BLOB
from nipype_clustermass.simulation.noise import BOX
from nipype_clustermass.simulation.resampled import mass_p
from nipype_clustermass.simulation.sample import Sample
from nipype_clustermass.stats.threads import one_blas_thread


def test_wagers_three_large_clusters_stay_significant(wager):
    robust = run(cm.RobustCluster, in_files=wager, n_permutations=1000)
    plain = run(cm.PermutationCluster, in_files=wager, n_permutations=2)
    assert table(plain).extent_voxels[:3].tolist() == [1353, 560, 221]
    significant, labels = volume(robust.thresholded_file) != 0, volume(plain.cluster_index_file)
    print(table(robust)[["extent_voxels", "p_fwe_mass"]][:5])
    for cluster in (1, 2, 3):
        assert significant[labels == cluster].mean() > 0.5


@pytest.mark.slow
def test_an_effect_planted_in_wagers_noise_is_found_more_often(wager):
    stack = OpenedStudy.of(GroupInputs(in_files=wager)).fit().stack
    images = np.zeros((*stack.mask.shape, 30))
    images[stack.mask] = stack.data
    middle = np.s_[16:32, 20:36, 10:22]
    assert stack.mask[middle].all()
    noise = images[middle][BOX]
    effect = np.outer(1.3 * BLOB * noise.std(axis=1), np.arange(28) < 14)
    rng, found = np.random.default_rng(0), []
    with one_blas_thread():
        for _ in range(100):
            data = noise[:, rng.permutation(30)[:28]] + effect
            sample = Sample.two_groups(data, 14)
            found.append([mass_p(rng, test, sample) <= 0.05 for test in ("permutation", "robust")])
    plain, robust = np.mean(found, axis=0)
    print(f"power: permutation {plain}, robust {robust}")
    assert robust >= 1.1 * plain > 0


@pytest.mark.parametrize("model", ["mean", "slope"])
@pytest.mark.slow
def test_pain21_agrees_with_metafor(shared, model):
    folder = shared / "data/pain21"
    reference = json.loads((shared / "reference/pain21_metafor.json").read_text())
    expected = pd.DataFrame(reference["voxels"], columns=reference["columns"])
    variances = sorted(folder.glob("var_*.nii.gz"), reverse=True)
    design = {"design_file": folder / "studies.tsv", "formula": "n", "contrast": "n"}
    outputs = run(
        cm.GroupGLM,
        in_files=sorted(folder.glob("contrast_*.nii.gz")),
        variance_files=variances,
        mask_file=folder / "mask.nii.gz",
        **(design if model == "slope" else {}),
    )
    assert not any("most of the weight" in text for text in summary(outputs)["warnings"])
    voxels = tuple(expected[list("ijk")].to_numpy(int).T)
    assert_allclose(volume(outputs.effect_file)[voxels], expected[f"{model}_effect"], rtol=1e-3)
    assert_allclose(volume(outputs.stat_file)[voxels], expected[f"{model}_t"], rtol=1e-3)
    least = np.min([volume(name).squeeze()[voxels] for name in variances], axis=0)
    tau2 = expected[f"{model}_tau2"].to_numpy()
    scale = np.where(tau2 > 1e-9, tau2, least)  # metafor stops near 1e-11 where τ² is 0.
    assert_allclose(volume(outputs.tau2_file)[voxels] / scale, tau2 / scale, atol=1e-3)
