"""A model file's nodes, checked as far as that needs no data."""

import math
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

from ...errors import InputError, about, listing
from ..groups.formula import columns_in_formula
from ..groups.regressors import INTERCEPT
from ..runs.responses import HRF_MODELS
from .fields import Fields, as_list, nearest
from .instructions import Instruction, Response, parse_instruction

RUN, DATASET = "Run", "Dataset"

_LEVELS = (RUN, "Session", "Subject", DATASET)
_TESTS = ("t", "F", "pass")
_NODE = ("Level", "Name", "GroupBy", "Transformations", "Model", "Contrasts", "DummyContrasts")
_OPTIONS = ("HighPassFilterCutoffHz", "LowPassFilterCutoffHz", "ReplaceVariables")
_BRAIN_MASK = {"desc": ["brain"], "suffix": ["mask"], "datatype": ["func"]}


@dataclass(frozen=True)
class ContrastSpec:
    """Rows of weights by variable. Only an F test has more than one."""

    name: str
    rows: list[dict[str, float]]
    test: str


@dataclass(frozen=True)
class Dummies:
    """A contrast for each of `variables`, or for every column if that is None."""

    variables: list[str] | None
    test: str


@dataclass(frozen=True)
class ModelNode:
    """One node. The intercept is the variable "intercept".

    Attributes
    ----------
    sources : list of (str, dict)
        The nodes that feed it, each with the values that pass its edge's filter, by name.
    convolved : dict
        The response of each variable or pattern of Model.HRF.
    notes : list of str
        What the user should know of how it was read.
    """

    name: str
    level: str
    group_by: list[str]
    sources: list[tuple[str, dict[str, list[Any]]]]
    instructions: list[Instruction]
    is_meta: bool
    variables: list[str]
    formula: str | None
    convolved: dict[str, Response]
    high_pass_s: float | None
    contrasts: list[ContrastSpec]
    dummies: Dummies | None
    notes: list[str]

    @property
    def reads_tables(self) -> bool:
        """Whether it may name a column of participants.tsv, sessions.tsv or scans.tsv."""
        named = {*self.group_by, *(name for _, filters in self.sources for name in filters)}
        has_terms = self.level != RUN and (self.instructions or self.variables != [INTERCEPT])
        return bool(has_terms or named - {"subject", "session", "task", "run", "contrast"})


@dataclass(frozen=True)
class StatsModel:
    """A checked model. The Run node is the first of `nodes`; each follows those that feed it."""

    name: str
    selection: dict[str, list[Any]]
    nodes: list[ModelNode]

    @property
    def within_subjects(self) -> list[ModelNode]:
        return [node for node in self.nodes if node.level != DATASET]

    @property
    def across_subjects(self) -> list[ModelNode]:
        return [node for node in self.nodes if node.level == DATASET]


def parse_model(content: dict[str, Any]) -> StatsModel:
    """Check the content of a model file."""
    if "Steps" in content or "Blocks" in content:
        raise InputError("It is in a draft's format. Rewrite it with Nodes, as of version 1.0.0.")
    top = Fields(
        content, "The model", ["Name", "BIDSModelVersion", "Input", "Nodes", "Edges", "$schema"]
    )
    if not top.get("BIDSModelVersion", str, "1").startswith("1"):
        top.fail(f"is of version {top.values['BIDSModelVersion']}, and only version 1 is known")
    given = [
        Fields(node, f"Node {number}", _NODE)
        for number, node in enumerate(top.require("Nodes", list), start=1)
    ]
    by_name = {fields.require("Name", str): fields for fields in given}
    if len(by_name) < len(given) or not given:
        top.fail("needs Nodes, each with a Name of its own")
    sources = _read_edges(top.get("Edges", list), list(by_name))
    try:
        feeders = {name: [source for source, _ in edges] for name, edges in sources.items()}
        order = list(TopologicalSorter(feeders).static_order())
    except CycleError as error:
        raise InputError(f"The Edges form a circle: {listing(error.args[1])}.") from None
    nodes = [_read_node(name, by_name[name], sources[name]) for name in order]
    _check_levels(nodes)
    return StatsModel(top.require("Name", str), _read_filter(top, "Input"), nodes)


def _read_edges(edges: list[Any] | None, names: list[str]) -> dict[str, list[Any]]:
    sources: dict[str, list[Any]] = {name: [] for name in names}
    if not edges:
        return sources | {name: [(before, {})] for before, name in pairwise(names)}
    for number, content in enumerate(edges, start=1):
        edge = Fields(content, f"Edge {number}", ["Source", "Destination", "Filter"])
        source, destination = edge.require("Source", str), edge.require("Destination", str)
        for name in {source, destination} - set(names):
            raise InputError(
                f"{edge.where} names {name!r}, which is no node.{nearest(name, names)}"
            )
        sources[destination].append((source, _read_filter(edge, "Filter")))
    return sources


def _read_filter(fields: Fields, key: str) -> dict[str, list[Any]]:
    return {name: as_list(value) for name, value in fields.get(key, dict, {}).items()}


def _check_levels(nodes: list[ModelNode]) -> None:
    levels = {node.name: node.level for node in nodes}
    for place, node in enumerate(nodes):
        if (node.level == RUN) != (place == 0) or bool(node.sources) != (place > 0):
            raise InputError(
                f"Node {node.name!r} is out of place. A model starts from its one Run node, and "
                "an edge must lead to every other node."
            )
        for source, _ in node.sources:
            if levels[source] == DATASET:
                raise InputError(
                    f"Node {node.name!r} follows the Dataset node {source!r}, whose tests are the "
                    "last step. Give it the subjects' contrasts as its inputs."
                )


def _read_node(name: str, fields: Fields, sources: list[Any]) -> ModelNode:
    fields.where = f"Node {name!r}"
    level = fields.choice("Level", _LEVELS)
    known = ["Type", "X", "Formula", "HRF", "Options", "Software"]
    model = Fields(fields.require("Model", dict), f"The Model of node {name!r}", known)
    is_meta = model.choice("Type", ("glm", "meta"), "glm") == "meta"
    if level == RUN and is_meta:
        model.fail("is 'meta', but a run has no estimates to pool. Set its Type to 'glm'")
    if formula := model.get("Formula", str):
        with about(model.where):
            columns_in_formula(formula)
    fields.require("GroupBy", object)

    node = ModelNode(
        name=name,
        level=level,
        group_by=fields.texts("GroupBy"),
        sources=sources,
        instructions=_read_instructions(fields, name, level == RUN),
        is_meta=is_meta,
        variables=list(dict.fromkeys(_read_variables(model, "X"))),
        formula=formula,
        convolved=_read_hrf(model, name, level),
        high_pass_s=_high_pass_s(model, name, level),
        contrasts=[_read_contrast(entry, name) for entry in fields.get("Contrasts", list, [])],
        dummies=_read_dummies(fields, name),
        notes=_software_notes(model, name),
    )

    tests = [spec.test for spec in (*node.contrasts, node.dummies) if spec]
    if not tests:
        fields.fail("has no Contrasts or DummyContrasts, so it would give nothing")
    if level == DATASET and "pass" in tests:
        fields.fail("has the Test 'pass', but no node can follow it. Make that 't'")
    if len({contrast.name for contrast in node.contrasts}) < len(node.contrasts):
        fields.fail("has two Contrasts of one Name")
    return node


def _read_instructions(node: Fields, name: str, in_run: bool) -> list[Instruction]:
    given = node.values.get("Transformations", [])
    if not isinstance(given, list):  # A draft had the bare list.
        fields = Fields(given, f"Transformations of node {name!r}", ["Transformer", "Instructions"])
        fields.choice("Transformer", ["pybids-transforms-v1"])
        given = fields.require("Instructions", list)
    return [parse_instruction(step, name, n, in_run) for n, step in enumerate(given, start=1)]


def _read_variables(fields: Fields, key: str) -> list[str]:
    given = as_list(fields.require(key, object))
    if not given:
        fields.fail(f"has an empty {key}")
    return [INTERCEPT if name in (1, "1") else fields.checked(key, name, str) for name in given]


def _read_hrf(model: Fields, name: str, level: str) -> dict[str, Response]:
    if "HRF" not in model.values:
        return {}
    hrf = Fields(
        model.values["HRF"], f"The HRF of node {name!r}", ["Variables", "Model", "Parameters"]
    )
    if level != RUN:
        hrf.fail("has no times to work on. It belongs in the Run node")
    where = f"The Parameters of the HRF of node {name!r}"
    parameters = Fields(hrf.get("Parameters", dict, {}), where, ["fir_delays"])
    delays = parameters.get("fir_delays", list, [])
    response = Response.checked(hrf.choice("Model", HRF_MODELS), delays, hrf.where)
    return dict.fromkeys(_read_variables(hrf, "Variables"), response)


def _high_pass_s(model: Fields, name: str, level: str) -> float | None:
    """Return the high-pass period. The other Options may only ask for what is done anyway."""
    where = f"The Options of node {name!r}"
    options = Fields(model.get("Options", dict, {}), where, [*_OPTIONS, "Mask", "Aggregate"])
    for key in _OPTIONS[1:] if level == RUN else _OPTIONS:
        if options.values.get(key):
            options.fail(f"ask for {key}, which is not supported in a {level} node. Remove it")
    options.choice("Aggregate", ["none"], "none")
    mask = _read_filter(options, "Mask")
    if any(_BRAIN_MASK.get(entity) != labels for entity, labels in mask.items()):
        options.fail(
            "ask for a Mask other than each run's own, which has desc 'brain' and suffix 'mask'. "
            "Remove it, and give mask_file or search_mask_file for the Dataset nodes"
        )
    cutoff_hz = options.get("HighPassFilterCutoffHz", float)
    if cutoff_hz is not None and not 0 <= cutoff_hz < 1:
        options.fail(f"need HighPassFilterCutoffHz in Hz, such as 0.008; got {cutoff_hz}")
    return 1 / cutoff_hz if cutoff_hz else None


def _software_notes(model: Fields, name: str) -> list[str]:
    programs = model.get("Software", dict, {})
    if any("clustermass" in program.casefold() for program in programs):
        model.fail("has Software options for clustermass, which takes them as arguments instead")
    return [
        f"Node {name!r} has Software options for {program}, which were not applied: {options}."
        for program, options in programs.items()
    ]


def _read_contrast(content: Any, node: str) -> ContrastSpec:
    known = ["Name", "ConditionList", "Weights", "Test"]
    fields = Fields(content, f"A contrast of node {node!r}", known, {"Type": "Test"})
    name = fields.require("Name", str)
    fields.where = f"Contrast {name!r} of node {node!r}"
    conditions, test = _read_variables(fields, "ConditionList"), fields.choice("Test", _TESTS, "t")
    weights = as_list(fields.require("Weights", object))
    table = weights if weights and all(isinstance(row, list) for row in weights) else [weights]
    if len(table) > 1 and test != "F":
        fields.fail(f"has {len(table)} rows of Weights, so its Test must be 'F'")
    if len(set(conditions)) < len(conditions):
        fields.fail("lists a condition twice")
    rows = []
    for row in table:
        if len(row) != len(conditions):
            fields.fail(f"has {len(conditions)} condition(s), but {len(row)} weight(s) in a row")
        numbers = [_read_weight(weight, fields) for weight in row]
        rows.append(dict(zip(conditions, numbers, strict=True)))
        if not any(numbers):
            fields.fail("has Weights that are all zero")
    return ContrastSpec(name, rows, test)


def _read_weight(given: Any, fields: Fields) -> float:
    try:
        if isinstance(given, str):
            above, _, below = given.replace("\u2212", "-").partition("/")
            given = float(above) / float(below or 1)
        if type(given) in (int, float) and math.isfinite(given):
            return float(given)
    except (ValueError, ZeroDivisionError, OverflowError):
        pass
    fields.fail(f'has the weight {given!r:.40}. Give a number, or a fraction such as "1/3"')


def _read_dummies(node: Fields, name: str) -> Dummies | None:
    if "DummyContrasts" not in node.values:
        return None
    former = {"Type": "Test", "Conditions": "Contrasts", "ConditionList": "Contrasts"}
    where = f"DummyContrasts of node {name!r}"
    fields = Fields(node.values["DummyContrasts"], where, ["Contrasts", "Test"], former)
    variables = _read_variables(fields, "Contrasts") if "Contrasts" in fields.values else None
    return Dummies(variables, fields.choice("Test", _TESTS, "t"))
