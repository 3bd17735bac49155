"""A Stats Model tried on a data set's tables, so that its faults show before any voxel is read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ...design.stats_model.covariates import Covariates
from ...design.stats_model.grouping import Estimate
from ...design.stats_model.names import require_distinct
from ...design.stats_model.nodes import NodeDesign, design_node
from ...design.stats_model.remarks import Doubts, Remarks
from ...design.stats_model.spec import ModelNode, StatsModel
from ...errors import InputError
from ...io.bids import Dataset, Subject
from ...io.bids.stats_model import covariate_files, read_covariates
from ...setting import settings_of
from ..inputs import RunModel, SubjectInputs
from ..keywords import checked_keywords, from_keywords
from ..runs.subject_plan import inputs_of_each_run
from .model_plan import ModelPlan, plan_model


@dataclass(frozen=True)
class PlannedSubject:
    """A subject with its runs, the tables that its nodes read and their plan, or a problem."""

    name: str
    remarks: Remarks
    inputs: SubjectInputs = field(default_factory=SubjectInputs)
    tables: Sequence[str] = ()
    plan: ModelPlan | None = None
    problem: str | None = None


@dataclass
class Survey:
    """The planning of subjects. `overrides` take the place of the data set's own SubjectInputs."""

    model: StatsModel
    model_file: Path
    bids_dir: Path
    run_model: RunModel
    overrides: Mapping[str, Any]
    doubts: Doubts = field(default_factory=Doubts)

    def plan_all(self, chosen: Dataset, whole: Dataset) -> tuple[list[PlannedSubject], list[str]]:
        """Plan the chosen subjects, and return them with notes on what could not be checked.

        A name that they lack, such as a rare confound or the other sex, may be another subject's.
        So the others are planned too, until it is found or none is left.
        """
        planned = [self._plan(subject) for subject in chosen.subjects]
        if all(subject.problem for subject in planned):
            raise InputError(planned[0].problem if planned else "The model's Input has no subject.")
        names = {subject.name for subject in planned}
        waiting = [subject for subject in whole.subjects if subject.name not in names]
        others: list[PlannedSubject] = []
        while (faults := self._faults([*planned, *others])) and len(others) < len(waiting):
            others += map(self._plan, waiting[len(others) : 2 * len(others) + 1])
        if faults and not any(subject.problem for subject in others):
            raise InputError(f"{self.model_file}: {faults[0]}")
        # A job may have only its own subject's images at hand.
        notes = [f"Some subjects could not be read, and among the rest: {text}" for text in faults]
        return [_with_a_contrast(subject) for subject in planned], notes

    def dataset_tables(self, subjects: Sequence[PlannedSubject]) -> list[str]:
        """List the tables that the Dataset nodes may read."""
        return self._tables([subject.name for subject in subjects], self.model.across_subjects)

    def _plan(self, subject: Subject) -> PlannedSubject:
        remarks = Remarks(self.doubts, warnings=list(subject.inputs.get("notes", [])))
        if subject.problem:
            return PlannedSubject(subject.name, remarks, problem=subject.problem)
        try:
            found = checked_keywords(settings_of(SubjectInputs), subject.inputs)
            inputs = from_keywords(SubjectInputs, {**found, **self.overrides})
            tables = self._tables([subject.name], self.model.within_subjects)
            runs = inputs_of_each_run(inputs, self.run_model)
            covariates = read_covariates(tables, [subject.name])
            plan = plan_model(self.model, runs, self.run_model, covariates, remarks)
        except (InputError, OSError) as error:
            return PlannedSubject(subject.name, remarks, problem=str(error))
        return PlannedSubject(subject.name, remarks, inputs, tables, plan)

    def _tables(self, subjects: list[str], nodes: Sequence[ModelNode]) -> list[str]:
        """List the tables only if a node reads them, so that their faults stop no other model."""
        is_needed = any(node.reads_tables for node in nodes)
        return covariate_files(self.bids_dir, subjects) if is_needed else []

    def _faults(self, subjects: list[PlannedSubject]) -> list[str]:
        names = [subject.name for subject in subjects]
        estimates = [found for subject in subjects for found in estimates_of(subject)]
        try:
            covariates = read_covariates(self.dataset_tables(subjects), names)
            # Whether missing values may be left out is for the group's own run to say.
            dataset_designs(self.model, estimates, covariates, Remarks(self.doubts), True)
        except InputError as error:
            return [*self.doubts.unresolved, str(error)]
        return self.doubts.unresolved


def dataset_designs(
    model: StatsModel,
    estimates: Sequence[Estimate],
    covariates: Covariates,
    remarks: Remarks,
    drop_missing: bool,
) -> dict[str, NodeDesign]:
    """Build the design of each group of each Dataset node, by a key that names it in messages."""
    designs = {
        f"node {node.name!r}, {design.title}": design
        for node in model.across_subjects
        for design in design_node(node, estimates, covariates, remarks, drop_missing)
    }
    require_distinct(
        (design.prefix(contrast), repr(contrast.name))
        for design in designs.values()
        for contrast in design.contrasts
    )
    return designs


def estimates_of(subject: PlannedSubject) -> list[Estimate]:
    return subject.plan.estimates if subject.plan else []


def _with_a_contrast(subject: PlannedSubject) -> PlannedSubject:
    if subject.plan is None or subject.plan.runs:
        return subject
    problem = f"No run can estimate any contrast. {' '.join(subject.remarks.warnings[:3])}"
    return replace(subject, plan=None, problem=problem)
