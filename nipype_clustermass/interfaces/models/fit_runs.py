"""PlanRuns and FitRun: the steps of the first-level workflow that model a subject's runs.

All designs are checked together, before any voxel is read, so that a contrast can tell a misspelt
condition from one that a run lacks. Each run is then fitted by a node of its own.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, TraitedSpec, traits

from ...errors import InputError
from ...io.files import as_list
from ...io.images.series import ImageSeries, whole_images
from ...io.results import names
from ...io.scratch import read_scratch, write_scratch
from ..base import InputFile, Inputs, InputSpec, Interface, input_images
from .first_level_glm import RunContrast, fit_planned_run
from .run_specs import (
    EmptyRunError,
    RunModelInputs,
    RunPlan,
    contrast_in,
    contrasts_by_name,
    plan_run,
)

#: Our inputs that have a value for each run, with FirstLevelGLM's names for one such value.
RUN_INPUTS = {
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


class PlanRunsInputs(RunModelInputs):
    bold_files = input_images(desc="a 4D image for each run, or its left and right")
    events_files = InputMultiObject(InputFile(), desc="BIDS events of each run, or of all")
    condition_files = InputMultiObject(
        traits.Dict(traits.Str, InputFile()), desc="FSL's three-column files of each run"
    )
    confounds_files = InputMultiObject(InputFile(), desc="confounds of each run")
    mask_files = input_images(desc="mask of each run, or of all")
    repetition_time_s = InputMultiObject(traits.Float, desc="of each run, or of all")
    start_time_s = InputMultiObject(traits.Float, desc="of each run, or of all")


class PlanRunsOutputs(TraitedSpec):
    run_files = traits.List(File(exists=True), desc="each usable run's design and contrasts")
    left_out = traits.Dict(desc="for each contrast's label, why some runs cannot estimate it")


class FitRunInputs(InputSpec):
    run_file = InputFile(mandatory=True, desc="from PlanRuns")


class FitRunOutputs(TraitedSpec):
    estimates = traits.Dict(desc="for each contrast's label, this run's inputs of FixedEffects")


@dataclass(frozen=True)
class SubjectPlan:
    """Each run by its place, with the contrasts that it can estimate; and why others cannot."""

    runs: dict[int, tuple[RunPlan, dict[str, RunContrast]]]
    left_out: dict[str, list[str]]
    n_runs: int

    def estimates(self, label: str, places: Iterable[int]) -> bool:
        """Whether any of these runs can estimate a contrast."""
        return any(label in self.runs[place][1] for place in places if place in self.runs)

    @property
    def images(self) -> list[Path]:
        """Those of the runs that will be fitted."""
        fitted = [plan for plan, contrasts in self.runs.values() if contrasts]
        return [path for plan in fitted for own in plan.series.members for path in own.file.paths]


def plan_subject(inputs: Inputs) -> SubjectPlan:
    runs = list(inputs_of_each_run(inputs))
    subject, unfit = SubjectPlan({}, {}, len(runs)), []
    for place, own in enumerate(runs):
        try:
            subject.runs[place] = (plan_run(own), {})
        except EmptyRunError as error:
            unfit.append(str(error))
    plans = [plan for plan, _ in subject.runs.values()]
    if not plans:
        raise InputError(f"No run has any events. {unfit[0]}")
    tested = contrasts_by_name(inputs.contrasts)
    for label, expression in zip(names.distinct_labels(list(tested)), tested.values(), strict=True):
        weights = contrast_in(expression, plans)
        reasons = []
        for plan, contrasts in subject.runs.values():
            try:
                contrasts[label] = RunContrast(expression, plan.weights(weights))
            except InputError as error:
                reasons.append(f"{plan.design.source} was left out of {expression!r}. {error}")
        if len(reasons) == len(plans):
            raise InputError(f"No run can estimate the contrast. {reasons[0]}")
        subject.left_out[label] = reasons + [f"A run was left out: {cause}" for cause in unfit]
    # Refuses a run that is listed twice, or lies on another grid.
    ImageSeries.open(subject.images, meshes=inputs.surface_files)
    return subject


def plan_runs(inputs: Inputs, folder: Path) -> dict[str, Any]:
    subject = plan_subject(inputs)
    run_files = [
        write_scratch(folder / f"run-{place + 1}.scratch", (place, plan, contrasts))
        for place, (plan, contrasts) in subject.runs.items()
        if contrasts
    ]
    return {"run_files": run_files, "left_out": subject.left_out}


def fit_run(inputs: Inputs, folder: Path) -> dict[str, Any]:
    run, plan, contrasts = read_scratch(inputs.run_file)
    outputs = fit_planned_run(plan, contrasts, folder)
    components = iter(outputs.get("component_files", []))
    estimates = {
        label: {
            "run": run,
            "effect_files": _texts(outputs["effect_files"][place]),
            "variance_files": _texts(outputs["variance_files"][place]),
            "summary_files": _texts(outputs["summary_files"][place]),
            "residual_files": _texts(outputs["residual_file"]),
            "component_files": _texts(next(components)) if contrast.weights.ndim == 2 else [],
            "dofs": [outputs["dof"]],
        }
        for place, (label, contrast) in enumerate(contrasts.items())
    }
    return {"estimates": estimates}


def _texts(paths: Path | list[Path]) -> list[str]:
    return [str(path) for path in as_list(paths)]


def inputs_of_each_run(inputs: Inputs) -> Iterator[Inputs]:
    """A subject's inputs as those of FirstLevelGLM."""
    if inputs.surface_files:
        images = {name: getattr(inputs, name) or [] for name in ("bold_files", "mask_files")}
        paired = {name: whole_images(own, inputs.surface_files) for name, own in images.items()}
        inputs = Inputs(**vars(inputs) | paired)
    if not (n_runs := len(inputs.bold_files or inputs.session_info or ())):
        raise InputError("Give bold_files, a 4D image for each run.")
    if inputs.repetition_time_s is None:
        raise InputError("Set repetition_time_s. An image's header is too often wrong about it.")
    values = {}
    for name, single in RUN_INPUTS.items():
        given = getattr(inputs, name) or [0.0 if name == "start_time_s" else None] * n_runs
        values[single] = list(given) * (n_runs if len(given) == 1 and name in _MAY_BE_SHARED else 1)
        if len(values[single]) != n_runs:
            raise InputError(f"There are {n_runs} run(s), but {name} has {len(given)} entries.")
    for run in range(n_runs):
        own = {name: each[run] for name, each in values.items()}
        if own["session_info"] is not None:
            own["session_info"] = [own["session_info"]]
        yield Inputs(**vars(inputs) | own)


class PlanRuns(Interface):
    """Build and check the design of each of a subject's runs."""

    input_spec = PlanRunsInputs
    output_spec = PlanRunsOutputs
    _compute = staticmethod(plan_runs)


class FitRun(Interface):
    """Fit one run as planned."""

    input_spec = FitRunInputs
    output_spec = FitRunOutputs
    _compute = staticmethod(fit_run)
