"""Rotation and Freedman-Lane shuffles, which are not exact by construction, on hard data."""

import numpy as np

from ...stats.arrays import Floats
from ..noise import stationary_noise
from ..resampled import resampled_outcomes, seeded
from ..sample import Sample
from ..study import Case, Outcome, Study

_MASK = np.ones((14, 14, 12), dtype=bool)


def _uneven_noise(rng: np.random.Generator, n_images: int) -> Floats:
    """(V, n) noise of a long-tailed autocorrelation, whose width and variance change along x."""
    ramp = np.linspace(0.1, 0.9, len(_MASK))[np.nonzero(_MASK)[0], None]
    fine, middle, coarse = (stationary_noise(rng, _MASK, fwhm, n_images) for fwhm in (1.5, 3, 12))
    return (1 - ramp) * fine + 2 * ramp * middle + 0.4 * coarse


def _rotation(rng: np.random.Generator) -> list[Outcome]:
    sample = Sample.one_group(_uneven_noise(rng, 8), _MASK)
    stat_map = sample.stat_map(with_smoothness=False)
    return resampled_outcomes("rotation", stat_map, seeded(rng), (0.01, 0.001))


def _strong_nuisance(rng: np.random.Generator) -> list[Outcome]:
    """Shuffle beside a nuisance of ten times the noise, which correlates 0.8 with the tested."""
    nuisance = rng.standard_normal(16)
    tested = 0.8 * nuisance + 0.6 * rng.standard_normal(16)
    noise = stationary_noise(rng, _MASK, 3, 17)
    data = noise[:, 1:] + np.outer(10 + 5 * noise[:, 0], nuisance)
    sample = Sample(data, [tested], [nuisance, np.ones(16)], mask=_MASK)
    return resampled_outcomes("permutation", sample.hypothesis, seeded(rng), [0.01])


HARD = Study(
    "hard",
    "Rotation and Freedman-Lane shuffles on hard data",
    (
        Case("8 images of uneven smoothness", _rotation),
        Case("16 images with a strong nuisance", _strong_nuisance),
    ),
)
