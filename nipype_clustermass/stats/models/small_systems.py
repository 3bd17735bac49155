"""Many small symmetric systems of equations, solved side by side in vector registers.

LAPACK takes them one at a time, and is many times slower at the size of a run's design.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..arrays import Floats
from ..compiled import array_arguments, intrinsic, kernel

_AT_ONCE = 32


def solve_weighted(terms: Floats, weights: Floats, sides: Floats) -> Floats:
    """Solve (Σₜ weights[v, t] terms[t]) x = sides[v], whose matrix must be positive definite.

    The shapes are (t, r, r), (V, t) and (V, r, c). The result has that of `sides`.
    """
    lower = np.ascontiguousarray(terms[:, *np.tril_indices(terms.shape[1])].T, np.float64)
    # The last system is repeated to fill the last block.
    blocks = np.minimum(np.arange(len(sides) + -len(sides) % _AT_ONCE), len(sides) - 1)
    blocks = blocks.reshape(-1, _AT_ONCE)
    unknowns = np.ascontiguousarray(sides[blocks].transpose(0, 3, 2, 1), np.float64)
    for block_sides, block in zip(unknowns, weights[blocks], strict=True):
        _solve(lower @ block.T, block_sides)
    return unknowns.transpose(0, 3, 2, 1).reshape(-1, *sides.shape[1:])[: len(sides)]


@kernel
def _solve(matrix: Floats, sides: Floats) -> None:
    """Solve in place by L D Lᵀ. `matrix` has the lower triangle by rows; the systems come last."""
    rank = sides.shape[1]
    scaled = np.empty((rank, _AT_ONCE))
    inverse = np.empty((rank, _AT_ONCE))
    for i in range(rank):
        row = i * (i + 1) // 2
        for j in range(i + 1):
            _subtract_products(scaled, j, matrix, row + j, j * (j + 1) // 2, scaled, 0, j)
            for v in range(_AT_ONCE if j < i else 0):
                matrix[np.uint64(row + j), v] = scaled[j, v] * inverse[j, v]
        for v in range(_AT_ONCE):
            inverse[i, v] = 1 / scaled[i, v]
    for side in sides:
        for i in range(rank):
            _subtract_products(side, i, side, i, 0, matrix, i * (i + 1) // 2, i)
        for i in range(rank):
            for v in range(_AT_ONCE):
                side[i, v] *= inverse[i, v]
        for i in range(rank - 1, 0, -1):
            for j in range(i):
                _subtract_products(side, j, side, j, i, matrix, i * (i + 1) // 2 + j, 1)


@intrinsic
def _subtract_products(
    _typing: Any, out: Any, to: Any, a: Any, at: Any, a_from: Any, b: Any, b_from: Any, count: Any
) -> Any:
    """out[to] = a[at] - Σₖ a[a_from + k] b[b_from + k], for contiguous rows of `_AT_ONCE`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        out, a, b = array_arguments(context, builder, signature, arguments)
        row = ir.VectorType(ir.DoubleType(), _AT_ONCE)

        def address(array: Any, index: Any) -> Any:
            return builder.gep(builder.bitcast(array.data, row.as_pointer()), [index])

        total = cgutils.alloca_once_value(builder, builder.load(address(a, arguments[3]), align=8))
        with cgutils.for_range(builder, arguments[7]) as k:
            first = builder.load(address(a, builder.add(arguments[4], k.index)), align=8)
            second = builder.load(address(b, builder.add(arguments[6], k.index)), align=8)
            product = builder.fmul(first, second, flags=("contract",))
            builder.store(builder.fsub(builder.load(total), product, flags=("contract",)), total)
        builder.store(builder.load(total), address(out, arguments[1]), align=8)
        return context.get_dummy_value()

    whole = types.int64
    return types.void(out, whole, a, whole, whole, b, whole, whole), generate
