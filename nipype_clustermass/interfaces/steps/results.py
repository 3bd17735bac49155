"""What the steps share that finish a contrast, and the step that fills the output folder."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nipype.interfaces.base import DynamicTraitedSpec, File, TraitedSpec, traits

from ...analysis.methods.cluster_result import CLUSTER_OUTPUTS
from ...analysis.plan import Plan
from ...analysis.registry import METHODS
from ...analysis.saving import Findings, WrittenContrast, publish_contrasts, write_contrast
from ...analysis.settings import Settings, named_settings
from ...io.files import as_list
from ...io.results.outputs import ContrastResults
from ..base import InputSpec, Interface
from ..specs import with_settings

_MODEL_MAPS = ("stat_file", "z_file", "effect_file", "variance_file", "mask_file")
_MODEL_OUTPUTS = {
    "map": (),
    "subject": (*_MODEL_MAPS, "dof"),
    "group": (*_MODEL_MAPS, "dof", "tested_file", "tau2_file"),
}


def public_outputs(plan: Plan) -> list[str]:
    """Name the fields that a workflow's outputnode has for a contrast."""
    fields = ["report_file", *CLUSTER_OUTPUTS, *_MODEL_OUTPUTS[plan.level]]
    for name in plan.asked:
        has_values = plan.level == "group" and METHODS[name].forms_clusters
        outputs = [*METHODS[name].outputs, *["values_file"] * has_values]
        fields += [f"{name}_{output}" for output in outputs]
    return fields


@with_settings(*named_settings("num_threads"))
class ThreadedInputs(InputSpec):
    """The threads are an input of their own, since Nipype reads it and no hash may hold it."""

    def with_threads(self, settings: Settings) -> Settings:
        return settings.changed(num_threads=self.num_threads)


class ResultsStep(Interface):
    """Runs a contrast's tests, and writes its files and its report.

    Besides `public_outputs`, it gives `result_files`, and `findings` for an index page.
    """

    output_spec = DynamicTraitedSpec

    def __init__(self, plan: Plan, /, **inputs: Any) -> None:
        super().__init__(**inputs)
        self.added_outputs = [*public_outputs(plan), "result_files", "findings"]

    def infer(self) -> tuple[Plan, str, ContrastResults]:
        """Return the plan that was followed, the contrast's name and its results."""
        raise NotImplementedError

    def compute(self, folder: Path) -> dict[str, Any]:
        plan, name, results = self.infer()
        files: dict[str, Any] = write_contrast(results, folder, plan.page(name))
        lead = next(method for method in plan.asked if method in results.tests)
        outputs = {
            **files,
            **{output: files[f"{lead}_{output}"] for output in CLUSTER_OUTPUTS},
            **{output: files.get(f"model_{output}") for output in _MODEL_OUTPUTS[plan.level]},
            "tested_file": files.get("model_tested_file") or files.get("model_stat_file"),
            "dof": float(results.steps["model"].summary["dof"])
            if "model" in results.steps
            else None,
            "report_file": files["report_report_file"],
            "result_files": as_list(list(files.values())),
            "findings": Findings.of(results),
        }
        return {field: outputs.get(field) for field in self.added_outputs}


class WrittenInputs(InputSpec):
    """The outputs of several ResultsSteps."""

    contrasts = traits.List(
        traits.Tuple(traits.Str, traits.Str), usedefault=True, desc="each one's name and prefix"
    )
    result_files = traits.List(traits.List(traits.Str), usedefault=True, desc="each one's files")
    findings = traits.List(usedefault=True, desc="what an index page says of each one")

    def written(self) -> Sequence[WrittenContrast]:
        parts = zip(self.contrasts, self.result_files, self.findings, strict=True)
        return [
            WrittenContrast(name, prefix, files, found) for (name, prefix), files, found in parts
        ]


class PublishResultsInputs(WrittenInputs):
    title = traits.Str(mandatory=True, desc="heading of the page that links several reports")
    output_dir = traits.Str(mandatory=True, desc="absolute path of the folder")
    subfolder = traits.Str("", usedefault=True, desc="a place inside it")


class PublishResultsOutputs(TraitedSpec):
    out_files = traits.List(File, desc="the copies")


class PublishResults(Interface):
    """Copy result files into the output folder, in place of the last run's."""

    input_spec = PublishResultsInputs
    output_spec = PublishResultsOutputs
    always_run = True  # The user may have emptied the folder since.

    def compute(self, folder: Path) -> dict[str, Any]:
        out = Path(self.inputs.output_dir, self.inputs.subfolder)
        return {"out_files": publish_contrasts(out, self.inputs.title, self.inputs.written())}
