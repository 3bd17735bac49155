"""The group's part of the BIDS workflow, whether options or a Stats Model describe its groups."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from nipype import Workflow

from ...analysis.bids.groups import BidsGroup, GroupSource, PlannedGroup, lacking, plan_groups
from ...analysis.memory import Size
from ...analysis.settings import Settings
from ...design.stats_model.remarks import Remarks
from ...errors import InputError
from ...interfaces.bids.choose_members import ChooseMembers
from ...interfaces.nipype_internals import nodes_of
from ...io.bids import Dataset
from ...io.bids.derivative import GROUP
from ..graph.resources import PLANNING_GB, step
from ..graph.wiring import Branch, port_node, same
from ..second_level import add_group_steps
from .job import Job, add_closing_node, notes_on


def require_common_space(dataset: Dataset) -> None:
    if not dataset.in_common_space:
        raise InputError(
            f"Space {dataset.space} differs from subject to subject, so a group cannot be tested "
            "in it. Choose a template's space with --space."
        )


def group_settings(
    keywords: Mapping[str, Any], dataset: Dataset, notes: Sequence[str] = ()
) -> Settings:
    """Build the settings of the group's tests, with the data set's notes and any others."""
    every_note = dict.fromkeys([*keywords.get("notes", []), *notes_on(dataset), *notes])
    return Settings.of(**{**keywords, "notes": list(every_note)})


def check_group(
    job: Job, source: GroupSource, settings: Settings, failed: Mapping[str, str]
) -> dict[str, PlannedGroup]:
    """Plan the groups before any subject is fitted. There are none if a failure rules them out."""
    remarks = Remarks()
    try:
        planned = plan_groups(source, settings, failed, remarks)
    except InputError:
        if not failed or job.drop_failed:
            raise
        return {}  # The design may be at fault only for want of those subjects.
    job.add_notes(remarks.notes)
    return planned


def add_group(
    job: Job,
    dataset: Dataset,
    source: GroupSource,
    settings: Settings,
    planned: Mapping[str, PlannedGroup],
) -> None:
    """Add the analysis of each group, unless they are current or a subject's failure stops them."""
    job.workflow.folders.append(GROUP)
    chooser = ChooseMembers(
        folder=str(job.home / GROUP),
        selection=job.selection,
        source=source,
        settings=settings,
        outlines={key: found.group.outline for key, found in planned.items()},
        settled=dict(job.settled),
        drop_failed=job.drop_failed,
    )
    if (failed := chooser.inputs.failed()) and not job.drop_failed:
        job.settle(GROUP, lacking(failed))
        return
    if not job.outcomes and chooser.inputs.is_current():
        job.settle(GROUP, None, settings, source.depends_on(failed))
        return

    part, members = Workflow(name=GROUP), step(chooser, "members", PLANNING_GB)
    job.workflow.order(job.start, members)
    analyses = {}
    for number, (key, found) in enumerate(planned.items()):
        analysis, group = Workflow(name=f"second_level_{number}"), found.group
        # Who fails is known only while the graph runs, and decides the design and the plan.
        fields = ("group", "design_file", "design_digest", "plan")
        inputs = port_node("inputnode", fields)
        sources = {field: (inputs, field) for field in fields}
        plan, size = job.threaded(found.plan), _size(dataset, group)
        analyses[analysis] = [
            Branch(node, group.headings[named.label], group.prefixes[named.label])
            for named, node in add_group_steps(analysis, sources, plan, group.contrasts, size)
        ]
        for field in fields:
            part.connect(members, ("groups", _of_group, key, field), analysis, f"inputnode.{field}")
    publish = add_closing_node(part, job.home / GROUP, analyses)
    for node in (node for analysis in analyses for node in nodes_of(analysis)):
        if node.name != "inputnode":
            job.workflow.switch(members, "is_needed", node)
    part.connect([(members, publish, same("is_needed", "problem", "fingerprint", "warnings"))])
    job.add_group(part)


def _size(dataset: Dataset, group: BidsGroup) -> Size:
    """Estimate a group's size from the images of its first subject."""
    subject = next(subject for subject in dataset.subjects if not subject.problem)
    images = subject.inputs.get("bold_files") or list(subject.effect_files.values())
    size, meshes = Size(), group.inputs.surface_files
    with suppress(InputError):  # That subject's own nodes will meet the fault, and name it.
        mask = subject.inputs.get("mask_files", [None])[0]
        size = Size.of(images if meshes else images[0], mask, meshes=meshes)
    n_images, n_columns = group.design.regressors.matrix.shape
    is_mixed = bool(group.inputs.variance_files)
    return replace(size, n_images=n_images, design_columns=n_columns, mixed_effects=is_mixed)


# Nipype runs this from its source text, where no name of this module is known.
def _of_group(groups: dict, key: str, field: str) -> object:
    return groups[key][field]
