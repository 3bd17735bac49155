"""Each instruction of pybids-transforms-v1, against values worked out by hand."""

import numpy as np
import pytest
from bold_data import write_table
from nilearn.glm.first_level import compute_regressor
from numpy.testing import assert_allclose

from nipype_clustermass import InputError
from nipype_clustermass.design.stats_model.instructions import OPTIONS, parse_instruction
from nipype_clustermass.design.stats_model.remarks import Remarks
from nipype_clustermass.design.stats_model.runs import run_variables
from nipype_clustermass.design.stats_model.transformations import transform
from nipype_clustermass.io.tables.reading import read_table

NAN = np.nan
TIMES = 0.8 + 2.0 * np.arange(40)
EVENTS = {
    "onset": [4, 20, 36, 53],
    "duration": [2, 4, 2, 3],
    "kind": ["go", "no go", "go", None],
    "rt": [1, NAN, 3, 8],
    "level": [2, 10, NAN, 2],
    "x": [1, 0, 2, 5],
}


def run(*steps):
    events = read_table(write_table("events.tsv", EVENTS))
    confounds = read_table(
        write_table(
            "confounds.tsv",
            {"ramp": np.arange(40.0), "framewise_displacement": [NAN, 1, *[0] * 38]},
        )
    )
    variables = run_variables(events, confounds, TIMES, "the run", Remarks())
    transform(variables, [parse_instruction(step, "run", 1, True) for step in steps])
    return variables


def step(name, given, **options):
    return {"Name": name, "Input": given, **options}


FACTOR = step("Factor", "kind")
GO_ONLY = step("Filter", "x", Query="kind == 'go'", By=["kind"])
CASES = [
    ([FACTOR], {"kind.go": [1, 0, 1, NAN], "kind.no go": [0, 1, 0, NAN], "kind": None}),
    ([step("Factor", "level", Sep="_")], {"level_2": [1, 0, NAN, 1], "level_10": [0, 1, NAN, 0]}),
    (
        [step("Factor", "level", Constraint="drop_one")],
        {"level.10": [0, 1, NAN, 0], "level.2": None},
    ),
    (
        [step("Factor", "kind", Constraint="mean_zero", RefLevel="no go")],
        {"kind.go": [1, -1, 1, NAN]},
    ),
    (
        [step("Demean", ["rt", "x"], Output=["a", "b"])],
        {"a": [-3, NAN, -1, 4], "b": [-1, -2, 0, 3], "x": EVENTS["x"]},
    ),
    ([step("Demean", "x", GroupBy=["level", "run"])], {"x": [-2, 0, 0, 2]}),
    (
        [step("Scale", "rt", ReplaceNa="after", OutputSuffix="_z")],
        {"rt_z": np.array([-3, 0, -1, 4]) / 13**0.5},
    ),
    (
        [step("Threshold", ["rt", "x"], Threshold=[3, 1], Binarize=True)],
        {"rt": [0, NAN, 1, 1], "x": [1, 0, 1, 1]},
    ),
    (
        [step("Threshold", "frame*", Threshold=0.5, Binarize=True)],
        {"framewise_displacement": np.eye(40)[1]},
    ),
    ([step("Product", ["rt", "x"], Output="y")], {"y": [1, NAN, 6, 40]}),
    ([step("Sum", ["rt", "level"], Weights=[1, -1], Output="y")], {"y": [-1, -10, 3, 6]}),
    (
        [step("AND", ["x", "level"], Output="y"), step("Not", "y", Output="z")],
        {"y": [1, 0, NAN, 1], "z": [0, 1, NAN, 0]},
    ),
    ([FACTOR, step("Or", ["kind.no go", "absent", "level"], Output="y")], {"y": [1, 1, 0, 1]}),
    (
        [step("Copy", "x", Output="y"), step("Rename", "x", Output="z")],
        {"x": None, "y": EVENTS["x"], "z": EVENTS["x"]},
    ),
    (
        [step("Group", ["rt", "x"], Output="both"), step("Delete", "both")],
        {"rt": None, "x": None, "level": EVENTS["level"]},
    ),
    ([step("Select", "r*")], {"rt": EVENTS["rt"], "ramp": np.arange(40), "x": None}),
    ([step("DropNA", "rt")], {"rt": [1, 3, 8]}),
    ([step("Replace", "level", Replace={"10": 3, "n/a": 0})], {"level": [2, 3, 0, 2]}),
    ([step("Replace", "kind", Replace={"go": 1, "no go": -1})], {"kind": [1, -1, 1, NAN]}),
    ([GO_ONLY, step("Filter", "x", Query="rt > 2")], {"x": [2]}),
    ([GO_ONLY, step("Assign", "rt", Target="x", Output="y")], {"x": [1, 2], "y": [1, 3]}),
    (
        [step("Split", "x", By="kind")],
        {"x.kind[go]": [1, 2], "x.kind[no go]": [0], "x": EVENTS["x"]},
    ),
    (
        [step("Split", "x", By=["kind", "level"])],
        {"x.kind[go].level[2]": [1], "x.kind[go].level[10]": None},
    ),
    ([step("Lag", "ramp", Shift=2, Order=0, Difference=True)], {"ramp": [0, 1, *[2] * 38]}),
    (
        [step("Orthogonalize", "x", Other="duration")],
        {
            "x": EVENTS["x"]
            - np.polyfit(EVENTS["duration"], EVENTS["x"], 1)[0] * np.array(EVENTS["duration"])
        },
    ),
    (
        [step("ToDense", "x", SamplingRate=0.5)],
        {"x": np.eye(40)[[2, 18, 26, 27]].T @ [1, 2, 2.5, 5]},
    ),
    ([step("ToDense", "x"), step("Resample", "x", SamplingRate=0.025)], {"x": [6 / 40, 15 / 40]}),
    (
        [step("Product", ["ramp", "x"], Output="y", Dense=True)],
        {"y": np.eye(40)[[2, 18, 26, 27]].T @ [2, 36, 65, 135]},
    ),
    (
        [step("Convolve", "x", Model="fir", FirDelays=[0, 2])],
        {"x_2": np.eye(40)[[3, 4, 19, 20, 28, 29]].T @ [0.4, 0.6, 0.8, 1.2, 4.5, 3]},
    ),
]


@pytest.mark.parametrize(
    ("steps", "expected"), CASES, ids=[steps[-1]["Name"] for steps, _ in CASES]
)
def test_instructions(steps, expected):
    variables = run(*steps)
    for name, values in expected.items():
        if values is None:
            assert name not in variables.names
        else:
            assert_allclose(variables[name].values, values, atol=1e-9, err_msg=name)


def test_every_instruction_has_a_case():
    assert {step["Name"].casefold() for steps, _ in CASES for step in steps} == {
        name.casefold() for name in OPTIONS
    }


@pytest.mark.parametrize("first", [[], [step("ToDense", "x")]], ids=["events", "dense"])
def test_convolution_is_nilearns_at_the_times_of_the_volumes(first):
    variables = run(*first, step("Convolve", "x", Model="Glover", Derivative=True, Output="y"))
    timing = (EVENTS["onset"], EVENTS["duration"], EVENTS["x"])
    expected, _ = compute_regressor(timing, "glover + derivative", TIMES)
    found = np.column_stack([variables["y"].values, variables["y_derivative"].values])
    assert_allclose(found, expected, atol=0.02 * expected.max() if first else 1e-12)


def test_a_response_time_becomes_the_duration():
    variables = run(
        step("Filter", "x", Query="rt > 0"), step("Assign", "rt", Target="x", TargetAttr="duration")
    )
    assert (variables["x"].durations.tolist(), variables["x"].values.tolist()) == (
        [1, 3, 8],
        [1, 2, 5],
    )


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ([step("Convolve", "kind")], "'kind' holds text.*Factor"),
        ([step("Product", ["ramp", "x"], Output="y")], '"Dense": true'),
        ([GO_ONLY, step("Sum", ["rt", "x"], Output="y")], "same events or times"),
        ([step("Demean", ["rt", "x"], Output="y")], "an Output for each of rt, x"),
        ([step("Filter", "ramp", Query="rt > 1")], "cannot match it with 'rt'"),
        ([step("Convolve", "x"), step("Convolve", "x")], "a second time"),
        ([step("Orthogonalize", "x", Other="rt")], "missing values of rt"),
        (
            [
                step("Assign", "rt", Target="level", TargetAttr="duration"),
                step("Convolve", "level"),
            ],
            "missing or impossible",
        ),
    ],
)
def test_what_pybids_would_get_wrong_is_refused(steps, message):
    with pytest.raises(InputError, match=message):
        run(*steps)


@pytest.mark.parametrize("rate", [0.5, 10])
def test_resampling_leaves_a_confound_at_its_volumes(rate):
    variables = run(step("Resample", ["ramp", "framewise_displacement"], SamplingRate=rate))
    assert_allclose(variables.dense("ramp", "").values, np.arange(40), atol=1e-9)
    assert_allclose(variables.dense("framewise_displacement", "").values, np.eye(40)[1], atol=1e-9)


@pytest.mark.parametrize(
    ("instruction", "told"),
    [
        (step("Filter", "x", Query="kind != 'Go'"), "'Go', which 'kind' does not have"),
        (step("Filter", "x", Query="kind in ['go', 'nogo']"), "Did you mean 'no go'?"),
        (step("Replace", "level", Replace={"two": 5}), "'two', which 'level' does not have"),
        (step("Replace", "level", Replace={"2.0": 5, "n/a": 0}), None),
        (GO_ONLY, None),
    ],
)
def test_a_value_that_is_not_there_is_told(instruction, told):
    notes = run(instruction).remarks.notes
    assert notes == [] if told is None else told in notes[0]


def test_a_reference_level_in_quotes_is_found_among_numbers():
    variables = run(step("Factor", "level", Constraint="drop_one", RefLevel="10"))
    assert_allclose(variables["level.2"].values, [1, 0, NAN, 1])


def test_a_lag_within_groups_is_refused():
    with pytest.raises(InputError, match="cannot lag within groups"):
        run(step("Lag", "x", GroupBy="kind"))
