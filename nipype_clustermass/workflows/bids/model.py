"""The BIDS workflow of a Stats Model: its settings, and each subject's part."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from nipype import Workflow

from ...analysis.bids.model_groups import ModelGroups
from ...analysis.bids.survey import PlannedSubject, Survey
from ...analysis.groups.analysis import plan_group
from ...analysis.groups.contrasts import group_contrasts
from ...analysis.inputs import GroupInputs, RunModel
from ...analysis.keywords import from_keywords
from ...analysis.memory import Size
from ...design.stats_model.names import camel_case, require_distinct
from ...design.stats_model.spec import StatsModel
from ...errors import InputError, input_name
from ...interfaces.bids.model_steps import FitModelRun, FitNode, PlanModel
from ...interfaces.bids.publish_folder import PublishFolder
from ...io.bids.derivative import current_status
from ...io.bids.stats_model import find_model_dataset, read_model, with_subjects
from ...io.fingerprint import code_digest, fingerprint
from ..first_level import size_of_runs
from ..graph import resources
from ..graph.containment import ClosingNode
from ..graph.resources import set_memory, step
from ..graph.wiring import gather
from .group import add_group, check_group, group_settings, require_common_space
from .job import Job, Request

#: The first level's arguments that a model file leaves open, and the group's that it settles.
_RUN_KEYWORDS = (
    *("smoothing_fwhm_mm", "scaling", "ar_order", "start_time_s", "surface_files"),
    *("drift_model", "high_pass_s", "drift_order"),
)
_OF_THE_FILE = (
    *("formula", "design_file", "contrast", "contrasts", "variance_files", "conjunction"),
    *("subjects", "blocks", "whole_blocks", "volume"),
)


def build_for_model(request: Request, model_file: Path) -> Job:
    """Plan every subject and check the Dataset nodes, and then add what is not current."""
    model = read_model(model_file)
    require_distinct((f"node-{camel_case(node.name)}/", repr(node.name)) for node in model.nodes)
    first = _run_keywords(request, model)
    _check_group_keywords(request, model)
    whole = find_model_dataset(
        model, request.bids_dir, request.derivatives_dir, request.filters, "surface_files" in first
    )
    dataset = with_subjects(whole, request.labels)
    survey = Survey(model, model_file, request.bids_dir, from_keywords(RunModel, first), first)
    subjects, unchecked = survey.plan_all(dataset, whole)

    job = Job.start_with(request, dataset, model.name)
    about_model = [text for node in model.nodes for text in node.notes]
    about_model += [text for subject in subjects for text in subject.remarks.notes]
    job.add_notes([*about_model, *unchecked])
    keywords = request.shared | request.group
    if request.level != "group":
        idle = keywords.keys() - {"surface_files", "title", "notes"}
        job.warn_of_idle(idle, "a Stats Model has cluster tests only at the level 'group'")
        _add_subjects(job, survey, subjects)
        return job

    require_common_space(dataset)
    inputs, title = from_keywords(GroupInputs, keywords), keywords.get("title", model.name)
    source = ModelGroups.of(survey, subjects, job.out, inputs, title)
    settings = group_settings(keywords, dataset, [*about_model, *source.notes_on_gaps(subjects)])
    failed = {subject.name: subject.problem for subject in subjects if subject.problem}
    planned = check_group(job, source, settings, failed)
    if not planned:  # The designs are unknown, but the settings can still be checked.
        plan_group(settings, group_contrasts(None, None), None, "volume", mixed_effects=False)
    _add_subjects(job, survey, subjects)
    add_group(job, dataset, source, settings, planned)
    return job


def _run_keywords(request: Request, model: StatsModel) -> dict[str, Any]:
    for name in sorted(request.first_level.keys() - _RUN_KEYWORDS):
        raise InputError(
            f"{input_name(name)} cannot be used with model_file: the file says what the design is, "
            "and only its Dataset nodes get cluster tests."
        )
    given = request.shared | request.first_level
    keywords = {name: given[name] for name in _RUN_KEYWORDS if name in given}
    has_cutoff = model.nodes[0].high_pass_s is not None
    if has_cutoff and ("high_pass_s" in given or given.get("drift_model", "cosine") != "cosine"):
        raise InputError(
            "The model file has HighPassFilterCutoffHz. Leave out high_pass_s and drift_model."
        )
    keywords.setdefault("drift_model", "cosine" if has_cutoff or "high_pass_s" in given else "none")
    return keywords


def _check_group_keywords(request: Request, model: StatsModel) -> None:
    asked = [name for name in _OF_THE_FILE if name in request.group]
    for name in asked + ["mixed_effects"] * request.mixed_effects:
        shown = "A group's contrast" if name.startswith("contrast") else input_name(name)
        raise InputError(f"{shown} cannot be used with model_file, whose nodes say what is tested.")
    if request.level == "group" and not model.across_subjects:
        raise InputError(
            "The model has no Dataset node, so there is no group to test. Run the level "
            "'participant', or add one."
        )


def _add_subjects(job: Job, survey: Survey, subjects: list[PlannedSubject]) -> None:
    for subject in subjects:
        job.workflow.folders.append(subject.name)
        digest = _fingerprint(job, survey, subject)
        if subject.problem or current_status(job.home / subject.name, digest):
            relied_on = (subject.inputs, subject.tables, survey.run_model, survey.model_file)
            job.settle(subject.name, subject.problem, relied_on)
        else:
            _add_subject(job, survey, subject, digest)


def _fingerprint(job: Job, survey: Survey, subject: PlannedSubject) -> str:
    """Hash what a subject's results depend on.

    That is its designs, and not the model file and the tables, which change for other ends too.
    """
    designs = [
        (
            design.labels,
            [estimate.prefix for estimate in design.inputs],
            design.columns,
            design.matrix.tolist(),
        )
        for design in (subject.plan.designs if subject.plan else [])
    ]
    model = (repr(survey.model.within_subjects), survey.run_model, designs)
    return fingerprint(
        code_digest(), job.selection, model, subject.inputs, subject.remarks.warnings
    )


def _add_subject(job: Job, survey: Survey, subject: PlannedSubject, digest: str) -> None:
    """Add a step for each of the model's nodes, between the plan and the publisher."""
    analysis, size = Workflow(name="nodes"), _size(subject, survey.run_model)
    planner = PlanModel(
        model_file=survey.model_file,
        subject=subject.name,
        runs=subject.inputs,
        run_model=survey.run_model,
        covariate_files=list(subject.tables),
    )
    plan = step(planner, "plan", resources.PLANNING_GB)
    first, *later = survey.model.within_subjects
    name = f"node_{camel_case(first.name)}"
    runs = step(FitModelRun(), name, resources.run_fit_gb(size), iterfield="run_file")
    analysis.connect(plan, "run_files", runs, "run_file")
    fits = {}
    for node in later:
        name = f"node_{camel_case(node.name)}"
        fit = fits[node.name] = step(FitNode(node=node.name), name, resources.model_node_gb(size))
        analysis.connect(plan, "designs_file", fit, "designs_file")
        analysis.connect(runs, "estimates_file", fit, "run_files")
        earlier = [(fits[source], "estimates_file") for source, _ in node.sources if source in fits]
        if earlier:
            analysis.connect(*gather(analysis, f"before_{name}", earlier), fit, "source_files")
    gather(analysis, "results", [(fit, "results") for fit in (runs, *fits.values())])

    part = Workflow(name=re.sub(r"\W", "_", subject.name))
    warnings = list(dict.fromkeys(subject.remarks.warnings))
    publisher = PublishFolder(folder=str(job.home / subject.name), warnings=warnings)
    publish = ClosingNode(publisher, "publish", contained=[analysis])
    set_memory(publish, resources.PUBLISHING_GB)
    part.connect(analysis, "results.out", publish, "of_nodes")
    job.add_subject(part, plan, publish, digest)


def _size(subject: PlannedSubject, run_model: RunModel) -> Size:
    size = Size()
    with suppress(InputError):  # The first run's fit will meet the same fault, and name it.
        size = size_of_runs(subject.inputs.bold_files, subject.inputs, run_model)
    assert subject.plan is not None
    rows = [
        sum(len(contrast.weights) if contrast.test == "F" else 1 for contrast in run.contrasts)
        for run in subject.plan.runs
    ]
    correlated = max(run.n_correlated for run in subject.plan.runs)
    return replace(size, contrast_rows=max(rows) + correlated**2 // 4)
