"""The steps of the first-level workflow: plan all runs, fit each, and finish each contrast."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ...analysis.inputs import RunModel, SubjectInputs
from ...analysis.plan import Plan
from ...analysis.runs.analysis import SubjectContrast, infer_subject_contrast
from ...analysis.runs.pooling import RunMaps
from ...analysis.runs.run_fit import fit_planned_run
from ...analysis.runs.subject_plan import plan_runs
from ...io.files import read_record
from ...io.results.outputs import ContrastResults
from ...io.scratch import read_scratch, write_scratch
from ...setting import settings_of
from ..base import InputSpec, Interface, as_text
from ..specs import InputFile, with_settings
from .results import ResultsStep, ThreadedInputs

#: The fields of the workflow's inputnode.
SUBJECT_FIELDS = tuple(entry.keyword for entry in settings_of(SubjectInputs))


@with_settings(*settings_of(SubjectInputs))
class PlanRunsInputs(InputSpec):
    model = traits.Instance(RunModel, mandatory=True, desc="the first-level model")
    contrasts = traits.Dict(traits.Str, traits.Str, mandatory=True, desc="expressions by name")


class PlanRunsOutputs(TraitedSpec):
    run_files = traits.List(File(exists=True), desc="each usable run's design and contrasts")
    left_out = traits.Dict(desc="for each contrast's label, why some runs cannot estimate it")


class PlanRuns(Interface):
    """Build and check the design of each of a subject's runs."""

    input_spec = PlanRunsInputs
    output_spec = PlanRunsOutputs

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        subject = plan_runs(inputs.as_group(SubjectInputs), inputs.model, inputs.contrasts)
        files = [
            write_scratch(folder / f"run-{run.place + 1}.scratch", run) for run in subject.runs
        ]
        return {"run_files": files, "left_out": subject.left_out}


class FitRunInputs(InputSpec):
    run_file = InputFile(mandatory=True, desc="from the step that planned the runs")


class FitRunOutputs(TraitedSpec):
    # Plain values, in which Nipype finds the files that it must keep.
    fitted = traits.Dict(desc="the run's place, dof and residuals, and each contrast's files")


class FitRun(Interface):
    """Fit one run as planned."""

    input_spec = FitRunInputs
    output_spec = FitRunOutputs

    def compute(self, folder: Path) -> dict[str, Any]:
        planned = read_scratch(self.inputs.run_file)
        run = fit_planned_run(planned)
        contrasts = {}
        for label, maps in run.contrasts.items():
            files = maps.write(folder, f"contrast-{label}_")
            contrasts[label] = {output: as_text(path) for output, path in files.items()}
        residuals = as_text(run.shared["residual_file"].write(folder))
        shared = {"place": planned.place, "dof": run.dof, "residuals": residuals}
        return {"fitted": shared | {"contrasts": contrasts}}


class SubjectResultsInputs(ThreadedInputs):
    fitted = traits.List(traits.Dict, mandatory=True, desc="from each FitRun")
    left_out = traits.Dict(mandatory=True, desc="from PlanRuns")
    model = traits.Instance(RunModel, mandatory=True, desc="the first-level model")
    tests = traits.Instance(Plan, mandatory=True, desc="the tests that will run")
    contrast = traits.Instance(SubjectContrast, mandatory=True, desc="what they test")


class SubjectResults(ResultsStep):
    """Pool one contrast over a subject's runs, and test it."""

    input_spec = SubjectResultsInputs

    def infer(self) -> tuple[Plan, str, ContrastResults]:
        inputs, label = self.inputs, self.inputs.contrast.label
        plan = replace(inputs.tests, settings=inputs.with_threads(inputs.tests.settings))
        runs = {
            run["place"]: {label: _run_maps(run, run["contrasts"][label])}
            for run in inputs.fitted
            if label in run["contrasts"]
        }
        results = infer_subject_contrast(runs, inputs.left_out, inputs.model, plan, inputs.contrast)
        return plan, inputs.contrast.name, results


def _run_maps(run: dict[str, Any], files: dict[str, Any]) -> RunMaps:
    return RunMaps(
        files["effect_file"],
        files["variance_file"],
        run["residuals"],
        run["dof"],
        files.get("component_file"),
        read_record(files["summary_file"], "model"),
    )
