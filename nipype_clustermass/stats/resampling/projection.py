"""Resampled statistic images as products of weights with each voxel's unit vector."""

import math
import threading
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..arrays import Floats
from ..clusters import Excursions, group_maxima
from ..distributions import Statistic
from ..glm import float64_chunks, squared_lengths
from ..thresholds import ClusterRule
from . import kernels
from .engine import Block

# A block's products for one tile, 192 × 512 float32, stay in a 512 kB cache.
_TILE_VOXELS = 8 * kernels.SCAN_RUN
_BLOCK_PRODUCTS = 192
_WHOLE_BLOCK_VALUES = 1 << 22

# Screening keeps about this many voxels at least, so that the maximum is nearly always among them.
_FEWEST_SCREENED = 100

#: Gives the (draws, products, n) orthonormal weights of draws `start` to `stop`, tested rows first.
Weights = Callable[[int, int], Floats]


class Projection:
    """The null images of a permutation or rotation test.

    Each voxel's data, freed of `nuisance` and scaled to unit length, are multiplied by a draw's
    weights. With a the tested products and b the others, Σa² / (1 - Σa² - Σb²) is the ratio of
    tested to error sum of squares, which gives t or F.

    Parameters
    ----------
    data : (V, n) float
    nuisance : (n, q) float
        Orthonormal.
    """

    def __init__(
        self, data: Floats, nuisance: Floats, statistic: Statistic, weights: Weights
    ) -> None:
        self._lock = threading.Lock()
        self.statistic = statistic
        self.weights = weights
        self.n_tested = int(statistic.numerator_dof)
        n_products = weights(0, 1).shape[1]
        self.block_size = max(8, _BLOCK_PRODUCTS // n_products)
        self.whole_block_size = min(32, max(1, _WHOLE_BLOCK_VALUES // (len(data) * n_products)))
        self._data = np.ascontiguousarray(data)
        self._nuisance = np.ascontiguousarray(nuisance.T)
        self._nuisance_fit = np.empty((len(data), nuisance.shape[1]))
        self.sum_of_squares = np.empty(len(data))
        for rows, chunk in float64_chunks(data):
            self._nuisance_fit[rows] = chunk @ nuisance
            self.sum_of_squares[rows] = squared_lengths(self._free_of_nuisance(rows))
        self._inverse_length = 1 / np.sqrt(self.sum_of_squares)
        self._highest_screen = statistic.isf(min(0.25, _FEWEST_SCREENED / len(data)))

    def products(self, weights: Floats) -> Floats:
        """The (draws, products, V) products with the unit vectors, in float64."""
        rows = weights.reshape(-1, weights.shape[2])
        result = np.empty((len(rows), len(self._data)))
        size = max(64, (1 << 16) // weights.shape[2])
        for start in range(0, len(self._data), size):
            voxels = slice(start, start + size)
            result[:, voxels] = rows @ self._free_of_nuisance(voxels).T
        result *= self._inverse_length
        return result.reshape(*weights.shape[:2], -1)

    def images(self, start: int, stop: int) -> Floats:
        """Whole (draws, V) statistic images, in float64."""
        products = self.products(self.weights(start, stop))
        tested = sum_of_squares(products[:, : self.n_tested])
        return self.statistic_of(np.copysign(tested / error_share(products), products[:, 0]))

    def block(self, start: int, stop: int, rule: ClusterRule) -> Block:
        """The voxels that pass the rule, and each draw's maximum, with no whole image built."""
        weights = np.ascontiguousarray(self.weights(start, stop))
        with self._lock:  # The first thread makes the tiles for all.
            tiles = self._tiles
        screen = min(rule.threshold, self._highest_screen)
        shuffles, voxels = kernels.screen(
            weights.reshape(-1, weights.shape[2]).astype(np.float32),
            tiles,
            len(weights),
            self.n_tested,
            {"positive": 1, "negative": -1, "both": 0}[rule.tail] * self.statistic.signed,
            *self._share_and_bound(screen, weights.shape[1]),
        )
        real = voxels < len(self._data)  # The last tile is padded.
        shuffles, voxels = shuffles[real], voxels[real]
        ratios = kernels.exact_shares(
            weights,
            self.n_tested,
            self._data,
            self._nuisance,
            self._nuisance_fit,
            self._inverse_length,
            shuffles,
            voxels,
        )
        order = kernels.order_by_shuffle(shuffles, len(weights))
        found = Excursions(
            shuffles[order].astype(np.int64), voxels[order], self.statistic_of(ratios[order])
        )
        heights = rule.heights(found.value)
        maxima = group_maxima(found.image, heights, len(weights), -np.inf)
        for draw in np.flatnonzero(maxima <= screen).tolist():
            maxima[draw] = rule.heights(self.images(start + draw, start + draw + 1)).max()
        return Block(found.where(heights > rule.cutoff), maxima)

    def statistic_of(self, signed_ratios: Floats) -> Floats:
        """t or F, from the ratio of tested to error sum of squares with the effect's sign."""
        f = np.abs(signed_ratios) * (self.statistic.dof / self.n_tested)
        return np.copysign(np.sqrt(f), signed_ratios) if self.statistic.signed else f

    def _share_and_bound(self, threshold: float, n_products: int) -> tuple[float, float]:
        """Σa² / (1 - Σb²) at the threshold, and a bound that float32 rounding cannot cross."""
        f = threshold**2 if self.statistic.signed else threshold * self.n_tested
        share = f / (f + self.statistic.dof)
        eps = float(np.finfo(np.float32).eps)
        # The worst error of a float32 inner product of two unit vectors.
        error = (self._data.shape[1] + 4) * eps / 2
        slope = 2 * (math.sqrt(self.n_tested * share) + share * math.sqrt(n_products))
        return share, share - slope * error - 4 * n_products * eps * share

    def _free_of_nuisance(self, rows: slice) -> Floats:
        chunk = self._data[rows].astype(np.float64)
        if len(self._nuisance):
            chunk -= self._nuisance_fit[rows] @ self._nuisance
        return chunk

    @cached_property
    def _tiles(self) -> Floats:
        n_voxels, n = self._data.shape
        tiles = np.zeros((-(-n_voxels // _TILE_VOXELS), n, _TILE_VOXELS), dtype=np.float32)
        for index, tile in enumerate(tiles):
            rows = slice(index * _TILE_VOXELS, (index + 1) * _TILE_VOXELS)
            unit = self._free_of_nuisance(rows).T * self._inverse_length[rows]
            tile[:, : unit.shape[1]] = unit
        return tiles


def sum_of_squares(products: Floats) -> Floats:
    return np.einsum("kpv,kpv->kv", products, products)


def error_share(products: Floats) -> Floats:
    """The (draws, V) share of each voxel's sum of squares that the shuffled model leaves."""
    return np.maximum(1 - sum_of_squares(products), kernels.LEAST_ERROR_SHARE)
