"""Kiebel et al. (1999): the error of each smoothness estimator, with and without signal."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import ndimage

from ...analysis.settings import Settings
from ...analysis.smoothness import smoothness_of_study
from ...stats.arrays import Bools, Floats
from ...stats.fields import FWHM_PER_SIGMA
from ...stats.geometry.smoothness import METHODS, smoothness_within_image
from ..noise import ellipsoid, stationary_noise
from ..sample import Sample
from ..study import Case, Outcome, ValidationStudy

_DOFS = (6, 20, 110)
_LINE = np.ones((8192, 1, 1), dtype=bool)
_CUBE = np.ones((24, 24, 24), dtype=bool)
_LINE_SIGNAL_VOXELS, _LINE_SIGNAL = 1000, 0.3
_CUBE_SIGNAL_RADIUS, _CUBE_SIGNAL = 8, 1.0


def _line(rng: np.random.Generator, fwhm: float) -> list[Outcome]:
    """Simulate the paper's data, in which the signal and white noise are smoothed together."""

    def smooth(values: Floats) -> Floats:
        return ndimage.gaussian_filter1d(values, fwhm / FWHM_PER_SIGMA, axis=0, mode="wrap")

    # The paper draws each voxel's variance from N(5, 3), which can be negative.
    deviations = np.sqrt(np.maximum(rng.normal(5, np.sqrt(3), (_LINE.size, 1)), 0.1))
    noise = smooth(rng.standard_normal((_LINE.size, max(_DOFS) + 2))) * deviations
    signal = smooth(_LINE_SIGNAL * (np.arange(_LINE.size) < _LINE_SIGNAL_VOXELS))
    return list(_errors(noise, signal * deviations[:, 0], _LINE, fwhm))


def _cube(rng: np.random.Generator, fwhm: float) -> list[Outcome]:
    noise = stationary_noise(rng, _CUBE, fwhm, max(_DOFS) + 2)
    sphere = _CUBE_SIGNAL * ellipsoid(_CUBE.shape, _CUBE_SIGNAL_RADIUS)
    signal = ndimage.gaussian_filter(sphere, fwhm / FWHM_PER_SIGMA)[_CUBE]
    return list(_errors(noise, signal, _CUBE, fwhm))


def _errors(noise: Floats, signal: Floats, mask: Bools, fwhm: float) -> Iterator[Outcome]:
    for dof in _DOFS:
        n_first = dof // 2 + 1
        in_first = np.outer(signal, np.arange(2 * n_first) < n_first)
        for name, effect in (("noise", 0.0), ("signal", in_first)):
            data = np.asfortranarray(noise[:, : 2 * n_first] + effect)
            for method, widths in _estimates(Sample.two_groups(data, n_first, mask)):
                geometric_mean = np.exp(np.nanmean(np.log(widths)))
                error = 100 * (geometric_mean / fwhm - 1)
                yield Outcome(method, error, condition=f"{dof} dof, {name}", measure="% error")


def _estimates(sample: Sample) -> Iterator[tuple[str, Floats]]:
    """Yield each estimator's name, and its FWHM in voxels along each axis."""
    for method in METHODS:
        estimate = smoothness_of_study(sample.study, Settings.of(smoothness_method=method))
        yield method, estimate.summary["fwhm_voxels"]
    values, statistic = sample.hypothesis.fit.stat, sample.model.statistic
    yield "within image", smoothness_within_image(values, sample.mask, statistic).fwhm_voxels


SMOOTHNESS = ValidationStudy(
    "smoothness",
    "The error of the estimated FWHM (Kiebel et al. 1999)",
    (
        # The paper too has 32 data sets for each mean.
        *(Case(f"line, FWHM {fwhm}", partial(_line, fwhm=fwhm), 32) for fwhm in (2, 3, 25)),
        *(Case(f"cube, FWHM {fwhm}", partial(_cube, fwhm=fwhm), 32) for fwhm in (3, 6)),
    ),
)
