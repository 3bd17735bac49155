"""Real surface data, against Connectome Workbench and BrainStat."""

import json
import os
import shutil
import subprocess

import nibabel as nib
import numpy as np
import pytest
from helpers import command, run, summary, table
from numpy.testing import assert_allclose
from surface_data import save_cifti, values_of

import nipype_clustermass as cm
from nipype_clustermass.errors import InputError
from nipype_clustermass.io.images.series import read_volume
from nipype_clustermass.stats.geometry.surface_kernel import SurfaceSmoother

MODELS = {"sudmex": ("group", "control - patient"), "thickness10": ("age", "-age")}


@pytest.fixture
def workbench():
    if shutil.which("wb_command") is None:
        reason = "Connectome Workbench is not installed"
        pytest.fail(reason) if os.environ.get("CI") == "true" else pytest.skip(reason)

    def call(*words):
        words = ["wb_command", *map(str, words)]
        done = subprocess.run(words, check=True, capture_output=True, text=True)
        assert "WARNING" not in done.stderr
        return done.stdout

    return call


def inputs_of(shared, name):
    folder, (formula, contrast) = shared / "data" / name, MODELS[name]
    return {
        "in_files": sorted(folder.glob("*.shape.gii")),
        "surface_files": sorted(folder.glob("*.surf.gii")),
        "design_file": folder / "participants.tsv",
        "formula": formula,
        "contrast": contrast,
    }


@pytest.mark.parametrize("name", MODELS)
def test_clusters_tfce_and_resels(shared, name):
    expected = json.loads((shared / "reference/surfaces.json").read_text())[name]
    inputs = inputs_of(shared, name)
    outputs = run(cm.PermutationCluster, n_permutations=20, tail="positive", **inputs)
    found = table(outputs)
    assert summary(outputs)["n_vertices"] == expected["n_vertices"]
    assert summary(outputs)["area_mm2"] == pytest.approx(expected["area_mm2"], rel=1e-4)
    sides = [structure.split("_")[1][0] for structure in found.structure]
    assert sides == [cluster["hemisphere"] for cluster in expected["clusters"]]
    for column in ("extent_vertices", "extent_mm2", "mass", "peak_stat", "peak_vertex"):
        assert_allclose(
            found[column], [cluster[column] for cluster in expected["clusters"]], rtol=1e-4
        )

    both = run(cm.PermutationCluster, n_permutations=20, tail="both", tfce=True, **inputs)
    for side, file in zip("LR", both.tfce_file, strict=True):
        tfce, theirs = values_of(file).astype(float), expected["tfce"][side]
        assert tfce.argmax() == theirs["max_vertex"]
        ours = [tfce.max(), tfce.min(), tfce.sum(), tfce[tfce > 0].sum()]
        assert_allclose(ours, [theirs[k] for k in ("max", "min", "sum", "sum_positive")], rtol=1e-3)

    model, meshes = run(cm.GroupGLM, **inputs), inputs["surface_files"]
    noise = run(
        cm.EstimateSmoothness,
        residual_files=model.residual_file,
        dof=model.dof,
        surface_files=meshes,
    )
    assert_allclose(noise.resel_counts[:3], expected["resels"], rtol=0.01, atol=1e-6)
    assert noise.fwhm_mm == pytest.approx([expected["fwhm_mm"]], rel=0.01)


def test_workbench_reads_our_gifti_and_smooths_alike(shared, workbench):
    inputs = inputs_of(shared, "thickness10")
    model, mesh = run(cm.GroupGLM, **inputs), inputs["surface_files"][0]
    stat, mask = model.stat_file[0], model.mask_file[0]
    assert "CortexLeft" in workbench("-file-information", stat)
    assert float(workbench("-metric-stats", stat, "-reduce", "MAX")) == pytest.approx(5.868542)
    workbench("-metric-smoothing", mesh, stat, 12, "smooth.func.gii", "-fwhm", "-roi", mask)
    inside, grid = values_of(mask) > 0, read_volume(stat, "map", meshes=[mesh])[1]
    ours = SurfaceSmoother(grid.whole, inside, 12.0).smooth(values_of(stat)[inside])
    theirs = values_of("smooth.func.gii")[inside]
    assert np.std(ours - theirs) < 0.1 * np.std(theirs - values_of(stat)[inside])


def test_the_odd_files_of_the_human_connectome_project(shared):
    folder = shared / "data/fslr"
    meshes = sorted(folder.glob("*.surf.gii"))
    sulc, _ = read_volume(folder / "S1200.sulc_MSMAll.32k_fs_LR.dscalar.nii", "map", meshes=meshes)
    assert sulc.size == 59_412 and -2 < sulc.min() < 0 < sulc.max() < 2
    with pytest.raises(InputError, match=r"CIFTI-1.*-cifti-version-convert"):
        read_volume(folder / "91282_Greyordinates.dscalar.nii", "map", meshes=meshes)


@pytest.mark.usefixtures("figures")
@pytest.mark.slow
def test_three_effects_among_the_standard_grayordinates(shared, workbench, tmp_path):
    folder = shared / "data/fslr"
    meshes, ones = sorted(folder.glob("*.surf.gii")), folder / "ones.dscalar.nii"
    whole, axis = (
        read_volume(ones, "map", meshes=meshes)[1].whole,
        nib.load(ones).header.get_axis(1),
    )
    noise = np.random.default_rng(0).standard_normal((12, len(whole)))
    smoother = SurfaceSmoother(whole, np.ones(len(whole), dtype=bool), 5.0)
    data = smoother.smooth(noise)
    data /= data.std()
    centres = {"CORTEX_LEFT": (-50, -20, 40), "CORTEX_RIGHT": (8, -60, 30)}
    centres["THALAMUS_LEFT"] = (-12, -20, 8)
    planted = np.zeros(len(whole), dtype=bool)
    for structure, span in whole.spans():
        if structure.name in centres:
            apart = np.linalg.norm(whole.coordinates[span] - centres[structure.name], axis=1)
            planted |= smoother.weights_at([span.start + apart.argmin()])[0] > 0
    data += 3 * planted
    file = save_cifti("all.dscalar.nii", data[:, np.argsort(whole.rows)], axis)
    words = ("--surface", *meshes, "--n-permutations", 200, "--out", "out")
    assert command("group", file, *words) == 0

    for method in ("permutation", "rft"):
        found = table(f"out/desc-{method}_clusters.tsv")
        assert set(found.structure[:3]) == set(centres) and (found.p_fwe_mass[:3] < 0.05).all()
        # Any further cluster is the noise's, and one set in twenty has a significant one.
        for row in found.itertuples():
            is_planted = planted[
                np.linalg.norm(
                    whole.coordinates - (row.peak_x, row.peak_y, row.peak_z), axis=1
                ).argmin()
            ]
            assert is_planted == (row.cluster <= 3)
    index = "out/desc-permutation_dseg.dscalar.nii"
    assert nib.load(index).header.get_axis(1) == axis
    workbench("-cifti-separate", index, "COLUMN", "-metric", "CORTEX_RIGHT", "right.func.gii")
    right = table("out/desc-permutation_clusters.tsv").query("structure == 'CORTEX_RIGHT'").iloc[0]
    labels = values_of("right.func.gii")
    assert labels[int(right.peak_vertex)] == right.cluster
    assert (labels == right.cluster).sum() == right.extent_vertices
    page = (tmp_path / "out/report.html").read_text()
    assert "The cortex is inflated" in page and "Slices through the peaks" in page
