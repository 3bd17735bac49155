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
_LEAST_P = 1e-290  # The P of a very high threshold rounds to 0.


def slopes_of(excursions: Excursions, n_draws: int, n_points: int, rule: ClusterRule) -> Floats:
    """Each draw's least p_(k) (V - δ) / (k - δ) over k > δ; infinity if too few voxels pass."""
    table, ratios = _p_table(rule), rule.threshold / np.abs(excursions.value)
    starts = np.searchsorted(excursions.image, np.arange(n_draws + 1))
    draws, ranks, ratios = _contenders(ratios, starts, table)
    # The threshold over a height lies between 0 and 1, so one sort orders draws and P-values.
    ratios = np.sort(draws + ratios) - draws
    lowest = _lowest_of_each_draw(draws, ranks, ratios, table)
    heights, slopes = rule.threshold / ratios[lowest].clip(1e-12), np.full(n_draws, np.inf)
    slopes[draws[lowest]] = _p_values(heights, rule) / ranks[lowest]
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
def _near_p(ratio: float, table: Floats) -> float:
    place = ratio * _TABLE_STEPS
    step = np.uint32(place)
    return table[step] + (place - step) * (table[step + np.uint32(1)] - table[step])


@kernel
def _contenders(ratios: Floats, starts: Ints, table: Floats) -> tuple[Ints, Ints, Floats]:
    """The few points that may have their draw's least P / (k - δ), so that only they are sorted.

    A draw's P-values are counted in equal bins, and a bin is kept if its lower edge could beat
    every bin's upper edge. Gives the points' draws, their k - δ in order, and their ratios in none.
    """
    draws, ranks, bins = np.empty((3, len(ratios)), dtype=np.int32)
    kept, below, count = np.empty(len(ratios)), np.empty(len(ratios) + 2, dtype=np.int32), 0
    for draw in range(len(starts) - 1):
        own = ratios[starts[draw] : starts[draw + 1]]
        n_bins, scale = len(own) + 1, len(own) / max(table[_TABLE_STEPS], _LEAST_P)
        below[: n_bins + 1] = 0
        for point in range(len(own)):
            bins[point] = min(int(_near_p(own[point], table) * scale), len(own))
            below[np.uint64(bins[point] + 1)] += 1
        steepest, total = 0.0, -SHIFT  # It is the inverse of the least P / (k - δ), in bins.
        for edge in range(n_bins + 1):
            below[edge] = total = total + below[edge]
            steepest = max(steepest, total / max(edge, 1))
        first = count
        for point in range(len(own) if steepest else 0):
            most = below[np.uint64(bins[point] + 1)]
            kept[np.uint64(count)] = own[point]
            count += (most > 0) & (most >= steepest * bins[point])
        for edge in range(n_bins if steepest else 0):
            if below[edge + 1] > 0 and below[edge + 1] >= steepest * edge:
                for rank in range(below[edge] + 1, below[edge + 1] + 1):
                    draws[first], ranks[first] = draw, rank
                    first += 1
    return draws[:count], ranks[:count], kept[:count]


@kernel
def _lowest_of_each_draw(draws: Ints, ranks: Ints, ratios: Floats, table: Floats) -> Ints:
    """The places of the least P / rank, among positive ranks."""
    lowest = np.empty(len(draws), dtype=np.int64)
    draw, count, least = -1, 0, np.inf
    for place in np.flatnonzero(ranks > 0):
        if draws[place] != draw:
            draw, count, least = draws[place], count + 1, np.inf
        slope = _near_p(ratios[place], table) / ranks[place]
        if slope <= least:
            least, lowest[count - 1] = slope, place
    return lowest[:count]
