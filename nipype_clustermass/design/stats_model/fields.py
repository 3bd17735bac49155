"""The JSON objects of a model file, in which no key is ignored and no value has the wrong type."""

import difflib
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NoReturn

from ...errors import InputError, listing

_TYPE_NAMES = {
    str: "text",
    list: "a list",
    dict: "an object",
    bool: "true or false",
    int: "a whole number",
    float: "a number",
}


def nearest(name: str, choices: Collection[str]) -> str:
    """A question that names the likely spelling, if there is one."""
    by_key = {_loose_key(choice): choice for choice in choices}
    close = difflib.get_close_matches(_loose_key(name), by_key, 1, cutoff=0.75)
    return f" Did you mean {by_key[close[0]]!r}?" if close else ""


def as_list(value: Any) -> list[Any]:
    """Wrap a lone value, which files in use often give where the specification has a list."""
    return value if isinstance(value, list) else [value]


class Fields:
    """A JSON object of a model file. Its keys may be in any case, and it may have a Description.

    Parameters
    ----------
    where : str
        Its place in the file, for messages.
    former : mapping
        The present key for each that an earlier draft of the specification had.
    """

    def __init__(
        self,
        content: Any,
        where: str,
        known: Sequence[str],
        former: Mapping[str, str] | None = None,
    ) -> None:
        self.where = where
        if not isinstance(content, dict):
            self.fail("must be an object, in braces")
        spellings = {_loose_key(key): key for key in (*known, "Description")}
        spellings |= {_loose_key(old): new for old, new in (former or {}).items()}
        self.values: dict[str, Any] = {}
        for given, value in content.items():
            key = spellings.get(_loose_key(given))
            if key is None:
                raise InputError(
                    f"{where} has the unknown key {given!r}.{nearest(given, known)} It may have "
                    f"{listing(known, 20)}."
                )
            if key in self.values:
                self.fail(f"gives {key} twice")
            if value is not None:
                self.values[key] = value

    def get(self, key: str, kind: type, default: Any = None) -> Any:
        return self.checked(key, self.values[key], kind) if key in self.values else default

    def require(self, key: str, kind: type) -> Any:
        if key not in self.values:
            self.fail(f"needs {key}")
        return self.get(key, kind)

    def texts(self, key: str) -> list[str]:
        """One text or a list of them, as a list."""
        return [self.checked(key, text, str) for text in as_list(self.values.get(key, []))]

    def choice(self, key: str, choices: Sequence[str], default: str | None = None) -> str:
        """One of `choices`, given in any case."""
        given = self.require(key, str) if default is None else self.get(key, str, default)
        for choice in choices:
            if _loose_key(choice) == _loose_key(given):
                return choice
        self.fail(f"has the {key} {given!r}, which must be one of {listing(choices, 30)}")

    def checked(self, key: str, value: Any, kind: type) -> Any:
        if kind is not object and type(value) not in ((int, float) if kind is float else (kind,)):
            self.fail(f"needs {_TYPE_NAMES[kind]} for {key}; got {value!r:.60}")
        return value

    def fail(self, fault: str) -> NoReturn:
        raise InputError(f"{self.where} {fault}.")


def _loose_key(text: str) -> str:
    return text.casefold().replace("_", "").replace(" ", "")
