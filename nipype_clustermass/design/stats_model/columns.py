"""From a node's variables to the columns of its design, and to the contrasts that these allow."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...errors import InputError, listing
from ...stats.arrays import Floats
from ...stats.models.glm import is_estimable
from ..groups.formula import columns_in_formula, formula_columns
from ..groups.regressors import INTERCEPT
from ..runs.run_design import names_in, weights_for
from .spec import ContrastSpec, ModelNode
from .variables import Variables, is_pattern, label_of, matching


@dataclass(frozen=True)
class NodeContrast:
    """A contrast that one design can estimate, with (p,) weights or, for F, (rows, p)."""

    name: str
    weights: Floats
    test: str


def chosen_variables(node: ModelNode, variables: Variables) -> tuple[list[str], list[str]]:
    """The variables of Model.X that are there and those that are not, but for the intercept."""
    where = f"Model.X of node {node.name!r}"
    wanted = variables.expand([name for name in node.variables if name != INTERCEPT], where)
    wanted = list(dict.fromkeys(wanted))
    present = [name for name in wanted if variables.has(name, where)]
    return present, [name for name in wanted if name not in present]


def with_formula(
    node: ModelNode, values: Mapping[str, np.ndarray], n_rows: int, variables: Variables
) -> dict[str, Floats]:
    """The design's columns, from the (n_rows,) values of the variables of X."""
    if node.formula is None:
        columns = dict(values)
        if INTERCEPT in node.variables:
            columns[INTERCEPT] = np.ones(n_rows)
        return columns

    where, remarks = f"The Formula of node {node.name!r}", variables.remarks
    used = columns_in_formula(node.formula)
    if lacking := [name for name in used if name not in values]:
        raise InputError(f"{where} needs {listing(lacking)}, but Model.X has {listing(values)}.")
    if unused := [name for name in values if name not in used]:
        remarks.notes.append(f"{where} leaves out {listing(unused)}, though Model.X has them.")
    columns = formula_columns(node.formula, {name: values[name] for name in used}, n_rows)
    for name in used:
        if values[name].dtype == object or re.search(rf"C\(\W*{re.escape(name)}\b", node.formula):
            terms = " ".join(columns).replace("[T.", "[")
            levels = sorted(set(values[name].tolist()))
            references = [label_of(level) for level in levels if f"[{level}]" not in terms]
            remarks.doubts.coded(name, references, variables.title, where)
    return columns


def contrasts_of(
    node: ModelNode,
    columns: list[str],
    matrix: Floats,
    variables: Variables,
    asked_columns: list[str],
    incoming: str | None = None,
) -> list[NodeContrast]:
    """Those of the node's contrasts that an (n, p) design can estimate.

    Parameters
    ----------
    asked_columns : list of str
        The `columns` that the file asked for, and so has DummyContrasts of.
    incoming : str, optional
        The contrast of all the inputs. As in pybids, the names then start with it.
    """
    remarks = variables.remarks
    specs = {spec.name: spec for spec in _dummy_contrasts(node, asked_columns)}
    specs |= {spec.name: spec for spec in node.contrasts}
    found = []
    for spec in specs.values():
        where = f"Contrast {spec.name!r} of node {node.name!r}"
        rows = [{_column_named(name, columns): row[name] for name in row} for row in spec.rows]
        absent = [
            name
            for name in names_in(rows)
            if not remarks.doubts.look_up(name, columns, where, "columns of the design")
        ]
        lacking = [name for name in absent if any(row[name] for row in rows)]
        weights = weights_for(rows, columns)
        if not lacking and is_estimable(matrix, weights):
            remarks.doubts.meet(where)
            name = _contrast_name(spec.name, incoming, is_dummy=spec not in node.contrasts)
            found.append(NodeContrast(name, weights if spec.test == "F" else weights[0], spec.test))
            continue

        cause, remedy = "some of its columns are zero, or sums of others", ""
        if lacking:
            cause = f"it has no {listing(lacking)}"
            remedy = f" Its terms are never in one group of GroupBy ({listing(node.group_by)})."
        everywhere = f"{where} can be estimated nowhere. For {variables.title}, {cause}.{remedy}"
        remarks.doubts.miss(where, message=everywhere)
        is_other_contrast = "contrast" in node.group_by and spec not in node.contrasts
        if not (lacking and is_other_contrast):
            remarks.warnings.append(f"{where} was left out for {variables.title}: {cause}.")
    return found


def _dummy_contrasts(node: ModelNode, columns: list[str]) -> list[ContrastSpec]:
    if node.dummies is None:
        return []
    names = []
    for given in node.dummies.variables or columns:
        # A pattern that matches nothing stays, to be refused if that is so everywhere.
        names += (is_pattern(given) and matching(given, columns)) or [given]
    return [ContrastSpec(name, [{name: 1.0}], node.dummies.test) for name in names]


def _column_named(name: str, columns: list[str]) -> str:
    """Find a column despite the T that formulaic once put on levels with no reference level."""
    plain = name.replace("[T.", "[")
    return plain if name not in columns and plain in columns else name


def _contrast_name(name: str, incoming: str | None, is_dummy: bool) -> str:
    if incoming is None:
        return name
    return incoming if is_dummy and name in (INTERCEPT, incoming) else f"{incoming}_{name}"
