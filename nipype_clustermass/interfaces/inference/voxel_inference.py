"""VoxelInference: voxelwise corrections, and an omnibus test."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ...analysis.inputs import MapInputs
from ...analysis.registry import METHODS
from ...analysis.stat_map import StatMap
from ..base import InputSpec, Interface
from ..one_test import map_test_inputs
from ..specs import OutputImage


@map_test_inputs("voxelwise")
class VoxelInferenceInputs(InputSpec):
    stat_type = traits.Enum("t", "z", "F", "chi2", desc="its kind (default: the header's, or t)")


class VoxelInferenceOutputs(TraitedSpec):
    uncorrected_logp_file = OutputImage(desc="-log10 P")
    bonferroni_logp_file = OutputImage(desc="-log10 P, adjusted by Bonferroni's rule")
    sidak_logp_file = OutputImage(desc="-log10 P, adjusted by Šidák's rule")
    holm_logp_file = OutputImage(desc="-log10 P, adjusted by Holm's step-down rule")
    fdr_logp_file = OutputImage(desc="-log10 q of Benjamini and Hochberg")
    rft_logp_file = OutputImage(desc="-log10 P, adjusted by the Euler characteristic")
    thresholds = traits.Dict(desc="each rule's least significant height; None if there is none")
    exceedance_p = traits.Float(
        desc="for t and z volumes: P of Worsley's exceedance-proportion test"
    )
    summary_file = File(exists=True, desc="JSON: settings, thresholds, the omnibus test, warnings")


class VoxelInference(Interface):
    """Adjust each voxel's P-value for the search, and test for an effect anywhere.

    It takes one 3D statistic image and the smoothness of its noise, as a FWHM in mm. Every map is
    3D, on the image's grid, and holds -log10 P. The thresholds are in the units of the statistic.

    See Also
    --------
    PermutationCluster : Its `voxel_logp_file` assumes nothing of the smoothness.

    References
    ----------
    Worsley KJ, Marrett S, Neelin P, Vandal AC, Friston KJ, Evans AC (1996). A unified statistical
    approach for determining significant signals in images of cerebral activation. Human Brain
    Mapping 4, 58–73.

    Examples
    --------
    >>> outputs = VoxelInference(stat_file="tstat.nii.gz", dof=11, fwhm_mm=9.0).run().outputs
    >>> sorted(outputs.thresholds)
    ['bonferroni', 'fdr', 'holm', 'rft', 'sidak']
    """

    input_spec = VoxelInferenceInputs
    output_spec = VoxelInferenceOutputs

    def compute(self, folder: Path) -> dict[str, Any]:
        settings = self.inputs.as_settings()
        stat_map = StatMap(self.inputs.as_group(MapInputs), settings)
        result = METHODS["voxelwise"].run(stat_map, settings)
        omnibus = result.summary["exceedance"]
        return {
            **result.write(folder),
            "thresholds": result.summary["thresholds"],
            "exceedance_p": omnibus and omnibus["p"],
        }
