"""The group's part of a Stats Model's workflow: a second level for each group of a Dataset node."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from nipype import Node, Workflow

from ..design.groups.group_design import Design
from ..design.stats_model.columns import NodeContrast
from ..design.stats_model.dataset_nodes import group_design
from ..design.stats_model.nodes import NodeDesign
from ..design.stats_model.remarks import Remarks
from ..design.stats_model.spec import StatsModel
from ..errors import InputError, about, input_name
from ..interfaces.base import resolved_inputs
from ..interfaces.bids.choose_inputs import (
    ChooseInputs,
    Handed,
    dataset_designs,
    is_current,
    outline,
)
from ..interfaces.bids.choose_members import lacking
from ..io.bids import Dataset
from ..io.bids.derivative import GROUP
from ..io.bids.entities import result_names
from ..io.bids.stats_model import read_covariates
from ..io.results import names
from .arguments import Arguments
from .bids_group import add_chooser, follow_choice, group_size, require_common_space
from .bids_parts import Branch, Job, Request, add_closing_node, with_threads
from .group_checks import FEWEST_SUBJECTS, check_contrast, given_or_usable_methods
from .model_survey import PlannedSubject, Survey, estimates_of
from .resources import set_resources
from .second_level import init_second_level_wf
from .wiring import same

_OF_THE_FILE = (
    *("formula", "design_file", "contrast", "contrasts", "variance_files", "conjunction"),
    *("subjects", "blocks", "whole_blocks", "volume"),
)


def group_settings(request: Request, model: StatsModel, dataset: Dataset) -> dict[str, Any] | None:
    """The arguments of the second levels, or None if this run has none."""
    given = request.shared | request.group
    asked = [name for name in _OF_THE_FILE if name in given]
    for name in asked + ["mixed_effects"] * request.mixed_effects:
        shown = "A group's contrast" if name.startswith("contrast") else input_name(name)
        raise InputError(f"{shown} cannot be used with model_file, whose nodes say what is tested.")
    if request.level != "group":
        return None
    if not model.across_subjects:
        raise InputError(
            "The model has no Dataset node, so there is no group to test. Run the level "
            "'participant', or add one."
        )
    require_common_space(dataset)
    return given


def choose_methods(
    settings: Mapping[str, Any], design: Design, contrasts: Sequence[Any]
) -> tuple[list[str], list[str]]:
    """Check that there are subjects enough. Give the methods, and why a default is not one."""
    n_subjects = len(set(design.labels))
    if n_subjects < FEWEST_SUBJECTS:
        raise InputError(
            f"A group test needs at least {FEWEST_SUBJECTS} subjects, and there are {n_subjects}. "
            "Check the node's GroupBy and filters, or run the participant level alone."
        )
    return given_or_usable_methods(settings, design, contrasts)


def add_dataset_nodes(
    job: Job, survey: Survey, subjects: list[PlannedSubject], settings: dict[str, Any]
) -> None:
    """Add the analyses, unless they are current or a subject's failure has ruled them out."""
    failed = {own.name: own.problem for own in subjects if own.problem}
    if failed and not job.drop_failed:
        job.settle(GROUP, lacking(failed))
        return
    tables, remarks = survey.dataset_tables(subjects), Remarks()
    covariates = read_covariates(tables, [own.name for own in subjects])
    drop_missing = bool(settings.get("drop_missing"))
    designs = dataset_designs(
        survey.model, estimates_of(subjects), covariates, remarks, drop_missing
    )
    if remarks.doubts.unresolved:
        raise InputError(f"Among the subjects of this group: {remarks.doubts.unresolved[0]}")
    handed = _handed(job, survey.model, subjects)
    job.add_notes(remarks.notes)
    settings["notes"] += [*dict.fromkeys(remarks.notes), *_lacking(handed, subjects)]
    chooser = ChooseInputs(
        folder=str(job.home / GROUP),
        model_file=survey.settings["model_file"],
        covariate_files=tables,
        handed=handed,
        planned={key: outline(design) for key, design in designs.items()},
        settings=settings,
        identity=[job.selection, repr(survey.model)],
        choose_methods=choose_methods,
        settled=dict(job.settled),
        drop_failed=job.drop_failed,
    )
    if not job.outcomes and is_current(resolved_inputs(chooser)):
        job.settle(GROUP, None, tables, survey.settings, [own.effect_files for own in handed])
        return

    part, choice = add_chooser(job, chooser)
    size = group_size(
        [own.inputs for own in subjects if not own.problem], settings.get("surface_files")
    )
    branches: list[Branch] = []
    for key, design in designs.items():
        for contrasts in _sets(design, settings):
            with about(key):
                analysis = _second_level(
                    job, design, contrasts, settings, f"analysis_{len(branches)}"
                )
            counts = {"n_images": len(design.inputs), "design_columns": len(design.columns)}
            set_resources(analysis, replace(size, mixed_effects=design.node.is_meta, **counts))
            _connect(job, part, choice, analysis, key, design, "methods" not in settings)
            labels = names.distinct_labels([own.name for own in contrasts])
            branches += [
                Branch(analysis, label, design.prefix(own), _title(design, own))
                for label, own in zip(labels, contrasts, strict=True)
            ]
    publish = add_closing_node(part, job.home / GROUP, branches)
    part.connect([(choice, publish, same("is_needed", "problem", "fingerprint", "warnings"))])
    job.add_group(part)


def _handed(job: Job, model: StatsModel, subjects: list[PlannedSubject]) -> list[Handed]:
    sources = {source for node in model.across_subjects for source, _ in node.sources}

    def files(subject: PlannedSubject, prefix: str, stat: str) -> list[str]:
        own = result_names(subject.inputs["bold_files"], names.statmap(stat))
        return [str(job.out / (prefix + name)) for name in own]

    return [
        Handed(own, files(subject, own.prefix, "effect"), files(subject, own.prefix, "variance"))
        for subject in subjects
        for own in estimates_of([subject])
        if own.node in sources
    ]


def _lacking(handed: list[Handed], subjects: list[PlannedSubject]) -> list[str]:
    """Notes on the subjects that could not estimate a contrast which others hand on."""
    givers: dict[tuple[str, str], set[str]] = {}
    for own in (each.estimate for each in handed):
        givers.setdefault((own.node, own.entities["contrast"]), set()).add(own.subject)
    notes = []
    for (node, contrast), able in givers.items():
        if others := [own.name for own in subjects if own.plan and own.name not in able]:
            notes.append(
                f"Node {node!r} has no {contrast!r} of {', '.join(others)}: see index.html."
            )
    return notes


def _sets(design: NodeDesign, settings: Mapping[str, Any]) -> list[list[NodeContrast]]:
    """The contrasts that share a workflow. An F test cannot have the `tail` of the t tests."""
    if settings.get("tail", "positive") == "positive":
        return [design.contrasts]
    kinds = dict.fromkeys(own.test for own in design.contrasts)
    return [[own for own in design.contrasts if own.test == kind] for kind in kinds]


def _second_level(
    job: Job,
    design: NodeDesign,
    contrasts: list[NodeContrast],
    settings: Mapping[str, Any],
    name: str,
) -> Workflow:
    given, regressors = Arguments(settings, besides=["drop_missing"]), group_design(design)
    if all(own.test == "F" for own in contrasts):
        given = given.for_f_test()
    if len(contrasts) == 1:  # There is nothing to correct across.
        given.values.pop("across_contrasts", None)
    if design.node.is_meta and given.get("variance_fwhm_mm"):
        raise InputError("variance_fwhm_mm cannot be used with a 'meta' node. Leave it out.")
    weights = {own.name: own.weights.tolist() for own in contrasts}
    methods, _ = choose_methods(settings, regressors, list(weights.values()))
    for own in weights.values():
        check_contrast(given, regressors, own, methods, n_shards=1)
    title = f"{settings.get('title', job.selection['model'])}, node {design.node.name}"
    arguments = with_threads(
        given.values | {"methods": methods, "title": title + _group(design)}, job.num_threads
    )
    return init_second_level_wf(name=name, contrasts=weights, **arguments)


def _connect(
    job: Job,
    part: Workflow,
    choice: Node,
    analysis: Workflow,
    key: str,
    design: NodeDesign,
    may_drop_rft: bool,
) -> None:
    def output(field: str) -> tuple[Any, ...]:
        return "analyses", _of_analysis, key, field

    part.connect(choice, output("in_files"), analysis, "inputnode.in_files")
    part.connect(choice, output("planned_design_file"), analysis, "model.planned_design_file")
    if design.node.is_meta:
        part.connect(choice, output("variance_files"), analysis, "inputnode.variance_files")
    follow_choice(
        job,
        part,
        choice,
        analysis,
        output("notes"),
        ("need_rft", _is_among, key) if may_drop_rft else None,
    )


def _group(design: NodeDesign) -> str:
    return "".join(f", {name} {own}" for name, own in design.labels.items() if name != "contrast")


def _title(design: NodeDesign, contrast: NodeContrast) -> str:
    return f"{design.node.name}{_group(design)}: {contrast.name}"


# Nipype runs these from their source text, where no name of this module is known.
def _of_analysis(analyses: dict, key: str, field: str) -> object:
    return analyses[key][field]


def _is_among(keys: list, key: str) -> bool:
    return key in keys
