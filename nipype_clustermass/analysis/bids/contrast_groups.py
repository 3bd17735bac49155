"""The groups that options describe: one model of the subjects for each first-level contrast."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...design.stats_model.remarks import Remarks
from ...io.bids.entities import result_prefix
from ..groups.contrasts import NamedContrast, conjunction_of
from ..groups.study import design_of
from ..inputs import GroupInputs
from ..plan import TITLES
from ..runs.subject_plan import labels_of
from ..settings import Settings
from .groups import BidsGroup, SubjectMaps, require_subjects, with_maps


@dataclass(frozen=True)
class ContrastGroups:
    """A GroupSource.

    Attributes
    ----------
    members : dict
        The subjects' maps, by the name of each first-level contrast that reaches the group.
    first_level : dict
        The expressions of all first-level contrasts, by name.
    selection : dict
        The labels of the task, space, cohort and resolution.
    """

    members: Mapping[str, Sequence[SubjectMaps]]
    first_level: Mapping[str, str]
    selection: Mapping[str, str | None]
    inputs: GroupInputs
    contrasts: Sequence[NamedContrast]
    settings: Settings
    mixed_effects: bool

    def groups(self, failed: Collection[str], remarks: Remarks) -> dict[str, BidsGroup]:
        return {
            f"the group of {name!r}": self._group(name, members, failed)
            for name, members in self._without(failed).items()
        }

    def depends_on(self, failed: Collection[str]) -> list[Any]:
        model = [self.first_level, self.inputs, self.contrasts, self.mixed_effects]
        return [*model, self._without(failed)]

    def _without(self, failed: Collection[str]) -> dict[str, list[SubjectMaps]]:
        return {
            name: [member for member in members if member.subject not in failed]
            for name, members in self.members.items()
        }

    def _group(
        self, name: str, members: Sequence[SubjectMaps], failed: Collection[str]
    ) -> BidsGroup:
        require_subjects(len(members), self.settings, failed)  # Else the design would be blamed.
        design = design_of(self.inputs, [member.effect_files[0] for member in members])
        tested = list(self.contrasts)
        if self.settings.family.conjunction:
            tested.append(conjunction_of(self.contrasts))
        entities = {"contrast": labels_of(self.first_level)[name], **self.selection}
        return BidsGroup(
            with_maps(self.inputs, members, self.mixed_effects),
            design,
            len(design.used),
            self.contrasts,
            f"{self.settings.report.title or TITLES['group']}: {name}",
            prefixes={
                test.label: result_prefix(test=test.label if test.name else None, **entities)
                for test in tested
            },
            headings={test.label: f"{name}: {test.name}" if test.name else name for test in tested},
        )
