"""The scripts in workflows/ and examples/."""

import os
import runpy
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from bold_data import add_subject, blocks, bold, save_bold, write_table
from helpers import run, save, summary, table, volume
from nilearn.glm.first_level import compute_regressor
from nipype import IdentityInterface, Node, Workflow
from scipy.io import savemat

from nipype_clustermass import InputError
from nipype_clustermass.interfaces.subject_info import EventsToSubjectInfo
from nipype_clustermass.workflows import init_cluster_inference_wf

pytestmark = pytest.mark.slow

ROOT = Path(__file__).absolute().parents[2]


def run_our_end(connections, outputs, **settings):
    """Our workflow, fed by a node that stands in for another package's."""
    source = Node(IdentityInterface(list(outputs)), "package")
    source.inputs.trait_set(**outputs)
    workflow = Workflow("ours", base_dir=str(Path.cwd()))
    workflow.connect(
        [(source, init_cluster_inference_wf(output_dir="out", **settings), connections)]
    )
    workflow.run()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.usefixtures("figures")
def test_nipy_pipeline_runs_to_its_report(pipeline):
    # Realignment needs anatomy to hold on to.
    data = np.pad(bold(effect=3) - 100, [(2, 2)] * 3 + [(0, 0)], mode="wrap")
    anatomy = 3000 * np.exp(-((np.indices(data.shape[:3]) - 6.0) ** 2).sum(axis=0) / 30)
    image = save_bold("bold.nii", (data + 100 + anatomy[..., None]).astype(np.float32))
    timing = blocks().assign(onset=lambda table: table.onset + 0.4, duration=9.6)
    events = write_table("events.tsv", timing)
    build = pipeline("nipy_pipeline").build
    build([image], [events], 2.0, ["a - b"], Path("out"), n_rotations=200).run()
    model = summary("out/desc-model_summary.json")
    assert "Realign6" in model["columns"]
    trials = timing[timing.trial_type == "a"]
    exact, _ = compute_regressor(
        (trials.onset, trials.duration, np.ones(3)), "spm", 2.0 * np.arange(60)
    )
    np.testing.assert_allclose(np.array(model["design"])[:, 0], exact[:, 0], atol=1e-6)
    assert volume("out/stat-thresholded_desc-rotation_statmap.nii.gz")[5, 5, 5] > 0
    assert "Worsley et al., 2002" in Path("out/report.html").read_text()


@pytest.mark.parametrize(("outliers", "volumes"), [("", []), ("2\n", [2]), ("0\n3\n", [0, 3])])
def test_nipy_pipeline_gives_each_outlier_a_column(pipeline, outliers, volumes):
    np.savetxt("motion.par", np.random.default_rng(0).normal(0, 0.01, (5, 6)))
    Path("outliers.txt").write_text(outliers)
    found = table(pipeline("nipy_pipeline").write_confounds("motion.par", "outliers.txt"))
    np.testing.assert_array_equal(found.iloc[:, 6:], np.eye(5)[:, volumes])


def test_spm_pipeline_specifies_the_timing_as_written(pipeline):
    events = blocks(conditions=("a", 6)).assign(onset=lambda table: table.onset + 0.4, duration=1.4)
    image = save_bold("bold.nii", bold())
    graph = pipeline("spm_pipeline").build(
        [image], [write_table("events.tsv", events)], 2.0, {"a": 1.0}, Path("spm")
    )
    model = graph.get_node("model").interface
    model.inputs.subject_info = graph.get_node("timing").interface.run().outputs.subject_info
    conditions = model.run(functional_runs=str(image)).outputs.session_info[0]["cond"]
    assert {entry["name"]: (entry["onset"], entry["duration"]) for entry in conditions} == {
        name: (list(trials.onset), list(trials.duration))
        for name, trials in events.groupby("trial_type")
    }


def test_events_for_other_packages_keep_their_amplitudes_or_are_refused():
    events = blocks(conditions=["a"]).assign(modulation=[0.5, 1, 2, 3, 4, 5])
    files = [write_table("events.tsv", events), write_table("none.tsv", events[:0])]
    full, empty = run(EventsToSubjectInfo, events_files=files).subject_info
    assert (full.amplitudes, empty.conditions) == ([list(events.modulation)], [])
    early = write_table("early.tsv", events.assign(onset=events.onset - 5))
    for message, inputs in {
        "events.tsv gives amplitudes": {"events_files": files, "takes_amplitudes": False},
        "early.tsv, 'a' has a negative onset": {"events_files": [early]},
        "No run has any events: .*none.tsv": {"events_files": files[1:]},
    }.items():
        with pytest.raises(InputError, match=message):
            run(EventsToSubjectInfo, **inputs)


def test_fsl_graph_builds():
    # Nipype chooses FILMGLS's inputs and outputs on import, by the version of FSL.
    Path("fsl/etc").mkdir(parents=True)
    Path("fsl/etc/fslversion").write_text("6.0.7")
    script = (
        "import sys; from pathlib import Path; from fsl_pipeline import build; "
        "file = Path('fsl/etc/fslversion'); "
        "graph = build(file, file, 2.0, {'a': 1.0}, Path('out')); "
        "print(*graph.list_node_names())"
    )
    paths = os.pathsep.join(map(str, (ROOT / "workflows", ROOT)))
    fsl = {"FSLDIR": str(Path("fsl").absolute()), "FSLOUTPUTTYPE": "NIFTI_GZ", "PYTHONPATH": paths}
    names = subprocess.check_output([sys.executable, "-c", script], env=os.environ | fsl, text=True)
    assert {"realign", "timing", "film", "cluster_inference_wf.results"} <= set(names.split())


def test_our_end_of_fsl_finds_feats_cluster(pipeline, shared):
    stats = shared / "data/feat-crop/stats"
    files = {"tstats": "tstat1.nii.gz", "residual4d": "res4d.nii.gz", "dof_file": "dof"}
    outputs = {output: str(stats / name) for output, name in files.items()}
    settings = {"methods": ["rft", "rotation"], "threshold_p": 0.0107, "connectivity": 26}
    run_our_end(pipeline("fsl_pipeline").FROM_FILM, outputs, n_rotations=200, **settings)
    feat = table(stats.parent / "cluster_zstat1.txt")
    for method in ("rft", "rotation"):
        assert table(f"out/desc-{method}_clusters.tsv").extent_voxels[0] == feat.Voxels[0]
    assert summary("out/desc-rft_summary.json")["dof"] == 41


def test_spm_graph_builds_and_our_end_takes_3d_residuals(pipeline, shared):
    spm, stats = pipeline("spm_pipeline"), shared / "data/feat-crop/stats"
    image, events = save_bold("bold.nii", bold()), write_table("events.tsv", blocks())
    graph = spm.build([image], [events], 2.0, {"a": 1.0}, Path("spm"))
    assert {"realign", "contrast", "cluster_inference_wf.results"} <= set(graph.list_node_names())

    savemat("SPM.mat", {"SPM": {"xX": {"erdf": 41.0}}})
    series = nib.load(stats / "res4d.nii.gz")
    volumes = np.moveaxis(series.get_fdata(), 3, 0)
    outputs = {
        "residual_images": [
            str(save(f"Res_{i:04d}.nii", values, series.affine)) for i, values in enumerate(volumes)
        ],
        "mask_image": str(stats.parent / "mask.nii.gz"),
    }
    given = {"stat_file": stats / "tstat1.nii.gz", "dof": spm.error_dof("SPM.mat")}
    run_our_end(spm.FROM_ESTIMATE, outputs, **given)
    unit = volumes / np.linalg.norm(volumes, axis=0)
    roughness = [(np.diff(unit, axis=a) ** 2).sum(axis=0).mean() * 39 / 40 for a in (1, 2, 3)]
    found = summary("out/desc-rft_summary.json")["fwhm_voxels"]
    np.testing.assert_allclose(found, np.sqrt(4 * np.log(2) / np.array(roughness)), rtol=1e-5)


def test_fmriprep_pipeline_reaches_the_group(pipeline):
    for number in range(1, 5):
        add_subject("d", number)
    workflow = pipeline("fmriprep_pipeline").build(Path("d"), Path("out"), ["a", "b"], ["motion6"])
    workflow.config["execution"]["poll_sleep_duration"] = 0.05
    workflow.run("MultiProc", {"n_procs": 2})
    effects = {
        c: volume(f"out/group/task-x_space-MNI_contrast-{c}_stat-effect_statmap.nii.gz")
        for c in "ab"
    }
    assert effects["a"][3, 3, 3] > 1 > abs(effects["b"][3, 3, 3])


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.stem)
def test_example(script, capsys):
    made = runpy.run_path(str(script))
    assert capsys.readouterr().out
    if "test" in made:
        assert table(made["test"].outputs).p_fwe_mass[0] < 0.05
    elif "estimate" in made:
        np.testing.assert_allclose(made["estimate"].fwhm_mm, 11, rtol=0.06)
    else:
        assert made["result"].edf > 11
