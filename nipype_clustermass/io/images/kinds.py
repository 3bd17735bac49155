"""Whether the files and volumes of a group hold one kind of quantity, by names and headers."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from ...errors import InputError, listing
from .file import ImageFile
from .series import Member
from .surfaces.grid import SurfaceGrid

_EFFECT, _VARIANCE = "an effect", "a variance"
# As FSL, SPM, FitLins and nilearn name their maps. The first that matches counts.
_KINDS = {
    _VARIANCE: r"varcope|stat-variance|effect_variance|ResMS|sigmasquareds",
    "a t map": r"(?<![a-z])(tstat|t_?map)|spmT_|stat-t(?![a-z])",
    "a z map": r"(?<![a-z])(zf?stat|z_?map|z_score)|stat-z(?![a-z])",
    "an F map": r"(?<![a-z])fstat|spmF_|stat-F(?![a-z])",
    "a map of P-values": r"stat-p(?![a-z])|p_value",
    _EFFECT: r"(?<![a-z])(cope|con|contrast|beta|pe|effect|coef)(?![a-z])",
}
_VARIANCE_WORD = re.compile(r"[_.-]var(iance)?(?=[_.])")


def require_one_kind(members: Sequence[Member]) -> None:
    """Refuse a list such as `*cope*` gives in a FEAT folder, and AFNI's buckets."""
    paths = [member.path for member in members]
    listed = set(paths)
    examples: dict[str | None, Path] = {}
    for path in paths:
        examples.setdefault(_kind_by_name(path, listed), path)
    if None in examples and _VARIANCE not in examples:
        del examples[None]  # It may be of any kind, but for a variance of the others.
    if len(examples) > 1:
        kinds = [f"{path} is {kind or 'not'}" for kind, path in examples.items() if kind]
        kinds += [f"{examples[None]} is not"] if None in examples else []
        raise InputError(
            f"The images are of different kinds. By their names, {' and '.join(kinds)}. Give the "
            "effects only, with a narrower pattern."
        )
    for member in members:
        file = member.file
        is_mixed = len({intent.kind for intent in file.intents}) > 1
        # A bucket by itself may hold one image of each subject.
        is_bucket = isinstance(file, ImageFile) and file.is_bucket
        if member.chosen is None and (is_mixed or (is_bucket and len(members) > 1)):
            raise InputError(
                f"{file.path} is a bucket of {file.describe_volumes()}, in which AFNI keeps "
                "different quantities, such as a coefficient and its t. Pick one with `volume`. "
                "If each volume is a subject's effect, join them all in one 4D file."
            )
    _require_one_order(members)
    _require_one_map_each(members)


def volume_warnings(members: Sequence[Member]) -> tuple[str, ...]:
    """Warnings on how files of several volumes were read, where that may not be meant."""
    warnings = []
    several = [f"{member.path} ({member.n_volumes})" for member in members if member.n_volumes > 1]
    if several and len(members) > 1:
        total = sum(member.n_volumes for member in members)
        warnings.append(
            f"Some files hold several volumes: {listing(several, 3)}. Each volume was taken as an "
            f"image of its own, file by file, which makes {total} images from {len(members)} "
            "files. To read one volume of each file, set `volume`."
        )
    picked = [
        member
        for member in members
        if member.chosen is not None and member.label and member.file.n_volumes > 1
    ]
    statistics = [member for member in picked if member.intent.kind is not None]
    if statistics:
        first = statistics[0]
        warnings.append(
            f"Volume {first.chosen} of {first.path} ({first.label}) holds {first.intent.kind} "
            "values. A group test usually takes the coefficients: check `volume`."
        )
    for label, count in Counter(member.label for member in picked).most_common(1):
        if len(picked) / 2 < count < len(picked):
            others = [
                f"{member.label} in {member.path}" for member in picked if member.label != label
            ]
            warnings.append(
                f"The volume that was read is {label} in most files, but {listing(others, 3)}. "
                "Check that they hold the same quantity."
            )
    return tuple(warnings)


def _kind_by_name(path: Path, listed: set[Path]) -> str | None:
    # "var" may also name a condition, so it counts only first, or beside the same name without it.
    plain = _VARIANCE_WORD.sub("", path.name)
    if plain != path.name and path.parent / plain in listed:
        return _VARIANCE
    if path.name.startswith(("var_", "variance_")):
        return _VARIANCE
    matches = (kind for kind, words in _KINDS.items() if re.search(words, path.name, re.IGNORECASE))
    return next(matches, None)


def _require_one_order(members: Sequence[Member]) -> None:
    """Refuse an index whose label differs between files, as when a subject lacks a condition."""
    picked = [member for member in members if member.chosen is not None and member.label]
    for member in picked[1:]:
        for one, other in ((picked[0], member), (member, picked[0])):
            if other.label != one.label and one.label in other.file.labels:
                raise InputError(
                    f"Volume {one.chosen} is {one.label} in {one.path}, but {other.label} in "
                    f"{other.path}. Give `volume` as a label."
                )


def _require_one_map_each(members: Sequence[Member]) -> None:
    """Refuse surface files that all name the same maps: those are a subject's quantities."""
    named = [member for member in members if member.n_volumes > 1]
    labels = {member.file.labels for member in named}
    is_surface = isinstance(members[0].file.grid, SurfaceGrid)
    if is_surface and len(named) > 1 and len(labels) == 1 and named[0].file.labels:
        raise InputError(
            f"{named[0].path} holds {named[0].file.describe_volumes()}, and so do the other files. "
            "Pick one with `volume`."
        )
