"""The float32 product and its comparison with the threshold, fused in vector registers.

A vector's lanes are shuffles. Nothing is stored but one bit for each shuffle and voxel, where BLAS
would write every product out to be read again.
"""

from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features

from ..compiled import intrinsic

# These are the features that numba compiles for, and keys its cache by.
_FEATURES = numba.config.CPU_FEATURES  # type: ignore[attr-defined]
_FEATURES = get_host_cpu_features() if _FEATURES is None else _FEATURES

#: Shuffles and voxels done at once. Their sums fill three quarters of the vector registers.
LANES = 64 if "+avx512f" in _FEATURES else 16
VOXELS = 6


@intrinsic
def mark_passing(
    _typing: Any, weights: Any, unit: Any, factors: Any, one_sided: Any, bound: Any, marks: Any
) -> Any:
    """Set bit k of ``marks[v]`` if Σ_p factors[p] (weights[p, :, k] · unit[v])² > bound.

    With `one_sided`, the first square keeps its product's sign. All arrays are contiguous.

    Parameters
    ----------
    weights : (products, n, LANES) float32
    unit : (VOXELS, n) float32
    factors : (products,) float32
    marks : (VOXELS,) uint64
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        weights, unit, factors, marks = (
            context.make_array(signature.args[place])(context, builder, arguments[place])
            for place in (0, 1, 2, 5)
        )
        one_sided, bound = arguments[3:5]
        n = builder.extract_value(unit.shape, 1)
        index, lane = n.type, ir.IntType(32)
        vector, bits = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(lane, LANES)
        zeros = ir.Constant(vector, None)
        fused = ("contract",)

        def spread(value: Any) -> Any:
            empty = ir.Constant(ir.VectorType(value.type, LANES), None)
            first = builder.insert_element(empty, value, lane(0))
            return builder.shuffle_vector(first, empty, ir.Constant(bits, None))

        def add_product(total: Any, left: Any, right: Any) -> None:
            term = builder.fmul(left, right, flags=fused)
            builder.store(builder.fadd(builder.load(total), term, flags=fused), total)

        def products(row: Any) -> list[Any]:
            totals = [cgutils.alloca_once_value(builder, zeros) for _ in range(VOXELS)]
            first = builder.gep(weights.data, [builder.mul(builder.mul(row, n), index(LANES))])
            series = [builder.gep(unit.data, [builder.mul(n, index(v))]) for v in range(VOXELS)]
            with cgutils.for_range(builder, n) as image:
                address = builder.gep(first, [builder.mul(image.index, index(LANES))])
                weight = builder.load(builder.bitcast(address, vector.as_pointer()), align=4)
                for total, own in zip(totals, series, strict=True):
                    add_product(
                        total, weight, spread(builder.load(builder.gep(own, [image.index])))
                    )
            return [builder.load(total) for total in totals]

        # a |a| keeps the sign: the mask clears the sign bit of one factor.
        keep = spread(builder.select(one_sided, lane(0x7FFFFFFF), lane(-1)))
        scores = []
        for a in products(index(0)):
            other = builder.bitcast(builder.and_(builder.bitcast(a, bits), keep), vector)
            scores.append(cgutils.alloca_once_value(builder, builder.fmul(a, other)))
        with cgutils.for_range(builder, factors.nitems, start=index(1)) as row:
            factor = spread(builder.load(builder.gep(factors.data, [row.index])))
            for score, b in zip(scores, products(row.index), strict=True):
                add_product(score, builder.fmul(b, factor), b)
        for voxel, score in enumerate(scores):
            passing = builder.fcmp_ordered(">", builder.load(score), spread(bound))
            mark = builder.zext(builder.bitcast(passing, ir.IntType(LANES)), ir.IntType(64))
            builder.store(mark, builder.gep(marks.data, [index(voxel)]))
        return context.get_dummy_value()

    return types.void(weights, unit, factors, types.boolean, types.float32, marks), generate


@intrinsic
def lowest_bit(_typing: Any, _mark: Any) -> Any:
    """The place of the lowest set bit of a uint64 that is not 0."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return types.int64(types.uint64), generate
