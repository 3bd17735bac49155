"""Where a node's results lie, as FitLins names them."""

import re
from collections.abc import Iterable, Mapping

from ...errors import InputError

_KEYS = {
    "subject": "sub",
    "session": "ses",
    "task": "task",
    "acquisition": "acq",
    "ceagent": "ce",
    "direction": "dir",
    "run": "run",
}


def camel_case(name: str) -> str:
    """Turn a name into a label for file names: trialTypeGo for trial_type.go."""
    first, *others = re.split("[^A-Za-z0-9]", name)
    label = first + "".join(word.title() for word in others)
    if not label:
        raise InputError(f"{name!r} cannot be part of a file's name. Use Latin letters or digits.")
    return label


def prefix_of(node: str, entities: Mapping[str, str]) -> str:
    """The start of a result's paths, such as node-run/sub-01/sub-01_run-1_contrast-go_."""
    pairs = {name: f"{key}-{entities[name]}" for name, key in _KEYS.items() if name in entities}
    folders = [f"node-{camel_case(node)}"]
    folders += [pairs[name] for name in ("subject", "session") if name in pairs]
    others = sorted(entities.keys() - _KEYS.keys(), key=lambda name: (name == "contrast", name))
    pairs |= {name: f"{camel_case(name)}-{camel_case(entities[name])}" for name in others}
    return "/".join([*folders, "".join(f"{pair}_" for pair in pairs.values())])


def require_distinct(named: Iterable[tuple[str, str]]) -> None:
    """Refuse two titles of one prefix, also where a file system would ignore their case."""
    titles: dict[str, str] = {}
    for prefix, title in named:
        if prefix.casefold() in titles:
            raise InputError(
                f"{titles[prefix.casefold()]} and {title} would both be written as {prefix}*. "
                "Names keep only their letters and digits: rename one."
            )
        titles[prefix.casefold()] = title
