"""Declaring a setting once, so that each interface, builder, function and option follows."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal

#: What a setting's value is. Each door has one table that says how it takes each kind.
Kind = Literal[
    "flag",
    "choice",
    "integer",
    "integers",
    "number",
    "numbers",
    "text",
    "texts",
    "file",
    "files",
    "image",  # One file or, on a surface, a left and a right.
    "images",
    "dof",
    "volume",
    "labels",
    "kernel",
    "conditions",
    "sessions",
]


@dataclass(frozen=True)
class Setting:
    """One keyword of an analysis.

    Attributes
    ----------
    keyword : str
        Its name in builders and messages. `attribute` is its name in its class, `owner`.
    python_keyword : str
        Its name in the Python functions, which take objects as well as files.
    if_unused : {"refuse", "warn", "allow"}
        What the plan does if the user sets it, and none of the chosen tests takes it.
    """

    kind: Kind
    help: str
    default: Any = None
    choices: tuple[Any, ...] = ()
    keyword: str = ""
    python_keyword: str = ""
    if_unused: Literal["refuse", "warn", "allow"] = "refuse"
    attribute: str = ""
    owner: type = object


def setting(kind: Kind, help: str, default: Any = None, **details: Any) -> Any:
    """Declare a dataclass's field as a setting. `details` are further attributes of Setting."""
    return field(default=default, metadata={"setting": Setting(kind, help, default, **details)})


def choice(choices: tuple[Any, ...], help: str, **details: Any) -> Any:
    """Declare a field as a setting with a few choices, of which the first is the default."""
    return setting("choice", help, choices[0], choices=choices, **details)


def settings_of(owner: type, *only: str) -> tuple[Setting, ...]:
    """List the settings that a dataclass declares, or those with the given attribute names."""
    declared = {}
    for attribute in fields(owner):
        if found := attribute.metadata.get("setting"):
            keyword = found.keyword or attribute.name
            without_ending = keyword.removesuffix("_file").removesuffix("_files")
            declared[attribute.name] = replace(
                found,
                keyword=keyword,
                python_keyword=found.python_keyword or without_ending,
                attribute=attribute.name,
                owner=owner,
            )
    return tuple(declared[name] for name in only or declared)
