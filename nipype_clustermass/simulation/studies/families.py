"""Several contrasts of one design: FWE across them, and their conjunction."""

import numpy as np

from ...analysis.groups.analysis import family_of
from ...analysis.groups.conjunction import conjoined_null
from ...analysis.registry import METHODS
from ...design.contrasts import Contrast
from ...io.results.null_file import StoredNull
from ...stats.arrays import Floats
from ...stats.resampling.families import ACROSS_CONTRASTS
from ..awkward import BLOB, noise
from ..resampled import least_p, seeded
from ..sample import Sample
from ..study import POWER, Case, Outcome, ValidationStudy

_N = 24
_LIMIT = 0.06
_GROUPS = np.repeat(np.eye(2), _N // 2, axis=1)
_PERMUTATION = METHODS["permutation"]


def _nulls(rng: np.random.Generator, sample: Sample, contrasts: list[Contrast]) -> list[StoredNull]:
    """Draw the permutation test of each contrast, all with one seed."""
    settings = seeded(rng)
    hypotheses = map(sample.study.hypothesis, contrasts)
    return [_PERMUTATION.draw(hypothesis, settings) for hypothesis in hypotheses]


def _across(nulls: list[StoredNull]) -> list[Outcome]:
    family = family_of(iter(nulls))
    results = [_PERMUTATION.judge(null, (family, place)) for place, null in enumerate(nulls)]
    alone = min(least_p(result) for result in results)
    together = min(least_p(result, ACROSS_CONTRASTS) for result in results)
    return [
        Outcome("each contrast alone", alone, 0.001),
        Outcome("across contrasts", together, 0.001, limit=_LIMIT),
    ]


def _four_slopes(rng: np.random.Generator) -> list[Outcome]:
    slopes = list(rng.standard_normal((4, _N)))
    sample = Sample(noise(rng, _N), slopes, [np.ones(_N)])
    return _across(_nulls(rng, sample, ["EV1", "EV2", "EV3", "EV4"]))


def _a_mean_two_slopes_and_f(rng: np.random.Generator) -> list[Outcome]:
    regressors = [np.ones(_N), *rng.standard_normal((2, _N))]
    sample = Sample(noise(rng, _N), regressors)
    return _across(_nulls(rng, sample, ["EV1", "EV2", "EV3", "EV2; EV3"]))


def _conjunction_p(rng: np.random.Generator, data: Floats) -> float:
    """Return the least FWE P-value of the conjunction of two groups' means."""
    nulls = _nulls(rng, Sample(data, list(_GROUPS)), ["EV1", "EV2"])
    return least_p(_PERMUTATION.judge(conjoined_null(nulls, ["first", "second"])))


def _one_of_two_holds(rng: np.random.Generator) -> list[Outcome]:
    # The hardest case: the other contrast holds everywhere, and strongly.
    p = _conjunction_p(rng, noise(rng, _N) + 3 * _GROUPS[0])
    return [Outcome("conjunction", p, 0.001, limit=_LIMIT)]


def _both_hold(rng: np.random.Generator) -> list[Outcome]:
    p = _conjunction_p(rng, noise(rng, _N) + 1.6 * BLOB[:, None])
    return [Outcome("conjunction", p, 0.001, measure=POWER)]


FAMILIES = ValidationStudy(
    "families",
    "FWE across contrasts, and conjunctions",
    (
        Case("four slopes", _four_slopes),
        Case("a mean, two slopes and their F", _a_mean_two_slopes_and_f),
        Case("one of two contrasts holds", _one_of_two_holds),
        Case("power: both hold", _both_hold, 200),
    ),
)
