"""A lower confidence bound on each cluster's active voxels, which holds for all clusters at once.

Each draw gives the steepest line l_k = (k - δ) λ / (V - δ) that its sorted P-values stay above.
The line that all but alpha of the draws stay above then bounds the null voxels of any set
(Blanchard et al. 2020; Andreella et al. 2023).
"""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from ..arrays import Floats, Ints
from ..compiled import kernel
from ..geometry.clusters import Excursions, ObservedClusters
from ..thresholds import TIE_TOLERANCE, ClusterRule

#: δ: the line starts after so many voxels. That gives up the smallest sets for all the larger.
SHIFT = 9

_TABLE_STEPS = 1 << 13


def slopes_of(excursions: Excursions, n_draws: int, n_points: int, rule: ClusterRule) -> Floats:
    """Each draw's least p_(k) (V - δ) / (k - δ) over k > δ; infinity if too few voxels pass."""
    # The threshold over a height lies between 0 and 1, so one sort orders draws and P-values.
    keys = excursions.image + rule.threshold / np.abs(excursions.value)
    keys.sort()
    ratios, ranks = _lowest_points(keys, n_draws, _p_table(rule))
    slopes, found = np.full(n_draws, np.inf), ranks > 0
    slopes[found] = _p_values(rule.threshold / ratios[found], rule) / ranks[found]
    return slopes * max(n_points - SHIFT, 1)


def active_points(observed: ObservedClusters, nulls: Iterable[Floats], alpha: float) -> Ints:
    """How many of each cluster's points are active at least, given the slopes of every null."""
    slope = min(np.sort(own)[math.floor(alpha * len(own) * (1 + TIE_TOLERANCE))] for own in nulls)
    # The observed image is one of the draws, and must not fall below a line that is its own.
    step = slope * (1 - 1e-6) / max(len(observed.values) - SHIFT, 1)
    inside = np.flatnonzero(observed.labels)
    labels, p = observed.labels[inside], _p_values(np.abs(observed.values[inside]), observed.rule)
    counts = np.bincount(labels, minlength=len(observed.clusters) + 1)[1:]
    by_cluster = np.split(p[np.lexsort((p, labels))], np.cumsum(counts)[:-1])
    active = np.zeros(len(counts), dtype=np.int64)
    for cluster in np.flatnonzero(counts > SHIFT):
        # Every point of a cluster is under the threshold P, so the line needs no cap at that.
        ranks = np.arange(SHIFT + 1, counts[cluster] + 1)
        under = np.searchsorted(by_cluster[cluster], (ranks - SHIFT) * step)
        active[cluster] = max((under - ranks + 1).max(), 0)
    return active


def _p_values(heights: Floats, rule: ClusterRule) -> Floats:
    return rule.n_tails * np.exp(rule.statistic.log_sf(heights))


@lru_cache(maxsize=64)
def _p_table(rule: ClusterRule) -> Floats:
    """P at even steps of the threshold over the height. It finds where to compute P exactly."""
    ratios = np.arange(1, _TABLE_STEPS + 2) / _TABLE_STEPS
    return np.append(0.0, _p_values(rule.threshold / ratios, rule))


@kernel
def _lowest_points(keys: Floats, n_draws: int, table: Floats) -> tuple[Floats, Ints]:
    """For each draw, the ratio and the k - δ of the least P / (k - δ); 0 for the latter if none."""
    ratios, ranks = np.ones(n_draws), np.zeros(n_draws, dtype=np.int64)
    draw, rank, least = -1, 0, np.inf
    for key in keys:
        if key >= draw + 1:
            draw, rank, least = int(key), -SHIFT, np.inf
        rank += 1
        if rank > 0:
            place = (key - draw) * _TABLE_STEPS
            step = int(place)
            p = table[step] + (place - step) * (table[step + 1] - table[step])
            if p <= least * rank:
                least, ratios[draw], ranks[draw] = p / rank, max(key - draw, 1e-12), rank
    return ratios, ranks
