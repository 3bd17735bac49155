"""Finding the few shuffles and voxels that may pass a threshold, by products of low precision.

With tested rows A, untested rows B and a voxel's unit vector u, a statistic passes when
|A u|² + share |B u|² > share. Rounding u by e and A by E changes the root of the left side by at
most |e| + |E| (1 + |e|), so the bound is lowered by that much. |B u| is replaced by a bound from
above. No voxel that passes is ever missed.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ...arrays import Floats, Ints
from ...compiled import kernel
from .centres import Centres
from .marks import TILE, list_marks
from .processor import HANDLES_BYTES, HAS_VNNI, HITS_AHEAD, prefetch_row
from .products import (
    LANES,
    LARGEST_NARROW_PRODUCT,
    LARGEST_WEIGHT,
    VOXELS,
    mark_passing,
    untested_lengths,
)
from .vectors import BYTE_OFFSET, EPS, LARGEST_BYTE, Rounded, UnitVectors, fill_unit_vectors

# Bytes pay until about this share of all voxels must be computed again in vain.
_MOST_SHARE_IN_VAIN = 0.012

# Up to this size a float32 copy of the unit vectors is kept. Beyond it each tile is made as it is
# needed, which costs little beside the products of so many images, and halves the memory.
_MOST_BYTES_COPIED = 1 << 26


class _Rows(NamedTuple):
    """Rounded rows of weights.

    Attributes
    ----------
    lanes : (groups of shuffles, rows, 1 + elements, LANES)
    factors : (rows,) float32
        They undo each row's scale in its squared product.
    error : float
        The most by which the rounding changes the length of a unit vector's products.
    """

    lanes: np.ndarray
    factors: Floats
    error: float


class _Rule(NamedTuple):
    """The bound to pass. `gain` is the longest tested row's length; `slack` covers float32."""

    root_share: float
    one_sided: bool
    gain: float
    slack: float


@dataclass(frozen=True)
class Screen:
    """Every voxel's unit vector, rounded to bytes or to float32, and padded to whole tiles.

    `unit` has no elements if each tile is made from `vectors`.
    """

    vectors: UnitVectors
    unit: Rounded
    centres: Centres

    @classmethod
    def of(cls, vectors: UnitVectors, share: float, n_untested: int) -> "Screen":
        """Round to bytes, which are faster, or to float32 for very many images or wild outliers."""
        n_voxels, n = vectors.data.shape
        n_padded = n_voxels + -n_voxels % TILE
        if HANDLES_BYTES:
            unit = Rounded.in_bytes(vectors, n_padded)
            # A null product is nearly normal, with variance 1 / n. The weights' error is alike.
            of_weights = unit.errors.mean() * LARGEST_BYTE / LARGEST_WEIGHT
            lowered = math.sqrt(share) - unit.errors - of_weights
            in_vain = ndtr(-lowered * math.sqrt(n)).mean() - ndtr(-math.sqrt(share * n))
            if in_vain < _MOST_SHARE_IN_VAIN:
                centres = Centres.shared(vectors, n_untested) if n_untested else Centres.alone(unit)
                return cls(vectors, unit, centres)
            del unit
        is_copied = 4 * n * n_padded <= _MOST_BYTES_COPIED
        unit = Rounded.in_float32(vectors, n_padded if is_copied else 0)
        return cls(vectors, unit, Centres.alone(unit))

    def candidates(
        self, weights: Floats, n_tested: int, shares: Floats, one_sided: bool
    ) -> tuple[Ints, Ints]:
        """Shuffles and voxels that may have Σa² + share Σb² > share, each shuffle's in order.

        a are the first `n_tested` products with the (shuffles, products, n) weights, and b the
        others. `shares` has one for each shuffle. With `one_sided`, a must be positive too.
        """
        # A shuffle with a lower share gets the same bound, and longer tested rows.
        share, gains = float(shares.max()), np.sqrt(shares.max() / shares)
        weights = weights.copy()
        weights[:, :n_tested] *= gains[:, None, None]
        slack = 2 * gains.max() * (weights.shape[1] + 16) * EPS
        rule = _Rule(math.sqrt(share), one_sided, float(gains.max()), float(slack))
        tested = self._rounded(weights[:, :n_tested], rule.gain, math.inf)
        untested = self._rounded(weights[:, n_tested:], 1.0, self._most_untested_scale)
        found = _screen(
            tested, untested, len(weights), rule, self.unit, self.centres, *self.vectors
        )
        if not len(self.centres.rounded.elements):
            return found
        weights[:, n_tested:] *= rule.root_share
        error = _float32_error(weights, rule.gain)
        return _rescreen_in_float32(weights.astype(np.float32), error, rule, self.unit, *found)

    def _rounded(self, rows: Floats, length: float, most_scale: float) -> _Rows:
        """Round (shuffles, rows, n) weights, none longer than `length`, to the voxels' type."""
        if self.unit.elements.dtype == np.float32:
            lanes = _in_lanes(np.pad(rows, ((0, 0), (0, 0), (1, 0))), np.float32)
            return _Rows(lanes, np.ones(rows.shape[1], np.float32), _float32_error(rows, length))
        largest = np.abs(rows).max(axis=(0, 2), initial=1 / rows.shape[2])
        scales = np.minimum(LARGEST_WEIGHT / largest, most_scale)
        codes = np.rint(rows * scales[:, None])
        error = _longest_stretch(codes / scales[:, None] - rows)
        return _Rows(_in_lanes(_packed(codes), np.int32), (scales**-2).astype(np.float32), error)

    @cached_property
    def _most_untested_scale(self) -> float:
        """The most that a unit row may be multiplied by, so that no product overflows 16 bits."""
        centres = self.centres.rounded
        longest = float((centres.scales * (1 + centres.errors)).max()) + 1  # The 1 is a margin.
        # By Cauchy and Schwarz, where rounding lengthens a row by at most √n / 2.
        most = LARGEST_NARROW_PRODUCT / longest - math.sqrt(self.vectors.data.shape[1]) / 2
        return math.inf if HAS_VNNI else most


def _float32_error(rows: Floats, length: float) -> float:
    """The worst error of float32 inner products of (shuffles, rows, n) rows with a unit vector."""
    return length * (rows.shape[2] + 4) * EPS / 2 * math.sqrt(rows.shape[1])


def _longest_stretch(matrices: Floats) -> float:
    """The most that any of these (shuffles, rows, n) matrices lengthens a vector."""
    grams = matrices @ matrices.transpose(0, 2, 1)
    # Gershgorin's bound on the eigenvalues.
    return math.sqrt(np.abs(grams).sum(axis=2).max(initial=0))


def _packed(codes: Floats) -> Ints:
    """Pack four bytes an element, after an element that takes the voxels' offset out."""
    padded = np.pad(codes.astype(np.int8), ((0, 0), (0, 0), (4, -codes.shape[2] % 4)))
    packed = np.ascontiguousarray(padded).view(np.int32)
    packed[:, :, 0] = -BYTE_OFFSET * codes.sum(axis=2)
    return packed


def _in_lanes(weights: np.ndarray, dtype: type) -> np.ndarray:
    """The weights as (groups, products, 1 + elements, LANES), zero-padded and cache-aligned."""
    shape = (-(-len(weights) // LANES), *weights.shape[1:], LANES)
    spare = np.zeros(math.prod(shape) + 16, dtype=dtype)
    lanes = spare[-spare.ctypes.data % 64 // 4 :][: math.prod(shape)].reshape(shape)
    for group, start in zip(lanes, range(0, len(weights), LANES), strict=True):
        chunk = weights[start : start + LANES]
        group[..., : len(chunk)] = chunk.transpose(1, 2, 0)
    return lanes


@kernel
def _screen(
    tested: _Rows,
    untested: _Rows,
    n_shuffles: int,
    rule: _Rule,
    unit: Rounded,
    centres: Centres,
    data: Floats,
    nuisance: Floats,
    nuisance_fit: Floats,
    inverse_length: Floats,
) -> tuple[Ints, Ints]:
    most_a_tile = len(tested.lanes) * LANES * TILE
    shuffles = np.empty(2 * most_a_tile, dtype=np.int32)
    voxels = np.empty_like(shuffles)
    marks, marked = np.zeros(TILE, dtype=np.uint64), np.empty(TILE + 1, dtype=np.int64)
    lengths = np.zeros((TILE, LANES), dtype=np.float32)
    terms, centre_rows = np.zeros((TILE, 3), dtype=np.float32), np.zeros(TILE, dtype=np.int32)
    tile = np.zeros((TILE, unit.elements.shape[1]), dtype=unit.elements.dtype)
    count = 0
    for first in range(0, len(data), TILE):
        if len(unit.elements):
            tile = unit.elements[first:]
        else:
            fill_unit_vectors(data, nuisance, nuisance_fit, inverse_length, first, tile)
        if len(voxels) - count < most_a_tile:
            shuffles = np.concatenate((shuffles, shuffles))
            voxels = np.concatenate((voxels, voxels))
        _set_terms(tested.error, untested.error, rule, unit, centres, first, terms, centre_rows)
        shared = centres.rounded.elements
        run_means = shared[centres.of_voxel[first] :] if len(shared) else tile
        n_centres = centre_rows.max() + 1 if len(untested.factors) else 0
        for group in range(len(tested.lanes)):
            _fill_lengths(untested.lanes[group], run_means, untested.factors, lengths[:n_centres])
            weights, factors = tested.lanes[group], tested.factors
            _mark_tile(weights, tile, factors, rule.one_sided, terms, centre_rows, lengths, marks)
            lanes = range(group * LANES, min((group + 1) * LANES, n_shuffles))
            count = list_marks(marks, marked, lanes, first, shuffles, voxels, count)
    return shuffles[:count], voxels[:count]


@kernel
def _set_terms(
    tested_error: float,
    untested_error: float,
    rule: _Rule,
    unit: Rounded,
    centres: Centres,
    first: int,
    terms: Floats,
    centre_rows: Ints,
) -> None:
    """Fill in the arguments of `mark_passing` for the tile that starts at voxel `first`."""
    size = min(TILE, len(unit.scales) - first)
    for row in range(size):
        voxel = np.uint64(first + row)
        centre, error = np.uint64(centres.of_voxel[voxel]), unit.errors[voxel]
        centre_rows[row] = centres.of_voxel[voxel] - centres.of_voxel[first]
        beyond = centres.distances[voxel] + untested_error * (1 + centres.rounded.errors[centre])
        least = rule.root_share - rule.gain * error - (tested_error + rule.slack) * (1 + error)
        scale = unit.scales[voxel]  # Every term is in the units of this voxel's products.
        slope = scale * rule.root_share / centres.rounded.scales[centre]
        offset, bound = scale * rule.root_share * beyond, scale**2 * least * abs(least)
        terms[row, 0], terms[row, 1], terms[row, 2] = slope, offset, bound
    terms[size:, 2], centre_rows[size:] = np.inf, 0


@kernel
def _fill_lengths(weights: Floats, centres: Floats, factors: Floats, lengths: Floats) -> None:
    for start in range(0, len(lengths), VOXELS):
        untested_lengths(weights, centres[start:], factors, lengths[start:])


@kernel
def _mark_tile(
    weights: Floats,
    unit: Floats,
    factors: Floats,
    one_sided: bool,
    terms: Floats,
    rows: Ints,
    lengths: Floats,
    marks: Ints,
) -> None:
    for at in range(0, TILE, VOXELS):
        mark_passing(
            weights, unit[at:], factors, one_sided, terms[at:], rows[at:], lengths, marks[at:]
        )


@kernel
def _rescreen_in_float32(
    weights: Floats, error: float, rule: _Rule, unit: Rounded, shuffles: Ints, voxels: Ints
) -> tuple[Ints, Ints]:
    """Keep the candidates that may pass by the voxel's bytes, under float32 rows A and √share B."""
    codes, vector = unit.elements.view(np.uint8), np.empty(weights.shape[2], dtype=np.float32)
    count = 0
    for hit in range(len(voxels)):
        prefetch_row(codes, voxels[min(hit + HITS_AHEAD, len(voxels) - 1)])
        shuffle, voxel = np.uint64(shuffles[hit]), np.uint64(voxels[hit])
        for i in range(len(vector)):
            vector[i] = np.float32(codes[voxel, i]) - np.float32(BYTE_OFFSET)
        score = np.float32(0)
        for row in range(weights.shape[1]):
            product = np.float32(0)
            for i in range(len(vector)):
                product += weights[shuffle, row, i] * vector[i]
            score += product * product
        rounding = unit.errors[voxel]
        least = rule.root_share - rule.gain * rounding - (error + rule.slack) * (1 + rounding)
        shuffles[np.uint64(count)], voxels[np.uint64(count)] = shuffles[hit], voxels[hit]
        count += np.sqrt(score) > least * unit.scales[voxel]
    return shuffles[:count], voxels[:count]
