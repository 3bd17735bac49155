"""The null images of a permutation test."""

import numpy as np

from ..arrays import Floats
from ..glm import LinearModel
from .projection import Projection
from .shuffles import Shuffles


def shuffled_images(data: Floats, model: LinearModel, shuffles: Shuffles) -> Projection:
    """Freedman-Lane: shuffle the nuisance model's residuals, and fit the whole model to them.

    Shuffling the design's rows instead of the residuals gives the same set of images.
    """
    basis = np.hstack([model.tested, shuffles.moving_part(model.nuisance)])

    def weights(start: int, stop: int) -> Floats:
        order, signs = shuffles.draw(start, stop)
        return (basis[order] * signs[:, :, None]).transpose(0, 2, 1)

    return Projection(data, model.nuisance, model.statistic, weights)
