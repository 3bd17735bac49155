"""EstimateSmoothness: the FWHM of the noise, and the resel counts of the mask."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ...analysis.inputs import MapInputs
from ...analysis.settings import named_settings
from ...analysis.smoothness import smoothness_of_map
from ...errors import InputError
from ...setting import settings_of
from ..base import InputSpec, Interface
from ..specs import InputImage, OutputImage, dof_input, input_images, with_settings

_VALUES = ("fwhm_mm", "fwhm_voxels", "resel_counts", "dlh", "volume", "voxels_per_resel")


@with_settings(
    *settings_of(MapInputs, "volume", "mask_file", "surface_files"),
    *named_settings("smoothness_method"),
)
class EstimateSmoothnessInputs(InputSpec):
    residual_files = input_images(desc="residuals: one 4D image or many 3D")
    stat_file = InputImage(desc="in their place: a t or z image, to estimate within")
    stat_type = traits.Enum(
        "t", "z", "F", desc="kind of stat_file (default: the header's, or t with dof and z without)"
    )
    dof = dof_input(
        desc="error degrees of freedom, which the 'kiebel' method needs: a number, or FSL's file"
    )


class EstimateSmoothnessOutputs(TraitedSpec):
    smoothness_file = File(exists=True, desc="JSON with all the values below")
    fwhm_mm = traits.List(
        traits.Float, desc="FWHM along each axis that the mask spans; on a surface, one"
    )
    fwhm_voxels = traits.List(traits.Float, desc="the same in voxels")
    resel_counts = traits.List(traits.Float, desc="R0 to R3 of the mask")
    rpv_file = OutputImage(desc="resels per voxel; 0 where a neighbour is outside the mask")
    dlh = traits.Float(desc="root determinant of the roughness, as FSL's DLH")
    volume = traits.Int(desc="voxels in the mask")
    voxels_per_resel = traits.Float(desc="as FSL's RESELS")


class EstimateSmoothness(Interface):
    """Estimate the smoothness of the noise from a model's residuals.

    The residuals are n volumes on one grid. The smoothness is the FWHM of the Gaussian kernel that
    would make white noise as smooth, in mm and in voxels, along each axis that the mask spans.

    See Also
    --------
    GroupGLM, FirstLevelGLM : Give `residual_files` and `dof`.
    ClusterMassRFT, VoxelInference, MonteCarloCluster : Take `smoothness_file`.

    Notes
    -----
    Without residuals the estimate is made within the statistic image, where any signal biases it.

    References
    ----------
    Kiebel SJ, Poline JB, Friston KJ, Holmes AP, Worsley KJ (1999). Robust smoothness estimation in
    statistical parametric maps using standardized residuals from the general linear model.
    NeuroImage 10, 756–766.

    Examples
    --------
    >>> noise = EstimateSmoothness(residual_files="residuals.nii.gz", dof=11).run().outputs
    >>> len(noise.fwhm_mm), len(noise.resel_counts)
    (3, 4)
    """

    input_spec = EstimateSmoothnessInputs
    output_spec = EstimateSmoothnessOutputs

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs.as_group(MapInputs)
        if bool(inputs.residual_files) == bool(inputs.stat_file):
            raise InputError("Give either residual_files or, if there are none, stat_file.")
        if inputs.residual_files and inputs.volume is not None:
            raise InputError("`volume` picks a volume of stat_file. Of residuals, all are read.")
        settings = self.inputs.as_settings(smoothness_method=self.inputs.method)
        estimate = smoothness_of_map(inputs, settings)
        files = estimate.write(folder)
        values = {name: estimate.summary[name] for name in _VALUES}
        return values | {"smoothness_file": files["summary_file"], "rpv_file": files["rpv_file"]}
