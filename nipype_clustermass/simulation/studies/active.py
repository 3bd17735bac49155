"""The bound on each cluster's active voxels, where the active voxels are known."""

from functools import partial

import numpy as np

from ..noise import ellipsoid, stationary_noise
from ..resampled import draw_at_thresholds, overlap, seeded
from ..sample import Sample
from ..study import ALPHA, Case, Outcome, ValidationStudy

_MASK = np.ones((24, 24, 24), dtype=bool)
_FWHM, _N, _DRAWS = 4.0, 24, 200
_LIMIT = 0.07


def _simulate(rng: np.random.Generator, n_groups: int, tail: str, radius: float) -> list[Outcome]:
    """Plant a ball with a sharp edge. With both tails, one half of it is negative."""
    is_active = ellipsoid(_MASK.shape, [radius] * 3)[_MASK]
    effect = 0.8 * n_groups * is_active
    if tail == "both":
        effect[: len(effect) // 2] *= -1
    data = stationary_noise(rng, _MASK, _FWHM, _N)
    data[:, : _N // n_groups] += effect[:, None]
    sample = Sample.one_group(data, _MASK)
    if n_groups == 2:
        sample = Sample.two_groups(data, _N // 2, _MASK)
    settings = seeded(rng, n_permutations=_DRAWS, tail=tail)
    outcomes = []
    nulls = draw_at_thresholds("permutation", sample.hypothesis, settings, (0.01, 0.001))
    for p, stored in nulls.items():
        observed = stored.observed()
        truth = overlap(observed, is_active)
        bounds = stored.active_points(observed, ALPHA)
        assert bounds is not None
        outcomes += [
            Outcome("any bound too high", float((bounds <= truth).all()), p, limit=_LIMIT),
            Outcome("bounds", bounds.sum() / is_active.sum(), p, measure="share of the ball"),
        ]
    return outcomes


ACTIVE = ValidationStudy(
    "active",
    "The lower bound on a cluster's active voxels",
    tuple(
        Case(
            f"{design}; tail {tail}; radius {radius}",
            partial(_simulate, n_groups=n_groups, tail=tail, radius=radius),
            600,
        )
        for n_groups, design in enumerate(("one group", "two groups"), start=1)
        for tail in ("positive", "both")
        for radius in (2, 7)
    ),
)
