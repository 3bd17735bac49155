"""Mixed effects beside least squares, with given variances that are right or wrong."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...stats.arrays import Floats
from ...stats.geometry.masks import unmask
from ...stats.geometry.smoothness import smoothness_from_residuals
from ...stats.models.mixed import MixedFit
from ...stats.rft.field import RandomField
from ..awkward import BOX, Sample, noise
from ..group_tests import permutation_p, robust_p
from ..parametric import random_field_outcomes
from ..study import ERROR, POWER, Case, Outcome, Study

_N = 20
_TAU2 = 0.3
_FIRST_LEVEL_DOF = 100
_LIMIT = 0.06


def _sample(rng: np.random.Generator, two_groups: bool) -> tuple[Sample, Floats]:
    """Subjects' variances spread about tenfold, and are estimated as a first level would."""
    true = rng.lognormal(-0.5, 1.0, _N)
    sample = Sample(noise(rng, _N) * np.sqrt(true + _TAU2), [np.ones(_N)])
    if two_groups:
        # The smaller group has the noisier first levels.
        order = np.argsort(-true * rng.lognormal(0, 1.0, _N))
        first = np.isin(np.arange(_N), order[:7]) * 1.0
        sample = replace(sample, tested=[first], nuisance=[np.ones(_N)])
    return sample, true * np.exp(np.sqrt(2 / _FIRST_LEVEL_DOF) * noise(rng, _N))


def _random_field_p(sample: Sample, variances: Floats) -> float:
    data, model = sample.data, sample.model
    mixed = MixedFit.of(data, variances, model.basis)
    volumes = (unmask(image, BOX) for image in mixed.residuals(data, model.basis).T)
    fwhm = smoothness_from_residuals(volumes, BOX, model.dof).fwhm_voxels
    field = RandomField.over(BOX, fwhm, model.statistic)
    t = MixedFit.for_testing(data, variances, model).contrast(data, model).stat
    return random_field_outcomes(t, BOX, field, [0.001], ["mass Z"])[0].value


def _simulate(
    rng: np.random.Generator, two_groups: bool, factor: float, height: float
) -> list[Outcome]:
    sample, variances = _sample(rng, two_groups)
    sample, variances = sample.with_effect(height), factor * variances
    outcome = partial(Outcome, threshold_p=0.001, measure=POWER if height else ERROR)
    limit = None if height else _LIMIT
    return [
        outcome("least squares, permutation", permutation_p(rng, sample)),
        outcome("mixed, permutation", permutation_p(rng, sample, variances), limit=limit),
        outcome("mixed, robust", robust_p(rng, sample, variances), limit=limit),
        outcome("mixed, rft", _random_field_p(sample, variances), limit=limit),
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
