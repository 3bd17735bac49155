"""The group analyses of a BIDS data set, whether options or a Stats Model describe them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

from ...design.groups.group_design import Design
from ...design.stats_model.remarks import Remarks
from ...errors import InputError, about, listing
from ..groups.analysis import plan_group
from ..groups.contrasts import NamedContrast
from ..inputs import GroupInputs
from ..plan import Plan, require_enough_subjects
from ..settings import Settings


@dataclass(frozen=True)
class SubjectMaps:
    """The files of a subject's effect map and of its variance: one each, or a left and a right."""

    subject: str
    effect_files: Sequence[str]
    variance_files: Sequence[str]


@dataclass(frozen=True)
class BidsGroup:
    """One design, with the subjects' maps that it is fitted to.

    Attributes
    ----------
    title : str
        The heading of its reports.
    prefixes, headings : dict
        By a contrast's label: what the names of its files start with, and its link on the index.
    """

    inputs: GroupInputs
    design: Design
    n_subjects: int
    contrasts: Sequence[NamedContrast]
    title: str
    prefixes: Mapping[str, str]
    headings: Mapping[str, str]

    @property
    def outline(self) -> list[Any]:
        """What a workflow's graph relies on, and so must not change when a subject fails."""
        # Weights, unlike an expression, would mean something else with other columns.
        has_weights = any(isinstance(named.contrast, list) for named in self.contrasts)
        return [list(self.contrasts), list(self.design.regressors.names) if has_weights else None]


class GroupSource(Protocol):
    """What gives the groups, once it is known which subjects have failed."""

    def groups(self, failed: Collection[str], remarks: Remarks) -> dict[str, BidsGroup]:
        """Build each group without those subjects, by a key that names it in messages."""

    def depends_on(self, failed: Collection[str]) -> list[Any]:
        """List the values and files that decide the results, besides the settings."""


@dataclass(frozen=True)
class PlannedGroup:
    group: BidsGroup
    plan: Plan


def plan_groups(
    source: GroupSource, settings: Settings, failed: Mapping[str, str], remarks: Remarks
) -> dict[str, PlannedGroup]:
    """Plan the tests of each group. Their reports name the failed subjects, with their problems."""
    groups = source.groups(failed, remarks)
    left_out = [f"{name} was left out of the group. {problem}" for name, problem in failed.items()]
    notes = [*settings.report.notes, *remarks.notes, *remarks.warnings, *left_out]
    planned = {}
    for key, group in groups.items():
        titled = settings.changed(title=group.title, notes=list(dict.fromkeys(notes)))
        space = "surface" if group.inputs.surface_files else "volume"
        is_mixed = bool(group.inputs.variance_files)
        with about(key):
            require_subjects(group.n_subjects, settings, failed)
            plan = plan_group(titled, group.contrasts, group.design, space, is_mixed)
        planned[key] = PlannedGroup(group, plan)
    return planned


def require_subjects(count: int, settings: Settings, failed: Collection[str]) -> None:
    """Refuse a group of too few subjects, with the remedies that a data set has."""
    try:
        require_enough_subjects(count, settings)
    except InputError as error:
        without = f" That is without {listing(failed)}, which failed." if failed else ""
        remedy = "Check who is selected (in a model, by GroupBy and filters), or run the level"
        raise InputError(f"{error}{without} {remedy} 'participant'.") from None


def lacking(failed: Collection[str]) -> str:
    """Say why the group is not tested."""
    return (
        f"It would lack {listing(failed, 100)}. Repair the data and run again, or go on without "
        "them by --drop-failed."
    )


def with_maps(inputs: GroupInputs, members: Sequence[SubjectMaps], is_mixed: bool) -> GroupInputs:
    """Give a group's inputs its members' images and, for mixed effects, their variance maps."""
    effects = [file for member in members for file in member.effect_files]
    if not is_mixed:
        return replace(inputs, in_files=effects)
    variances = [file for member in members for file in member.variance_files]
    return replace(inputs, in_files=effects, variance_files=variances)
