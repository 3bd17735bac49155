"""A group's images: one measurement each, of one kind and on one scale."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError, listing
from ...stats.arrays import Floats
from ...stats.models.glm import LinearModel, float64_chunks
from ..memory import Source, Sources
from .background import FEWEST_LEVELS
from .file import ImageFile, VolumeChoice
from .series import ImageSeries, Member
from .stack import Stack, read_stack
from .surfaces.grid import SurfaceGrid

_MOST_SAMPLED_VOXELS = 4000
_MOST_SAMPLED_VALUES = 1 << 21
# Real subjects of one study are within a factor of 2 or so of their median. In a small region
# the spread of a smooth image is mostly chance, so the factor is larger there.
_SCALE_FACTORS = {1000: 4.0, 100: 10.0}
_FEWEST_VOXELS = min(_SCALE_FACTORS)
_FAR_IN_SPREADS = 2.5  # Times the factor above.
_NEARLY_ALL = 0.999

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


def open_group_images(
    names: Sequence[Source],
    volume: VolumeChoice | None = None,
    meshes: Sequence[Source] | None = None,
) -> ImageSeries:
    """Check the headers and names of a group's images. No voxel is read."""
    series = ImageSeries.open(names, volume, meshes)
    _require_one_kind(series.members)
    return replace(series, header_warnings=_volume_warnings(series.members))


def read_group_stack(
    series: ImageSeries, used: Sequence[int], mask_file: Sources | None, null_value: float = 0.0
) -> Stack:
    """The volumes numbered `used`, less `null_value`, with warnings about any that stand out."""
    if not math.isfinite(null_value):
        raise InputError(f"null_value must be a finite number; got {null_value}.")
    stack = read_stack(replace(series, null_value=null_value), used, mask_file)
    all_names = series.names
    names = [all_names[index] for index in used]
    # Zeros may be missing coverage, which is no matter of scale.
    samples = [values[values != 0] for values in _some_voxels(stack.data).T]
    _refuse_copies(stack.data, samples, names)
    warnings = _scale_warnings(samples, names) + _sign_warnings(samples, names)
    if null_value:
        for rows, chunk in float64_chunks(stack.data):
            stack.data[rows] = chunk - null_value
    return replace(stack, warnings=stack.warnings + warnings)


def null_value_warnings(data: Floats, model: LinearModel, null_value: float) -> tuple[str, ...]:
    """Warn if a mean is tested against a value that all of the (V, n) data lie to one side of.

    `null_value` has been subtracted from `data` already.
    """
    tests_a_mean = np.abs(model.tested.sum(axis=0)).max() > 1e-4 * math.sqrt(data.shape[1])
    if not tests_a_mean or len(data) < _FEWEST_VOXELS:
        return ()
    sample = _some_voxels(data)
    above = np.count_nonzero(sample > 0)
    below = np.count_nonzero(sample < 0)
    if max(above, below) < _NEARLY_ALL * (above + below):
        return ()
    return (
        f"The images hold next to no value {'below' if above > below else 'above'} {null_value:g} "
        f"(their median is {np.median(sample) + null_value:.3g}), so a test of their mean against "
        f"{null_value:g} finds an effect everywhere. For accuracies, ratios and the like, set "
        "null_value to the value at chance, in the images' units; for a measure such as "
        "thickness, test a difference or a slope.",
    )


def _some_voxels(data: Floats) -> Floats:
    most = min(_MOST_SAMPLED_VOXELS, _MOST_SAMPLED_VALUES // data.shape[1])
    count = max(_FEWEST_VOXELS, most)
    return data[:: max(1, len(data) // count)]


def _refuse_copies(data: Floats, samples: list[Floats], names: list[str]) -> None:
    seen: dict[int, int] = {}
    for column, sample in enumerate(samples):
        first = seen.setdefault(hash(sample.tobytes()), column)
        if first == column or len(np.unique(sample)) < FEWEST_LEVELS:
            continue
        if np.array_equal(data[:, first], data[:, column]):
            raise InputError(
                f"{names[column]} is a copy of {names[first]}: they are equal in every voxel of "
                "the mask, so one image would count twice. Give each image once."
            )


def _scale_warnings(samples: list[Floats], names: list[str]) -> tuple[str, ...]:
    usual_size = np.median([len(sample) for sample in samples])
    factor = next((factor for size, factor in _SCALE_FACTORS.items() if usual_size >= size), None)
    judged = [index for index, sample in enumerate(samples) if len(sample) >= _FEWEST_VOXELS]
    if factor is None:
        return ()
    spreads = np.array([samples[index].std(dtype=np.float64) for index in judged])
    means = np.array([samples[index].mean(dtype=np.float64) for index in judged])
    usual_spread = np.sort(spreads)[len(judged) // 2]
    usual_mean = np.median(means)
    if usual_spread == 0:
        return ()
    odd = []
    for index, ratio, mean in zip(judged, spreads / usual_spread, means, strict=True):
        if not 1 / factor <= ratio <= factor:
            oddness = max(ratio, 1 / ratio) if ratio else math.inf
            odd.append((oddness, f"{names[index]} ({ratio:.3g} times the usual spread)"))
        elif abs(mean - usual_mean) > _FAR_IN_SPREADS * factor * usual_spread:
            odd.append((factor, f"{names[index]} (mean {mean:.3g}, against {usual_mean:.3g})"))
    if not odd:
        return ()
    worst_first = [text for _, text in sorted(odd, key=lambda entry: -entry[0])]
    return (
        f"Some images are on another scale than the rest: {listing(worst_first, 6)}. "
        "The largest values decide a test that does not weigh the images, and the smallest one "
        "that does. Check that all are the same quantity in the same units.",
    )


def _sign_warnings(samples: list[Floats], names: list[str]) -> tuple[str, ...]:
    """Warn of variances among the effects, where no name tells: in a 4D file, say."""
    positive, signed = [], []
    for name, sample in zip(names, samples, strict=True):
        if len(sample) < max(_SCALE_FACTORS):
            continue
        negative_share = np.mean(sample < 0)
        if negative_share == 0:
            positive.append(name)
        elif negative_share > 0.2:
            signed.append(name)
    if not positive or len(signed) < 0.4 * len(names):
        return ()
    return (
        f"Some images have no negative value, as a variance map or a mask has none: "
        f"{listing(positive, 3)}. Others, such as {signed[0]}, have both signs. Check that all "
        "are the same quantity.",
    )


def _require_one_kind(members: Sequence[Member]) -> None:
    """Refuse a list such as `*cope*` gives in a FEAT folder, and AFNI's buckets."""
    paths = [member.path for member in members]
    listed = set(paths)
    examples: dict[str | None, Path] = {}
    for path in paths:
        examples.setdefault(_kind_by_name(path, listed), path)
    if None in examples and _VARIANCE not in examples:
        del examples[None]  # It may be of any kind, but for a variance of the others.
    if len(examples) > 1:
        kinds = [f"{path} is {kind}" for kind, path in examples.items() if kind]
        if None in examples:
            kinds.append(f"{examples[None]} is not")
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


def _volume_warnings(members: Sequence[Member]) -> tuple[str, ...]:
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
    for kind, words in _KINDS.items():
        if re.search(words, path.name, re.IGNORECASE):
            return kind
    return None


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
