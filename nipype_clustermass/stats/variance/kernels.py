"""The compiled separable filter behind `VarianceSmoother`.

A plane of the mask's bounding box is one flat array, so a step along any axis is a fixed offset
and one routine makes all three passes. It visits only listed blocks of `LANES` cells.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..arrays import Floats, Ints
from ..compiled import array_arguments, intrinsic, kernel

#: The cells of a block: a cache line of float64.
LANES = 8

#: Blocks summed side by side, so that one's addition need not wait for its previous one.
BLOCKS_A_GROUP = 4


class Pass(NamedTuple):
    """The filter along one axis. Plane x needs the blocks ``groups[bounds[x]:bounds[x + 1]]``."""

    taps: Floats
    groups: Ints
    bounds: Ints


class MaskRuns(NamedTuple):
    """Where the mask's voxels lie in the flat planes.

    Plane x has the runs ``runs[bounds[x]:bounds[x + 1]]``, each a row of its first voxel, its
    first cell and its length. A plane has `n_cells` cells, in rows of `row_length`.
    """

    runs: Ints
    bounds: Ints
    row_length: int
    n_cells: int


@intrinsic
def _filter_group(
    _typing: Any, target: Any, source: Any, cells: Any, offsets: Any, taps: Any
) -> Any:
    """``target[c + i] = Σ_k taps[k] source[c + i + offsets[k]]`` for c in `cells`, i < LANES.

    The arrays must be contiguous. This is written as vector instructions because numba vectorises
    only an innermost loop, which would keep the sums in memory rather than in registers.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = array_arguments(context, builder, signature, arguments)
        target, source, cells, offsets, taps = arrays
        vector = ir.VectorType(ir.DoubleType(), LANES)
        lane = ir.IntType(32)
        zeros = ir.Constant(vector, None)
        fused = ("contract",)

        def element(array: Any, index: Any) -> Any:
            return builder.load(builder.gep(array.data, [index]))

        def block(array: Any, index: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [index]), vector.as_pointer())

        starts = [element(cells, lane(position)) for position in range(BLOCKS_A_GROUP)]
        totals = [cgutils.alloca_once_value(builder, zeros) for _ in starts]
        with cgutils.for_range(builder, taps.nitems) as loop:
            tap = builder.insert_element(zeros, element(taps, loop.index), lane(0))
            tap = builder.shuffle_vector(tap, zeros, ir.Constant(ir.VectorType(lane, LANES), None))
            offset = element(offsets, loop.index)
            for start, total in zip(starts, totals, strict=True):
                values = builder.load(block(source, builder.add(start, offset)), align=8)
                term = builder.fmul(tap, values, flags=fused)
                builder.store(builder.fadd(builder.load(total), term, flags=fused), total)
        for start, total in zip(starts, totals, strict=True):
            builder.store(builder.load(total), block(target, start), align=8)
        return context.get_dummy_value()

    return types.void(target, source, cells, offsets, taps), generate


@kernel
def _aligned_zeros(size: int) -> Floats:
    """Zeros that start on a cache line, so that no block straddles two."""
    spare = np.zeros(size + LANES)
    start = LANES - np.int64(spare.ctypes.data // 8) % LANES
    return spare[start : start + size]


@kernel
def _filter_plane(
    target: Floats, source: Floats, offsets: Ints, taps: Floats, along: Pass, plane: int
) -> None:
    for group in range(along.bounds[plane], along.bounds[plane + 1]):
        _filter_group(target, source, along.groups[group], offsets, taps)


@kernel
def filter_within_mask(
    images: Floats,
    scale: Floats,
    mask_runs: MaskRuns,
    along_x: Pass,
    along_y: Pass,
    along_z: Pass,
    out: Floats,
) -> None:
    """Filter (B, V) images, taken as 0 outside the mask, and write them times `scale` to `out`."""
    n_planes = len(mask_runs.bounds) - 1
    n_cells = mask_runs.n_cells
    radius = len(along_x.taps) // 2
    z_offsets = np.arange(len(along_z.taps)) - len(along_z.taps) // 2
    y_offsets = (np.arange(len(along_y.taps)) - len(along_y.taps) // 2) * mask_runs.row_length
    # Only the planes within the kernel's reach are kept, in a ring, so that they stay in cache.
    n_slots = min(len(along_x.taps), n_planes)
    slots = np.arange(n_planes) % n_slots * n_cells
    ring = _aligned_zeros(n_slots * n_cells)
    plane, rows_done = _aligned_zeros(n_cells), _aligned_zeros(n_cells)

    for image in range(len(images)):
        values, result = images[image], out[image]
        for x in range(n_planes + radius):
            if x < n_planes:
                plane[:] = 0.0
                for run in range(mask_runs.bounds[x], mask_runs.bounds[x + 1]):
                    voxel, cell, length = _unsigned_run(mask_runs.runs, run)
                    for i in range(length):
                        plane[cell + i] = values[voxel + i]
                rows_done[:] = 0.0
                _filter_plane(rows_done, plane, z_offsets, along_z.taps, along_z, x)
                slot = ring[slots[x] : slots[x] + n_cells]
                slot[:] = 0.0
                _filter_plane(slot, rows_done, y_offsets, along_y.taps, along_y, x)
            centre = x - radius
            if centre >= 0:
                first, stop = max(centre - radius, 0), min(x + 1, n_planes)
                taps = along_x.taps[first - centre + radius : stop - centre + radius]
                _filter_plane(plane, ring, slots[first:stop], taps, along_x, centre)
                for run in range(mask_runs.bounds[centre], mask_runs.bounds[centre + 1]):
                    voxel, cell, length = _unsigned_run(mask_runs.runs, run)
                    for i in range(length):
                        result[voxel + i] = plane[cell + i] * scale[voxel + i]


@kernel
def _unsigned_run(runs: Ints, run: int) -> tuple[np.uint64, np.uint64, np.uint64]:
    """A run's first voxel, first cell and length, as unsigned integers."""
    # An unsigned index needs no test for counting from the end, so its loop can be vectorised.
    return np.uint64(runs[run, 0]), np.uint64(runs[run, 1]), np.uint64(runs[run, 2])
