"""The manual's designs on null data in which subjects differ, in their level and their response."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...stats.arrays import Floats, Ints
from ..noise import BOX, stationary_noise
from ..resampled import not_exact, resampled_outcomes, seeded
from ..sample import Sample
from ..study import Case, Outcome, ValidationStudy

_FWHM = 3
_LIMIT = 0.065


def _noise(rng: np.random.Generator, subjects: Ints, varying: list[Floats]) -> Floats:
    """Draw (V, n) noise in which the subjects differ in their response to each of `varying`."""
    data = 0.7 * stationary_noise(rng, BOX, _FWHM, len(subjects))
    for column in varying:
        responses = stationary_noise(rng, BOX, _FWHM, subjects.max() + 1)
        data += responses[:, subjects] * column
    return data


def _indicators(labels: Ints) -> list[Floats]:
    return list(np.eye(labels.max() + 1)[:, labels])


def _visits(counts: list[int]) -> tuple[Ints, Floats, Floats]:
    """Return each image's subject and time, and a constant."""
    subjects = np.repeat(np.arange(len(counts)), counts)
    time = np.concatenate([np.arange(count, dtype=float) for count in counts])
    return subjects, time, np.ones(len(time))


def _mean(rng: np.random.Generator) -> Sample:
    subjects, _, ones = _visits([1] * 20)
    age = rng.normal(size=20)
    return Sample(_noise(rng, subjects, [ones]), [ones], [age - age.mean()])


def _slope(rng: np.random.Generator) -> Sample:
    subjects, _, ones = _visits([1] * 20)
    score = rng.normal(size=20)
    return Sample(_noise(rng, subjects, [ones]), [score], [ones, subjects % 2.0])


def _sites(rng: np.random.Generator) -> Sample:
    subjects = np.arange(24)
    sites = subjects // 8
    data = _noise(rng, subjects, [1.0 + sites])
    return Sample(data, [subjects % 2.0], _indicators(sites), blocks=sites)


def _paired(rng: np.random.Generator) -> Sample:
    subjects, time, ones = _visits([2] * 14)
    data = _noise(rng, subjects, [ones, time])
    return Sample(data, [time], _indicators(subjects), subjects)


def _factorial(rng: np.random.Generator) -> Sample:
    subjects, time, ones = _visits([4] * 14)
    a, b = 2 * (time // 2) - 1, 2 * (time % 2) - 1
    data = _noise(rng, subjects, [ones, 0.7 * a])
    return Sample(data, [a], [b, a * b, *_indicators(subjects)], subjects)


def _between(rng: np.random.Generator) -> Sample:
    subjects, time, ones = _visits([3] * 14)
    motion = rng.normal(size=len(time))
    data = _noise(rng, subjects, [ones, time / 2])
    return Sample(data, [subjects % 2.0], [ones, motion], subjects)


def _missed_visits(rng: np.random.Generator, tested: str) -> Sample:
    subjects, time, ones = _visits([1 + n % 4 for n in range(18)])
    columns = {"mean": ones}
    if tested != "mean":
        columns |= {"group": rng.permutation(18)[subjects] % 2.0, "time": time}
    data = _noise(rng, subjects, [ones, time / 2])
    return Sample(data, [columns.pop(tested)], list(columns.values()), subjects)


def _simulate(
    rng: np.random.Generator,
    make: Callable[[np.random.Generator], Sample],
    limit: float | None = _LIMIT,
    shuffle: str = "auto",
) -> list[Outcome]:
    hypothesis = make(rng).hypothesis
    settings = seeded(rng, shuffle=shuffle)
    return not_exact(resampled_outcomes("permutation", hypothesis, settings, [0.001]), limit)


DESIGNS = ValidationStudy(
    "designs",
    "The manual's designs, where subjects differ",
    (
        Case("a mean with a covariate", partial(_simulate, make=_mean)),
        Case("a slope beside groups", partial(_simulate, make=_slope)),
        Case("groups at three sites", partial(_simulate, make=_sites)),
        Case("paired", partial(_simulate, make=_paired)),
        Case("two by two within subjects", partial(_simulate, make=_factorial)),
        Case(
            "the same, permuted within subjects",
            partial(_simulate, make=_factorial, limit=None, shuffle="permute"),
        ),
        Case("between subjects, a changing covariate", partial(_simulate, make=_between)),
        *(
            Case(
                f"one to four visits: {tested}",
                partial(_simulate, make=partial(_missed_visits, tested=tested), limit=limit),
            )
            for tested, limit in (("mean", _LIMIT), ("group", None), ("time", None))
        ),
    ),
)
