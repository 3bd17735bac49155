"""A builder's arguments on their way to its nodes, and the refusal of any that would be lost."""

import difflib
import functools
import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np
from nipype import Node
from traits.api import TraitError

from ..errors import InputError, input_name, listing, require_choice
from ..interfaces.base import Interface
from ..interfaces.inference.combine_cluster_pvals import CombineClusterPvals
from ..interfaces.inference.estimate_smoothness import EstimateSmoothness, StudySmoothness

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")

# Interfaces call two different inputs `method`, so a builder's argument says whose it is.
_ARGUMENT_NAMES = {
    (EstimateSmoothness, "method"): "smoothness_method",
    (StudySmoothness, "method"): "smoothness_method",
    (CombineClusterPvals, "method"): "combine_method",
}


def argument_name(kind: type[Interface], name: str) -> str:
    """What builders and the command line call an interface's input."""
    return _ARGUMENT_NAMES.get((kind, name), name)


def builder(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """Refuse a misspelt keyword as any other mistake is: by InputError, with the likely one."""
    known = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def checked(*args: _Parameters.args, **kwargs: _Parameters.kwargs) -> _Result:
        for name in sorted(kwargs.keys() - known):
            if kwargs.pop(name) is None:  # None always means "not set".
                continue
            close = difflib.get_close_matches(name, known, 1, cutoff=0.85)
            close += [other for other in known if other.startswith(name) or other.endswith(name)]
            hint = f" Did you mean {close[0]}?" if close else ""
            raise InputError(
                f"{input_name(name)} would have no effect: {function.__name__} does not take "
                f"it.{hint}"
            )
        return function(*args, **kwargs)

    return checked


class Arguments:
    """The arguments that a builder hands on to nodes. None leaves a node's default.

    Parameters
    ----------
    named : mapping
        The builder's `locals()`.
    besides : collection of str
        Those that the builder uses itself.
    """

    def __init__(self, named: Mapping[str, Any], besides: Collection[str] = ()) -> None:
        self.values = {
            name: _portable(value)
            for name, value in named.items()
            if value is not None and name not in besides
        }
        self._used: set[str] = set()

    def get(self, name: str, default: Any = None) -> Any:
        self._used.add(name)
        return self.values.get(name, default)

    def pick(self, *names: str) -> dict[str, Any]:
        """Those of the named arguments that are set."""
        self._used.update(names)
        return {name: self.values[name] for name in names if name in self.values}

    def for_f_test(self) -> "Arguments":
        """The same without `tail`: an F test beside two-tailed t tests has both tails already."""
        if self.get("tail") == "negative":
            raise InputError("An F test has no direction, so `tail` cannot be 'negative' with one.")
        own = Arguments(self.values, besides=["tail"])
        own._used = self._used
        return own

    def require_all_used(self, methods: Sequence[str]) -> None:
        for name in sorted(self.values.keys() - self._used):
            raise InputError(
                f"{input_name(name)} would have no effect: no step of this analysis (methods: "
                f"{listing(methods)}) takes it."
            )


def interface(kind: type[Interface], /, **inputs: Any) -> Any:
    """An interface with those of `inputs` that are not None. A wrong type is an InputError."""
    made = kind()
    for name, value in inputs.items():
        try:
            if value is not None:
                setattr(made.inputs, name, value)
        except TraitError as error:
            argument = input_name(argument_name(kind, name))
            raise InputError(f"{argument} is not valid: {error}") from None
    return made


def node(kind: type[Interface], name: str, /, **inputs: Any) -> Node:
    """A node of `interface(kind, **inputs)`."""
    return Node(interface(kind, **inputs), name=name)


def with_combined(methods: Sequence[str], settings: Mapping[str, Any]) -> list[str]:
    """`methods`, with the combined test if one of its settings was given."""
    asked = settings.keys() & {"combine_method", "intensity", "p_source", "weight"}
    return [*methods, "combined"] if asked else list(methods)


def checked_methods(
    methods: Sequence[str], choices: Sequence[str], nulls: Sequence[str]
) -> list[str]:
    """`nulls` are the choices that store a null, which "combined" needs."""
    chosen = [methods] if isinstance(methods, str) else list(dict.fromkeys(methods))
    for method in chosen:
        require_choice("Each of `methods`", method, choices)
    if not set(chosen) - {"voxelwise"}:
        raise InputError(f"`methods` must hold a cluster test, such as {choices[0]!r}.")
    if "combined" in chosen and not set(chosen) & set(nulls):
        raise InputError(
            f"The method 'combined', which any of its settings asks for, also needs one of: "
            f"{listing(nulls)}."
        )
    return chosen


def _portable(value: Any) -> Any:
    """Plain lists, and paths that hold in a node's own folder."""
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_portable(item) for item in value]
    return str(value.absolute()) if isinstance(value, Path) else value
