"""FitGroup: the first step of the group workflow, and the only one that reads the images."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec

from ...io.scratch import read_scratch, write_scratch
from ..base import InputFile, Inputs, Interface
from ..specs import ImageInputs, VarianceInputs, study_plan


class FitGroupInputs(ImageInputs, VarianceInputs):
    planned_design_file = InputFile(desc="from ChooseInputs: a design in place of the table's")


class FitGroupOutputs(TraitedSpec):
    study_file = File(exists=True, desc="the masked images, the design and its fit")


def fit_group(inputs: Inputs, folder: Path) -> dict[str, Any]:
    plan = study_plan(inputs)
    if inputs.planned_design_file is not None:
        plan = replace(plan, design=read_scratch(inputs.planned_design_file))
    return {"study_file": write_scratch(folder / "study.scratch", plan.fit())}


class FitGroup(Interface):
    """Read a group's images and fit their design, once for all contrasts and tests."""

    input_spec = FitGroupInputs
    output_spec = FitGroupOutputs
    _compute = staticmethod(fit_group)
