"""Runs of similar voxels, whose untested products are bounded by those of their mean.

The untested rows B lengthen no vector, so |B u| is at most |B c| + |u - c| for any centre c. Brain
images are smooth, and two or three voxels in a row share one. A voxel that is like no neighbour is
its own centre.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...compiled import kernel
from .marks import TILE
from .processor import HAS_VNNI
from .products import LARGEST_NARROW_PRODUCT, VOXELS
from .vectors import EPS, Rounded, UnitVectors, fill_unit_vectors, round_to_bytes

# Up to this usual bound on |B u|, the voxels that pass in vain cost less than the products saved.
_MOST_USUAL_BOUND = 0.58
_LONGEST_RUN = 6


class Centres(NamedTuple):
    """The runs' centres, in order. No run crosses the end of a tile.

    Attributes
    ----------
    of_voxel : (V,) int32
    distances : (V,) float32
        From each unit vector to its rounded centre.
    """

    rounded: Rounded
    of_voxel: Ints
    distances: Floats

    @classmethod
    def shared(cls, vectors: UnitVectors, n_untested: int) -> "Centres":
        """Find the runs of similar voxels, and round their centres to bytes."""
        n_voxels, n = vectors.data.shape
        radius = _MOST_USUAL_BOUND - math.sqrt(n_untested / n)
        # Where a product must fit in 16 bits, the centre and the weights each get half of them.
        most_scale = math.inf if HAS_VNNI else math.sqrt(LARGEST_NARROW_PRODUCT)
        codes = np.zeros((n_voxels + VOXELS, n + -n % 4), dtype=np.uint8)
        scales, errors, distances = np.ones((3, len(codes)), dtype=np.float32)
        of_voxel = np.empty(n_voxels, dtype=np.int32)
        _find_runs(*vectors, radius, most_scale, codes, scales, errors, of_voxel, distances)
        count = of_voxel[-1] + 1
        rounded = Rounded(codes.view(np.int32), scales[:count], errors[:count])
        return cls(rounded, of_voxel, distances[:n_voxels])

    @classmethod
    def alone(cls, unit: Rounded) -> "Centres":
        """Make each voxel a centre. The elements are left out, since they are the voxels'."""
        of_voxel = np.arange(len(unit.scales), dtype=np.int32)
        return cls(unit._replace(elements=unit.elements[:0]), of_voxel, unit.errors)


@kernel
def _find_runs(
    data: Floats,
    nuisance: Floats,
    nuisance_fit: Floats,
    inverse_length: Floats,
    radius: float,
    most_scale: float,
    codes: Ints,
    scales: Floats,
    errors: Floats,
    of_voxel: Ints,
    distances: Floats,
) -> None:
    tile, centre = np.empty((TILE, data.shape[1])), np.empty(data.shape[1])
    apart, count = np.empty(_LONGEST_RUN), 0
    for first in range(0, len(data), TILE):
        fill_unit_vectors(data, nuisance, nuisance_fit, inverse_length, first, tile)
        start, size = 0, min(TILE, len(data) - first)
        while start < size:
            stop, last = start + 1, min(start + _LONGEST_RUN, size)
            while stop < last and _fill_centre(tile[start : stop + 1], centre, apart) <= radius:
                stop += 1
            _fill_centre(tile[start:stop], centre, apart)
            scales[count], errors[count] = round_to_bytes(centre, most_scale, codes[count])
            for row in range(start, stop):
                of_voxel[first + row] = count
                distances[first + row] = apart[row - start] + errors[count] + EPS
            start, count = stop, count + 1


@kernel
def _fill_centre(run: Floats, centre: Floats, distances: Floats) -> float:
    """Fill in the rows' mean and their distances from it, and return the greatest distance."""
    centre[:] = 0
    for row in range(len(run)):
        for i in range(len(centre)):
            centre[i] += run[row, i] * (1 / len(run))
    greatest = 0.0
    for row in range(len(run)):
        squares = 0.0
        for i in range(len(centre)):
            squares += (run[row, i] - centre[i]) ** 2
        distances[row] = np.sqrt(squares)
        greatest = max(greatest, distances[row])
    return greatest
