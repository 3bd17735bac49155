"""Finding the few shuffles and voxels that may pass a threshold, by products of low precision.

With rows W of weights and a voxel's unit vector u, a statistic passes when |D W u| > √share, where
D is 1 for the tested rows and √share for the others. W lengthens no vector, so rounding u by e
and W by E changes that length by at most |e| + |D E| (1 + |e|). The bound is lowered by that much,
and no voxel that passes is ever missed.

The rows that are not tested may be rounded far more coarsely. If that moves their products b by at
most ε, then |b|² is at most (1 + θ) times the computed one plus (1 + 1/θ) ε², for any θ > 0.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ...arrays import Floats, Ints
from ...compiled import kernel
from .instructions import lowest_bit
from .processor import HANDLES_BYTES, HAS_VNNI
from .products import LANES, LARGEST_WEIGHT, VOXELS, mark_passing

#: Voxels whose data stay in cache while every shuffle of a block is applied to them.
TILE = 32 * VOXELS

_EPS = float(np.finfo(np.float32).eps)
_LARGEST_BYTE, _BYTE_OFFSET = 127, 128

_LARGEST_WORD = 32767
_COARSEST_ROW = 0.2  # The longest rounding error at which an untested row is summed in 16 bits.

# Bytes pay until about this share of all voxels must be computed again in vain.
_MOST_SHARE_IN_VAIN = 0.012

# Up to this size a float32 copy of the unit vectors is kept. Beyond it each tile is made as it is
# needed, which costs little beside the products of so many images, and halves the memory.
_MOST_BYTES_COPIED = 1 << 26


class UnitVectors(NamedTuple):
    """Each voxel's ``(data - nuisance_fit @ nuisance) * inverse_length``. All are contiguous.

    The shapes are (V, n), (q, n), (V, q) and (V,).
    """

    data: Floats
    nuisance: Floats
    nuisance_fit: Floats
    inverse_length: Floats


class _Bound(NamedTuple):
    """The terms of `_set_bounds`."""

    root_share: float
    gain: float
    spare: float
    error: float
    scale: float


@dataclass(frozen=True)
class Screen:
    """Every voxel's unit vector, rounded to bytes or to float32, and padded to whole tiles.

    Attributes
    ----------
    unit : (padded voxels, elements) int32 or float32
        It has no rows if each tile is made from `vectors`.
    scales, errors : (V,) float32
        What each vector was multiplied by, and the length of its rounding error before that.
    """

    vectors: UnitVectors
    unit: np.ndarray
    scales: Floats
    errors: Floats

    @classmethod
    def of(cls, vectors: UnitVectors, share: float) -> "Screen":
        """Bytes are faster, but too coarse for very many images or wild outliers."""
        n_voxels, n = vectors.data.shape
        n_padded = n_voxels + -n_voxels % TILE
        if HANDLES_BYTES:
            codes = np.zeros((n_padded, n + -n % 4), dtype=np.uint8)
            scales, errors = np.empty((2, n_voxels), dtype=np.float32)
            _round_to_bytes(*vectors, codes, scales, errors)
            # A null product is nearly normal, with variance 1 / n. The weights' error is alike.
            lowered = math.sqrt(share) - errors - errors.mean() * _LARGEST_BYTE / LARGEST_WEIGHT
            in_vain = ndtr(-lowered * math.sqrt(n)).mean() - ndtr(-math.sqrt(share * n))
            if in_vain < _MOST_SHARE_IN_VAIN:
                return cls(vectors, codes.view(np.int32), scales, errors)
            del codes
        is_copied = 4 * n * n_padded <= _MOST_BYTES_COPIED
        unit = np.zeros((n_padded if is_copied else 0, n), dtype=np.float32)
        fill_unit_vectors(*vectors, 0, unit)
        scales, errors = np.ones(n_voxels, np.float32), np.full(n_voxels, _EPS, np.float32)
        return cls(vectors, unit, scales, errors)

    def candidates(
        self, weights: Floats, n_tested: int, shares: Floats, one_sided: bool
    ) -> tuple[Ints, Ints]:
        """Shuffles and voxels that may have Σa² + share Σb² > share, each shuffle's in order.

        a are the first `n_tested` products with the (shuffles, products, n) weights, and b the
        others. Each shuffle has its own share. With `one_sided`, a must be positive too.
        """
        # A shuffle with a lower share gets the same bound, and longer tested rows.
        share, gains = float(shares.max()), np.sqrt(shares.max() / shares)
        weights = weights.copy()
        weights[:, :n_tested] *= gains[:, None, None]
        n_products, n = weights.shape[1:]
        factors = np.where(np.arange(n_products) < n_tested, 1, share)
        n_wide, spare = n_products, 0.0
        rounded: np.ndarray
        if self.unit.dtype == np.float32:
            rounded, scales = np.pad(weights, ((0, 0), (0, 0), (1, 0))), np.ones(n_products)
            # The worst error of a float32 inner product of two unit vectors, for each row.
            error = gains.max() * (n + 4) * _EPS / 2 * math.sqrt(factors.sum())
        else:
            scales = LARGEST_WEIGHT / np.abs(weights).max(axis=(0, 2), initial=1 / n)
            if self._narrow_scale * _COARSEST_ROW > math.sqrt(n / 12) and not HAS_VNNI:
                n_wide, scales[n_tested:] = n_tested, scales[n_tested:].clip(max=self._narrow_scale)
            codes = np.rint(weights * scales[:, None])
            rounded, slips = _packed(codes), codes / scales[:, None] - weights
            error = _longest_stretch(slips[:, :n_tested])
            if n_products > n_tested:
                slip = _longest_stretch(slips[:, n_tested:]) + _EPS
                theta = slip / math.sqrt((n_products - n_tested) / n)  # Best for the usual |b|.
                factors[n_tested:] *= 1 + theta
                spare = share * (1 + 1 / theta) * slip**2
        # This covers the float32 arithmetic of the score and of the bound.
        error += gains.max() * (n_products + 16) * _EPS
        lanes, first = _in_lanes(rounded, self.unit.dtype), scales[0]
        factors = (factors * (first / scales) ** 2).astype(np.float32)
        bound = _Bound(math.sqrt(share), float(gains.max()), spare, float(error), float(first))
        rule = (factors, n_wide, one_sided, bound, self.scales, self.errors)
        return _screen(lanes, len(weights), self.unit, *rule, *self.vectors)

    @cached_property
    def _narrow_scale(self) -> float:
        """The most that a unit row may be multiplied by, so that no product overflows 16 bits."""
        longest = float((self.scales * (1 + self.errors)).max()) + 1
        return _LARGEST_WORD / longest - math.sqrt(self.vectors.data.shape[1]) / 2


def _longest_stretch(matrices: Floats) -> float:
    """The most that any of these (shuffles, rows, n) matrices lengthens a vector."""
    grams = matrices @ matrices.transpose(0, 2, 1)
    return math.sqrt(np.abs(grams).sum(axis=2).max())  # Gershgorin's bound on the eigenvalues.


def _packed(codes: Floats) -> Ints:
    """Four bytes an element, after one that takes the voxels' offset out of each product."""
    padded = np.pad(codes.astype(np.int8), ((0, 0), (0, 0), (4, -codes.shape[2] % 4)))
    packed = np.ascontiguousarray(padded).view(np.int32)
    packed[:, :, 0] = -_BYTE_OFFSET * codes.sum(axis=2)
    return packed


def _in_lanes(weights: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """(groups, products, 1 + elements, LANES), padded with zeros and aligned to a cache line."""
    shape = (-(-len(weights) // LANES), *weights.shape[1:], LANES)
    spare = np.zeros(math.prod(shape) + 16, dtype=dtype)
    lanes = spare[-spare.ctypes.data % 64 // 4 :][: math.prod(shape)].reshape(shape)
    for group, start in zip(lanes, range(0, len(weights), LANES), strict=True):
        own = weights[start : start + LANES]
        group[..., : len(own)] = own.transpose(1, 2, 0)
    return lanes


@kernel
def fill_unit_vectors(
    data: Floats,
    nuisance: Floats,
    nuisance_fit: Floats,
    inverse_length: Floats,
    first: int,
    out: Floats,
) -> None:
    """The unit vectors from voxel `first` on, computed in float64, as far as `out` has rows."""
    series = np.empty(data.shape[1])
    for row in range(min(len(out), len(data) - first)):
        voxel = np.uint64(first + row)
        for i in range(len(series)):
            series[i] = data[voxel, i]
        for j in range(len(nuisance)):
            fitted = nuisance_fit[voxel, j]
            for i in range(len(series)):
                series[i] -= fitted * nuisance[j, i]
        scale = inverse_length[voxel]
        for i in range(len(series)):
            out[row, i] = series[i] * scale


@kernel
def _round_to_bytes(
    data: Floats,
    nuisance: Floats,
    nuisance_fit: Floats,
    inverse_length: Floats,
    codes: Ints,
    scales: Floats,
    errors: Floats,
) -> None:
    vector = np.empty((1, data.shape[1]))
    # A flat vector is rounded as a usual one is, so that its scale does not limit the weights'.
    least_largest = 0.0 if HAS_VNNI else min(3 / np.sqrt(data.shape[1]), 0.5)
    for voxel in range(len(data)):
        fill_unit_vectors(data, nuisance, nuisance_fit, inverse_length, voxel, vector)
        largest = 0.0
        for i in range(data.shape[1]):
            largest = max(largest, abs(vector[0, i]))
        scales[voxel] = _LARGEST_BYTE / max(largest, least_largest)
        scale, squares = np.float64(scales[voxel]), 0.0
        for i in range(data.shape[1]):
            code = np.rint(vector[0, i] * scale)
            codes[voxel, i] = np.int32(code) + _BYTE_OFFSET
            squares += (code - vector[0, i] * scale) ** 2
        errors[voxel] = np.sqrt(squares) / scale


@kernel
def _screen(
    weights: Floats,
    n_shuffles: int,
    unit: Floats,
    factors: Floats,
    n_wide: int,
    one_sided: bool,
    bound: _Bound,
    scales: Floats,
    errors: Floats,
    data: Floats,
    nuisance: Floats,
    nuisance_fit: Floats,
    inverse_length: Floats,
) -> tuple[Ints, Ints]:
    most_a_tile = len(weights) * LANES * TILE
    shuffles = np.empty(2 * most_a_tile, dtype=np.int32)
    voxels = np.empty_like(shuffles)
    marks = np.zeros(TILE, dtype=np.uint64)
    marked = np.empty(TILE + 1, dtype=np.int64)
    bounds = np.empty(TILE, dtype=np.float32)
    tile = np.zeros((TILE, unit.shape[1]), dtype=unit.dtype)
    count = 0
    for first in range(0, len(data), TILE):
        if len(unit):
            tile = unit[first:]
        else:
            fill_unit_vectors(data, nuisance, nuisance_fit, inverse_length, first, tile)
        if len(voxels) - count < most_a_tile:
            shuffles = np.concatenate((shuffles, shuffles))
            voxels = np.concatenate((voxels, voxels))
        _set_bounds(bound, scales[first : first + TILE], errors[first:], bounds)
        for group in range(len(weights)):
            _mark_tile(weights[group], tile, factors, n_wide, one_sided, bounds, marks)
            lanes = range(group * LANES, min((group + 1) * LANES, n_shuffles))
            count = list_marks(marks, marked, lanes, first, shuffles, voxels, count)
    return shuffles[:count], voxels[:count]


@kernel
def _set_bounds(bound: _Bound, scales: Floats, errors: Floats, out: Floats) -> None:
    """The score that each voxel must exceed: lower by its own rounding and by the weights'."""
    for voxel in range(len(scales)):
        length = 1 + errors[voxel]
        least = max(bound.root_share - bound.gain * errors[voxel], 0)
        least = np.sqrt(max(least**2 - bound.spare * length**2, 0)) - bound.error * length
        least *= bound.scale * scales[voxel]
        out[voxel] = least * abs(least)
    for padding in range(len(scales), len(out)):
        out[padding] = np.inf


@kernel
def _mark_tile(
    weights: Floats,
    unit: Floats,
    factors: Floats,
    n_wide: int,
    one_sided: bool,
    bounds: Floats,
    marks: Ints,
) -> None:
    for start in range(0, TILE, VOXELS):
        mark_passing(
            weights, unit[start:], factors, one_sided, bounds[start:], marks[start:], n_wide
        )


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
    n_marked, in_use = 0, ~np.uint64(0) >> np.uint64(64 - len(lanes))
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
