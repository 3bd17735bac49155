"""A Stats Model tried on a data set's tables, so that its faults show before any voxel is read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..design.stats_model.grouping import Estimate
from ..design.stats_model.remarks import Doubts, Remarks
from ..design.stats_model.spec import StatsModel
from ..errors import InputError
from ..interfaces.base import resolved_inputs
from ..interfaces.bids.choose_inputs import dataset_designs
from ..interfaces.bids.model_plan import ModelPlan, plan_model
from ..interfaces.bids.model_steps import PlanModel
from ..io.bids import Dataset, Subject
from ..io.bids.stats_model import covariate_files, read_covariates
from .arguments import interface


@dataclass(frozen=True)
class PlannedSubject:
    """A subject with PlanModel's `inputs` and the plan that they give, or with a problem."""

    name: str
    inputs: dict[str, Any]
    remarks: Remarks
    plan: ModelPlan | None = None
    problem: str | None = None


@dataclass
class Survey:
    """Plans subjects. `settings` are the inputs of PlanModel that all share."""

    model: StatsModel
    bids_dir: Path
    settings: Mapping[str, Any]
    doubts: Doubts = field(default_factory=Doubts)

    def plan_all(self, chosen: Dataset, whole: Dataset) -> tuple[list[PlannedSubject], list[str]]:
        """The chosen subjects, and notes on what could not be checked.

        A name that they lack, such as a rare confound or the other sex, may be another subject's.
        So the others are planned too, until it is found or none is left.
        """
        planned = [self._plan(subject) for subject in chosen.subjects]
        if all(own.problem for own in planned):
            raise InputError(planned[0].problem if planned else "The model's Input has no subject.")
        names = {own.name for own in planned}
        waiting = [subject for subject in whole.subjects if subject.name not in names]
        others: list[PlannedSubject] = []
        while (faults := self._faults([*planned, *others])) and len(others) < len(waiting):
            others += map(self._plan, waiting[len(others) : 2 * len(others) + 1])
        if faults and not any(own.problem for own in others):
            raise InputError(f"{self.settings['model_file']}: {faults[0]}")
        # A job may have only its own subject's images at hand.
        notes = [f"Some subjects could not be read, and among the rest: {text}" for text in faults]
        return [_with_a_contrast(own) for own in planned], notes

    def _plan(self, subject: Subject) -> PlannedSubject:
        inputs = subject.inputs | dict(self.settings) | {"subject": subject.name}
        remarks = Remarks(self.doubts, warnings=list(inputs.pop("notes", [])))
        if subject.problem:
            return PlannedSubject(subject.name, inputs, remarks, problem=subject.problem)
        try:
            files = inputs["covariate_files"] = self._tables([subject.name], within_subjects=True)
            resolved = resolved_inputs(interface(PlanModel, **inputs))
            plan = plan_model(self.model, resolved, read_covariates(files, [subject.name]), remarks)
        except (InputError, OSError) as error:
            return PlannedSubject(subject.name, inputs, remarks, problem=str(error))
        return PlannedSubject(subject.name, inputs, remarks, plan)

    def _tables(self, subjects: list[str], within_subjects: bool = False) -> list[str]:
        """None for plain pooling, so that a fault in a table stops only a model that reads it."""
        nodes = self.model.within_subjects if within_subjects else self.model.across_subjects
        return (
            covariate_files(self.bids_dir, subjects)
            if any(own.reads_tables for own in nodes)
            else []
        )

    def dataset_tables(self, subjects: list[PlannedSubject]) -> list[str]:
        """The tables that the Dataset nodes may read."""
        return self._tables([own.name for own in subjects])

    def _faults(self, subjects: list[PlannedSubject]) -> list[str]:
        names = [own.name for own in subjects]
        try:
            covariates = read_covariates(self.dataset_tables(subjects), names)
            # Whether missing values may be left out is for the group's own run to say.
            dataset_designs(
                self.model, estimates_of(subjects), covariates, Remarks(self.doubts), True
            )
        except InputError as error:
            return [*self.doubts.unresolved, str(error)]
        return self.doubts.unresolved


def estimates_of(subjects: list[PlannedSubject]) -> list[Estimate]:
    return [estimate for own in subjects if own.plan for estimate in own.plan.estimates]


def _with_a_contrast(subject: PlannedSubject) -> PlannedSubject:
    if subject.plan is None or subject.plan.runs:
        return subject
    problem = f"No run can estimate any contrast. {' '.join(subject.remarks.warnings[:3])}"
    return PlannedSubject(subject.name, subject.inputs, subject.remarks, problem=problem)
