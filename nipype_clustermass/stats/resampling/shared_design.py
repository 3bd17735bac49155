"""Null images of data whose voxels all share one design, on the fast engine."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..geometry import Domain
from ..models.glm import Fit, LinearModel, fit, squared_lengths
from .draws.shuffles import Shuffles
from .engine import NullImages, WholeImages
from .projection import Projection, Weights

_NEGLIGIBLE = 1e-8


@dataclass(frozen=True)
class SharedDesign:
    """(V, n) data with one contrast's model and fit."""

    data: Floats
    model: LinearModel
    fit: Fit

    @classmethod
    def of(cls, data: Floats, model: LinearModel, fitted: Fit | None = None) -> "SharedDesign":
        return cls(data, model, fitted or fit(data, model))

    @property
    def observed(self) -> Floats:
        """The (V,) t or F image."""
        return self.fit.stat

    def shuffled(self, shuffles: Shuffles, tfce_domain: Domain | None) -> NullImages:
        """The null images of Freedman and Lane's shuffles."""
        return self._source(freedman_lane(self.model, shuffles), tfce_domain)

    def flipped_regressors(self, flips: Shuffles, tfce_domain: Domain | None) -> NullImages:
        """The null of flipping the tested directions and freeing them of the nuisance again."""
        return self._source(flipped_regressors(self.model, flips), tfce_domain)

    def contributions(self, voxels: slice) -> Floats:
        """Each image's error times its weight in each tested direction: (tested, voxels, n)."""
        errors = self.data[voxels] - self.fit.coordinates[voxels] @ self.model.basis.T
        return self.model.tested.T[:, None, :] * errors

    def projection(self, weights: Weights) -> Projection:
        """The images of any weights, applied to what the nuisance leaves of the data."""
        model = self.model
        tested, nuisance_fit = np.hsplit(self.fit.coordinates, [model.tested.shape[1]])
        left = self.fit.error_variance * model.dof + squared_lengths(tested)
        return Projection(self.data, model.nuisance, model.statistic, weights, nuisance_fit, left)

    def _source(self, weights: Weights, tfce_domain: Domain | None) -> NullImages:
        projection = self.projection(weights)
        if tfce_domain is None:
            return projection
        return WholeImages(projection.images, projection.whole_block_size, tfce_domain)


def freedman_lane(model: LinearModel, shuffles: Shuffles) -> Weights:
    """Shuffle the nuisance model's residuals, and fit the whole model to them.

    Shuffling the design's rows in place of the residuals gives the same set of images.
    """
    basis = np.hstack([model.tested, shuffles.moving_part(model.nuisance)])

    def weights(start: int, stop: int) -> Floats:
        order, signs = shuffles.draw(start, stop)
        return (basis[order] * signs[:, :, None]).transpose(0, 2, 1)

    return weights


def flipped_regressors(model: LinearModel, flips: Shuffles) -> Weights:
    """Flip the tested regressors, and free them of the nuisance again (Hemerik et al. 2020)."""

    def weights(start: int, stop: int) -> Floats:
        flipped = flips.draw(start, stop)[1][:, :, None] * model.tested
        flipped -= model.nuisance @ (model.nuisance.T @ flipped)
        directions, lengths, turn = np.linalg.svd(flipped, full_matrices=False)
        # A flip can turn a tested regressor into a nuisance one, which leaves nothing to test.
        return ((directions * (lengths > _NEGLIGIBLE)[:, None]) @ turn).transpose(0, 2, 1)

    return weights
