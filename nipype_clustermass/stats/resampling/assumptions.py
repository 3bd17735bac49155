"""Signs in the residuals that the shuffles are not equally likely, and the test is liberal.

Each check pools the whole mask into one number for each image. It warns if the fault is large
enough to pass a third more null voxels at P = 0.001, and chance cannot excuse it.
"""

import math

import numpy as np

from ..arrays import Floats
from ..models.glm import LinearModel, float64_chunks, squared_lengths

_MOST_VOXELS = 20_000
_BEYOND_CHANCE = 2.33
_HIGHEST_VARIANCE_RATIO = 1.05
# Real subjects differ in noise. When the noisy ones fall where they weigh most, even by chance,
# the test of that sample is liberal from about here.
_HIGHEST_RATIO_BY_CHANCE = 1.15
# By Edgeworth's expansion, a skewness k of the effect multiplies t's tail at 3.2 by 1 - 12 k.
_MOST_SKEWNESS = 0.03


def shuffling_warnings(data: Floats, model: LinearModel, scheme: str, tail: str) -> tuple[str, ...]:
    """Warn of unequal variances and of skew, in (V, n) data with error variance at every voxel."""
    basis = model.basis
    sample = data[:: math.ceil(len(data) / _MOST_VOXELS)]
    squares, cubes = np.zeros((2, data.shape[1]))
    for _, chunk in float64_chunks(sample):
        residuals = chunk - chunk @ basis @ basis.T
        residuals /= np.sqrt(squared_lengths(residuals) / model.dof)[:, None]
        squares += np.einsum("vi,vi->i", residuals, residuals) / len(sample)
        cubes += np.einsum("vi,vi,vi->i", residuals, residuals, residuals) / len(sample)
    found = () if scheme == "flip" else _unequal_variance_warnings(squares, model)
    if scheme != "permute" and model.statistic.signed:
        found += _skewness_warnings(cubes, model, tail)
    return found


def _unequal_variance_warnings(squares: Floats, model: LinearModel) -> tuple[str, ...]:
    """Warn if the effect's sandwich variance (HC2) is too far above the ordinary one."""
    freedom = 1 - squared_lengths(model.basis)
    usable = freedom > 1e-6
    variances = squares[usable] / freedom[usable]
    weights = squared_lengths(model.tested)[usable]
    if weights.sum() < 1e-6:
        return ()
    weights /= weights.sum()
    ratio = weights @ variances
    excess = ratio - variances.mean()
    chance = math.sqrt(len(weights)) * weights.std() * variances.std(ddof=1)
    by_chance = excess <= _BEYOND_CHANCE * chance + 1e-9
    if ratio < (_HIGHEST_RATIO_BY_CHANCE if by_chance else _HIGHEST_VARIANCE_RATIO):
        return ()
    return (
        "The images that weigh most in the contrast (a smaller group's, or those at a covariate's "
        f"extremes) vary more than the others: the effect's variance is {ratio:.2f} times what the "
        "model assumes. The P-values of permutations and of random field theory can then be too "
        "small. The method 'robust' holds its level here.",
    )


def _skewness_warnings(cubes: Floats, model: LinearModel, tail: str) -> tuple[str, ...]:
    """Warn if the residuals' skew lengthens the tested tail of t."""
    # t has its long tail on the side where the data have their short one.
    skewness = float(cubes.mean())
    of_effect = skewness * float((model.tested**3).sum())
    harm = {"positive": -of_effect, "negative": of_effect, "both": abs(of_effect)}[tail]
    if harm < _MOST_SKEWNESS or abs(cubes.sum()) <= _BEYOND_CHANCE * np.linalg.norm(cubes):
        return ()
    return (
        f"The residuals are skewed throughout the mask (skewness {skewness:.2f}). Sign flips and "
        "random field theory need symmetric errors, so the P-values of "
        f"{'positive' if of_effect < 0 else 'negative'} clusters are too small. The method "
        "'robust' holds its level here.",
    )
