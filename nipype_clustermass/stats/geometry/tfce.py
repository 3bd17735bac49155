"""Threshold-free cluster enhancement (Smith and Nichols 2009), integrated exactly."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Floats, Ints
from ..compiled import kernel
from ..thresholds import ClusterRule
from . import Domain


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
    values = np.ascontiguousarray(values if rule.statistic.signed else np.sqrt(values), np.float64)
    index_bits = len(values).bit_length()
    power, unit = domain.tfce_terms
    for sign in {"positive": [1.0], "negative": [-1.0], "both": [1.0, -1.0]}[rule.tail]:
        keys = _sort_keys(values, sign, index_bits)
        keys.sort()
        points = _highest_first(keys, index_bits)
        extent, successor = domain.grow(points)
        integrals = _integrate(points, extent, successor, values, power == 0.5)[1:]
        yield points[1:], integrals if unit == 1 else integrals * unit**power


@kernel
def _sort_keys(values: Floats, sign: float, index_bits: int) -> Ints:
    """The bits of each height of this sign, with the voxel's index in place of the lowest.

    Positive floats sort as their bits do, and plain integers sort several times faster than
    argsort. Heights may change places only if they agree to about ten digits.
    """
    bits = values.view(np.int64)
    kept = 0x7FFFFFFFFFFFFFFF >> index_bits << index_bits
    keys = np.empty(len(values) + 1, dtype=np.int64)
    count = 0
    for voxel in range(len(values)):
        keys[np.uint64(count)] = bits[voxel] & kept | voxel
        count += sign * values[voxel] > 0
    return keys[:count]


@kernel
def _highest_first(keys: Ints, index_bits: int) -> Ints:
    """The points of sorted keys, in the form that `Domain.grow` takes."""
    points = np.zeros(len(keys) + 1, dtype=np.uint32)
    for rank in range(1, len(points)):
        points[rank] = keys[len(keys) - rank] & ((1 << index_bits) - 1)
    return points


@kernel
def _integrate(
    points: Ints, extent: np.ndarray, successor: Ints, values: Floats, root: bool
) -> Floats:
    """A point's integral is its own stretch of constant extent, plus its successor's integral."""
    heights, integral = np.empty(len(points)), np.empty(len(points))
    heights[0] = integral[0] = 0
    for rank in range(1, len(points)):  # Alone in a loop, these reads from far apart overlap.
        heights[rank] = abs(values[points[rank]])
    for rank in range(1, len(points)):
        top, bottom = heights[rank], heights[successor[rank]]
        support = np.sqrt(extent[rank]) if root else extent[rank]
        integral[rank] = support * (top - bottom) * (top * top + top * bottom + bottom**2) * (1 / 3)
    for rank in range(len(points) - 1, 0, -1):
        integral[rank] += integral[successor[rank]]
    return integral
