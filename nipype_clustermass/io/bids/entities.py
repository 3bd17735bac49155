"""Parsing and building BIDS names, and what their entities say about an acquisition.

Entities go by pybids' names (`session`, `reconstruction`), and else by their keys (`cohort`).
"""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

Entities = Mapping[str, str]

#: These place an image: two images that differ in one cannot be compared voxel by voxel.
SPATIAL = ("space", "cohort", "res", "den")
#: These tell versions of one acquisition apart. Any other entity names another acquisition.
VERSIONS = (*SPATIAL, "desc", "reconstruction", "proc", "echo", "part", "hemi")

_INDICES = ("run", "echo", "flip", "inv", "chunk")
_PREFIX = (
    "[ses-{session}/][sub-{subject}_][ses-{session}_][task-{task}_][space-{space}_]"
    "contrast-{contrast}_[test-{test}_]"
)


def entities_of(path: Path) -> Entities:
    """The entities in a file's name, with run-01 and run-1 made alike."""
    # Given the whole path, pybids would read entities from the folders above the data set.
    return _parse(path.name)


def subject_of(path: Path) -> str:
    """The subject in a file's name, such as "sub-01"."""
    return f"sub-{entities_of(path)['subject']}"


def without(entities: Entities, names: Collection[str]) -> Entities:
    return {name: label for name, label in entities.items() if name not in names}


def acquisition_of(path: Path) -> Entities:
    """The entities that every version of a run shares."""
    return without(entities_of(path), VERSIONS)


def plain_label(entity: str, label: object) -> str:
    """A label as text, and an index without its leading zeros."""
    text = str(label)
    return str(int(text)) if entity in _INDICES and text.isdecimal() else text


def entity_name(key: str) -> str:
    """pybids' name for a key of a file's name: "session" for "ses"."""
    return standard_entities().get(key, key)


def entity_key(name: str) -> str:
    """The key that stands in a file's name: "ses" for "session"."""
    return next((key for key, known in standard_entities().items() if known == name), name)


@cache
def standard_entities() -> dict[str, str]:
    """The name of each entity of BIDS and its derivatives, by key."""
    from bids.layout.models import Config

    names = {"cohort": "cohort", "contrast": "contrast", "stat": "stat"}  # pybids lacks these.
    for config in ("bids", "derivatives"):
        for entity in Config.load(config).entities.values():
            if key := re.search(r"([a-z]+)-\(", entity.pattern):
                names[key[1]] = entity.name
    return names


def result_prefix(**entities: str | None) -> str:
    """The start of our results' paths, from `contrast` and any other entities of `_PREFIX`."""
    from bids.layout.writing import build_path

    return str(build_path(entities, _PREFIX))


def result_names(runs: Sequence[str], name: str) -> list[str]:
    """The files of a map that is made from these runs, given its name as a volume."""
    stem = name.removesuffix(".nii.gz")
    if any(run.endswith(".dtseries.nii") for run in runs):
        return [f"{stem}.dscalar.nii"]
    sides = {entities_of(Path(run)).get("hemi") for run in runs if run.endswith(".gii")}
    return [f"hemi-{side}_{stem}.func.gii" for side in sorted(filter(None, sides))] or [name]


@lru_cache(maxsize=100_000)
def _parse(name: str) -> Entities:
    from bids.layout import parse_file_entities

    keys = re.findall(r"(?:^|_)([A-Za-z0-9]+)-", name)
    found = parse_file_entities(f"_{name}", entities=[_whole_label(key) for key in keys])
    return {entity: plain_label(entity, label) for entity, label in found.items()}


@cache
def _whole_label(key: str) -> Any:
    # pybids' own patterns skip the entities that it does not know, and cut a label at a hyphen or
    # a dot. Either would make two runs, or the contrasts a and a-b, look like one.
    from bids.layout.models import Entity

    return Entity(entity_name(key), pattern=f"_{key}-([^_]+)_")
