"""The nodes above the runs: a design for each group of a node's inputs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...errors import InputError, listing
from ...stats.arrays import Floats
from ..groups.regressors import INTERCEPT
from .columns import NodeContrast, chosen_variables, contrasts_of, with_formula
from .covariates import Covariates
from .grouping import Estimate, grouped, incoming, names_of, varying
from .names import prefix_of
from .remarks import Remarks
from .spec import DATASET, ModelNode
from .transformations import transform
from .variables import Kind, Variable, Variables


@dataclass(frozen=True)
class NodeDesign:
    """The (inputs, columns) design of one group, whose `labels` are those of GroupBy."""

    node: ModelNode
    labels: dict[str, str]
    inputs: list[Estimate]
    columns: list[str]
    matrix: Floats
    contrasts: list[NodeContrast]

    @property
    def title(self) -> str:
        return _describe(self.labels)

    @property
    def shares_runs(self) -> bool:
        """Whether some inputs come from one run, and so are correlated."""
        runs = [(estimate.subject, run) for estimate in self.inputs for run in estimate.runs]
        return len(set(runs)) < len(runs)

    @property
    def has_own_error(self) -> bool:
        """Whether least squares can find the variance from how the inputs scatter."""
        has_dof = len(self.inputs) > np.linalg.matrix_rank(self.matrix)
        return bool(has_dof and not self.node.is_meta and not self.shares_runs)

    def prefix(self, contrast: NodeContrast) -> str:
        return prefix_of(self.node.name, self.labels | {"contrast": contrast.name})

    def estimates(self) -> list[Estimate]:
        """The estimates that it hands on to later nodes: one for each contrast but the F tests."""
        differing = varying([estimate.entities for estimate in self.inputs])
        task = {} if "task" in differing else self.inputs[0].entities
        entities = {name: label for name, label in task.items() if name == "task"} | self.labels
        sources = frozenset().union(*(estimate.sources for estimate in self.inputs))
        pooled = frozenset(differing).union(*(estimate.pooled for estimate in self.inputs))
        prefixes = {spec.name: self.prefix(spec) for spec in self.contrasts if spec.test != "F"}
        return [
            Estimate(self.node.name, entities | {"contrast": name}, prefix, sources, pooled)
            for name, prefix in prefixes.items()
        ]


def design_node(
    node: ModelNode,
    estimates: Sequence[Estimate],
    covariates: Covariates,
    remarks: Remarks,
    drop_missing: bool = False,
) -> list[NodeDesign]:
    """The designs that have a contrast, from all the `estimates` of earlier nodes."""
    inputs = incoming(node, estimates, covariates, remarks)
    columns = [name for name in node.group_by if name in covariates.names]
    for name in columns:
        gaps = [
            estimate for estimate in inputs if covariates.value(name, estimate.entities) is None
        ]
        inputs = _drop_inputs(gaps, inputs, name, node, remarks, drop_missing)
    contrasts = {estimate.contrast for estimate in inputs}
    designs = []
    for labels, members in grouped(node, inputs, covariates, remarks):
        group = _GroupPlanner(node, labels, covariates, remarks, contrasts, drop_missing)
        design = group.design(members)
        if design is not None and design.contrasts:
            _remark_on(design, remarks)
            designs.append(design)
    return designs


@dataclass(frozen=True)
class _GroupPlanner:
    """Builds one group's design. `contrasts` are all that reach the node, in any of its groups."""

    node: ModelNode
    labels: dict[str, str]
    covariates: Covariates
    remarks: Remarks
    contrasts: set[str]
    drop_missing: bool

    def design(self, inputs: list[Estimate]) -> NodeDesign | None:
        node, remarks = self.node, self.remarks
        if not inputs:
            return None
        variables = self._variables(inputs)
        transform(variables, node.instructions)
        present, absent = chosen_variables(node, variables)
        # Without those that are left out, the others are centred and scaled anew.
        kept = self._complete_inputs(inputs, variables, present)
        if len(kept) < len(inputs):
            return self.design(kept)

        where = f"Model.X of node {node.name!r}"
        if absent := [name for name in absent if name not in self.contrasts]:
            remarks.warnings.append(
                f"{where} was made without {listing(absent)} for {variables.title}."
            )
        read = variables.__getitem__ if node.formula else partial(variables.numbers, where=where)
        columns = with_formula(
            node, {name: read(name).values for name in present}, len(inputs), variables
        )
        if not columns:
            return None
        matrix = np.column_stack(list(columns.values()))
        named = {
            estimate.contrast for estimate, row in zip(inputs, matrix, strict=True) if row.any()
        }
        if unnamed := {estimate.contrast for estimate in inputs} - named:
            remarks.notes.append(
                f"{where} has no term for {listing(sorted(unnamed))}, so left them out."
            )
            return self.design([estimate for estimate in inputs if estimate.contrast in named])
        only = named.pop() if len(named) == 1 else None
        contrasts = contrasts_of(node, list(columns), matrix, variables, list(columns), only)
        return NodeDesign(node, self.labels, inputs, list(columns), matrix, contrasts)

    def _variables(self, inputs: list[Estimate]) -> Variables:
        """The entities, the tables' columns, and an indicator for each contrast."""
        names = names_of(inputs, self.covariates)

        def of_name(name: str) -> Variable:
            values = [self.covariates.value(name, estimate.entities) for estimate in inputs]
            if name == "run":
                values = [float(str(run)) if str(run).isdecimal() else run for run in values]
            return Variable.of(Kind.INPUTS, values)

        def of_contrast(name: str) -> Variable:
            if name in names:
                raise InputError(f"{name!r} is both a contrast and a column or entity. Rename one.")
            return Variable.of(Kind.INPUTS, [estimate.contrast == name for estimate in inputs])

        readers: dict[str, Callable[[], Variable]] = {
            name: partial(of_name, name) for name in names
        }
        for name in dict.fromkeys(estimate.contrast for estimate in inputs):
            readers[name] = partial(of_contrast, name)
        return Variables(readers, _describe(self.labels), self.remarks)

    def _complete_inputs(
        self, inputs: list[Estimate], variables: Variables, names: list[str]
    ) -> list[Estimate]:
        """The inputs that have a value of every variable."""
        kept = inputs
        for name in names:
            variable = variables[name]
            removed = [estimate for row, estimate in enumerate(inputs) if row not in variable.rows]
            kept = _drop_inputs(removed, kept, name, self.node, self.remarks, allowed=True)
            gaps = [inputs[row] for row in variable.rows[~variable.known]]
            kept = _drop_inputs(gaps, kept, name, self.node, self.remarks, self.drop_missing)
        return kept


def _drop_inputs(
    gaps: list[Estimate],
    inputs: list[Estimate],
    name: str,
    node: ModelNode,
    remarks: Remarks,
    allowed: bool,
) -> list[Estimate]:
    gaps = [estimate for estimate in gaps if estimate in inputs]
    if not gaps:
        return inputs
    whose = listing(dict.fromkeys(estimate.subject for estimate in gaps), 100)
    if not allowed:
        remedy = ", or set drop_missing to leave them out" if node.level == DATASET else ""
        raise InputError(
            f"Node {node.name!r} has no value of {name!r} for {whose}. Fill it in{remedy}."
        )
    remarks.warnings.append(f"Left out of node {node.name!r}, with no value of {name!r}: {whose}.")
    return [estimate for estimate in inputs if estimate not in gaps]


def _describe(labels: dict[str, str]) -> str:
    return ", ".join(f"{name} {label}" for name, label in labels.items()) or "all inputs"


def _remark_on(design: NodeDesign, remarks: Remarks) -> None:
    node = design.node
    differing = varying([estimate.entities for estimate in design.inputs])
    unexpected = ["contrast", "task", *(["session"] if node.level == "Session" else [])]
    if design.columns == [INTERCEPT]:
        remarks.notes += [
            f"Node {node.name!r} averages inputs that differ in {name}, since GroupBy omits it."
            for name in differing
            if name in unexpected
        ]
    if node.level == DATASET and node.is_meta:
        remarks.notes.append(
            f"Node {node.name!r} is 'meta', and was fitted by mixed effects, so that it speaks of "
            "the population. FitLins would take fixed effects."
        )
    elif node.level != DATASET and design.has_own_error:
        remarks.notes.append(
            f"Node {node.name!r} is 'glm', so its variances come from the scatter of its few "
            "inputs alone. To pool by the runs' own variances, set its Type to 'meta'."
        )
    elif node.level != DATASET and not node.is_meta:
        remarks.notes.append(
            f"Node {node.name!r} is 'glm', but some of its inputs are too few for an error of "
            "their own, or come from one run. There it took the runs' variances, as 'meta' does."
        )
