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
from .execution import Samples
from .own_data import OwnRates
from .results import FAILED, Row
from .study import ALPHA, ERROR, UNCORRECTED, Study

_TARGETS = {ERROR: ALPHA, UNCORRECTED: ALPHA, "% error": 0.0}


def write_study(
    folder: Path, study: Study, samples: Sequence[Samples], rows: Sequence[Row]
) -> list[Path]:
    stem = f"desc-{study.name}"
    columns = {field.name: [getattr(row, field.name) for row in rows] for field in fields(Row)}
    files = [
        write_tsv(folder / f"{stem}_results.tsv", columns),
        _save(folder / f"{stem}_results.png", interval_figure(study.title, _panels(rows))),
    ]
    if study.pp_tests:
        figure = pp_figure(study.title, _p_values(samples, study.pp_tests))
        files.append(_save(folder / f"{stem}_pp.png", figure))
    return files


def write_own_rates(folder: Path, found: OwnRates, alpha: float) -> list[Path]:
    rows = [
        {"threshold_p": p, "test": law, "flips": rate.total, **rate.describe(alpha)}
        for p, rates in found.rates.items()
        for law, rate in rates.items()
    ]
    panels = [
        Panel(
            f"threshold P {p:g}",
            ERROR,
            {
                law: IntervalEstimate(r.rate, r.low, r.high, r.low > alpha)
                for law, r in rates.items()
            },
            alpha,
        )
        for p, rates in found.rates.items()
    ]
    title = f"Random field tests under {found.summary['n_flips']:,} sign flips of the residuals"
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    return [
        write_tsv(folder / "desc-owndata_results.tsv", columns),
        _save(folder / "desc-owndata_results.png", interval_figure(title, panels)),
    ]


def _panels(rows: Sequence[Row]) -> list[Panel]:
    """A panel for each case, measure and threshold."""
    groups = defaultdict(list)
    for row in rows:
        groups[row.case, row.measure, row.threshold_p].append(row)
    return [
        Panel(
            case + (f", P {p:g}" if p else ""),
            measure,
            {
                ", ".join(filter(None, (row.condition, row.test))): IntervalEstimate(
                    *(row.estimate, row.low, row.high),
                    flagged=row.verdict in ("liberal", FAILED),
                    published=row.published,
                )
                for row in group
            },
            _TARGETS.get(measure),
        )
        for (case, measure, p), group in groups.items()
    ]


def _p_values(study: Sequence[Samples], tests: Sequence[str]) -> dict[str, dict[str, Floats]]:
    panels: dict[str, dict[str, Floats]] = defaultdict(dict)
    for samples in study:
        for cell, values in zip(samples.cells, samples.values.T, strict=True):
            if cell.test in tests:
                kind = "uncorrected" if cell.measure == UNCORRECTED else "FWE"
                name = f"{samples.case}, P {cell.threshold_p:g}, {kind}"
                panels[name][cell.test] = values[~np.isnan(values)]
    return panels


def _save(path: Path, figure: Figure) -> Path:
    figure.savefig(path, metadata={"Software": None})
    return path
