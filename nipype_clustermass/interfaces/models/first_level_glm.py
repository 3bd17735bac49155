"""FirstLevelGLM: the prewhitened linear model of one BOLD run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, TraitedSpec, traits

from ...errors import InputError, about
from ...io.files import write_record
from ...io.images.bold import read_bold
from ...io.images.stack import Stack
from ...io.results import names
from ...io.results.cluster_test import describe_statistic
from ...io.results.contrast_maps import ContrastEstimate
from ...io.results.tsv import write_tsv
from ...stats.arrays import Floats
from ...stats.geometry.masks import columns_of, unmask_each
from ...stats.models.first_level import RunFit, fit_run
from ..base import InputFile, Inputs, OutputImage, input_images
from ..rules import RuledInputs, RuledInterface
from ..specs import MaskInputs
from .run_specs import (
    EVENTS_ONE_WAY,
    NEEDS_CONFOUNDS,
    RunModelInputs,
    RunPlan,
    censor_input,
    contrast_in,
    contrasts_by_name,
    plan_run,
    session_info_input,
)


class FirstLevelGLMInputs(RunModelInputs, MaskInputs, RuledInputs):
    in_files = input_images(desc="the run: one 4D image or many 3D (default: session_info's scans)")
    repetition_time_s = traits.Float(mandatory=True, desc="time from one volume to the next")
    start_time_s = traits.Float(
        0.0,
        usedefault=True,
        desc="moment that the first volume stands for, on the clock of the onsets: after slice "
        "timing correction, that of the reference slice",
    )
    events_file = InputFile(
        desc="BIDS events: onset, duration and trial_type",
        xor=["condition_files", "session_info"],
        remedy=EVENTS_ONE_WAY,
    )
    condition_files = traits.Dict(
        traits.Str,
        InputFile(),
        desc="FSL's three-column file for each condition's name",
        xor=["events_file", "session_info"],
        remedy=EVENTS_ONE_WAY,
    )
    session_info = session_info_input(xor=["events_file", "condition_files"], remedy=EVENTS_ONE_WAY)
    confounds_file = InputFile(desc="fMRIPrep's confounds, or any table with a row for each volume")
    censor_fd_mm = censor_input(requires=["confounds_file"], remedy=NEEDS_CONFOUNDS)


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


@dataclass(frozen=True)
class RunContrast:
    """A contrast as the user wrote it, and its (p,) or (rows, p) weights for one run's design."""

    expression: str
    weights: Floats


def read_and_fit(
    plan: RunPlan, weights: Sequence[Floats], n_correlated: int = 0
) -> tuple[Stack, RunFit]:
    """The stack's memory then holds the fit's residuals."""
    inputs, design = plan.inputs, plan.design
    with about(design.source):
        stack = read_bold(
            plan.series, inputs.mask_file, inputs.smoothing_fwhm_mm, inputs.scaling, design.steady
        )
    fit = fit_run(
        stack.data,
        design.matrix,
        weights,
        inputs.ar_order,
        overwrite=True,
        n_correlated=n_correlated,
    )
    if fit.doubt:
        stack = replace(stack, warnings=(*stack.warnings, f"{design.source}: {fit.doubt}"))
    return stack, fit


def fit_planned_run(
    plan: RunPlan, contrasts: Mapping[str, RunContrast], folder: Path
) -> dict[str, Any]:
    """Fit a run, and write the outputs of FirstLevelGLM for contrasts keyed by label."""
    inputs, design = plan.inputs, plan.design
    stack, fit = read_and_fit(plan, [own.weights for own in contrasts.values()])
    mask, grid = stack.mask, stack.grid
    at_lag_1 = fit.correlations[0] if inputs.ar_order else np.zeros(len(stack.data))
    autocorrelation = float(np.median(at_lag_1))
    outputs: dict[str, Any] = {}
    for number, (label, contrast) in enumerate(contrasts.items()):
        prefix = f"contrast-{label}_"
        estimate = ContrastEstimate.of_run(fit, number)
        files = estimate.write(folder, mask, grid, prefix)
        run = {
            **plan.record,
            "dof": fit.dof,
            "effective_dof": estimate.effective_dof,
            "median_autocorrelation": autocorrelation,
        }
        summary = {
            **describe_statistic(estimate.statistic),
            "n_images": len(plan.series),
            "runs": [run],
            "columns": design.names,
            "design": design.matrix,
            "contrast": contrast.expression,
            "weights": contrast.weights,
            "n_voxels": len(stack.data),
            "excluded_voxels": stack.excluded_voxels,
            "warnings": plan.warnings + stack.warnings,
        }
        files["summary_file"] = write_record(folder / (prefix + names.MODEL), "model", summary)
        for output, path in files.items():
            outputs.setdefault(f"{output}s", []).append(path)
    volumes = unmask_each(columns_of(fit.residuals), mask)
    return outputs | {
        # Left uncompressed: the next node reads it at once, and gzip would double the run time.
        "residual_file": grid.write_series(
            folder / "residuals.nii",
            volumes,
            len(plan.series),
            time_step_s=inputs.repetition_time_s,
        ),
        "autocorrelation_file": grid.write_map(
            folder / names.statmap("autocorrelation"), at_lag_1, mask
        ),
        "mask_file": grid.write_map(folder / names.MASK, mask[mask], mask),
        "design_table": write_tsv(
            folder / names.DESIGN, dict(zip(design.names, design.matrix.T, strict=True))
        ),
        "dof": float(fit.dof),
    }


def fit_one_run(inputs: Inputs, folder: Path) -> dict[str, Any]:
    plan = plan_run(inputs)
    tested = contrasts_by_name(inputs.contrasts)
    contrasts = {}
    for label, expression in zip(names.distinct_labels(list(tested)), tested.values(), strict=True):
        weights = contrast_in(expression, [plan])
        try:
            contrasts[label] = RunContrast(expression, plan.weights(weights))
        except InputError as error:
            raise InputError(f"{plan.design.source} cannot test {expression!r}. {error}") from None
    return fit_planned_run(plan, contrasts, folder)


class FirstLevelGLM(RuledInterface):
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
    _compute = staticmethod(fit_one_run)
