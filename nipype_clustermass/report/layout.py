"""How to plot images for a contrast: by group or against a covariate, and what to adjust for.

A formula's design has more columns than its rank, so no one column's coefficient is used.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..stats.arrays import Bools, Floats, Ints

_MOST_GROUPS = 6
_ROUNDING = 1e-7


@dataclass(frozen=True)
class Layout:
    """Each image's place in `names`, or -1 if not shown. With no covariate, groups are strips."""

    groups: Ints
    names: list[str]
    covariate: Floats | None = None
    label: str = ""

    @property
    def shown(self) -> Bools:
        return self.groups >= 0


def lay_out(design: Floats, weights: Floats, columns: list[str]) -> Layout:
    """For an (images, columns) design and (rows, columns) weights."""
    n_values = np.array([len(np.unique(own)) for own in design.T])
    is_tested = np.abs(weights).max(axis=0) > _ROUNDING * np.abs(weights).max()
    is_scale = np.array([len(np.unique(np.abs(own[own != 0]))) > 1 for own in design.T]) & (
        n_values > 2
    )
    factors, scales = is_tested & ~is_scale & (n_values > 1), is_tested & is_scale
    layout = None
    if factors.any():
        layout = _by_group(design, weights, columns, factors)
    elif scales.any() and not (is_tested & (n_values == 1)).any():
        layout = _against_covariate(design, columns, scales, ~is_scale)
    return layout or Layout(np.zeros(len(design), dtype=np.int64), ["all images"])


def adjusted(layout: Layout, design: Floats, weights: Floats, values: Floats) -> Floats | None:
    """(images, series) values without the terms that the plot does not show.

    None if there are none, or if the plot would then misstate the effect.
    """
    cells = 1.0 * (layout.groups[:, None] == np.unique(layout.groups))
    plotted = (
        cells if layout.covariate is None else np.hstack([cells, cells * layout.covariate[:, None]])
    )
    apart = design - plotted @ (np.linalg.pinv(plotted) @ design)
    others = np.linalg.norm(apart, axis=0) > _ROUNDING * np.linalg.norm(design, axis=0)
    if not others.any() or np.abs(apart[layout.shown][:, others]).max() < _ROUNDING:
        return None
    slopes = np.linalg.pinv(apart[:, others], 1e-10) @ values  # Frisch-Waugh-Lovell.
    removed = (design[:, others] - design[layout.shown][:, others].mean(axis=0)) @ slopes
    pulls = weights @ np.linalg.pinv(design)
    drawn = plotted @ (np.linalg.pinv(plotted) @ (values - removed))
    misfit = np.abs(pulls @ (drawn - values)).max(axis=0)
    is_mean = np.abs(pulls.sum(axis=1)).max() > _ROUNDING  # It is drawn at the covariates' means.
    if not is_mean and (misfit > 1e-6 * np.abs(pulls).sum() * values.std(axis=0)).any():
        return None
    return values - removed


def _by_group(design: Floats, weights: Floats, columns: list[str], factors: Bools) -> Layout | None:
    """Groups whose means the contrast does not weigh are left out."""
    patterns, groups = np.unique(-design[:, factors], axis=0, return_inverse=True)
    groups, pulls = groups.ravel(), weights @ np.linalg.pinv(design)
    weighed = np.array(
        [np.abs(pulls[:, groups == own].sum(axis=1)).max() for own in range(len(patterns))]
    )
    kept = np.flatnonzero(weighed > _ROUNDING * np.abs(pulls).max())
    if not 0 < len(kept) <= _MOST_GROUPS:
        return None
    tested = [name for name, is_factor in zip(columns, factors, strict=True) if is_factor]
    names = [
        _column_of(groups == own, design, columns) or _named(-patterns[own], tested) for own in kept
    ]
    return Layout(np.where(np.isin(groups, kept), np.searchsorted(kept, groups), -1), names)


def _against_covariate(
    design: Floats, columns: list[str], scales: Bools, discrete: Bools
) -> Layout | None:
    """If every tested column is one covariate, times 1, 0 or -1 by group."""
    terms = design[:, scales]
    tested = [name for name, is_scale in zip(columns, scales, strict=True) if is_scale]
    candidates = [*zip(design.T[~discrete], np.array(columns)[~discrete], strict=True)]
    candidates.append((terms.sum(axis=1), ", ".join(tested)))
    fitting = [
        own
        for own in candidates
        if np.allclose(np.abs(terms), np.abs(own[0])[:, None] * (terms != 0))
    ]
    if not fitting:
        return None
    covariate, label = max(fitting, key=lambda own: np.count_nonzero(own[0]))
    known = covariate != 0
    patterns, found = np.unique(
        -np.sign(terms[known] * covariate[known, None]), axis=0, return_inverse=True
    )
    if len(patterns) > _MOST_GROUPS:
        return None
    layout = Layout(np.zeros(len(design), dtype=np.int64), [str(label)], covariate, str(label))
    if len(patterns) == 1:
        return layout
    # Where the covariate is 0 its columns tell no group, but those of the groups themselves do.
    groups, marks = np.full(len(design), -1), design[:, discrete]
    groups[known] = found.ravel()
    marks = marks[
        :, ~np.any([np.ptp(marks[groups == own], axis=0) for own in range(len(patterns))], axis=0)
    ]
    for image in np.flatnonzero(~known):
        alike = np.unique(groups[known & (marks == marks[image]).all(axis=1)])
        groups[image] = alike[0] if len(alike) == 1 else -1
    names = [
        _column_of(groups == place, design, columns) or _named(-own, tested)
        for place, own in enumerate(patterns)
    ]
    return replace(layout, groups=groups, names=names)


def _column_of(members: Bools, design: Floats, columns: list[str]) -> str | None:
    """The name of the column that marks these images, if there is one."""
    marking = np.flatnonzero((design == members[:, None]).all(axis=0))
    return columns[marking[0]] if len(marking) else None


def _named(pattern: Floats, names: list[str]) -> str:
    own = [
        f"{name} = {value + 0:.3g}"
        for name, value in zip(names, pattern, strict=True)
        if value or len(names) == 1
    ]
    return ", ".join(own) or "the others"
