"""The nodes above the runs: a design for each group of a node's inputs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...errors import InputError, listing
from ...stats.arrays import Floats
from ...stats.resampling.draws.repeats import Grouping
from ...stats.resampling.draws.schemes import block_numbers
from ..groups.group_design import Design, no_constant_warnings
from ..groups.regressors import INTERCEPT, Regressors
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
    def has_own_error(self) -> bool:
        """Whether least squares can find the variance from how the inputs scatter."""
        runs = [(estimate.subject, run) for estimate in self.inputs for run in estimate.runs]
        are_independent = len(set(runs)) == len(runs)  # Inputs from one run are correlated.
        has_dof = len(self.inputs) > np.linalg.matrix_rank(self.matrix)
        return bool(has_dof and are_independent and not self.node.is_meta)

    def prefix(self, contrast: NodeContrast) -> str:
        return prefix_of(self.node.name, self.labels | {"contrast": contrast.name})

    def estimates(self) -> list[Estimate]:
        """The estimates that it hands on to later nodes: one for each contrast but the F tests."""
        differing = varying([estimate.entities for estimate in self.inputs])
        entities, first = self.labels, self.inputs[0].entities
        if "task" in first and "task" not in differing:
            entities = {"task": first["task"]} | entities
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
    planner = _NodePlanner(node, covariates, remarks, drop_missing)
    for name in node.group_by:
        if name in covariates.names:
            gaps = [found for found in inputs if covariates.value(name, found.entities) is None]
            inputs = planner.without(gaps, inputs, name, drop_missing)
    contrasts = {estimate.contrast for estimate in inputs}
    designs = []
    for labels, members in grouped(node, inputs, covariates, remarks):
        design = planner.design(labels, members, contrasts)
        if design is not None and design.contrasts:
            _remark_on(design, remarks)
            designs.append(design)
    return designs


@dataclass(frozen=True)
class _NodePlanner:
    """Builds the designs of a node's groups."""

    node: ModelNode
    covariates: Covariates
    remarks: Remarks
    drop_missing: bool

    def design(
        self, labels: dict[str, str], inputs: list[Estimate], reaching: set[str]
    ) -> NodeDesign | None:
        """Build one group's design. `reaching` are the contrasts that reach any of the groups."""
        node, remarks = self.node, self.remarks
        if not inputs:
            return None
        variables = self._variables(inputs, _describe(labels))
        transform(variables, node.instructions)
        present, absent = chosen_variables(node, variables)
        # Without those that are left out, the others are centred and scaled anew.
        kept = self._complete_inputs(inputs, variables, present)
        if len(kept) < len(inputs):
            return self.design(labels, kept, reaching)

        where = f"Model.X of node {node.name!r}"
        if absent := [name for name in absent if name not in reaching]:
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
            kept = [estimate for estimate in inputs if estimate.contrast in named]
            return self.design(labels, kept, reaching)
        only = named.pop() if len(named) == 1 else None
        contrasts = contrasts_of(node, list(columns), matrix, variables, list(columns), only)
        return NodeDesign(node, labels, inputs, list(columns), matrix, contrasts)

    def _variables(self, inputs: list[Estimate], title: str) -> Variables:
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

        readers = {name: partial(of_name, name) for name in names}
        for name in dict.fromkeys(estimate.contrast for estimate in inputs):
            readers[name] = partial(of_contrast, name)
        return Variables(readers, title, self.remarks)

    def _complete_inputs(
        self, inputs: list[Estimate], variables: Variables, names: list[str]
    ) -> list[Estimate]:
        """The inputs that have a value of every variable."""
        kept = inputs
        for name in names:
            variable = variables[name]
            removed = [estimate for row, estimate in enumerate(inputs) if row not in variable.rows]
            kept = self.without(removed, kept, name, allowed=True)
            gaps = [inputs[row] for row in variable.rows[~variable.known]]
            kept = self.without(gaps, kept, name, self.drop_missing)
        return kept

    def without(
        self, gaps: list[Estimate], inputs: list[Estimate], name: str, allowed: bool
    ) -> list[Estimate]:
        """Leave out the inputs that have no value of `name`, or refuse them if not `allowed`."""
        node = self.node
        whose = listing(dict.fromkeys(gap.subject for gap in gaps if gap in inputs), 100)
        if not whose:
            return inputs
        if not allowed:
            remedy = ", or set drop_missing to leave them out" if node.level == DATASET else ""
            raise InputError(
                f"Node {node.name!r} has no value of {name!r} for {whose}. Fill it in{remedy}."
            )
        warning = f"Left out of node {node.name!r}, with no value of {name!r}: {whose}."
        self.remarks.warnings.append(warning)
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


def group_design(design: NodeDesign) -> Design:
    """Return a node's design as a group's, in which one subject's images are shuffled together."""
    subjects = [estimate.subject for estimate in design.inputs]
    plain = Regressors.plain(design.columns, design.matrix)
    return Design(
        replace(plain, shifts=_shifts(design.columns, design.matrix)),
        used=list(range(len(subjects))),
        labels=subjects,
        warnings=no_constant_warnings(design.matrix, f"node {design.node.name!r}"),
        grouping=Grouping(block_numbers(subjects, len(subjects)), subject_names=subjects),
    )


def _shifts(columns: list[str], matrix: Floats) -> dict[str, Floats]:
    """Return `Regressors.shifts`: centring a covariate moves the indicators that add up to 1."""
    is_indicator = np.array([np.isin(values, (-1, 0, 1)).all() for values in matrix.T])
    constant = np.zeros(len(columns))
    constant[is_indicator] = np.linalg.lstsq(matrix[:, is_indicator], np.ones(len(matrix)), None)[0]
    shifts = {}
    for place in np.flatnonzero(~is_indicator):
        values, unit = matrix[:, place], np.eye(len(columns))[place]
        if values.std() > 0:
            shifts[columns[place]] = np.outer(constant, unit) * values.mean() / values.std()
    return shifts
