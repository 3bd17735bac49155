"""FirstLevelGLM: the prewhitened linear model of one BOLD run."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, TraitedSpec, traits

from ...analysis.inputs import RunInputs, RunModel
from ...analysis.runs.run_fit import fit_planned_run
from ...analysis.runs.subject_plan import contrasts_by_name, plan_lone_run
from ...setting import settings_of
from ..base import InputSpec, Interface
from ..specs import InputFile, OutputImage, with_settings


@with_settings(*settings_of(RunInputs), *settings_of(RunModel), mandatory=["repetition_time_s"])
class FirstLevelGLMInputs(InputSpec):
    contrasts = traits.Either(
        InputMultiObject(traits.Str),
        traits.Dict(traits.Str, traits.Str),
        mandatory=True,
        desc="expressions such as 'house - face', with rows split by ';' for an F test: a list, or "
        "a dict by name",
    )
    condition_files = traits.Dict(
        traits.Str, InputFile(), desc="FSL's three-column file for each condition's name"
    )


class FirstLevelGLMOutputs(TraitedSpec):
    effect_files = traits.List(OutputImage(), desc="estimate of each contrast's rows")
    variance_files = traits.List(OutputImage(), desc="variance of each estimate")
    stat_files = traits.List(OutputImage(), desc="t or F image of each contrast")
    z_files = traits.List(OutputImage(), desc="each of those as z values")
    component_files = traits.List(
        OutputImage(), desc="for each F contrast, uncorrelated t images whose mean square is F"
    )
    summary_files = traits.List(File(exists=True), desc="JSON for each contrast: model, warnings")
    residual_file = OutputImage(desc="4D whitened residuals")
    autocorrelation_file = OutputImage(desc="the noise's autocorrelation at lag 1")
    mask_file = OutputImage(desc="voxels that were analysed")
    design_table = File(exists=True, desc="TSV of the design matrix")
    dof = traits.Float(desc="error degrees of freedom")


class FirstLevelGLM(Interface):
    """Fit one BOLD run with AR(p) prewhitening, and estimate t and F contrasts at each voxel.

    It takes a run of n volumes, and events whose onsets and durations are in seconds. The lists
    among the outputs have one map for each contrast, on the run's grid, and an F contrast's effect
    has a volume for each row. Effects are percentages of the mean that `scaling` names. The
    residuals have n volumes.

    See Also
    --------
    FixedEffects : Pools several runs.
    RotationCluster : Tests the t or F image with its residuals.

    References
    ----------
    Worsley KJ, Liao CH, Aston J, Petre V, Duncan GH, Morales F, Evans AC (2002). A general
    statistical analysis for fMRI data. NeuroImage 15, 1–15.

    Examples
    --------
    >>> from pathlib import Path
    >>> model = FirstLevelGLM(
    ...     in_files="run-1_bold.nii.gz",
    ...     events_file="run-1_events.tsv",
    ...     repetition_time_s=2.0,
    ...     contrasts={"houses": "house - face"},
    ... )
    >>> [Path(file).name for file in model.run().outputs.stat_files]
    ['contrast-houses_stat-t_statmap.nii.gz']
    """

    input_spec = FirstLevelGLMInputs
    output_spec = FirstLevelGLMOutputs

    def compute(self, folder: Path) -> dict[str, Any]:
        inputs, model = self.inputs.as_group(RunInputs), self.inputs.as_group(RunModel)
        run = fit_planned_run(
            plan_lone_run(inputs, model, contrasts_by_name(self.inputs.contrasts))
        )
        lists: dict[str, list[Any]] = {}
        for label, maps in run.contrasts.items():
            for output, path in maps.write(folder, f"contrast-{label}_").items():
                lists.setdefault(f"{output}s", []).append(path)
        shared = {name: output.write(folder) for name, output in run.shared.items()}
        return {**lists, **shared, "dof": run.dof}
