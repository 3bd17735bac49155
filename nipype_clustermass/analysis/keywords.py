"""From the keywords that a user passes to checked values, and to the dataclasses that hold them."""

import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError, input_name, listing
from ..io.files import existing_file
from ..io.foreign.design_files import BLOCKS_ENDINGS, names_a_file
from ..io.memory import InMemory, Source
from ..setting import Kind, Setting, settings_of

_Group = TypeVar("_Group")


def from_keywords(group: type[_Group], keywords: Mapping[str, Any]) -> _Group:
    """Build a dataclass from those of the checked `keywords` that are its settings."""
    values = {entry.attribute: keywords.get(entry.keyword) for entry in settings_of(group)}
    return group(**{name: value for name, value in values.items() if value is not None})


def checked_keywords(declared: Iterable[Setting], keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Check the type of each declared keyword that is not None, and give it its one plain form."""
    return {
        entry.keyword: _checked(entry, keywords[entry.keyword])
        for entry in declared
        if keywords.get(entry.keyword) is not None
    }


def plain_lists(value: Any) -> Any:
    """Turn tuples, NumPy's arrays and its numbers into Python's lists and numbers, at any depth."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, dict):
        return {key: plain_lists(member) for key, member in value.items()}
    return [plain_lists(member) for member in value] if isinstance(value, list | tuple) else value


def session_info(value: Any) -> list[dict[str, Any]]:
    """Return SpecifyModel's runs as plain lists, with paths that hold in any folder."""
    runs = plain_lists([value] if isinstance(value, dict) else value)
    if not (isinstance(runs, list) and runs and all(isinstance(run, dict) for run in runs)):
        raise TypeError("the session_info of Nipype's SpecifyModel")
    return [run | {"scans": _absolute(run["scans"])} if run.get("scans") else run for run in runs]


def _checked(entry: Setting, value: Any) -> Any:
    try:
        return _READERS[entry.kind](value, entry)
    except TypeError as wanted:
        raise InputError(
            f"{input_name(entry.keyword)} is not valid: it must be {wanted}; got {value!r:.80}."
        ) from None


def _of_type(value: Any, kind: Any, wanted: str) -> Any:
    if not isinstance(value, kind):
        raise TypeError(wanted)
    return value


def _integer(value: Any) -> int:
    return int(_of_type(value, numbers.Integral, "a whole number"))


def _number(value: Any) -> float:
    return float(_of_type(value, numbers.Real, "a number"))


def _text(value: Any) -> str:
    return str(_of_type(value, str, "text"))


def _one_or_more(read: Callable[[Any], Any], value: Any) -> list[Any]:
    is_several = isinstance(value, Iterable) and not isinstance(value, str)
    return [read(member) for member in value] if is_several else [read(value)]


def _choice(value: Any, entry: Setting) -> Any:
    if not isinstance(value, str | numbers.Integral) or value not in entry.choices:
        raise TypeError(f"one of {listing(entry.choices)}")
    return entry.choices[entry.choices.index(value)]


def _source(value: Any, name: str) -> Source:
    if isinstance(value, str | os.PathLike):
        return str(existing_file(value))
    return value if isinstance(value, InMemory) else InMemory(name, value)


def _sources(value: Any, name: str) -> list[Source]:
    """List files or objects, flat. Objects take a Series' labels, or else a 4D file's numbers."""
    members = _flat(value)
    if len(members) == 1:
        return [_source(members[0], name)]
    labels = list(value.keys()) if _is_column(value) and hasattr(value, "keys") else []
    if len(labels) == len(members) and all(isinstance(label, str) for label in labels):
        return [_source(member, f"{name}/{label}") for label, member in value.items()]
    return [_source(member, f"{name},{number}") for number, member in enumerate(members, start=1)]


def _is_column(value: Any) -> bool:
    return getattr(value, "ndim", None) == 1 and value.dtype.kind in "OU"


def _flat(value: Any) -> list[Any]:
    # Paths also come as a generator from `glob`, or as a column of a table.
    if not (isinstance(value, list | tuple) or _is_column(value) or hasattr(value, "__next__")):
        return [value]
    return [m for part in value for m in ([tuple(part)] if _is_pair(part) else _flat(part))]


def _is_pair(value: Any) -> bool:
    """Say whether two objects make one image: its hemispheres, or an atlas and its names."""
    if not (isinstance(value, list | tuple) and len(value) == 2):
        return False
    return not isinstance(value[1], str | os.PathLike | InMemory)


def _image(value: Any, entry: Setting) -> Source | list[Source]:
    if _is_pair(value):
        return InMemory(entry.python_keyword, tuple(value))
    sources = _sources(value, entry.python_keyword)
    if not 1 <= len(sources) <= 2:
        raise TypeError("one image, or a left and a right")
    return sources[0] if len(sources) == 1 else sources


def _dof(value: Any, _: Setting) -> float | str:
    return str(existing_file(value)) if isinstance(value, str | os.PathLike) else _number(value)


def _index_or_label(value: Any) -> int | str:
    return str(value) if isinstance(value, str) else _integer(value)


def _labels(value: Any, _: Setting) -> str | list[int | str]:
    if names_a_file(value, BLOCKS_ENDINGS):
        return str(Path(value).absolute())
    if isinstance(value, str):
        return value
    wanted = "a label for each image, or the name of a column"
    labels = _of_type(value, Iterable, wanted)
    return [_index_or_label(_of_type(label, str | numbers.Integral, wanted)) for label in labels]


def _kernel(value: Any, _: Setting) -> Any:
    if isinstance(value, str):
        return value
    return _one_or_more(_number, value) if isinstance(value, Iterable) else _number(value)


def _conditions(value: Any, entry: Setting) -> Any:
    if isinstance(value, list | tuple):
        return [_conditions(of_run, entry) for of_run in value]
    files = _of_type(value, Mapping, "a dict of files by condition")
    return {_text(name): _source(file, f"events of {name}") for name, file in files.items()}


def _absolute(scans: Any) -> Any:
    if isinstance(scans, list):
        return [_absolute(scan) for scan in scans]
    return str(Path(scans).absolute()) if isinstance(scans, str | Path) else scans


# Each raises a TypeError that says what it wanted.
_READERS: dict[Kind, Callable[[Any, Setting], Any]] = {
    "flag": lambda value, _: bool(_of_type(value, bool | np.bool_, "True or False")),
    "choice": _choice,
    "integer": lambda value, _: _integer(value),
    "integers": lambda value, _: _one_or_more(_integer, value),
    "number": lambda value, _: _number(value),
    "numbers": lambda value, _: _one_or_more(_number, value),
    "text": lambda value, _: _text(value),
    "texts": lambda value, _: _one_or_more(_text, value),
    "file": lambda value, entry: _source(value, entry.python_keyword),
    "files": lambda value, entry: _sources(value, entry.python_keyword),
    "image": _image,
    "images": lambda value, entry: _sources(value, entry.python_keyword),
    "dof": _dof,
    "volume": lambda value, _: _index_or_label(value),
    "labels": _labels,
    "kernel": _kernel,
    "conditions": _conditions,
    "sessions": lambda value, _: session_info(value),
}
