"""SmoothedVarianceT: a t image whose variance borrows strength from its neighbours."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, TraitedSpec, traits

from ...design.groups.group_design import Design
from ...errors import InputError
from ...io.files import write_record
from ...io.images.intent import Intent
from ...io.images.maps import write_map
from ...io.images.surfaces.grid import ImagePaths
from ...io.results import names
from ...io.results.cluster_test import describe_statistic
from ...io.study import Study
from ...stats.distributions import Statistic
from ...stats.models import glm
from ...stats.variance.pseudo_t import VarianceKernel, fixed_kernel_mm
from ..base import Inputs, InputSpec, Interface, OutputImage
from ..specs import ModelInputs, StudyInputs, shared_study, study_plan, variance_fwhm_input

_DESC = "smoothedvariance"


class KernelInputs(InputSpec):
    variance_fwhm_mm = variance_fwhm_input("auto", ", which picks the least mean squared error")


class SmoothedVarianceTInputs(ModelInputs, KernelInputs):
    pass


class SmoothStudyInputs(StudyInputs, KernelInputs):
    pass


class SmoothedVarianceTOutputs(TraitedSpec):
    stat_file = OutputImage(desc="pseudo-t image")
    z_file = OutputImage(desc="approximate z values, through a t with edf degrees of freedom")
    variance_file = OutputImage(desc="smoothed variance of the contrast's estimate")
    edf = traits.Float(desc="effective degrees of freedom, averaged over the mask")
    variance_fwhm_mm = traits.List(traits.Float, desc="the kernel used, along the three axes")
    summary_file = File(exists=True, desc="JSON: the kernel, how it was chosen, warnings")


def _check(inputs: Inputs, design: Design) -> None:
    fixed_kernel_mm(inputs.variance_fwhm_mm)
    if design.model(inputs.contrast).statistic.kind != "t":
        raise InputError("SmoothedVarianceT needs a t contrast: one row of weights.")


def smooth_variance(study: Study, inputs: Inputs, folder: Path) -> dict[str, Any]:
    """Write the pseudo-t of one contrast, with its z, its variance and a summary."""
    tested = study.hypothesis(inputs.contrast)
    stack, model, fitted = tested.stack, tested.model, tested.fit
    domain = tested.domain()
    kernel = VarianceKernel.fit(inputs.variance_fwhm_mm, stack.data, model.basis, model.dof, domain)
    variance = glm.effect_variance(kernel.smoother.smooth(fitted.error_variance), model)[:, 0]
    pseudo_t = fitted.effect[:, 0] / np.sqrt(variance)
    statistic = Statistic("t", kernel.edf)
    smoothed = bool(kernel.fwhm_mm.any())

    def write(stat: str, values: np.ndarray, intent: Intent | None = None) -> ImagePaths:
        return write_map(folder / names.statmap(stat, _DESC), values, domain, intent)

    summary = {
        "method": _DESC,
        **describe_statistic(model.statistic),
        **kernel.describe(),
        "edf": kernel.edf,
        "n_voxels": len(pseudo_t),
        "excluded_voxels": stack.excluded_voxels,
        "model": tested.record,
        "warnings": tested.warnings + study.design.dependence_warnings(inputs.contrast),
    }
    return {
        "stat_file": write("pseudot", pseudo_t, Intent.of(statistic, smoothed)),
        "z_file": write("z", statistic.to_z(pseudo_t), Intent.of(Statistic("z"), smoothed)),
        "variance_file": write("variance", variance),
        "edf": float(kernel.edf),
        "variance_fwhm_mm": kernel.fwhm_mm.tolist(),
        "summary_file": write_record(folder / names.summary(_DESC), "summary", summary),
    }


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

    @staticmethod
    def _compute(inputs: Inputs, folder: Path) -> dict[str, Any]:
        plan = study_plan(inputs)
        _check(inputs, plan.design)
        return smooth_variance(plan.fit(), inputs, folder)


class SmoothStudy(Interface):
    """SmoothedVarianceT as a step of the group workflow."""

    input_spec = SmoothStudyInputs
    output_spec = SmoothedVarianceTOutputs

    @staticmethod
    def _compute(inputs: Inputs, folder: Path) -> dict[str, Any]:
        study = shared_study(inputs)
        if study.mixed is not None:  # The permutation test refuses this, and says why.
            return {}
        _check(inputs, study.design)
        return smooth_variance(study, inputs, folder)
