"""Resampled statistic images as products of weights with each voxel's unit vector."""

import math
import threading
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from ..distributions import Statistic
from ..geometry.clusters import Excursions
from ..models.glm import DesignFit
from ..thresholds import ClusterRule
from .engine import Block
from .fast import exact as kernels
from .fast.processor import HANDLES_BYTES
from .fast.products import LANES
from .fast.screening import Screen
from .fast.signs import SignPattern, SignScreen
from .fast.vectors import UnitVectors

# What a block may hold, so that it stays in cache: weights, and voxels that pass.
_BLOCK_WEIGHTS = 1 << 18
_BLOCK_VOXELS = 1 << 18
_MOST_SHUFFLES = 1024
_WHOLE_BLOCK_VALUES = 1 << 23
_TILE_VALUES = 1 << 16

# Screening keeps about this many voxels at least, so that the maximum is nearly always among them.
_FEWEST_SCREENED = 100

# Where it is not, as with images of very different scales, so many voxels give a floor under it.
_SAMPLED = 2048
_MOST_SHARE_MISSED = 0.1
_LOWEST_SHARE = 0.1  # Of the usual share. A draw whose maximum lies lower is computed whole.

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
            nuisance_fit = fitted.coordinates
            sum_of_squares = fitted.error_variance * fitted.dof
        self._sum_of_squares = sum_of_squares
        arrays = (self._data, nuisance.T, nuisance_fit, 1 / np.sqrt(sum_of_squares))
        self._vectors = UnitVectors(*map(np.ascontiguousarray, arrays))
        self._highest_screen = statistic.isf(min(0.25, _FEWEST_SCREENED / len(data)))
        self._screen: Screen | None = None
        self._sign_screen: SignScreen | None = None
        self._misses_often = False
        self._lock = threading.Lock()
        n_products = weights(0, 1).shape[1]
        self._weights_a_draw = n_products * data.shape[1]
        self.whole_block_size = min(32, max(1, _WHOLE_BLOCK_VALUES // len(data)))

    def block_size(self, rule: ClusterRule) -> int:
        """The draws in a block: a power of two, in step with the streams of random numbers."""
        passing = max(rule.threshold_p * len(self._data), _FEWEST_SCREENED)
        size = min(_BLOCK_WEIGHTS / self._weights_a_draw, _BLOCK_VOXELS / passing, _MOST_SHUFFLES)
        return 2 ** round(math.log2(max(size, LANES)))

    def images(
        self, start: int, stop: int, smooth: Callable[[Floats], Floats] | None = None
    ) -> Floats:
        """Whole (draws, V) images in float64, with `smooth` applied to each one's variance."""
        weights = self._weights(start, stop)
        statistic = self._statistic
        dof = float(statistic.dof)
        n_voxels = len(self._data)
        rows = weights.reshape(-1, weights.shape[2])
        images = np.empty((len(weights), n_voxels))
        variances = np.empty((len(weights), 0 if smooth is None else n_voxels))
        size = max(64, _TILE_VALUES // max(rows.shape))
        for first in range(0, n_voxels, size):
            tile = slice(first, first + size)
            products = (rows @ self._free_of_nuisance(tile).T).reshape(*weights.shape[:2], -1)
            total = self._sum_of_squares[tile]
            kernels.whole_statistics(
                products, self._n_tested, statistic.signed, dof, total, first, images, variances
            )
        if smooth is not None:
            for image, variance in zip(images, variances, strict=True):
                smoothed = smooth(variance)
                image /= np.sqrt(smoothed) if statistic.signed else smoothed
        return images

    def block(self, start: int, stop: int, rule: ClusterRule) -> Block:
        """The voxels that pass the rule, and each draw's maximum, with no whole image built.

        Coarse products find the few voxels that may pass, and those are computed again in float64.
        """
        weights = np.ascontiguousarray(self._weights(start, stop))
        screen = min(rule.threshold, self._highest_screen)
        f = screen**2 if self._statistic.signed else screen * self._n_tested
        share = f / (f + self._statistic.dof)
        # Which way a maximum is found depends on the earlier blocks, but its value does not.
        was_sampled = self._misses_often
        shares = np.full(len(weights), share)
        if was_sampled:
            shares = self._sampled_shares(weights, rule, share)
        found, missed = self._screened(weights, rule, share, shares)
        if len(missed) and not was_sampled:
            self._misses_often |= len(missed) > _MOST_SHARE_MISSED * len(weights)
            shares = self._sampled_shares(weights[missed], rule, share)
            again, still = self._screened(weights[missed], rule, share, shares)
            found.max_stat[missed], missed = again.max_stat, missed[still]
        for draw in missed.tolist():
            found.max_stat[draw] = rule.heights(self.images(start + draw, start + draw + 1)).max()
        return found

    def _screened(
        self, weights: Floats, rule: ClusterRule, usual: float, shares: Floats
    ) -> tuple[Block, Ints]:
        """The block of voxels over each draw's share, and the draws in which no voxel is."""
        signed = self._statistic.signed
        dof = float(self._statistic.dof)
        facing, one_sided = self._towards_tail(weights, rule)
        shuffles, voxels = self._candidates(facing, usual, shares, one_sided)
        values = kernels.exact_statistics(
            weights, self._n_tested, dof, signed, *self._vectors, shuffles, voxels
        )
        image, voxel, value, maxima = kernels.sort_passing(
            shuffles, voxels, values, rule.heights(values), rule.cutoff, len(weights)
        )
        f = dof * shares / (1 - shares)
        levels = np.sqrt(f) if signed else f / self._n_tested
        return Block(Excursions(image, voxel, value), maxima), np.flatnonzero(maxima <= levels)

    def _towards_tail(self, weights: Floats, rule: ClusterRule) -> tuple[Floats, bool]:
        """Weights under which the tested tail is the positive one, and whether only it counts."""
        one_sided = self._statistic.signed and rule.tail != "both"
        facing = -weights if rule.tail == "negative" else weights
        return facing, one_sided

    def _candidates(
        self, weights: Floats, usual: float, shares: Floats, one_sided: bool
    ) -> tuple[Ints, Ints]:
        with self._lock:  # The first thread makes a screen for all.
            is_first = self._screen is None and self._sign_screen is None
            nuisance = self._vectors.nuisance
            if HANDLES_BYTES and is_first and (pattern := SignPattern.of(weights, nuisance)):
                self._sign_screen = SignScreen.of(self._vectors, pattern)
        if self._sign_screen and (signs := self._sign_screen.pattern.signs(weights)) is not None:
            return self._sign_screen.candidates(signs, shares, one_sided)
        with self._lock:
            n_untested = weights.shape[1] - self._n_tested
            self._screen = self._screen or Screen.of(self._vectors, usual, n_untested)
        return self._screen.candidates(weights, self._n_tested, shares, one_sided)

    def _sampled_shares(self, weights: Floats, rule: ClusterRule, usual: float) -> Floats:
        """For each draw, a little under the greatest share among a sample of the voxels."""
        rows, one_sided = self._towards_tail(weights.astype(np.float32), rule)
        products = (rows.reshape(-1, rows.shape[2]) @ self._sample).reshape(*rows.shape[:2], -1)
        greatest = kernels.greatest_shares(products, self._n_tested, one_sided)
        return np.fmax(np.fmin(0.999 * greatest, usual), _LOWEST_SHARE * usual)  # Never NaN.

    @cached_property
    def _sample(self) -> Floats:
        """The (n, sampled) unit vectors of voxels from all over the image."""
        rows = slice(None, None, math.ceil(len(self._data) / _SAMPLED))
        vectors = self._free_of_nuisance(rows) * self._vectors.inverse_length[rows, None]
        return np.ascontiguousarray(vectors.T, dtype=np.float32)

    def _free_of_nuisance(self, rows: slice) -> Floats:
        chunk = self._data[rows].astype(np.float64)
        if len(self._vectors.nuisance):
            chunk -= self._vectors.nuisance_fit[rows] @ self._vectors.nuisance
        return chunk
