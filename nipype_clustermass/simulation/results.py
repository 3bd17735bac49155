"""A study's outcomes as rates and means, with their intervals and verdicts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..stats.arrays import Floats
from ..stats.proportions import Proportion
from .execution import CaseOutcomes
from .study import ALPHA, ERROR, POWER, UNCORRECTED, Outcome

#: The chance that a study of correct code has any failed cell.
FALSE_ALARM = 0.01

FAILED = "FAILED"


@dataclass(frozen=True)
class CellResult:
    """One cell of a study, with its 95% interval.

    Attributes
    ----------
    expected : float, optional
        For an exact test, the error rate that its ties allow.
    verdict : str
        For an error rate. A test that must hold its level has "passed" or `FAILED`; any other is
        "liberal", "conservative" or "nominal" by its interval.
    """

    case: str
    condition: str
    test: str
    threshold_p: float | None
    measure: str
    data_sets: int
    estimate: float
    low: float
    high: float
    expected: float | None
    limit: float | None
    published: float | None
    verdict: str


def summarise(cases: Sequence[CaseOutcomes]) -> list[CellResult]:
    """Return a row for each cell of a study."""
    columns = []
    for case in cases:
        for place, cell in enumerate(case.cells):
            columns.append((case.name, cell, case.values[:, place], case.levels[:, place]))
    # Bonferroni's rule shares the chance of a false alarm among the cells that can fail.
    n_judged = sum(
        cell.limit is not None or not np.isnan(levels).all() for _, cell, _, levels in columns
    )
    return [_row(*column, FALSE_ALARM / max(n_judged, 1)) for column in columns]


def _row(
    case: str, cell: Outcome, values: Floats, levels: Floats, false_alarm: float
) -> CellResult:
    if cell.measure == UNCORRECTED:  # An image may have no cluster to give a P-value.
        values = values[~np.isnan(values)]
    if not np.isfinite(values).all():
        raise FloatingPointError(f"{case}: {cell.test} gave a value that is not finite.")
    expected = None if np.isnan(levels).all() else float(levels.mean())
    verdict = ""
    if cell.measure in (ERROR, POWER, UNCORRECTED):
        share = Proportion(int((values <= ALPHA).sum()), len(values))
        estimate, low, high = share.rate, share.low, share.high
        if cell.measure != POWER:
            verdict = _verdict(share, expected, cell.limit, false_alarm)
    else:
        estimate = float(values.mean())
        n = len(values)
        margin = float(special.stdtrit(n - 1, 0.975) * values.std(ddof=1) / math.sqrt(n))
        low, high = estimate - margin, estimate + margin
    return CellResult(
        case=case,
        condition=cell.condition,
        test=cell.test,
        threshold_p=cell.threshold_p,
        measure=cell.measure,
        data_sets=len(values),
        estimate=estimate,
        low=low,
        high=high,
        expected=expected,
        limit=cell.limit,
        published=cell.published,
        verdict=verdict,
    )


def _verdict(
    share: Proportion, expected: float | None, limit: float | None, false_alarm: float
) -> str:
    if expected is not None:
        # Chances that differ between data sets only narrow the binomial (Hoeffding 1956).
        chance = 2 * min(share.chance_of_as_many(expected), share.chance_of_as_few(expected))
    elif limit is not None:
        chance = share.chance_of_as_many(limit)
    else:
        return share.compared_with(ALPHA)
    return FAILED if chance < false_alarm else "passed"
