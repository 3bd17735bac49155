"""Giving a public function the keywords of its settings: in its signature, its help and its checks."""

import difflib
import functools
import inspect
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from ..errors import InputError, input_name
from ..setting import Setting
from .keywords import checked_keywords

_Result = TypeVar("_Result")
_Decorator = Callable[[Callable[..., _Result]], Callable[..., _Result]]

#: The line of a docstring that the settings' own entries replace.
_PLACEHOLDER = "**keywords\n"


def takes_settings(declared: Sequence[Setting], python_names: bool = False) -> _Decorator[_Result]:
    """Decorate a function whose `**keywords` are the declared settings.

    The function gets those that are not None, checked, and under the builders' names. Any other
    keyword is refused. With `python_names`, callers leave out `_file`, and see the real defaults.
    """
    by_name = {entry.python_keyword if python_names else entry.keyword: entry for entry in declared}

    def decorate(function: Callable[..., _Result]) -> Callable[..., _Result]:
        signature = inspect.signature(function)
        named = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        added = {name: entry for name, entry in by_name.items() if name not in signature.parameters}

        @functools.wraps(function)
        def with_settings(*arguments: Any, **keywords: Any) -> _Result:
            passed_on = {p.name: keywords.pop(p.name) for p in named if p.name in keywords}
            given = {name: value for name, value in keywords.items() if value is not None}
            for name in sorted(given.keys() - added.keys()):
                _refuse_unknown(name, function.__name__, [*added, *(p.name for p in named)])
            values = {added[name].keyword: value for name, value in given.items()}
            return function(*arguments, **passed_on, **checked_keywords(declared, values))

        parameters = [
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=entry.default if python_names else None
            )
            for name, entry in added.items()
        ]
        vars(with_settings)["__signature__"] = signature.replace(parameters=named + parameters)
        with_settings.__doc__ = (inspect.getdoc(function) or "").replace(
            _PLACEHOLDER, _parameter_entries(added)
        )
        return with_settings

    return decorate


def _refuse_unknown(name: str, function: str, known: Sequence[str]) -> None:
    close = difflib.get_close_matches(name, known, 1, cutoff=0.85)
    close += [other for other in known if other.startswith(name) or other.endswith(name)]
    close += [other for other in known if name.startswith(other)]
    hint = f" Did you mean {close[0]}?" if close else ""
    raise InputError(f"{input_name(name)} would have no effect: {function} does not take it.{hint}")


def _parameter_entries(settings: Mapping[str, Setting]) -> str:
    """Describe settings as a NumPy docstring's section Parameters does."""
    entries = []
    for name, entry in settings.items():
        kind = f"{{{', '.join(map(repr, entry.choices))}}}" if entry.choices else entry.kind
        default = "optional" if entry.default in (None, ()) else f"default {entry.default!r}"
        sentence = f"{entry.help[0].upper()}{entry.help[1:]}."
        text = textwrap.fill(sentence, 96, initial_indent="    ", subsequent_indent="    ")
        entries.append(f"{name} : {kind}, {default}\n{text}\n")
    return "".join(entries)
