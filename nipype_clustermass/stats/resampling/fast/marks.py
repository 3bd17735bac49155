"""The screens' marks, a bit for each shuffle and voxel of a tile, as lists."""

import numpy as np

from ...arrays import Ints
from ...compiled import kernel
from .processor import lowest_bit
from .products import VOXELS

#: Voxels whose data stay in cache while every shuffle of a block is applied to them.
TILE = 32 * VOXELS


@kernel
def list_marks(
    marks: Ints,
    marked: Ints,
    lanes: range,
    first_voxel: int,
    shuffles: Ints,
    voxels: Ints,
    count: int,
) -> int:
    """Append a tile's marked shuffles and voxels after `count` entries; return the new count."""
    n_marked = 0
    in_use = ~np.uint64(0) >> np.uint64(64 - len(lanes))
    for voxel in range(TILE):  # With no branch, since which voxels are marked is random.
        marked[np.uint64(n_marked)] = voxel
        n_marked += int(marks[voxel] != 0)
    for place in range(n_marked):
        voxel = marked[place]
        mark = marks[np.uint64(voxel)] & in_use
        while mark:
            shuffles[np.uint64(count)] = lanes.start + lowest_bit(mark)
            voxels[np.uint64(count)] = first_voxel + voxel
            count += 1
            mark &= mark - np.uint64(1)
    return count
