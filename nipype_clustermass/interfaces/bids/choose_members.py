"""ChooseMembers: who is in the group, once every subject has finished or failed."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nipype.interfaces.base import TraitedSpec, traits

from ...errors import InputError, listing
from ...io.bids import derivative
from ...io.fingerprint import fingerprint
from ..base import Inputs, InputSpec, Interface, code_digest
from .outcome import problem_of


class MembersInputs(InputSpec):
    folder = traits.Str(mandatory=True, desc="the group's, in the derivative")
    outcomes = traits.List(traits.Dict, usedefault=True, desc="from the subjects' PublishFolder")
    settled = traits.Dict(usedefault=True, desc="the outcomes of the other subjects")
    drop_failed = traits.Bool(False, usedefault=True, desc="go on without subjects that failed")
    settings = traits.Dict(mandatory=True, desc="arguments of the group's builder")
    identity = traits.List(mandatory=True, desc="what else the group's results depend on")
    choose_methods = traits.Callable(
        mandatory=True, nohash=True, desc="gives the methods for those who are left, and notes"
    )


class ChooseMembersInputs(MembersInputs):
    maps = traits.Dict(
        mandatory=True, desc="files by subject, by the group's input, and by first-level contrast"
    )


class ChooseMembersOutputs(TraitedSpec):
    is_needed = traits.Bool(desc="whether the group can be tested, and is not up to date")
    needs_rft = traits.Bool(desc="the same, and random field theory applies to these members")
    problem = traits.Str(desc="why it cannot be tested")
    maps = traits.Dict(desc="the members' files, by the group's input and first-level contrast")
    notes = traits.List(traits.Str, desc="for the reports")
    warnings = traits.List(traits.Str, desc="those notes that are about the methods")
    fingerprint = traits.Str(desc="a digest of all that the results depend on")


def choose_members(inputs: Inputs, folder: Path) -> dict[str, Any]:
    failed = failed_subjects(inputs)
    if failed and not inputs.drop_failed:
        return _untested(lacking(failed))
    if is_current(inputs):
        return _untested()
    maps = _maps_of_members(inputs)
    # A subject's map may be a left and a right file.
    images = [next(iter(own["in_files"].values()))[0] for own in _members(inputs)]
    try:
        methods, warnings = inputs.choose_methods(inputs.settings, images)
    except (InputError, OSError) as error:
        return _untested(problem_of(error, derivative.GROUP))
    left_out = [f"{name} was left out of the group. {problem}" for name, problem in failed.items()]
    return {
        "is_needed": True,
        "needs_rft": "rft" in methods,
        "maps": maps,
        "notes": [*inputs.settings["notes"], *warnings, *left_out],
        "warnings": warnings,
        "fingerprint": _fingerprint(inputs),
    }


def is_current(inputs: Inputs) -> bool:
    """Whether the group's folder holds the results of these very members and settings."""
    return derivative.current_status(Path(inputs.folder), _fingerprint(inputs)) is not None


def _untested(problem: str | None = None) -> dict[str, Any]:
    return {"is_needed": False, "needs_rft": False, "problem": problem}


def lacking(failed: Mapping[str, object]) -> str:
    """Why the group is not tested."""
    return (
        f"It would lack {listing(failed, 100)}. Repair the data and run again, or go on without "
        "them by --drop-failed."
    )


def failed_subjects(inputs: Inputs) -> dict[str, str]:
    """The problem of each, from MembersInputs."""
    outcomes = dict(inputs.settled)
    for outcome in inputs.outcomes:
        outcomes |= outcome
    return {name: problem for name, problem in sorted(outcomes.items()) if problem}


def _members(inputs: Inputs) -> list[Mapping]:
    failed = failed_subjects(inputs)
    return [own for name, own in inputs.maps.items() if name not in failed]


def _maps_of_members(inputs: Inputs) -> dict[str, dict[str, list[str]]]:
    maps: dict[str, dict[str, list[str]]] = {}
    for member in _members(inputs):
        for field, files in member.items():
            for contrast, image in files.items():
                maps.setdefault(field, {}).setdefault(contrast, []).extend(image)
    return maps


def _fingerprint(inputs: Inputs) -> str:
    settings = [inputs.identity, inputs.settings, inputs.drop_failed]
    return fingerprint(code_digest(), settings, failed_subjects(inputs), _maps_of_members(inputs))


class ChooseMembers(Interface):
    """Hand the subjects' published maps to the group, unless it cannot or need not be tested."""

    input_spec = ChooseMembersInputs
    output_spec = ChooseMembersOutputs
    _compute = staticmethod(choose_members)
    _always_run = True
