"""The BIDS workflow of contrasts that are given as arguments: its settings, and each subject."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from nipype import Workflow

from ..design.runs.run_design import is_f_contrast
from ..errors import InputError, listing
from ..interfaces.base import code_digest
from ..interfaces.models.run_specs import contrasts_by_name
from ..io.bids import Dataset, Subject, find_dataset
from ..io.bids.anatomy import anatomy_of
from ..io.bids.derivative import GROUP, current_status
from ..io.bids.entities import entities_of
from ..io.fingerprint import fingerprint
from ..io.bids.run_files import SURFACE_BOLD
from ..io.files import Files, as_list
from ..io.foreign.design_files import named_contrasts
from ..io.images.series import ImageSeries
from .arguments import with_combined
from .bids_group import add_group, check_group, check_mixed_effects
from .bids_parts import Branch, Job, Request, add_closing_node, notes_on, with_threads
from .first_level import DEFAULT_METHODS, init_first_level_wf, session_branch
from .resources import Size, set_resources
from .wiring import Port


def build_for_contrasts(request: Request, contrasts: dict[str, str]) -> Job:
    """Check both levels' settings, and add the subjects and the group unless they are current."""
    first = request.shared | request.first_level
    first.setdefault("methods", with_combined(DEFAULT_METHODS, first))
    first = dict(sorted(first.items()))
    dataset = find_dataset(
        request.bids_dir,
        request.derivatives_dir,
        contrasts,
        request.labels,
        request.filters,
        _needs_confounds(first),
        on_surfaces="surface_files" in first,
    )
    if dataset.has_runs:
        init_first_level_wf(contrasts=contrasts, **first)  # A wrong setting is no subject's fault.
        _check_meshes(dataset, first.get("surface_files"))
    elif request.level != "group" or request.first_level:
        raise InputError(
            f"{request.derivatives_dir} holds effect maps, so there is no first level to fit. Run "
            "the group level, without the first level's options."
        )
    job = Job.start_with(request, dataset)
    job.contrasts = contrasts
    if request.level != "group":
        _add_subjects(job, dataset, first)
        return job

    second = _group_settings(request, dataset)
    f_tests = [t for t, own in contrasts.items() if is_f_contrast(own, first.get("fir_delays"))]
    passed = [title for title in contrasts if title not in f_tests]
    if not passed:
        raise InputError(
            f"An F contrast has no single effect for a group to test: {listing(f_tests)}. Add a t "
            "contrast, or run the level 'participant'."
        )
    if job.mixed_effects:
        check_mixed_effects(dataset, second)
    methods = check_group(dataset, second)
    _add_subjects(job, dataset, first)
    job.add_notes(second["notes"])
    if f_tests:
        job.add_notes(
            [f"F contrasts are tested in each subject, not in the group: {listing(f_tests)}."]
        )
    job.workflow.folders.append(GROUP)
    add_group(job, dataset, second, methods, passed)
    return job


def _add_subjects(job: Job, dataset: Dataset, first: Mapping[str, Any]) -> None:
    if not dataset.has_runs:  # They have no folders of ours, and nothing to announce.
        job.settled |= {subject.name: subject.problem for subject in dataset.subjects}
        return
    for subject in dataset.subjects:
        settings = _subject_settings(subject, first)
        job.workflow.folders.append(subject.name)
        job.workflow.notes += settings["notes"]
        digest = fingerprint(code_digest(), job.selection, job.contrasts, settings)
        if subject.problem or current_status(job.home / subject.name, digest):
            job.settle(subject.name, subject.problem, settings)
            continue
        try:
            job.outcomes.append(_add_subject(job, subject.name, settings, digest))
        except (InputError, OSError) as error:
            job.settle(subject.name, str(error))


def _subject_settings(subject: Subject, first: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of one subject's `init_first_level_wf`."""
    settings = subject.inputs | dict(first)
    settings["notes"] = [*first.get("notes", []), *subject.inputs.get("notes", [])]
    settings["title"] = f"{first['title']}: {subject.name}" if "title" in first else subject.name
    runs = [entities_of(Path(name)) for name in settings.get("bold_files", [])]
    sessions = [own.get("session") for own in runs if own.get("hemi") == runs[0].get("hemi")]
    if len(set(sessions)) > 1:
        settings["sessions"] = sessions
    if runs and "background_file" not in settings and "surface_files" not in settings:
        anatomy = anatomy_of(Path(settings["bold_files"][0]))
        settings |= {"background_file": str(anatomy)} if anatomy else {}
    return settings


def _add_subject(job: Job, name: str, settings: Mapping[str, Any], digest: str) -> Port:
    """Add a subject's analysis, and return its outcome."""
    arguments, images = with_threads(settings, job.num_threads), settings["bold_files"]
    # Given the images, the builder makes every design now, and `plan` does so again. Only sessions
    # need that, to know which contrasts each can estimate.
    if "sessions" not in settings:
        del arguments["bold_files"]
    analysis = init_first_level_wf(contrasts=job.contrasts, **arguments)
    analysis.get_node("inputnode").inputs.bold_files = images
    with suppress(InputError):  # `plan` will meet the same fault, and report it by name.
        mask = settings.get("mask_files", [None])[0]
        set_resources(analysis, Size.of(images, mask, meshes=settings.get("surface_files")))

    branches = []
    for session in dict.fromkeys([None, *settings.get("sessions", [])]):
        for title, prefix in job.prefixes(name, session).items():
            label = session_branch(job.labels[title], session)
            shown = title if session is None else f"{title}, session {session}"
            if analysis.get_node(f"contrast_{label}") is not None:
                branches.append(Branch(analysis, label, prefix, shown))
    part = Workflow(name=re.sub(r"\W", "_", name))
    publish = add_closing_node(part, job.home / name, branches)
    publish.inputs.fingerprint = digest
    plan = analysis.get_node("plan")
    job.workflow.order(job.start, plan)
    job.workflow.take_turns(plan, publish)
    return part, "publish.outcome"


def _check_meshes(dataset: Dataset, meshes: Files | None) -> None:
    """Nor is a mesh that is missing, or that fits none of the first subjects."""
    runs = [own.inputs["bold_files"] for own in dataset.subjects if not own.problem]
    if not runs or not runs[0][0].endswith(SURFACE_BOLD):
        return
    faults = []
    for files in runs[:2]:
        try:
            ImageSeries.open(files, meshes=as_list(meshes or []))
        except InputError as error:
            faults.append(error)
    if len(faults) == len(runs[:2]):
        raise faults[0]


def _group_settings(request: Request, dataset: Dataset) -> dict[str, Any]:
    settings = _with_contrast_files_read(dict(sorted((request.shared | request.group).items())))
    if "formula" in settings:
        settings.setdefault("design_file", str(request.bids_dir / "participants.tsv"))
    settings["notes"] = [*settings.get("notes", []), *notes_on(dataset)]
    return settings


def _with_contrast_files_read(settings: dict[str, Any]) -> dict[str, Any]:
    """The group's contrasts as weights or expressions, so that no node needs their files."""
    given, single = settings.get("contrasts"), settings.get("contrast")
    if (given is None) == (single is None):  # With both, the group's builder refuses.
        return settings
    tested = named_contrasts(contrasts_by_name(given) if given else {"": single})
    contrasts: dict[str, Any] = {}
    for label, (title, contrast) in tested.items():
        contrasts[label if title in contrasts else title] = contrast
    others = {name: value for name, value in settings.items() if name != "contrast"}
    return others | {"contrasts": contrasts}


def _needs_confounds(first: Mapping[str, Any]) -> bool | None:
    if "censor_fd_mm" in first:
        return True
    return None if "confounds" not in first else first["confounds"] not in ("none", ["none"])
