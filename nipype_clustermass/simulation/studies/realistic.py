"""The cluster tests and the sign-flip check on non-stationary, long-tailed noise."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...analysis.groups.sign_flip_check import flipped_residuals
from ...analysis.registry import METHODS
from ...stats.arrays import Floats
from ...stats.geometry.clusters import CLUSTER_STATISTICS
from ...stats.resampling.assumptions import shuffling_warnings
from ...stats.resampling.sign_flip_check import false_positives
from ..noise import ellipsoid, long_tailed_noise, noise_deviations, stationary_noise
from ..parametric import EVERY_LAW, random_field_outcomes, rule_at
from ..resampled import (
    N_DRAWS,
    least_p,
    not_exact,
    resampled_outcomes,
    seeded,
    tfce_outcome,
    with_condition,
)
from ..sample import Sample
from ..study import Case, Outcome, ValidationStudy
from .combining import COMBINATIONS

_MASK = ellipsoid((28, 28, 22))
_SMALL_BOX = np.ones((14, 14, 12), dtype=bool)
_N_IMAGES = 20
_THRESHOLDS = (0.01, 0.001)
_SIZES = ("mass", "extent")


def _one_sample(rng: np.random.Generator) -> list[Outcome]:
    sample = Sample.one_group(long_tailed_noise(rng, _MASK, _N_IMAGES), _MASK)
    hypothesis = sample.hypothesis
    stat_map = sample.stat_map()
    field = stat_map.searched_field.field
    outcomes = random_field_outcomes(hypothesis.fit.stat, _MASK, field, _THRESHOLDS, EVERY_LAW)
    simulated = resampled_outcomes("montecarlo", stat_map, seeded(rng), _THRESHOLDS, _SIZES)
    outcomes += not_exact(simulated)
    outcomes += resampled_outcomes("rotation", stat_map, seeded(rng), _THRESHOLDS, _SIZES)
    settings = seeded(rng)
    outcomes += resampled_outcomes(
        "permutation", hypothesis, settings, _THRESHOLDS, CLUSTER_STATISTICS, COMBINATIONS
    )
    return [*outcomes, tfce_outcome(hypothesis, settings)]


def _pseudo_t(rng: np.random.Generator) -> list[Outcome]:
    sample = Sample.one_group(long_tailed_noise(rng, _MASK, 10), _MASK)
    settings = seeded(rng, variance_fwhm_mm="auto")
    return resampled_outcomes("permutation", sample.hypothesis, settings, _THRESHOLDS, _SIZES)


def _covariates(rng: np.random.Generator) -> list[Outcome]:
    # Two nuisance covariates have real effects, and one correlates 0.6 with the tested one.
    tested, first, second = rng.standard_normal((3, _N_IMAGES))
    nuisance = np.array([0.6 * tested + 0.8 * first, second])
    noise = long_tailed_noise(rng, _MASK, _N_IMAGES + 2)
    data = noise[:, 2:] + 2 * noise[:, :2] @ nuisance
    study = Sample(data, [np.ones(_N_IMAGES), tested], list(nuisance), mask=_MASK).study
    outcomes = []
    for name, contrast in (("slope", "EV2"), ("mean", "EV1"), ("F", "EV1; EV2")):
        hypothesis = study.hypothesis(contrast)
        found = resampled_outcomes("permutation", hypothesis, seeded(rng), _THRESHOLDS, _SIZES)
        outcomes += with_condition(found, name)
    return outcomes


def _broken_assumptions(rng: np.random.Generator) -> list[Outcome]:
    # Sign flips need symmetric errors, and permutations need groups that vary alike.
    noise = long_tailed_noise(rng, _MASK, _N_IMAGES)
    # Log-normal, less its mean: the long tail is on the side that is not tested.
    skewed = np.exp(0.25**2 / 2) - np.exp(0.25 * noise / noise_deviations(_MASK))
    unequal = Sample.two_groups(noise * np.repeat([2, 1], (6, 14)), 6, _MASK)
    outcomes = []
    for name, sample, scheme in (
        ("skewness -0.8, one sample", Sample.one_group(skewed, _MASK), "flip"),
        ("6 images of twice the SD against 14", unequal, "permute"),
        ("the same, with sign flips", unequal, "flip"),
        ("no fault, one sample", Sample.one_group(noise, _MASK), "flip"),
        ("no fault, 6 against 14", Sample.two_groups(noise, 6, _MASK), "permute"),
    ):
        settings = seeded(rng, shuffle=scheme)
        found = resampled_outcomes("permutation", sample.hypothesis, settings, [0.001])
        warnings = shuffling_warnings(sample.data, sample.model, scheme, "positive")
        warned = Outcome("warning", float(bool(warnings)), measure="share")
        outcomes += with_condition([*not_exact(found), warned], name)
    return outcomes


def _uneven_noise(rng: np.random.Generator, n_images: int) -> Floats:
    """Draw (V, n) noise with a long-tailed autocorrelation. Its width and SD change along x."""
    ramp = np.linspace(0.1, 0.9, len(_SMALL_BOX))[np.nonzero(_SMALL_BOX)[0], None]
    fine, middle, coarse = (
        stationary_noise(rng, _SMALL_BOX, fwhm, n_images) for fwhm in (1.5, 3, 12)
    )
    return (1 - ramp) * fine + 2 * ramp * middle + 0.4 * coarse


def _rotation(rng: np.random.Generator) -> list[Outcome]:
    sample = Sample.one_group(_uneven_noise(rng, 8), _SMALL_BOX)
    stat_map = sample.stat_map(with_smoothness=False)
    return resampled_outcomes("rotation", stat_map, seeded(rng), (0.01, 0.001))


def _strong_nuisance(rng: np.random.Generator) -> list[Outcome]:
    # Its effect is about ten times the noise, and it correlates 0.8 with the tested regressor.
    nuisance = rng.standard_normal(16)
    tested = 0.8 * nuisance + 0.6 * rng.standard_normal(16)
    noise = stationary_noise(rng, _SMALL_BOX, 3, 17)
    data = noise[:, 1:] + np.outer(10 + 5 * noise[:, 0], nuisance)
    sample = Sample(data, [tested], [nuisance, np.ones(16)], mask=_SMALL_BOX)
    return resampled_outcomes("permutation", sample.hypothesis, seeded(rng), [0.01])


def _check(rng: np.random.Generator, design: str) -> list[Outcome]:
    """Return the random field test's P-value, and the check's estimate of its error rate."""
    tested, nuisance = _CHECKED_DESIGNS[design]
    data = long_tailed_noise(rng, _MASK, len(tested[0]))
    sample = Sample(data, tested, nuisance, mask=_MASK)
    settings = seeded(rng, threshold_p=0.01)
    rft = METHODS["rft"].run(sample.stat_map(), settings)
    statistic = rft.summary["significance_by"]
    flipped = flipped_residuals(sample.hypothesis, settings, N_DRAWS)
    null = flipped.null(rule_at(sample.model.statistic, 0.01))
    estimate = false_positives(null, rft.summary["critical"])[statistic]
    outcome = Outcome(f"rft {statistic}", least_p(rft, statistic), 0.01)
    return [outcome, replace(outcome, value=estimate.rate, measure="estimated error rate")]


# The tested and the nuisance regressors of each design.
_CHECKED_DESIGNS: dict[str, tuple[list[Floats], list[Floats]]] = {
    "one sample of 20": ([np.ones(20)], []),
    "one sample of 8": ([np.ones(8)], []),
    "10 pairs": ([np.tile([1.0, -1.0], 10)], list(np.eye(10).repeat(2, axis=1))),
    "F of three groups of 7": (list(np.eye(2, 3).repeat(7, axis=1)), [np.ones(21)]),
}

REALISTIC = ValidationStudy(
    "realistic",
    "Every cluster test on non-stationary, long-tailed noise",
    (
        Case("one sample of 20", _one_sample),
        Case("pseudo-t, automatic kernel, 10 images", _pseudo_t),
        Case("covariates, 20 images", _covariates),
        Case("broken assumptions", _broken_assumptions),
    ),
)

# Rotation and Freedman-Lane shuffles are not exact by construction.
HARD = ValidationStudy(
    "hard",
    "Rotation and Freedman-Lane shuffles on hard data",
    (
        Case("8 images of uneven smoothness", _rotation),
        Case("16 images with a strong nuisance", _strong_nuisance),
    ),
)

CHECK = ValidationStudy(
    "check",
    "The sign-flip check against the error rate that it estimates",
    tuple(Case(design, partial(_check, design=design)) for design in _CHECKED_DESIGNS),
)
