"""Sums of bytes that are looked up in tables of 16, in vector registers. A lane is a shuffle."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ...compiled import array_arguments, call_llvm, intrinsic
from .processor import VECTOR_BYTES
from .products import VOXELS

SIGN_LANES = 64
FULL = 255

_REGISTERS = SIGN_LANES // VECTOR_BYTES
_BYTES, _TABLE = (ir.VectorType(ir.IntType(8), size) for size in (VECTOR_BYTES, 16))
_LOOK_UP = {32: "llvm.x86.avx2.pshuf.b", 64: "llvm.x86.avx512.pshuf.b.512"}[VECTOR_BYTES]
_ADD_UNTIL_FULL = f"llvm.uadd.sat.v{VECTOR_BYTES}i8"


@intrinsic
def mark_unfilled(_typing: Any, lanes: Any, tables: Any, marks: Any) -> Any:
    """Set bit k of ``marks[v]`` if lanes[0, k] + Σ_g tables[v, g, lanes[1 + g, k]] < FULL.

    Bits that are set already stay so. All arrays are contiguous.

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
