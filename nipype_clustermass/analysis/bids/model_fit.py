"""Fitting a Stats Model's Run, Session and Subject nodes for one subject."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from nibabel.orientations import apply_orientation

from ...design.stats_model.columns import NodeContrast
from ...design.stats_model.names import prefix_of
from ...design.stats_model.nodes import NodeDesign
from ...io.images.maps import AnyGrid
from ...io.results.contrast_maps import ContrastEstimate
from ...io.results.node_files import NodeFiles, named_rows
from ...stats.arrays import Bools, Ints
from ...stats.distributions import Statistic
from ...stats.models import glm
from ...stats.models.combination import (
    CombinedEstimate,
    RunEstimates,
    Shares,
    coefficients,
    combine,
    pooling_weights,
    summed_shares,
)
from ...stats.models.pooling import coverage_warnings
from ..runs.pooling import no_common_voxel
from ..runs.run_fit import read_and_fit
from .model_plan import ModelRun


@dataclass(frozen=True)
class FittedRun:
    """One run's estimates. `shares` says which of them each contrast is, by its prefix."""

    place: int
    source: str
    mask: Bools
    grid: AnyGrid
    estimates: RunEstimates
    shares: dict[str, Shares]


def fit_model_run(run: ModelRun, files: NodeFiles) -> FittedRun:
    """Fit one run of the Run node, and write its maps."""
    design, weights = run.plan.design, [contrast.weights for contrast in run.contrasts]
    stack, fit = read_and_fit(run.plan, weights, run.n_correlated)
    for place, contrast in enumerate(run.contrasts):
        sidecar = _sidecar(contrast, design.names, [design.source])
        estimate, is_tested = ContrastEstimate.of_run(fit, place), contrast.test != "pass"
        files.add_contrast(
            run.prefix(contrast), estimate, stack.mask, stack.grid, is_tested, sidecar
        )
    columns = dict(zip(design.names, design.matrix.T, strict=True))
    about = run.plan.record | {"dof": fit.dof, "excluded_voxels": stack.excluded_voxels}
    files.add_design(prefix_of(run.node, run.labels), columns, about)
    files.warnings += stack.warnings

    passed = run.estimates()
    rows, unit = slice(len(passed)), np.eye(len(passed))
    estimates = RunEstimates(
        fit.effects[rows],
        fit.variances[rows],
        fit.row_correlations,
        fit.dof,
        fit.effective_dofs[rows],
    )
    shares: dict[str, Shares] = {
        estimate.prefix: {run.place: unit[[row]]} for row, estimate in enumerate(passed)
    }
    return FittedRun(run.place, design.source, stack.mask, stack.grid, estimates, shares)


def fit_node(
    designs: Sequence[NodeDesign],
    runs: Sequence[FittedRun],
    earlier: Sequence[dict[str, Shares]],
    files: NodeFiles,
) -> dict[str, Shares]:
    """Fit the designs of one Session or Subject node, and write their maps.

    `earlier` are what this function returned for the nodes before: each estimate's shares in the
    runs' contrasts, by its prefix.
    """
    shares: dict[str, Shares] = {}
    for known in [*(run.shares for run in runs), *earlier]:
        shares |= known
    for design in designs:
        places = set().union(*(estimate.runs for estimate in design.inputs))
        used = [run for run in runs if run.place in places]
        shares |= _fit_design(design, used, shares, files)
        counts = [int(run.mask.sum()) for run in used]
        files.warnings += coverage_warnings([run.source for run in used], counts)
    return shares


def _fit_design(
    design: NodeDesign, runs: list[FittedRun], shares: dict[str, Shares], files: NodeFiles
) -> dict[str, Shares]:
    """Write a design's results, and return the shares of its contrasts."""
    mask, voxels = _common_voxels(runs)
    estimates = {run.place: run.estimates for run in runs}
    given = [shares[estimate.prefix] for estimate in design.inputs]
    inputs = [combine(estimates, voxels, of_input) for of_input in given]
    weights = pooling_weights(inputs) if design.node.is_meta else np.ones(len(inputs))
    sources = [estimate.prefix.removesuffix("_") for estimate in design.inputs]
    made = {}
    for contrast in design.contrasts:
        prefix = design.prefix(contrast)
        made[prefix] = summed_shares(given, coefficients(design.matrix, contrast.weights, weights))
        if design.has_own_error:
            estimate = _by_least_squares(design, contrast, inputs)
        else:
            estimate = _by_fixed_effects(contrast, combine(estimates, voxels, made[prefix]))
        sidecar = _sidecar(contrast, design.columns, sources)
        files.add_contrast(prefix, estimate, mask, runs[0].grid, contrast.test != "pass", sidecar)
    columns = dict(zip(design.columns, design.matrix.T, strict=True))
    about = {
        "inputs": sources,
        "weights": weights / weights.sum(),
        "own_error": design.has_own_error,
    }
    files.add_design(prefix_of(design.node.name, design.labels), columns, about)
    return made


def _by_least_squares(
    design: NodeDesign, contrast: NodeContrast, inputs: list[CombinedEstimate]
) -> ContrastEstimate:
    model = glm.LinearModel.of(design.matrix, contrast.weights)
    fit = glm.fit(np.vstack([estimate.effect for estimate in inputs]).T, model)
    return ContrastEstimate(fit.effect.T, fit.variance.T, fit.stat, model.statistic, model.dof)


def _by_fixed_effects(contrast: NodeContrast, total: CombinedEstimate) -> ContrastEstimate:
    effect, variance, dof = total.effect, total.variance, total.dof
    if contrast.test == "F":
        components = total.components(contrast.weights)
        return ContrastEstimate.of_f_test(effect, variance, components, dof, total.effective_dof)
    return ContrastEstimate(effect, variance, total.t[0], Statistic("t", dof), total.effective_dof)


def _common_voxels(runs: list[FittedRun]) -> tuple[Bools, dict[int, Ints]]:
    """Return the voxels of every run, as the first is oriented, and their rows in each run."""
    places = {}
    for run in runs:
        numbers = np.full(run.mask.shape, -1)
        numbers[run.mask] = np.arange(run.mask.sum())
        places[run.place] = apply_orientation(numbers, run.grid.reorientation_to(runs[0].grid))
    mask = np.all([rows >= 0 for rows in places.values()], axis=0)
    if not mask.any():
        raise no_common_voxel([run.source for run in runs])
    return mask, {place: rows[mask] for place, rows in places.items()}


def _sidecar(contrast: NodeContrast, columns: list[str], sources: list[str]) -> dict[str, Any]:
    weights = named_rows(columns, contrast.weights)
    return {"ContrastName": contrast.name, "Weights": weights, "Sources": sources}
