"""The designs of all of a subject's runs, checked together.

Only then can a contrast tell a misspelt condition from one that a run lacks.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from ...io.images.series import ImageSeries, whole_images
from ...io.memory import Sources
from ...io.results import names
from ...stats.arrays import Floats
from ..inputs import RunInputs, RunModel, SubjectInputs
from ..keywords import plain_lists
from .run_plan import EmptyRunError, RunPlan, contrast_in, plan_run

# A subject's inputs, with the names that RunInputs gives one run's value of each.
_OF_ONE_RUN = {
    "bold_files": "in_files",
    "events_files": "events_file",
    "condition_files": "condition_files",
    "session_info": "session_info",
    "confounds_files": "confounds_file",
    "mask_files": "mask_file",
    "repetition_time_s": "repetition_time_s",
    "start_time_s": "start_time_s",
}
_MAY_BE_SHARED = ("events_files", "mask_files", "repetition_time_s", "start_time_s")


@dataclass(frozen=True)
class RunContrast:
    """A contrast as the user wrote it, and its (p,) or (rows, p) weights for one run's design."""

    expression: str
    weights: Floats


@dataclass(frozen=True)
class PlannedRun:
    """A run's place among the subject's, its design, and the contrasts it can estimate by label."""

    place: int
    plan: RunPlan
    contrasts: dict[str, RunContrast]


@dataclass(frozen=True)
class SubjectPlan:
    """The runs that will be fitted and, for each contrast's label, why others were left out."""

    runs: list[PlannedRun]
    left_out: dict[str, list[str]]
    n_runs: int

    @property
    def images(self) -> list[Sources]:
        return [run.plan.images for run in self.runs]


def contrasts_by_name(contrasts: Mapping[str, str] | Sequence[str] | None) -> dict[str, str]:
    """Return a first level's expressions by name. One that was given no name is its own."""
    if not (contrasts := plain_lists(contrasts)):
        raise InputError("Give at least one contrast, such as contrasts=['house - face'].")
    if not isinstance(contrasts, Mapping):
        texts: Any = contrasts if isinstance(contrasts, list | tuple) else [contrasts]
        contrasts = {str(text): text for text in texts}
    if not all(isinstance(text, str) for pair in contrasts.items() for text in pair):
        raise InputError(
            "A contrast is not valid: each must be an expression in the conditions' names, such "
            f"as 'house - face'; got {contrasts!r:.80}."
        )
    return dict(contrasts)


def labels_of(contrasts: Mapping[str, str]) -> dict[str, str]:
    """Return each contrast's label in file names, by its name."""
    return dict(zip(contrasts, names.distinct_labels(list(contrasts)), strict=True))


def plan_lone_run(run: RunInputs, model: RunModel, contrasts: Mapping[str, str]) -> PlannedRun:
    """Plan a run that must estimate every contrast."""
    planned = PlannedRun(0, plan_run(run, model), {})
    for name, label in labels_of(contrasts).items():
        expression, plan = contrasts[name], planned.plan
        weights = contrast_in(expression, [plan])
        try:
            planned.contrasts[label] = RunContrast(expression, plan.weights(weights))
        except InputError as error:
            raise InputError(f"{plan.design.source} cannot test {expression!r}. {error}") from None
    return planned


def plan_runs(inputs: SubjectInputs, model: RunModel, contrasts: Mapping[str, str]) -> SubjectPlan:
    """Plan each run, and find which of the contrasts it can estimate."""
    run_inputs = inputs_of_each_run(inputs, model)
    runs, unfit = [], []
    for place, run in enumerate(run_inputs):
        try:
            runs.append(PlannedRun(place, plan_run(run, model), {}))
        except EmptyRunError as error:
            unfit.append(str(error))
    if not runs:
        raise InputError(f"No run has any events. {unfit[0]}")
    left_out = {}
    for name, label in labels_of(contrasts).items():
        reasons = _add_contrast(runs, label, contrasts[name])
        left_out[label] = reasons + [f"A run was left out: {cause}" for cause in unfit]
    subject = SubjectPlan([run for run in runs if run.contrasts], left_out, len(run_inputs))
    # Refuses a run that is listed twice, or lies on another grid.
    ImageSeries.open(subject.images, meshes=model.surface_files)
    return subject


def _add_contrast(runs: Sequence[PlannedRun], label: str, expression: str) -> list[str]:
    """Give a contrast to each run that can estimate it, and return why the others cannot."""
    weights, reasons = contrast_in(expression, [run.plan for run in runs]), []
    for run in runs:
        try:
            run.contrasts[label] = RunContrast(expression, run.plan.weights(weights))
        except InputError as error:
            reasons.append(f"{run.plan.design.source} was left out of {expression!r}. {error}")
    if len(reasons) == len(runs):
        raise InputError(f"No run can estimate the contrast. {reasons[0]}")
    return reasons


def inputs_of_each_run(inputs: SubjectInputs, model: RunModel) -> list[RunInputs]:
    """Split a subject's inputs by run."""
    given: dict[str, Any] = {name: getattr(inputs, name) or [] for name in _OF_ONE_RUN}
    for name in ("bold_files", "mask_files"):
        given[name] = whole_images(given[name], model.surface_files)
    given["session_info"] = [[session] for session in given["session_info"]]
    if isinstance(given["condition_files"], Mapping):
        given["condition_files"] = [given["condition_files"]]
    if not (n_runs := len(given["bold_files"] or given["session_info"])):
        raise InputError("Give bold_files, a 4D image for each run.")
    if not inputs.repetition_time_s:
        raise InputError("Set repetition_time_s. An image's header is too often wrong about it.")
    by_run: dict[str, Any] = {}
    for name, values in given.items():
        if len(values) == 1 and name in _MAY_BE_SHARED:
            values = list(values) * n_runs
        if values and len(values) != n_runs:
            raise InputError(f"There are {n_runs} run(s), but {name} has {len(values)} entries.")
        if values:
            by_run[_OF_ONE_RUN[name]] = values
    return [
        RunInputs(**{name: values[run] for name, values in by_run.items()}) for run in range(n_runs)
    ]
