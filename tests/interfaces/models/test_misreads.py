"""What a first level could get wrong in silence: variances, filters, empty runs and timing."""

import json
import re
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from bold_data import BLOB, MOTION, SHAPE, blocks, bold, save_bold, write_table
from helpers import run, save, summary, volume
from nipype.algorithms.confounds import cosine_filter
from nipype.algorithms.modelgen import SpecifyModel
from nipype.interfaces.base import Bunch
from numpy.testing import assert_allclose
from scipy import stats

from nipype_clustermass import FirstLevelGLM, FixedEffects, InputError
from nipype_clustermass.analysis.inputs import RunInputs, RunModel, SubjectInputs
from nipype_clustermass.analysis.keywords import checked_keywords, from_keywords
from nipype_clustermass.analysis.runs.analysis import SUBJECT_KEYWORDS
from nipype_clustermass.analysis.runs.run_plan import plan_run
from nipype_clustermass.analysis.runs.subject_plan import contrasts_by_name, plan_runs
from nipype_clustermass.interfaces.steps.subject import PlanRuns
from nipype_clustermass.workflows import init_first_level_wf

MODEL = {"repetition_time_s": 2.0, "contrasts": ["a - b"]}
HEADER = "onset\tduration\ttrial_type\n"
COMPONENTS = [f"a_comp_cor_0{n}" for n in range(6)]
N_SCANS = 150


def fit(data, name="bold", **inputs):
    files = {
        "in_files": save_bold(f"{name}.nii", data),
        "events_file": write_table("events.tsv", blocks()),
    }
    return run(FirstLevelGLM, **MODEL | files | inputs)


def pool(runs, **inputs):
    files = {
        "effect_files": [fitted.effect_files[0] for fitted in runs],
        "variance_files": [fitted.variance_files[0] for fitted in runs],
        "residual_files": [fitted.residual_file for fitted in runs],
        "dofs": [fitted.dof for fitted in runs],
    }
    return run(FixedEffects, **files | inputs)


def plan(n_scans=60, **inputs):
    """A run's design and warnings, for which no voxel is read."""
    image = save_bold("bold.nii", np.ones((2, 2, 2, n_scans), "f4"))
    if "session_info" not in inputs:
        inputs["events_file"] = write_table("events.tsv", blocks(n_scans))
    given = FirstLevelGLM(in_files=image, **MODEL | inputs).inputs
    return plan_run(given.as_group(RunInputs), given.as_group(RunModel))


def plan_subject(**inputs):
    keywords = checked_keywords(SUBJECT_KEYWORDS, MODEL | inputs)
    runs, model = from_keywords(SubjectInputs, keywords), from_keywords(RunModel, keywords)
    return plan_runs(runs, model, contrasts_by_name(MODEL["contrasts"]))


def write(name, text):
    Path(name).write_text(text)
    return Path(name).absolute()


def test_variance_maps_of_runs_and_of_their_pool_do_not_depend_on_the_effect():
    maps = []
    for effect in (0, 20):
        runs = [fit(bold(s, effect=effect, noise=s), f"r{s}", scaling="none") for s in (1, 2)]
        maps.append([volume(runs[0].variance_files[0]), volume(pool(runs).variance_file)])
    assert_allclose(*maps, rtol=1e-3)


def test_t_has_the_p_value_of_effect_over_error_on_the_headers_dof():
    fitted = fit(bold())
    plain = volume(fitted.effect_files[0]) / np.sqrt(volume(fitted.variance_files[0]))
    effective_dof = nib.load(fitted.variance_files[0]).header["intent_p1"]
    assert 5 < effective_dof < fitted.dof / 2
    calibrated = np.abs(plain) < 7
    expected = stats.norm.isf(stats.t.sf(plain[calibrated], effective_dof))
    assert_allclose(volume(fitted.z_files[0])[calibrated], expected, atol=1e-3)


@pytest.mark.parametrize("ar_order", [0, 3])
def test_pooling_one_run_gives_its_t_and_so_does_pooling_that_again(ar_order):
    fitted = fit(bold(), ar_order=ar_order)
    once = pool([fitted])
    again = pool([fitted], effect_files=once.effect_file, variance_files=once.variance_file)
    for pooled in (once, again):
        assert_allclose(volume(pooled.stat_file), volume(fitted.stat_files[0]), rtol=1e-5)


def test_only_our_own_variance_maps_get_the_tail_correction():
    runs = [fit(bold(seed), f"r{seed}") for seed in (1, 2)]
    foreign = [save(f"v{n}.nii", volume(run.variance_files[0])) for n, run in enumerate(runs)]
    ours, theirs = pool(runs), pool(runs, variance_files=foreign)
    plain = volume(theirs.effect_file) / np.sqrt(volume(theirs.variance_file))
    assert_allclose(volume(theirs.stat_file), plain, rtol=1e-5)
    assert_allclose(volume(ours.variance_file), volume(theirs.variance_file))
    assert (volume(ours.stat_file)[BLOB] < 0.97 * plain[BLOB]).all()


def test_pooling_names_the_users_runs():
    def fit_in(name, place):
        mask = np.zeros(SHAPE, "u1")
        mask[place] = 1
        return fit(bold(), name, mask_file=save("mask.nii", mask), ar_order=0)

    left, right, most = (
        fit_in("left", np.s_[:3]),
        fit_in("right", np.s_[5:]),
        fit_in("most", np.s_[1:]),
    )
    with pytest.raises(InputError, match=r"no voxel in common: \S*left.nii, \S*right.nii"):
        pool([left, right], summary_files=left.summary_files + right.summary_files)
    pooled = pool([left, most], summary_files=left.summary_files + most.summary_files)
    (warning,) = summary(pooled)["warnings"]
    assert "left.nii has only 216 voxels where another run has 648" in warning


def test_a_run_that_never_varies_is_named():
    with pytest.raises(InputError, match=r"flat\.nii"):
        fit(np.ones((*SHAPE, 60), "f4"), "flat")


def cosines(n_unsteady):
    """As fMRIPrep has Nipype make them, to ten decimals."""
    _, basis = cosine_filter(np.zeros((1, N_SCANS - n_unsteady)), 2.0, 128)
    return np.pad(basis, [(n_unsteady, 0), (0, 0)]).round(10)


def fmriprep_confounds(n_unsteady=3):
    values = np.random.default_rng(0).normal(size=(N_SCANS, 12))
    table = pd.DataFrame(values, columns=COMPONENTS + MOTION)
    for number, column in enumerate(cosines(n_unsteady).T):
        table[f"cosine{number:02d}"] = column
    for number in range(n_unsteady):
        table[f"non_steady_state_outlier{number:02d}"] = np.eye(N_SCANS)[number]
    write("confounds.json", json.dumps({name: {"Mask": "combined"} for name in COMPONENTS}))
    return write_table("confounds.tsv", table)


def left_of(design, columns):
    """The largest value of some columns that the design does not explain."""
    return np.abs(columns - design.matrix @ np.linalg.lstsq(design.matrix, columns, 1e-9)[0]).max()


@pytest.mark.parametrize("n_unsteady", [0, 1, 3])
@pytest.mark.parametrize("high_pass_s", [None, 64.0])
@pytest.mark.parametrize(
    "confounds",
    [["acompcor"], ["a_comp*", "cos*"], [*COMPONENTS, "cosine01"]],
    ids=["strategy", "pattern", "name"],
)
def test_fmripreps_cosines_are_part_of_the_one_filter(n_unsteady, high_pass_s, confounds):
    inputs = {"confounds_file": fmriprep_confounds(n_unsteady), "high_pass_s": high_pass_s}
    found = plan(N_SCANS, confounds=confounds, **inputs)
    n_cosines = 9 if high_pass_s else 4
    assert len(found.design.names) == 2 + 6 + n_unsteady + n_cosines + 1
    assert found.design.dof == N_SCANS - len(found.design.names)
    assert left_of(found.design, cosines(n_unsteady)) < 1e-8
    assert not found.warnings
    if not n_unsteady:
        without = plan(N_SCANS, confounds=COMPONENTS, **inputs)
        assert left_of(found.design, without.design.matrix) < 1e-8


@pytest.mark.parametrize(
    ("inputs", "warning"),
    [
        ({"drift_model": "none"}, None),
        ({"drift_model": "polynomial"}, "bold.nii hold cosines .* no polynomial was added"),
        ({"high_pass_s": 400.0}, "down to 196 s, which remove more .*high_pass_s.* 400 s"),
        ({"high_pass_s": np.inf}, "remove more than the cut-off that was set"),
    ],
)
def test_a_filter_that_fmripreps_cosines_overrule_is_reported(inputs, warning):
    found = plan(N_SCANS, confounds_file=fmriprep_confounds(), confounds=["acompcor"], **inputs)
    assert found.design.dof == N_SCANS - 2 - 6 - 3 - 3 - 1
    assert (found.record["drift_model"], found.record["high_pass_s"]) == ("cosine", 196)
    assert re.search(warning, *found.warnings) if warning else not found.warnings


@pytest.mark.parametrize("drift_model", ["polynomial", "none"])
def test_a_cut_off_that_the_drift_model_ignores_is_reported(drift_model):
    (warning,) = plan(high_pass_s=100.0, drift_model=drift_model).warnings
    assert "high_pass_s (100 s) was not applied" in warning


@pytest.mark.parametrize("also_in_a_table", [False, True])
def test_unnamed_cosines_in_session_info_are_part_of_its_filter(also_in_a_table):
    regressors = np.c_[cosines(3) + 2, np.linspace(0, 1, N_SCANS)]
    info = {
        "cond": [{"name": "a", "onset": [10.5, 90], "duration": [10]}],
        "regress": [{"name": f"UR{n}", "val": column} for n, column in enumerate(regressors.T)],
        "hpf": 100.0,
    }
    table = {"confounds_file": fmriprep_confounds(), "confounds": ["cosine*"]}
    found = plan(N_SCANS, session_info=info, **(table if also_in_a_table else {}))
    n_unsteady = 3 if also_in_a_table else 0
    assert len(found.design.names) == 1 + 5 + 1 + n_unsteady + 1


def test_cosines_of_a_run_that_was_cut_short_are_kept_and_the_filter_stays_whole():
    table = pd.read_csv(fmriprep_confounds(), sep="\t")[:100]
    found = plan(100, confounds_file=write_table("cut.tsv", table), confounds=["cosine*"])
    assert left_of(found.design, table.filter(like="cosine").to_numpy()) < 1e-8
    assert len(found.design.names) < 2 + 3 + 3 + 3 + 1
    slow = np.cos(np.pi * np.outer(np.arange(-3, 97) + 0.5, [1, 2, 3]) / 97)
    assert left_of(found.design, slow) < 0.2


def test_non_steady_volumes_are_censored_under_fmripreps_first_names_too():
    table = write_table("c.tsv", {"X": np.arange(60) % 7, "NonSteadyStateOutlier00": np.eye(60)[0]})
    assert plan(confounds_file=table, confounds=["X"]).record["n_censored"] == 1


def two_runs(second, n_scans=60):
    """The inputs of PlanRuns, with the second run's events in the form that `second` has."""
    images = [
        save_bold("full.nii", bold()),
        save_bold("empty.nii", bold(1)[..., :n_scans]),
    ]
    parts = dict(list(blocks().groupby("trial_type")))
    if isinstance(second, str):
        events = {"events_files": [write_table("1.tsv", blocks()), write("2.tsv", second)]}
    elif "cond" in second:
        conditions = [
            {"name": n, "onset": list(p.onset), "duration": [10]} for n, p in parts.items()
        ]
        events = {"session_info": [{"cond": conditions}, second]}
    else:
        full = {
            name: write(f"{name}1.txt", "".join(f"{onset} 10 1\n" for onset in part.onset))
            for name, part in parts.items()
        }
        empty = {name: write(f"{name}2.txt", text) for name, text in second.items()}
        events = {"condition_files": [full, empty]}
    return {"bold_files": images, **events}


EMPTY = {
    "header": HEADER,
    "short header": "onset\tduration",
    "zero bytes": "",
    "blank lines": "\r\n\r\n",
    "n/a rows": HEADER + "n/a\tn/a\tn/a\n" * 2,
    "n/a conditions": HEADER + "4\t10\tn/a\n",
    "blank files": {"a": "", "b": "0 0 0\n"},
    "headed files": {"a": "onset duration amplitude\n", "b": "n/a n/a n/a\n"},
    "no files": {},
    "no conditions": {"cond": []},
    "no onsets": {"cond": [{"name": name, "onset": [], "duration": [0]} for name in "ab"]},
}


@pytest.mark.parametrize("n_scans", [60, 2], ids=["whole", "broken off"])
@pytest.mark.parametrize("kind", EMPTY)
def test_an_empty_run_is_left_out_and_refused_alone(kind, n_scans):
    inputs = two_runs(EMPTY[kind], n_scans)
    subject = plan_subject(**inputs)
    assert [run.plan.design.source for run in subject.runs] == [str(inputs["bold_files"][0])]
    ((reason,),) = subject.left_out.values()
    assert re.search("empty.nii.* no events", reason) and "left out" in reason
    alone = {name: values[1:] for name, values in inputs.items()}
    with pytest.raises(InputError, match=r"No run has any events.*(2\.tsv|2\.txt|empty\.nii)"):
        plan_subject(**alone)


def test_a_run_of_other_conditions_is_left_out_whatever_its_grid():
    inputs = two_runs(HEADER + "4\t10\trest\n")
    save_bold("empty.nii", bold()[:5])
    workflow = init_first_level_wf(**MODEL, **inputs, methods=["rft"], output_dir="out")
    workflow.base_dir = str(Path.cwd())
    workflow.run()
    (warning,) = summary("out/desc-model_summary.json")["warnings"]
    assert "empty.nii was left out of 'a - b'. It has no events of a, b" in warning
    assert_allclose(
        volume("out/stat-t_statmap.nii.gz"), volume(fit(bold()).stat_files[0]), rtol=1e-5
    )


def test_a_run_without_events_can_test_a_confound():
    seed = bold()[3, 3, 3]
    info = {"cond": [], "regress": [{"name": "seed", "val": seed}]}
    found = fit(bold(), events_file=None, session_info=info, contrasts=["seed"])
    assert volume(found.stat_files[0])[3, 3, 4] > 5


def test_a_lone_event_with_a_slip_is_not_taken_for_an_empty_run():
    with pytest.raises(InputError, match=r"first row of .*a2\.txt"):
        plan_subject(**two_runs({"a": "4s 10 1\n"}))


def specified(tr=2.0, **inputs):
    model = SpecifyModel(
        functional_runs=str(save_bold("bold.nii", bold())),
        input_units="secs",
        time_repetition=tr,
        high_pass_filter_cutoff=128.0,
        **inputs,
    )
    found = plan(session_info=model.run().outputs.session_info, repetition_time_s=tr)
    return [text for text in found.warnings if "the session_info" in text]


@pytest.mark.parametrize(
    ("tr", "step", "inputs"),
    [(2.0, "1", {}), (0.8, "0.1", {}), (2.0, "1", {"bids_amplitude_column": "gain"})],
)
def test_a_session_info_that_specifymodel_rounded_is_reported(tr, step, inputs):
    events = blocks(30).assign(duration=1.44, gain=[0.5, 1, 2])
    (warning,) = specified(tr, bids_event_file=str(write_table("e.tsv", events)), **inputs)
    assert f"bold.nii are multiples of {step} s" in warning


def test_whole_seconds_that_were_not_rounded_get_no_warning():
    assert not specified(subject_info=Bunch(conditions=["a"], onsets=[[4, 40]], durations=[[5, 5]]))
    assert not specified(event_files=[[str(write("a.txt", "4 5 1\n40 5 1\n"))]])


def test_negative_onsets_that_specifymodel_moved_are_reported():
    early = Bunch(conditions=["a"], onsets=[[-8, -4, 40]], durations=[[1]])
    (warning,) = specified(subject_info=early)
    assert "several events of a start at 0 s" in warning


def test_the_cache_sees_the_sidecar_of_every_runs_confounds():
    tables = [write_table(f"c{number}.tsv", {"u": [1]}) for number in (1, 2)]
    for given in (tables[1], tables):
        node, hashes = PlanRuns(confounds_files=given), set()
        for text in ("{}", '{"u": {}}'):
            write("c2.json", text)
            hashes.add(node.inputs.get_hashval()[1])
        assert len(hashes) == 2


def test_session_infos_scans_may_be_relative():
    save_bold("bold.nii", bold())
    info = {"scans": "bold.nii", "cond": [{"name": "a", "onset": [4, 40.5], "duration": [10]}]}
    found = run(
        FirstLevelGLM, session_info=info, repetition_time_s=2.0, contrasts=["a"], ar_order=0
    )
    assert found.dof == 60 - 3
