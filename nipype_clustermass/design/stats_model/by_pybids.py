"""One instruction run by pybids, on variables that are known to match.

They go under names of ours, so that pybids reads no name of the user's as a pattern or a formula.
"""

import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError, listing
from .instructions import Instruction
from .variables import Kind, Variable, label_of, typed

_INPUT, _OUTPUT = "input_", "output_"
_NOT_PASSED = ("Output", "OutputPrefix", "OutputSuffix", "Dense", "GroupBy", "By", "Other")


def joined(step: Instruction, inputs: Sequence[Variable], weights: list[float]) -> Variable:
    """Combine variables by And, Or, Product or Sum.

    pybids passes over a missing value, so that its product with 1 would be 1. Here it stays
    missing, but for an event in a sum.
    """
    known = np.all([variable.known for variable in inputs], axis=0)
    filled = {
        f"{_INPUT}{place}": replace(variable, values=np.nan_to_num(variable.values))
        for place, variable in enumerate(inputs)
    }
    arguments: dict[str, Any] = {"output": _OUTPUT}
    if step.name == "Sum":
        arguments["weights"] = weights
    result = _run_pybids(step, filled, arguments)[_OUTPUT]
    if step.name in ("Or", "Sum") and result.kind == Kind.EVENTS:
        known = np.any([variable.known for variable in inputs], axis=0)
    response = next((variable.response for variable in inputs if variable.response), None)
    return replace(result, values=np.where(known, result.values, np.nan), response=response)


def transformed(
    step: Instruction,
    name: str,
    variable: Variable,
    helpers: Mapping[str, Variable],
    groups: Sequence[np.ndarray],
    options: Mapping[str, Any],
) -> dict[str, Variable]:
    """The results of one input, by what follows its name. `helpers` are the other variables."""
    aliases = {f"other{place}_": helper for place, helper in enumerate(helpers)}
    given = {_INPUT: variable} | {alias: helpers[helper] for alias, helper in aliases.items()}
    arguments = {_snake_case(key): options[key] for key in options if key not in _NOT_PASSED}
    match step.name:
        case "Copy" | "Rename":
            return {"": variable}
        case "Factor":
            return _factor(step, variable, arguments)
        case "Split":
            return _split(step, given, aliases)
        case "Assign":
            return {"": _assign(step, name, given, arguments)}
        case "Orthogonalize":
            arguments["other"] = list(aliases)
            _require_known(step, [(name, variable), *helpers.items()])
        case "Replace":
            is_text = variable.is_text and arguments.get("attribute", "value") == "value"
            arguments["replace"] = _replacements(step, arguments["replace"], is_text)
        case "Lag":
            _require_known(step, [(name, variable)])
    result = _run_pybids(step, given, arguments, groups)[_INPUT]
    # Not known is neither true nor under a threshold. A confound's first row is the exception.
    if step.name in ("Not", "Threshold") and variable.kind != Kind.VOLUMES:
        result = replace(result, values=np.where(variable.known, result.values, np.nan))
    return {"": result} if len(result.rows) else {}


def _factor(
    step: Instruction, variable: Variable, arguments: dict[str, Any]
) -> dict[str, Variable]:
    if not variable.known.any():
        return {}
    if arguments.get("constraint", "none") == "none":
        arguments.pop("ref_level", None)
    elif "ref_level" in arguments:
        level = arguments["ref_level"]
        arguments["ref_level"] = label_of(level) if variable.is_text else float(level)
    levels = _run_pybids(step, {_INPUT: _as_levels(variable.take(variable.known))}, arguments)
    return {
        name.removeprefix(_INPUT): replace(variable, values=level.at_rows(variable.rows))
        for name, level in levels.items()
    }


def _split(
    step: Instruction, given: Mapping[str, Variable], aliases: Mapping[str, str]
) -> dict[str, Variable]:
    variable = given[_INPUT]
    known = np.all([given[alias].known for alias in aliases], axis=0)
    if not known.any():
        return {}
    levels = {alias: _as_levels(given[alias].take(known)) for alias in aliases}
    results = _run_pybids(step, {_INPUT: variable.take(known), **levels}, {"by": list(aliases)})
    parts = {}
    for name, part in results.items():
        if name.startswith(f"{_INPUT}.") and len(part.rows):
            ending = name.removeprefix(_INPUT)
            ending = re.sub(r"other\d+_(?=\[)", lambda found: aliases[found[0]], ending)
            values = np.where(known, part.at_rows(variable.rows, absent=0.0), np.nan)
            whole = replace(variable, values=values)
            in_part = np.isin(variable.rows, part.rows)
            parts[ending] = whole.take(in_part) if variable.kind == Kind.EVENTS else whole
    return parts


def _assign(
    step: Instruction, name: str, given: dict[str, Variable], arguments: dict[str, Any]
) -> Variable:
    """Run Assign on the shared events: pybids pairs by order, which a filter would upset."""
    (_, source), (alias, target) = given.items()
    if not np.array_equal(source.rows, target.rows):
        if not np.isin(target.rows, source.rows).all():
            raise InputError(f"{step.where} has a Target with events that {name!r} lacks.")
        source = source.take(np.isin(source.rows, target.rows))
    if arguments.get("target_attr", "amplitude") == "amplitude":
        target = replace(target, values=source.values.copy() if source.is_text else target.onsets)
    elif source.is_text and arguments.get("input_attr", "amplitude") == "amplitude":
        raise InputError(f"{step.where} needs seconds, but {name!r} holds text.")
    arguments["target"] = alias
    return _run_pybids(step, {_INPUT: source, alias: target}, arguments)[alias]


def _as_levels(variable: Variable) -> Variable:
    """Make whole numbers integers, so that a level is named 2, not 2.0, even beside a NaN."""
    if variable.is_text or (variable.values % 1).any():
        return variable
    return replace(variable, values=variable.values.astype(int))


def _replacements(step: Instruction, given: dict[str, Any], is_text: bool) -> dict[Any, Any]:
    """Return Replace's mapping with keys of the variable's type. JSON's are always text."""
    if any(isinstance(value, list | dict) for value in given.values()):
        raise InputError(f"{step.where} needs a number or a text for each value to Replace.")
    found: dict[Any, Any] = {}
    for key, value in given.items():
        if key == "n/a":
            found[np.nan] = value
        elif is_text:
            found[key] = value
        else:
            with suppress(ValueError):
                found[float(key)] = value
    return found


def _require_known(step: Instruction, variables: list[tuple[str, Variable]]) -> None:
    gaps = [name for name, variable in variables if not variable.known.all()]
    if gaps:
        raise InputError(
            f"{step.where} cannot work with the missing values of {listing(gaps)}. Fill them "
            'first, as Replace does with {"n/a": 0}.'
        )


def _snake_case(key: str) -> str:
    return re.sub("(?<=.)(?=[A-Z])", "_", key).lower()


def _run_pybids(
    step: Instruction,
    given: Mapping[str, Variable],
    arguments: dict[str, Any],
    groups: Sequence[np.ndarray] = (),
) -> dict[str, Variable]:
    """Run one instruction in pybids, and return every variable that it is left with."""
    import pandas as pd
    from bids.modeling import transformations
    from bids.variables import BIDSRunVariableCollection, SparseRunVariable
    from bids.variables.entities import RunInfo

    inputs = [name for name in given if name.startswith(_INPUT)]
    run = RunInfo(entities={}, duration=1.0, tr=1.0, image=None, n_vols=1)
    groupers = {f"group{place}": values.astype(str) for place, values in enumerate(groups)}
    if groupers:
        arguments["groupby"] = list(groupers)

    def to_pybids(name: str, source: Variable) -> Any:
        # The times are set afterwards, since pandas may not let pybids make its columns writable.
        columns = {"onset": 0.0, "duration": 0.0, "row": source.rows, **groupers}
        frame = pd.DataFrame(columns)
        frame["amplitude"] = pd.Series(source.values, dtype=source.values.dtype)
        variable = SparseRunVariable(name, frame, run, "events")
        variable.onset, variable.duration = source.onsets.copy(), source.durations.copy()
        return variable

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # pandas', about how pybids uses it.
            collection = BIDSRunVariableCollection([to_pybids(*pair) for pair in given.items()])
            getattr(transformations, step.name)(collection, inputs, **arguments)
    except (AttributeError, ValueError, TypeError, KeyError, IndexError, RuntimeError) as error:
        raise InputError(f"{step.where} failed: {error}") from None
    first = given[inputs[0]]
    return {
        name: replace(
            first,
            values=typed(np.ravel(result.values.to_numpy()).tolist()),
            rows=result.index["row"].to_numpy(),
            onsets=np.asarray(result.onset, dtype=float),
            durations=np.asarray(result.duration, dtype=float),
        )
        for name, result in collection.variables.items()
    }
