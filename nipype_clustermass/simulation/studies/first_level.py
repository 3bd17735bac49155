"""The first-level path on null time series: design, prewhitening, pooling and cluster tests."""

from functools import cache, partial

import numpy as np

from ...design.runs.responses import Condition, drift_regressors, task_regressors
from ...stats.arrays import Floats
from ...stats.distributions import Statistic
from ...stats.geometry.masks import unmask
from ...stats.geometry.smoothness import smoothness_from_residuals
from ...stats.models.first_level import DEFAULT_AR_ORDER, fit_run
from ...stats.models.glm import squared_lengths
from ...stats.models.pooling import pool_components, pool_runs, residual_scales
from ...stats.resampling.rotation import rotated_images
from ...stats.rft.field import RandomField
from ..noise import ellipsoid, stationary_noise
from ..parametric import random_field_outcomes
from ..resampled import draw_beside, not_exact, with_condition
from ..study import Case, Outcome, Study, next_seed

_MASK = ellipsoid((16, 16, 14))
_FWHM_VOXELS = 3.0
_SCAN_TIMES = 2.0 * np.arange(100)
_LIMIT = 0.065  # Estimated whitening cannot be exact.


@cache
def _design(paradigm: str) -> tuple[Floats, Floats]:
    """A design with FirstLevelGLM's default drifts, and the weights of its t or F contrast."""
    if paradigm == "blocks":
        onsets, duration = np.arange(10.0, 180, 40), 20.0
    else:
        onsets, duration = np.cumsum(np.resize([6.0, 13, 4, 9, 17, 5, 11], 20)), 1.0
    timing = onsets, np.full(len(onsets), duration)
    conditions = [Condition("task", *timing, np.ones(len(onsets)))]
    if paradigm == "modulator":
        conditions.insert(0, Condition("gain", *timing, np.resize([2.0, -1, 0, 1, -2], 20)))
    hrf_model = {"FIR": "fir", "derivatives": "spm + derivative + dispersion"}.get(paradigm, "spm")
    task = task_regressors(conditions, _SCAN_TIMES, hrf_model, range(6))
    columns = task + drift_regressors(_SCAN_TIMES, "cosine", 128.0, 1)
    rows = np.eye(len(task), len(columns))
    design = np.column_stack([values for _, values in columns])
    return design, rows[0] if hrf_model == "spm" else rows


def _series(rng: np.random.Generator, white_share: float) -> Floats:
    """(V, scans) AR(1) noise of unit variance, to which white noise may be added.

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
        found = _test(rng, runs, *_design(paradigm), order)
        # The limit binds the default everywhere, and AR(1) where it is the true model.
        limit = None if white_share and order == 1 else _LIMIT
        outcomes += with_condition(not_exact(found, limit), f"AR({order})")
    return outcomes


def _test(
    rng: np.random.Generator, runs: list[Floats], design: Floats, contrast: Floats, ar_order: int
) -> list[Outcome]:
    fits = [fit_run(series, design, [contrast], ar_order) for series in runs]
    dofs = [fit.dof for fit in fits]
    squares = np.array([squared_lengths(fit.residuals) for fit in fits])
    scales = residual_scales(squares, dofs)
    residuals = np.hstack([fit.residuals * scale for fit, scale in zip(fits, scales, strict=True)])
    dof = float(sum(dofs))
    if contrast.ndim == 1:
        effects = np.array([fit.effects[0] for fit in fits])
        variances = np.array([fit.variances[0] for fit in fits])
        t_values = pool_runs(effects, variances, dofs, [fit.effective_dofs[0] for fit in fits]).t
        statistic, values, law = Statistic("t", dof), t_values, "mass Z"
    else:
        t_values = pool_components(np.array([fit.components[0] for fit in fits]), squares, dofs)
        statistic, law = Statistic("F", dof, len(t_values)), "extent spm"
        values = np.mean(t_values**2, axis=0)
    volumes = (unmask(image, _MASK) for image in residuals.T)
    fwhm = smoothness_from_residuals(volumes, _MASK, dof).fwhm_voxels
    field = RandomField.over(_MASK, fwhm, statistic)
    outcomes = random_field_outcomes(values, _MASK, field, (0.001,), (law,))
    rotated, _ = rotated_images(t_values, residuals, dof, next_seed(rng))
    for test in draw_beside("rotation", values, statistic, rotated, _MASK, (0.01, 0.001)):
        outcomes += test.outcomes(("mass",))
    return outcomes


_by_default = partial(_subject, ar_orders=(DEFAULT_AR_ORDER,))

FIRST_LEVEL = Study(
    "firstlevel",
    "The first-level path on autocorrelated null series",
    (
        Case("AR(1), blocks", partial(_subject, paradigm="blocks")),
        Case(
            "AR(1), events, two runs", partial(_subject, paradigm="events", run_deviations=(1, 2))
        ),
        Case(
            "AR(1) plus white, blocks",
            partial(_subject, paradigm="blocks", white_share=0.5),
        ),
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
