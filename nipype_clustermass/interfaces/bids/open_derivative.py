"""OpenDerivative: the first step, which claims the output folder."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import TraitedSpec, traits

from ...errors import InputError, listing
from ...io.bids import derivative
from ...io.fingerprint import fingerprint
from ..base import InputSpec, Interface
from .outcome import announce


class OpenDerivativeInputs(InputSpec):
    output_dir = traits.Str(mandatory=True, desc="the derivative's folder")
    selection = traits.Dict(mandatory=True, desc="labels of the task, space, cohort and res")
    sources = traits.List(traits.Str, mandatory=True, desc="the data sets that are read")
    settled = traits.Dict(
        usedefault=True, desc="folders that need no analysis: the problem of each, or None"
    )
    relied_on = traits.Dict(
        usedefault=True, desc="the fingerprint of each file by which those were judged current"
    )


class OpenDerivative(Interface):
    """Describe the derivative, and report the outcomes that were known from the start."""

    input_spec = OpenDerivativeInputs
    output_spec = TraitedSpec
    always_run = True

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        out = Path(inputs.output_dir)
        changed = [name for name, digest in inputs.relied_on.items() if fingerprint(name) != digest]
        if changed:
            raise InputError(
                f"{listing(changed, 3)} changed after this workflow was built, and results that "
                "were current then are not in its graph. Build the workflow again."
            )
        derivative.describe_output(out, inputs.selection, inputs.sources)
        for name, problem in inputs.settled.items():
            if problem:
                derivative.record_problem(derivative.home_of(out, inputs.selection) / name, problem)
            announce(name, "failed" if problem else "up to date")
        return {}
