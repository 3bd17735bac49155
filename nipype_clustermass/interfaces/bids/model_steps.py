"""The steps that take one subject through a Stats Model's Run, Session and Subject nodes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.orientations import apply_orientation
from nipype.interfaces.base import File, TraitedSpec, traits

from ...design.stats_model.columns import NodeContrast
from ...design.stats_model.names import prefix_of
from ...design.stats_model.nodes import NodeDesign
from ...design.stats_model.remarks import Remarks
from ...errors import InputError, listing
from ...io.bids.stats_model import read_covariates, read_model
from ...io.images.maps import AnyGrid
from ...io.results.contrast_maps import ContrastEstimate
from ...io.results.node_files import NodeFiles, named_rows
from ...io.scratch import read_scratch, write_scratch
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
from ..base import InputFile, Inputs, InputSpec, Interface
from ..models.first_level_glm import read_and_fit
from ..models.fit_runs import FitRunInputs, PlanRunsInputs
from .model_plan import ModelRun, plan_model


class PlanModelInputs(PlanRunsInputs):
    contrasts = traits.Any(desc="unused: the model file has them")
    model_file = InputFile(mandatory=True, desc="the BIDS Stats Model")
    subject = traits.Str(mandatory=True, desc="such as sub-01")
    covariate_files = traits.List(InputFile(), usedefault=True, desc="tables of subjects and runs")


class PlanModelOutputs(TraitedSpec):
    run_files = traits.List(File(exists=True), desc="each usable run's design and contrasts")
    designs_file = File(exists=True, desc="the designs of the later nodes")


class PlanModel(Interface):
    """Build and check every design of a subject."""

    input_spec = PlanModelInputs
    output_spec = PlanModelOutputs

    @staticmethod
    def _compute(inputs: Inputs, folder: Path) -> dict[str, Any]:
        covariates = read_covariates(inputs.covariate_files, [inputs.subject])
        plan = plan_model(read_model(inputs.model_file), inputs, covariates, Remarks())
        return {
            "run_files": [
                write_scratch(folder / f"run-{r.place + 1}.scratch", r) for r in plan.runs
            ],
            "designs_file": write_scratch(folder / "designs.scratch", plan.designs),
        }


@dataclass(frozen=True)
class _FittedRun:
    """`shares` says which of `estimates` each contrast is, by its prefix."""

    place: int
    source: str
    mask: Bools
    grid: AnyGrid
    estimates: RunEstimates
    shares: dict[str, Shares]


class NodeOutputs(TraitedSpec):
    results = traits.Dict(desc="'files' by their paths in the derivative, and 'warnings'")
    estimates_file = File(exists=True, desc="what the later nodes need")


def fit_model_run(inputs: Inputs, folder: Path) -> dict[str, Any]:
    run: ModelRun = read_scratch(inputs.run_file)
    design, files = run.plan.design, NodeFiles(folder)
    stack, fit = read_and_fit(run.plan, [own.weights for own in run.contrasts], run.n_correlated)
    for place, own in enumerate(run.contrasts):
        sidecar = _sidecar(own, design.names, [design.source])
        estimate = ContrastEstimate.of_run(fit, place)
        files.add_contrast(
            run.prefix(own), estimate, stack.mask, stack.grid, own.test != "pass", sidecar
        )
    columns = dict(zip(design.names, design.matrix.T, strict=True))
    about = run.plan.record | {"dof": fit.dof, "excluded_voxels": stack.excluded_voxels}
    files.add_design(prefix_of(run.node, run.labels), columns, about)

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
        own.prefix: {run.place: unit[[row]]} for row, own in enumerate(passed)
    }
    fitted = _FittedRun(run.place, design.source, stack.mask, stack.grid, estimates, shares)
    return {
        "results": {"files": files.paths, "warnings": list(stack.warnings)},
        "estimates_file": write_scratch(folder / "estimates.scratch", fitted),
    }


class FitModelRun(Interface):
    """Fit one run of the Run node, as planned."""

    input_spec = FitRunInputs
    output_spec = NodeOutputs
    _compute = staticmethod(fit_model_run)


class FitNodeInputs(InputSpec):
    node = traits.Str(mandatory=True, desc="its name in the model")
    designs_file = InputFile(mandatory=True, desc="from PlanModel")
    run_files = traits.List(InputFile(), mandatory=True, desc="each FitModelRun's estimates_file")
    source_files = traits.List(InputFile(), usedefault=True, desc="that of each FitNode before it")


def fit_node(inputs: Inputs, folder: Path) -> dict[str, Any]:
    runs: dict[int, _FittedRun] = {run.place: run for run in map(read_scratch, inputs.run_files)}
    shares: dict[str, Shares] = {}
    for earlier in [
        *(run.shares for run in runs.values()),
        *map(read_scratch, inputs.source_files),
    ]:
        shares |= earlier
    files, warnings = NodeFiles(folder), []
    for design in read_scratch(inputs.designs_file):
        if design.node.name == inputs.node:
            used = [
                runs[place] for place in sorted(set().union(*(own.runs for own in design.inputs)))
            ]
            shares |= _fit_design(design, used, shares, files)
            counts = [int(run.mask.sum()) for run in used]
            warnings += coverage_warnings([run.source for run in used], counts)
    return {
        "results": {"files": files.paths, "warnings": warnings},
        "estimates_file": write_scratch(folder / "shares.scratch", shares),
    }


def _fit_design(
    design: NodeDesign, runs: list[_FittedRun], shares: dict[str, Shares], files: NodeFiles
) -> dict[str, Shares]:
    """Write a design's results, and give the shares of its contrasts."""
    mask, voxels = _common_voxels(runs)
    estimates = {run.place: run.estimates for run in runs}
    given = [shares[own.prefix] for own in design.inputs]
    inputs = [combine(estimates, voxels, own) for own in given]
    weights = pooling_weights(inputs) if design.node.is_meta else np.ones(len(inputs))
    sources = [own.prefix.removesuffix("_") for own in design.inputs]
    made = {}
    for own in design.contrasts:
        prefix = design.prefix(own)
        made[prefix] = summed_shares(given, coefficients(design.matrix, own.weights, weights))
        if design.has_own_error:
            estimate = _by_least_squares(design, own, inputs)
        else:
            estimate = _by_fixed_effects(own, combine(estimates, voxels, made[prefix]))
        sidecar = _sidecar(own, design.columns, sources)
        files.add_contrast(prefix, estimate, mask, runs[0].grid, own.test != "pass", sidecar)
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
    fit = glm.fit(np.vstack([own.effect for own in inputs]).T, model)
    return ContrastEstimate(fit.effect.T, fit.variance.T, fit.stat, model.statistic, model.dof)


def _by_fixed_effects(contrast: NodeContrast, total: CombinedEstimate) -> ContrastEstimate:
    effect, variance, dof = total.effect, total.variance, total.dof
    if contrast.test == "F":
        components = total.components(contrast.weights)
        return ContrastEstimate.of_f_test(effect, variance, components, dof, total.effective_dof)
    return ContrastEstimate(effect, variance, total.t[0], Statistic("t", dof), total.effective_dof)


def _common_voxels(runs: list[_FittedRun]) -> tuple[Bools, dict[int, Ints]]:
    """The mask of every run, as the first is oriented, and where each run has those voxels."""
    places = {}
    for run in runs:
        numbers = np.full(run.mask.shape, -1)
        numbers[run.mask] = np.arange(run.mask.sum())
        places[run.place] = apply_orientation(numbers, run.grid.reorientation_to(runs[0].grid))
    mask = np.all([own >= 0 for own in places.values()], axis=0)
    if not mask.any():
        raise InputError(
            f"The runs have no voxel in common: {listing((run.source for run in runs), 4)}. Check "
            "that their masks overlap, or leave out the run that lies elsewhere."
        )
    return mask, {place: own[mask] for place, own in places.items()}


def _sidecar(contrast: NodeContrast, columns: list[str], sources: list[str]) -> dict[str, Any]:
    weights = named_rows(columns, contrast.weights)
    return {"ContrastName": contrast.name, "Weights": weights, "Sources": sources}


class FitNode(Interface):
    """Fit every group of one Session or Subject node."""

    input_spec = FitNodeInputs
    output_spec = NodeOutputs
    _compute = staticmethod(fit_node)
