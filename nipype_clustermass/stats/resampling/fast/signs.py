"""A screen with no multiplying, for one row of weights in which only the signs change.

A voxel's product Σ sᵢ xᵢ falls short of its greatest, Σ|xᵢ|, by 2|xᵢ| for each sign that goes
against it. Those shortfalls are tabulated for every four images, rounded down to bytes, and added
until the byte is full. Rounding down can only let a voxel through, so none that passes is missed.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from ...arrays import Floats, Ints
from ...compiled import array_arguments, call_llvm, intrinsic, kernel
from .marks import TILE, list_marks
from .processor import VECTOR_BYTES
from .products import VOXELS
from .vectors import UnitVectors, fill_unit_vectors

#: Beyond this the rounding of so many tables lets too much through.
MOST_IMAGES = 96

_ROUNDING = 1e-12
_MARGIN = 1e-6  # It covers that rounding, and the rounding of float64.

SIGN_LANES = 64
FULL = 255

_REGISTERS = SIGN_LANES // VECTOR_BYTES
_BYTES = ir.VectorType(ir.IntType(8), VECTOR_BYTES)
_TABLE = ir.VectorType(ir.IntType(8), 16)
_LOOK_UP = {32: "llvm.x86.avx2.pshuf.b", 64: "llvm.x86.avx512.pshuf.b.512"}[VECTOR_BYTES]
_ADD_UNTIL_FULL = f"llvm.uadd.sat.v{VECTOR_BYTES}i8"


@dataclass(frozen=True)
class SignPattern:
    """Weights that are ± these (n,) `sizes`; if `is_offset`, plus a constant of no effect."""

    sizes: Floats
    is_offset: bool

    @classmethod
    def of(cls, weights: Floats, nuisance: Floats) -> "SignPattern | None":
        """The pattern, if any, of (shuffles, products, n) weights; `nuisance` is (q, n)."""
        n_products, n = weights.shape[1:]
        if n_products > 1 or n > MOST_IMAGES:
            return None
        patterns = [cls(np.abs(weights[0, 0]), False)]
        if np.abs(nuisance.sum(axis=1) @ nuisance - 1).max() < _ROUNDING:  # Two groups.
            patterns.append(cls(np.full(n, np.ptp(weights) / 2), True))
        for pattern in patterns:
            if pattern.signs(weights) is not None:
                return pattern
        return None

    def signs(self, weights: Floats) -> np.ndarray | None:
        """Which of the (shuffles, n) weights are positive; None if they have another pattern."""
        rows = weights[:, 0] - self.is_offset * (weights.max() + weights.min()) / 2
        fits = np.abs(np.abs(rows) - self.sizes).max() < _ROUNDING and self.sizes.any()
        return rows > 0 if fits else None


@dataclass(frozen=True)
class SignScreen:
    """Tables of (padded voxels, groups, 16) shortfalls from `top`, any voxel's greatest product."""

    pattern: SignPattern
    tables: np.ndarray
    top: float

    @classmethod
    def of(cls, vectors: UnitVectors, pattern: SignPattern) -> "SignScreen":
        n_voxels, n = vectors.data.shape
        tables = np.empty((n_voxels + -n_voxels % TILE, -(-n // 4), 16), dtype=np.uint8)
        tables[n_voxels:] = FULL
        top = float(np.linalg.norm(pattern.sizes)) + _MARGIN
        _tabulate(*vectors, pattern.sizes, top, tables)
        return cls(pattern, tables, top)

    def candidates(
        self, positive: np.ndarray, shares: Floats, one_sided: bool
    ) -> tuple[Ints, Ints]:
        """Shuffles and voxels whose squared product may exceed its share, each one's in order."""
        n_shuffles, n = positive.shape
        bits = np.pad(positive, ((0, -n_shuffles % SIGN_LANES), (0, -n % 4)))
        places = bits.reshape(len(bits), -1, 4) @ np.array([1, 2, 4, 8], dtype=np.uint8)
        starts = np.full((len(bits), 1), FULL, dtype=np.uint8)
        least = (np.sqrt(shares) - _MARGIN) * FULL / self.top
        starts[:n_shuffles, 0] = least.clip(0, FULL)
        sides = [places] if one_sided else [places, 15 - places]
        lanes = np.stack([np.hstack([starts, side]) for side in sides])
        by_group = lanes.reshape(len(sides), -1, SIGN_LANES, lanes.shape[2]).transpose(1, 0, 3, 2)
        return _screen(np.ascontiguousarray(by_group), self.tables)


@kernel
def _tabulate(
    data: Floats,
    nuisance: Floats,
    nuisance_fit: Floats,
    inverse_length: Floats,
    sizes: Floats,
    top: float,
    tables: np.ndarray,
) -> None:
    """Fill `tables`. Bit j of an entry's index is set if its group's image j weighs positively."""
    n = data.shape[1]
    scale = FULL / top
    tile = np.empty((TILE, n))
    terms = np.zeros(4 * tables.shape[1])
    for first in range(0, len(data), TILE):
        fill_unit_vectors(data, nuisance, nuisance_fit, inverse_length, first, tile)
        for row in range(min(TILE, len(data) - first)):
            spare = np.float64(FULL)
            for i in range(n):
                terms[i] = tile[row, i] * sizes[i] * scale
                spare -= abs(terms[i])
            for group in range(tables.shape[1]):
                a, b, c, d = (
                    terms[4 * group],
                    terms[4 * group + 1],
                    terms[4 * group + 2],
                    terms[4 * group + 3],
                )
                greatest = abs(a) + abs(b) + abs(c) + abs(d) + spare * (group == 0)
                for place in range(16):
                    product = (a if place & 1 else -a) + (b if place & 2 else -b)
                    product += (c if place & 4 else -c) + (d if place & 8 else -d)
                    tables[first + row, group, place] = np.int32(min(greatest - product, FULL))


@kernel
def _screen(lanes: np.ndarray, tables: np.ndarray) -> tuple[Ints, Ints]:
    """The shuffles and voxels whose sums stay under FULL."""
    # `lanes` is (groups of shuffles, sides, 1 + groups of images, SIGN_LANES).
    most_a_tile = len(lanes) * SIGN_LANES * TILE
    shuffles = np.empty(2 * most_a_tile, dtype=np.int32)
    voxels = np.empty_like(shuffles)
    marks = np.empty(TILE, dtype=np.uint64)
    marked = np.empty(TILE + 1, dtype=np.int64)
    count = 0
    for first in range(0, len(tables), TILE):
        if len(voxels) - count < most_a_tile:
            shuffles = np.concatenate((shuffles, shuffles))
            voxels = np.concatenate((voxels, voxels))
        for group in range(len(lanes)):
            marks[:] = 0
            for side in range(lanes.shape[1]):
                _mark_tile(lanes[group, side], tables[first:], marks)
            in_group = range(group * SIGN_LANES, (group + 1) * SIGN_LANES)
            count = list_marks(marks, marked, in_group, first, shuffles, voxels, count)
    return shuffles[:count], voxels[:count]


@kernel
def _mark_tile(lanes: np.ndarray, tables: np.ndarray, marks: Ints) -> None:
    for start in range(0, TILE, VOXELS):
        mark_unfilled(lanes, tables[start:], marks[start:])


@intrinsic
def mark_unfilled(_typing: Any, lanes: Any, tables: Any, marks: Any) -> Any:
    """Set bit k of ``marks[v]`` if lanes[0, k] + Σ_g tables[v, g, lanes[1 + g, k]] < FULL.

    A vector's lanes are shuffles. Bits that are set already stay so. All arrays are contiguous.

    Parameters
    ----------
    lanes : (1 + groups, SIGN_LANES) uint8
    tables : (VOXELS, groups, 16) uint8
    marks : (VOXELS,) uint64
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes, tables, marks = array_arguments(context, builder, signature, arguments)
        n_groups = builder.extract_value(tables.shape, 1)
        index = n_groups.type
        rows = builder.bitcast(lanes.data, _BYTES.as_pointer())
        entries = builder.bitcast(tables.data, _TABLE.as_pointer())
        repeated = ir.Constant(
            ir.VectorType(ir.IntType(32), VECTOR_BYTES), [byte % 16 for byte in range(VECTOR_BYTES)]
        )

        def lanes_at(row: Any) -> list[Any]:
            first = builder.gep(rows, [builder.mul(row, index(_REGISTERS))])
            return [
                builder.load(builder.gep(first, [index(r)]), align=1) for r in range(_REGISTERS)
            ]

        starts = lanes_at(index(0))
        totals = [[cgutils.alloca_once_value(builder, s) for s in starts] for _ in range(VOXELS)]
        of_voxels = [builder.gep(entries, [builder.mul(n_groups, index(v))]) for v in range(VOXELS)]
        builder.assume(builder.icmp_signed(">", n_groups, index(0)))
        with cgutils.for_range(builder, n_groups) as group:
            registers = lanes_at(builder.add(group.index, index(1)))
            for voxel_totals, voxel_tables in zip(totals, of_voxels, strict=True):
                table = builder.load(builder.gep(voxel_tables, [group.index]), align=1)
                table = builder.shuffle_vector(table, table, repeated)
                for total, places in zip(voxel_totals, registers, strict=True):
                    found = call_llvm(builder, _LOOK_UP, _BYTES, table, places)
                    added = call_llvm(builder, _ADD_UNTIL_FULL, _BYTES, builder.load(total), found)
                    builder.store(added, total)
        part = ir.IntType(VECTOR_BYTES)
        parts = builder.bitcast(marks.data, part.as_pointer())
        full = ir.Constant(_BYTES, [FULL] * VECTOR_BYTES)
        for place, total in enumerate(total for row in totals for total in row):
            unfilled = builder.bitcast(builder.icmp_unsigned("!=", builder.load(total), full), part)
            address = builder.gep(parts, [index(place)])
            builder.store(builder.or_(builder.load(address), unfilled), address)
        return context.get_dummy_value()

    return types.void(lanes, tables, marks), generate
