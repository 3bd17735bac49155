"""SmoothedVarianceT: a t image whose variance borrows strength from its neighbours."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ...analysis.groups.contrasts import only_contrast
from ...analysis.groups.maps import pseudo_t_maps, require_t_contrast
from ...analysis.groups.study import OpenedStudy
from ...analysis.inputs import GroupInputs
from ...setting import settings_of
from ..base import InputSpec, Interface
from ..specs import OutputImage, contrast_input, kernel_input, with_settings


@with_settings(*settings_of(GroupInputs), mandatory=["in_files"], without=["variance_files"])
class SmoothedVarianceTInputs(InputSpec):
    contrast = contrast_input()
    variance_fwhm_mm = kernel_input(
        "auto",
        usedefault=True,
        desc="FWHM of the kernel that smooths the variance: a number, three, or 'auto', which "
        "picks the least mean squared error",
    )


class SmoothedVarianceTOutputs(TraitedSpec):
    stat_file = OutputImage(desc="pseudo-t image")
    z_file = OutputImage(desc="approximate z values, through a t with edf degrees of freedom")
    variance_file = OutputImage(desc="smoothed variance of the contrast's estimate")
    edf = traits.Float(desc="effective degrees of freedom, averaged over the mask")
    variance_fwhm_mm = traits.List(traits.Float, desc="the kernel used, along the three axes")
    summary_file = File(exists=True, desc="JSON: the kernel, how it was chosen, warnings")


class SmoothedVarianceT(Interface):
    """Compute a pseudo-t image, with a kernel that is given or chosen from the data.

    It takes the images, the design and a t contrast of GroupGLM. Each voxel's variance is replaced
    by a mean of its neighbours', weighted by a Gaussian kernel whose FWHM is in mm. Every map is
    3D, on the images' grid.

    See Also
    --------
    PermutationCluster : For exact P-values, give the kernel to it instead.

    Notes
    -----
    A pseudo-t has no t distribution, so `z_file` is approximate.

    References
    ----------
    Zhang H (2008). Advances in modeling and inference of neuroimaging data, chapter 4. PhD thesis,
    University of Michigan.

    Examples
    --------
    >>> outputs = SmoothedVarianceT(in_files="images.nii.gz", variance_fwhm_mm=6.0).run().outputs
    >>> outputs.variance_fwhm_mm
    [6.0, 6.0, 6.0]
    >>> outputs.edf > 11
    True
    """

    input_spec = SmoothedVarianceTInputs
    output_spec = SmoothedVarianceTOutputs

    def compute(self, folder: Path) -> dict[str, Any]:
        contrast = only_contrast(self.inputs.keywords().get("contrast")).contrast
        kernel_mm = self.inputs.as_settings().shuffling.variance_fwhm_mm
        opened = OpenedStudy.of(self.inputs.as_group(GroupInputs))
        require_t_contrast(opened.design.model(contrast).statistic)
        maps = pseudo_t_maps(opened.fit().hypothesis(contrast), kernel_mm)
        return maps.write(folder) | {key: maps.summary[key] for key in ("edf", "variance_fwhm_mm")}
