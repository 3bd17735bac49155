"""The Python functions, on objects in memory, against the commands on files and against MNE."""

import hashlib
import io
import subprocess
import sys
import warnings
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from bold_data import MOTION, blocks, bold, save_bold, write_table
from helpers import AFFINE, assert_same_results, command, group_data, save, smooth_noise, table
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import nipype_clustermass as cm
from nipype_clustermass.analysis import progress
from nipype_clustermass.analysis.groups.analysis import infer_group, plan_study
from nipype_clustermass.analysis.groups.contrasts import group_contrasts
from nipype_clustermass.analysis.groups.study import OpenedStudy
from nipype_clustermass.analysis.inputs import GroupInputs
from nipype_clustermass.analysis.settings import Settings
from nipype_clustermass.workflows import init_first_level_wf, init_second_level_wf

DATA = group_data(14)
PEOPLE = pd.DataFrame({"group": ["patient", "control"] * 7, "age": 20.5 + np.arange(14) ** 1.5})
REGION = (np.indices(DATA.shape[:3])[0] < 8).astype(np.uint8)
VARIANCES = np.random.default_rng(1).uniform(0.2, 0.8, DATA.shape).astype(np.float32)
MODEL = {
    "formula": "group + center(age)",
    "contrasts": {"mean": "(patient + control) / 2", "age": "age"},
}


def image(values):
    return nib.Nifti1Image(values, AFFINE)


def as_words(settings):
    for name, value in settings.items():
        flag = f"--{name.replace('_', '-')}"
        if name == "contrasts":
            yield from (f"--contrast={title}={text}" for title, text in value.items())
        elif isinstance(value, np.ndarray):
            yield from (flag, save(f"{name}.nii", value))
        else:
            yield from [flag] if value is True else [flag, *np.atleast_1d(value)]


@pytest.mark.parametrize(
    "settings",
    [
        {"tail": "both", "tfce": True, "weight": 0.3},
        {"methods": ["robust", "rft", "voxelwise"], "search_mask": REGION, "mask": 1 + 0 * REGION},
        {"variances": VARIANCES, "methods": ["rft", "permutation"]},
        {"variance_fwhm_mm": 6, "threshold_p": 0.01},
        {"across_contrasts": True, "conjunction": True, "threshold_p": 0.05},
    ],
    ids=lambda settings: next(iter(settings)),
)
def test_a_group_in_memory_gives_the_numbers_of_the_command(settings):
    settings = settings | MODEL | {"n_permutations": 60, "seed": 3}
    objects = {k: image(v) if isinstance(v, np.ndarray) else v for k, v in settings.items()}
    images = [image(DATA[..., subject]) for subject in range(14)]
    results = cm.group_inference(images, design=PEOPLE, **objects)
    assert list(Path().iterdir()) == []
    results.save("ours")

    files = (save("images.nii", DATA), "--design", write_table("people.tsv", PEOPLE))
    assert command("group", *files, "--out", "theirs", *as_words(settings)) == 0
    for design in Path().glob("*s/*model_design.tsv"):  # A file has lines, and a DataFrame rows.
        table(design).drop(columns="table_row").to_csv(design, sep="\t", index=False)
    assert assert_same_results("ours", "theirs") > 20
    saved = table(f"theirs/contrast-mean_desc-{results.method}_clusters.tsv")
    of_mean = results.table.query("contrast == 'mean'").drop(columns="contrast")
    assert len(saved) > 0
    pd.testing.assert_frame_equal(of_mean, saved, check_dtype=False, rtol=1e-9)


def test_a_subject_in_memory_gives_the_numbers_of_the_workflow():
    runs = [bold(seed) for seed in range(3)]
    motion = [
        pd.DataFrame(np.random.default_rng(s).normal(size=(60, 6)), columns=MOTION)
        for s in range(3)
    ]
    shared = {
        "contrasts": {"a": "a - b", "any": "a; b"},
        "repetition_time_s": 2,
        "sessions": ["1", "1", "2"],
        "smoothing_fwhm_mm": 4,
        "tail": "both",
        "n_rotations": 50,
    }
    results = cm.subject_inference(list(map(image, runs)), blocks(), confounds=motion, **shared)
    assert list(Path().iterdir()) == []
    results.save("ours")
    workflow = init_first_level_wf(
        bold_files=[save_bold(f"run-{n}.nii", run) for n, run in enumerate(runs)],
        events_files=write_table("events.tsv", blocks()),
        confounds_files=[write_table(f"c{n}.tsv", columns) for n, columns in enumerate(motion)],
        output_dir="theirs",
        **shared,
    )
    workflow.base_dir = "work"
    workflow.run()
    assert assert_same_results("ours", "theirs") > 60
    assert results.method == "rotation" and results.test(contrast="a").summary["n_significant"] == 1


@pytest.mark.parametrize("source", ["residuals", "fwhm_mm", None])
def test_a_map_in_memory_gives_the_numbers_of_the_command(source):
    t = stats.ttest_1samp(DATA, 0, axis=3).statistic.astype(np.float32)
    given = {"residuals": DATA - DATA.mean(axis=3, keepdims=True), "fwhm_mm": 9}
    settings = {"dof": 13, "tail": "both"} | ({source: given[source]} if source else {})
    if source == "residuals":
        settings |= {"methods": ["rft", "rotation"], "n_rotations": 50}
    objects = {k: image(v) if isinstance(v, np.ndarray) else v for k, v in settings.items()}
    cm.map_inference(image(t), **objects).save("ours")
    assert command("rft", save("t.nii", t), "--out", "theirs", *as_words(settings)) == 0
    assert assert_same_results("ours", "theirs") >= 6


def test_a_feat_folder_gives_the_numbers_of_the_command(shared):
    results = cm.map_inference(shared / "data/feat-crop")
    results.save("ours")
    assert command("rft", shared / "data/feat-crop", "--out", "theirs") == 0
    assert assert_same_results("ours", "theirs") > 6
    assert (
        cm.map_inference(shared / "data/feat-crop", contrast=1).contrasts == results.contrasts[:1]
    )


def test_an_array_has_the_clusters_and_the_p_values_of_mne():
    import mne

    data = smooth_noise(np.random.default_rng(0), 10, (12, 30, 1))[:, :, 0].transpose(2, 0, 1)
    data[:, 2:6, 5:12] += 1.2
    data[:, 7:10, 20:26] -= 1.2
    adjacency, threshold = mne.stats.combine_adjacency(12, 30), stats.t.isf(0.01, 9)
    t, clusters, p, null = mne.stats.permutation_cluster_1samp_test(
        data, threshold, "all", tail=0, adjacency=adjacency, out_type="mask", verbose="error"
    )
    results = cm.group_inference(
        data.reshape(10, -1),
        adjacency=adjacency,
        threshold_stat=threshold,
        tail="both",
        mass_definition="sum",
    )
    found = results.test()
    assert results.method == "permutation" and not results.warnings
    assert_allclose(found.stat_img, t.ravel(), rtol=1e-6)
    assert len(clusters) == len(found.table) > 2 and len(null) == 511
    for members, p_fwe in zip(clusters, p, strict=True):
        (label,) = set(found.labels_img[members.ravel()])
        assert_array_equal(found.labels_img == label, members.ravel())
        row = found.table.iloc[label - 1]
        assert row["mass"] == pytest.approx(abs(t[members].sum()))
        # There are 512 flips up to their sign, and MNE's null distribution lacks one of them.
        assert round(512 * row["p_fwe_mass"]) - round(len(null) * p_fwe) in (0, 1)


@pytest.mark.parametrize(
    "settings",
    [{"methods": ["rft"]}, {"methods": ["permutation", "voxelwise"]}, {"variance_fwhm_mm": 4}],
)
def test_an_array_has_no_smoothness(settings):
    data = np.random.default_rng(0).normal(size=(8, 20))
    with pytest.raises(cm.InputError, match="gives no distances"):
        cm.group_inference(data, adjacency=np.eye(20, k=1), **settings)


@pytest.mark.slow
def test_nipype_is_never_imported():
    code = """
import sys, nibabel, numpy
from nipype_clustermass import group_inference, load_results, map_inference, subject_inference
data = numpy.random.default_rng(0).normal(size=(10, 10, 10, 40)) + 50
image = nibabel.Nifti1Image(data, numpy.eye(4))
results = group_inference(image, null_value=50, n_permutations=20)
results.plot(), results._repr_html_(), results.save("out"), load_results("out").table
map_inference(results.test().stat_img, fwhm_mm=4)
events = {"onset": [4, 40], "duration": [10, 10], "trial_type": ["a", "a"]}
subject_inference(image, events, repetition_time_s=2, contrast="a", n_rotations=20)
print([name for name in sys.modules if name.partition(".")[0] in ("nipype", "traits")])
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.stdout.strip() == "[]", done.stderr


def test_no_test_changes_the_study_or_the_users_arrays():
    def digest(study):
        arrays = (study.stack.data, study.stack.mask, study.fit.coordinates, study.mixed.variances)
        return [hashlib.sha256(array.tobytes()).hexdigest() for array in arrays]

    files = {"in_files": [save("y.nii", DATA)], "variance_files": [save("v.nii", VARIANCES)]}
    opened, contrasts = OpenedStudy.of(GroupInputs(**files)), group_contrasts(None, ["1", "-1"])
    settings = Settings.of(
        methods=["robust", "permutation", "rft"],
        search_mask_file=save("region.nii", 1 - REGION),
        n_permutations=20,
    )
    study = opened.fit()
    before = digest(study)
    assert len(list(infer_group(study, plan_study(settings, contrasts, opened), contrasts))) == 2
    assert digest(study) == before

    data = DATA.copy()
    cm.group_inference(image(data), null_value=0.5, search_mask=image(REGION), n_permutations=20)
    assert_array_equal(data, DATA)


def test_messages_name_the_functions_own_keywords():
    with pytest.raises(cm.InputError, match=r"mask_file would have no effect.*Did you mean mask\?"):
        cm.group_inference(image(DATA), mask_file="mask.nii")
    with pytest.raises(cm.InputError, match="give `residuals` and `dof`"):
        cm.map_inference(image(DATA[..., 0]), dof=11, methods="rotation")
    with pytest.raises(cm.InputError, match=r"in_files is not valid.*call group_inference"):
        init_second_level_wf(in_files=image(DATA))


def test_doubts_are_issued_as_warnings_at_the_callers_line_and_sound_data_get_none():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", cm.AnalysisWarning)
        assert (
            cm.group_inference(image(DATA), methods="permutation", n_permutations=50).warnings == []
        )
        results = cm.group_inference(image(DATA[..., :5]), n_permutations=50)
    assert [str(warning.message) for warning in caught] == results.warnings
    assert "Random field theory was left out" in results.warnings[0]
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize("in_notebook", [True, False])
def test_progress_is_shown_in_a_notebook_though_that_is_no_terminal(in_notebook, monkeypatch):
    shown, bar = io.StringIO(), progress.tqdm
    monkeypatch.setattr(
        progress, "tqdm", lambda **options: bar(**options | {"delay": 0, "file": shown})
    )
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    if in_notebook:
        monkeypatch.setitem(sys.modules, "ipykernel", None)
    cm.group_inference(image(DATA), n_permutations=50)
    assert ("0/50" in shown.getvalue()) == in_notebook
