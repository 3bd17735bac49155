"""How to plot images for a contrast: by group or against a covariate, and what to adjust for.

A formula's design has more columns than its rank, so no one column's coefficient is used.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..stats.arrays import Bools, Floats, Ints

_MOST_GROUPS = 6
_ROUNDING = 1e-7


@dataclass(frozen=True)
class ImageGroups:
    """The groups of a plot, which are strips unless there is a covariate.

    `groups` has each image's place in `names`, or -1 if the image is not shown.
    """

    groups: Ints
    names: list[str]
    covariate: Floats | None = None
    label: str = ""

    @property
    def shown(self) -> Bools:
        return self.groups >= 0


def group_images(design: Floats, weights: Floats, columns: list[str]) -> ImageGroups:
    """Choose the groups and covariate, for an (images, columns) design and a contrast's rows."""
    n_values = np.array([len(np.unique(column)) for column in design.T])
    n_sizes = np.array([len(np.unique(np.abs(column[column != 0]))) for column in design.T])
    is_tested = np.abs(weights).max(axis=0) > _ROUNDING * np.abs(weights).max()
    is_scale = (n_sizes > 1) & (n_values > 2)
    factors = is_tested & ~is_scale & (n_values > 1)
    scales = is_tested & is_scale
    grouping = None
    if factors.any():
        grouping = _by_group(design, weights, columns, factors)
    elif scales.any() and not (is_tested & (n_values == 1)).any():
        grouping = _against_covariate(design, columns, scales, ~is_scale)
    return grouping or ImageGroups(np.zeros(len(design), dtype=np.int64), ["all images"])


def adjusted(
    grouping: ImageGroups, design: Floats, weights: Floats, values: Floats
) -> Floats | None:
    """(images, series) values without the terms that the plot does not show.

    None if there are none, or if the plot would then misstate the effect.
    """
    cells = 1.0 * (grouping.groups[:, None] == np.unique(grouping.groups))
    plotted = cells
    if grouping.covariate is not None:
        plotted = np.hstack([cells, cells * grouping.covariate[:, None]])
    apart = design - plotted @ (np.linalg.pinv(plotted) @ design)
    others = np.linalg.norm(apart, axis=0) > _ROUNDING * np.linalg.norm(design, axis=0)
    if not others.any() or np.abs(apart[grouping.shown][:, others]).max() < _ROUNDING:
        return None
    slopes = np.linalg.pinv(apart[:, others], 1e-10) @ values  # Frisch-Waugh-Lovell.
    removed = (design[:, others] - design[grouping.shown][:, others].mean(axis=0)) @ slopes
    pulls = weights @ np.linalg.pinv(design)
    drawn = plotted @ (np.linalg.pinv(plotted) @ (values - removed))
    misfit = np.abs(pulls @ (drawn - values)).max(axis=0)
    is_mean = np.abs(pulls.sum(axis=1)).max() > _ROUNDING  # It is drawn at the covariates' means.
    if not is_mean and (misfit > 1e-6 * np.abs(pulls).sum() * values.std(axis=0)).any():
        return None
    return values - removed


def _by_group(
    design: Floats, weights: Floats, columns: list[str], factors: Bools
) -> ImageGroups | None:
    """Group the images by the tested factors, without the groups that the contrast ignores."""
    patterns, groups = np.unique(-design[:, factors], axis=0, return_inverse=True)
    groups = groups.ravel()
    pulls = weights @ np.linalg.pinv(design)
    weighed = np.array(
        [np.abs(pulls[:, groups == group].sum(axis=1)).max() for group in range(len(patterns))]
    )
    kept = np.flatnonzero(weighed > _ROUNDING * np.abs(pulls).max())
    if not 0 < len(kept) <= _MOST_GROUPS:
        return None
    tested = [name for name, is_factor in zip(columns, factors, strict=True) if is_factor]
    names = [
        _column_of(groups == group, design, columns) or _pattern_name(-patterns[group], tested)
        for group in kept
    ]
    return ImageGroups(np.where(np.isin(groups, kept), np.searchsorted(kept, groups), -1), names)


def _against_covariate(
    design: Floats, columns: list[str], scales: Bools, discrete: Bools
) -> ImageGroups | None:
    """Plot against a covariate, if every tested column is that times 1, 0 or -1 by group."""
    terms = design[:, scales]
    tested = [name for name, is_scale in zip(columns, scales, strict=True) if is_scale]
    candidates = [*zip(design.T[~discrete], np.array(columns)[~discrete], strict=True)]
    candidates.append((terms.sum(axis=1), ", ".join(tested)))
    fitting = [
        (values, name)
        for values, name in candidates
        if np.allclose(np.abs(terms), np.abs(values)[:, None] * (terms != 0))
    ]
    if not fitting:
        return None
    covariate, label = max(fitting, key=lambda candidate: np.count_nonzero(candidate[0]))
    known = covariate != 0
    patterns, found = np.unique(
        -np.sign(terms[known] * covariate[known, None]), axis=0, return_inverse=True
    )
    if len(patterns) > _MOST_GROUPS:
        return None
    grouping = ImageGroups(
        np.zeros(len(design), dtype=np.int64), [str(label)], covariate, str(label)
    )
    if len(patterns) == 1:
        return grouping
    # Where the covariate is 0 its columns tell no group, but those of the groups themselves do.
    groups, marks = np.full(len(design), -1), design[:, discrete]
    groups[known] = found.ravel()
    ranges = [np.ptp(marks[groups == group], axis=0) for group in range(len(patterns))]
    marks = marks[:, ~np.any(ranges, axis=0)]
    for image in np.flatnonzero(~known):
        alike = np.unique(groups[known & (marks == marks[image]).all(axis=1)])
        groups[image] = alike[0] if len(alike) == 1 else -1
    names = [
        _column_of(groups == place, design, columns) or _pattern_name(-pattern, tested)
        for place, pattern in enumerate(patterns)
    ]
    return replace(grouping, groups=groups, names=names)


def _column_of(members: Bools, design: Floats, columns: list[str]) -> str | None:
    """The name of the column that marks these images, if there is one."""
    marking = np.flatnonzero((design == members[:, None]).all(axis=0))
    return columns[marking[0]] if len(marking) else None


def _pattern_name(pattern: Floats, names: list[str]) -> str:
    terms = [
        f"{name} = {value + 0:.3g}"
        for name, value in zip(names, pattern, strict=True)
        if value or len(names) == 1
    ]
    return ", ".join(terms) or "the others"
