"""Zhang (2008, chapter 4): the size and power of the smoothed-variance t, by kernel."""

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy import special

from ...analysis.groups.maps import pseudo_t_maps
from ...stats.arrays import Floats
from ...stats.variance.smoothing import VarianceSmoother
from ..noise import ellipsoid, stationary_noise
from ..resampled import resampled_outcomes, seeded, with_condition
from ..sample import Sample
from ..study import Case, Outcome, ValidationStudy

_PLANE = np.ones((64, 64, 1), dtype=bool)
_N_IMAGES = 10
_NOISE_FWHM = 6.0
_VARIANCE_FWHM, _VARIANCE_DOF, _MEAN_VARIANCE = 22.0, 10, 0.3895

# Table 4.1: the share of voxels that pass, by kernel, for each (uncorrected P, intensity).
_COLUMNS = ((0.05, 0.0), (0.05, 0.5), (0.001, 0.0), (0.001, 0.5))
_PRINTED: dict[int | str, tuple[float | None, ...]] = {
    0: (0.0502, 0.7752, 0.0016, 0.2223),
    6: (0.0487, 0.8085, 0.0019, 0.3682),
    12: (0.0475, 0.8191, 0.0020, 0.3928),
    24: (0.0465, 0.8250, 0.0026, 0.3821),
    "auto": (None, None, None, None),
}


def _noise(rng: np.random.Generator) -> Floats:
    """Draw (V, n) noise whose true variance is a χ² field."""
    parts = stationary_noise(rng, _PLANE, _VARIANCE_FWHM, _VARIANCE_DOF)
    variance = _MEAN_VARIANCE * (parts**2).mean(axis=1, keepdims=True)
    return stationary_noise(rng, _PLANE, _NOISE_FWHM, _N_IMAGES) * np.sqrt(variance)


def _voxels(rng: np.random.Generator) -> list[Outcome]:
    """Refer the pseudo-t of each kernel to t on its EDF, with no correction."""
    hypothesis = Sample.one_group(_noise(rng), _PLANE).hypothesis
    outcomes = []
    for kernel, printed in _PRINTED.items():
        maps = pseudo_t_maps(hypothesis, kernel)
        edf = maps.summary["edf"] if isinstance(kernel, str) else _true_edf(kernel)
        error = np.sqrt(maps.outputs["variance_file"].values)
        for (p, intensity), published in zip(_COLUMNS, printed, strict=True):
            # A signal leaves the variance as it is, so every voxel can stand for the signal's.
            pseudo_t = (hypothesis.fit.effect[:, 0] + intensity) / error
            passed = pseudo_t > -special.stdtrit(edf, p)
            measure = "voxelwise power" if intensity else "voxelwise size"
            share = Outcome("pseudo-t", passed.mean(), p, f"kernel {kernel}", measure)
            outcomes.append(replace(share, published=published))
    chosen = maps.summary["variance_fwhm_mm"][0]
    return [*outcomes, Outcome("automatic kernel", chosen, measure="FWHM in voxels", published=12)]


@cache
def _true_edf(kernel: int) -> float:
    """Return a kernel's EDF at the noise's true FWHM."""
    smoother = VarianceSmoother(_PLANE, np.full(3, kernel))
    return smoother.effective_dof(_N_IMAGES - 1, [_NOISE_FWHM, _NOISE_FWHM, math.nan])


def _clusters(rng: np.random.Generator, intensity: float) -> list[Outcome]:
    signal = ellipsoid(_PLANE.shape, 4)[_PLANE]
    data = _noise(rng)
    data[signal] += intensity
    hypothesis = Sample.one_group(data, _PLANE).hypothesis
    outcomes = []
    for kernel in (0, 6, "auto"):
        found = resampled_outcomes(
            "permutation",
            hypothesis,
            seeded(rng, variance_fwhm_mm=kernel),
            thresholds=[0.001],
            statistics=("mass", "peak"),
            signal=signal if intensity else None,
        )
        outcomes += with_condition(found, f"kernel {kernel}")
    return outcomes


VARIANCE = ValidationStudy(
    "variance",
    "The smoothed-variance t by kernel (Zhang 2008, chapter 4)",
    (
        Case("single voxels", _voxels),
        Case("clusters, no signal", partial(_clusters, intensity=0)),
        Case("clusters, radius 4, intensity 0.5", partial(_clusters, intensity=0.5), 300),
    ),
)
