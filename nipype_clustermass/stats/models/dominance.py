"""Images that take most of the weight of mixed effects, so that t rests on their variance maps."""

import numpy as np
from scipy import ndimage

from ..arrays import Bools
from ..geometry.masks import unmask
from .glm import float64_chunks
from .mixed import MixedFit

# Weights are measured against their upper quartile, which a few wrong maps do not move. Among 16
# images, one variance of a tenth of the truth passes five times too many voxels at P = 0.001.
_HEAVY = 8
_HEAVY_SHARE = 1 / 3
_MUCH_OF_THE_MASK = 0.1
_OVERWHELMING = 20
_PATCH_VOXELS = 10


def dominant_images(mixed: MixedFit, mask: Bools) -> dict[int, int]:
    """The images that far outweigh the rest in much of the mask, or in a patch of it.

    The result maps each such image's place to the number of voxels at which it does.
    """
    heavy, overwhelming = np.empty((2, *mixed.variances.shape), dtype=bool)
    n_images = heavy.shape[1]
    quartile = max(n_images - 1 - max(n_images // 4, 1), 0)
    for rows, variances in float64_chunks(mixed.variances):
        weights = 1 / (variances + mixed.tau2[rows, None])
        ratios = weights / np.partition(weights, quartile, axis=1)[:, [quartile]]
        shares = weights / weights.sum(axis=1, keepdims=True)
        overwhelming[rows] = ratios > _OVERWHELMING
        heavy[rows] = overwhelming[rows] | ((ratios > _HEAVY) & (shares > _HEAVY_SHARE))
    found = {}
    for image in np.flatnonzero(heavy.any(axis=0)):
        is_heavy = heavy[:, image]
        if is_heavy.mean() >= _MUCH_OF_THE_MASK or _has_patch(overwhelming[:, image], mask):
            found[int(image)] = int(is_heavy.sum())
    return found


def _has_patch(voxels: Bools, mask: Bools) -> bool:
    if voxels.sum() < _PATCH_VOXELS:
        return False
    labels, _ = ndimage.label(unmask(voxels, mask), np.ones((3,) * mask.ndim))
    return bool(np.bincount(labels.ravel())[1:].max() >= _PATCH_VOXELS)
