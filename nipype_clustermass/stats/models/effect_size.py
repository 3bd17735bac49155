"""Least-squares effect sizes of a few series, such as each image's mean in each cluster."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats

_LEAST_FREEDOM = 1e-8


@dataclass(frozen=True)
class EffectSizes:
    """Each series' effect size, as (series,) arrays. F has no `effect` or `effect_without`.

    `influential` is (images, series): the image that moves the estimate most, or both of a pair.
    `effect_without` is the estimate when it is left out. `name` says what `standardised` is.
    """

    name: str
    standardised: Floats
    influential: Bools
    effect: Floats | None = None
    effect_without: Floats | None = None


def effect_sizes(design: Floats, weights: Floats, values: Floats, is_f: bool) -> EffectSizes:
    """The effect sizes of (images, series) values, for a design and (rows, columns) weights."""
    inverse = np.linalg.pinv(design)
    residuals = values - design @ (inverse @ values)
    error = (residuals**2).sum(axis=0)
    pulls = weights @ inverse
    effects = pulls @ values
    precision = np.linalg.pinv(pulls @ pulls.T)
    explained = np.einsum("rs,rq,qs->s", effects, precision, effects)
    share = explained / (explained + error)
    # Leaving out image i moves the estimates by pulls_i e_i / (1 - h_ii).
    freedom = 1 - np.einsum("ic,ci->i", design, inverse)
    deleted = residuals / np.where(freedom > _LEAST_FREEDOM, freedom, np.inf)[:, None]
    reach = np.sqrt(np.einsum("ri,rq,qi->i", pulls, precision, pulls).clip(0))
    moves = np.abs(reach[:, None] * deleted)
    influential = moves >= (1 - 1e-6) * moves.max(axis=0)
    most = moves.argmax(axis=0)
    if is_f:
        return EffectSizes("partial η²", share, influential)
    (effect,), (pull,) = effects, pulls
    without = effect - pull[most] * deleted[most, np.arange(len(effect))]
    scale = _scale_of_means(design, weights[0], pull)
    if scale is None:
        r = np.sign(effect) * np.sqrt(share)
        return EffectSizes("partial r", r, influential, effect, without)
    deviation = np.sqrt(error / (len(design) - np.linalg.matrix_rank(design)))
    return EffectSizes("Cohen's d", effect / scale / deviation, influential, effect, without)


def _scale_of_means(design: Floats, weights: Floats, pull: Floats) -> float | None:
    """The contrast's factor on a mean or on a difference of two groups; None for other effects."""
    if not np.ptp(design[:, weights != 0], axis=0).any():
        return abs(pull.sum())
    if len(np.unique(design, axis=0)) == 2:
        return max(pull[pull > 0].sum(), -pull[pull < 0].sum())
    return None
