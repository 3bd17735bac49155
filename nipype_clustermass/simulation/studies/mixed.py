"""Mixed effects beside least squares, with given variances that are right or wrong."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...analysis.registry import METHODS
from ...analysis.settings import Settings
from ...stats.arrays import Floats
from ..awkward import noise, with_effect
from ..resampled import least_p, mass_p
from ..sample import Sample
from ..study import ERROR, POWER, Case, Outcome, Study

_N = 20
_TAU2 = 0.3
_FIRST_LEVEL_DOF = 100
_LIMIT = 0.06


def _sample(rng: np.random.Generator, two_groups: bool) -> tuple[Sample, Floats]:
    """Draw subjects whose variances spread about tenfold, with a first level's estimates."""
    true = rng.lognormal(-0.5, 1.0, _N)
    sample = Sample.one_group(noise(rng, _N) * np.sqrt(true + _TAU2))
    if two_groups:
        # The smaller group has the noisier first levels.
        order = np.argsort(-true * rng.lognormal(0, 1.0, _N))
        first = np.isin(np.arange(_N), order[:7]) * 1.0
        sample = replace(sample, tested=[first], nuisance=[np.ones(_N)])
    return sample, true * np.exp(np.sqrt(2 / _FIRST_LEVEL_DOF) * noise(rng, _N))


def _simulate(
    rng: np.random.Generator, two_groups: bool, factor: float, height: float
) -> list[Outcome]:
    sample, variances = _sample(rng, two_groups)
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


_FACTORS = {"right": 1.0, "a quarter of the truth": 0.25, "four times the truth": 4.0}

MIXED = Study(
    "mixed",
    "Mixed effects, where subjects' variances differ",
    (
        *(
            Case(
                f"{design}; {name}",
                partial(_simulate, two_groups=design == "two groups", factor=factor, height=0),
                600,
            )
            for design in ("a mean", "two groups")
            for name, factor in _FACTORS.items()
        ),
        *(
            Case(
                f"power: a mean; {name}",
                partial(_simulate, two_groups=False, factor=factor, height=0.75),
                200,
            )
            for name, factor in _FACTORS.items()
        ),
    ),
)
