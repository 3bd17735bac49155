"""The robust test beside the permutation test: error rates on awkward designs, and power."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .. import awkward
from ..resampled import mass_p
from ..sample import Sample
from ..study import POWER, Case, Outcome, ValidationStudy

_LIMIT = 0.06

_Maker = Callable[[np.random.Generator], Sample]

_NULLS: dict[str, _Maker] = {
    "two groups": awkward.two_groups,
    "the small group has twice the SD": awkward.noisy_small_group,
    "it has 2.5 times the SD in a quarter of the mask": awkward.locally_noisy_group,
    "noise grows with the covariate": awkward.noisy_extremes,
    "five against five, with an outlying covariate": awkward.outlying_covariate,
    "skewed, unequal groups": awkward.skewed_unequal_groups,
    "a mean": awkward.mean,
    "a skewed mean": awkward.skewed_mean,
    "a mean, skewed in a quarter of the mask": awkward.locally_skewed_mean,
    "one to four visits: group": partial(awkward.visits, tested="group"),
    "one to four visits: time": partial(awkward.visits, tested="time"),
    "one to four visits: interaction": partial(awkward.visits, tested="interaction"),
    "two by two within subjects": awkward.within_factorial,
    "a skewed mean with covariates": awkward.skewed_mean_with_covariates,
    "three groups of unequal noise, by F": awkward.three_groups,
    "four sites": awkward.several_sites,
    "a skewed change within subjects": awkward.skewed_pairs,
    "a noisy small group in 4 resels": awkward.small_mask,
}
_EFFECTS: dict[str, tuple[_Maker, float]] = {
    "power: two groups": (awkward.two_groups, 1.4),
    "power: a mean": (awkward.mean, 0.72),
    "power: subjects who differ in noise": (awkward.unequal_subjects, 0.75),
}


def _null(rng: np.random.Generator, make: _Maker) -> list[Outcome]:
    sample = make(rng)
    return [
        Outcome("permutation mass", mass_p(rng, "permutation", sample), 0.001),
        Outcome("robust mass", mass_p(rng, "robust", sample), 0.001, limit=_LIMIT),
    ]


def _power(rng: np.random.Generator, make: _Maker, height: float) -> list[Outcome]:
    sample = awkward.with_effect(make(rng), height)
    return [
        Outcome(f"{method} mass", mass_p(rng, method, sample), 0.001, measure=POWER)
        for method in ("permutation", "robust")
    ]


ROBUST = ValidationStudy(
    "robust",
    "The robust test under unequal variances, skew and repeated visits",
    (
        *(Case(name, partial(_null, make=make)) for name, make in _NULLS.items()),
        *(
            Case(name, partial(_power, make=make, height=height), 600)
            for name, (make, height) in _EFFECTS.items()
        ),
    ),
)
