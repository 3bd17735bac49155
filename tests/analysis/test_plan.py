"""One plan for every door: the same settings are refused, or run, through each of them."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_same_results, command, group_data, save_subjects, summary
from model_data import DATASET, RUN, SUBJECT, add_study, contrast, instructions, node, save_model

import nipype_clustermass as cm
from nipype_clustermass.analysis.groups import study as group_study
from nipype_clustermass.analysis.runs import run_fit
from nipype_clustermass.workflows import init_bids_wf, init_second_level_wf

N = 8
DOORS = ["python", "builder", "group", "bids", "model"]
F_TEST = node(
    DATASET,
    Transformations=instructions({"Name": "Factor", "Input": "sex"}),
    X=["sex.F", "sex.M"],
    DummyContrasts=None,
    Contrasts=[contrast("sexes", ["sex.F", "sex.M"], [[1, 0], [0, 1]], "F")],
)
ONE_CONTRAST = node(RUN, Contrasts=RUN["Contrasts"][:1], DummyContrasts=None)

# Each has the settings, whether the contrast is an F test, and a part of the message.
REFUSED = {
    "a t value as P": ({"threshold_p": 3.1}, False, "a probability between 0 and 0.5"),
    "two thresholds": ({"threshold_p": 0.01, "threshold_stat": 3}, False, "not both"),
    "alpha in percent": ({"alpha": 5}, False, "between 0 and 1, such as 0.05"),
    "too low for random fields": ({"threshold_p": 0.3}, False, "too low for random field"),
    "one shuffle": ({"n_permutations": 1}, False, "must be between 2 and"),
    "a negative seed": ({"seed": -1}, False, "must be 0 or more"),
    "a weight over 1": ({"weight": 2}, False, "must be between 0 and 1"),
    "a negative kernel": ({"variance_fwhm_mm": -4}, False, "not negative"),
    "a null value of NaN": ({"null_value": float("nan")}, False, "finite number"),
    "a mean permuted": ({"shuffle": "permute"}, False, "cannot change a mean"),
    "no shards": ({"n_shards": 0}, False, "must be between 1 and"),
    "more shards than flips": ({"n_shards": 300}, False, "cannot be split into 300 shards"),
    "no cluster test": ({"methods": ["voxelwise"]}, False, "must hold a cluster test"),
    "combined without a null": ({"methods": ["rft"], "weight": 0.5}, False, "also needs one of"),
    "TFCE without shuffles": ({"methods": ["rft"], "tfce": True}, False, "would have no effect"),
    "a law without its test": ({"methods": ["robust"], "n_shards": 2, "shuffle": "flip"}, False, "would have no effect"),
    "a pseudo-t without shuffles": ({"methods": ["rft"], "variance_fwhm_mm": 8}, False, "pseudo-t"),
    "an exceedance threshold": ({"methods": ["rft", "voxelwise"], "exceedance_threshold_p": 2}, False, "between 0 and 0.5"),
    "a negative F": ({"tail": "negative"}, True, "no direction"),
}  # fmt: skip


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("doors")
    save_subjects(group_data(N), folder / "images")
    return add_study(folder, N, runs=["task-x"])


def through(door, study, settings, is_f=False):
    """Run a group analysis into the folder `out`. A command's refusal is raised as the others' is."""
    images, table = sorted(study.glob("images/*")), study / "participants.tsv"
    model = {"formula": "0 + sex", "contrast": "F; M"} if is_f else {}
    if door == "python":
        cm.group_inference(images, design=table if is_f else None, **model, **settings).save("out")
        return
    if door == "builder":
        design = table if is_f else None
        workflow = init_second_level_wf(
            in_files=images, design_file=design, output_dir="out", **model, **settings
        )
        workflow.base_dir = "work"
        workflow.run()
        return
    options = {f"--{name.replace('_', '-')}": value for name, value in settings.items()}
    if door == "group":
        words = ["group", *images, "--out", "out"]
        options |= {"--design": table, "--formula": "0 + sex", "--contrast": "F; M"} if is_f else {}
    else:
        words = ["bids", study, "out", "group"]
        options["--group-methods"] = options.pop("--methods", None)
    if door == "bids":
        options |= {"--contrast": "a - b", "--n-rotations": 20}
        options |= {"--formula": "0 + sex", "--group-contrast": "F; M"} if is_f else {}
    if door == "model":
        options["--model"] = save_model(ONE_CONTRAST, SUBJECT, F_TEST if is_f else DATASET)
    for flag, value in options.items():
        if value is not None:
            words += [flag] if value is True else [flag, *np.atleast_1d(value)]
    if status := command(*words):
        raise cm.InputError(f"status {status}")


@pytest.mark.parametrize("case", REFUSED)
@pytest.mark.parametrize("door", DOORS)
def test_a_bad_setting_starts_no_fit(door, case, study, monkeypatch, capsys):
    reads = []
    monkeypatch.setattr(group_study, "read_group_stack", lambda *_: reads.append("group"))
    monkeypatch.setattr(run_fit, "read_bold", lambda *_: reads.append("run"))
    settings, is_f, message = REFUSED[case]
    with pytest.raises(cm.InputError) as refusal:
        through(door, study, settings, is_f)
    said = capsys.readouterr().err
    assert message in f"{refusal.value} {said}"
    assert str(refusal.value) == "status 2" or door in ("python", "builder")
    assert reads == [] and not Path("out").exists()


def summaries(method):
    found = [
        path
        for path in Path("out").rglob(f"*desc-{method}_summary.json")
        if "sub-" not in path.name
    ]
    return [summary(path) for path in found]


@pytest.mark.parametrize(
    "door", [*DOORS[:3], *(pytest.param(d, marks=pytest.mark.slow) for d in DOORS[3:])]
)
class TestWhatOneDoorRanRunsThroughAll:
    def test_an_f_test_takes_both_tails_and_a_smoothed_variance_and_weight_adds_a_test(
        self, door, study
    ):
        settings = {"tail": "both", "variance_fwhm_mm": 8, "weight": 0.5, "n_permutations": 20}
        through(door, study, settings, is_f=True)
        (combined,), (rft,) = summaries("combined"), summaries("rft")
        assert combined["stat_type"] == "F" and combined["edf"] > N - 2
        assert (rft["tail"], rft["threshold_p"]) == ("positive", 0.001)

    def test_settings_that_do_nothing_get_a_warning(self, door, study, capsys):
        through(door, study, {"methods": ["rft"], "n_shards": 4, "across_contrasts": True})
        (rft,) = summaries("rft")
        assert rft["warnings"][0].startswith("across_contrasts has no effect")
        assert rft["warnings"][1].startswith("n_shards has no effect")
        assert (
            door in ("python", "builder") or "--n-shards has no effect" in capsys.readouterr().err
        )


def test_both_tails_of_an_f_test_are_its_one_tail(study):
    for tail in ("both", "positive"):
        through("python", study, {"tail": tail, "n_permutations": 20}, is_f=True)
        Path("out").rename(tail)
    assert assert_same_results("both", "positive") > 10


@pytest.mark.parametrize("door", DOORS[:3])
def test_a_default_test_that_cannot_run_is_left_out_with_its_settings(door, tmp_path):
    save_subjects(group_data(5), "five/images")
    through(door, tmp_path / "five", {"mass_model": "U"})
    left_out, idle, *_ = summaries("permutation")[0]["warnings"]
    assert "Random field theory was left out: it needs more than 4" in left_out
    assert idle.startswith("mass_model has no effect") and not summaries("rft")


def test_cluster_settings_of_a_models_participant_level_get_a_warning(study, capsys):
    model = save_model(ONE_CONTRAST, SUBJECT, DATASET)
    words = ("--model", model, "--participant-label", "01")
    assert command("bids", study, "out", "participant", *words, "--combine-method", "tippett") == 0
    assert "Warning: --combine-method has no effect" in capsys.readouterr().err
    assert command("bids", study, "out", "participant", *words) == 0
    assert "no effect" not in capsys.readouterr().err
    with pytest.warns(cm.AnalysisWarning, match="combine_method has no effect"):
        init_bids_wf(
            bids_dir=study,
            output_dir="out",
            model_file=model,
            level="participant",
            combine_method="meta",
        )
    assert json.loads(next(Path("out").rglob(".clustermass-status.json")).read_text())["files"]


def test_a_workflow_whose_images_come_later_refuses_before_it_reads_them(study, monkeypatch):
    reads = []
    monkeypatch.setattr(group_study, "read_group_stack", lambda *_: reads.append("group"))
    workflow = init_second_level_wf(shuffle="permute")
    workflow.inputs.inputnode.in_files = sorted(study.glob("images/*"))
    workflow.base_dir = "work"
    with pytest.raises(RuntimeError, match="cannot change a mean"):
        workflow.run()
    assert reads == []
