"""The bound on each cluster's active voxels, where the active voxels are known."""

from functools import partial

import numpy as np

from ...stats.geometry import Lattice
from ...stats.geometry.clusters import find_clusters
from ...stats.models.glm import LinearModel
from ...stats.resampling.active import active_points
from ...stats.resampling.draws.shuffles import Shuffles
from ...stats.resampling.engine import resample
from ...stats.resampling.permutation import ShuffledImages
from ...stats.thresholds import ClusterSettings
from ..noise import ellipsoid, stationary_noise, two_groups
from ..study import ALPHA, Case, Outcome, Study, next_seed

_MASK = np.ones((24, 24, 24), dtype=bool)
_FWHM, _N, _DRAWS = 4.0, 24, 200
_LIMIT = 0.07


def _simulate(rng: np.random.Generator, n_groups: int, tail: str, radius: float) -> list[Outcome]:
    """A ball with a sharp edge. With both tails, its one half is negative."""
    model = (
        LinearModel.of(np.ones((_N, 1)), [1.0]) if n_groups == 1 else two_groups(_N // 2, _N // 2)
    )
    is_active = ellipsoid(_MASK.shape, [radius] * 3)[_MASK]
    effect = 0.8 * n_groups * is_active
    if tail == "both":
        effect[: len(effect) // 2] *= -1
    data = stationary_noise(rng, _MASK, _FWHM, _N)
    data[:, : _N // n_groups] += effect[:, None]
    lattice = Lattice(_MASK)
    images = ShuffledImages.of(
        data, lattice, model, Shuffles.plan(model, _DRAWS, seed=next_seed(rng))
    )
    outcomes = []
    for p in (0.01, 0.001):
        rule = ClusterSettings(threshold_p=p, tail=tail).rule(images.statistic)
        null = resample(images.source(False), range(_DRAWS), lattice, rule)
        observed = find_clusters(images.observed, lattice, rule)
        bounds = active_points(observed, [null.slopes], ALPHA)
        truth = np.bincount(observed.labels[is_active], minlength=len(bounds) + 1)[1:]
        outcomes += [
            Outcome("any bound too high", float((bounds <= truth).all()), p, limit=_LIMIT),
            Outcome("bounds", bounds.sum() / is_active.sum(), p, measure="share of the ball"),
        ]
    return outcomes


ACTIVE = Study(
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
