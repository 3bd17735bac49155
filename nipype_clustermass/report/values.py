"""Each image's mean in the significant clusters, laid out as small plots with an effect size."""

from dataclasses import dataclass
from pathlib import PurePath

import numpy as np
from matplotlib.ticker import MaxNLocator

from ..stats.arrays import Bools, Floats, Ints
from ..stats.models.effect_size import EffectSizes, effect_sizes
from .content import Record, TestResult

_MOST_PLOTS = 8
_MOST_GROUPS = 6
_LONGEST_LABEL = 36
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class _Layout:
    """The images `shown`, each with a group, and with a `covariate` unless they stand in strips."""

    shown: Bools
    groups: Ints
    names: list[str]
    covariate: Floats | None = None
    label: str = ""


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
    tested = np.count_nonzero(weights, axis=0) > 0
    layout = _layout(design, tested, model["columns"])
    others = design[:, ~tested] - design[layout.shown][:, ~tested].mean(axis=0)
    adjusted = values - others @ (np.linalg.pinv(design) @ values)[~tested]
    sizes = None
    if not model.get("conjoined"):
        sizes = effect_sizes(design, weights, values - model.get("null_value", 0))
    names = _image_names(model["images"])
    across, x_ticks = _across(layout)
    plots = []
    for place, row in enumerate(plotted):
        marked = -1 if sizes is None else sizes.influential[place]
        up, y_ticks = _scaled(adjusted[layout.shown, place])
        dots = zip(across, up, layout.groups, np.flatnonzero(layout.shown), strict=True)
        plots.append(
            {
                "number": row["number"],
                "dots": [
                    (x, y, group, names[image], image == marked) for x, y, group, image in dots
                ],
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
        "keys": layout.names if len(layout.names) > 1 else [],
        "is_adjusted": bool(np.abs(others[layout.shown]).max(initial=0) > 1e-9),
        "n_more": len(rows) - len(plotted),
        "has_sizes": sizes is not None,
    }


def _layout(design: Floats, tested: Bools, columns: list[str]) -> _Layout:
    """By group if the tested columns form a few, or else against the covariate, if there is one."""
    names = [name for name, is_tested in zip(columns, tested, strict=True) if is_tested]
    others = design[:, ~tested]
    # Without an intercept, images that no tested column touches are not a reference group.
    has_reference = np.allclose(others @ np.linalg.pinv(others).sum(axis=1), 1)
    shown = (np.count_nonzero(design[:, tested], axis=1) > 0) | has_reference
    terms = design[shown][:, tested]
    patterns, groups, sizes = np.unique(-terms, axis=0, return_inverse=True, return_counts=True)
    is_scale = len(names) == 1 and len(patterns) > 2
    if len(patterns) <= _MOST_GROUPS and sizes.min() > 1 and not is_scale:
        return _Layout(shown, groups.ravel(), [_group_name(-own, names) for own in patterns])
    if np.count_nonzero(terms, axis=1).max() == 1 and len(names) <= _MOST_GROUPS:
        label = ", ".join(names) + (" (centred)" if abs(terms.sum()) < 1e-6 * np.ptp(terms) else "")
        return _Layout(shown, np.abs(terms).argmax(axis=1), names, terms.sum(axis=1), label)
    return _Layout(shown, np.zeros(len(terms), dtype=np.int64), ["all images"])


def _group_name(pattern: Floats, names: list[str]) -> str:
    own = [(name, value) for name, value in zip(names, pattern, strict=True) if value]
    if not own:
        return f"{names[0]} = 0" if len(names) == 1 else "the others"
    return ", ".join(name if value == 1 else f"{name} = {value:.3g}" for name, value in own)


def _across(layout: _Layout) -> tuple[Floats, list[tuple[float, str]]]:
    if layout.covariate is not None:
        return _scaled(layout.covariate)
    spread = (np.arange(len(layout.groups)) * _GOLDEN) % 1  # Even, and the same in each plot.
    return (layout.groups + 0.25 + 0.5 * spread) / len(layout.names), []


def _scaled(values: Floats) -> tuple[Floats, list[tuple[float, str]]]:
    """The values' places on an axis, and its ticks."""
    margin = 0.06 * np.ptp(values) or 1
    low, high = values.min() - margin, values.max() + margin
    ticks = [tick for tick in MaxNLocator(4).tick_values(low, high) if low <= tick <= high]
    labels = [((tick - low) / (high - low), f"{tick + 0:.5g}") for tick in ticks]
    return (values - low) / (high - low), labels


def _fitted_lines(layout: _Layout, across: Floats, up: Floats) -> list[tuple[float, ...]]:
    """Each group's mean or least-squares line, as its two ends."""
    lines: list[tuple[float, ...]] = []
    for group in np.unique(layout.groups):
        x, y = across[layout.groups == group], up[layout.groups == group]
        ends = (group + np.array([0.15, 0.85])) / len(layout.names)
        slope = 0.0
        if layout.covariate is not None:
            ends = np.array([x.min(), x.max()])
            slope = np.mean((x - x.mean()) * y) / (x.var() or 1)
        heights = y.mean() + slope * (ends - x.mean())
        lines.append((ends[0], heights[0], ends[1], heights[1]))
    return lines


def _size_text(sizes: EffectSizes, place: int, names: list[str]) -> str:
    size = f"{sizes.name} {sizes.standardised[place]:.2f}"
    image = names[sizes.influential[place]]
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
