"""ChooseInputs: the images and designs of a model's Dataset nodes, once every subject ends."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nipype.interfaces.base import TraitedSpec, traits

from ...design.stats_model.covariates import Covariates
from ...design.stats_model.dataset_nodes import group_design
from ...design.stats_model.grouping import Estimate
from ...design.stats_model.names import require_distinct
from ...design.stats_model.nodes import NodeDesign, design_node
from ...design.stats_model.remarks import Remarks
from ...design.stats_model.spec import StatsModel
from ...errors import InputError, about
from ...io.bids import derivative
from ...io.fingerprint import fingerprint
from ...io.bids.stats_model import read_covariates, read_model
from ...io.scratch import write_scratch
from ..base import InputFile, Inputs, Interface, code_digest
from .choose_members import MembersInputs, failed_subjects, lacking
from .outcome import problem_of


@dataclass(frozen=True)
class Handed:
    """A subject's estimate, with the published files of its effect and its variance."""

    estimate: Estimate
    effect_files: list[str]
    variance_files: list[str]

    def __repr__(self) -> str:
        """Hashes are made of this, and the order of a set differs from process to process."""
        return repr((self.estimate.prefix, self.estimate.entities, self.effect_files))


class ChooseInputsInputs(MembersInputs):
    model_file = InputFile(mandatory=True, desc="the BIDS Stats Model")
    covariate_files = traits.List(InputFile(), usedefault=True, desc="tables of subjects and runs")
    handed = traits.List(mandatory=True, desc="the subjects' estimates that reach a Dataset node")
    planned = traits.Dict(mandatory=True, desc="the columns and contrasts of each analysis, by key")


class ChooseInputsOutputs(TraitedSpec):
    is_needed = traits.Bool(desc="whether the nodes can be tested, and are not up to date")
    problem = traits.Str(desc="why they cannot")
    analyses = traits.Dict(desc="by key: the inputs of a group workflow, and its notes")
    need_rft = traits.List(
        traits.Str, desc="the keys of those to which random field theory applies"
    )
    warnings = traits.List(traits.Str, desc="about the designs")
    fingerprint = traits.Str(desc="a digest of all that the results depend on")


def dataset_designs(
    model: StatsModel,
    estimates: Sequence[Estimate],
    covariates: Covariates,
    remarks: Remarks,
    drop_missing: bool,
) -> dict[str, NodeDesign]:
    """The design of each group of each Dataset node, by a key that names it in messages."""
    designs = {
        f"node {node.name!r}, {design.title}": design
        for node in model.across_subjects
        for design in design_node(node, estimates, covariates, remarks, drop_missing)
    }
    require_distinct(
        (design.prefix(own), repr(own.name))
        for design in designs.values()
        for own in design.contrasts
    )
    return designs


def outline(design: NodeDesign) -> list[list[str]]:
    """What of a design is fixed when the graph is built."""
    return [design.columns, [own.name for own in design.contrasts]]


def choose_inputs(inputs: Inputs, folder: Path) -> dict[str, Any]:
    failed = failed_subjects(inputs)
    idle: dict[str, Any] = {"is_needed": False, "need_rft": []}
    if failed and not inputs.drop_failed:
        return idle | {"problem": lacking(failed)}
    if is_current(inputs):
        return idle
    remarks = Remarks()
    try:
        analyses = _analyses(inputs, folder, failed, remarks)
    except (InputError, OSError) as error:
        return idle | {"problem": problem_of(error, derivative.GROUP)}
    return {
        "is_needed": True,
        "analyses": analyses,
        "need_rft": [key for key, own in analyses.items() if "rft" in own["methods"]],
        "warnings": list(dict.fromkeys(remarks.warnings)),
        "fingerprint": _fingerprint(inputs),
    }


def _analyses(
    inputs: Inputs, folder: Path, failed: dict[str, str], remarks: Remarks
) -> dict[str, dict[str, Any]]:
    handed = {own.estimate.prefix: own for own in _of_members(inputs)}
    estimates = [own.estimate for own in handed.values()]
    covariates = read_covariates(inputs.covariate_files, [own.subject for own in estimates])
    drop_missing = bool(inputs.settings.get("drop_missing"))
    designs = dataset_designs(
        read_model(inputs.model_file), estimates, covariates, remarks, drop_missing
    )
    remarks.warnings += covariates.warnings
    notes = [*inputs.settings["notes"], *dict.fromkeys(remarks.warnings)]
    notes += [f"{name} was left out of the group. {problem}" for name, problem in failed.items()]
    analyses = {}
    for number, (key, planned) in enumerate(inputs.planned.items()):
        if key not in designs or outline(designs[key]) != planned:
            raise InputError(
                f"Without the subjects that failed, {key} lacks a column or a contrast. Repair "
                "them, or leave them out with participant_labels."
            )
        design, own = group_design(designs[key]), [handed[e.prefix] for e in designs[key].inputs]
        with about(key):
            weights = [contrast.weights.tolist() for contrast in designs[key].contrasts]
            methods, about_methods = inputs.choose_methods(inputs.settings, design, weights)
        remarks.warnings += about_methods
        analyses[key] = {
            "in_files": [file for image in own for file in image.effect_files],
            "variance_files": [file for image in own for file in image.variance_files],
            "planned_design_file": str(write_scratch(folder / f"design-{number}.scratch", design)),
            "methods": methods,
            "notes": notes + about_methods,
        }
    return analyses


def is_current(inputs: Inputs) -> bool:
    """Whether the Dataset nodes' results are of these very images, tables and settings."""
    return derivative.current_status(Path(inputs.folder), _fingerprint(inputs)) is not None


def _of_members(inputs: Inputs) -> list[Handed]:
    failed = failed_subjects(inputs)
    return [own for own in inputs.handed if own.estimate.subject not in failed]


def _fingerprint(inputs: Inputs) -> str:
    files = [[own.effect_files, own.variance_files] for own in _of_members(inputs)]
    settings = [inputs.identity, inputs.settings, inputs.drop_failed, inputs.covariate_files]
    return fingerprint(code_digest(), settings, failed_subjects(inputs), files)


class ChooseInputs(Interface):
    """Hand the subjects' published maps to the Dataset nodes, with a design for each group."""

    input_spec = ChooseInputsInputs
    output_spec = ChooseInputsOutputs
    _compute = staticmethod(choose_inputs)
    _always_run = True
