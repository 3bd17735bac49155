"""Which estimates reach a node, and how GroupBy sorts them.

pybids' own grouping would not do. It puts an unnumbered run into every numbered group, joins runs
in silence, and passes F contrasts on.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...errors import InputError, listing
from ..tables.text import NUMBER
from .covariates import Covariates, Value
from .remarks import Remarks
from .spec import DATASET, ModelNode
from .variables import label_of

#: A model may group by these, although a data set with only one leaves it out of its names.
OPTIONAL_ENTITIES = ("session", "task", "run", "acquisition", "direction", "ceagent", "space")


@dataclass(frozen=True)
class Estimate:
    """A t or "pass" contrast of one subject, as a node hands it on.

    Attributes
    ----------
    entities : dict
        With the subject and the contrast.
    prefix : str
        What the paths of its files start with, in the derivative.
    sources : frozenset of (int, str)
        The places of the subject's runs that it comes from, each with a contrast of that run.
    pooled : frozenset of str
        The entities that differed among those.
    """

    node: str
    entities: dict[str, str]
    prefix: str
    sources: frozenset[tuple[int, str]]
    pooled: frozenset[str] = frozenset()

    @property
    def contrast(self) -> str:
        return self.entities["contrast"]

    @property
    def runs(self) -> set[int]:
        return {run for run, _ in self.sources}

    @property
    def subject(self) -> str:
        return f"sub-{self.entities['subject']}"


def incoming(
    node: ModelNode, estimates: Sequence[Estimate], covariates: Covariates, remarks: Remarks
) -> list[Estimate]:
    """The estimates that pass the node's edges, each once."""
    found: dict[str, Estimate] = {}
    for source, filters in node.sources:
        where = f"The Filter from {source!r} to {node.name!r}"
        passing = given = [estimate for estimate in estimates if estimate.node == source]
        for name, wanted in filters.items():
            _require_unpooled(name, given, where)
            if not remarks.doubts.look_up(name, names_of(given, covariates), where):
                passing = []
                continue
            values = {other.prefix: covariates.value(name, other.entities) for other in given}
            seen = dict.fromkeys(label_of(known) for known in values.values() if known is not None)
            for value in wanted:
                if value is not None:
                    label = next((text for text in seen if _same_label(text, value)), str(value))
                    kind = f"values of {name}"
                    remarks.doubts.look_up(label, seen, f"{where}, for {name},", kind)
            kept = {key for key in values for label in wanted if _same_label(values[key], label)}
            passing = [estimate for estimate in passing if estimate.prefix in kept]
        found |= {estimate.prefix: estimate for estimate in passing}

    where = f"Node {node.name!r}"
    if found:
        remarks.doubts.meet(where)
    else:
        cause = "F contrasts are not passed on, and an edge's Filter must let some others through"
        remarks.doubts.miss(where, message=f"{where} gets no input: {cause}.")
    return list(found.values())


def names_of(estimates: Sequence[Estimate], covariates: Covariates) -> list[str]:
    """The estimates' entities, and the tables' columns."""
    entities = [name for estimate in estimates for name in estimate.entities]
    return list(dict.fromkeys(entities + covariates.names))


def grouped(
    node: ModelNode, inputs: Sequence[Estimate], covariates: Covariates, remarks: Remarks
) -> list[tuple[dict[str, str], list[Estimate]]]:
    """Each group's labels and members. Those that lack an entity form a separate group."""
    where, names = f"GroupBy of node {node.name!r}", list(node.group_by)
    known = [*names_of(inputs, covariates), *OPTIONAL_ENTITIES]
    for name in names if inputs else ():
        _require_unpooled(name, inputs, where)
        remarks.doubts.look_up(name, known, where, "entities and columns")
    if node.level != DATASET and "subject" not in names:
        names.insert(0, "subject")
        remarks.notes.append(
            f"{where} omits subject, but it is a {node.level} node, so subjects were kept apart."
        )
    groups: dict[tuple[tuple[str, str], ...], list[Estimate]] = {}
    for estimate in inputs:
        values = {name: covariates.value(name, estimate.entities) for name in names}
        labels = [(name, label_of(value)) for name, value in values.items() if value is not None]
        groups.setdefault(tuple(labels), []).append(estimate)
    return [(dict(labels), members) for labels, members in groups.items()]


def varying(members: Sequence[Mapping[str, str]]) -> list[str]:
    """The entities in which the members differ."""
    names = dict.fromkeys(name for entities in members for name in entities)
    return [name for name in names if len({entities.get(name) for entities in members}) > 1]


def _require_unpooled(name: str, inputs: Sequence[Estimate], where: str) -> None:
    nodes = {found.node for found in inputs if name in found.pooled and name not in found.entities}
    if nodes:
        raise InputError(
            f"{where} names {name!r}, but node {listing(map(repr, sorted(nodes)))} has pooled over "
            "that. Add it to the GroupBy there."
        )


def _same_label(value: Value, wanted: Any) -> bool:
    """Whether a value is the wanted label. The run "1" is 1 and "01" too."""
    if value is None or wanted is None:
        return value is wanted
    first, second = label_of(value), str(wanted).removeprefix("sub-").removeprefix("ses-")
    if NUMBER.fullmatch(first) and NUMBER.fullmatch(second):
        return float(first) == float(second)
    return first in (second, wanted)
