"""Whole analyses on surfaces: groups, runs and fMRIPrep's output."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from bold_data import add_subject, blocks, write_table
from helpers import command, run, summary, table
from nilearn.glm.first_level import compute_regressor
from numpy.testing import assert_allclose
from scipy import stats
from surface_data import (
    WALL,
    cortex_data,
    dense,
    grayordinates,
    hemispheres,
    save_cifti,
    save_ciftis,
    save_gifti,
    save_giftis,
    save_overlay,
    values_of,
)

import nipype_clustermass as cm
from nipype_clustermass.io.bids import find_dataset

DATA = cortex_data()
BLOB = np.abs(cortex_data(1, effect=100)[:, 0]) > 50


def test_one_null_spans_both_hemispheres_and_equals_a_plain_loop():
    data, meshes = DATA[:, :6], hemispheres()
    inputs = {"surface_files": meshes, "threshold_stat": 2.5}
    found = table(run(cm.PermutationCluster, in_files=save_giftis(data), **inputs))

    places, triangles = (array.data for array in nib.load(meshes[0]).darrays)
    areas, neighbours = np.zeros(len(places)), [set() for _ in places]
    for corners in triangles:
        a, b, c = places[corners].astype(float)
        areas[corners] += np.linalg.norm(np.cross(b - a, c - a)) / 6
        for corner in corners:
            neighbours[corner] |= set(corners)

    def masses(images):
        t = np.zeros(len(places))
        t[~WALL] = stats.ttest_1samp(images[:, ~WALL].astype(float), 0).statistic
        left = set(np.flatnonzero(t > 2.5))
        while left:
            cluster = [left.pop()]
            for vertex in cluster:
                cluster += neighbours[vertex] & left
                left -= neighbours[vertex]
            yield (t[cluster] - 2.5) @ areas[cluster] / areas[~WALL].mean()

    flips = 1 - 2 * (np.arange(64)[:, None, None] >> np.arange(6)[:, None] & 1)
    null = np.array([max([0, *masses(data[0] * f), *masses(data[1] * f)]) for f in flips])
    assert_allclose(found.mass, sorted([*masses(data[0]), *masses(data[1])])[::-1], rtol=1e-5)
    assert_allclose(found.p_fwe_mass, [np.mean(null > 0.99999 * mass) for mass in found.mass])


@pytest.mark.usefixtures("figures")
@pytest.mark.slow
def test_every_group_method_with_shards_and_a_conjunction():
    files = [save_overlay(f"{s}h.y.mgh", DATA[h]) for h, s in enumerate("lr")]
    design = write_table("p.tsv", {"arm": list("xy") * 6})
    model = ("--design", design, "--formula", "arm", "--contrast", "x", "--contrast", "y")
    methods = ("--methods", "rft", "permutation", "robust", "combined", "voxelwise")
    options = ("--conjunction", "--tfce", "--n-permutations", 100, "--n-shards", 2)
    words = ("group", *files, "--surface", *hemispheres(), *model, *methods, *options)
    assert command(*words, "--threshold-p", 0.01, "--out", "out") == 0
    for method in ("rft", "permutation", "robust", "combined"):
        found = table(f"out/contrast-conjunction_desc-{method}_clusters.tsv")
        assert set(found.structure[:2]) == {"CORTEX_LEFT", "CORTEX_RIGHT"}
    each = [values_of(f"out/contrast-{arm}_hemi-R_stat-t_statmap.mgh") for arm in "xy"]
    assert_allclose(
        values_of("out/contrast-conjunction_hemi-R_stat-t_statmap.mgh"), np.minimum(*each)
    )
    page = Path("out/contrast-x_report.html").read_text()
    assert (
        "364 vertices" in page and "in local resels" in page and "numbered at their peaks" in page
    )


def test_a_statistic_map_with_its_residuals_gives_what_the_group_gives():
    files, meshes = save_giftis(DATA), hemispheres()
    assert command("group", *files, "--surface", *meshes, "--methods", "rft", "--out", "a") == 0
    model = run(cm.GroupGLM, in_files=files, surface_files=meshes)
    words = ("--residuals", *model.residual_file, "--dof", 11, "--surface", *meshes)
    masks = [word for file in model.mask_file for word in ("--mask", file)]
    options = ("--methods", "rft", "rotation", "--n-rotations", 100, "--out", "b")
    assert command("rft", *model.stat_file, *words, *masks, *options) == 0
    assert table("a/desc-rft_clusters.tsv").equals(table("b/desc-rft_clusters.tsv"))
    assert (
        "On a surface, random field P-values" in summary("a/desc-rft_summary.json")["warnings"][0]
    )
    assert table("b/desc-rotation_clusters.tsv").p_fwe_mass[:2].tolist() == [0.01, 0.01]


def test_smoothed_variance_and_mixed_effects_on_grayordinates():
    maps, axis, meshes = dense(DATA), grayordinates(), hemispheres()
    inputs = {"in_files": save_ciftis(maps, axis), "surface_files": meshes}
    smoothed = run(cm.SmoothedVarianceT, variance_fwhm_mm=5, **inputs)
    thalamus, places = maps[:, -80:], 2 * axis.voxel[-80:]
    sigmas = np.linalg.norm(places[:, None] - places, axis=2) / (5 / np.sqrt(8 * np.log(2)))
    weights = np.exp(-(sigmas**2) / 2) * (sigmas <= 3.5)
    variance = weights @ thalamus.var(axis=0, ddof=1) / weights.sum(axis=1)
    pseudo_t = thalamus.mean(axis=0) / np.sqrt(variance / 12)
    assert_allclose(values_of(smoothed.stat_file)[-80:], pseudo_t, rtol=1e-4)
    test = run(cm.PermutationCluster, variance_fwhm_mm="auto", n_permutations=50, **inputs)
    assert summary(test)["edf"] > 11 and table(test).p_fwe_mass[0] == 0.02
    variances = save_cifti("var.dscalar.nii", np.full(maps.shape, 0.1), axis)
    mixed = run(cm.GroupGLM, variance_files=variances, **inputs)
    assert_allclose(values_of(mixed.tau2_file), maps.var(axis=0, ddof=1) - 0.1, atol=1e-4)


def surface_run(seed, where=BLOB, noise=1):
    """(2, 60, N) scans with a response of 2% to condition a, and NaN on the wall."""
    trials = blocks().query("trial_type == 'a'")
    timing = (trials.onset, trials.duration, np.ones(len(trials)))
    response = compute_regressor(timing, "spm", 2.0 * np.arange(60))[0]
    scans = 100 + noise * cortex_data(60, seed, 0) + 2 * response * where[:, None]
    return np.where(WALL, np.nan, scans)


def add_surface_subject(number, names=("hemi-{}_space-fsaverage5",), cifti=False):
    volume = add_subject("d", number)
    start = str(volume).split("_space-")[0]
    scans = surface_run(number)
    for name in names:
        for h, side in enumerate("LR"):
            save_gifti(f"{start}_{name.format(side)}_bold.func.gii", scans[h])
    if cifti:
        maps = dense(scans, seed=10 + number)
        maps[:, -160:] += 100
        save_cifti(f"{start}_space-fsLR_den-91k_bold.dtseries.nii", maps, grayordinates(), step=2)
    return volume


def found_inputs(space=None, on_surfaces=True):
    root = Path("d").absolute()
    filters = {"space": space} if space else {}
    dataset = find_dataset(
        root, root / "derivatives/fmriprep", ["a"], [], filters, None, on_surfaces
    )
    return dataset.subjects[0]


def test_smoothing_along_the_surface_takes_nothing_from_the_wall():
    scans = np.nan_to_num(surface_run(0, where=np.ones_like(BLOB), noise=0.01))
    files = [save_gifti(f"hemi-{side}_bold.func.gii", scans[h]) for h, side in enumerate("LR")]
    inputs = {"events_file": write_table("e.tsv", blocks()), "repetition_time_s": 2, "ar_order": 0}
    inputs |= {"in_files": files, "surface_files": hemispheres(), "scaling": "none"}
    plain, smooth = (
        run(cm.FirstLevelGLM, contrasts="a", smoothing_fwhm_mm=fwhm, **inputs) for fwhm in (0, 8)
    )
    assert_allclose(values_of(smooth.effect_files[0]), np.tile(2.0 * ~WALL, 2), atol=0.03)
    variances = [values_of(fitted.variance_files[0]).mean() for fitted in (plain, smooth)]
    assert variances[1] < 0.6 * variances[0]


@pytest.mark.parametrize("space", ["fsaverage5", "fsLR"])
@pytest.mark.slow
def test_fmripreps_surfaces_from_the_runs_to_the_group(space):
    for number in range(1, 5):
        add_surface_subject(number, cifti=True)
    words = ("--space", space, "--surface", *hemispheres(), "--smoothing-fwhm-mm", 4)
    options = ("--methods", "rotation", "--n-rotations", 100, "--threshold-p", 0.01)
    assert command("bids", "d", "out", "group", "--contrast", "a - b", *words, *options) == 0
    for folder, method in (("sub-01", "rotation"), ("group", "permutation")):
        (clusters,) = Path("out", folder).glob(f"*desc-{method}_clusters.tsv")
        for row in table(clusters)[:2].itertuples():
            assert BLOB[int(row.structure == "CORTEX_RIGHT"), int(row.peak_vertex)]
    ending = "dscalar.nii" if space == "fsLR" else "func.gii"
    effects = sorted(Path("out/group").glob(f"*_stat-effect_statmap.{ending}"))
    subjects = [
        sorted(folder.glob(f"*stat-effect_statmap.{ending}"))
        for folder in Path("out").glob("sub-*")
    ]
    assert_allclose(values_of(effects), np.mean(list(map(values_of, subjects)), axis=0), atol=1e-5)
    assert Path(str(effects[0]).replace(ending, "json")).exists()


def test_surface_runs_take_their_timing_from_the_volume_or_the_series():
    volume = add_surface_subject(1, names=["space-fsaverage5_hemi-{}"], cifti=True)
    sidecar = Path(str(volume).removesuffix(".nii.gz") + ".json")
    sidecar.write_text(json.dumps({"RepetitionTime": 2, "StartTime": 0.95}))
    assert found_inputs(on_surfaces=False).inputs["bold_files"] == [str(volume)]
    volume.unlink()
    for space, n_files in (("fsaverage5", 2), ("fsLR", 1)):
        inputs = found_inputs(space, on_surfaces=False).inputs
        assert len(inputs["bold_files"]) == n_files and len(inputs["confounds_files"]) == 1
        assert (inputs["start_time_s"], inputs["notes"]) == ([0.95], [])
    for file in Path("d").rglob("*_bold.json"):
        file.unlink()
    inputs = found_inputs("fsLR").inputs
    assert inputs["repetition_time_s"] == [2] and "start_time_s" in inputs["notes"][0]
    assert "needs RepetitionTime" in found_inputs("fsaverage5").problem


def test_a_missing_mesh_or_hemisphere_is_named(capsys):
    for number in (1, 2):
        add_surface_subject(number)
    next(Path("d").rglob("sub-01*hemi-R*")).unlink()
    assert "has no hemi-R file" in found_inputs().problem
    assert (
        command("bids", "d", "out", "participant", "--contrast", "a", "--space", "fsaverage5") == 2
    )
    assert "mesh as --surface" in capsys.readouterr().err
