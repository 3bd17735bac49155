"""A statistic image from any package, with its mask and its null distribution."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...stats.arrays import Bools, Floats
from ...stats.distributions import Statistic
from ..files import PathLike, as_list
from ..foreign.fsl import read_dof
from ..memory import Source, Sources
from .arrays import ArrayGrid
from .file import VolumeChoice
from .intent import Intent
from .maps import AnyGrid, whole_map_mark
from .masks import read_mask
from .series import Member, open_volume

# How FSL, SPM, nilearn and BIDS name images of z, of F and of effects.
_NOT_T = re.compile(r"zf?stat|fstat|spmF|z_?(score|map)|stat-(z|F|effect)|^(cope|beta_|con_)\d")
_NO_STATISTIC = re.compile("(effect_size|effect_variance|p_value) of contrast")  # As nilearn says.
_MOST_LACKING = 1 / 3


@dataclass(frozen=True)
class StatImage:
    """The (V,) values of a statistic image inside its mask."""

    values: Floats
    mask: Bools
    grid: AnyGrid
    statistic: Statistic
    excluded_voxels: dict[str, int]
    warnings: tuple[str, ...]

    def within(self, region: Bools) -> "StatImage":
        return replace(self, values=self.values[region[self.mask]], mask=self.mask & region)


def read_stat_image(
    names: Sources,
    mask_file: Sources | None = None,
    stat_type: str | None = None,
    dof: float | PathLike | None = None,
    numerator_dof: float | None = None,
    volume: VolumeChoice | None = None,
    meshes: Sequence[Source] | None = None,
) -> StatImage:
    """Read a t, z or F image, without the voxels that are zero or not finite.

    `stat_type` defaults to the header's.
    """
    series = open_volume(names, "statistic image", volume, meshes)
    name = as_list(names)[0]
    grid = series.grid
    (member,) = series.members
    (image,) = series.volumes()
    statistic, header_warnings = _read_statistic(name, member, stat_type, dof, numerator_dof)
    searched, mask_warnings = read_mask(mask_file, grid)
    warnings = series.warnings + header_warnings + mask_warnings
    finite = searched & np.isfinite(image)
    mask = np.ascontiguousarray(finite & (image != 0))
    n_non_zero = np.count_nonzero(image)
    description = member.file.description
    # Where our model analysed just these voxels, and in a user's array, a 0 is a value.
    is_whole = statistic.signed and description == whole_map_mark(finite.sum(), mask.sum())
    if is_whole or (isinstance(grid, ArrayGrid) and not description):
        mask = np.ascontiguousarray(finite)
    if not mask.any():
        raise InputError(f"The mask is empty: {name} has no finite, non-zero voxel in it.")
    excluded = {
        "not_finite": int((searched & ~finite).sum()),
        "zero": int((finite & ~mask).sum()),
    }
    values = image[mask].astype(np.float64)
    if not statistic.signed and values.min() < 0:
        raise InputError(f"{name} has negative values, so it is not an {statistic.kind} image.")
    if infinite := int((searched & np.isinf(image)).sum()):
        warnings += (f"{infinite} infinite voxels of {name} were left out of the mask.",)
    if re.fullmatch(whole_map_mark(r"\d+", n_non_zero), description) is None:
        warnings += _thresholded_warning(name, values, statistic)
        lacking = 1 - mask.sum() / searched.sum()
        if lacking > _MOST_LACKING and not searched.all():
            warnings += (
                f"{name} is zero or NaN in {lacking:.0%} of the mask {mask_file}, and those voxels "
                "were left out. Check that the mask is the model's, and the map unthresholded.",
            )
    return StatImage(values, mask, grid, statistic, excluded, warnings)


def read_intent(
    name: Sources, volume: VolumeChoice | None = None, meshes: Sequence[Source] | None = None
) -> Intent:
    """What the header says that one volume holds, with no voxel read."""
    return open_volume(name, "statistic image", volume, meshes).members[0].intent


def stated_statistic(
    member: Member, stat_type: str | None, dof: float | PathLike | None, numerator_dof: float | None
) -> Statistic:
    """Return what a statistic image holds, by the settings and its header. No voxel is read."""
    return _read_statistic(member.path, member, stat_type, dof, numerator_dof)[0]


def _check_brick(member: Member, stat_type: str | None) -> tuple[str, ...]:
    """Refuse, or warn of, a volume of AFNI's bucket that is not marked as a statistic."""
    if member.label is None or member.intent.kind is not None:
        return ()
    has_statistics = any(intent.kind for intent in member.file.intents)
    if not (has_statistics or member.label.endswith("_Coef")):
        return ()
    doubt = f"By its header, {member.label} of {member.path} is no t, z or F image."
    if stat_type is None:
        raise InputError(
            f"{doubt} The file holds {member.file.describe_volumes()}. Pick a statistic with "
            "`volume`, or set stat_type."
        )
    return (f"{doubt} It was taken as {stat_type}: check `volume`.",)


def _read_statistic(
    name: Source,
    member: Member,
    stat_type: str | None,
    dof: float | PathLike | None,
    numerator_dof: float | None,
) -> tuple[Statistic, tuple[str, ...]]:
    """What kind of statistic an image holds, from the settings and its header, with warnings."""
    warnings = list(_check_brick(member, stat_type))
    intent = member.intent
    kind = stat_type or intent.kind or "t"
    hint = _NOT_T.search(Path(str(name)).name) or _NO_STATISTIC.match(member.file.description)
    if hint and not (stat_type or intent.kind):
        raise InputError(
            f"The header of {name} names no statistic, and {hint[0]!r} in its name or description "
            "suggests that it is no t image. Give a statistic image, and set stat_type."
        )
    if member.file.description.startswith("all of contrast") and not (stat_type or intent.kind):
        warnings.append(
            f"{name} was taken as t. nilearn describes all its maps alike with output_type='all', "
            "so set stat_type: 'z' for its z_score, and 't' for its stat."
        )
    if intent.smoothed_variance and intent.kind != "z":
        raise InputError(
            f"{name} holds a pseudo-{intent.kind} (smoothed variance), which has no known null "
            "distribution. Use PermutationCluster with variance_fwhm_mm, or for approximate "
            "voxelwise P-values the z map of SmoothedVarianceT."
        )
    if intent.smoothed_variance:
        warnings.append(
            f"{name} was made from a smoothed-variance t, so its null distribution is only "
            "approximate. PermutationCluster with variance_fwhm_mm is exact."
        )
    if intent.estimated_weights:
        warnings.append(
            f"{name} is from mixed effects, and takes their estimated weights as known, so its "
            "P-values can be far too small. Test GroupGLM's tested_file instead, which is the map "
            "beside it with desc-tested in its name."
        )
    if intent.kind not in (None, kind):
        warnings.append(f"The header of {name} says {intent.kind}, but it was taken as {kind}.")
    if kind == "F" and numerator_dof is None:
        if intent.kind != "F" or not intent.parameters[0] > 0:
            raise InputError("An F image needs numerator_dof, the rank of its contrast.")
        numerator_dof = intent.parameters[0]
    error_dof = math.inf if dof is None else read_dof(dof)
    stated = 0.0
    if kind == intent.kind and kind != "z":
        stated = intent.parameters[1 if kind == "F" else 0]
    if stated > 0:
        if dof is None:
            error_dof = stated
        elif not math.isclose(error_dof, stated, rel_tol=1e-3):
            warnings.append(
                f"`dof` was given as {error_dof:g}, but the header of {name} says {stated:g}."
            )
    rank = 1.0
    if kind == "F" and numerator_dof is not None:
        rank = numerator_dof
    if kind == "t" and math.isinf(error_dof):
        raise InputError(
            f"{name} was taken as a t image, which needs its degrees of freedom: set `dof`. "
            "If it holds z values, set stat_type to 'z'."
        )
    return Statistic(kind, error_dof, rank), tuple(warnings)


def _thresholded_warning(name: Source, values: Floats, statistic: Statistic) -> tuple[str, ...]:
    # Under the null hypothesis most values are small, and a t or z map has both signs.
    if np.abs(values).min() > max(1.0, statistic.isf(0.25)):
        symptom = "no value is near zero"
    elif statistic.signed and len(values) > 1000 and values.min() * values.max() > 0:
        symptom = "all values have one sign"
    else:
        return ()
    return (
        f"{name} looks already thresholded: {symptom}. Inference needs the whole map, and its "
        "P-values are too small on a thresholded one.",
    )
