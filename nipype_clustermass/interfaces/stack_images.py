"""StackImages: a step of the second-level workflow, which reads the images once for all nodes."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec

from .base import Inputs, Interface
from .specs import ImageInputs, study_plan


class StackImagesOutputs(TraitedSpec):
    stack_file = File(exists=True, desc="the masked images, to give as in_files")


def stack_images(inputs: Inputs, folder: Path) -> dict[str, Any]:
    return {"stack_file": study_plan(inputs).write_stack(folder)}


class StackImages(Interface):
    input_spec = ImageInputs
    output_spec = StackImagesOutputs
    _compute = staticmethod(stack_images)
