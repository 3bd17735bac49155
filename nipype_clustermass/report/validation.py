"""The figures of `clustermass validate`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..stats.arrays import Floats
from .canvas import BLUE, GREEN, GREY, ORANGE, RED, new_figure

_PANELS_A_ROW = 4
_INCHES_A_LINE, _INCHES_A_LETTER = 0.19, 0.06
_PANEL_INCHES, _GAP_INCHES = 2.0, 0.75
_COLOURS = (BLUE, ORANGE, GREEN, RED, GREY)
_SMALLEST_P = 0.003


@dataclass(frozen=True)
class IntervalEstimate:
    """A point with its interval. `flagged` ones are drawn in red."""

    value: float
    low: float
    high: float
    flagged: bool = False
    published: float | None = None


@dataclass(frozen=True)
class Panel:
    """Estimates of one measure by their labels, and the value that they should have, if any."""

    title: str
    measure: str
    estimates: Mapping[str, IntervalEstimate]
    target: float | None = None


def interval_figure(title: str, panels: Sequence[Panel]) -> Figure:
    """Plot each panel's estimates with their intervals. Panels of one measure share a scale."""
    rows = [panels[start : start + _PANELS_A_ROW] for start in range(0, len(panels), _PANELS_A_ROW)]
    heights = [1 + _INCHES_A_LINE * max(len(panel.estimates) for panel in row) for row in rows]
    longest_label = max(len(label) for panel in panels for label in panel.estimates)
    width = 2.4 + _INCHES_A_LETTER * longest_label
    wide, high = max(8, width * len(rows[0])), sum(heights) + 0.8
    # Margins in inches, since arranging hundreds of labels takes longer than a quick study.
    figure = new_figure(wide, high, arranged=False)
    labels = width - _PANEL_INCHES
    inner = [height - _GAP_INCHES for height in heights]
    grid = figure.add_gridspec(
        len(rows),
        len(rows[0]),
        height_ratios=inner,
        left=labels / wide,
        right=1 - 0.1 / wide,
        bottom=0.85 / high,
        top=1 - 0.7 / high,
        wspace=labels / (wide / len(rows[0]) - labels),
        hspace=_GAP_INCHES * len(inner) / sum(inner),
    )
    scales: dict[str, Axes] = {}
    for place, panel in enumerate(panels):
        where = grid[divmod(place, _PANELS_A_ROW)]
        axes = figure.add_subplot(where, sharex=scales.get(panel.measure))
        scales.setdefault(panel.measure, axes)
        _draw_panel(axes, panel)
    shown = [estimate for panel in panels for estimate in panel.estimates.values()]
    keys = [Line2D([], [], color=BLUE, marker="o", label="measured, with its 95% interval")]
    if any(estimate.flagged for estimate in shown):
        keys.append(Line2D([], [], color=RED, marker="o", label="liberal or failed"))
    if any(estimate.published is not None for estimate in shown):
        keys.append(Line2D([], [], color="black", marker="x", linestyle="", label="published"))
    figure.legend(handles=keys, loc="lower center", ncols=3, frameon=False, fontsize=9)
    figure.suptitle(title, fontsize=12, y=1 - 0.1 / high)
    return figure


def pp_figure(title: str, panels: Mapping[str, Mapping[str, Floats]]) -> Figure:
    """Plot the share of null P-values at or below each nominal P, for each panel and test."""
    n_columns = min(len(panels), 3)
    n_rows = math.ceil(len(panels) / n_columns)
    figure = new_figure(3.1 * n_columns, 2.5 * n_rows + 0.8)
    nominal = np.geomspace(_SMALLEST_P, 0.99, 80)
    for place, (name, tests) in enumerate(panels.items()):
        axes = figure.add_subplot(n_rows, n_columns, place + 1, xscale="log", yscale="log")
        axes.plot(nominal, nominal, color="black", linestyle="--", linewidth=0.8)
        for (test, p), colour in zip(tests.items(), _COLOURS, strict=False):
            shares = (p[:, None] <= nominal).mean(axis=0)
            axes.plot(nominal, np.where(shares > 0, shares, np.nan), color=colour, label=test)
        axes.set(xlim=(_SMALLEST_P, 1), ylim=(_SMALLEST_P / 3, 1))
        axes.set_title(name, fontsize=9)
        axes.tick_params(labelsize=8)
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].legend(frameon=False, fontsize=8, loc="upper left")
    figure.supxlabel("nominal P (a curve above the dashes is liberal)", fontsize=10)
    figure.supylabel("share of null P-values at or below it", fontsize=10)
    figure.suptitle(title, fontsize=12)
    return figure


def _draw_panel(axes: Axes, panel: Panel) -> None:
    estimates = list(panel.estimates.values())
    lines = range(len(estimates))
    colours = [RED if estimate.flagged else BLUE for estimate in estimates]
    lows, highs = [point.low for point in estimates], [point.high for point in estimates]
    axes.hlines(lines, lows, highs, colors=colours, linewidth=1.2)
    axes.scatter([point.value for point in estimates], lines, s=12, color=colours)
    published = [math.nan if point.published is None else point.published for point in estimates]
    axes.plot(published, lines, "x", color="black", markersize=5)
    if panel.target is not None:
        axes.axvline(panel.target, color="black", linestyle="--", linewidth=0.8)
    axes.update_datalim([(0, 0)])
    axes.autoscale_view()
    axes.set_yticks(range(len(panel.estimates)), list(panel.estimates))
    axes.set_ylim(len(panel.estimates) - 0.4, -0.6)
    axes.set_title(panel.title, fontsize=9, loc="right", y=1)
    axes.set_xlabel(panel.measure, fontsize=8)
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)
