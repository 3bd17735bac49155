"""The prewhitened linear model of one BOLD run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...errors import about
from ...io.images.bold import read_bold
from ...io.images.maps import BrainMap
from ...io.images.stack import Stack
from ...io.images.stream import VolumeStream
from ...io.results import names
from ...io.results.contrast_maps import ContrastEstimate
from ...io.results.outputs import Output, StepResult, Summary
from ...io.results.statistic import describe_statistic
from ...io.results.tsv import ResultTable
from ...stats.arrays import Floats
from ...stats.geometry.masks import columns_of, unmask_each
from ...stats.models.first_level import RunFit, fit_run
from .run_plan import RunPlan
from .subject_plan import PlannedRun


@dataclass(frozen=True)
class RunResults:
    """A fitted run: each contrast's maps and summary by label, and the outputs that they share."""

    contrasts: dict[str, StepResult]
    shared: dict[str, Output]
    dof: float


def read_and_fit(
    plan: RunPlan, weights: Sequence[Floats], n_correlated: int = 0
) -> tuple[Stack, RunFit]:
    """Read a run and fit its contrasts. The residuals take the place of the stack's data."""
    model, design = plan.model, plan.design
    with about(design.source):
        stack = read_bold(
            plan.series,
            plan.inputs.mask_file,
            model.smoothing_fwhm_mm,
            model.scaling,
            design.steady,
        )
    fit = fit_run(
        stack.data,
        design.matrix,
        weights,
        model.ar_order,
        overwrite=True,
        n_correlated=n_correlated,
    )
    if fit.doubt:
        stack = replace(stack, warnings=(*stack.warnings, f"{design.source}: {fit.doubt}"))
    return stack, fit


def fit_planned_run(run: PlannedRun) -> RunResults:
    """Fit a run, and compute the maps of its contrasts."""
    plan, design = run.plan, run.plan.design
    stack, fit = read_and_fit(plan, [contrast.weights for contrast in run.contrasts.values()])
    mask, grid = stack.mask, stack.grid
    at_lag_1 = fit.correlations[0] if plan.model.ar_order else np.zeros(len(stack.data))
    contrasts = {}
    for number, (label, contrast) in enumerate(run.contrasts.items()):
        estimate = ContrastEstimate.of_run(fit, number)
        about_run = {
            **plan.record,
            "dof": fit.dof,
            "effective_dof": estimate.effective_dof,
            "median_autocorrelation": float(np.median(at_lag_1)),
        }
        summary = {
            **describe_statistic(estimate.statistic),
            "n_images": len(plan.series),
            "runs": [about_run],
            "columns": design.names,
            "design": design.matrix,
            "contrast": contrast.expression,
            "weights": contrast.weights,
            "n_voxels": len(stack.data),
            "excluded_voxels": stack.excluded_voxels,
            "warnings": plan.warnings + stack.warnings,
        }
        stored = Summary.of(names.MODEL, "model", summary)
        contrasts[label] = StepResult({**estimate.maps(mask, grid), "summary_file": stored})
    shared: dict[str, Output] = {
        "residual_file": VolumeStream(
            names.RESIDUALS,
            lambda: unmask_each(columns_of(fit.residuals), mask),
            len(plan.series),
            grid,
            plan.inputs.repetition_time_s,
        ),
        "autocorrelation_file": BrainMap(names.statmap("autocorrelation"), at_lag_1, mask, grid),
        "mask_file": BrainMap(names.MASK, mask[mask], mask, grid),
        "design_table": ResultTable(
            names.DESIGN, dict(zip(design.names, design.matrix.T, strict=True))
        ),
    }
    return RunResults(contrasts, shared, float(fit.dof))
