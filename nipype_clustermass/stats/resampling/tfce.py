"""Threshold-free cluster enhancement (Smith and Nichols 2009), integrated exactly."""

import numpy as np

from ..arrays import Floats, Ints
from ..compiled import kernel
from ..lattice import Lattice
from ..thresholds import ClusterRule


def enhance(values: Floats, lattice: Lattice, rule: ClusterRule) -> Floats:
    """∫ extent(h)^0.5 h² dh from 0 to each voxel's height, with extent in voxels.

    The (V,) result is never negative: it is 0 where the statistic lies in an untested tail. An F
    image is enhanced as √F, which for one row is |t|.
    """
    values = np.ascontiguousarray(values if rule.statistic.signed else np.sqrt(values), np.float64)
    index_bits = len(values).bit_length()
    result = np.zeros(len(values))
    for sign in {"positive": [1.0], "negative": [-1.0], "both": [1.0, -1.0]}[rule.tail]:
        keys = _sort_keys(values, sign, index_bits)
        keys.sort()
        voxels = keys[::-1] & ((1 << index_bits) - 1)
        if len(voxels):
            result[voxels] = _enhance_sorted(
                np.abs(values[voxels]), lattice.positions[voxels], lattice.steps
            )
    return result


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
def _enhance_sorted(heights: Floats, positions: Ints, steps: Ints) -> Floats:
    """Add voxels from the highest down. A cluster's extent changes only when one joins it."""
    count = len(heights)
    # For each place on the grid, a voxel of its cluster, counted from 1; 0 until it is added.
    member = np.zeros(positions.max() + steps.max() + 1, dtype=np.int32)
    parent = np.arange(count + 1, dtype=np.int32)
    size = np.ones(count + 1, dtype=np.int32)
    newest = np.arange(count + 1, dtype=np.int32)
    extent = np.empty(count + 1, dtype=np.int32)
    successor = np.zeros(count + 1, dtype=np.int32)
    offsets = np.concatenate((steps, -steps))
    neighbours = np.empty(len(offsets), dtype=np.int32)

    for voxel in range(1, count + 1):
        place = positions[voxel - 1]
        found, last = 0, 0
        for offset in offsets:
            other = member[np.uint64(place + offset)]
            neighbours[np.uint64(found)] = other
            found += int((other != 0) & (other != last))
            last = other if other != 0 else last
        root = voxel
        for index in range(found):
            other = neighbours[index]
            while parent[np.uint64(other)] != other:
                parent[np.uint64(other)] = parent[np.uint64(parent[np.uint64(other)])]
                other = parent[np.uint64(other)]
            if other != root:
                successor[newest[other]] = voxel
                if size[other] >= size[root]:
                    root, other = other, root
                parent[other] = root
                size[root] += size[other]
                newest[root] = voxel
        member[np.uint64(place)] = root
        extent[voxel] = size[root]

    # A voxel's integral is its own stretch of constant extent, plus its successor's integral.
    integral = np.zeros(count + 1)
    for voxel in range(count, 0, -1):
        top = heights[voxel - 1]
        bottom = heights[successor[voxel] - 1] if successor[voxel] else 0.0
        stretch = np.sqrt(extent[voxel]) * (top - bottom) * (top * top + top * bottom + bottom**2)
        integral[voxel] = stretch / 3 + integral[successor[voxel]]
    return integral[1:]
