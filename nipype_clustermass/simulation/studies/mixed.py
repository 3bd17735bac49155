"""Mixed effects beside least squares, with given variances that are right or wrong."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...analysis.registry import METHODS
from ...analysis.settings import Settings
from ..awkward import noise, with_effect
from ..resampled import least_p, mass_p
from ..sample import Sample
from ..study import ERROR, POWER, Case, Outcome, ValidationStudy

_N = 20
_TAU2 = 0.3
_FIRST_LEVEL_DOF = 100
_LIMIT = 0.06
_FACTORS = {"right": 1.0, "a quarter of the truth": 0.25, "four times the truth": 4.0}


def _simulate(
    rng: np.random.Generator, two_groups: bool, factor: float, height: float
) -> list[Outcome]:
    # Subjects' variances spread about tenfold, and are estimated as a first level would.
    true = rng.lognormal(-0.5, 1.0, _N)
    sample = Sample.one_group(noise(rng, _N) * np.sqrt(true + _TAU2))
    if two_groups:
        # The smaller group has the noisier first levels.
        order = np.argsort(-true * rng.lognormal(0, 1.0, _N))
        first = np.isin(np.arange(_N), order[:7]) * 1.0
        sample = replace(sample, tested=[first], nuisance=[np.ones(_N)])
    variances = true * np.exp(np.sqrt(2 / _FIRST_LEVEL_DOF) * noise(rng, _N))
    plain = with_effect(sample, height)
    mixed = replace(plain, variances=factor * variances)
    rft = METHODS["rft"].run(mixed.stat_map(), Settings.of())
    outcome = partial(Outcome, threshold_p=0.001, measure=POWER if height else ERROR)
    limit = None if height else _LIMIT
    return [
        outcome("least squares, permutation", mass_p(rng, "permutation", plain)),
        outcome("mixed, permutation", mass_p(rng, "permutation", mixed), limit=limit),
        outcome("mixed, robust", mass_p(rng, "robust", mixed), limit=limit),
        outcome("mixed, rft", least_p(rft), limit=limit),
    ]


def _cases(title: str, two_groups: bool, height: float, n_data_sets: int) -> Iterator[Case]:
    for name, factor in _FACTORS.items():
        simulate = partial(_simulate, two_groups=two_groups, factor=factor, height=height)
        yield Case(f"{title}; {name}", simulate, n_data_sets)


MIXED = ValidationStudy(
    "mixed",
    "Mixed effects, where subjects' variances differ",
    (
        *_cases("a mean", two_groups=False, height=0, n_data_sets=600),
        *_cases("two groups", two_groups=True, height=0, n_data_sets=600),
        *_cases("power: a mean", two_groups=False, height=0.75, n_data_sets=200),
    ),
)
