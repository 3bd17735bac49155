"""The Run node: from one run's events and confounds to its regressors."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...errors import InputError, listing
from ...stats.arrays import Floats
from ..groups.regressors import INTERCEPT
from ..runs.confounds import filled, non_steady_state_columns
from ..runs.events import usable_events
from ..runs.run_design import Columns
from ..tables.table import Table
from .columns import chosen_variables, with_formula
from .remarks import Remarks
from .spec import ModelNode
from .transformations import convolved, transform
from .variables import Kind, Variable, Variables, is_pattern, matching

_MOST_SHARE_OF_VOLUMES = 1 / 3
_ROUNDING = 1e-12  # What demeaning leaves of a constant, of size 1 or so.


@dataclass(frozen=True)
class RunColumns:
    """A run's regressors, but for the drifts and the intercept.

    Attributes
    ----------
    task, others : list of (name, (n,) float)
        Those that were convolved, and the rest.
    asked : list of str
        Those that the file asked for, with any intercept.
    patterns : dict
        What each pattern of X matched.
    """

    task: Columns
    others: Columns
    asked: list[str]
    patterns: dict[str, list[str]]


def run_variables(
    events: Table, confounds: Table | None, scan_times: Floats, run: str, remarks: Remarks
) -> Variables:
    """A variable for each column of the two tables."""
    events, warnings = usable_events(events, scan_times[-1])
    remarks.warnings += warnings
    readers = {name: partial(_of_events, events, name) for name in events.names if len(events)}

    def of_confounds(name: str) -> Variable:
        assert confounds is not None
        if name in events.names:
            raise InputError(f"{events.path} and {confounds.path} both have {name!r}. Rename one.")
        return variables.by_volume(confounds.numbers(name))

    if confounds:
        readers |= {name: partial(of_confounds, name) for name in confounds.names}
    variables = Variables(readers, run, remarks, scan_times)
    return variables


def run_columns(node: ModelNode, variables: Variables, confounds: Table | None) -> RunColumns:
    """Apply the node's instructions, its HRF and its formula."""
    remarks, n_scans = variables.remarks, len(variables.scan_times)
    transform(variables, node.instructions)
    present, absent = chosen_variables(node, variables)
    patterns = {term: matching(term, present) for term in node.variables if is_pattern(term)}
    chosen = _with_responses(node, variables, present)
    absent += [name for name in present if not chosen[name]]
    values = {name: column for columns in chosen.values() for name, column in columns.items()}
    empty = [name for name, variable in values.items() if np.abs(variable.values).max() < _ROUNDING]
    if absent + empty:
        remarks.warnings.append(
            f"{variables.title} has no {listing(absent + empty)}, or only zeros, so its design "
            "was made without."
        )
    _remark_on(node, variables, list(values), patterns)

    numbers = {name: values[name].values for name in values if name not in empty or node.formula}
    columns = with_formula(node, numbers, n_scans, variables)
    asked = list(columns)
    if columns.pop(INTERCEPT, None) is None:
        remarks.notes.append(f"Node {node.name!r} has no intercept, so one was added to each run.")

    task, others = [], []
    for name, column in columns.items():
        if name in values and values[name].response:
            task.append((name, column))
        else:
            others.append((name, column))
    for name, column in non_steady_state_columns(confounds) if confounds else []:
        if column.any() and not any(np.array_equal(column, other) for _, other in others):
            others.append((name, column))
            remarks.notes.append(
                "Non-steady-state volumes were censored, though X does not ask it."
            )
    return RunColumns(task, others, asked, patterns)


def _of_events(events: Table, name: str) -> Variable:
    values = events.numbers(name) if events.is_numeric(name) else events.text(name)
    durations = np.nan_to_num(events.numbers("duration"))
    return Variable.of(Kind.EVENTS, values, events.numbers("onset"), durations)


def _with_responses(
    node: ModelNode, variables: Variables, names: list[str]
) -> dict[str, dict[str, Variable]]:
    """The columns that each variable gives, with a value for each volume."""
    notes, where = variables.remarks.notes, f"The HRF of node {node.name!r}"
    responses = {}
    for given, response in node.convolved.items():
        for name in matching(given, names) or [given] * (not is_pattern(given)):
            if variables.remarks.doubts.look_up(name, names, where, "variables of X"):
                responses[name] = response
    columns = {}
    for name in names:
        variable = variables.numbers(name, f"Model.X of node {node.name!r}")
        if name in responses and responses[name] != variable.response:
            columns[name] = convolved(variables, name, responses[name], where)
            continue
        if name in responses:
            notes.append(f"Convolve and the HRF both name {name!r}. It was convolved once.")
        elif not variable.is_of_volumes and variable.response is None:
            notes.append(
                f"The events of {name!r} enter the design as they are, with no haemodynamic "
                "response. If they are a task's, name them in Convolve or in Model.HRF."
            )
        dense = variables.dense(name, where)
        dense.values[:] = filled(dense.values, name, f"the design of {variables.title}")
        columns[name] = {name: dense}
    return columns


def _remark_on(
    node: ModelNode, variables: Variables, columns: list[str], patterns: dict[str, list[str]]
) -> None:
    remarks, n_scans = variables.remarks, len(variables.scan_times)
    for name, bases in variables.bases.items():
        unused = [basis for basis in bases if basis not in columns]
        if name in columns and unused:
            remarks.notes.append(
                f"Convolve made {listing(unused)}, but Model.X of node {node.name!r} does not "
                "name them, so they are not in the design."
            )
    for pattern, names in patterns.items():
        if len(names) > _MOST_SHARE_OF_VOLUMES * n_scans:
            remarks.warnings.append(
                f"{pattern!r} gives {len(names)} columns ({listing(names, 3)}) for the {n_scans} "
                f"volumes of {variables.title}, and so takes much of the degrees of freedom. "
                "Name fewer."
            )
