"""Estimating the smoothness of the noise: from a study, from residual images, or within a map."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..errors import InputError, about
from ..io.foreign.fsl import read_dof
from ..io.images.grid import Grid
from ..io.images.maps import AnyGrid, BrainMap
from ..io.images.masks import read_mask
from ..io.images.residuals import open_residuals
from ..io.images.stat_image import read_intent, read_stat_image
from ..io.images.surfaces.grid import SurfaceGrid
from ..io.results import names
from ..io.results.outputs import StepResult, Summary
from ..io.results.smoothness_file import smoothness_record, surface_smoothness_record
from ..stats.arrays import Bools, Floats
from ..stats.geometry.masks import unmask_each
from ..stats.geometry.smoothness import (
    Smoothness,
    smoothness_from_residuals,
    smoothness_within_image,
)
from ..stats.geometry.surface_smoothness import (
    SurfaceSmoothness,
    surface_smoothness,
    surface_smoothness_within_image,
)
from .groups.study import Study
from .inputs import MapInputs
from .settings import Settings

_AnySmoothness = Smoothness | SurfaceSmoothness


def require_estimator_for_surfaces(method: str) -> None:
    if method != "kiebel":
        raise InputError(
            f"The {method!r} smoothness estimate is for volumes. On a surface, keep the default."
        )


def smoothness_of_study(study: Study, settings: Settings) -> StepResult:
    """Estimate it from a group's residuals, which are never stored."""
    stack, dof, method = study.stack, float(study.fit.dof), settings.smoothness.method
    # In the precision of GroupGLM's residual_file, so that both ways give one result.
    residuals = (image.astype(np.float32) for image in study.residual_images())
    volumes = unmask_each(residuals, stack.mask)
    estimate = _from_volumes(volumes, stack.grid, stack.mask, dof, method)
    details = {"dof": dof, "method": method, "n_images": stack.data.shape[1]}
    return _result(estimate, stack.grid, **details, warnings=estimate.warnings)


def smoothness_of_map(inputs: MapInputs, settings: Settings) -> StepResult:
    """Estimate it from the residual images or, where there are none, within the statistic."""
    dof = None if inputs.dof is None else read_dof(inputs.dof)
    if not inputs.residual_files:
        return _within_image(inputs, settings.statistic.stat_type, dof)
    series = open_residuals(inputs.residual_files, dof, inputs.surface_files)
    mask, method = np.ones(series.grid.shape, dtype=bool), settings.smoothness.method
    about_mask: tuple[str, ...] = ()
    if inputs.mask_file is not None:
        mask, about_mask = read_mask(inputs.mask_file, series.grid)
    with about(series.members[0].path):
        estimate = _from_volumes(series.volumes(), series.grid, mask, dof, method)
    warnings = series.warnings + about_mask + estimate.warnings
    details = {"dof": dof, "method": method, "n_images": len(series)}
    return _result(estimate, series.grid, **details, warnings=warnings)


def _from_volumes(
    volumes: Iterable[Floats], grid: AnyGrid, mask: Bools, dof: float | None, method: str
) -> _AnySmoothness:
    if not isinstance(grid, SurfaceGrid):
        return smoothness_from_residuals(volumes, mask, dof, method)
    require_estimator_for_surfaces(method)
    return surface_smoothness(map(np.ravel, volumes), grid.whole, mask.ravel(), dof)


def _within_image(inputs: MapInputs, stat_type: str | None, dof: float | None) -> StepResult:
    stat, volume, meshes = inputs.stat_file or [], inputs.volume, inputs.surface_files
    if stat_type is None and dof is None:
        stat_type = read_intent(stat, volume, meshes).kind or "z"
    image = read_stat_image(stat, inputs.mask_file, stat_type, dof, 1, volume=volume, meshes=meshes)
    grid, values, statistic = image.grid, image.values, image.statistic
    estimate: _AnySmoothness
    with about(stat):
        if isinstance(grid, SurfaceGrid):
            mask = image.mask.ravel()
            estimate = surface_smoothness_within_image(values, grid.whole, mask, statistic)
        else:
            estimate = smoothness_within_image(values, image.mask, statistic)
    warnings = image.warnings + estimate.warnings
    return _result(estimate, grid, dof=dof, method="within_image", n_images=1, warnings=warnings)


def _result(estimate: _AnySmoothness, grid: AnyGrid, **details: Any) -> StepResult:
    if isinstance(estimate, SurfaceSmoothness):
        resels, record = estimate.resels, surface_smoothness_record(estimate, details)
        summary = Summary.of(names.SMOOTHNESS, "smoothness", record)
    else:
        assert isinstance(grid, Grid)
        resels, record = estimate.resels_per_voxel, smoothness_record(estimate, grid, details)
        summary = Summary.of(names.SMOOTHNESS, "smoothness", record, version=1)
    mask = estimate.mask.reshape(grid.shape)
    rpv = BrainMap(names.statmap("rpv"), resels[estimate.mask], mask, grid)
    return StepResult({"summary_file": summary, "rpv_file": rpv})
