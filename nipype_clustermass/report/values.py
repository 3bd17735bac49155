"""Each image's mean in the significant clusters, laid out as small plots with an effect size."""

import re
from pathlib import PurePath

import numpy as np
from matplotlib.ticker import MaxNLocator

from ..io.results.outputs import Record
from ..stats.arrays import Floats
from ..stats.models.effect_size import EffectSizes, effect_sizes
from .content import ShownTest
from .grouping import ImageGroups, adjusted, group_images

_MOST_PLOTS = 8
_LONGEST_LABEL = 36
_GOLDEN = (5**0.5 - 1) / 2


def value_plots(test: ShownTest, model: Record) -> Record | None:
    """What values.html draws. Places run from 0 to 1 across a plot, and up it."""
    rows = test.significant_rows
    means = test.outputs.get("values_file")
    if not rows or means is None:
        return None
    plotted = rows[:_MOST_PLOTS]
    columns = [means.texts(f"cluster_{row['cluster']}") for row in plotted]
    values = np.column_stack(columns).astype(float)
    design = np.array(model["design"])
    weights = np.atleast_2d(model["weights"])
    grouping = group_images(design, weights, model["columns"])
    without_others = adjusted(grouping, design, weights, values)
    heights = (values if without_others is None else without_others)[grouping.shown]
    null_value = model.get("null_value", 0)
    sizes = None
    if not model.get("conjoined"):
        sizes = effect_sizes(design, weights, values - null_value, model["stat_type"] == "F")
    groups = grouping.groups[grouping.shown]
    names = _image_names(model["images"])
    across, x_ticks = _places_across(grouping)
    plots = []
    for place, row in enumerate(plotted):
        ringed = np.zeros(len(design), dtype=bool)
        if sizes is not None:
            ringed = sizes.influential[:, place]
        up, y_ticks = _on_axis(heights[:, place])
        dots = zip(across, up, groups, np.flatnonzero(grouping.shown), strict=True)
        plots.append(
            {
                "number": row["number"],
                "dots": [(x, y, group, names[image], ringed[image]) for x, y, group, image in dots],
                "lines": _fitted_lines(grouping, across, up),
                "y_ticks": y_ticks,
                "text": "" if sizes is None else _size_text(sizes, place, names),
            }
        )
    return {
        "test": test,
        "plots": plots,
        "x_ticks": x_ticks,
        "x_label": _shortened(grouping.label),
        "is_one_strip": len(grouping.names) == 1 and grouping.covariate is None,
        "keys": grouping.names if len(grouping.names) > 1 else [],
        "is_adjusted": without_others is not None,
        "is_weighted": test.method == "robust" or "mixed_effects" in model,
        "null_value": null_value,
        "n_more": len(rows) - len(plotted),
        "has_sizes": sizes is not None,
    }


def _places_across(grouping: ImageGroups) -> tuple[Floats, list[tuple[float, str]]]:
    if grouping.covariate is not None:
        return _on_axis(grouping.covariate[grouping.shown])
    groups = grouping.groups[grouping.shown]
    spread = (np.arange(len(groups)) * _GOLDEN) % 1  # Even, and the same in each plot.
    return (groups + 0.25 + 0.5 * spread) / len(grouping.names), []


def _on_axis(values: Floats) -> tuple[Floats, list[tuple[float, str]]]:
    """The values' places on an axis, and its ticks."""
    margin = 0.06 * np.ptp(values) or 1
    low, high = values.min() - margin, values.max() + margin
    ticks = [tick for tick in MaxNLocator(4).tick_values(low, high) if low <= tick <= high]
    labels = [((tick - low) / (high - low), f"{tick + 0:.5g}") for tick in ticks]
    return (values - low) / (high - low), labels


def _fitted_lines(grouping: ImageGroups, across: Floats, up: Floats) -> list[tuple[float, ...]]:
    """Each group's mean or least-squares line, as its number and two ends."""
    lines: list[tuple[float, ...]] = []
    groups = grouping.groups[grouping.shown]
    for group in np.unique(groups):
        x, y = across[groups == group], up[groups == group]
        ends = (group + np.array([0.15, 0.85])) / len(grouping.names)
        slope = 0.0
        if grouping.covariate is not None:
            ends = np.array([x.min(), x.max()])
            slope = np.mean((x - x.mean()) * y) / (x.var() or 1)
        heights = y.mean() + slope * (ends - x.mean())
        lines.append((group, ends[0], heights[0], ends[1], heights[1]))
    return lines


def _size_text(sizes: EffectSizes, place: int, names: list[str]) -> str:
    size = f"{sizes.name} {sizes.standardised[place]:.2f}"
    ringed = " or ".join(names[image] for image in np.flatnonzero(sizes.influential[:, place])[:2])
    if sizes.effect is None or sizes.effect_without is None:
        return f"{size}. Ringed: {ringed}."
    without = f"{sizes.effect_without[place]:.3g} without {ringed}"
    return f"{size}. Effect {sizes.effect[place]:.3g}, or {without}."


def _image_names(images: list[str]) -> list[str]:
    """The parts of the paths that tell the images apart, or else the images' numbers."""
    parts = ["_".join(PurePath(path).parts).split("_") for path in images]
    common = set(parts[0]).intersection(*parts)
    names = [
        "_".join(dict.fromkeys(word.split(".nii")[0] for word in words if word not in common))
        for words in parts
    ]
    are_distinct = len(set(names)) == len(names)
    is_in_memory = re.fullmatch(r"\w+,\d+", images[0])  # Such as "images,1".
    if are_distinct and not is_in_memory and all(0 < len(name) <= _LONGEST_LABEL for name in names):
        return [f"image {name}" if name.isdigit() else name for name in names]
    return [f"the image in row {number}" for number in range(1, len(images) + 1)]


def _shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…"
