"""Stats Models on data sets as people have them. Planning decides all of this, so no run is fitted."""

from pathlib import Path

import numpy as np
import pytest
from bold_data import write_table
from helpers import command
from model_data import (
    DATASET,
    N_SCANS,
    RUN,
    SUBJECT,
    TASK,
    add_run,
    add_study,
    contrast,
    instructions,
    node,
    save_model,
)
from numpy.testing import assert_allclose

from nipype_clustermass import InputError
from nipype_clustermass.analysis.bids.survey import Survey, dataset_designs, estimates_of
from nipype_clustermass.analysis.inputs import RunModel
from nipype_clustermass.io.bids.stats_model import find_model_dataset, read_covariates, read_model
from nipype_clustermass.workflows import init_bids_wf

AS_FACTOR = instructions({"Name": "Factor", "Input": "sex"})
SEXES = node(
    DATASET,
    Transformations=AS_FACTOR,
    X=["sex.F", "sex.M"],
    DummyContrasts=None,
    Contrasts=[contrast("sex", ["sex.F", "sex.M"], [1, -1])],
)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return add_study(tmp_path_factory.mktemp("study"), 4, runs=["task-x"])


def planned(root, *nodes, **top):
    """Each subject's plan, and the designs of the Dataset nodes."""
    root, file = Path(root).absolute(), save_model(*nodes, **top)
    model = read_model(file)
    dataset = find_model_dataset(model, root, root / "derivatives/fmriprep", {}, False)
    survey = Survey(model, Path(file), root, RunModel(), {})
    subjects, _ = survey.plan_all(dataset, dataset)
    covariates = read_covariates(
        survey.dataset_tables(subjects), [subject.name for subject in subjects]
    )
    estimates = [estimate for subject in subjects for estimate in estimates_of(subject)]
    designs = dataset_designs(model, estimates, covariates, subjects[0].remarks, True)
    return subjects, list(designs.values())


def told(subject):
    return " ".join(subject.remarks.notes + subject.remarks.warnings)


def build(root, *nodes, **arguments):
    return init_bids_wf(bids_dir=root, output_dir="out", model_file=save_model(*nodes), **arguments)


@pytest.mark.parametrize("group_by", [["run", "session", "subject"], ["subject"]])
def test_each_run_enters_once_whoever_has_runs_or_sessions(group_by):
    names = [
        "sub-01_task-x",
        "sub-02_task-x_run-1",
        "sub-02_task-x_run-2",
        "sub-03_ses-a_task-x",
        "sub-03_ses-b_task-x",
    ]
    for name in names:
        add_run("d", name)
    by_run = node(DATASET, GroupBy=["contrast", "run"])
    subjects, designs = planned("d", node(RUN, GroupBy=group_by, Contrasts=None), by_run)
    assert [[given.prefix.split("/")[-1] for given in design.inputs] for design in designs] == [
        ["sub-01_contrast-gain_", "sub-03_ses-a_contrast-gain_", "sub-03_ses-b_contrast-gain_"],
        ["sub-02_run-1_contrast-gain_"],
        ["sub-02_run-2_contrast-gain_"],
    ]
    assert ("omits run. The runs were not joined" in told(subjects[1])) == (group_by == ["subject"])


def test_a_run_without_an_intercept_gets_one_and_a_clean_model_no_remark(study):
    (clean, *_), _ = planned(study)
    (added, *_), _ = planned(study, node(RUN, X=RUN["Model"]["X"][:-1]))
    assert told(clean) == "" and "no intercept, so one was added" in told(added)
    assert_allclose(added.plan.runs[0].plan.design.matrix, clean.plan.runs[0].plan.design.matrix)


def test_model_hrf_gives_the_design_of_convolve_and_never_convolves_twice(study):
    hrf = {"Variables": ["trial_type.*", "gain"], "Model": "spm"}
    before = instructions(*RUN["Transformations"]["Instructions"][:2])
    runs = [
        RUN,
        node(RUN, HRF=hrf),
        node(RUN, HRF=hrf, Transformations=before),
        node(RUN, Transformations=before),
    ]
    usual, both, by_hrf, neither = (planned(study, run)[0][0] for run in runs)
    for other in (both, by_hrf):
        assert_allclose(
            other.plan.runs[0].plan.design.matrix, usual.plan.runs[0].plan.design.matrix
        )
    assert "convolved once" in told(both) and "no haemodynamic response" in told(neither)


def test_wildcards_and_confounds_that_only_some_runs_have():
    rng = np.random.default_rng(0)
    many = {f"a_comp_cor_{n:02d}": rng.normal(size=N_SCANS) for n in range(40)}
    add_run("d", "sub-01_task-x", confounds=many)
    add_run(
        "d",
        "sub-02_task-x",
        confounds={
            "rare": rng.normal(size=N_SCANS),
            "non_steady_state_outlier00": np.eye(N_SCANS)[0],
        },
    )
    run = node(RUN, X=[*TASK, "a_comp_cor_*", "rare", 1])
    (first, second), _ = planned("d", run)
    assert first.plan.runs[0].plan.record["patterns"] == {"a_comp_cor_*": list(many)}
    assert "'a_comp_cor_*' gives 40 columns" in told(first) and "has no rare" in told(first)
    assert "'a_comp_cor_*', which matches no variable" in told(second) and "were censored" in told(
        second
    )
    assert second.plan.runs[0].plan.design.names[3:5] == ["rare", "non_steady_state_outlier00"]
    build("d", run, level="participant", participant_labels=["01"])
    with pytest.raises(InputError, match="names 'rar', which is found nowhere"):
        build("d", node(RUN, X=[*TASK, "rar"]), level="participant", participant_labels=["01"])


@pytest.mark.parametrize(
    ("step", "events"),
    [
        ({"Name": "Demean", "Input": ["gain"]}, lambda events: events.assign(gain="n/a")),
        ({"Name": "Filter", "Input": ["gain"], "Query": "onset < 0"}, None),
    ],
    ids=["missing", "filtered"],
)
def test_a_variable_left_without_values_is_not_called_unknown(step, events):
    add_run("d", "sub-01_task-x", events=events)
    factor, _, convolve = RUN["Transformations"]["Instructions"]
    run = node(RUN, Transformations=instructions(factor, step, convolve))
    with pytest.raises(InputError, match="names 'gain', but nothing is left of it after"):
        build("d", run, level="participant")


def test_renaming_onto_another_variable_is_told():
    add_run("d", "sub-01_task-x", events=lambda events: events.assign(loss=events.gain**2))
    rename = {"Name": "Rename", "Input": ["loss"], "Output": ["gain"]}
    steps = instructions(rename, *RUN["Transformations"]["Instructions"])
    (subject,), _ = planned("d", node(RUN, Transformations=steps))
    assert "replaces the existing variable 'gain' with 'loss'" in told(subject)


def test_a_subject_without_a_condition_is_left_out_of_its_contrast_and_named():
    add_study("d", 5, runs=["task-x"])
    add_run("d", "sub-05_task-x", events=lambda events: events[events.trial_type == "b"])
    subjects, designs = planned("d")
    assert {design.title: len(design.inputs) for design in designs} == {
        "contrast gain": 5,
        "contrast a_vs_b": 4,
    }
    assert "'a_vs_b' of node 'run' was left out" in told(subjects[4])
    notes = build("d").get_node("group.members").inputs.settings.report.notes
    assert "Node 'subject' has no 'a_vs_b' of sub-05" in notes[-1]


def test_groups_covariates_and_filters_come_from_the_tables():
    add_study("d", 4, runs=["ses-pre_task-x", "ses-post_task-x"])
    write_table(
        "d/participants.tsv",
        {"participant_id": [4, 3, 2, 1], "age": [40, None, 20, 60], "sex": list("FFMM")},
    )
    for number in range(1, 5):
        write_table(
            f"d/sub-0{number}/sub-0{number}_sessions.tsv",
            {"session_id": ["ses-post", "ses-pre"], "dose": [number, 0]},
        )
    change = node(SUBJECT, X=[1, "dose"], DummyContrasts={"Contrasts": ["dose"], "Test": "t"})
    by_age = node(
        DATASET, X=[1, "age"], Transformations=instructions({"Name": "Demean", "Input": "age"})
    )
    by_sex = node(DATASET, Name="each", GroupBy=["contrast", "sex"])
    edges = [
        {"Source": "run", "Destination": "subject", "Filter": {"contrast": "gain"}},
        {"Source": "subject", "Destination": "dataset"},
        {"Source": "subject", "Destination": "each", "Filter": {"subject": ["01", 2, "sub-04"]}},
    ]
    subjects, (ages, men, women) = planned("d", RUN, change, by_age, by_sex, Edges=edges)
    (third,) = subjects[2].plan.designs
    assert (
        third.matrix.tolist() == [[3, 1], [0, 1]] and third.inputs[0].entities["session"] == "post"
    )
    assert ages.matrix[:, 0].tolist() == [20, -20, 0] and "no value of 'age': sub-03" in told(
        subjects[0]
    )
    assert [given.subject for given in men.inputs + women.inputs] == ["sub-01", "sub-02", "sub-04"]
    assert men.prefix(men.contrasts[0]) == "node-each/sex-M_contrast-gainDose_"
    with pytest.raises(InputError, match=r"no value of 'age' for sub-03.*drop_missing"):
        build("d", RUN, SUBJECT, by_age)


def test_a_model_of_two_tasks():
    for name in ("sub-01_task-x", "sub-01_task-y", "sub-01_task-z", "sub-02_task-y"):
        add_run("d", name)
    (first, second), _ = planned("d", RUN, Input={"task": ["x", "y"]})
    assert [run.labels["task"] for run in first.plan.runs + second.plan.runs] == ["x", "y", "y"]


TOGETHER = node(
    SUBJECT,
    X=["a_vs_b", "gain"],
    DummyContrasts=None,
    Contrasts=[contrast("c", ["a_vs_b", "gain"], [1, -1])],
)
TWICE = node(
    RUN,
    Transformations=instructions(
        *RUN["Transformations"]["Instructions"], {"Name": "Copy", "Input": "gain", "Output": "loss"}
    ),
    X=[*TASK, "loss"],
)
REFUSED = [
    (
        [node(RUN, X=[*TASK, "trans_w"])],
        {},
        "Model.X of node 'run' names 'trans_w'.*Did you mean 'trans_",
    ),
    (
        [node(RUN, Contrasts=[contrast("c", ["trial_type.A"], [1])])],
        {},
        "'trial_type.A'.*Did you mean 'trial_type.a'",
    ),
    (
        [node(RUN, Transformations=instructions({"Name": "Factor", "Input": "trialtype"}))],
        {},
        r"\(Factor\) names 'trialtype'",
    ),
    ([node(RUN, Transformations=None, X=["trial_type"])], {}, "'trial_type' holds text.*Factor"),
    ([node(RUN, GroupBy=["subjects"])], {}, "GroupBy of node 'run' names 'subjects'"),
    ([TWICE], {}, "'gain' of node 'run' can be estimated nowhere"),
    ([RUN, TOGETHER], {}, r"never in one group of GroupBy \(subject, contrast\)"),
    (
        [RUN, node(SEXES, GroupBy=["contrast", "sex"])],
        {},
        r"never in one group of GroupBy \(contrast, sex\)",
    ),
    (
        [RUN, node(DATASET, X=[1, "agee"])],
        {"participant_labels": ["01"]},
        "names 'agee'.*Did you mean 'age'",
    ),
    (
        [node(RUN, DummyContrasts=None, Contrasts=RUN["Contrasts"][1:]), SUBJECT],
        {},
        "F contrasts are not passed on",
    ),
    (
        [node(RUN, Contrasts=[contrast(name, ["gain"], [1]) for name in ("a b", "a_b")])],
        {},
        "would both be written as",
    ),
    (
        [RUN, node(DATASET, GroupBy=["contrast", "sex"])],
        {"level": "group"},
        "sex F: Too few subjects: a group test needs at least 4",
    ),
    ([RUN], {"level": "group"}, "no Dataset node"),
    ([], {"contrasts": ["a"]}, "either `contrasts` or model_file"),
    ([], {"first_level": {"confounds": ["motion6"]}}, "`confounds` cannot be used with model_file"),
    ([], {"first_level": {"high_pass_s": 100}}, "has HighPassFilterCutoffHz"),
    ([], {"group": {"formula": "age"}}, "`formula` cannot be used with model_file"),
    ([], {"level": "group", "threshold_p": 3.1}, "threshold_stat"),
]


@pytest.mark.parametrize(
    ("nodes", "arguments", "message"), REFUSED, ids=[case[2] for case in REFUSED]
)
def test_refusals_come_before_anything_is_written(study, nodes, arguments, message):
    with pytest.raises(InputError, match=message):
        build(study, *nodes, **{"level": "participant"} | arguments)
    assert not Path("out").exists()


def test_one_subjects_job_takes_a_model_that_compares_it_with_others(study):
    workflow = build(study, RUN, SUBJECT, SEXES, level="participant", participant_labels=["01"])
    assert workflow.folders == ["sub-01"] and workflow.notes == []


def test_the_command_names_a_misspelt_filter_in_one_line(study, capsys):
    edges = [{"Source": "run", "Destination": "dataset", "Filter": {"contrast": ["gain", "a_v_b"]}}]
    assert (
        command("bids", study, "out", "group", "--model", save_model(RUN, DATASET, Edges=edges))
        == 2
    )
    (line,) = capsys.readouterr().err.splitlines()
    assert "names 'a_v_b'" in line and "Did you mean 'a_vs_b'" in line


def test_a_reference_level_is_the_same_for_every_subject():
    for name in ("01_ses-1", "01_ses-2", "01_ses-3", "02_ses-2", "02_ses-3"):
        add_run("d", f"sub-{name}_task-x")
    runs = node(RUN, GroupBy=["run", "session", "subject"])

    def later(column, **changes):
        return node(
            SUBJECT, DummyContrasts=None, Contrasts=[contrast("later", [column], [1])], **changes
        )

    def factor(**options):
        steps = instructions({"Name": "Factor", "Input": "session", **options})
        return later("session.3", Transformations=steps, X=["session.*", 1])

    formula = later("C(session)[T.3]", X=["session", 1])
    formula["Model"]["Formula"] = "1 + C(session)"
    for shifting in (factor(Constraint="drop_one"), factor(Constraint="mean_zero"), formula):
        with pytest.raises(InputError, match=r"with 1.* for .*01.*, but with 2.* for .*02"):
            planned("d", runs, shifting)
    (first, second), _ = planned("d", runs, factor(Constraint="drop_one", RefLevel="1"))
    assert any("later" in estimate.entities["contrast"] for estimate in first.plan.estimates)
    assert not any("later" in estimate.entities["contrast"] for estimate in second.plan.estimates)
    assert "was left out for" in told(second)
