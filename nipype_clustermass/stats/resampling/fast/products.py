"""The products of weights with voxels and their comparison with a bound, in vector registers.

A vector's lanes are shuffles. Nothing is stored but one bit for each shuffle and voxel, where BLAS
would write every product out to be read again.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ...compiled import array_arguments, call_llvm, intrinsic
from .processor import HAS_VNNI, VECTOR_BYTES

_WIDTH = VECTOR_BYTES // 4
_REGISTERS = VECTOR_BYTES // 16

#: Shuffles and voxels done at once. Their sums fill three quarters of the vector registers.
LANES = _WIDTH * _REGISTERS
VOXELS = 6

#: Without VNNI, pairs of products of bytes are summed in 16 bits, which they must not overflow.
LARGEST_WEIGHT = 127 if HAS_VNNI else 63

#: Without VNNI, untested products are summed in 16 bits to the end, which is faster.
LARGEST_NARROW_PRODUCT = 32767

_INT = ir.IntType(32)
_INTS = ir.VectorType(_INT, _WIDTH)
_FLOATS = ir.VectorType(ir.FloatType(), _WIDTH)
_BYTES = ir.VectorType(ir.IntType(8), VECTOR_BYTES)
_WORDS = ir.VectorType(ir.IntType(16), VECTOR_BYTES // 2)
_SUM_PAIRS_OF_BYTES, _SUM_PAIRS_OF_WORDS = {
    32: ("llvm.x86.avx2.pmadd.ub.sw", "llvm.x86.avx2.pmadd.wd"),
    64: ("llvm.x86.avx512.pmaddubs.w.512", "llvm.x86.avx512.pmaddw.d.512"),
}[VECTOR_BYTES]


@intrinsic
def untested_lengths(_typing: Any, weights: Any, centres: Any, factors: Any, out: Any) -> Any:
    """Set ``out[v, k]`` to √Σ_p factors[p] (weights[p, :, k] · centres[v])².

    An element is a float32, or an int32 of four bytes: signed ones in `weights`, unsigned in
    `centres`. All arrays are contiguous.

    Parameters
    ----------
    weights : (products, 1 + elements, LANES) float32 or int32
        Each product starts from its first row.
    centres : (VOXELS, elements) of the same type
    factors : (products,) float32
    out : (VOXELS, LANES) float32
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        weights, centres, factors, out = array_arguments(context, builder, signature, arguments)
        vectors = builder.bitcast(out.data, _FLOATS.as_pointer())
        for place, score in enumerate(_scores(builder, weights, centres, factors, is_narrow=True)):
            length = call_llvm(builder, f"llvm.sqrt.v{_WIDTH}f32", _FLOATS, builder.load(score))
            builder.store(length, builder.gep(vectors, [_INT(place)]), align=4)
        return context.get_dummy_value()

    return types.void(weights, centres, factors, out), generate


@intrinsic
def mark_passing(
    _typing: Any,
    weights: Any,
    unit: Any,
    factors: Any,
    one_sided: Any,
    terms: Any,
    rows: Any,
    lengths: Any,
    marks: Any,
) -> Any:
    """Set bit k of ``marks[v]`` if Σ_p factors[p] (weights[p, :, k] · unit[v])² + b² > bound.

    b is ``slope * lengths[rows[v], k] + offset``. With `one_sided`, a product below 0 counts as 0.

    Parameters
    ----------
    weights, unit, factors
        As for `untested_lengths`.
    terms : (VOXELS, 3) float32
        Each voxel's slope, offset and bound.
    rows : (VOXELS,) int32
    lengths : (centres, LANES) float32
    marks : (VOXELS,) uint64
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = array_arguments(context, builder, signature, arguments)
        weights, unit, factors, terms, rows, lengths, marks = arrays
        floor = builder.select(arguments[3], *map(ir.FloatType(), (0, float("-inf"))))
        scores = _scores(builder, weights, unit, factors, floor=_broadcast(builder, floor))
        part = ir.IntType(_WIDTH)
        parts = builder.bitcast(marks.data, part.as_pointer())
        vectors = builder.bitcast(lengths.data, _FLOATS.as_pointer())
        for voxel in range(VOXELS):
            slope, offset, bound = (
                _broadcast(builder, builder.load(builder.gep(terms.data, [_INT(3 * voxel + term)])))
                for term in range(3)
            )
            row = builder.mul(builder.load(builder.gep(rows.data, [_INT(voxel)])), _INT(_REGISTERS))
            for register in range(_REGISTERS):
                length = builder.gep(vectors, [builder.add(row, _INT(register))])
                b = cgutils.alloca_once_value(builder, offset)
                _add_product(builder, b, slope, builder.load(length, align=4))
                score = scores[voxel * _REGISTERS + register]
                _add_product(builder, score, builder.load(b), builder.load(b))
                passing = builder.fcmp_ordered(">", builder.load(score), bound)
                address = builder.gep(parts, [_INT(voxel * 64 // _WIDTH + register)])
                builder.store(builder.bitcast(passing, part), address)
        return context.get_dummy_value()

    return types.void(weights, unit, factors, types.boolean, terms, rows, lengths, marks), generate


def _scores(
    builder: Any, weights: Any, unit: Any, factors: Any, floor: Any = None, is_narrow: bool = False
) -> list[Any]:
    """The addresses of Σ_p factors[p] product², by voxel and then by register."""
    zeros = ir.Constant(_FLOATS, None)
    scores = [cgutils.alloca_once_value(builder, zeros) for _ in range(VOXELS * _REGISTERS)]
    builder.assume(builder.icmp_signed(">", factors.nitems, factors.nitems.type(0)))
    with cgutils.for_range(builder, factors.nitems) as row:
        products = _products(builder, weights, unit, row.index, is_narrow)
        factor = _broadcast(builder, builder.load(builder.gep(factors.data, [row.index])))
        for score, product in zip(scores, products, strict=True):
            if floor is not None:
                product = builder.select(builder.fcmp_ordered(">", product, floor), product, floor)
            _add_product(builder, score, builder.fmul(product, factor), product)
    return scores


def _products(builder: Any, weights: Any, unit: Any, row: Any, is_narrow: bool) -> list[Any]:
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
        starts = [builder.bitcast(builder.and_(start, low_half), _WORDS) for start in starts]
    totals = [[cgutils.alloca_once_value(builder, s) for s in starts] for _ in range(VOXELS)]
    series = [builder.gep(unit.data, [builder.mul(n, index(v))]) for v in range(VOXELS)]
    builder.assume(builder.icmp_signed(">", n, index(0)))
    with cgutils.for_range(builder, n) as element:
        registers = weights_at(builder.add(element.index, index(1)))
        for voxel_totals, address in zip(totals, series, strict=True):
            value = _broadcast(builder, builder.load(builder.gep(address, [element.index])))
            for total, weight in zip(voxel_totals, registers, strict=True):
                _add_product(builder, total, value, weight)
    sums = [builder.load(total) for voxel_totals in totals for total in voxel_totals]
    if is_narrow:  # The two halves may each have wrapped round, but their sum has not.
        pairs = (builder.bitcast(total, _INTS) for total in sums)
        shift = ir.Constant(_INTS, [16] * _WIDTH)
        sums = [builder.ashr(builder.add(pair, builder.shl(pair, shift)), shift) for pair in pairs]
    if vector == _FLOATS:
        return sums
    return [builder.sitofp(total, _FLOATS) for total in sums]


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
        operands = (builder.bitcast(operand, _BYTES) for operand in (left, right))
        sums = call_llvm(builder, _SUM_PAIRS_OF_BYTES, _WORDS, *operands)
        if builder.load(total).type == _INTS:
            ones = ir.Constant(_WORDS, [1] * _WORDS.count)
            sums = call_llvm(builder, _SUM_PAIRS_OF_WORDS, _INTS, sums, ones)
        result = builder.add(builder.load(total), sums)
    builder.store(result, total)


def _broadcast(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, _WIDTH), None)
    first = builder.insert_element(empty, value, _INT(0))
    return builder.shuffle_vector(first, empty, ir.Constant(_INTS, None))
