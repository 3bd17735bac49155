"""What the user asks for: filters on entities, and subjects' labels."""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from ...errors import InputError, listing
from ..files import PathLike
from ..text import read_json
from .entities import entities_of, entity_key, entity_name, plain_label, standard_entities

#: What we call the space of an image whose name gives none.
NO_SPACE = "native"

_PRESENT = "*"
_SYNONYMS = {"resolution": "res", "density": "den", "description": "desc"}
# fMRIPrep's own filter files name these, and here they can have only one value.
_IMPLIED = ("datatype", "suffix", "extension")


@dataclass(frozen=True)
class Filters:
    """For each entity, the labels that pass. Among them None means absent, and "*" present."""

    allowed: dict[str, list[str | None]]

    @classmethod
    def of(cls, given: Mapping[str, Any], files: Iterable[Path]) -> "Filters":
        """Check a user's filters. They may name any entity of BIDS, or of these files."""
        known = set(standard_entities().values())
        known.update(entity for path in files for entity in entities_of(path))
        allowed = {}
        for key, value in given.items():
            if key in _IMPLIED:
                continue
            entity = _SYNONYMS.get(key) or entity_name(key)
            if entity not in known:
                raise InputError(f"The filter names {key}; BIDS has {listing(sorted(known), 60)}.")
            if entity in allowed:
                raise InputError(f"The filter names {entity} twice, once as {key}. Keep one.")
            allowed[entity] = _allowed_labels(entity, value)
        return cls(allowed)

    def only(self, *entities: str) -> "Filters":
        return Filters({name: labels for name, labels in self.allowed.items() if name in entities})

    def without(self, *entities: str) -> "Filters":
        return self.only(*self.allowed.keys() - entities)

    def passing(self, files: Iterable[Path]) -> list[Path]:
        return [path for path in files if all(self._passes(path, name) for name in self.allowed)]

    def _passes(self, path: Path, entity: str) -> bool:
        label = entities_of(path).get(entity)
        allowed = self.allowed[entity]
        if label is None:
            return None in allowed or (entity == "space" and NO_SPACE in allowed)
        return label in allowed or _PRESENT in allowed


def read_filters(name: PathLike) -> dict[str, Any]:
    """The "bold" entry of a filter file in fMRIPrep's format."""
    filters = read_json(name).get("bold")
    if not isinstance(filters, dict):
        raise InputError(f'{name} needs an entry "bold", as in {{"bold": {{"session": "1"}}}}.')
    return filters


def how_to_choose(entity: str, labels: Iterable[str | None]) -> str:
    """A sentence that names the option for an entity, and lists the choices."""
    has_option = entity in ("task", "space")
    option = f"--{entity}" if has_option else f'"{entity_key(entity)}" in a --bids-filter-file'
    absent = NO_SPACE if entity == "space" else "null"
    choices = sorted({label or absent for label in labels})
    return f"Choose with {option}: {listing(choices, 50)}."


def chosen_subjects(labels: Sequence[str], known: Collection[str]) -> list[str]:
    """The subjects that the labels mean, or all. 4 means sub-04 unless that is ambiguous."""
    chosen, unknown = set(), []
    for label in labels:
        name = "sub-" + str(label).removeprefix("sub-")
        if name in known:
            chosen.add(name)
            continue
        found = [other for other in known if _same_number(other, name)]
        if len(found) > 1:
            raise InputError(
                f"The label {label} could mean {listing(sorted(found))}. Write it in full."
            )
        if not found:
            unknown.append(name)
        chosen.update(found)
    if unknown:
        raise InputError(
            f"The data set has no {listing(unknown)}; it has {listing(sorted(known))}."
        )
    return sorted(chosen or known)


def _same_number(name: str, other: str) -> bool:
    first, second = name.removeprefix("sub-"), other.removeprefix("sub-")
    return first.isdecimal() and second.isdecimal() and int(first) == int(second)


def _allowed_labels(entity: str, value: Any) -> list[str | None]:
    values = value if isinstance(value, list | tuple) else [value]
    if not values:
        raise InputError(f"The filter gives an empty list for {entity}, which no file can pass.")
    labels: list[str | None] = []
    for label in values:
        # Python callers may use pybids' Query.NONE and Query.ANY.
        meaning = getattr(label, "name", None)
        if label is None or meaning == "NONE":
            labels.append(None)
        elif meaning in ("ANY", "REQUIRED"):
            labels.append(_PRESENT)
        elif meaning == "OPTIONAL":
            labels += [None, _PRESENT]
        elif isinstance(label, str | Real) and not isinstance(label, bool):
            labels.append(plain_label(entity, str(label).removeprefix(f"{entity_key(entity)}-")))
        else:
            raise InputError(
                f"The filter gives {json.dumps(value, default=str)} for {entity}. Give a label, "
                '"*", null, or a list of these.'
            )
    return labels
