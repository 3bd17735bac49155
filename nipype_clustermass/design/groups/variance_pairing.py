"""Which variance map belongs to which image."""

import itertools
import re
from collections.abc import Sequence

from ...errors import InputError, listing
from .image_names import is_one_file

_Key = tuple[str, ...]
_Tagged = list[tuple[str, str]]

# Parts of a name that an image and its variance map must agree in, if both have them.
_MUST_AGREE = (
    r"cope(\d+)[^/\\]*$",
    r"cope(\d+)\.feat",
    *(rf"(?:^|[/\\_]){key}-([^\W_]+)" for key in ("sub", "ses", "task", "run", "contrast")),
)


def pair_variances(images: Sequence[str], variances: Sequence[str]) -> list[int] | None:
    """For each image, the place of its variance map; None if their names do not tell.

    Two files pair when they are alike in all that differs within their own lists: the 3 of cope3
    and varcope3, or the labels of sub-01_ses-pre, in whichever order each list has them.
    """
    if len(images) != len(variances):
        raise InputError(
            f"There are {len(images)} images, but {len(variances)} variance maps "
            f"({listing(variances, 3)}). Give variance_files one for each image."
        )
    if is_one_file(images) or is_one_file(variances):
        return None
    ours, theirs = _in_one_order(_differing_words(images), _differing_words(variances))
    # A label may stand in both a folder's and a file's name in one list, and once in the other.
    readings = [
        (ours, theirs),
        (_without_repeats(ours), _without_repeats(theirs)),
        (_subjects(images), _subjects(variances)),
    ]
    readings = [pair for pair in readings if all(len(set(keys)) == len(keys) for keys in pair)]
    for image_keys, map_keys in readings:
        if set(image_keys) == set(map_keys):
            places = {key: place for place, key in enumerate(map_keys)}
            return [places[key] for key in image_keys]
    for image_keys, map_keys in readings:
        shared = set(image_keys) & set(map_keys)
        if shared or all(_subjects([*images, *variances])):
            alone = [images[place] for place, key in enumerate(image_keys) if key not in shared]
            spare = [variances[place] for place, key in enumerate(map_keys) if key not in shared]
            raise InputError(
                f"By their names, {listing(alone, 3)} has no variance map, and {listing(spare, 3)} "
                "has no image. Give the same subjects in both lists."
            )
    return None


def pairing_doubts(images: Sequence[str], variances: Sequence[str]) -> tuple[str, ...]:
    """Warnings about the names of images and of the variance maps that were paired with them."""
    found = []
    for image, variance in zip(images, variances, strict=True):
        if _disagree(image, variance):
            found.append(
                f"{image} was paired with the variance map {variance}, which by its name is of "
                "another contrast, session or run. Give each image's own variance map."
            )
            break
    if is_one_file(variances):
        for first, second in itertools.pairwise(images):
            if first < second and _by_number(first) > _by_number(second):
                found.append(
                    f"The images were paired by order with the volumes of one variance file, but "
                    f"{first} comes before {second}, as a shell sorts them. Check that the volumes "
                    "are in that order too, or list the images in theirs."
                )
                break
    return tuple(found)


def _disagree(image: str, variance: str) -> bool:
    for pattern in _MUST_AGREE:
        ours, theirs = re.findall(pattern, image), re.findall(pattern, variance)
        if ours and theirs and _words(ours[-1]) != _words(theirs[-1]):
            return True
    return False


def _by_number(name: str) -> str:
    return re.sub(r"\d+", lambda number: number[0].zfill(20), name)


def _words(text: str) -> list[str]:
    words = re.findall(r"\d+|[^\W\d_]+", text.casefold())
    return [str(int(word)) if word.isdecimal() else word for word in words]


def _differing_words(names: Sequence[str]) -> list[_Tagged]:
    rows = [_words(name.removesuffix(".gz")) for name in names]
    if len({len(row) for row in rows}) == 1:
        differs = [len(set(column)) > 1 for column in zip(*rows, strict=True)]
        return [_tag_words(row, differs) for row in rows]
    shared = set(rows[0]).intersection(*rows)
    return [_tag_words(row, [word not in shared for word in row]) for row in rows]


def _tag_words(words: list[str], differs: list[bool]) -> _Tagged:
    """Each word that differs, after the last that does not: that says what it is, as sub does."""
    found, tag = [], ""
    for word, kept in zip(words, differs, strict=True):
        if kept:
            found.append((tag, word))
        elif not word.isdecimal():
            tag = word
    return found


def _in_one_order(ours: list[_Tagged], theirs: list[_Tagged]) -> tuple[list[_Key], list[_Key]]:
    """Return both lists' keys: the words whose tags both have, by tag, and then the rest."""
    shared = {tag for row in ours for tag, _ in row} & {tag for row in theirs for tag, _ in row}

    def key(row: _Tagged) -> _Key:
        known = sorted((pair for pair in row if pair[0] in shared), key=lambda pair: pair[0])
        rest = [pair for pair in row if pair[0] not in shared]
        return tuple(word for _, word in known + rest)

    return [key(row) for row in ours], [key(row) for row in theirs]


def _without_repeats(keys: list[_Key]) -> list[_Key]:
    return [tuple(dict.fromkeys(key)) for key in keys]


def _subjects(names: Sequence[str]) -> list[_Key]:
    labels = (re.findall(r"(?:^|[/\\_])sub-([^\W_]+)", name) for name in names)
    return [tuple(_words(found[-1])) if found else () for found in labels]
