"""ClusterValues: the step of the group workflow that averages each image in a test's clusters."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import traits

from ...io.images.series import read_volume
from ...io.results.cluster_values import write_values
from ..base import InputFile, InputImage, Inputs, Interface
from ..specs import SurfaceInputs, shared_study
from .resampling import ValuesOutputs


class ClusterValuesInputs(SurfaceInputs):
    study_file = InputFile(mandatory=True, desc="from FitGroup")
    cluster_index_file = InputImage(desc="of the test, if it ran")
    method = traits.Str(mandatory=True, desc="the test's name in its files")


class ClusterValues(Interface):
    """Write each image's mean in each cluster of one test."""

    input_spec = ClusterValuesInputs
    output_spec = ValuesOutputs

    @staticmethod
    def _compute(inputs: Inputs, folder: Path) -> dict[str, Any]:
        if inputs.cluster_index_file is None:  # BIDS leaves out a test that the members rule out.
            return {}
        study = shared_study(inputs)
        image, _ = read_volume(
            inputs.cluster_index_file, "cluster map", meshes=inputs.surface_files
        )
        labels = image[study.stack.mask].astype(np.int64)
        return {
            "values_file": write_values(folder, inputs.method, study.stack, study.record, labels)
        }
