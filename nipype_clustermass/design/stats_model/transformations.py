"""Running a node's instructions.

pybids computes the values. The times stay here, since pybids ignores StartTime and its sampling
drifts; so Convolve, ToDense and Resample are ours. So is Filter, whose query pybids would run.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError, listing
from ..runs.responses import FIR, Condition, fir_name, task_regressors
from ..tables.text import NUMBER
from .by_pybids import joined, transformed
from .instructions import JOINING, Instruction, Response
from .queries import Query
from .variables import DENSE_RATE_HZ, Kind, Variable, Variables, label_of


def transform(variables: Variables, instructions: Sequence[Instruction]) -> None:
    """Apply the instructions in turn. What is made from an absent variable is absent too."""
    for step in instructions:
        inputs = variables.expand(step.inputs, step.where)
        present = [name for name in inputs if variables.has(name, step.where)]
        if step.name == "Delete":
            variables.remove(present)
        elif step.name == "Select":
            variables.remove(set(variables.names) - set(present))
        elif step.name == "Group":
            variables.groups[step.options["Output"][0]] = inputs
        elif step.name in JOINING:
            _join(variables, step, inputs, present)
        else:
            _apply_to_inputs(variables, step, inputs, present)


def convolved(
    variables: Variables, name: str, response: Response, where: str
) -> dict[str, Variable]:
    """A variable for each function of the response, at the times of the volumes."""
    variable = variables.numbers(name, where)
    if variable.response is not None:
        raise InputError(f"{where} would convolve {name!r} a second time. Remove one of the two.")
    events = variable.as_events(name)
    if not len(events.onsets):
        return {}
    if variable.kind != Kind.EVENTS:
        # As impulses the samples keep their area, however short they are.
        impulse_s = variables.scan_s if response.hrf_model == FIR else 1
        areas = events.amplitudes * events.durations / impulse_s
        events = Condition(name, events.onsets + events.durations / 2, np.zeros(len(areas)), areas)
    columns = task_regressors(
        [events], variables.scan_times, response.hrf_model, response.fir_delays
    )
    return {basis: variables.by_volume(values, response) for basis, values in columns}


def _join(variables: Variables, step: Instruction, inputs: list[str], present: list[str]) -> None:
    output = step.options["Output"][0]
    weights = step.options.get("Weights", [1.0] * len(inputs))
    if len(weights) != len(inputs):
        raise InputError(f"{step.where} needs a weight for each of {listing(inputs)}.")
    # A condition that a run lacks adds nothing to a sum, and leaves nothing of a product.
    if not present or (present != inputs and step.name in ("And", "Product")):
        variables.remove([output])
        return
    weights = [weight for name, weight in zip(inputs, weights, strict=True) if name in present]
    variables[output] = joined(step, _aligned(variables, present, step), weights)


def _apply_to_inputs(
    variables: Variables, step: Instruction, inputs: list[str], present: list[str]
) -> None:
    outputs = step.options.get("Output")
    if outputs and len(outputs) != len(inputs):
        raise InputError(f"{step.where} needs an Output for each of {listing(inputs) or 'none'}.")
    made: dict[str, Variable] = {}
    gone = []
    for place, name in enumerate(inputs):
        options = step.options_for(place, len(inputs))
        output = outputs[place] if outputs else options.get("Target", name)
        output = options.get("OutputPrefix", "") + output + options.get("OutputSuffix", "")
        results = _apply_to_input(variables, step, name, options) if name in present else {}
        made |= {output + ending: result for ending, result in results.items()}
        if step.name == "Convolve":
            variables.bases[output] = [output + ending for ending in results]
        if step.name in ("Rename", "Factor"):
            gone.append(name)
        if step.name != "Split" and not results:
            gone.append(output)
            if name in present:
                variables.emptied_by[output] = step.where
        is_replaced = results and output not in inputs and output in variables.names
        if is_replaced and step.name in ("Copy", "Rename"):
            variables.remarks.notes.append(
                f"{step.where} replaces the existing variable {output!r} with {name!r}."
            )
    variables.remove(gone)
    for name, variable in made.items():
        variables[name] = variable


def _apply_to_input(
    variables: Variables, step: Instruction, name: str, options: dict[str, Any]
) -> dict[str, Variable]:
    """Return the variables that one input gives, by the ending of their names."""
    where = step.where
    if step.response is not None:
        results = convolved(variables, name, step.response, where)
        # pybids names a delay by its number alone.
        endings = {fir_name(name, delay): f"_{delay}" for delay in step.response.fir_delays}
        return {endings.get(basis, basis.removeprefix(name)): results[basis] for basis in results}
    if step.name in ("ToDense", "Resample"):
        return {"": variables.dense(name, where, options.get("SamplingRate", DENSE_RATE_HZ))}

    query = Query(options["Query"], where) if "Query" in options else None
    wanted = [*options.get("By", []), *options.get("Other", []), *(query.names if query else [])]
    wanted += [options["Target"]] if "Target" in options else []
    # Within one run, its entities group nothing.
    is_of_run = variables[name].kind != Kind.INPUTS
    constant = ("run", "session", "subject", "task") if is_of_run else ()
    groupers = [other for other in options.get("GroupBy", []) if other not in constant]
    others = variables.expand(wanted, where)
    if not all([variables.has(other, where) for other in others + groupers]):  # noqa: C419
        return {}

    if step.name == "Orthogonalize" or options.get("Dense"):
        variable, *aligned = _aligned(variables, [name, *others], step)
        helpers = dict(zip(others, aligned, strict=True))
    else:
        variable = variables[name]
        helpers = {other: _at_same_rows(variable, variables, other, where) for other in others}

    if step.name in ("Demean", "Lag", "Not", "Scale", "Threshold"):
        variables.numbers(name, where)
    if query is not None:
        values = {other: helper.values for other, helper in helpers.items()}
        kept = variable.take(query.passing(values, len(variable.rows)))
        for text, other in query.texts():
            variables.look_for(text, other, where)
        return {"": kept} if len(kept.rows) else {}
    if step.name == "Lag" and groupers:
        raise InputError(f"{where} cannot lag within groups. Split the variable first.")
    if step.name == "Replace" and options.get("Attribute", "value") == "value":
        for key in options["Replace"]:
            if not variable.is_text and NUMBER.fullmatch(key):
                variables.look_for(label_of(float(key)), name, where)
            elif key != "n/a":
                variables.look_for(key, name, where)
    if step.name == "Factor" and not _has_reference(variables, name, options, where):
        return {}
    if step.name == "Assign":
        helpers = {others[0]: variables[others[0]]}
    groups = [_at_same_rows(variable, variables, other, where).values for other in groupers]
    return transformed(step, name, variable, helpers, groups, options)


def _has_reference(variables: Variables, name: str, options: dict[str, Any], where: str) -> bool:
    """Whether Factor's columns can be made here, with the meaning that they have elsewhere."""
    variable, constraint = variables[name], options.get("Constraint", "none")
    levels = [label_of(level) for level in sorted(set(variable.values[variable.known].tolist()))]
    if constraint == "none" or not levels:
        return True
    reference = label_of(options.get("RefLevel", levels[0]))
    if not variables.remarks.doubts.look_up(reference, levels, where, f"levels of {name!r}"):
        return False
    against = levels if constraint == "mean_zero" else [reference]
    variables.remarks.doubts.coded(name, against, variables.title, where)
    return True


def _at_same_rows(variable: Variable, variables: Variables, name: str, where: str) -> Variable:
    """Another variable's values at the rows of this one."""
    other = variables[name]
    differs_in_rate = other.kind == Kind.SAMPLES and (
        other.durations[0] != variable.durations[0] or other.is_of_volumes != variable.is_of_volumes
    )
    if other.kind != variable.kind or differs_in_rate:
        raise InputError(
            f"{where} has an input with a value for {variable.kind.value}, and cannot match it "
            f"with {name!r}, which has one for {other.kind.value}."
        )
    return replace(variable, values=other.at_rows(variable.rows))


def _aligned(variables: Variables, names: list[str], step: Instruction) -> list[Variable]:
    inputs = [variables.numbers(name, step.where) for name in names]
    is_dense = step.options.get("Dense")
    if all(inputs[0].is_aligned_with(other) for other in inputs) and not (
        is_dense and inputs[0].kind == Kind.EVENTS
    ):
        return inputs
    if inputs[0].kind == Kind.INPUTS:
        rows = np.arange(max(variable.rows.max() for variable in inputs) + 1)
        return [Variable.of(Kind.INPUTS, variable.at_rows(rows)) for variable in inputs]
    if not is_dense and step.name != "Orthogonalize":
        raise InputError(
            f"{step.where} needs inputs with the same events or times, and those of "
            f'{listing(names)} differ. Add "Dense": true to take them all as time series.'
        )
    rate_hz = None if any(variable.is_of_volumes for variable in inputs) else DENSE_RATE_HZ
    return [variables.dense(name, step.where, rate_hz) for name in names]
