"""Each acquisition counts once, with its own files."""

from pathlib import Path

import pytest
from bids_names import add_run, find, found, paths, problem, touch

from nipype_clustermass import InputError


@pytest.mark.parametrize(
    ("first", "second", "choices", "choice"),
    [
        ("rec-a", "rec-b", '"rec" in a --bids-filter-file: a, b', {"rec": "a"}),
        ("", "rec-b", '"rec" in a --bids-filter-file: b, null', {"reconstruction": None}),
        ("echo-1", "echo-2", '"echo" in a --bids-filter-file: 1, 2', {"echo": 1}),
        ("part-mag", "part-phase", '"part" in a --bids-filter-file: mag, phase', {"part": "mag"}),
        ("proc-a", "proc-b", '"proc" in a --bids-filter-file: a, b', {"proc": ["a"]}),
    ],
)
def test_versions_of_a_run_are_listed_until_one_is_chosen(first, second, choices, choice):
    run = add_run(first)
    add_run(second)
    assert choices in problem()
    assert found(**choice) == paths(run.bold)
    assert found("confounds_files", **choice) == paths(run.confounds)
    assert found("notes", **choice) == []


@pytest.mark.parametrize(("old", "new"), [(".nii.gz", ".nii"), ("run-1", "run-01")])
def test_a_copy_under_another_spelling_is_refused(old, new):
    touch(str(add_run("run-1").bold).replace(old, new))
    assert "are of the same run" in problem()


def test_an_entity_that_a_pipeline_added_names_no_new_run():
    run = add_run()
    copy = touch(str(run.bold).replace("_space", "_variant-smooth_space"))
    assert '"variant" in a --bids-filter-file: null, smooth' in problem()
    assert found(variant="smooth") == paths(copy)
    assert found("events_files", variant="smooth") == paths(run.events)
    assert found("confounds_files", variant="smooth") == paths(run.confounds)


def test_runs_that_were_made_in_different_ways_are_noted():
    add_run("rec-a")
    add_run("rec-a_part-mag", subject="02")
    assert find().notes == []
    add_run("rec-b", subject="03")
    (note,) = find().notes
    assert "differ in rec" in note and note.endswith("a, b.")


def test_a_phase_image_is_not_pooled_with_another_runs_magnitude():
    add_run("run-1_part-mag")
    phase = add_run("run-2_part-phase")
    assert "is no magnitude image" in problem()
    assert found(part="phase") == paths(phase.bold)


@pytest.mark.parametrize(
    "entities",
    [
        ["", "acq-b"],
        ["acq-b", "acq-b_dir-AP", "dir-AP"],
        ["", "ce-gad", "run-1"],
        ["ses-1", "ses-1_run-2", "ses-2"],
        ["", "block-a", "block-b"],
        ["acq-1.5mm", "acq-1.8mm"],
        ["acq-mb-4", "acq-mb-8"],
        ["rec-a_run-1", "rec-b_run-2"],
    ],
    ids=" ".join,
)
def test_separate_runs_each_get_their_own_files(entities):
    runs = sorted((add_run(name) for name in entities), key=lambda run: run.bold)
    for number, run in enumerate(runs):
        touch(run.sidecar, {"StartTime": number / 10})
        touch(str(run.mask).replace("_space-MNI", ""))
    inputs = find().subjects[0].inputs
    for kind in ("bold", "events", "confounds", "mask"):
        assert inputs[f"{kind}_files"] == [str(getattr(run, kind)) for run in runs]
    assert inputs["start_time_s"] == [number / 10 for number in range(len(runs))]
    assert inputs["notes"] == []


@pytest.mark.parametrize("kind", ["confounds", "mask", "events"])
@pytest.mark.parametrize("entities", ["acq-b", "block-b"])
def test_a_lost_file_is_not_borrowed_from_a_run_with_fewer_entities(kind, entities):
    add_run()
    getattr(add_run(entities), kind).unlink()
    for filters in ({}, {entities.split("-")[0]: "b"}):
        if kind == "mask" and filters:  # No chosen run has a mask then, and none is used.
            assert "No brain mask was used" in found("notes", **filters)[0]
        else:
            assert kind in problem(**filters) and entities in problem(**filters)


def test_confounds_and_masks_are_not_borrowed_from_another_version():
    add_run()
    add_run("rec-b").confounds.unlink()
    assert "no confounds table" in problem(rec="b")
    add_run(version="space-MNI_res-2").mask.unlink()
    assert "No brain mask" in found("notes", res="2")[0]


def test_timing_is_not_borrowed_from_a_run_with_fewer_entities():
    plain, other = add_run(), add_run("acq-b")
    touch(plain.sidecar, {"StartTime": 0.4, "RepetitionTime": 1})
    touch(str(plain.raw).replace(".nii.gz", ".json"), {"RepetitionTime": 1})
    other.sidecar.unlink()
    assert found() == paths(other.bold, plain.bold)
    assert found("repetition_time_s") == [2, 1]
    assert found("start_time_s") == [0, 0.4]
    assert other.bold.name in found("notes")[0]


@pytest.mark.parametrize("where", ["task-x", "sub-01/sub-01_task-x", "sub-01/func/sub-01_task-x"])
def test_files_that_are_no_runs_own_are_inherited(where):
    for run in (add_run("run-1"), add_run("run-2")):
        run.events.unlink()
        run.mask.unlink()
    events = touch(f"raw/{where}_events.tsv")
    mask = touch(f"prep/{where}_space-MNI_desc-brain_mask.nii.gz")
    touch(f"raw/{where}_bold.json", {"RepetitionTime": 3})
    assert found("events_files") == paths(events, events)
    assert found("mask_files") == paths(mask, mask)
    assert found("repetition_time_s") == [3, 3]
    assert found("notes") == []


def test_files_that_apply_equally_are_refused_only_if_it_matters():
    run = add_run("acq-b_dir-AP_run-1")
    touch("raw/task-x_acq-b_bold.json", {"RepetitionTime": 1})
    other = touch("raw/task-x_dir-AP_run-1_bold.json", {"PhaseEncodingDirection": "j"})
    assert found("repetition_time_s") == [1]
    touch(other, {"RepetitionTime": 3})
    assert "differ in RepetitionTime" in problem()
    touch(run.sidecar, {"RepetitionTime": 1.5})
    assert found("repetition_time_s") == [1.5]
    touch(str(run.confounds).replace("timeseries", "regressors"))
    assert "apply to the same run" in problem()


def test_combined_echoes_are_preferred_and_a_lone_echo_is_kept():
    combined = add_run("run-1")
    echoes = [add_run("run-1", f"echo-{echo}_space-MNI") for echo in (1, 2)]
    lone = add_run("run-2", "echo-1_space-MNI")
    assert found() == paths(combined.bold, lone.bold)
    assert found(echo=2) == paths(echoes[1].bold)
    assert "left out: sub-01_task-x_run-2." in found("notes", echo=2)[0]


def test_a_run_without_the_chosen_image_is_named():
    add_run("acq-b")
    add_run().bold.unlink()
    elsewhere = add_run("acq-c", "space-T1w")
    elsewhere.raw.unlink()
    elsewhere.events.unlink()
    (note,) = found("notes", space="MNI")
    assert note.endswith("left out: sub-01_task-x, sub-01_task-x_acq-c.")
    assert found("notes", space="MNI", acq="b") == []


def test_a_subject_with_images_in_another_space_only_is_a_failure():
    add_run()
    run = add_run(version="space-T1w", subject="02")
    run.raw.unlink()
    run.events.unlink()
    assert "no preprocessed run for sub-02" in find(space="MNI").subjects[1].problem


@pytest.mark.parametrize(
    ("first", "second", "entity", "choices"),
    [
        ("space-P_cohort-1", "space-P_cohort-2", "cohort", "1, 2"),
        ("space-P", "space-P_cohort-2", "cohort", "2, null"),
        ("space-P_res-1", "space-P_res-2", "res", "1, 2"),
        ("space-P", "space-P_res-2", "res", "2, null"),
    ],
)
@pytest.mark.parametrize("where", [{"subject": "02"}, {"entities": "run-2"}], ids=str)
def test_cohorts_and_resolutions_are_never_mixed(first, second, entity, choices, where):
    add_run("run-1", first)
    add_run(version=second, **where)
    with pytest.raises(InputError, match=f"more than one {entity}.*{choices}"):
        find()
    run = add_run("run-1", second)
    assert found(run=1, **{entity: 2}) == paths(run.bold)
    assert found("mask_files", run=1, **{entity: 2}) == paths(run.mask)


def test_denoised_images_are_used_when_asked_for():
    denoised = add_run(version="space-MNI6", desc="smoothAROMAnonaggr")
    denoised.sidecar.unlink()
    with pytest.raises(InputError, match='"desc" in a --bids-filter-file: smoothAROMAnonaggr'):
        find()
    assert found(desc="smoothAROMAnonaggr") == paths(denoised.bold)
    plain = add_run()
    touch(plain.sidecar, {"StartTime": 0.9})
    assert found() == paths(plain.bold)
    assert found("start_time_s", desc="smoothAROMAnonaggr") == [0.9]
    add_run(subject="02", desc="other")
    with pytest.raises(InputError, match="more than one desc"):
        find(desc="*", space="MNI")


@pytest.mark.parametrize(
    ("entity", "label"),
    [
        *[("subject", "01"), ("ses", "a"), ("task", "x"), ("acquisition", "b"), ("ce", "c")],
        *[("rec", "d"), ("dir", "AP"), ("run", "001"), ("block", "e"), ("space", "P")],
        *[("cohort", 2), ("resolution", "2"), ("desc", "preproc")],
    ],
)
def test_every_entity_takes_a_list_a_star_and_null(entity, label):
    run = add_run("ses-a_acq-b_ce-c_rec-d_dir-AP_run-1_block-e", "space-P_cohort-2_res-2")
    for value in ([label, "9"], "*", [None, label]):
        assert found(**{entity: value}) == paths(run.bold)
    with pytest.raises(InputError, match=r"has no \w+ null"):
        find(**{entity: None})


def test_null_chooses_the_images_without_an_entity():
    native = add_run(version="")
    add_run()
    assert found(space=None, cohort=None, datatype="func", suffix="bold") == paths(native.bold)
    assert found(space="native") == paths(native.bold)
    for value in ([], True, {"a": 1}):
        with pytest.raises(InputError, match=r"The filter gives .* for run"):
            find(run=value)


def test_a_subjects_number_is_enough_unless_it_is_ambiguous():
    for subject in ("04", "14", "7", "07", "05", "005"):
        add_run(subject=subject)
    for label, meant in (("4", "04"), (4, "04"), ("sub-4", "04"), ("004", "04"), ("7", "7")):
        assert [found.name for found in find(labels=[label, meant]).subjects] == [f"sub-{meant}"]
    with pytest.raises(InputError, match="5 could mean sub-005, sub-05"):
        find(labels=["5"])


def test_the_folders_above_a_data_set_lend_it_no_entities(monkeypatch):
    folder = Path("task-y_ses-1_desc-final.v2")
    folder.mkdir()
    monkeypatch.chdir(folder)
    run = add_run()
    assert found(session=None) == paths(run.bold)


def test_linked_folders_keep_the_users_names():
    add_run()
    for name in ("raw", "prep"):
        Path(name).rename(f"real-{name}")
        Path(name).symlink_to(f"real-{name}")
    for name in ("bold_files", "events_files", "confounds_files"):
        assert "real-" not in found(name)[0]
