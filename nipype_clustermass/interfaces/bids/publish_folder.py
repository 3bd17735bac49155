"""PublishFolder: the last step of a subject or the group, whether it succeeded or not."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import TraitedSpec, traits

from ...io.bids import derivative
from ...io.files import as_list
from ...io.results import names
from ..base import Interface
from ..steps.results import WrittenInputs
from .outcome import announce, problem_of


class PublishFolderInputs(WrittenInputs):
    folder = traits.Str(mandatory=True, desc="such as sub-01 or group, in the derivative")
    of_nodes = traits.List(
        traits.Dict, desc="in place of contrasts, a Stats Model's nodes' results"
    )
    fingerprint = traits.Str(desc="a digest of all that the results depend on")
    warnings = traits.List(traits.Str, usedefault=True, desc="to list with every analysis")
    problem = traits.Str(desc="why there are no results")
    is_needed = traits.Bool(True, usedefault=True, desc="False if the folder is up to date")


class PublishFolderOutputs(TraitedSpec):
    outcome = traits.Dict(desc="the folder's name, with its problem or None")


class PublishFolder(Interface):
    """Copy results under their BIDS names, with sidecars and a status. Or record the problem."""

    input_spec = PublishFolderInputs
    output_spec = PublishFolderOutputs
    always_run = True

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs, destination = self.inputs, Path(self.inputs.folder)
        name, problem = destination.name, inputs.problem or None
        if problem is None and inputs.is_needed:
            try:
                if inputs.of_nodes:
                    self._record_nodes(destination)
                else:
                    self._record_contrasts(destination, folder)
            except Exception as error:  # Whatever stops one subject must not stop the others.
                problem = problem_of(error, name)
        if problem is not None:
            derivative.record_problem(destination, problem)
            announce(name, "failed")
        else:
            announce(name, "done" if inputs.is_needed else "up to date")
        return {"outcome": {name: problem}}

    def _record_nodes(self, destination: Path) -> None:
        nodes = self.inputs.of_nodes
        files = {name: Path(file) for node in nodes for name, file in node["files"].items()}
        texts = [*self.inputs.warnings, *(text for node in nodes for text in node["warnings"])]
        warnings = list(dict.fromkeys(texts))
        derivative.record_results(destination, files, self.inputs.fingerprint, [], warnings)

    def _record_contrasts(self, destination: Path, scratch: Path) -> None:
        files: dict[str, Path] = {}
        reports = []
        for contrast in self.inputs.written():
            prefix, findings = contrast.prefix, contrast.findings
            named = {prefix + Path(file).name: Path(file) for file in as_list(contrast.files)}
            files |= named | derivative.write_sidecars(named, prefix, scratch)
            warnings = list(dict.fromkeys([*self.inputs.warnings, *findings.warnings]))
            found = {"n_significant": findings.n_significant, "warnings": warnings}
            reports.append({"title": contrast.name, "file": prefix + names.REPORT, **found})
        derivative.record_results(destination, files, self.inputs.fingerprint, reports)
