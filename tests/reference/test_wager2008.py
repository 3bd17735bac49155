"""Thirty real subjects, against SPM12, PALM, nilearn and a plain statement of the methods."""

import json

import nibabel as nib
import numpy as np
import plain
import pytest
from helpers import command, run, summary, table, volume
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from nipype_clustermass import (
    ClusterMassRFT,
    CombineClusterPvals,
    EstimateSmoothness,
    GroupGLM,
    PermutationCluster,
    SmoothedVarianceT,
    VoxelInference,
)
from nipype_clustermass.stats.models.glm import LinearModel
from nipype_clustermass.stats.resampling.draws.shuffles import Shuffles


def reference(shared, name):
    return json.loads((shared / f"reference/wager2008_{name}.json").read_text())


def column(clusters, name):
    return np.array([cluster[name] for cluster in clusters])


def rows_at_peaks(ours, clusters):
    peaks = ours[["peak_x", "peak_y", "peak_z"]].to_numpy().tolist()
    return ours.iloc[[peaks.index(cluster["peak_mm"]) for cluster in clusters]]


def field_inputs(glm, method="kiebel"):
    smoothness = run(
        EstimateSmoothness, residual_files=glm.residual_file, dof=glm.dof, method=method
    )
    inputs = {
        "stat_file": glm.stat_file,
        "dof": glm.dof,
        "smoothness_file": smoothness.smoothness_file,
    }
    return smoothness, inputs


@pytest.mark.usefixtures("figures")
def test_the_command_as_it_stands(wager, tmp_path, capsys):
    assert command("group", *wager, "--out", "out") == 0
    printed = capsys.readouterr()
    for method in ("rft", "permutation"):
        found = table(f"out/desc-{method}_clusters.tsv").query("p_fwe_mass <= 0.05")
        assert found.extent_voxels.tolist()[:3] == [1353, 560, 221]
    assert " 1353 " in printed.out and f"Report: {tmp_path / 'out/report.html'}" in printed.out
    assert "nipype" not in printed.out + printed.err
    assert "taken to be in MNI space" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize("name", ["one_sample", "covariate_reappraisal_success"])
def test_spm12(shared, wager, name):
    spm = reference(shared, "spm")["models"][name]
    design = {
        "design_file": shared / "data/wager2008/behaviour.txt",
        "formula": "center(Y_Reappraisal_Success)",
        "contrast": "Y_Reappraisal_Success",
    }
    glm = run(GroupGLM, in_files=wager, **(design if name != "one_sample" else {}))
    smoothness, inputs = field_inputs(glm, "spm")
    assert (glm.dof, smoothness.volume) == (spm["df"], spm["n_voxels"])
    assert_allclose(smoothness.fwhm_voxels, spm["fwhm_voxels"], rtol=1e-3)
    assert_allclose(smoothness.resel_counts, spm["resels_R0_R3"], rtol=1e-3)

    for threshold, expected in spm["tables"].items():
        outputs = run(ClusterMassRFT, threshold_p=float(threshold[1:]), **inputs)
        clusters, found = expected["clusters"], summary(outputs)
        ours = rows_at_peaks(table(outputs), clusters)
        assert found["n_clusters"] == expected["n_clusters"]
        assert_array_equal(ours.extent_voxels, column(clusters, "extent"))
        for our_column, theirs in {
            "peak_stat": "peak_t",
            "p_extent": "cluster_p_unc",
            "q_fdr_extent": "cluster_q_fdr",
            "p_fwe_peak": "peak_p_fwe",
            "q_fdr_peak": "peak_q_fdr",
        }.items():
            assert_allclose(
                ours[our_column], column(clusters, theirs), rtol=1e-3, err_msg=our_column
            )
        # SPM subtracts from 1, so its smallest values are rounded to multiples of 1e-16.
        assert_allclose(ours.p_fwe_extent, column(clusters, "cluster_p_fwe"), rtol=1e-3, atol=2e-16)
        assert found["set_level"]["p"] == pytest.approx(
            expected["set_level_p"], rel=1e-3, abs=2e-16
        )
        assert found["critical"]["peak"] == pytest.approx(spm["voxel_fwe05_t"], rel=1e-3)
        assert found["expected_clusters"]["extent"] == pytest.approx(
            expected["expected_clusters"], rel=1e-3
        )
    thresholds = run(VoxelInference, **inputs).thresholds
    assert thresholds["bonferroni"] == pytest.approx(spm["voxel_fwe05_t_bonferroni"])
    assert thresholds["rft"] == pytest.approx(spm["voxel_fwe05_t_rft_only"], rel=1e-3)
    if name != "one_sample":
        permuted = table(run(PermutationCluster, in_files=wager, n_permutations=20, **design))
        clusters = spm["tables"]["p0.001"]["clusters"]
        assert_array_equal(
            rows_at_peaks(permuted, clusters).extent_voxels, column(clusters, "extent")
        )


def test_the_defaults_by_random_fields(shared, wager):
    expected = reference(shared, "methods")["rft_all_30"]
    glm = run(GroupGLM, in_files=wager)
    smoothness, inputs = field_inputs(glm)
    assert_allclose(smoothness.fwhm_voxels, expected["fwhm_voxels_kiebel"], rtol=1e-6)
    outputs = run(ClusterMassRFT, **inputs)
    assert summary(outputs)["n_clusters"] == expected["n_clusters"]
    assert summary(outputs)["expected_clusters"]["mass"] == pytest.approx(
        expected["expected_clusters"]
    )
    for name in expected["clusters"][0]:
        assert_allclose(table(outputs)[name][:10], column(expected["clusters"], name), rtol=1e-4)
    from_z = table(run(ClusterMassRFT, **inputs | {"stat_file": glm.z_file}))
    for name in ("mass", "p_fwe_mass", "p_fwe_extent", "p_fwe_peak"):
        assert_allclose(from_z[name], table(outputs)[name], rtol=1e-4)


@pytest.fixture
def first_ten(wager):
    """The references use the mask of all thirty."""
    return {"in_files": wager[:10], "mask_file": run(GroupGLM, in_files=wager).mask_file}


def test_the_defaults_by_sign_flips_and_their_combinations(shared, first_ten):
    expected = reference(shared, "methods")["sign_flips_first_10"]
    outputs = run(PermutationCluster, **first_ten)
    ours = table(outputs).rename(
        columns={"extent_voxels": "extent", "peak_stat": "peak", "mean_stat": "mean"}
    )
    assert (summary(outputs)["n_permutations"], len(ours)) == (1024, expected["n_clusters"])
    for method in ("fisher", "tippett"):
        for intensity in ("peak", "mean"):
            combined = run(
                CombineClusterPvals, null_file=outputs.null_file, method=method, intensity=intensity
            )
            ours[f"p_fwe_{method}_{intensity}"] = table(combined).p_fwe_combined
    for name in expected["clusters"][0]:
        assert_allclose(
            ours[name][:10], column(expected["clusters"], name), rtol=2e-6, err_msg=name
        )


def test_palm(shared, first_ten):
    palm = reference(shared, "palm")
    outputs = run(PermutationCluster, mass_definition="sum_z", connectivity=26, **first_ten)
    clusters = palm["clusters"]
    ours = rows_at_peaks(table(outputs), clusters)
    assert summary(outputs)["n_clusters"] == palm["n_clusters"]
    assert_allclose(ours.mass, column(clusters, "mass"), rtol=1e-6)
    assert_array_equal(ours.extent_voxels, column(clusters, "extent"))
    assert_array_equal(ours.p_fwe_extent, column(clusters, "p_fwe_extent"))
    assert_array_equal(ours.p_fwe_mass, column(clusters, "p_fwe_mass"))
    assert_array_equal(ours.p_fwe_peak, column(clusters, "peak_p_fwe"))
    voxel_p = 10 ** -volume(outputs.voxel_logp_file)
    assert voxel_p.min() == pytest.approx(palm["min_voxel_p_fwe"], rel=1e-6)
    assert (voxel_p <= 0.05).sum() == palm["n_voxels_p_fwe_le_05"]


@pytest.mark.filterwarnings("ignore")
def test_masses_equal_nilearns(wager):
    from nilearn.maskers import NiftiMasker
    from nilearn.mass_univariate import permuted_ols

    mask_file = run(GroupGLM, in_files=wager).mask_file
    mask = volume(mask_file) > 0
    data = np.array([nib.load(path).get_fdata()[..., 0][mask] for path in wager])
    theirs = permuted_ols(
        np.ones((30, 1)),
        data,
        model_intercept=False,
        n_perm=2,
        two_sided_test=False,
        masker=NiftiMasker(mask_file).fit(),
        threshold=0.001,
        output_type="dict",
    )
    outputs = run(PermutationCluster, in_files=wager, connectivity=6, n_permutations=2)
    masses = np.append(0, table(outputs).mass)[volume(outputs.cluster_index_file)[mask].astype(int)]
    assert masses.max() > 1000
    assert_allclose(masses, theirs["mass"][0], rtol=1e-6)


def test_pseudo_t(shared, wager):
    expected = reference(shared, "methods")["pseudo_t_all_30"]
    for outputs in (
        run(SmoothedVarianceT, in_files=wager, variance_fwhm_mm=8),
        run(PermutationCluster, in_files=wager, variance_fwhm_mm=8, n_permutations=2),
    ):
        t = volume(outputs.stat_file)
        assert t.max() == pytest.approx(expected["max"], rel=1e-6)
        assert t[tuple(expected["max_voxel"])] == t.max()
        assert (t > 3).sum() == expected["voxels_above_3"]


@pytest.mark.slow
def test_the_share_that_is_active(wager):
    found = run(PermutationCluster, in_files=wager)
    assert_allclose(table(found).tdp[:3], [0.88, 0.70, 0.29], atol=0.03)

    few = run(PermutationCluster, in_files=wager, n_permutations=200)
    mask = volume(run(GroupGLM, in_files=wager).mask_file) > 0
    y = np.array([volume(name).reshape(mask.shape)[mask] for name in wager])
    _, signs = Shuffles.plan(LinearModel.of(np.ones((30, 1)), [1.0]), 200).draw(0, 200)
    t = (stats.ttest_1samp(flips[:, None] * y, 0).statistic for flips in signs)
    p = (np.where(t_map > 3, stats.t.sf(t_map.clip(3), 29), 1) for t_map in t)
    expected = plain.active_voxels(p, volume(few.cluster_index_file)[mask], 0.001, 0.05)
    assert list(table(few).active_voxels) == expected
