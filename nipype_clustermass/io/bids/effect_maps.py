"""Ready effect maps, from FitLins, nilearn or ourselves: one of each contrast for each subject."""

import re
from collections.abc import Sequence
from pathlib import Path

from ...errors import InputError, listing
from ..files import existing_file
from .contrast_labels import differing_contrasts
from .entities import entities_of, entity_key
from .filters import Filters
from .selection import apply_filters, differences, how_to_tell_apart, labels_of, shared_labels

STATMAPS = ("statmap.nii", "statmap.nii.gz")

_OF_A_SCAN = ("session", "acquisition", "ceagent", "direction", "run")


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


def pooled_map(maps: Sequence[Path], contrast: str) -> Path:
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
    notes = differing_contrasts(used)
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
