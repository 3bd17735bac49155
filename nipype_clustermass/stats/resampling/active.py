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
    table = _p_table(rule)
    ratios = (1 + rule.threshold) / (1 + np.abs(excursions.value))
    starts = np.searchsorted(excursions.image, np.arange(n_draws + 1))
    draws, ranks, ratios = _contenders(ratios, starts, table)
    # A ratio lies between 0 and 1, so one sort pairs every draw's ratios with their ranks.
    ratios = np.sort(draws + ratios) - draws
    lowest = _lowest_of_each_draw(draws, ranks, ratios, table)
    slopes = np.full(n_draws, np.inf)
    slopes[draws[lowest]] = _p_at(ratios[lowest], rule) / ranks[lowest]
    return slopes * max(n_points - SHIFT, 1)


def active_points(observed: ObservedClusters, nulls: Iterable[Floats], alpha: float) -> Ints:
    """How many of each cluster's points are active at least, given the slopes of every null."""
    slope = math.inf
    for null in nulls:
        allowed = math.floor(alpha * len(null) * (1 + TIE_TOLERANCE))
        slope = min(slope, np.sort(null)[allowed])
    # The observed image is one of the draws, and must not fall below the line that it gives.
    step = slope * (1 - 1e-6) / max(len(observed.values) - SHIFT, 1)
    inside = np.flatnonzero(observed.labels)
    labels = observed.labels[inside]
    p = _p_values(np.abs(observed.values[inside]), observed.rule)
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


def _p_at(ratios: Floats, rule: ClusterRule) -> Floats:
    """The P-values at ratios (1 + threshold) / (1 + height), in which P is always smooth."""
    return _p_values(((1 + rule.threshold) / ratios.clip(1e-12) - 1).clip(0), rule)


@lru_cache(maxsize=64)
def _p_table(rule: ClusterRule) -> Floats:
    """P at even steps of the ratio, used to find where to compute P exactly."""
    return np.append(0.0, _p_at(np.arange(1, _TABLE_STEPS + 2) / _TABLE_STEPS, rule))


@kernel
def _rough_p(ratio: float, table: Floats) -> float:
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
    counts = np.empty(len(ratios) + 1, np.int32)
    is_kept = np.empty(len(ratios) + 1, np.bool_)
    kept = np.empty(len(ratios))
    n_kept = 0
    n_ranked = 0
    for draw in range(len(starts) - 1):
        draw_ratios = ratios[starts[draw] : starts[draw + 1]]
        n_bins = len(draw_ratios) + 1
        scale = len(draw_ratios) / max(table[_TABLE_STEPS], _LEAST_P)
        counts[:n_bins] = 0
        for point in range(len(draw_ratios)):
            bins[point] = min(int(_rough_p(draw_ratios[point], table) * scale), len(draw_ratios))
            counts[np.uint64(bins[point])] += 1
        steepest, rank = 0.0, -SHIFT  # The greatest (k - δ) / P at an upper edge, with P in bins.
        for edge in range(n_bins):
            rank += counts[edge]
            steepest = max(steepest, rank / (edge + 1))
        rank = -SHIFT
        for edge in range(n_bins):
            rank += counts[edge]
            is_kept[edge] = (rank > 0) & (rank >= steepest * edge)
            if is_kept[edge]:
                for kept_rank in range(rank - counts[edge] + 1, rank + 1):
                    draws[n_ranked], ranks[n_ranked] = draw, kept_rank
                    n_ranked += 1
        for point in range(len(draw_ratios)):
            kept[np.uint64(n_kept)] = draw_ratios[point]
            n_kept += is_kept[np.uint64(bins[point])]
    return draws[:n_kept], ranks[:n_kept], kept[:n_kept]


@kernel
def _lowest_of_each_draw(draws: Ints, ranks: Ints, ratios: Floats, table: Floats) -> Ints:
    """The places of the least P / rank, among positive ranks."""
    lowest = np.empty(len(draws), dtype=np.int64)
    draw, count, least = -1, 0, np.inf
    for place in np.flatnonzero(ranks > 0):
        if draws[place] != draw:
            draw, count, least = draws[place], count + 1, np.inf
        slope = _rough_p(ratios[place], table) / ranks[place]
        if slope <= least:
            least, lowest[count - 1] = slope, place
    return lowest[:count]
