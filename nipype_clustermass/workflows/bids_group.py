"""The group's part of the BIDS workflow: a second level for each first-level contrast."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from nipype import IdentityInterface, Node, Workflow

from ..errors import InputError, listing
from ..interfaces.base import Interface, resolved_inputs
from ..interfaces.bids.choose_members import ChooseMembers, is_current
from ..interfaces.inference.cluster_mass_rft import ClusterMassRFT
from ..interfaces.inference.estimate_smoothness import StudySmoothness
from ..interfaces.inference.sign_flip_check import SignFlipCheck
from ..interfaces.reporting.cluster_report import ClusterReport
from ..io.bids import Dataset, Subject
from ..io.bids.derivative import GROUP
from ..io.bids.effect_maps import variance_map_beside
from ..io.bids.entities import result_names, result_prefix
from ..io.foreign.design_files import named_contrasts
from ..io.results import names
from ..io.tables.designs import read_design
from .bids_parts import Branch, Job, add_closing_node, with_threads
from .group_checks import FEWEST_SUBJECTS, given_or_usable_methods
from .resources import Size, set_memory, set_resources
from .second_level import conjunction_label, init_second_level_wf
from .wiring import nodes_of, same

_MEMBERS_GB = 0.32
_DESIGN = ("design_file", "formula", "drop_missing", "blocks", "subjects")
_ONLY_FOR_RFT = (StudySmoothness, ClusterMassRFT, SignFlipCheck)


def _handed_over(
    job: Job, subject: Subject, has_runs: bool, titles: Sequence[str]
) -> dict[str, dict[str, list[str]]]:
    """A subject's maps' files, by the field of the second level's inputnode and by contrast."""
    effects = {title: [name] for title, name in subject.effect_files.items()}
    if has_runs:
        effects = {
            title: own for title, own in _published_effects(job, subject).items() if title in titles
        }
    if not job.mixed_effects:
        return {"in_files": effects}
    variances = {title: list(map(variance_map_beside, own)) for title, own in effects.items()}
    return {"in_files": effects, "variance_files": variances}


def choose_methods(settings: Mapping[str, Any], images: list[str]) -> tuple[list[str], list[str]]:
    """Check the design against the images' names. Give the methods, and why a default is not."""
    used: Sequence[Any] = images
    if len(images) >= FEWEST_SUBJECTS:
        design = read_design(images, **{key: settings[key] for key in _DESIGN if key in settings})
        used = design.used
    if len(used) < FEWEST_SUBJECTS:
        raise InputError(
            f"A group test needs at least {FEWEST_SUBJECTS} subjects, and there are {len(used)}. "
            "Run the participant level alone."
        )
    contrasts = [contrast for _, contrast in _tests(settings).values()]
    return given_or_usable_methods(settings, design, contrasts)


def require_common_space(dataset: Dataset) -> None:
    if not dataset.in_common_space:
        raise InputError(
            f"Space {dataset.space} differs from subject to subject, so a group cannot be tested "
            "in it. Choose a template's space with --space."
        )


def check_group(dataset: Dataset, settings: Mapping[str, Any]) -> list[str]:
    """Check the group's model before any subject is fitted, and give the methods to expect."""
    require_common_space(dataset)
    usable = [subject for subject in dataset.subjects if not subject.problem]
    # If some have failed already, too few being left is not the fault to report.
    subjects = usable if len(usable) >= FEWEST_SUBJECTS else dataset.subjects
    return choose_methods(settings, [subject.name for subject in subjects])[0]


def check_mixed_effects(dataset: Dataset, settings: Mapping[str, Any]) -> None:
    """Refuse now what would fail only after every subject was fitted."""
    if settings.get("variance_fwhm_mm"):
        raise InputError("variance_fwhm_mm cannot be used with mixed_effects. Leave out one.")
    effects = [name for subject in dataset.subjects for name in subject.effect_files.values()]
    missing = [name for name in map(variance_map_beside, effects) if not Path(name).exists()]
    if missing:
        raise InputError(
            "mixed_effects needs a variance map beside each effect map, and there is no "
            f"{listing(missing, 3)}. Restore them, or leave out mixed_effects."
        )


def add_group(
    job: Job,
    dataset: Dataset,
    settings: Mapping[str, Any],
    methods: list[str],
    titles: Sequence[str],
) -> None:
    """Add the group's analyses of these first-level contrasts, unless they are current."""
    chooser = ChooseMembers(
        folder=str(job.out / GROUP),
        maps={
            own.name: _handed_over(job, own, dataset.has_runs, titles) for own in dataset.subjects
        },
        settings=dict(settings),
        identity=[job.selection, job.contrasts],
        choose_methods=choose_methods,
        settled=dict(job.settled),
        drop_failed=job.drop_failed,
    )
    if not job.outcomes and is_current(resolved_inputs(chooser)):
        job.settle(GROUP, None, settings, chooser.inputs.maps)
        return
    part, choice = add_chooser(job, chooser)

    arguments = with_threads({**settings, "methods": methods}, job.num_threads)
    fields = list(next(iter(chooser.inputs.maps.values())))
    usable = [own for own in dataset.subjects if not own.problem]
    inputs = [own.inputs or {"bold_files": list(own.effect_files.values())} for own in usable]
    size = replace(
        group_size(inputs, settings.get("surface_files")), mixed_effects=job.mixed_effects
    )
    branches = []
    for title in titles:
        label = job.labels[title]
        arguments["title"] = f"{settings.get('title', 'Group cluster inference')}: {title}"
        analysis = init_second_level_wf(name=f"second_level_{label}", **arguments)
        set_resources(analysis, size)
        for field in fields:
            part.connect(
                choice, ("maps", _of_contrast, field, title), analysis, f"inputnode.{field}"
            )
        follow_choice(
            job, part, choice, analysis, "notes", None if "methods" in settings else "needs_rft"
        )
        tests = {test: name for test, (name, _) in _tests(settings).items()}
        if settings.get("conjunction"):
            tests[conjunction_label(tests)] = "conjunction"
        for test, name in tests.items():
            prefix = result_prefix(contrast=label, test=test if name else None, **job.selection)
            branches.append(Branch(analysis, test, prefix, f"{title}: {name}" if name else title))
    publish = add_closing_node(part, job.out / GROUP, branches)
    part.connect([(choice, publish, same("is_needed", "problem", "fingerprint", "warnings"))])
    job.add_group(part)


def add_chooser(job: Job, chooser: Interface) -> tuple[Workflow, Node]:
    """The group's part, and its first node."""
    choice = Node(chooser, name="members")
    set_memory(choice, _MEMBERS_GB)
    job.workflow.order(job.start, choice)
    return Workflow(name=GROUP), choice


def follow_choice(
    job: Job, part: Workflow, choice: Node, analysis: Workflow, notes: Any, needs_rft: Any | None
) -> None:
    """Who fails is known only while the graph runs, and decides the notes and default methods.

    `notes` and `needs_rft` are outputs of `choice`. The latter is None if the methods are fixed.
    """
    for name in analysis.list_node_names():
        if isinstance(analysis.get_node(name).interface, ClusterReport):
            part.connect(choice, notes, analysis, f"{name}.notes")
    for step in nodes_of(analysis):
        if needs_rft is not None and isinstance(step.interface, _ONLY_FOR_RFT):
            job.workflow.switch(choice, needs_rft, step)
        elif not isinstance(step.interface, IdentityInterface):
            job.workflow.switch(choice, "is_needed", step)


def _published_effects(job: Job, subject: Subject) -> dict[str, list[str]]:
    own = result_names(subject.inputs.get("bold_files", []), names.statmap("effect"))
    return {
        title: [str(job.out / subject.name / (prefix + name)) for name in own]
        for title, prefix in job.prefixes(subject.name).items()
    }


def _tests(settings: Mapping[str, Any]) -> dict[str, tuple[str, Any]]:
    return named_contrasts(settings.get("contrasts") or {"": settings.get("contrast")})


def group_size(subjects: Sequence[Mapping[str, Any]], meshes: Any) -> Size:
    """From each subject's inputs of the first level."""
    size = Size()
    for inputs in subjects[:1]:
        images, mask = inputs["bold_files"], inputs.get("mask_files", [None])[0]
        with suppress(InputError):
            size = Size.of(images if meshes else images[0], mask, meshes=meshes)
    return replace(size, n_images=max(len(subjects), FEWEST_SUBJECTS))


# Nipype runs this from its source text, where no name of this module is known.
def _of_contrast(maps: dict, field: str, title: str) -> list:
    return maps[field][title]
