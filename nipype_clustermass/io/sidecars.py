"""BIDS file names, JSON sidecars, and the inheritance principle."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError, listing
from .files import PathLike, existing_file
from .text import read_text

Entities = dict[str, str]

_NUMBERED = ("run", "echo")


def read_json(name: PathLike) -> dict[str, Any]:
    path = existing_file(name)
    text = read_text(path)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Repair it.") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold a JSON object, in braces.")
    return content


def entities_of(path: Path) -> Entities:
    """The key-value pairs of a file's name, with run-01 and run-1 made alike."""
    pairs = (part.split("-", 1) for part in path.name.split(".")[0].split("_") if "-" in part)
    return {
        key: str(int(value)) if key in _NUMBERED and value.isdecimal() else value
        for key, value in pairs
    }


def applicable_files(root: Path, entities: Mapping[str, str], *endings: str) -> list[Path]:
    """The files that apply to a functional run by inheritance, the most specific last."""
    folders = [root, root / f"sub-{entities['sub']}"]
    if "ses" in entities:
        folders.append(folders[-1] / f"ses-{entities['ses']}")
    folders.append(folders[-1] / "func")
    found: list[Path] = []
    for folder in filter(Path.is_dir, folders):
        here = [
            path
            for path in sorted(folder.iterdir())
            if not path.name.startswith(".")
            and f"_{path.name}".endswith(tuple(f"_{ending}" for ending in endings))
            and entities_of(path).items() <= entities.items()
        ]
        counts = [len(entities_of(path)) for path in here]
        if tied := [path for path, n in zip(here, counts, strict=True) if counts.count(n) > 1]:
            raise InputError(f"{listing(tied)} apply to the same run. Keep one of them.")
        found += sorted(here, key=lambda path: len(entities_of(path)))
    return found


def inherited_metadata(root: Path, entities: Mapping[str, str]) -> dict[str, Any]:
    metadata: dict[str, Any] = {}
    for path in applicable_files(root, entities, "bold.json"):
        metadata |= read_json(path)
    return metadata
