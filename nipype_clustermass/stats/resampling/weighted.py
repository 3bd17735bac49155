"""Null images of mixed effects, where whitening gives every voxel a design of its own."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from ..compiled import kernel
from ..distributions import Statistic
from ..geometry import Domain
from ..models.block_diagonal import BlockDiagonal
from ..models.glm import LinearModel, squared_lengths
from ..models.mixed import MixedFit, voxelwise_qr, voxelwise_residuals
from .draws.shuffles import Shuffles
from .engine import NullImages, WholeImages

_TILE = 256
_BLOCK_VALUES = 1 << 23
_LEAST_SHARE = 1e-12


@dataclass(frozen=True)
class VoxelwiseDesigns:
    """Whitened data and designs. Voxels come last, so that the loops over them are vector ones.

    Attributes
    ----------
    bases : (rank, n, V) float32
        Each voxel's orthonormal design, with the tested directions first.
    residuals : (n, V) float32
        What the nuisance leaves of its data, at unit length.
    """

    bases: Floats
    residuals: Floats
    statistic: Statistic

    @classmethod
    def of(
        cls,
        data: Floats,
        weights: MixedFit,
        model: LinearModel,
        whitener: BlockDiagonal | None = None,
    ) -> "VoxelwiseDesigns":
        """Whiten (V, n) data by their weights, and then by any (n, n) `whitener`.

        The weights must come from the model without the tested effect, so that no draw moves them.
        """
        (n_voxels, n) = data.shape
        n_nuisance = model.nuisance.shape[1]
        columns = np.hstack([model.nuisance, model.tested])
        bases = np.empty((columns.shape[1], n, n_voxels), dtype=np.float32)
        residuals = np.empty((n, n_voxels), dtype=np.float32)
        for rows, roots, white in weights.whitened(data):
            designs = roots.T[:, :, None] * columns[:, None, :]
            if whitener is not None:
                white = (whitener @ white.T).T
                designs = (whitener @ designs.reshape(n, -1)).reshape(designs.shape)
            voxel_bases = voxelwise_qr(designs.transpose(1, 0, 2))[0]
            left = voxelwise_residuals(white, voxel_bases[:, :, :n_nuisance])
            residuals[:, rows] = left.T / np.sqrt(squared_lengths(left))
            bases[:, :, rows] = np.roll(voxel_bases, -n_nuisance, axis=2).T
        return cls(bases, residuals, model.statistic)

    @cached_property
    def observed(self) -> Floats:
        """The (V,) t or F image."""
        n = len(self.residuals)
        return self._freedman_lane(np.arange(n)[None], np.ones((1, n)))[0]

    def shuffled(self, shuffles: Shuffles, tfce_domain: Domain | None) -> NullImages:
        """The null images of Freedman and Lane's shuffles of the whitened residuals."""

        def images(start: int, stop: int) -> Floats:
            return self._freedman_lane(*shuffles.draw(start, stop))

        return WholeImages(images, self._block_size, tfce_domain)

    def flipped_regressors(self, flips: Shuffles, tfce_domain: Domain | None) -> NullImages:
        """The null of flipping the tested directions and freeing them of the nuisance again."""

        def images(start: int, stop: int) -> Floats:
            found = self._flipped_regressors(*flips.draw(start, stop))
            if start == 0:  # Equal but for rounding, which must not break the tie.
                found[0] = self.observed
            return found

        return WholeImages(images, self._block_size, tfce_domain)

    def contributions(self, voxels: slice) -> Floats:
        """Each image's error times its weight in each tested direction: (tested, voxels, n)."""
        tested = self.bases[: self._n_tested, :, voxels].astype(np.float64)
        residuals = self.residuals[:, voxels]
        errors = residuals - (tested * (tested * residuals).sum(axis=1, keepdims=True)).sum(axis=0)
        return (tested * errors).transpose(0, 2, 1)

    @property
    def _n_tested(self) -> int:
        return int(self.statistic.numerator_dof)

    @property
    def _block_size(self) -> int:
        return int(np.clip(_BLOCK_VALUES // self.bases[:, 0].size, 1, 32))

    def _freedman_lane(self, order: Ints, signs: Floats) -> Floats:
        products = _products(self.bases, self.residuals, order, signs)
        return _statistic(products, self._n_tested, self.statistic.dof, self.statistic.signed)

    def _flipped_regressors(self, order: Ints, signs: Floats) -> Floats:
        tested = self.bases[: self._n_tested]
        nuisance = self.bases[self._n_tested :]
        products = _products(tested, self.residuals, order, signs)
        overlaps = [_products(nuisance, direction, order, signs) for direction in tested]
        # Gram-Schmidt among the freed directions, whose inner products are I - overlapsᵀ overlaps.
        factor: dict[tuple[int, int], Floats] = {}
        for j in range(len(tested)):
            for k in range(j + 1):
                inner = float(j == k) - np.einsum("dqv,dqv->dv", overlaps[j], overlaps[k])
                for earlier in range(k):
                    inner -= factor[j, earlier] * factor[k, earlier]
                if k < j:
                    factor[j, k] = inner / factor[k, k]
                    products[:, j] -= factor[j, k] * products[:, k]
                else:  # A direction that has become a nuisance one has nothing to test.
                    factor[j, j] = np.sqrt(np.where(inner > 1e-5, inner, np.inf))
                    products[:, j] /= factor[j, j]
        return _statistic(products, self._n_tested, self.statistic.dof, self.statistic.signed)


@kernel
def _products(bases: Floats, values: Floats, order: Ints, signs: Floats) -> Floats:
    """The (draws, rank, V) products of (n, V) values with each voxel's shuffled basis."""
    rank, n, n_voxels = bases.shape
    result = np.empty((len(order), rank, n_voxels))
    total = np.empty(_TILE)
    for start in range(0, n_voxels, _TILE):
        stop = min(start + _TILE, n_voxels)
        for draw in range(len(order)):
            for row in range(rank):
                total[:] = 0
                for image in range(n):
                    sign = signs[draw, image]
                    basis = bases[row, order[draw, image], start:stop]
                    image_values = values[image, start:stop]
                    for voxel in range(len(image_values)):
                        total[voxel] += sign * basis[voxel] * image_values[voxel]
                for voxel in range(stop - start):
                    result[draw, row, start + voxel] = total[voxel]
    return result


@kernel
def _statistic(products: Floats, n_tested: int, dof: float, signed: bool) -> Floats:
    """(draws, V) images of t or F, from the products of a unit vector with an orthonormal basis."""
    n_draws, rank, n_voxels = products.shape
    images = np.empty((n_draws, n_voxels))
    for draw in range(n_draws):
        for voxel in range(n_voxels):
            tested, error = 0.0, 1.0
            for row in range(rank):
                square = products[draw, row, voxel] ** 2
                error -= square
                tested += square * (row < n_tested)
            variance = max(error, _LEAST_SHARE) / dof
            if signed:
                images[draw, voxel] = products[draw, 0, voxel] / np.sqrt(variance)
            else:
                images[draw, voxel] = tested / n_tested / variance
    return images
