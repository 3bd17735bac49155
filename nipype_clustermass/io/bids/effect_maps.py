"""Ready effect maps, from FitLins, nilearn or ourselves: one of each contrast for each subject.

A label has only letters and digits, so "2*a" and "2a", or "a - (b + c)" and "a - b + c", get the
same one. A map is therefore taken by its label only if that spells out all of the contrast.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

from ...design.tables.text import tidy
from ...errors import InputError, listing
from ..files import existing_file
from ..results import names
from ..text import read_json
from .entities import entities_of, entity_key
from .filters import Filters
from .selection import apply_filters, differences, how_to_tell_apart, labels_of, shared_labels

STATMAPS = ("statmap.nii", "statmap.nii.gz")

_OF_A_SCAN = ("session", "acquisition", "ceagent", "direction", "run")
_WORDS = {"-": "minus", "+": "plus", ">": "gt", "<": "lt", ":": "by"}
# A dot is part of a name in trial_type.go, and of a number in 0.5.
_SEPARATORS = re.compile(r"[\s_`'\"]|(?<=[^\W\d])\.|\.(?=[^\W\d])")
_ARITHMETIC = re.compile(r"[-+*/]")


def select_maps(maps: list[Path], filters: Filters) -> tuple[list[Path], dict[str, str | None]]:
    """The maps that pass the filters, and the labels that they share.

    FitLins and nilearn may leave the task and space out of their names. The user's are then taken
    on trust.
    """
    trusted = {}
    for entity, allowed in filters.only("task", "space").allowed.items():
        if labels_of(maps, entity) == {None}:
            is_label = len(allowed) == 1 and re.fullmatch(r"[\w+-]+", allowed[0] or "")
            trusted[entity] = allowed[0] if is_label else None
    maps = apply_filters(maps, filters.without(*trusted))
    # A pooled map may lack an entity that its runs' maps have. Those that are used are checked
    # again, once they are known.
    return maps, shared_labels(maps, absent_counts=False) | trusted


def effect_files(
    maps: Sequence[Path], contrasts: Mapping[str, str] | Sequence[str], ambiguous: Collection[str]
) -> dict[str, str]:
    """Return one subject's map of each contrast, by the contrast's name."""
    named = contrasts if isinstance(contrasts, Mapping) else {text: text for text in contrasts}
    return {
        title: str(_pooled_map(_maps_of(contrast, maps, ambiguous), contrast))
        for title, contrast in named.items()
    }


def _pooled_map(maps: Sequence[Path], contrast: str) -> Path:
    """Of a subject's maps of one contrast, the one that pools the sessions and runs of all."""
    found = [path for path in maps if not any(_pools_over(other, path) for other in maps)]
    if len(found) == 1:
        return existing_file(found[0])
    remedy = how_to_tell_apart(found) or "Keep one of them, or give a narrower derivatives folder."
    if differences(found).keys() & _OF_A_SCAN:
        remedy += " Or pool them first."
    raise InputError(
        f"There are several effect maps of {contrast!r}: {listing(found, 4)}. {remedy}"
    )


def compare_maps(used: Sequence[Path]) -> list[str]:
    """Refuse subjects' maps that cannot be tested together, and note other differences."""
    shared_labels(used)
    notes = []
    examples: dict[str, str] = {}
    for path in used:
        if stated := _stated_contrast(path):
            examples.setdefault(stated, f"{stated!r} for {path.name}")
    if len(examples) > 1:
        notes.append(
            "The sidecars of effect maps that are tested together give different contrasts: "
            f"{listing(examples.values(), 3)}. Unless these mean the same, the group's result is "
            "wrong: compute the maps again with one."
        )
    for entity, labels in differences(used).items():
        if entity not in ("subject", "contrast"):
            shown = listing(sorted(label or "none" for label in labels))
            notes.append(f"The subjects' effect maps differ in {entity_key(entity)}: {shown}.")
    return notes


def _pools_over(path: Path, other: Path) -> bool:
    scan, others = (
        {(name, label) for name, label in entities_of(file).items() if name in _OF_A_SCAN}
        for file in (path, other)
    )
    return scan < others and any(name in ("session", "run") for name, _ in others - scan)


def variance_map_beside(effect_map: str) -> str:
    """The name that FitLins, nilearn and we give to the variance of an effect map."""
    path = Path(effect_map)
    return str(path.with_name(path.name.replace("_stat-effect_", "_stat-variance_")))


def _contrast_label(path: Path) -> str:
    return entities_of(path).get("contrast", "")


def ambiguous_spellings(maps_of_subjects: Iterable[Sequence[Path]]) -> set[str]:
    """The spellings under which some subject has several labels, such as ab and aB."""
    ambiguous: set[str] = set()
    for maps in maps_of_subjects:
        spellings = [_spelling(label) for label in set(map(_contrast_label, maps))]
        ambiguous.update(text for text in spellings if spellings.count(text) > 1)
    return ambiguous


def _maps_of(contrast: str, maps: Sequence[Path], ambiguous: Collection[str]) -> list[Path]:
    """Return the maps that hold a label, name or expression, by their label or else their sidecar.

    With an `ambiguous` spelling, the label's case must be right too.
    """
    text = tidy(contrast)
    labels = {path: _contrast_label(path) for path in maps}
    if found := [path for path in maps if labels[path] == text]:
        return found
    spelling = _spelling(text)
    if spelling.isalnum():
        found = [path for path in maps if _spelling(labels[path]) == spelling]
    if spelling in ambiguous:
        found = [path for path in found if labels[path] == names.label(text)]
    if _ARITHMETIC.search(text):
        found = [path for path in found if _stated_contrast(path) in (None, _compact(text))]
    found = found or [path for path in maps if _stated_contrast(path) == _compact(text)]
    if not found:
        raise InputError(
            f"{maps[0].parent} has no effect map of {contrast!r}. Its contrasts are "
            f"{listing(sorted(set(labels.values())), 30)}. Give one of these labels: ready maps "
            "are tested as they are, never negated, scaled or combined."
        )
    return found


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
    if not isinstance(stated, str) or stated == _contrast_label(path):
        return None
    return _compact(stated)
