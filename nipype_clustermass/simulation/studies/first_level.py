"""The first-level path on null time series: design, prewhitening, pooling and cluster tests."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from ...analysis.inputs import MapInputs
from ...analysis.runs.pooling import RunMaps, pool
from ...analysis.stat_map import StatMap, as_source
from ...design.runs.responses import Condition, drift_regressors, task_regressors
from ...io.images.grid import Grid
from ...io.images.maps import BrainMap
from ...io.memory import InMemory
from ...io.results.contrast_maps import ContrastEstimate
from ...stats.arrays import Floats
from ...stats.geometry.smoothness import smoothness_from_residuals
from ...stats.models.first_level import DEFAULT_AR_ORDER, fit_run
from ...stats.rft.field import RandomField
from ..noise import ellipsoid, stationary_noise
from ..parametric import random_field_outcomes
from ..resampled import not_exact, resampled_outcomes, seeded, with_condition
from ..study import Case, Outcome, ValidationStudy

_MASK = ellipsoid((16, 16, 14))
_GRID = Grid(_MASK.shape, np.eye(4))
_FWHM_VOXELS = 3.0
_SCAN_TIMES = 2.0 * np.arange(100)
_HRF_MODELS = {"FIR": "fir", "derivatives": "spm + derivative + dispersion"}
_LIMIT = 0.065  # Estimated whitening cannot be exact.


@cache
def _design(paradigm: str) -> tuple[Floats, Floats]:
    """Return a design with FirstLevelGLM's default drifts, and its t or F contrast."""
    if paradigm == "blocks":
        onsets, duration = np.arange(10.0, 180, 40), 20.0
    else:
        onsets, duration = np.cumsum(np.resize([6.0, 13, 4, 9, 17, 5, 11], 20)), 1.0
    timing = onsets, np.full(len(onsets), duration)
    conditions = [Condition("task", *timing, np.ones(len(onsets)))]
    if paradigm == "modulator":
        conditions.insert(0, Condition("gain", *timing, np.resize([2.0, -1, 0, 1, -2], 20)))
    hrf_model = _HRF_MODELS.get(paradigm, "spm")
    task = task_regressors(conditions, _SCAN_TIMES, hrf_model, range(6))
    columns = task + drift_regressors(_SCAN_TIMES, "cosine", 128.0, 1)
    rows = np.eye(len(task), len(columns))
    design = np.column_stack([values for _, values in columns])
    return design, rows[0] if hrf_model == "spm" else rows


def _series(rng: np.random.Generator, white_share: float) -> Floats:
    """Draw (V, scans) AR(1) noise of unit variance, to which white noise may be added.

    The coefficient rises along the first axis: from 0.2 to 0.6, or with white noise 0.6 to 0.8.
    """
    ends = (0.6, 0.8) if white_share else (0.2, 0.6)
    coefficient = np.linspace(*ends, _MASK.shape[0])[np.nonzero(_MASK)[0]]
    series = stationary_noise(rng, _MASK, _FWHM_VOXELS, len(_SCAN_TIMES))
    innovation = np.sqrt(1 - coefficient**2)
    for scan in range(1, len(_SCAN_TIMES)):
        series[:, scan] = coefficient * series[:, scan - 1] + innovation * series[:, scan]
    if white_share:
        white = stationary_noise(rng, _MASK, _FWHM_VOXELS, len(_SCAN_TIMES))
        series = np.sqrt(1 - white_share) * series + np.sqrt(white_share) * white
    return series


def _subject(
    rng: np.random.Generator,
    paradigm: str,
    run_deviations: tuple[float, ...] = (1.0,),
    white_share: float = 0.0,
    ar_orders: tuple[int, ...] = (DEFAULT_AR_ORDER, 1),
) -> list[Outcome]:
    runs = [100 + deviation * _series(rng, white_share) for deviation in run_deviations]
    outcomes = []
    for order in ar_orders:
        found = _test(rng, [_fit(series, paradigm, order) for series in runs])
        # The limit binds the default everywhere, and AR(1) where it is the true model.
        limit = None if white_share and order == 1 else _LIMIT
        outcomes += with_condition(not_exact(found, limit), f"AR({order})")
    return outcomes


def _fit(series: Floats, paradigm: str, ar_order: int) -> RunMaps:
    design, contrast = _design(paradigm)
    fit = fit_run(series, design, [contrast], ar_order)
    maps = ContrastEstimate.of_run(fit, 0).maps(_MASK, _GRID, tested=False)
    maps["residuals"] = BrainMap("residuals", fit.residuals, _MASK, _GRID)
    sources = {key: InMemory(key, image) for key, image in maps.items()}
    return RunMaps(
        sources["effect_file"],
        sources["variance_file"],
        sources["residuals"],
        fit.dof,
        sources.get("component_file"),
    )


def _test(rng: np.random.Generator, runs: list[RunMaps]) -> list[Outcome]:
    pooled = pool(runs, meshes=None)
    maps = pooled.result
    is_f_test = runs[0].components is not None
    # Streaming such small volumes is slow, so they are kept for both of their uses.
    stream = maps.outputs["residual_file"]
    residuals = list(stream.volumes())
    inputs = MapInputs(
        stat_file=as_source(maps, "stat_file"),
        dof=pooled.dof,
        residual_files=[InMemory("residuals", replace(stream, volumes=residuals.__iter__))],
        component_file=as_source(maps, "component_file") if is_f_test else None,
    )
    settings = seeded(rng)
    stat_map = StatMap(inputs, settings)
    fwhm = smoothness_from_residuals(residuals, _MASK, pooled.dof).fwhm_voxels
    field = RandomField.over(_MASK, fwhm, stat_map.image.statistic)
    law = "extent spm" if is_f_test else "mass Z"
    outcomes = random_field_outcomes(stat_map.image.values, _MASK, field, [0.001], [law])
    return outcomes + resampled_outcomes("rotation", stat_map, settings, (0.01, 0.001))


_by_default = partial(_subject, ar_orders=(DEFAULT_AR_ORDER,))

FIRST_LEVEL = ValidationStudy(
    "firstlevel",
    "The first-level path on autocorrelated null series",
    (
        Case("AR(1), blocks", partial(_subject, paradigm="blocks")),
        Case(
            "AR(1), events, two runs", partial(_subject, paradigm="events", run_deviations=(1, 2))
        ),
        Case("AR(1) plus white, blocks", partial(_subject, paradigm="blocks", white_share=0.5)),
        Case("AR(1), a modulator", partial(_by_default, paradigm="modulator")),
        Case(
            "AR(1) plus white, F over a response's derivatives",
            partial(_by_default, paradigm="derivatives", white_share=0.5),
        ),
        Case(
            "AR(1), F over six FIR delays, two runs",
            partial(_by_default, paradigm="FIR", run_deviations=(1, 2)),
        ),
    ),
)
