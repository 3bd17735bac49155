"""Giving a public function its settings as keywords: in its signature, its help and its checks."""

import difflib
import functools
import inspect
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar, cast

from ..errors import InputError, input_name
from ..setting import Setting
from .keywords import checked_keywords

_Function = TypeVar("_Function", bound=Callable[..., Any])

#: The line of a docstring that the settings' own entries replace.
_PLACEHOLDER = "**keywords\n"
# What a docstring calls those kinds of setting whose own name would not tell a reader.
_TYPES = {
    "flag": "bool",
    "texts": "list of text",
    "volume": "integer or text",
    "dof": "number or file",
    "labels": "list, column name or file",
    "kernel": "numbers or 'auto'",
    "conditions": "list of dict",
    "sessions": "list of dict",
}


def takes_settings(
    declared: Sequence[Setting], defaults: Mapping[str, Any] | None = None
) -> Callable[[_Function], _Function]:
    """Decorate a builder whose `**keywords` are the declared settings.

    The builder gets those that are not None, checked. Any other keyword is refused. Its signature
    shows `defaults`, and None for the rest.
    """
    return _with_keywords({entry.keyword: entry for entry in declared}, defaults or {})


def takes_python_settings(declared: Sequence[Setting]) -> Callable[[_Function], _Function]:
    """Decorate a function likewise, whose callers leave out `_file` and see the real defaults."""
    by_name = {entry.python_keyword: entry for entry in declared}
    return _with_keywords(by_name, {name: entry.default for name, entry in by_name.items()})


def refuse_unknown(keywords: Mapping[str, Any], known: Sequence[str], function: str) -> None:
    """Refuse a keyword that a function does not take, and suggest the likely one."""
    for name in sorted(keywords.keys() - known):
        if keywords[name] is None:  # None always means "not set".
            continue
        close = difflib.get_close_matches(name, known, 1, cutoff=0.85)
        close += [other for other in known if other.startswith(name) or other.endswith(name)]
        close += [other for other in known if name.startswith(other)]
        hint = f" Did you mean {close[0]}?" if close else ""
        raise InputError(
            f"{input_name(name)} would have no effect: {function} does not take it.{hint}"
        )


def _with_keywords(
    by_name: Mapping[str, Setting], defaults: Mapping[str, Any]
) -> Callable[[_Function], _Function]:
    def decorate(function: _Function) -> _Function:
        signature = inspect.signature(function)
        *named, _ = signature.parameters.values()
        added = {name: entry for name, entry in by_name.items() if name not in signature.parameters}

        @functools.wraps(function)
        def with_settings(*arguments: Any, **keywords: Any) -> Any:
            refuse_unknown(keywords, [*added, *(p.name for p in named)], function.__name__)
            passed_on = {p.name: keywords[p.name] for p in named if p.name in keywords}
            values = {entry.keyword: keywords.get(name) for name, entry in added.items()}
            return function(*arguments, **passed_on, **checked_keywords(added.values(), values))

        kind = inspect.Parameter.KEYWORD_ONLY
        named_too = [inspect.Parameter(name, kind, default=defaults.get(name)) for name in added]
        vars(with_settings)["__signature__"] = signature.replace(parameters=named + named_too)
        text = inspect.getdoc(function) or ""
        with_settings.__doc__ = text.replace(_PLACEHOLDER, _parameter_entries(added))
        return cast(_Function, with_settings)

    return decorate


def _parameter_entries(settings: Mapping[str, Setting]) -> str:
    """Describe settings as a NumPy docstring's section Parameters does."""
    entries = []
    for name, entry in settings.items():
        kind = _TYPES.get(entry.kind, entry.kind)
        if entry.choices:
            kind = "{" + ", ".join(map(repr, entry.choices)) + "}"
        default = "optional" if entry.default in (None, ()) else f"default {entry.default!r}"
        sentence = f"{entry.help[0].upper()}{entry.help[1:]}."
        text = textwrap.fill(sentence, 96, initial_indent="    ", subsequent_indent="    ")
        entries.append(f"{name} : {kind}, {default}\n{text}\n")
    return "".join(entries)
