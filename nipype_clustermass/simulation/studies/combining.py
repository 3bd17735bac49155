"""Zhang (2008, chapter 2): the power of the combining tests by the width of the signal."""

from functools import partial

import numpy as np

from ...stats.resampling.combining import Combination
from ..noise import ellipsoid, stationary_noise
from ..resampled import resampled_outcomes, seeded
from ..sample import Sample
from ..study import Case, Outcome, ValidationStudy

_MASK = np.ones((32, 32, 32), dtype=bool)
_FWHM = 3.0  # The thesis does not give its own.
_N_IMAGES = 15
_PARTIAL_TESTS = ("extent", "mean", "peak", "mass")

COMBINATIONS = {
    "Fisher": Combination("fisher"),
    "Tippett": Combination("tippett"),
    "meta": Combination("meta"),
    "Fisher with peak": Combination("fisher", "peak"),
    "Fisher uncorrected": Combination("fisher", p_source="uncorrected"),
}


def _sphere(rng: np.random.Generator, diameter: float, intensity: float) -> list[Outcome]:
    signal = ellipsoid(_MASK.shape, diameter / 2)[_MASK]
    data = stationary_noise(rng, _MASK, _FWHM, _N_IMAGES)
    data[signal] += intensity
    return resampled_outcomes(
        "permutation",
        Sample.one_group(data, _MASK).hypothesis,
        seeded(rng),
        thresholds=[0.01],
        statistics=_PARTIAL_TESTS,
        combinations=COMBINATIONS,
        signal=signal if intensity else None,
    )


COMBINING = ValidationStudy(
    "combining",
    "The combining tests by signal width (Zhang 2008, chapter 2)",
    (
        Case("no signal", partial(_sphere, diameter=1, intensity=0)),
        *(
            Case(
                f"diameter {diameter}, intensity {intensity:g}",
                partial(_sphere, diameter=diameter, intensity=intensity),
                400,
            )
            for diameter, intensity in ((3, 2.0), (6, 1.0), (12, 0.5), (24, 0.25))
        ),
    ),
)
