"""A run's one high-pass filter, which its confounds may already hold in part.

fMRIPrep's cosines span only the steady volumes. Beside ours, which span the whole run, they are
nearly but not quite the same columns, so that the two sets would cost their dof twice.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg

from ...errors import InputError, listing
from ...stats.arrays import Floats
from .responses import drift_regressors
from .run_design import Columns

DEFAULT_HIGH_PASS_S = 128.0

# The share of a column's variance that one cosine must explain. A straight line reaches 0.986.
_LEAST_SHARE = 0.9999
# The share of one of our cosines that the confounds' cosines must explain to stand for it.
_LEAST_SHARE_HELD = 0.99


@dataclass(frozen=True)
class Drifts:
    """The columns to add to the confounds, the constant last, and the filter that results.

    `given` names the confounds that are part of the filter.
    """

    columns: Columns
    model: str
    period_s: float
    given: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Cosine:
    """A column of `order` half cycles, which start at the volume `first`."""

    order: int
    first: int


def plan_drifts(
    source: str,
    scan_times: Floats,
    confounds: Columns,
    model: str,
    period_s: float | None,
    polynomial_order: int,
) -> Drifts:
    """The drifts that were asked for, less those that the confounds hold.

    Parameters
    ----------
    source : str
        The run, for messages.
    scan_times : (n,) float
        In seconds.
    model : {"cosine", "polynomial", "none"}
    period_s : float or None
        The cut-off that the user set. One that is not positive and finite means no filter, as in
        FSL and SPM.
    """
    step_s = float(scan_times[1] - scan_times[0])
    period = DEFAULT_HIGH_PASS_S if period_s is None else period_s
    has_cut_off = model == "cosine" and 0 < period < math.inf
    if has_cut_off and period <= 2 * step_s:
        raise InputError(f"A high-pass period of {period:g} s would remove all of {source}.")
    given = [
        (name, values)
        for name, values in confounds
        if name.casefold().startswith("cosine") or _as_cosine(values)
    ]
    first, held = _orders_held([values for _, values in given])
    if not held:
        if not has_cut_off:
            model = "none" if model == "cosine" else model
            period = DEFAULT_HIGH_PASS_S
        return Drifts(drift_regressors(scan_times, model, period, polynomial_order), model, period)

    n_steady = len(scan_times) - first
    longest_s = 2 * n_steady * step_s
    n_wanted = int(round(longest_s / period, 6)) if has_cut_off else 0
    wanted = set(range(1, n_wanted + 1))
    columns = []
    for order in sorted(wanted - held):
        wave = np.cos(np.pi * order * (np.arange(n_steady) + 0.5) / n_steady)
        columns.append((f"drift_{order}", np.r_[np.zeros(first), wave * np.sqrt(2 / n_steady)]))
    columns.append(("constant", np.ones(len(scan_times))))

    names = tuple(name for name, _ in given)
    goes_further = bool(held - wanted)
    if goes_further:
        period = round(longest_s / max(held), 1)
    warnings = []
    cause = f"The confounds of {source} hold cosines ({listing(names, 3)}) down to {period:g} s"
    remedy = "leave the cosines out of the confounds; in place of acompcor, name its components."
    if model == "polynomial":
        warnings.append(
            f"{cause}, so no polynomial was added: it would filter the run twice. For drift_model "
            f"'polynomial', {remedy}"
        )
    elif model == "cosine" and period_s is not None and goes_further:
        warnings.append(
            f"{cause}, which remove more than the cut-off that was set (high_pass_s or "
            f"session_info's hpf: {period_s:g} s). To filter at that, {remedy}"
        )
    return Drifts(columns, "cosine", period, names, tuple(warnings))


def without_repeated_cosines(confounds: Columns) -> Columns:
    """Keep one cosine of each order, where session_info and a table both bring them."""
    kept, orders = [], set()
    for name, values in confounds:
        cosine = _as_cosine(values)
        if cosine is not None:
            if cosine.order in orders:
                continue
            orders.add(cosine.order)
        kept.append((name, values))
    return kept


def _orders_held(cosines: list[Floats]) -> tuple[int, set[int]]:
    """The volume at which these columns start, and the orders that they span from there on.

    Their names do not tell: in a table that was cut short, they are the cosines of a longer run.
    """
    if not cosines:
        return 0, set()
    exact = _as_cosine(cosines[0])
    first = exact.first if exact else int(np.argmax(cosines[0] != 0))
    steady = np.column_stack(cosines)[first:]
    basis = linalg.orth(steady - steady.mean(axis=0), rcond=1e-8)
    if not basis.size:
        return 0, set()
    shares = np.square(fft.dct(basis, norm="ortho", axis=0)).sum(axis=1)
    return first, set(np.flatnonzero(shares > _LEAST_SHARE_HELD).tolist())


def _as_cosine(values: Floats) -> _Cosine | None:
    """Recognise a cosine by its values: session_info or a headerless table may not name it."""
    n_level = int(np.argmax(values != values[0]))
    best_share, found = _LEAST_SHARE, None
    for first in (0, n_level):
        steady = values[first:]
        if 2 * len(steady) <= len(values) or np.ptp(steady) == 0:
            continue
        power = np.asarray(fft.dct(steady, norm="ortho"))[1:] ** 2
        share = power.max() / power.sum()
        if share > best_share:
            best_share, found = share, _Cosine(int(power.argmax()) + 1, first)
    return found
