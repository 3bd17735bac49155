"""The steps that take one subject through a Stats Model's Run, Session and Subject nodes."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ...analysis.bids.model_fit import fit_model_run, fit_node
from ...analysis.bids.model_plan import plan_model
from ...analysis.inputs import RunModel, SubjectInputs
from ...analysis.runs.subject_plan import inputs_of_each_run
from ...design.stats_model.remarks import Remarks
from ...io.bids.stats_model import read_covariates, read_model
from ...io.results.node_files import NodeFiles
from ...io.scratch import read_scratch, write_scratch
from ..base import InputSpec, Interface
from ..specs import InputFile
from ..steps.subject import FitRunInputs


class PlanModelInputs(InputSpec):
    model_file = InputFile(mandatory=True, desc="the BIDS Stats Model")
    subject = traits.Str(mandatory=True, desc="such as sub-01")
    runs = traits.Instance(SubjectInputs, mandatory=True, desc="its runs")
    run_model = traits.Instance(RunModel, mandatory=True, desc="what the model file leaves open")
    covariate_files = traits.List(InputFile(), usedefault=True, desc="tables of subjects and runs")


class PlanModelOutputs(TraitedSpec):
    run_files = traits.List(File(exists=True), desc="each usable run's design and contrasts")
    designs_file = File(exists=True, desc="the designs of the later nodes")


class PlanModel(Interface):
    """Build and check every design of a subject."""

    input_spec = PlanModelInputs
    output_spec = PlanModelOutputs

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        covariates = read_covariates(inputs.covariate_files, [inputs.subject])
        model, runs = (
            read_model(inputs.model_file),
            inputs_of_each_run(inputs.runs, inputs.run_model),
        )
        plan = plan_model(model, runs, inputs.run_model, covariates, Remarks())
        files = [write_scratch(folder / f"run-{run.place + 1}.scratch", run) for run in plan.runs]
        designs_file = write_scratch(folder / "designs.scratch", plan.designs)
        return {"run_files": files, "designs_file": designs_file}


class NodeOutputs(TraitedSpec):
    results = traits.Dict(desc="'files' by their paths in the derivative, and 'warnings'")
    estimates_file = File(exists=True, desc="what the later nodes need")


class FitModelRun(Interface):
    """Fit one run of the Run node, as planned."""

    input_spec = FitRunInputs
    output_spec = NodeOutputs

    def compute(self, folder: Path) -> dict[str, Any]:
        files = NodeFiles(folder)
        return _node_outputs(
            folder, fit_model_run(read_scratch(self.inputs.run_file), files), files
        )


class FitNodeInputs(InputSpec):
    node = traits.Str(mandatory=True, desc="its name in the model")
    designs_file = InputFile(mandatory=True, desc="from PlanModel")
    run_files = traits.List(InputFile(), mandatory=True, desc="each FitModelRun's estimates_file")
    source_files = traits.List(InputFile(), usedefault=True, desc="that of each FitNode before it")


class FitNode(Interface):
    """Fit every group of one Session or Subject node."""

    input_spec = FitNodeInputs
    output_spec = NodeOutputs

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs, files = self.inputs, NodeFiles(folder)
        planned = read_scratch(inputs.designs_file)
        designs = [design for design in planned if design.node.name == inputs.node]
        runs = [read_scratch(file) for file in inputs.run_files]
        earlier = [read_scratch(file) for file in inputs.source_files]
        return _node_outputs(folder, fit_node(designs, runs, earlier, files), files)


def _node_outputs(folder: Path, estimates: object, files: NodeFiles) -> dict[str, Any]:
    return {
        "results": {"files": files.paths, "warnings": files.warnings},
        "estimates_file": write_scratch(folder / "estimates.scratch", estimates),
    }
