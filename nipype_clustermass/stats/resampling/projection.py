"""Resampled statistic images as products of weights with each voxel's unit vector."""

import math
import threading
from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from ..distributions import Statistic
from ..geometry.clusters import Excursions
from ..models.glm import DesignFit
from ..thresholds import ClusterRule
from .engine import Block
from .fast import exact as kernels
from .fast.products import LANES
from .fast.screening import Screen, UnitVectors

# What a block may hold, so that it stays in cache: weights, and voxels that pass.
_BLOCK_WEIGHTS, _BLOCK_VOXELS = 1 << 18, 1 << 18
_MOST_SHUFFLES = 1024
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
    nuisance_fit, sum_of_squares : (V, q) and (V,) float, optional
        The data in `nuisance`, and what that leaves of them, if a fit has found these already.
    """

    def __init__(
        self,
        data: Floats,
        nuisance: Floats,
        statistic: Statistic,
        weights: Weights,
        nuisance_fit: Floats | None = None,
        sum_of_squares: Floats | None = None,
    ) -> None:
        self._statistic = statistic
        self._weights = weights
        self._n_tested = int(statistic.numerator_dof)
        self._data = np.ascontiguousarray(data)
        if nuisance_fit is None or sum_of_squares is None:
            fitted = DesignFit.of(data, nuisance)
            nuisance_fit, sum_of_squares = fitted.coordinates, fitted.error_variance * fitted.dof
        self._sum_of_squares = sum_of_squares
        arrays = (self._data, nuisance.T, nuisance_fit, 1 / np.sqrt(sum_of_squares))
        self._vectors = UnitVectors(*map(np.ascontiguousarray, arrays))
        self._highest_screen = statistic.isf(min(0.25, _FEWEST_SCREENED / len(data)))
        self._screen: Screen | None = None
        self._lock = threading.Lock()
        n_products = weights(0, 1).shape[1]
        self._weights_a_draw = n_products * data.shape[1]
        self.whole_block_size = min(32, max(1, _WHOLE_BLOCK_VALUES // (len(data) * n_products)))

    def block_size(self, rule: ClusterRule) -> int:
        """A power of two, so that blocks fall in step with the streams of random numbers."""
        passing = max(rule.threshold_p * len(self._data), _FEWEST_SCREENED)
        size = min(_BLOCK_WEIGHTS / self._weights_a_draw, _BLOCK_VOXELS / passing, _MOST_SHUFFLES)
        return 2 ** round(math.log2(max(size, LANES)))

    def images(
        self, start: int, stop: int, smooth: Callable[[Floats], Floats] | None = None
    ) -> Floats:
        """Whole (draws, V) images in float64, with `smooth` applied to each one's variance."""
        products = self._products(self._weights(start, stop))
        images = np.empty((len(products), len(self._data)))
        total, statistic = self._sum_of_squares, self._statistic
        for image, own in zip(images, products, strict=True):
            variance = kernels.error_variance(own, total, float(statistic.dof))
            variance = variance if smooth is None else smooth(variance)
            kernels.whole_statistic(own[: self._n_tested], statistic.signed, total, variance, image)
        return images

    def block(self, start: int, stop: int, rule: ClusterRule) -> Block:
        """The voxels that pass the rule, and each draw's maximum, with no whole image built.

        Coarse products find the few voxels that may pass, and those are computed again in float64.
        """
        weights = np.ascontiguousarray(self._weights(start, stop))
        signed = self._statistic.signed
        screen = min(rule.threshold, self._highest_screen)
        f = screen**2 if signed else screen * self._n_tested
        share = f / (f + self._statistic.dof)
        with self._lock:  # The first thread makes it for all.
            self._screen = self._screen or Screen.of(self._vectors, share)
        facing = -weights if rule.tail == "negative" else weights
        one_sided = signed and rule.tail != "both"
        shuffles, voxels = self._screen.candidates(facing, self._n_tested, share, one_sided)
        values = kernels.exact_statistics(
            weights,
            self._n_tested,
            float(self._statistic.dof),
            signed,
            *self._vectors,
            shuffles,
            voxels,
        )
        image, voxel, value, maxima = kernels.sort_passing(
            shuffles, voxels, values, rule.heights(values), rule.cutoff, len(weights)
        )
        for draw in np.flatnonzero(maxima <= screen).tolist():
            maxima[draw] = rule.heights(self.images(start + draw, start + draw + 1)).max()
        return Block(Excursions(image, voxel, value), maxima)

    def _products(self, weights: Floats) -> Floats:
        """The (draws, products, V) products with the unit vectors, in float64."""
        rows = weights.reshape(-1, weights.shape[2])
        result = np.empty((len(rows), len(self._data)))
        size = max(64, (1 << 16) // weights.shape[2])
        for start in range(0, len(self._data), size):
            voxels = slice(start, start + size)
            products = rows @ self._free_of_nuisance(voxels).T
            np.multiply(products, self._vectors.inverse_length[voxels], out=result[:, voxels])
        return result.reshape(*weights.shape[:2], -1)

    def _free_of_nuisance(self, rows: slice) -> Floats:
        chunk = self._data[rows].astype(np.float64)
        if len(self._vectors.nuisance):
            chunk -= self._vectors.nuisance_fit[rows] @ self._vectors.nuisance
        return chunk
