"""What a model file may say, before any data are seen."""

import numpy as np
import pytest
from model_data import DATASET, RUN, SUBJECT, contrast, instructions, model, node

from nipype_clustermass import InputError
from nipype_clustermass.design.stats_model.names import camel_case, prefix_of
from nipype_clustermass.design.stats_model.queries import Query
from nipype_clustermass.design.stats_model.spec import parse_model


def with_step(base=RUN, **step):
    changed = node(base, Transformations=instructions({"Input": "x"} | step))
    return model(changed) if base is RUN else model(RUN, changed)


def with_contrast(*arguments):
    return model(node(RUN, Contrasts=[contrast("c", *arguments)]))


def edges(*pairs):
    return [{"Source": source, "Destination": destination} for source, destination in pairs]


REFUSED = [
    ({"Name": "old", "Steps": []}, "draft's format"),
    (model(Edge=[]), "unknown key 'Edge'. Did you mean 'Edges'"),
    (model(RUN, RUN), "each with a Name of its own"),
    (model(SUBJECT, DATASET), "'subject' is out of place"),
    (model(RUN, DATASET, SUBJECT), "'subject' follows the Dataset node"),
    (model(Edges=edges(("run", "subjet"))), "'subjet', which is no node. Did you mean 'subject'"),
    (model(Edges=edges(("run", "subject"))), "'dataset' is out of place"),
    (model(Edges=edges(("dataset", "subject"), ("subject", "dataset"))), "circle"),
    (model(node(RUN, Level="Trial")), "Level 'Trial'"),
    (model(node(RUN, Type="meta")), "a run has no estimates"),
    (model(node(RUN, X=["a", 2])), "needs text for X"),
    (model(node(RUN, GroupBy=None)), "needs GroupBy"),
    (model(node(RUN, Contrasts=None, DummyContrasts=None)), "would give nothing"),
    (model(node(RUN, Options={"LowPassFilterCutoffHz": 0.1})), "LowPassFilterCutoffHz"),
    (model(node(RUN, Options={"HighPassFilterCutoffHz": 128})), "in Hz"),
    (model(node(RUN, Options={"HighPass": 0.01})), "unknown key 'HighPass'"),
    (model(node(RUN, Options={"Aggregate": "mean"})), "Aggregate 'mean'"),
    (model(node(RUN, Options={"Mask": {"desc": ["roi"]}})), "Mask other than"),
    (model(node(RUN, HRF={"Variables": ["a"], "Model": "afni"})), "Model 'afni'"),
    (model(node(RUN, HRF={"Variables": ["a"], "Model": "fir"})), "fir_delays"),
    (
        model(node(RUN, HRF={"Variables": ["a"], "Model": "spm", "Parameters": {"PeakDelay": 5}})),
        "PeakDelay",
    ),
    (model(node(RUN, Formula="1 + I(__import__('os').mkdir('ran'))")), "not allowed in a formula"),
    (model(node(RUN, Formula="1 + {open('ran', 'w')}")), "not allowed in a formula"),
    (model(RUN, node(DATASET, DummyContrasts={"Test": "pass"})), "no node can follow"),
    (with_contrast(["a", "b"], [1]), r"2 condition\(s\), but 1 weight"),
    (with_contrast(["a"], [[1], [2]]), "Test must be 'F'"),
    (with_contrast(["a"], ["1/0"]), "weight '1/0'"),
    (with_contrast(["a"], ["open('ran', 'w')"]), "Give a number"),
    (with_contrast(["a"], [0]), "all zero"),
    (with_step(Name="Concatenate"), "'Concatenate', which pybids-transforms-v1 does not have"),
    (with_step(Name="TransformerManager"), "does not have"),
    (with_step(Name="Scale", Demeen=True), "unknown key 'Demeen'. Did you mean 'Demean'"),
    (with_step(Name="Scale", Demean="false"), "needs true or false for Demean"),
    (with_step(Name="Factor", Constraint="drop"), "Constraint 'drop'"),
    (with_step(Name="Product"), "needs Output"),
    (with_step(Name="Convolve", Dispersion=True), "Dispersion only with"),
    (with_step(SUBJECT, Name="Convolve"), "only a Run node"),
    (with_step(Name="Filter", Query="@pd.read_csv('ran') > 0"), "may only compare"),
    (with_step(Name="Filter", Query="x.__class__.__init__() == 1"), "may only compare"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_what_cannot_be_done_is_refused_by_name(content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        parse_model(content)
    assert not list(tmp_path.iterdir())


def test_letter_case_fractions_and_the_drafts_keys_mean_the_same():
    usual = node(
        SUBJECT,
        DummyContrasts={"Contrasts": [1], "Test": "t"},
        Contrasts=[contrast("c", ["a", "b"], [0.5, -0.25], "F")],
    )
    other = {
        "level": "SUBJECT",
        "name": "subject",
        "group_by": ["subject", "contrast"],
        "Description": "a comment",
        "Model": {"Type": "Meta", "X": [1]},
        "DummyContrasts": {"Conditions": ["intercept"], "Type": "T"},
        "Contrasts": [
            {"Name": "c", "ConditionList": ["a", "b"], "Weights": [["1/2", "-1 / 4"]], "Type": "f"}
        ],
    }
    assert parse_model(model(RUN, other)) == parse_model(model(RUN, usual))


def test_another_programs_options_are_named_as_not_applied():
    (run,) = parse_model(model(node(RUN, Software={"SPM": {"whitening": "FAST"}}))).nodes
    assert "for SPM, which were not applied" in run.notes[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("rt > 1", [0, 1, 0, 1]),
        ("1 <= rt < 3 & `the side` == 'a|b'", [1, 0, 0, 0]),
        ("rt != 2", [1, 0, 0, 1]),
        ("~(rt == 2) or go.on in [1, -1]", [1, 0, 0, 1]),
        ("`the side` not in ['c']", [1, 0, 1, 0]),
    ],
)
def test_queries(text, expected):
    values = {
        "rt": np.array([1, 2, np.nan, 3]),
        "the side": np.array(["a|b", "c", "a|b", None], dtype=object),
        "go.on": np.array([0.0, 0, 1, -1]),
    }
    assert Query(text, "here").passing(values, 4).tolist() == expected


def test_a_query_that_compares_text_with_a_number_is_refused():
    with pytest.raises(InputError, match="only one is text"):
        Query("run == '1'", "here").passing({"run": np.array([1.0])}, 1)


def test_names_are_fitlins_and_stay_inside_the_folder():
    assert [camel_case(name) for name in ("trial_type.GO", "IvC", "a[0] - b")] == [
        "trialTypeGo",
        "IvC",
        "a0B",
    ]
    entities = {"contrast": "../x", "run": "2", "session": "a", "subject": "01", "arm": "high dose"}
    assert (
        prefix_of("../up", entities)
        == "node-Up/sub-01/ses-a/sub-01_ses-a_run-2_arm-highDose_contrast-X_"
    )
