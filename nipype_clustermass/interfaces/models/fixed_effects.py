"""FixedEffects: one contrast pooled over a subject's runs."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, TraitedSpec, traits

from ...analysis.inputs import OnSurfaces
from ...analysis.runs.pooling import RunMaps, pool
from ...errors import InputError
from ...io.files import read_record
from ...io.foreign.fsl import read_dof
from ...io.images.series import whole_images
from ...setting import settings_of
from ..base import InputSpec, Interface
from ..specs import InputFile, OutputImage, dof_input, input_images, with_settings

_IMAGES = {
    "effect_files": "effect",
    "variance_files": "variance",
    "residual_files": "residuals",
    "component_files": "components",
}


@with_settings(*settings_of(OnSurfaces))
class FixedEffectsInputs(InputSpec):
    effect_files = input_images(mandatory=True, desc="each run's estimate")
    variance_files = input_images(mandatory=True, desc="their variances")
    residual_files = input_images(
        mandatory=True, desc="each run's whitened residuals, as one 4D image"
    )
    component_files = input_images(desc="for an F contrast: each run's component file")
    dofs = InputMultiObject(dof_input(), mandatory=True, desc="each run's error dof")
    summary_files = InputMultiObject(
        InputFile(), desc="FirstLevelGLM's summary of each run, which the report's design needs"
    )
    warnings = traits.List(traits.Str, usedefault=True, desc="more warnings for the summary")


class FixedEffectsOutputs(TraitedSpec):
    effect_file = OutputImage(desc="weighted mean of the runs' effects")
    variance_file = OutputImage(desc="variance of that mean")
    stat_file = OutputImage(desc="t or F image")
    z_file = OutputImage(desc="that image as z values")
    component_file = OutputImage(desc="for an F contrast, t images whose mean square is F")
    residual_file = OutputImage(desc="all runs' residuals, scaled to a typical variance of 1")
    mask_file = OutputImage(desc="voxels that every run has")
    summary_file = File(exists=True, desc="JSON: runs, weights, warnings (given summary_files)")
    dof = traits.Float(desc="sum of the runs' degrees of freedom")
    weights = traits.List(traits.Float, desc="each run's weight")


class FixedEffects(Interface):
    """Pool one contrast over runs, into a t or F image with residuals that are fit for inference.

    Each of R runs gives a 3D effect, its 3D variance and its 4D residuals, all on one grid. The
    pooled effect keeps the runs' units. The residuals have the volumes of all runs, one run after
    another. An F contrast has a volume for each row, and needs `component_files` too.

    See Also
    --------
    FirstLevelGLM : Gives each run's inputs.

    Notes
    -----
    A run has one weight for all voxels: √(dof / the geometric mean of its variance map). Weights
    estimated at each voxel would inflate t by their own error.

    Examples
    --------
    >>> pool = FixedEffects(
    ...     effect_files=["run-1_effect.nii.gz", "run-2_effect.nii.gz"],
    ...     variance_files=["run-1_variance.nii.gz", "run-2_variance.nii.gz"],
    ...     residual_files=["run-1_residuals.nii.gz", "run-2_residuals.nii.gz"],
    ...     dofs=[56, 56],
    ... )
    >>> pool.run().outputs.dof
    112.0
    """

    input_spec = FixedEffectsInputs
    output_spec = FixedEffectsOutputs

    def compute(self, folder: Path) -> dict[str, Any]:
        meshes = self.inputs.as_group(OnSurfaces).surface_files
        given = self.inputs.keywords()
        lists: dict[str, list[Any]] = {
            name: whole_images(given[name], meshes) for name in _IMAGES if given.get(name)
        }
        lists["dofs"] = [read_dof(dof) for dof in given["dofs"]]
        if "summary_files" in given:
            lists["summary_files"] = [read_record(file, "model") for file in given["summary_files"]]
        n_runs = len(lists["effect_files"])
        for name, values in lists.items():
            if len(values) != n_runs:
                raise InputError(f"There are {n_runs} effect_files, but {len(values)} {name}.")
        attributes = _IMAGES | {"dofs": "dof", "summary_files": "summary"}
        runs = [
            RunMaps(**{attributes[name]: values[run] for name, values in lists.items()})
            for run in range(n_runs)
        ]
        pooled = pool(runs, meshes, self.inputs.warnings)
        return {**pooled.result.write(folder), "dof": pooled.dof, "weights": pooled.weights}
