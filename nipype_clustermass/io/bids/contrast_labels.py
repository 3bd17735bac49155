"""Which of a subject's ready effect maps hold a contrast exactly as it is written.

A label has only letters and digits, so "2*a" and "2a", or "a - (b + c)" and "a - b + c", get the
same one. A map is therefore taken by its label only if that spells out all of the contrast.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from ...design.tables.text import tidy
from ...errors import InputError, listing
from ..json_file import read_json
from ..results import names
from .entities import entities_of

_WORDS = {"-": "minus", "+": "plus", ">": "gt", "<": "lt", ":": "by"}
# A dot is part of a name in trial_type.go, and of a number in 0.5.
_SEPARATORS = re.compile(r"[\s_`'\"]|(?<=[^\W\d])\.|\.(?=[^\W\d])")
_ARITHMETIC = re.compile(r"[-+*/]")


def _label_in(path: Path) -> str:
    """The contrast's label in a map's name."""
    return entities_of(path).get("contrast", "")


def ambiguous_spellings(maps_of_subjects: Iterable[Sequence[Path]]) -> set[str]:
    """The spellings under which some subject has several labels, such as ab and aB."""
    ambiguous: set[str] = set()
    for maps in maps_of_subjects:
        spellings = [_spelling(label) for label in set(map(_label_in, maps))]
        ambiguous.update(text for text in spellings if spellings.count(text) > 1)
    return ambiguous


def maps_of_contrast(maps: Sequence[Path], contrast: str, ambiguous: Collection[str]) -> list[Path]:
    """The maps of one subject that hold a contrast, by their label or else by their sidecar.

    Parameters
    ----------
    contrast : str
        A label, a name or an expression.
    ambiguous : collection of str
        From `ambiguous_spellings`. With these, the label's case must be right too.
    """
    text = tidy(contrast)
    if found := [path for path in maps if _label_in(path) == text]:
        return found
    spelling = _spelling(text)
    if spelling.isalnum():
        found = [path for path in maps if _spelling(_label_in(path)) == spelling]
    if spelling in ambiguous:
        found = [path for path in found if _label_in(path) == names.label(text)]
    if _ARITHMETIC.search(text):
        found = [path for path in found if _stated_contrast(path) in (None, _compact(text))]
    found = found or [path for path in maps if _stated_contrast(path) == _compact(text)]
    if not found:
        raise InputError(
            f"{maps[0].parent} has no effect map of {contrast!r}. Its contrasts are "
            f"{listing(sorted(set(map(_label_in, maps))), 30)}. Give one of these labels: ready "
            "maps are tested as they are, never negated, scaled or combined."
        )
    return found


def differing_contrasts(maps: Sequence[Path]) -> list[str]:
    """A note if the sidecars of maps that are tested together state different contrasts."""
    examples: dict[str, Path] = {}
    for path in maps:
        if stated := _stated_contrast(path):
            examples.setdefault(stated, path)
    if len(examples) < 2:
        return []
    shown = listing((f"{stated!r} for {path.name}" for stated, path in examples.items()), 3)
    return [
        f"The sidecars of effect maps that are tested together give different contrasts: {shown}. "
        "Unless these mean the same, the group's result is wrong: compute the maps again with one."
    ]


def _spelling(text: str) -> str:
    """Text without case, accents and separators. A symbol that no label spells out stays."""
    for symbol, word in _WORDS.items():
        text = text.replace(symbol, word)
    letters = unicodedata.normalize("NFD", _SEPARATORS.sub("", text).casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _compact(expression: str) -> str:
    return re.sub(r" ?([-+*/()]) ?", r"\1", tidy(expression))


def _stated_contrast(path: Path) -> str | None:
    """The expression in a map's sidecar, as we write it."""
    sidecar = path.with_name(path.name.removesuffix(".gz")).with_suffix(".json")
    stated = read_json(sidecar).get("Contrast") if sidecar.exists() else None
    if not isinstance(stated, str) or stated == _label_in(path):
        return None
    return _compact(stated)
