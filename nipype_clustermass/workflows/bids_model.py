"""The BIDS workflow of a Stats Model: its settings, and each subject's part."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from nipype import MapNode, Workflow

from ..design.stats_model.names import camel_case, require_distinct
from ..design.stats_model.spec import StatsModel
from ..errors import InputError, input_name
from ..interfaces.base import code_digest
from ..interfaces.bids.model_steps import FitModelRun, FitNode, PlanModel
from ..interfaces.bids.publish_folder import PublishFolder
from ..io.bids.derivative import GROUP, current_status
from ..io.fingerprint import fingerprint
from ..io.bids.stats_model import find_model_dataset, read_model, with_subjects
from .arguments import node
from .bids_parts import Job, Request, notes_on
from .containment import ClosingNode
from .dataset_nodes import add_dataset_nodes, group_settings
from .model_survey import PlannedSubject, Survey
from .resources import INDEX_GB, Size, set_memory, set_resources
from .wiring import Port, gather

#: The first level's arguments that a model file leaves open.
_RUN_SETTINGS = (
    *("smoothing_fwhm_mm", "scaling", "ar_order", "start_time_s", "surface_files"),
    *("drift_model", "high_pass_s", "drift_order"),
)


def build_for_model(request: Request, model_file: Path) -> Job:
    """Plan every subject and check the Dataset nodes, and then add what is not current."""
    model = read_model(model_file)
    require_distinct((f"node-{camel_case(own.name)}/", repr(own.name)) for own in model.nodes)
    first = _run_settings(request, model) | {"model_file": str(model_file)}
    whole = find_model_dataset(
        model, request.bids_dir, request.derivatives_dir, request.filters, "surface_files" in first
    )
    dataset = with_subjects(whole, request.labels)
    survey = Survey(model, request.bids_dir, first)
    subjects, unchecked = survey.plan_all(dataset, whole)
    second = group_settings(request, model, dataset)

    job = Job.start_with(request, dataset, model.name)
    about_model = [text for own in model.nodes for text in own.notes]
    about_model += [text for own in subjects for text in own.remarks.notes]
    job.add_notes([*about_model, *unchecked])
    for subject in subjects:
        job.workflow.folders.append(subject.name)
        digest = _fingerprint(job, model, subject)
        if subject.problem or current_status(job.home / subject.name, digest):
            job.settle(subject.name, subject.problem, subject.inputs)
        else:
            job.outcomes.append(_add_subject(job, model, subject, digest))
    if second is not None:
        second["notes"] = list(
            dict.fromkeys([*second.get("notes", []), *notes_on(dataset), *about_model])
        )
        job.workflow.folders.append(GROUP)
        add_dataset_nodes(job, survey, subjects, second)
    return job


def _run_settings(request: Request, model: StatsModel) -> dict[str, Any]:
    for name in sorted(request.first_level.keys() - _RUN_SETTINGS):
        raise InputError(
            f"{input_name(name)} cannot be used with model_file: the file says what the design is, "
            "and only its Dataset nodes get cluster tests."
        )
    given = request.shared | request.first_level
    settings = {name: given[name] for name in _RUN_SETTINGS if name in given}
    has_cutoff = model.nodes[0].high_pass_s is not None
    if has_cutoff and ("high_pass_s" in given or given.get("drift_model", "cosine") != "cosine"):
        raise InputError(
            "The model file has HighPassFilterCutoffHz. Leave out high_pass_s and drift_model."
        )
    settings.setdefault("drift_model", "cosine" if has_cutoff or "high_pass_s" in given else "none")
    return settings


def _fingerprint(job: Job, model: StatsModel, subject: PlannedSubject) -> str:
    """It has the designs in place of the model file and the tables, which change for other ends."""
    own = {k: v for k, v in subject.inputs.items() if k not in ("model_file", "covariate_files")}
    designs = [
        (
            design.labels,
            [own.prefix for own in design.inputs],
            design.columns,
            design.matrix.tolist(),
        )
        for design in (subject.plan.designs if subject.plan else [])
    ]
    nodes = repr(model.within_subjects)
    return fingerprint(code_digest(), job.selection, nodes, own, designs, subject.remarks.warnings)


def _add_subject(job: Job, model: StatsModel, subject: PlannedSubject, digest: str) -> Port:
    """A step for each of the model's nodes, between the plan and the publisher."""
    analysis = Workflow(name="nodes")
    plan = node(PlanModel, "plan", **subject.inputs)
    first, *later = model.within_subjects
    runs = MapNode(FitModelRun(), iterfield="run_file", name=f"node_{camel_case(first.name)}")
    analysis.connect(plan, "run_files", runs, "run_file")
    steps = {}
    for own in later:
        step = steps[own.name] = node(FitNode, f"node_{camel_case(own.name)}", node=own.name)
        analysis.connect(plan, "designs_file", step, "designs_file")
        analysis.connect(runs, "estimates_file", step, "run_files")
        earlier = [(steps[name], "estimates_file") for name, _ in own.sources if name in steps]
        if earlier:
            analysis.connect(
                *gather(analysis, f"before_{step.name}", earlier), step, "source_files"
            )
    gather(analysis, "results", [(step, "results") for step in (runs, *steps.values())])
    set_resources(analysis, _size(subject))

    part = Workflow(name=re.sub(r"\W", "_", subject.name))
    warnings = list(dict.fromkeys(subject.remarks.warnings))
    publisher = PublishFolder(
        folder=str(job.home / subject.name), fingerprint=digest, warnings=warnings
    )
    publish = ClosingNode(publisher, "publish", contained=[analysis])
    set_memory(publish, INDEX_GB)
    part.connect(analysis, "results.out", publish, "of_nodes")
    job.workflow.order(job.start, plan)
    job.workflow.take_turns(plan, publish)
    return part, "publish.outcome"


def _size(subject: PlannedSubject) -> Size:
    inputs: Mapping[str, Any] = subject.inputs
    size = Size()
    with suppress(InputError):  # The first run's fit will meet the same fault, and name it.
        mask = inputs.get("mask_files", [None])[0]
        size = Size.of(inputs["bold_files"], mask, meshes=inputs.get("surface_files"))
    assert subject.plan is not None
    rows = [
        sum(len(own.weights) if own.test == "F" else 1 for own in run.contrasts)
        for run in subject.plan.runs
    ]
    correlated = max(run.n_correlated for run in subject.plan.runs)
    return replace(size, contrast_rows=max(rows) + correlated**2 // 4)
