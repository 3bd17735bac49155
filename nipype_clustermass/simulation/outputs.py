"""The tables and figures of a validation run."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..io.results.tsv import write_tsv
from ..report.validation import IntervalEstimate, Panel, interval_figure, pp_figure
from ..stats.arrays import Floats
from .execution import CaseOutcomes
from .results import FAILED, CellResult
from .study import ALPHA, ERROR, UNCORRECTED, ValidationStudy
from .user_data import FlipRates

_TARGETS = {ERROR: ALPHA, UNCORRECTED: ALPHA, "% error": 0.0}


def write_study(
    folder: Path, study: ValidationStudy, cases: Sequence[CaseOutcomes], rows: Sequence[CellResult]
) -> list[Path]:
    stem = f"desc-{study.name}"
    columns = {
        field.name: [getattr(row, field.name) for row in rows] for field in fields(CellResult)
    }
    files = [
        write_tsv(folder / f"{stem}_results.tsv", columns),
        _save(folder / f"{stem}_results.png", interval_figure(study.title, _panels(rows))),
    ]
    if study.pp_tests:
        figure = pp_figure(study.title, _p_values(cases, study.pp_tests))
        files.append(_save(folder / f"{stem}_pp.png", figure))
    return files


def write_flip_rates(folder: Path, found: FlipRates, alpha: float) -> list[Path]:
    rows, panels = [], []
    for p, by_law in found.rates.items():
        estimates = {}
        for law, rate in by_law.items():
            row = {"threshold_p": p, "test": law, "flips": rate.total}
            rows.append(row | rate.describe(alpha))
            estimates[law] = IntervalEstimate(rate.rate, rate.low, rate.high, rate.low > alpha)
        panels.append(Panel(f"threshold P {p:g}", ERROR, estimates, alpha))
    title = f"Random field tests under {found.summary['n_flips']:,} sign flips of the residuals"
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    return [
        write_tsv(folder / "desc-owndata_results.tsv", columns),
        _save(folder / "desc-owndata_results.png", interval_figure(title, panels)),
    ]


def _panels(rows: Sequence[CellResult]) -> list[Panel]:
    """Return a panel for each case, measure and threshold."""
    groups: dict[tuple[str, str], dict[str, IntervalEstimate]] = defaultdict(dict)
    for row in rows:
        title = f"{row.case}, P {row.threshold_p:g}" if row.threshold_p else row.case
        label = ", ".join(filter(None, (row.condition, row.test)))
        is_flagged = row.verdict in ("liberal", FAILED)
        estimate = IntervalEstimate(row.estimate, row.low, row.high, is_flagged, row.published)
        groups[title, row.measure][label] = estimate
    return [
        Panel(title, measure, estimates, _TARGETS.get(measure))
        for (title, measure), estimates in groups.items()
    ]


def _p_values(cases: Sequence[CaseOutcomes], tests: Sequence[str]) -> dict[str, dict[str, Floats]]:
    panels: dict[str, dict[str, Floats]] = defaultdict(dict)
    for case in cases:
        for cell, values in zip(case.cells, case.values.T, strict=True):
            if cell.test in tests:
                kind = "uncorrected" if cell.measure == UNCORRECTED else "FWE"
                name = f"{case.name}, P {cell.threshold_p:g}, {kind}"
                panels[name][cell.test] = values[~np.isnan(values)]
    return panels


def _save(path: Path, figure: Figure) -> Path:
    figure.savefig(path, metadata={"Software": None})
    return path
