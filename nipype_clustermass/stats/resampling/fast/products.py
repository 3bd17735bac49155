"""The products of weights with voxels and their comparison with a bound, in vector registers.

A vector's lanes are shuffles. Nothing is stored but one bit for each shuffle and voxel, where BLAS
would write every product out to be read again.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ...compiled import call_llvm, intrinsic
from .processor import HAS_VNNI, VECTOR_BYTES

_WIDTH, _REGISTERS = VECTOR_BYTES // 4, VECTOR_BYTES // 16

#: Shuffles and voxels done at once. Their sums fill three quarters of the vector registers.
LANES = _WIDTH * _REGISTERS
VOXELS = 6

#: Without VNNI, pairs of products of bytes are summed in 16 bits, which they must not overflow.
LARGEST_WEIGHT = 127 if HAS_VNNI else 63

_INT = ir.IntType(32)
_INTS, _FLOATS = ir.VectorType(_INT, _WIDTH), ir.VectorType(ir.FloatType(), _WIDTH)
_BYTES, _WORDS = (ir.VectorType(ir.IntType(8 * size), VECTOR_BYTES // size) for size in (1, 2))
_SUM_PAIRS_OF_BYTES, _SUM_PAIRS_OF_WORDS = {
    32: ("llvm.x86.avx2.pmadd.ub.sw", "llvm.x86.avx2.pmadd.wd"),
    64: ("llvm.x86.avx512.pmaddubs.w.512", "llvm.x86.avx512.pmaddw.d.512"),
}[VECTOR_BYTES]


@intrinsic
def mark_passing(
    _typing: Any,
    weights: Any,
    unit: Any,
    factors: Any,
    one_sided: Any,
    bounds: Any,
    marks: Any,
    n_wide: Any,
) -> Any:
    """Set bit k of ``marks[v]`` if Σ_p factors[p] (weights[p, :, k] · unit[v])² > bounds[v].

    With `one_sided`, a first product below 0 counts as 0. `factors[0]` is taken as 1. An element
    is a float32, or an int32 of four bytes: signed ones in `weights`, unsigned in `unit`. All
    arrays are contiguous.

    Parameters
    ----------
    weights : (products, 1 + elements, LANES) float32 or int32
        Each product starts from its first row.
    unit : (VOXELS, elements) of the same type
    factors : (products,) float32
    bounds : (VOXELS,) float32
    marks : (VOXELS,) uint64
    n_wide : int
        The products after so many must fit in 16 bits, which is faster without VNNI.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        weights, unit, factors, bounds, marks = (
            context.make_array(signature.args[place])(context, builder, arguments[place])
            for place in (0, 1, 2, 4, 5)
        )
        index = factors.nitems.type
        floor = builder.select(arguments[3], *map(ir.FloatType(), (0, float("-inf"))))
        floor = _spread(builder, floor)
        scores = []
        for product in _products(builder, weights, unit, index(0)):
            a = builder.select(builder.fcmp_ordered(">", product, floor), product, floor)
            scores.append(cgutils.alloca_once_value(builder, builder.fmul(a, a)))
        spans = ((index(1), arguments[6], False), (arguments[6], factors.nitems, True))
        for start, stop, is_narrow in spans:
            with cgutils.for_range(builder, stop, start=start) as row:
                products = _products(builder, weights, unit, row.index, is_narrow)
                factor = _spread(builder, builder.load(builder.gep(factors.data, [row.index])))
                for score, b in zip(scores, products, strict=True):
                    _add_product(builder, score, builder.fmul(b, factor), b)
        part = ir.IntType(_WIDTH)
        parts = builder.bitcast(marks.data, part.as_pointer())
        for place, score in enumerate(scores):
            voxel, register = divmod(place, _REGISTERS)
            bound = _spread(builder, builder.load(builder.gep(bounds.data, [index(voxel)])))
            passing = builder.bitcast(builder.fcmp_ordered(">", builder.load(score), bound), part)
            builder.store(passing, builder.gep(parts, [index(voxel * 64 // _WIDTH + register)]))
        return context.get_dummy_value()

    return types.void(weights, unit, factors, types.boolean, bounds, marks, types.int64), generate


def _products(
    builder: Any, weights: Any, unit: Any, row: Any, is_narrow: bool = False
) -> list[Any]:
    """One row's products as vectors of floats, by voxel and then by register."""
    n = builder.extract_value(unit.shape, 1)
    index = n.type
    vector = ir.VectorType(unit.data.type.pointee, _WIDTH)

    def weights_at(element: Any) -> list[Any]:
        line = builder.add(builder.mul(row, builder.add(n, index(1))), element)
        address = builder.gep(weights.data, [builder.mul(line, index(LANES))])
        first = builder.bitcast(address, vector.as_pointer())
        return [builder.load(builder.gep(first, [index(r)]), align=4) for r in range(_REGISTERS)]

    starts = weights_at(index(0))
    is_narrow &= vector == _INTS and not HAS_VNNI
    if is_narrow:
        low_half = ir.Constant(_INTS, [0xFFFF] * _WIDTH)
        starts = [builder.bitcast(builder.and_(own, low_half), _WORDS) for own in starts]
    totals = [[cgutils.alloca_once_value(builder, s) for s in starts] for _ in range(VOXELS)]
    series = [builder.gep(unit.data, [builder.mul(n, index(v))]) for v in range(VOXELS)]
    builder.assume(builder.icmp_signed(">", n, index(0)))
    with cgutils.for_range(builder, n) as element:
        registers = weights_at(builder.add(element.index, index(1)))
        for own_totals, own in zip(totals, series, strict=True):
            value = _spread(builder, builder.load(builder.gep(own, [element.index])))
            for total, weight in zip(own_totals, registers, strict=True):
                _add_product(builder, total, value, weight)
    sums = [builder.load(total) for own_totals in totals for total in own_totals]
    if is_narrow:  # The two halves may each have wrapped round, but their sum has not.
        halves = (builder.bitcast(own, _INTS) for own in sums)
        shift = ir.Constant(_INTS, [16] * _WIDTH)
        sums = [builder.ashr(builder.add(own, builder.shl(own, shift)), shift) for own in halves]
    return sums if vector == _FLOATS else [builder.sitofp(total, _FLOATS) for total in sums]


def _add_product(builder: Any, total: Any, left: Any, right: Any) -> None:
    if left.type == _FLOATS:
        fused = ("contract",)
        result = builder.fadd(
            builder.load(total), builder.fmul(left, right, flags=fused), flags=fused
        )
    elif HAS_VNNI:
        name = f"llvm.x86.avx512.vpdpbusd.{32 * _WIDTH}"
        result = call_llvm(builder, name, _INTS, builder.load(total), left, right)
    else:
        operands = (builder.bitcast(own, _BYTES) for own in (left, right))
        sums = call_llvm(builder, _SUM_PAIRS_OF_BYTES, _WORDS, *operands)
        if builder.load(total).type == _INTS:
            ones = ir.Constant(_WORDS, [1] * _WORDS.count)
            sums = call_llvm(builder, _SUM_PAIRS_OF_WORDS, _INTS, sums, ones)
        result = builder.add(builder.load(total), sums)
    builder.store(result, total)


def _spread(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, _WIDTH), None)
    first = builder.insert_element(empty, value, _INT(0))
    return builder.shuffle_vector(first, empty, ir.Constant(_INTS, None))
