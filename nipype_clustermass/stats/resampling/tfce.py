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
    signed = rule.statistic.signed
    heights = rule.heights(values) if signed else np.sqrt(values)
    result = np.zeros(len(values))
    for part in (values > 0, values < 0):
        voxels = np.flatnonzero(part & (heights > 0))
        if len(voxels):
            voxels = voxels[np.argsort(heights[voxels])[::-1]]
            result[voxels] = _enhance_sorted(
                heights[voxels], lattice.positions[voxels], lattice.steps
            )
    return result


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
