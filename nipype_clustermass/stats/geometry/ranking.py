"""Points in the order of their heights, several times faster than `argsort`.

A radix sort of two digits puts nearly all of a statistic image in order, and an insertion sort
mends the rest.
"""

import numpy as np

from ..arrays import Floats, Ints
from ..compiled import kernel

_DIGIT_BITS = 11
_DIGITS = 1 << _DIGIT_BITS
_MOST_MOVES_A_POINT = 16


def highest_first(values: Floats, sign: float) -> tuple[Ints, Floats]:
    """The points whose values have this sign, and their absolute values, after an entry of 0.

    That is the form that `Domain.grow` takes.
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
    chosen, count = np.empty(len(values) + 1, dtype=np.uint32), 0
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
