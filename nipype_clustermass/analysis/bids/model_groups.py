"""The groups that a Stats Model describes: one for each group of each Dataset node."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...design.stats_model.grouping import Estimate
from ...design.stats_model.nodes import NodeDesign, group_design
from ...design.stats_model.remarks import Remarks
from ...errors import InputError
from ...io.bids.entities import result_names
from ...io.bids.stats_model import read_covariates, read_model
from ...io.results import names
from ..groups.contrasts import group_contrasts
from ..inputs import GroupInputs
from .groups import BidsGroup, SubjectMaps, with_maps
from .survey import PlannedSubject, Survey, dataset_designs, estimates_of


@dataclass(frozen=True)
class ModelGroups:
    """A GroupSource. `members` has the published maps of each of `estimates`, by its prefix."""

    model_file: Path
    tables: Sequence[str]
    estimates: Sequence[Estimate]
    members: dict[str, SubjectMaps]
    inputs: GroupInputs
    title: str

    @classmethod
    def of(
        cls,
        survey: Survey,
        subjects: Sequence[PlannedSubject],
        out: Path,
        inputs: GroupInputs,
        title: str,
    ) -> "ModelGroups":
        """Find the subjects' estimates that reach a Dataset node, and where they will be."""
        sources = {source for node in survey.model.across_subjects for source, _ in node.sources}
        estimates, members = [], {}
        for subject in subjects:
            runs = [str(file) for file in subject.inputs.bold_files or ()]
            for estimate in estimates_of(subject):
                if estimate.node not in sources:
                    continue
                effects, variances = (
                    [str(out / (estimate.prefix + name)) for name in result_names(runs, statmap)]
                    for statmap in (names.statmap("effect"), names.statmap("variance"))
                )
                estimates.append(estimate)
                members[estimate.prefix] = SubjectMaps(subject.name, effects, variances)
        tables = survey.dataset_tables(subjects)
        return cls(survey.model_file, tables, estimates, members, inputs, title)

    def groups(self, failed: Collection[str], remarks: Remarks) -> dict[str, BidsGroup]:
        estimates = [estimate for estimate in self.estimates if estimate.subject not in failed]
        covariates = read_covariates(self.tables, [estimate.subject for estimate in estimates])
        model = read_model(self.model_file)
        designs = dataset_designs(model, estimates, covariates, remarks, self.inputs.drop_missing)
        if remarks.doubts.unresolved:
            raise InputError(f"Among the subjects of this group: {remarks.doubts.unresolved[0]}")
        remarks.warnings += covariates.warnings
        return {key: self._group(design) for key, design in designs.items()}

    def depends_on(self, failed: Collection[str]) -> list[Any]:
        members = [member for member in self.members.values() if member.subject not in failed]
        return [repr(read_model(self.model_file)), self.tables, self.inputs, members]

    def notes_on_gaps(self, subjects: Sequence[PlannedSubject]) -> list[str]:
        """Name the subjects that could not estimate a contrast which others hand on."""
        givers: dict[tuple[str, str], set[str]] = {}
        for estimate in self.estimates:
            key = (estimate.node, estimate.entities["contrast"])
            givers.setdefault(key, set()).add(estimate.subject)
        planned, notes = [subject.name for subject in subjects if subject.plan], []
        for (node, contrast), able in givers.items():
            if others := ", ".join(name for name in planned if name not in able):
                notes.append(f"Node {node!r} has no {contrast!r} of {others}: see index.html.")
        return notes

    def _group(self, design: NodeDesign) -> BidsGroup:
        members = [self.members[estimate.prefix] for estimate in design.inputs]
        weights = {contrast.name: contrast.weights.tolist() for contrast in design.contrasts}
        contrasts = group_contrasts(None, weights)
        by_label = dict(zip([named.label for named in contrasts], design.contrasts, strict=True))
        labels = [f"{name} {label}" for name, label in design.labels.items() if name != "contrast"]
        group = ", ".join([design.node.name, *labels])
        return BidsGroup(
            with_maps(self.inputs, members, design.node.is_meta),
            group_design(design),
            len({member.subject for member in members}),
            contrasts,
            f"{self.title}, node {group}",
            prefixes={label: design.prefix(contrast) for label, contrast in by_label.items()},
            headings={label: f"{group}: {contrast.name}" for label, contrast in by_label.items()},
        )
