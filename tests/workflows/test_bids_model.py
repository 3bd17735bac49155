"""A Stats Model from the runs to corrected clusters."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import model_data as data
import numpy as np
import pytest
from helpers import command, summary, table, volume
from model_data import DATASET, RUN, SUBJECT, TASK, add_study, contrast, node, save_model
from numpy.testing import assert_allclose

PLACES = {"aVsB": data.BLOCK_AT, "gain": data.GAIN_AT}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return add_study(tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="module")
def analysed(study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("analysed")
    model = save_model(path=folder / "model.json")
    assert (
        command("bids", study, folder / "out", "group", "--model", model, "--threshold-p", 0.005)
        == 0
    )
    return folder / "out"


def inside(place):
    mask = np.zeros(data.SHAPE, dtype=bool)
    mask[place] = True
    return mask


def test_the_effects_are_recovered_in_percent_and_found_in_their_places(analysed):
    for label, percent in (("aVsB", data.BLOCK_PERCENT), ("gain", data.GAIN_PERCENT)):
        start, place = f"{analysed}/node-dataset/contrast-{label}_", inside(PLACES[label])
        assert volume(f"{start}stat-effect_statmap.nii.gz")[place].mean() == pytest.approx(
            percent, rel=0.1
        )
        for method in ("rft", "permutation"):
            assert table(f"{start}desc-{method}_clusters.tsv").p_fwe_mass[0] <= 0.05
            largest = volume(f"{start}desc-{method}_dseg.nii.gz") == 1
            assert largest[place].all() and largest.sum() < 1.5 * place.sum()
        assert (
            f'href="node-dataset/contrast-{label}_report.html"'
            in (analysed / "index.html").read_text()
        )
        assert Path(f"{start}report.html").exists()
    maps = sorted(analysed.glob("node-run/sub-*/sub-*_run-?_contrast-task_stat-F_statmap.nii.gz"))
    assert len(maps) == 12
    for path in maps:
        assert (inside(data.BLOCK_AT) | inside(data.GAIN_AT)).ravel()[volume(path).argmax()]
    assert not list(analysed.glob("node-[sd]*/**/*contrast-task*"))
    assert table(analysed / "node-run/sub-01/sub-01_run-2_design.tsv").shape == (80, 12)


@pytest.mark.slow
def test_the_same_analysis_by_contrasts_agrees(study, analysed):
    rows = ("aVsB=a - b", "gain=b:gain", "task=a; b; b:gain")
    words = [word for row in rows for word in ("--contrast", row)]
    words += ["--modulators", "gain", "--methods", "rft", "--threshold-p", 0.005]
    assert command("bids", study, "out", "group", *words) == 0
    for label in PLACES:
        for stat in ("effect", "variance", "t", "z"):
            ending = f"contrast-{label}_stat-{stat}_statmap.nii.gz"
            for ours, theirs in (
                ("node-subject/sub-03/sub-03_", "sub-03/sub-03_task-x_space-MNI_"),
                ("node-dataset/", "group/task-x_space-MNI_"),
            ):
                expected = volume(f"out/{theirs}{ending}")
                assert_allclose(
                    volume(analysed / (ours + ending)),
                    expected,
                    rtol=1e-4,
                    atol=1e-4 * expected.std(),
                )
        name = f"contrast-{label}_desc-permutation_clusters.tsv"
        assert_allclose(
            table(analysed / "node-dataset" / name),
            table(f"out/group/task-x_space-MNI_{name}"),
            rtol=1e-3,
        )
    assert list(Path("out/sub-01").glob("*task_stat-F_statmap.nii.gz"))
    assert not list(Path("out/group").glob("*contrast-task*"))
    assert "not in the group: task" in Path("out/index.html").read_text()


@pytest.mark.slow
def test_only_what_a_change_touches_is_computed_again(study, analysed, capsys):
    shutil.copytree(analysed, "out")
    by_age = node(
        DATASET, Name="by age", X=[1, "age"], DummyContrasts={"Contrasts": ["age"], "Test": "t"}
    )
    edges = [
        {"Source": "run", "Destination": "subject"},
        {"Source": "subject", "Destination": "by age", "Filter": {"contrast": ["gain"]}},
    ]
    words = (
        "bids",
        study,
        "out",
        "group",
        "--model",
        save_model(RUN, SUBJECT, by_age, Edges=edges),
    )
    for outcome in ("done", "up to date"):
        assert command(*words, "--group-methods", "permutation", "--n-permutations", 50) == 0
        printed = capsys.readouterr().out
        assert printed.count("sub-") == printed.count(": up to date") - (outcome != "done") == 6
        assert f"group: {outcome}" in printed
    assert sorted(path.name for path in Path("out").glob("node-*")) == [
        "node-byAge",
        "node-run",
        "node-subject",
    ]
    effects = [
        volume(path) for path in sorted(Path("out/node-subject").glob("*/*gain_stat-effect*.gz"))
    ]
    slope = np.polyfit(table(study / "participants.tsv").age, np.reshape(effects, (6, -1)), 1)[0]
    assert_allclose(
        volume("out/node-byAge/contrast-gainAge_stat-effect_statmap.nii.gz").ravel(),
        slope,
        atol=1e-7,
    )
    assert command(*words[:-1], save_model(Name="another")) == 2
    assert "holds the results of model study" in capsys.readouterr().err


def test_contrasts_of_one_run_are_combined_with_their_covariance(study):
    run = node(RUN, DummyContrasts={"Contrasts": TASK, "Test": "pass"})
    together = node(
        SUBJECT, GroupBy=["subject", "run"], X=TASK, DummyContrasts=None,
        Contrasts=[contrast("half", TASK[:2], ["1/2", "-1/2"]), RUN["Contrasts"][1]],
    )  # fmt: skip
    by_glm = node(SUBJECT, Name="glm", Type="glm")
    edges = [{"Source": "run", "Destination": name} for name in ("subject", "glm")]
    model = save_model(run, together, by_glm, Edges=edges)
    assert command("bids", study, "out", "participant", "-m", model, "--participant_label", 2) == 0

    def read(folder, label, stat, run="run-1_"):
        return volume(
            f"out/node-{folder}/sub-02/sub-02_{run}contrast-{label}_stat-{stat}_statmap.nii.gz"
        )

    assert_allclose(2 * read("subject", "half", "effect"), read("run", "aVsB", "effect"), atol=1e-5)
    # Each variance has its own correction for the noise model, found by simulation.
    assert_allclose(
        4 * read("subject", "half", "variance"), read("run", "aVsB", "variance"), rtol=0.1
    )
    as_if_independent = sum(
        read("run", label, "variance") for label in ("trialTypeA", "trialTypeB")
    )
    assert np.median(as_if_independent / read("run", "aVsB", "variance")) > 2
    assert np.median(read("subject", "task", "F") / read("run", "task", "F")) == pytest.approx(
        1, abs=0.1
    )
    assert not list(Path("out/node-run").glob("*/*gain_stat-t*"))
    first, second = (read("run", "gain", "effect", f"run-{run}_") for run in (1, 2))
    assert_allclose(read("glm", "gain", "effect", ""), (first + second) / 2, atol=1e-6)
    assert_allclose(read("glm", "gain", "variance", ""), (first - second) ** 2 / 4, atol=1e-6)


@pytest.mark.slow
def test_several_images_of_a_subject_are_shuffled_together(study):
    run = node(RUN, Contrasts=None)
    dataset = node(
        DATASET, Type="Meta", Level="dataset", X=["sex"], Formula="0 + C(sex)", DummyContrasts=None
    )
    dataset["Contrasts"] = [contrast("sexes", ["C(sex)[T.F]", "C(sex)[T.M]"], [1, -1])]
    assert command("bids", study, "out", "group", "--model", save_model(run, dataset)) == 0
    start = "out/node-dataset/contrast-gainSexes_"
    found = summary(f"{start}desc-permutation_summary.json")
    assert (found["n_blocks"], found["whole_blocks"], found["model"]["n_images"]) == (6, True, 12)
    assert (
        found["model"]["weights"] == [1, -1] and Path(f"{start}stat-tau2_statmap.nii.gz").exists()
    )
    assert not Path(f"{start}desc-rft_clusters.tsv").exists()
    assert "repeated images as independent" in Path(f"{start}report.html").read_text()


@pytest.mark.slow
def test_a_subject_that_fails_while_fitting_leaves_the_design(study, capsys):
    shutil.copytree(study, "d")
    broken = next(Path("d/derivatives/fmriprep/sub-02").rglob("*run-2*bold.nii.gz"))
    broken.write_bytes(broken.read_bytes()[:50_000])
    centred = node(
        DATASET, X=[1, "age"], Transformations=data.instructions({"Name": "Demean", "Input": "age"})
    )
    words = (
        "bids",
        "d",
        "out",
        "group",
        "--model",
        save_model(node(RUN, Contrasts=None), SUBJECT, centred),
    )
    assert command(*words) == 2
    assert (
        "It would lack sub-02" in capsys.readouterr().err and not Path("out/node-dataset").exists()
    )
    assert command(*words, "--drop-failed") == 0
    design = table("out/node-dataset/contrast-gainAge_desc-model_design.tsv")
    assert len(design) == 5 and design.age.sum() == pytest.approx(0, abs=1e-6)
    assert (
        "sub-02 was left out of the group"
        in Path("out/node-dataset/contrast-gain_report.html").read_text()
    )


def validator_errors(folder):
    program = [Path(sys.executable).with_name("bids-validator-deno"), folder, "--format", "json"]
    issues = json.loads(subprocess.run(program, capture_output=True, check=False).stdout)["issues"][
        "issues"
    ]
    return [
        (issue["code"], issue.get("location")) for issue in issues if issue["severity"] == "error"
    ]


@pytest.mark.slow
def test_a_models_output_is_a_valid_derivative(analysed):
    assert validator_errors(analysed) == []


@pytest.mark.slow
def test_participant_jobs_run_at_once_and_the_group_gathers_a_valid_derivative(capsys):
    add_study("d", 4, runs=("ses-1_task-x", "ses-2_task-x"))
    words = [
        "bids",
        "d",
        "out",
        "--contrast",
        "a - b",
        "--methods",
        "rft",
        "rotation",
    ]
    words += [
        "--n-rotations",
        "50",
        "--n_cpus",
        "1",
        "--mem_mb",
        "4000",
        "--skip_bids_validator",
        "-w",
        "work",
    ]
    program = [sys.executable, "-m", "nipype_clustermass", *words[:3], "participant", *words[3:]]
    jobs = [
        subprocess.Popen([*program, "--participant_label", *labels])
        for labels in (["01", "02"], ["03", "04"])
    ]
    assert [job.wait() for job in jobs] == [0, 0]
    assert all(
        f"sub-0{number}/ses-2/" in Path("out/index.html").read_text() for number in range(1, 5)
    )
    assert command(*words[:3], "group", *words[3:]) == 0
    assert capsys.readouterr().out.count(": up to date") == 4
    assert list(Path("out/group").glob("*permutation_clusters.tsv"))
    assert validator_errors("out") == []
    Path("out/sub-01/notes.txt").write_text("stray")
    assert validator_errors("out") == [("NOT_INCLUDED", "/sub-01/notes.txt")]
