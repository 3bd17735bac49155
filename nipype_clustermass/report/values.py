"""Each image's mean in the significant clusters, laid out as small plots with an effect size."""

from pathlib import PurePath

import numpy as np
from matplotlib.ticker import MaxNLocator

from ..stats.arrays import Floats
from ..stats.models.effect_size import EffectSizes, effect_sizes
from .content import Record, TestResult
from .layout import Layout, adjusted, lay_out

_MOST_PLOTS = 8
_LONGEST_LABEL = 36
_GOLDEN = (5**0.5 - 1) / 2


def value_plots(test: TestResult, model: Record) -> Record | None:
    """What values.html draws. Places run from 0 to 1 across a plot, and up it."""
    rows = [row for row in test.rows if test.is_significant(row)]
    if not rows or test.values is None:
        return None
    plotted = rows[:_MOST_PLOTS]
    values = np.array(
        [[float(image[f"cluster_{row['cluster']}"]) for row in plotted] for image in test.values]
    )
    design, weights = np.array(model["design"]), np.atleast_2d(model["weights"])
    layout = lay_out(design, weights, model["columns"])
    without_others = adjusted(layout, design, weights, values)
    heights = (values if without_others is None else without_others)[layout.shown]
    null_value, sizes = model.get("null_value", 0), None
    if not model.get("conjoined"):
        sizes = effect_sizes(design, weights, values - null_value, model["stat_type"] == "F")
    groups = layout.groups[layout.shown]
    names = _image_names(model["images"])
    across, x_ticks = _across(layout)
    plots = []
    for place, row in enumerate(plotted):
        ringed = np.zeros(len(design), dtype=bool) if sizes is None else sizes.influential[:, place]
        up, y_ticks = _scaled(heights[:, place])
        dots = zip(across, up, groups, np.flatnonzero(layout.shown), strict=True)
        plots.append(
            {
                "number": row["number"],
                "dots": [(x, y, group, names[image], ringed[image]) for x, y, group, image in dots],
                "lines": _fitted_lines(layout, across, up),
                "y_ticks": y_ticks,
                "text": "" if sizes is None else _size_text(sizes, place, names),
            }
        )
    return {
        "test": test,
        "plots": plots,
        "x_ticks": x_ticks,
        "x_label": _short(layout.label),
        "is_one_strip": len(layout.names) == 1 and layout.covariate is None,
        "keys": layout.names if len(layout.names) > 1 else [],
        "is_adjusted": without_others is not None,
        "is_weighted": test.method == "robust" or "mixed_effects" in model,
        "null_value": null_value,
        "n_more": len(rows) - len(plotted),
        "has_sizes": sizes is not None,
    }


def _across(layout: Layout) -> tuple[Floats, list[tuple[float, str]]]:
    if layout.covariate is not None:
        return _scaled(layout.covariate[layout.shown])
    groups = layout.groups[layout.shown]
    spread = (np.arange(len(groups)) * _GOLDEN) % 1  # Even, and the same in each plot.
    return (groups + 0.25 + 0.5 * spread) / len(layout.names), []


def _scaled(values: Floats) -> tuple[Floats, list[tuple[float, str]]]:
    """The values' places on an axis, and its ticks."""
    margin = 0.06 * np.ptp(values) or 1
    low, high = values.min() - margin, values.max() + margin
    ticks = [tick for tick in MaxNLocator(4).tick_values(low, high) if low <= tick <= high]
    labels = [((tick - low) / (high - low), f"{tick + 0:.5g}") for tick in ticks]
    return (values - low) / (high - low), labels


def _fitted_lines(layout: Layout, across: Floats, up: Floats) -> list[tuple[float, ...]]:
    """Each group's mean or least-squares line, as its number and two ends."""
    lines: list[tuple[float, ...]] = []
    groups = layout.groups[layout.shown]
    for group in np.unique(groups):
        x, y = across[groups == group], up[groups == group]
        ends = (group + np.array([0.15, 0.85])) / len(layout.names)
        slope = 0.0
        if layout.covariate is not None:
            ends = np.array([x.min(), x.max()])
            slope = np.mean((x - x.mean()) * y) / (x.var() or 1)
        heights = y.mean() + slope * (ends - x.mean())
        lines.append((group, ends[0], heights[0], ends[1], heights[1]))
    return lines


def _size_text(sizes: EffectSizes, place: int, names: list[str]) -> str:
    size = f"{sizes.name} {sizes.standardised[place]:.2f}"
    image = " or ".join(names[own] for own in np.flatnonzero(sizes.influential[:, place])[:2])
    if sizes.effect is None or sizes.effect_without is None:
        return f"{size}. Ringed: {image}."
    without = f"{sizes.effect_without[place]:.3g} without {image}"
    return f"{size}. Effect {sizes.effect[place]:.3g}, or {without}."


def _image_names(images: list[str]) -> list[str]:
    """The parts of the paths that tell the images apart, or else the images' numbers."""
    parts = [[word for part in PurePath(path).parts for word in part.split("_")] for path in images]
    common = set(parts[0]).intersection(*parts)
    own = [
        "_".join(dict.fromkeys(w.split(".nii")[0] for w in words if w not in common))
        for words in parts
    ]
    if len(set(own)) == len(own) and all(0 < len(name) <= _LONGEST_LABEL for name in own):
        return [f"image {name}" if name.isdigit() else name for name in own]
    return [f"the image in row {number}" for number in range(1, len(images) + 1)]


def _short(text: str) -> str:
    return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…"
