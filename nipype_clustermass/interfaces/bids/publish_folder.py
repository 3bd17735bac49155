"""PublishFolder: the last step of a subject or the group, whether it succeeded or not."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import TraitedSpec, traits

from ...analysis.loading import read_contrast
from ...analysis.saving import Findings
from ...errors import listing
from ...io.bids import derivative
from ...io.results import names
from ..base import Inputs, InputSpec, Interface
from .outcome import announce, problem_of


class PublishFolderInputs(InputSpec):
    folder = traits.Str(mandatory=True, desc="such as sub-01 or group, in the derivative")
    analyses = traits.List(
        traits.Tuple(traits.Str, traits.Str), usedefault=True, desc="each one's prefix and title"
    )
    in_files = traits.List(traits.List(traits.Str), desc="the results of each analysis")
    all_files = traits.List(traits.Str, desc="all results, none of which may be left behind")
    of_nodes = traits.List(traits.Dict, desc="in their place, the results of a Stats Model's nodes")
    fingerprint = traits.Str(desc="a digest of all that the results depend on")
    warnings = traits.List(traits.Str, usedefault=True, desc="to list with every analysis")
    problem = traits.Str(desc="why there are no results")
    is_needed = traits.Bool(True, usedefault=True, desc="False if the folder is up to date")


class PublishFolderOutputs(TraitedSpec):
    outcome = traits.Dict(desc="the folder's name, with its problem or None")


def publish_folder(inputs: Inputs, folder: Path) -> dict[str, Any]:
    destination = Path(inputs.folder)
    name, problem = destination.name, inputs.problem or None
    if problem is None and inputs.is_needed:
        try:
            if inputs.of_nodes:
                _record_nodes(inputs)
            else:
                _record_results(inputs, folder)
        except Exception as error:  # Whatever stops one subject must not stop the others.
            problem = problem_of(error, name)
    if problem is not None:
        derivative.record_problem(destination, problem)
        announce(name, "failed")
    else:
        announce(name, "done" if inputs.is_needed else "up to date")
    return {"outcome": {name: problem}}


def _record_nodes(inputs: Inputs) -> None:
    files = {name: Path(file) for own in inputs.of_nodes for name, file in own["files"].items()}
    warnings = inputs.warnings + [text for own in inputs.of_nodes for text in own["warnings"]]
    folder = Path(inputs.folder)
    derivative.record_results(folder, files, inputs.fingerprint, [], list(dict.fromkeys(warnings)))


def _record_results(inputs: Inputs, folder: Path) -> None:
    unnamed = set(inputs.all_files).difference(*inputs.in_files)
    if unnamed:
        raise RuntimeError(f"These results have no BIDS name: {listing(sorted(unnamed))}.")
    files: dict[str, Path] = {}
    reports = []
    for (prefix, title), results in zip(inputs.analyses, inputs.in_files, strict=True):
        own = {prefix + Path(file).name: Path(file) for file in results}
        files |= own | derivative.write_sidecars(own, prefix, folder)
        findings = Findings.of(read_contrast(results, with_images=False))
        warnings = list(dict.fromkeys([*inputs.warnings, *findings.warnings]))
        found = {"n_significant": findings.n_significant, "warnings": warnings}
        reports.append({"title": title, "file": prefix + names.REPORT, **found})
    derivative.record_results(Path(inputs.folder), files, inputs.fingerprint, reports)


class PublishFolder(Interface):
    """Copy results under their BIDS names, with sidecars and a status. Or record the problem."""

    input_spec = PublishFolderInputs
    output_spec = PublishFolderOutputs
    _compute = staticmethod(publish_folder)
    _always_run = True
