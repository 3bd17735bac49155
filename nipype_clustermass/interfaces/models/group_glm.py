"""GroupGLM: the ordinary least-squares model of a group's images."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, TraitedSpec, traits

from ...design.contrasts import Contrast
from ...io.files import write_record
from ...io.images.intent import Intent
from ...io.images.maps import write_map
from ...io.images.surfaces.grid import ImagePaths
from ...io.results import names
from ...io.results.cluster_test import describe_statistic
from ...io.results.tsv import write_tsv
from ...io.study import Hypothesis, Study
from ...stats.distributions import Statistic
from ...stats.geometry.masks import unmask_each
from ..base import Inputs, Interface, OutputImage
from ..specs import ModelInputs, StudyInputs, VarianceInputs, shared_study, study_plan


class GroupGLMInputs(ModelInputs, VarianceInputs):
    pass


class ContrastMapsOutputs(TraitedSpec):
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


class GroupGLMOutputs(ContrastMapsOutputs):
    residual_file = OutputImage(desc="4D residuals; with variance_files, whitened")


def write_contrast(study: Study, contrast: Contrast | None, folder: Path) -> dict[str, Any]:
    """Write one contrast's maps, the mask, the pairing and the summary."""
    tested = study.hypothesis(contrast)
    model, fit = tested.model, tested.fit
    domain = tested.domain()
    statistic = model.statistic

    def write(stat: str, values: np.ndarray, intent: Intent | None = None) -> ImagePaths:
        return write_map(folder / names.statmap(stat), values, domain, intent)

    def write_statistic(own: Statistic, values: np.ndarray) -> ImagePaths:
        intent = replace(Intent.of(own), estimated_weights=study.mixed is not None)
        return write(own.kind, values, intent)

    stat_file = tested_file = write_statistic(statistic, fit.stat)
    if tested.test_weights is not None:
        values = tested.test_weights.contrast(tested.stack.data, model).stat
        path = folder / names.statmap(statistic.kind, "tested")
        tested_file = write_map(path, values, domain, Intent.of(statistic))
    summary = {
        **describe_statistic(statistic),
        **tested.record,
        "n_voxels": len(domain),
        "excluded_voxels": tested.stack.excluded_voxels,
        "warnings": tested.warnings + study.design.dependence_warnings(contrast),
    }
    return {
        "stat_file": stat_file,
        "tested_file": tested_file,
        "z_file": write_statistic(Statistic("z"), statistic.to_z(fit.stat)),
        "effect_file": write("effect", fit.effect),
        "variance_file": write("variance", fit.variance),
        "tau2_file": study.mixed and write("tau2", study.mixed.tau2),
        "mask_file": write_map(folder / names.MASK, np.ones(len(domain), dtype=bool), domain),
        "design_table": _write_pairing(folder / names.DESIGN, tested),
        "summary_file": write_record(folder / names.MODEL, "model", summary),
        "stat_type": statistic.kind,
        "dof": float(model.dof),
    }


def _write_pairing(path: Path, tested: Hypothesis) -> Path:
    record = tested.record
    columns = {"image": record["images"], "table_row": [row or None for row in record["rows"]]}
    if "mixed_effects" in record:
        columns["variance_file"] = record["mixed_effects"]["variance_files"]
    for name, values in zip(record["columns"], tested.model.design.T, strict=True):
        columns[f"{name} (regressor)" if name in columns else name] = values
    return write_tsv(path, columns)


def _write_residuals(path: Path, study: Study) -> ImagePaths:
    stack = study.stack
    volumes = unmask_each(study.residual_images(), stack.mask)
    return stack.grid.write_series(path, volumes, stack.data.shape[1])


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

    @staticmethod
    def _compute(inputs: Inputs, folder: Path) -> dict[str, Any]:
        plan = study_plan(inputs)
        plan.design.model(inputs.contrast)  # A wrong contrast is refused before any voxel is read.
        study = plan.fit()
        # Left uncompressed: the next node reads it at once, and gzip would double the run time.
        residual_file = _write_residuals(folder / "residuals.nii", study)
        return write_contrast(study, inputs.contrast, folder) | {"residual_file": residual_file}


class ContrastMaps(Interface):
    """GroupGLM's maps as a step of the group workflow."""

    input_spec = StudyInputs
    output_spec = ContrastMapsOutputs

    @staticmethod
    def _compute(inputs: Inputs, folder: Path) -> dict[str, Any]:
        return write_contrast(shared_study(inputs), inputs.contrast, folder)
