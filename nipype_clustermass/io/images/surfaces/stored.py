"""What any file of surface values says of itself, in its metadata and in its name."""

import json
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.cifti2 import BrainModelAxis

from ....errors import InputError
from ....stats.arrays import Floats, Ints
from ..intent import NO_INTENT, Intent
from ..stream import VolumeStream

#: The key under which a file of ours keeps what a NIfTI header would.
NOTE = "clustermass"

_every_vertex = cache(np.arange)  # One array, which all remembered headers share.

#: The structure of a mesh that nothing names.
UNNAMED = "OTHER"

# hemi-L, and else lh.thickness or S1200.L.midthickness, can mean nothing but a hemisphere.
_SURE_MARKS = (
    re.compile(r"(?<![^\W_])hemi-([LR])(?![^\W_])"),
    re.compile(r"(?:^|(?<=\.))([lr](?=h\.)|[LR](?=\.))"),
)
# Elsewhere lh may be a hand, and it surely is none of ours in contrast-lh_ or sub-lh.
_LIKELY_MARK = re.compile(
    r"(?<![^\W_])(?<!-)([lr])h(?![^\W_])|(?<=-)([lr])h(?=\.)|(?<=_)([LR])(?=\.)"
)
_SIDE_WORDS = {
    "left": re.compile(r"left|(?<![^\W_])lh?(?![^\W_])", re.IGNORECASE),
    "right": re.compile(r"right|(?<![^\W_])rh?(?![^\W_])", re.IGNORECASE),
}
_FOLDERS_READ = 2  # FS-FAST has analysis.lh/contrast/ces.nii.gz.


@dataclass(frozen=True, eq=False)
class StoredStructure:
    """A file's points of one structure: (k,) vertices out of `n_vertices`, or (k, 3) voxels."""

    structure: str | None
    side: str | None
    places: Ints
    n_vertices: int | None


@dataclass(frozen=True, eq=False)
class PointLayout:
    """A file's N points, in an order that does not depend on the file's own.

    Attributes
    ----------
    storage : mapping
        Plain values from which a file of the same form can be written.
    rows : (N,) int, optional
        Where the file has each point, if not in this order.
    affine : (4, 4) float, optional
        Of any voxels.
    """

    parts: tuple[StoredStructure, ...]
    storage: Mapping[str, Any]
    rows: Ints | None = None
    affine: Floats | None = None

    @classmethod
    def of_mesh(
        cls, structure: str | None, side: str | None, count: int, **storage: Any
    ) -> "PointLayout":
        return cls((StoredStructure(structure, side, _every_vertex(count), count),), storage)


@dataclass(frozen=True)
class Note:
    """What a map holds, which a NIfTI header would say and our surface files keep as JSON."""

    intent: Intent = NO_INTENT
    description: str = ""

    @classmethod
    def of(cls, stream: VolumeStream) -> "Note":
        return cls(stream.intent, stream.description)

    @classmethod
    def parse(cls, text: str | bytes | None) -> "Note":
        try:
            record = json.loads(text or "")
            intent = record["intent"] | {"parameters": tuple(record["intent"]["parameters"])}
            return cls(Intent(**intent), record["description"])
        except (ValueError, KeyError, TypeError):
            return cls()

    def text(self) -> str:
        return json.dumps(asdict(self))


@dataclass(frozen=True)
class SurfaceFile:
    """A checked file of surface values, or an object in its place.

    Attributes
    ----------
    labels : tuple of str
        Each map's name, which may be empty.
    read : callable
        Gives each map's (N,) values, in the file's order.
    region_names : mapping
        The label table of an atlas, by key.
    """

    path: Path
    layout: PointLayout
    labels: tuple[str, ...]
    dtype: np.dtype[Any]
    note: Note
    read: Callable[[], Iterable[np.ndarray]]
    time_step_s: float | None = None
    region_names: Mapping[int, str] = field(default_factory=dict)

    def only_map(self, role: str) -> np.ndarray:
        """The values of a file that must hold one map, since it is "a mask" or "an atlas"."""
        if len(self.labels) != 1:
            raise InputError(f"{self.path} holds {len(self.labels)} maps, but {role} must be one.")
        (values,) = self.read()
        return values


def cifti_name(stated: str | None) -> str | None:
    """GIFTI's "CortexLeft" as "CORTEX_LEFT". None for "Invalid" and whatever else is unknown."""
    try:
        name = BrainModelAxis.to_cifti_brain_structure_name(stated or "")
    except (ValueError, IndexError):
        return None
    return None if name.endswith(UNNAMED) else name.removeprefix("CIFTI_STRUCTURE_")


def gifti_name(structure: str) -> str:
    """The inverse of `cifti_name`."""
    return structure.title().replace("_", "")


def side_of(structure: str | None) -> str | None:
    """The side that a structure's name ends in: "left", "right" or None."""
    side = (structure or "").rpartition("_")[2].lower()
    return side if side in ("left", "right") else None


def side_by_name(path: Path) -> str | None:
    """The side in a file's name, or else in its folders'. None if they name no side, or both."""
    if sure := _sure_side(path):
        return sure
    marks: list[re.Match[str]] = []
    for part in path.parts[-1 - _FOLDERS_READ :]:
        marks += _LIKELY_MARK.finditer(part)
    return _one_side(marks)


def side_by_any_word(name: str) -> str | None:
    """The side in a name in which "left" cannot be a condition, such as a mesh's."""
    sides = [side for side, words in _SIDE_WORDS.items() if words.search(name)]
    return sides[0] if len(sides) == 1 else None


def checked_side(path: Path, structure: str | None) -> str | None:
    """A file's side by its metadata, or else by its name. The two must not disagree."""
    stated = side_of(structure)
    named = _sure_side(path)
    if stated and named and stated != named:
        raise InputError(
            f"The hemispheres may be swapped: {path} is named as the {named} one, but its metadata "
            f"say {gifti_name(structure or '')}. Rename it, or correct it with wb_command "
            "-set-structure."
        )
    return stated or side_by_name(path)


def pairing_keys(path: Path, side: str) -> tuple[str, str, str]:
    """What a file's path may share with its other hemisphere's, from the strictest form on."""
    path = Path(re.sub(r",\d+$", "", str(path)))  # An object's place in a list says nothing.
    marks = next((marks for marks in _SURE_MARKS if marks.search(path.name)), _LIKELY_MARK)
    of_either = str(path)
    for words in _SIDE_WORDS.values():
        of_either = words.sub("*", of_either)
    unmarked = f"{path.parent}/{marks.sub('*', path.name)}"
    return unmarked, _SIDE_WORDS[side].sub("*", str(path)), of_either


def _sure_side(path: Path) -> str | None:
    for marks in _SURE_MARKS:
        if found := list(marks.finditer(path.name)):
            return _one_side(found)
    return None


def _one_side(marks: list[re.Match[str]]) -> str | None:
    letters = {mark[mark.lastindex or 0].upper() for mark in marks}
    if len(letters) != 1:
        return None
    return "left" if "L" in letters else "right"
