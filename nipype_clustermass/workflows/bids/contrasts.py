"""The BIDS workflow of contrasts that are given as arguments: its settings, and each subject."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from nipype import Workflow

from ...analysis.bids.contrast_groups import ContrastGroups
from ...analysis.bids.groups import SubjectMaps, plan_groups
from ...analysis.groups.contrasts import group_contrasts
from ...analysis.inputs import GroupInputs, RunModel, SubjectInputs
from ...analysis.keywords import checked_keywords, from_keywords
from ...analysis.runs.analysis import plan_subject_tests, subject_contrasts
from ...analysis.runs.subject_plan import labels_of, plan_runs
from ...analysis.settings import Settings
from ...design.runs.run_design import is_f_contrast
from ...design.stats_model.remarks import Remarks
from ...errors import InputError, listing
from ...io.bids import Dataset, Subject, find_dataset
from ...io.bids.anatomy import anatomy_of
from ...io.bids.derivative import current_status
from ...io.bids.effect_maps import variance_map_beside
from ...io.bids.entities import entities_of, result_names, result_prefix
from ...io.bids.run_files import SURFACE_BOLD
from ...io.fingerprint import code_digest, fingerprint
from ...io.images.series import ImageSeries
from ...io.results import names
from ...setting import settings_of
from ..first_level import USUAL_SIZE, add_subject_steps, size_of_runs
from ..graph.wiring import Branch
from .group import add_group, check_group, group_settings, require_common_space
from .job import Job, Request, add_closing_node


def build_for_contrasts(request: Request, contrasts: dict[str, str]) -> Job:
    """Check both levels' settings, and add the subjects and the group unless they are current."""
    first = dict(sorted((request.shared | request.first_level).items()))
    model = from_keywords(RunModel, first)
    dataset = find_dataset(
        request.bids_dir,
        request.derivatives_dir,
        contrasts,
        request.labels,
        request.filters,
        _needs_confounds(model),
        on_surfaces=bool(model.surface_files),
    )
    if dataset.has_runs:
        plan_subject_tests(Settings.of(**first), model, contrasts)  # That is no subject's fault.
        _check_meshes(dataset, model)
    elif request.level != "group" or request.first_level:
        raise InputError(
            f"{request.derivatives_dir} holds effect maps, so there is no first level to fit. Run "
            "the group level, without the first level's options."
        )
    job = Job.start_with(request, dataset)
    if request.level != "group":
        idle = [*request.group, *["mixed_effects"] * request.mixed_effects]
        job.warn_of_idle(idle, "the level 'participant' has no group")
        _add_subjects(job, dataset, first, contrasts)
        return job

    require_common_space(dataset)
    source = _groups(job, request, dataset, model, contrasts)
    failed = {subject.name: subject.problem for subject in dataset.subjects if subject.problem}
    planned = check_group(job, source, source.settings, failed)
    if not planned:  # A fault that remains with every subject is one of the settings.
        plan_groups(source, source.settings, {}, Remarks())
    job.add_notes(source.settings.report.notes)
    _add_subjects(job, dataset, first, contrasts)
    add_group(job, dataset, source, source.settings, planned)
    return job


def _groups(
    job: Job, request: Request, dataset: Dataset, model: RunModel, contrasts: dict[str, str]
) -> ContrastGroups:
    """Describe the group's model of each first-level t contrast."""
    f_tests = [name for name, text in contrasts.items() if is_f_contrast(text, model.fir_delays)]
    if len(f_tests) == len(contrasts):
        raise InputError(
            f"An F contrast has no single effect for a group to test: {listing(f_tests)}. Add a t "
            "contrast, or run the level 'participant'."
        )
    if f_tests:
        job.add_notes(
            [f"F contrasts are tested in each subject, not in the group: {listing(f_tests)}."]
        )
    keywords = request.shared | request.group
    if "formula" in keywords:
        keywords.setdefault("design_file", str(request.bids_dir / "participants.tsv"))
    members = {
        name: [_member(job, subject, name, label) for subject in dataset.subjects]
        for name, label in labels_of(contrasts).items()
        if name not in f_tests
    }
    if request.mixed_effects:
        _require_variance_maps(dataset)
    return ContrastGroups(
        members,
        contrasts,
        job.selection,
        from_keywords(GroupInputs, keywords),
        group_contrasts(keywords.get("contrast"), keywords.get("contrasts")),
        group_settings(keywords, dataset),
        request.mixed_effects,
    )


def _member(job: Job, subject: Subject, contrast: str, label: str) -> SubjectMaps:
    """Name a subject's maps of one contrast: those that it came with, or that will be published."""
    if contrast in subject.effect_files:
        effects = [subject.effect_files[contrast]]
    else:
        prefix = _prefix(job, subject.name, label, None)
        files = result_names(subject.inputs.get("bold_files", []), names.statmap("effect"))
        effects = [str(job.out / subject.name / (prefix + name)) for name in files]
    return SubjectMaps(subject.name, effects, [variance_map_beside(file) for file in effects])


def _require_variance_maps(dataset: Dataset) -> None:
    effects = [file for subject in dataset.subjects for file in subject.effect_files.values()]
    missing = [file for file in map(variance_map_beside, effects) if not Path(file).exists()]
    if missing:
        raise InputError(
            "mixed_effects needs a variance map beside each effect map, and there is no "
            f"{listing(missing, 3)}. Restore them, or leave out mixed_effects."
        )


def _prefix(job: Job, subject: str, label: str, session: str | None) -> str:
    """Return what the paths of a subject's results of one contrast start with, in its folder."""
    entities = {"subject": subject.removeprefix("sub-"), "session": session, **job.selection}
    return result_prefix(contrast=label, **entities)


def _add_subjects(
    job: Job, dataset: Dataset, first: Mapping[str, Any], contrasts: dict[str, str]
) -> None:
    if not dataset.has_runs:  # They have no folders of ours, and nothing to announce.
        job.settled |= {subject.name: subject.problem for subject in dataset.subjects}
        return
    for subject in dataset.subjects:
        keywords = _subject_keywords(subject, first)
        job.workflow.folders.append(subject.name)
        job.workflow.notes += keywords["notes"]
        digest = fingerprint(code_digest(), job.selection, contrasts, keywords)
        if subject.problem or current_status(job.home / subject.name, digest):
            job.settle(subject.name, subject.problem, keywords)
            continue
        try:
            _add_subject(job, subject.name, keywords, contrasts, digest)
        except (InputError, OSError) as error:
            job.settle(subject.name, str(error))


def _subject_keywords(subject: Subject, first: Mapping[str, Any]) -> dict[str, Any]:
    """Join what the data set says of a subject with the first level's keywords."""
    keywords = subject.inputs | dict(first)
    keywords["notes"] = [*first.get("notes", []), *subject.inputs.get("notes", [])]
    keywords["title"] = f"{first['title']}: {subject.name}" if "title" in first else subject.name
    runs = [entities_of(Path(name)) for name in keywords.get("bold_files", [])]
    sessions = [run.get("session") for run in runs if run.get("hemi") == runs[0].get("hemi")]
    if len(set(sessions)) > 1:
        keywords["sessions"] = sessions
    if runs and "background_file" not in keywords and "surface_files" not in keywords:
        anatomy = anatomy_of(Path(keywords["bold_files"][0]))
        keywords |= {"background_file": str(anatomy)} if anatomy else {}
    return keywords


def _add_subject(
    job: Job, name: str, keywords: Mapping[str, Any], expressions: dict[str, str], digest: str
) -> None:
    runs = checked_keywords(settings_of(SubjectInputs), keywords)
    inputs, model = from_keywords(SubjectInputs, runs), from_keywords(RunModel, keywords)
    plan = job.threaded(plan_subject_tests(Settings.of(**keywords), model, expressions))
    # The first node makes every design. Only sessions need them now, to know their contrasts.
    sessions = keywords.get("sessions")
    designs = plan_runs(inputs, model, expressions) if sessions else None
    contrasts, size = subject_contrasts(expressions, sessions, designs), USUAL_SIZE
    with suppress(InputError):  # The first node will meet the same fault, and report it by name.
        size = size_of_runs(inputs.bold_files, inputs, model)

    analysis = Workflow(name="first_level_wf")
    planning, nodes = add_subject_steps(analysis, model, expressions, plan, contrasts, size)
    planning.inputs.trait_set(**runs)
    branches = [
        Branch(node, contrast.name, _prefix(job, name, contrast.label, contrast.session))
        for contrast, node in zip(contrasts, nodes, strict=True)
    ]
    part = Workflow(name=re.sub(r"\W", "_", name))
    publish = add_closing_node(part, job.home / name, {analysis: branches})
    job.add_subject(part, planning, publish, digest)


def _check_meshes(dataset: Dataset, model: RunModel) -> None:
    """Refuse a mesh that is missing, or that fits none of the first subjects."""
    runs = [subject.inputs["bold_files"] for subject in dataset.subjects if not subject.problem]
    if not runs or not runs[0][0].endswith(SURFACE_BOLD):
        return
    faults = []
    for files in runs[:2]:
        try:
            ImageSeries.open(files, meshes=model.surface_files)
        except InputError as error:
            faults.append(error)
    if len(faults) == len(runs[:2]):
        raise faults[0]


def _needs_confounds(model: RunModel) -> bool | None:
    """Say whether each run must have a confounds file. None means: if the data set has them."""
    if model.censor_fd_mm is not None:
        return True
    return None if model.confounds is None else list(model.confounds) != ["none"]
