"""Hayasaka and Nichols (2003): cluster extent tests on two-sample t images of 32³ voxels."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...stats.arrays import Floats
from ...stats.rft.field import RandomField
from ..noise import stationary_noise
from ..parametric import random_field_outcomes
from ..resampled import not_exact, resampled_outcomes, seeded, with_condition
from ..sample import Sample
from ..study import Case, Outcome, ValidationStudy

_MASK = np.ones((32, 32, 32), dtype=bool)
_THRESHOLDS = (0.01, 0.001, 0.0001)
_LAWS = ("extent spm", "extent cao", "mass Z")
_FWHM = "estimated FWHM"

# Tables 2 and 3, at 18 dof and P = 0.01, keyed by the FWHM of the two kinds of image and the
# number of the second kind. The paper's fmristat is Cao's law.
_COLUMNS = (_FWHM, "rft extent spm", "rft extent cao", "permutation extent")
_PRINTED = {
    (3, 3, 0): (3.04, 0.025, 0.021, 0.051),
    (0, 12, 1): (1.21, 0.000, 0.000, 0.030),
    (1.5, 6, 1): (1.69, 0.005, 0.001, 0.039),
    (6, 1.5, 1): (4.66, 0.120, 0.112, 0.052),
    (12, 0, 1): (4.77, 0.330, 0.323, 0.047),
    (6, 1.5, 10): (2.24, 0.571, 0.486, 0.077),
    (12, 0, 10): (1.65, 0.612, 0.571, 0.066),
}


def _equal_smoothness(rng: np.random.Generator, fwhm: float) -> list[Outcome]:
    noise = stationary_noise(rng, _MASK, fwhm, 30)
    outcomes = []
    for n_images in (10, 20, 30):
        data = np.ascontiguousarray(noise[:, :n_images])
        printed = _PRINTED.get((fwhm, fwhm, 0), ()) if n_images == 20 else ()
        found = _test(rng, data, _THRESHOLDS, dict(zip(_COLUMNS, printed, strict=False)))
        outcomes += with_condition(found, f"{n_images - 2} dof")
    return outcomes


def _mixed_smoothness(
    rng: np.random.Generator, fwhm: float, other_fwhm: float, n_other: int
) -> list[Outcome]:
    # The images are not exchangeable, so even the permutation test need not be exact.
    kinds = ((fwhm, 20 - n_other), (other_fwhm, n_other))
    data = np.hstack([stationary_noise(rng, _MASK, width, count) for width, count in kinds])
    printed = dict(zip(_COLUMNS, _PRINTED[fwhm, other_fwhm, n_other], strict=True))
    return not_exact(_test(rng, data, (0.01,), printed))


def _test(
    rng: np.random.Generator,
    data: Floats,
    thresholds: Sequence[float],
    printed: Mapping[str, float],
) -> list[Outcome]:
    sample = Sample.two_groups(data, data.shape[1] // 2, _MASK)
    values = sample.hypothesis.fit.stat
    field = sample.random_field()
    fwhm = float(field.fwhm_voxels.prod() ** (1 / 3))
    outcomes = [Outcome(_FWHM, fwhm, measure="FWHM in voxels")]
    outcomes += random_field_outcomes(values, _MASK, field, thresholds, _LAWS)
    outcomes += resampled_outcomes(
        "permutation", sample.hypothesis, seeded(rng), thresholds, ("extent", "mass")
    )
    if not printed:
        return outcomes
    for place, outcome in enumerate(outcomes):
        if outcome.threshold_p in (None, 0.01):
            outcomes[place] = replace(outcome, published=printed.get(outcome.test))
    # Run again at the paper's estimate, to tell a difference in the laws from one in smoothness.
    printed_field = RandomField.over(_MASK, np.full(3, printed[_FWHM]), field.statistic)
    for outcome in random_field_outcomes(values, _MASK, printed_field, [0.01], _LAWS[:2]):
        test = f"{outcome.test} at the printed FWHM"
        outcomes.append(replace(outcome, test=test, published=printed[outcome.test]))
    return outcomes


EXTENT = ValidationStudy(
    "extent",
    "Extent tests by smoothness, threshold and dof (Hayasaka and Nichols 2003)",
    tuple(Case(f"FWHM {fwhm:g}", partial(_equal_smoothness, fwhm=fwhm)) for fwhm in (1.5, 3, 6)),
)

OUTLIERS = ValidationStudy(
    "outliers",
    "Images of unequal smoothness (Hayasaka and Nichols 2003, Tables 2 and 3)",
    tuple(
        Case(
            f"{20 - n_other} of FWHM {fwhm:g}, {n_other} of FWHM {other:g}",
            partial(_mixed_smoothness, fwhm=fwhm, other_fwhm=other, n_other=n_other),
        )
        for fwhm, other, n_other in _PRINTED
        if n_other
    ),
)
