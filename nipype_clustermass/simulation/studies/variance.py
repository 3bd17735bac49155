"""Zhang (2008, chapter 4): the size and power of the smoothed-variance t, by kernel."""

import math
from collections.abc import Iterator
from functools import cache, partial

import numpy as np
from scipy import special

from ...stats.arrays import Floats
from ...stats.geometry import Lattice
from ...stats.models.glm import LinearModel, effect_variance, fit
from ...stats.variance.pseudo_t import VarianceKernel
from ...stats.variance.smoothing import VarianceSmoother
from ..noise import ellipsoid, stationary_noise
from ..resampled import resampled_outcomes, seeded, with_condition
from ..sample import Sample
from ..study import Case, Outcome, Study

_PLANE = np.ones((64, 64, 1), dtype=bool)
_MODEL = LinearModel.one_sample(10)
_NOISE_FWHM, _VARIANCE_FWHM, _VARIANCE_DOF, _MEAN_VARIANCE = 6.0, 22.0, 10, 0.3895

# Table 4.1: the share of voxels that pass, by kernel, for each (uncorrected P, intensity).
_COLUMNS = ((0.05, 0.0), (0.05, 0.5), (0.001, 0.0), (0.001, 0.5))
_PRINTED = {
    0: (0.0502, 0.7752, 0.0016, 0.2223),
    6: (0.0487, 0.8085, 0.0019, 0.3682),
    12: (0.0475, 0.8191, 0.0020, 0.3928),
    24: (0.0465, 0.8250, 0.0026, 0.3821),
}


def _noise(rng: np.random.Generator) -> Floats:
    """Noise whose true variance is a χ² field."""
    parts = stationary_noise(rng, _PLANE, _VARIANCE_FWHM, _VARIANCE_DOF)
    variance = _MEAN_VARIANCE * (parts**2).mean(axis=1, keepdims=True)
    return stationary_noise(rng, _PLANE, _NOISE_FWHM, len(_MODEL.design)) * np.sqrt(variance)


def _voxels(rng: np.random.Generator) -> list[Outcome]:
    """SmoothedVarianceT's image against t on its EDF, with no correction."""
    data = _noise(rng)
    fitted = fit(data, _MODEL)

    def shares(name: str, smoother: VarianceSmoother, edf: float) -> Iterator[Outcome]:
        error = np.sqrt(effect_variance(smoother.smooth(fitted.error_variance), _MODEL))
        printed = _PRINTED[int(name)] if name.isdigit() else [None] * len(_COLUMNS)
        for (p, intensity), published in zip(_COLUMNS, printed, strict=True):
            # A signal leaves the variance as it is, so every voxel can stand for the signal's.
            passed = (fitted.effect + intensity) / error > -special.stdtrit(edf, p)
            measure = "voxelwise power" if intensity else "voxelwise size"
            yield Outcome(
                "pseudo-t", passed.mean(), p, f"kernel {name}", measure, published=published
            )

    auto = VarianceKernel.fit("auto", data, _MODEL.basis, _MODEL.dof, Lattice(_PLANE))
    assert isinstance(auto.smoother, VarianceSmoother)
    return [
        *(outcome for width in _PRINTED for outcome in shares(str(width), *_fixed_kernel(width))),
        *shares("auto", auto.smoother, auto.edf),
        Outcome("automatic kernel", auto.fwhm_mm[0], measure="FWHM in voxels", published=12),
    ]


@cache
def _fixed_kernel(fwhm: int) -> tuple[VarianceSmoother, float]:
    """With the EDF at the noise's true FWHM."""
    smoother = VarianceSmoother(_PLANE, np.full(3, fwhm))
    return smoother, smoother.effective_dof(_MODEL.dof, [_NOISE_FWHM, _NOISE_FWHM, math.nan])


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


VARIANCE = Study(
    "variance",
    "The smoothed-variance t by kernel (Zhang 2008, chapter 4)",
    (
        Case("single voxels", _voxels),
        Case("clusters, no signal", partial(_clusters, intensity=0)),
        Case("clusters, radius 4, intensity 0.5", partial(_clusters, intensity=0.5), 300),
    ),
)
