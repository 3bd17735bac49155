"""GroupGLM: the ordinary least-squares model of a group's images."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from ...analysis.groups.contrasts import only_contrast
from ...analysis.groups.maps import contrast_maps, residual_images, tested_output
from ...analysis.groups.study import OpenedStudy
from ...analysis.inputs import GroupInputs
from ...setting import settings_of
from ..base import InputSpec, Interface
from ..specs import OutputImage, contrast_input, with_settings


@with_settings(*settings_of(GroupInputs), mandatory=["in_files"])
class GroupGLMInputs(InputSpec):
    contrast = contrast_input()


class GroupGLMOutputs(TraitedSpec):
    stat_file = OutputImage(desc="t or F image")
    tested_file = OutputImage(
        desc="the image for parametric tests: stat_file or, with variance_files, a t or F whose "
        "weights do not follow the effect"
    )
    z_file = OutputImage(desc="the statistic as z values")
    effect_file = OutputImage(desc="estimate of the contrast; for F, a volume for each row")
    variance_file = OutputImage(desc="variance of that estimate")
    tau2_file = OutputImage(desc="with variance_files: the variance between images, τ²")
    mask_file = OutputImage(desc="voxels that were analysed")
    design_table = File(exists=True, desc="TSV that pairs each image with its design row")
    summary_file = File(exists=True, desc="JSON: the design, the voxels left out, warnings")
    stat_type = traits.Enum("t", "F", desc="kind of stat_file")
    dof = traits.Float(desc="error degrees of freedom")
    residual_file = OutputImage(desc="4D residuals; with variance_files, whitened")


class GroupGLM(Interface):
    """Fit a linear model to a group's images, and test one t or F contrast at each voxel.

    It takes n images on one grid, and a design of n rows; without a design, it tests their mean.
    The fit is by ordinary least squares or, with `variance_files`, by mixed effects. The maps are
    on the images' grid: the effect in the images' units for each unit of the contrast, and its
    variance and τ² in the square of those. The residuals have n volumes.

    See Also
    --------
    EstimateSmoothness, ClusterMassRFT : The next steps of a random field test.
    PermutationCluster : Fits the same model and tests it by shuffling.

    Examples
    --------
    >>> model = GroupGLM(
    ...     in_files="images.nii.gz",
    ...     design_file="participants.tsv",
    ...     formula="group + center(age)",
    ...     contrast="patient - control",
    ... )
    >>> outputs = model.run().outputs
    >>> outputs.stat_type, outputs.dof
    ('t', 9.0)
    """

    input_spec = GroupGLMInputs
    output_spec = GroupGLMOutputs

    def compute(self, folder: Path) -> dict[str, Any]:
        contrast = only_contrast(self.inputs.keywords().get("contrast")).contrast
        opened = OpenedStudy.of(self.inputs.as_group(GroupInputs))
        statistic = opened.design.model(contrast).statistic  # Refuses before any voxel is read.
        study = opened.fit()
        maps = contrast_maps(study.hypothesis(contrast))
        files = maps.write(folder)
        return {
            **files,
            "tested_file": files[tested_output(maps)],
            "residual_file": residual_images(study).write(folder),
            "stat_type": statistic.kind,
            "dof": float(statistic.dof),
        }
