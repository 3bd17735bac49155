"""Which hemisphere or structure a file is of, by its metadata and its name."""

import re
from pathlib import Path

from nibabel.cifti2 import BrainModelAxis

from ....errors import InputError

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
    parts = path.parts[-1 - _FOLDERS_READ :]
    return _one_side([found for part in parts for found in _LIKELY_MARK.finditer(part)])


def side_by_any_word(name: str) -> str | None:
    """The side in a name in which "left" cannot be a condition, such as a mesh's."""
    sides = [side for side, words in _SIDE_WORDS.items() if words.search(name)]
    return sides[0] if len(sides) == 1 else None


def checked_side(path: Path, structure: str | None) -> str | None:
    """A file's side by its metadata, or else by its name. The two must not disagree."""
    stated, named = side_of(structure), _sure_side(path)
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
    return {"L": "left", "R": "right"}[letters.pop()] if len(letters) == 1 else None
