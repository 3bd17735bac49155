"""Threshold-free cluster enhancement (Smith and Nichols 2009), integrated exactly."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Floats, Ints
from ..compiled import kernel
from ..thresholds import ClusterRule
from . import Domain

_DIGIT_BITS = 11
_DIGITS = 1 << _DIGIT_BITS
_MOST_MOVES_A_POINT = 16


def enhance(values: Floats, domain: Domain, rule: ClusterRule) -> Floats:
    """∫ extent(h)^E h² dh from 0 to each voxel's height, by the domain's `tfce_terms`.

    The (V,) result is never negative: it is 0 where the statistic lies in an untested tail. An F
    image is enhanced as √F, which for one row is |t|.
    """
    result = np.zeros(len(values))
    for points, integrals in _enhanced(values, domain, rule):
        result[points] = integrals
    return result


def greatest_enhanced(values: Floats, domain: Domain, rule: ClusterRule) -> float:
    """The maximum of `enhance`, with no image built."""
    return max(integrals.max(initial=0) for _, integrals in _enhanced(values, domain, rule))


def _enhanced(values: Floats, domain: Domain, rule: ClusterRule) -> Iterator[tuple[Ints, Floats]]:
    """The points of each tested tail, and their integrals."""
    if not rule.statistic.signed:
        values = np.sqrt(values)
    values = np.ascontiguousarray(values, np.float64)
    power, unit = domain.tfce_terms
    for sign in {"positive": [1.0], "negative": [-1.0], "both": [1.0, -1.0]}[rule.tail]:
        points, heights = highest_first(values, sign)
        integrals = _integrate(heights, *domain.grow(points), power == 0.5)[1:]
        yield points[1:], integrals if unit == 1 else integrals * unit**power


@kernel
def _integrate(heights: Floats, extent: np.ndarray, successor: Ints, root: bool) -> Floats:
    """Each point's TFCE integral: its stretch of constant extent, plus its successor's integral."""
    integral = np.empty(len(heights))
    for rank in range(len(heights)):
        integral[rank] = np.sqrt(extent[rank]) if root else extent[rank]
    integral[0] = below = 0.0
    for rank in range(len(heights) - 1, 0, -1):
        here, following = np.uint64(rank), successor[np.uint64(rank)]
        if following != rank + 1:  # In a large cluster it mostly is, and no memory is waited for.
            below = integral[following]
        top, bottom = heights[here], heights[following]
        below += integral[here] * (top - bottom) * (top * top + top * bottom + bottom**2) * (1 / 3)
        integral[here] = below
    return integral


def highest_first(values: Floats, sign: float) -> tuple[Ints, Floats]:
    """The points whose values have this sign, and their absolute values, after an entry of 0.

    That is the form that `Domain.grow` takes. A radix sort of two digits puts nearly all in order
    and an insertion sort mends the rest, which is several times faster than `argsort`.
    """
    points = _roughly_sorted(values, sign)
    heights = _heights(values, points)
    if not _mend_order(points, heights):
        order = 1 + np.argsort(-heights[1:], kind="stable")
        points[1:], heights[1:] = points[order], heights[order]
    return points, heights


@kernel
def _roughly_sorted(values: Floats, sign: float) -> Ints:
    """The points of this sign, nearly in order of falling height, after an entry of 0."""
    # The key is the first bits of 1 / (1 + height), which part the usual heights of t and z well.
    chosen = np.empty(len(values) + 1, dtype=np.uint32)
    count = 0
    for point in range(len(values)):  # With no branch, since the signs are random.
        chosen[np.uint64(count)] = point
        count += sign * values[point] > 0
    keys = np.empty(count, dtype=np.uint32)
    for i in range(count):
        height = np.float32(abs(values[chosen[i]]))
        keys[i] = np.int32(np.float32(_DIGITS**2 - 1) / (np.float32(1) + height))
    by_low, by_high = np.zeros((2, _DIGITS), dtype=np.uint32)
    for key in keys:
        by_low[np.uint64(key & _DIGITS - 1)] += 1
        by_high[np.uint64(key >> _DIGIT_BITS)] += 1
    by_low[:], by_high[:] = by_low.cumsum() - by_low, 1 + by_high.cumsum() - by_high
    halfway = np.empty(count, dtype=np.int64)
    for i in range(count):
        digit = np.uint64(keys[i] & _DIGITS - 1)
        halfway[by_low[digit]] = chosen[i] << _DIGIT_BITS | keys[i] >> _DIGIT_BITS
        by_low[digit] += 1
    chosen[0] = 0
    for entry in halfway:
        digit = np.uint64(entry & _DIGITS - 1)
        chosen[by_high[digit]] = entry >> _DIGIT_BITS
        by_high[digit] += 1
    return chosen[: count + 1]


@kernel
def _heights(values: Floats, points: Ints) -> Floats:
    heights = np.empty(len(points))
    heights[0] = 0
    for rank in range(1, len(points)):
        heights[rank] = abs(values[points[rank]])
    return heights


@kernel
def _mend_order(points: Ints, heights: Floats) -> bool:
    """Finish by insertion sort. Return False if too slow, as when all heights are tiny or huge."""
    moves_left = _MOST_MOVES_A_POINT * len(points)
    for rank in range(2, len(points)):
        if heights[np.uint64(rank)] > heights[np.uint64(rank - 1)]:
            point, height, place = points[rank], heights[rank], rank
            while place > 1 and heights[place - 1] < height:
                points[place], heights[place] = points[place - 1], heights[place - 1]
                place -= 1
            points[place], heights[place] = point, height
            moves_left -= rank - place
            if moves_left < 0:
                return False
    return True
