"""The analysis of a statistic image from any package, or of each one in a FEAT or SPM folder."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.files import as_list
from ..io.foreign.results_folder import read_results_folder
from ..io.images.maps import AnyGrid, BrainMap
from ..io.images.series import open_volume
from ..io.images.stat_image import stated_statistic
from ..io.results import names
from ..io.results.outputs import ContrastResults
from ..setting import settings_of
from ..stats.distributions import Statistic
from .inference import UNKNOWN_STATISTIC, run_tests, space_of, with_steps
from .inputs import MapInputs
from .keywords import checked_keywords, from_keywords
from .methods.method import Preview
from .plan import Plan, make_plan
from .registry import settings_at
from .settings import Settings
from .smoothness import smoothness_of_map
from .stat_map import StatMap

#: Every keyword of this analysis.
MAP_KEYWORDS = (*settings_of(MapInputs), *settings_at("map"))

_GIVEN_SMOOTHNESS = ("smoothness_file", "fwhm_mm")


@dataclass(frozen=True)
class MapAnalysis:
    """One statistic image with its plan. Those of a folder have names, and labels for files."""

    label: str
    name: str
    inputs: MapInputs
    plan: Plan


def plan_maps(source: Any, contrast: str | None, keywords: Mapping[str, Any]) -> list[MapAnalysis]:
    """Plan the tests of an image, or of a folder's contrasts. `keywords` override the folder's."""
    first, *others = as_list(source) or [None]
    if not others and isinstance(first, str | os.PathLike) and Path(first).is_dir():
        images = read_results_folder(Path(first), contrast)
    elif contrast is None:
        images = {"": ("", {"stat_file": source})}
    else:
        raise InputError("`contrast` chooses among the contrasts of a folder, not of an image.")
    wanted = plan_unseen_map(from_keywords(MapInputs, keywords), Settings.of(**keywords))
    overruled = keywords.keys() & {"residual_files", "smoothness_method", "smoothness_from"}
    analyses = []
    for label, (name, found) in images.items():
        if overruled or not wanted.estimates_smoothness:
            found = {key: value for key, value in found.items() if key not in _GIVEN_SMOOTHNESS}
        merged = checked_keywords(MAP_KEYWORDS, found) | dict(keywords)
        inputs = from_keywords(MapInputs, merged)
        analyses.append(MapAnalysis(label, name, inputs, plan_map(inputs, Settings.of(**merged))))
    return analyses


def plan_unseen_map(inputs: MapInputs, settings: Settings) -> Plan:
    """Check the settings of an analysis whose image, dof or residuals may yet be supplied."""
    space = "surface" if inputs.surface_files else "volume"
    plan = make_plan("map", settings, [Preview(UNKNOWN_STATISTIC, space=space)])
    if inputs.smoothness_from == "image" and any(test.needs == "residuals" for test in plan.tests):
        raise InputError("The rotation test needs residuals, which also give a better smoothness.")
    return plan


def _read_header(inputs: MapInputs, settings: Settings) -> tuple[Statistic, AnyGrid]:
    """Return an image's statistic and grid, without reading its voxels."""
    if inputs.stat_file is None:
        raise InputError("Give the statistic image as stat_file.")
    series = open_volume(inputs.stat_file, "statistic image", inputs.volume, inputs.surface_files)
    kind, rank = settings.statistic.stat_type, settings.statistic.numerator_dof
    return stated_statistic(series.members[0], kind, inputs.dof, rank), series.grid


def plan_map(inputs: MapInputs, settings: Settings) -> Plan:
    """Plan the tests of a statistic image, from its header."""
    statistic, grid = _read_header(inputs, settings)
    preview = Preview(
        statistic,
        space=space_of(grid),
        has_residuals=bool(inputs.residual_files) and math.isfinite(statistic.dof),
        has_components=inputs.component_file is not None,
    )
    if inputs.smoothness_from in ("residuals", "image"):
        settings = settings.changed(smoothness_file=None)
    plan = make_plan("map", settings, [preview])
    if plan.estimates_smoothness and inputs.smoothness_from == "file":
        raise InputError("smoothness_from is 'file', which needs smoothness_file.")
    lacks_residuals = inputs.smoothness_from == "residuals" and not inputs.residual_files
    if plan.estimates_smoothness and lacks_residuals:
        raise InputError("smoothness_from is 'residuals', which needs residual_files.")
    return plan


def infer_map(inputs: MapInputs, plan: Plan, name: str = "") -> ContrastResults:
    """Estimate a statistic image's smoothness if the tests need it, and run them."""
    estimate = None
    if plan.estimates_smoothness:
        residuals = None if inputs.smoothness_from == "image" else inputs.residual_files
        dof = inputs.dof
        if residuals and dof is None and plan.settings.smoothness.method == "kiebel":
            statistic, _ = _read_header(inputs, plan.settings)
            dof = statistic.dof if math.isfinite(statistic.dof) else None
        from_inputs = replace(inputs, residual_files=residuals, dof=dof)
        estimate = smoothness_of_map(from_inputs, plan.settings)
    stat_map = StatMap(inputs, plan.settings, estimate)
    results = with_steps(run_tests(plan, name, stat_map), smoothness=estimate)
    image = stat_map.whole
    mask = BrainMap(names.MASK, np.ones(len(image.values), dtype=bool), image.mask, image.grid)
    return replace(results, mask=mask)
