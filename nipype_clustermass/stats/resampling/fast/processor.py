"""What the processor offers the screens, with two instructions that numba lacks."""

from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features

from ...compiled import array_arguments, intrinsic

# These are the features that numba compiles for, and keys its cache by.
_FEATURES = numba.config.CPU_FEATURES  # type: ignore[attr-defined]
_FEATURES = (get_host_cpu_features() if _FEATURES is None else _FEATURES).split(",")

#: The size of a vector register. Elsewhere than on x86, LLVM splits these as it needs.
VECTOR_BYTES = 64 if "+avx512bw" in _FEATURES else 32

#: Whether it can multiply bytes, and look them up in a table, a vector at a time.
HANDLES_BYTES = VECTOR_BYTES == 64 or "+avx2" in _FEATURES

#: Whether one instruction sums four products of bytes in each lane.
HAS_VNNI = ("+avx512vnni" if VECTOR_BYTES == 64 else "+avxvnni") in _FEATURES

#: How far ahead in a list of voxels to prefetch.
HITS_AHEAD = 12

_INT = ir.IntType(32)


@intrinsic
def lowest_bit(_typing: Any, _mark: Any) -> Any:
    """The place of the lowest set bit of a uint64 that is not 0."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return types.int64(types.uint64), generate


@intrinsic
def prefetch_row(_typing: Any, array: Any, _row: Any) -> Any:
    """Prefetch the start of a contiguous array's row, so that it is in cache when it is read."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (array,) = array_arguments(context, builder, signature, arguments)
        data = builder.bitcast(array.data, cgutils.voidptr_t)
        index = arguments[1].type
        start = builder.mul(arguments[1], builder.extract_value(array.strides, 0))
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for line in range(3 if signature.args[0].ndim > 1 else 1):
            address = builder.gep(data, [builder.add(start, index(64 * line))])
            builder.call(prefetch, [address, _INT(0), _INT(3), _INT(1)])  # To read, soon, as data.
        return context.get_dummy_value()

    return types.void(array, types.int64), generate
