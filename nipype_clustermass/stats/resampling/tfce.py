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
        _enhance_sorted(keys, index_bits, values, lattice.positions, lattice.steps, result)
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
def _enhance_sorted(
    keys: Ints, index_bits: int, values: Floats, positions: Ints, steps: Ints, result: Floats
) -> None:
    """A voxel's integral is its own stretch of constant extent, plus its successor's integral."""
    count = len(keys)
    voxels = np.zeros(count + 1, dtype=np.uint32)  # Counted from 1, from the highest down.
    places = np.zeros(count + 1, dtype=np.uint32)
    for rank in range(1, count + 1):
        voxels[rank] = keys[count - rank] & ((1 << index_bits) - 1)
        places[rank] = positions[voxels[rank]]
    extent, successor = _grow_clusters(places, positions[-1] + steps.max() + 1, steps)
    heights, integral = np.zeros(count + 1), np.zeros(count + 1)
    for rank in range(count, 0, -1):
        top = heights[rank] = abs(values[voxels[rank]])
        bottom = heights[successor[rank]]
        stretch = np.sqrt(extent[rank]) * (top - bottom) * (top * top + top * bottom + bottom**2)
        integral[rank] = result[voxels[rank]] = stretch / 3 + integral[successor[rank]]


@kernel
def _grow_clusters(places: Ints, n_places: int, steps: Ints) -> tuple[Ints, Ints]:
    """Add voxels in turn. Gives each one's extent on joining, and the next voxel to join it."""
    zero, one = np.uint32(0), np.uint32(1)
    # For each place on the grid, the number of its cluster when last seen; 0 until it is added.
    label = np.zeros(n_places, dtype=np.uint32)
    parent, size, newest = np.zeros((3, len(places)), dtype=np.uint32)
    extent, successor = np.zeros((2, len(places)), dtype=np.uint32)
    offsets = np.concatenate((steps, -steps))
    n_labels = zero

    for rank in range(1, len(places)):
        place = np.int64(places[rank])
        # Most voxels touch one label only, which two comparisons without a branch can tell.
        root, lowest = zero, np.uint32(0xFFFFFFFF)
        for index in range(len(offsets)):
            seen = label[np.uint64(place + offsets[index])]
            root, lowest = max(root, seen), min(lowest, np.uint32(seen - one))
        mixed = root != np.uint32(lowest + one)
        if root == zero:
            root = n_labels = np.uint32(n_labels + one)
            parent[root] = root
        while parent[root] != root:
            parent[root] = parent[parent[root]]
            root = parent[root]
        successor[newest[root]] = rank
        for index in range(len(offsets) if mixed else 0):
            neighbour = np.uint64(place + offsets[index])
            seen = label[neighbour]
            other = parent[seen]  # Label 0 is its own parent.
            if other != root and other != zero:
                while parent[other] != other:
                    other = parent[other]
                if other != root:
                    successor[newest[other]] = rank
                    if size[other] > size[root]:
                        root, other = other, root
                    parent[other] = root
                    size[root] += size[other]
                parent[seen] = root
            label[neighbour] = root * np.uint32(seen != zero)
        label[place], newest[root] = root, rank
        size[root] += one
        extent[rank] = size[root]
    return extent, successor
