"""fMRIPrep's output, through `init_bids_wf` and `clustermass bids`.

The clean results come from FirstLevelGLM and FixedEffects, given tidy files by name.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bold_data import MOTION, SHAPE, add_subject, blocks, bold, save_bold, write_table
from helpers import run, save, volume
from inputs.routes import OUT, CommandLine
from numpy.testing import assert_allclose, assert_array_equal

from nipype_clustermass import FirstLevelGLM, FixedEffects, InputError
from nipype_clustermass.io.bids.anatomy import anatomy_of

CONFOUNDS = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 6)), columns=MOTION)
DOF = 60 - 10  # Two conditions, six confounds, a drift and the constant.
FUNC = "d/derivatives/fmriprep/sub-01/func/sub-01_task-x"
RESULTS = "sub-01/sub-01_*"


def write_json(path, **content):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(json.dumps(content))


def add_run(data, events=None, confounds=CONFOUNDS, number=1, header_tr=2.0, **sidecar):
    start = f"{FUNC}_run-{number}"
    save_bold(f"{start}_space-MNI_desc-preproc_bold.nii", data, header_tr)
    write_json(f"{start}_space-MNI_desc-preproc_bold.json", RepetitionTime=2, **sidecar)
    write_table(f"{start}_desc-confounds_timeseries.tsv", confounds)
    events = blocks() if events is None else events
    write_table(f"d/sub-01/func/sub-01_task-x_run-{number}_events.tsv", events)


def fit(data, events=None, confounds=CONFOUNDS, **inputs):
    return run(
        FirstLevelGLM,
        in_files=save_bold("clean.nii", data),
        events_file=write_table("events.tsv", blocks() if events is None else events),
        confounds_file=write_table("confounds.tsv", confounds),
        confounds=list(confounds),
        repetition_time_s=2.0,
        contrasts=["a - b"],
        **inputs,
    )


def assert_pools(found, *runs):
    clean = run(
        FixedEffects,
        effect_files=[fitted.effect_files[0] for fitted in runs],
        variance_files=[fitted.variance_files[0] for fitted in runs],
        residual_files=[fitted.residual_file for fitted in runs],
        dofs=[fitted.dof for fitted in runs],
    )
    assert_allclose(found.stat, volume(clean.stat_file), rtol=1e-6)
    assert found.model["dof"] == clean.dof


def test_files_are_found_across_sessions_under_old_and_new_names(route):
    mask = np.ones(SHAPE, "u1")
    mask[-2:] = 0
    swapped = blocks(conditions=("b", "a"))
    write_json("d/task-x_bold.json", RepetitionTime=2)
    write_table("d/task-x_events.tsv", blocks())
    write_table("d/sub-01/ses-b/func/sub-01_ses-b_task-x_run-01_events.tsv", swapped)
    clean = []
    for seed, (session, suffix, events) in enumerate(
        [("a", "regressors", blocks()), ("b", "timeseries", swapped)]
    ):
        start = (
            f"d/derivatives/fmriprep/sub-01/ses-{session}/func/sub-01_ses-{session}_task-x_run-1"
        )
        data, confounds = bold(seed, events=events), CONFOUNDS ** (seed + 1)
        save_bold(f"{start}_space-MNI_res-2_desc-preproc_bold.nii.gz", data)
        write_table(f"{start}_desc-confounds_{suffix}.tsv", confounds)
        mask_file = save(f"{start}_space-MNI_desc-brain_mask.nii.gz", mask)
        clean.append(fit(data, events, confounds, mask_file=mask_file))
    found = route.bids("d")
    assert_pools(found, *clean)
    assert_array_equal(found.mask, mask)


@pytest.mark.parametrize(
    ("sidecar", "start_time_s"),
    [
        ({"SliceTimingCorrected": True, "StartTime": 0.7}, 0.7),
        ({"SliceTimingCorrected": True}, 1.0),
        ({"SliceTimingCorrected": False}, 0.0),
    ],
)
def test_the_sidecars_timing_is_honoured_over_the_header(route, sidecar, start_time_s):
    add_run(bold(), header_tr=1.0, **sidecar)
    found = route.bids("d")
    assert_pools(found, fit(bold(), start_time_s=start_time_s))
    found.assert_warns("bold.nii gives a repetition time of 1 s. The stated 2 s was used")


def test_a_first_n_a_is_filled_and_a_zero_column_dropped(route):
    untidy = CONFOUNDS.assign(trans_x_derivative1=CONFOUNDS.trans_x.diff(), csf=0)
    add_run(bold(), confounds=untidy)
    found = route.bids("d", confounds=list(untidy))
    assert_pools(found, fit(bold(), confounds=untidy.drop(columns="csf").bfill()))
    assert found.model["dof"] == DOF - 1
    found.assert_warns("timeseries.tsv are all zero, and were dropped: csf")


def test_non_steady_and_censored_volumes_cost_dof_and_have_no_influence(route):
    spikes = pd.DataFrame(np.eye(60)[:, [0, 20, 41]], columns=["first", "moved", "outlier"])
    flagged = CONFOUNDS.assign(
        non_steady_state_outlier00=spikes["first"],
        framewise_displacement=np.r_[np.nan, 0.1 + spikes.moved[1:]],
        motion_outlier00=spikes.outlier,
    )
    spoilt = bold()
    spoilt[..., [0, 20, 41]] *= 3
    add_run(spoilt, confounds=flagged)
    found = route.bids("d", confounds=["motion6", "scrub"], censor_fd_mm=0.5)
    assert_pools(found, fit(bold(), confounds=CONFOUNDS.join(spikes)))
    assert found.model["dof"] == DOF - 3


def test_each_run_gets_its_own_contrast_or_is_left_out(route):
    events = [blocks(conditions=names) for names in (("b", "a"), ("a", "0early", "b"), ("a",))]
    confounds = [CONFOUNDS, CONFOUNDS.assign(non_steady_state_outlier00=np.eye(60)[0]), CONFOUNDS]
    runs = [(bold(i, events=events[i]), events[i], confounds[i]) for i in range(3)]
    for number, arguments in enumerate(runs, start=1):
        add_run(*arguments, number=number)
    found = route.bids("d")
    assert_pools(found, fit(*runs[0]), fit(*runs[1]))
    assert [run["dof"] for run in found.model["runs"]] == [DOF, DOF - 2]
    found.assert_warns("run-3.* was left out of 'a - b'. It has no events of b")


def test_untidy_events_are_handled_and_the_dropped_ones_named(route):
    tidy = blocks().assign(duration=[10, 10, 0, 10, 10, 0])
    extra = {"onset": [np.nan, 30, 500], "duration": 1, "trial_type": ["a", None, "b"]}
    untidy = tidy.assign(duration=[10, 10, 0, 10, 10, np.nan], response_time=np.nan)
    add_run(bold(), pd.concat([pd.DataFrame(extra), untidy[::-1]]))
    found = route.bids("d")
    assert_pools(found, fit(bold(), tidy))
    found.assert_warns(
        r"events.tsv .*were dropped: line\(s\) 2, 3",
        r"taken as instantaneous: line\(s\) 5",
        "1 of the 7 events .*after the last volume",
    )
    # The event of zero duration at 40 s has a response, which peaks about 5 s later.
    regressor = np.array(found.model["design"])[:, found.model["columns"].index("a")]
    without = pd.read_csv(fit(bold(), tidy.drop(index=2)).design_table, sep="\t").a
    assert 2 * (regressor - without).argmax() in (44, 46)


@pytest.fixture(scope="module")
def earlier(elsewhere):
    with elsewhere():
        add_run(bold(1))
        CommandLine().bids("d")
        return OUT.absolute()


def test_several_tasks_or_spaces_are_listed_until_one_is_chosen(route, earlier):
    add_subject("d", 1, space="T1w")
    add_subject("d", 1, task="y")
    Path(f"{FUNC}_desc-confounds_timeseries.tsv").unlink()
    add_run(bold())
    with route.refuses("--task: x, y", earlier, RESULTS):
        route.bids("d")
    with route.refuses("--space: MNI, T1w", earlier, RESULTS):
        route.bids("d", task="x")
    assert_pools(route.bids("d", task="x", space="MNI"), fit(bold()))


@pytest.mark.parametrize("n_rows", [59, 61])
def test_confounds_of_another_length_are_refused(route, earlier, n_rows):
    add_run(bold(), confounds=pd.concat([CONFOUNDS] * 2)[:n_rows])
    message = f"timeseries.tsv has {n_rows} rows, but its run has 60 volumes. Give the confounds"
    with route.refuses(message, earlier, RESULTS):
        route.bids("d")


@pytest.mark.parametrize("first", ["4 10 NaN", "n/a 10 1", "4s 10 1", "4 1O 1", "4", "4,10,1"])
def test_a_slip_in_the_first_row_of_an_fsl_file_loses_no_event(first):
    Path("a.txt").write_text(f"{first}\n40\t10\t1\n76\t10\t1\n".replace(" ", "\t"))
    inputs = {"contrasts": ["a"], "condition_files": {"a": "a.txt"}, "repetition_time_s": 2.0}
    with pytest.raises(InputError, match=r"a\.txt"):
        run(FirstLevelGLM, in_files=save_bold("b.nii", bold()), **inputs)


def test_a_subjects_anatomy_is_that_of_its_runs_space():
    func, image = Path("sub-01/ses-2/func").absolute(), np.ones((3, 3, 3), dtype="f4")
    native = save("sub-01/ses-1/anat/sub-01_ses-1_desc-preproc_T1w.nii.gz", image)
    standard = save("sub-01/anat/sub-01_space-MNI_desc-preproc_T1w.nii.gz", image)
    for space, expected in (("T1w", native), ("MNI", standard), ("Other", None)):
        assert (
            anatomy_of(func / f"sub-01_ses-2_task-x_space-{space}_desc-preproc_bold.nii.gz")
            == expected
        )
