"""Messages name inputs as Python does. On the terminal they name the options instead."""

import argparse
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from ..errors import respelt

# A message for a stored file, which users of either kind may read, gives both spellings.
_BOTH_SPELLINGS = re.compile(r"\w+ and \w+ \(on the command line, ([^)]*)\)")
_OTHER_NAMES = {
    "contrasts": "contrast",
    "num_threads": "nprocs",
    "bids_filters": "bids_filter_file",
}

_flags: ContextVar[Mapping[str, str]] = ContextVar("flags")


@contextmanager
def options_of(parser: argparse.ArgumentParser, typed: Sequence[str]) -> Iterator[None]:
    """Spell inputs as this parser's options, preferring the forms among the `typed` words."""
    used = {word.partition("=")[0] for word in typed}
    flags = {}
    for action in parser._actions:
        if spellings := action.option_strings:
            flags[action.dest] = next((flag for flag in spellings if flag in used), spellings[0])
    for name, other in _OTHER_NAMES.items():
        if other in flags:
            flags.setdefault(name, flags[other])
    token = _flags.set(flags)
    try:
        yield
    finally:
        _flags.reset(token)


def as_typed(message: str) -> str:
    """Spell the inputs that a message names as the options of the running command."""
    return respelt(_BOTH_SPELLINGS.sub(r"\1", message), _flags.get({}))
