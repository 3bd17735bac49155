"""The variance maps of mixed effects: checked, paired with the images, and read in their mask."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import nibabel as nib
import numpy as np

from ...design.groups.variance_pairing import pair_variances, pairing_doubts
from ...errors import InputError, counted, listing
from ...stats.arrays import Bools, Floats
from ...stats.geometry.masks import stored_places
from ...stats.models.dominance import dominant_images
from ...stats.models.mixed import MixedFit
from .. import limits
from ..memory import Source
from .arrays import ArrayGrid, on_points
from .file import VolumeChoice
from .series import ImageSeries, Member

_PLAUSIBLE_SHARES = (0.001, 3.0)
_ROUNDING = float(np.finfo(np.float32).eps)

_SQUARE_IT = "Square it, and give that as the variance."
_FROM_T = "Give the effect's variance (FSL's varcope), which is (effect / t)²."
# What a name may say that a file is, with the remedy.
_NOT_VARIANCES = {
    "a standard error or deviation": (
        r"(?<![a-z])(se|sem|sd|std|(std?|standard)[_.-]?(err(or)?|dev(iation)?)"
        r"|sigma(?!\^?2(?!\d)|[_.-]?sq))(_?maps?)?(?![a-z])",
        _SQUARE_IT,
    ),
    "a statistic": (
        r"(?<![a-z])([tzf]stat|[tz]_?(map|score|val)|spm[TF]_|stat-[tzF](?![a-z]))",
        _FROM_T,
    ),
}


@dataclass(frozen=True)
class VarianceMaps:
    """Variance maps with checked headers. `places` has the index of each image's map."""

    series: ImageSeries
    places: list[int]
    by_name: bool
    doubts: tuple[str, ...]

    @classmethod
    def open(
        cls,
        names: Sequence[Source],
        images: ImageSeries,
        volume: VolumeChoice | None = None,
        meshes: Sequence[Source] | None = None,
    ) -> "VarianceMaps":
        """Check the headers, and pair the maps with the images. No voxel is read.

        `volume` applies only if the files hold more than one volume an image.
        """
        if isinstance(images.grid, ArrayGrid):
            names = [on_points(name, images.grid) for name in names]
        series = ImageSeries.open(names, meshes=meshes)
        if volume is not None and len(series) > len(images):
            series = ImageSeries.open(names, volume, meshes)
        if series.grid.reorientation_to(images.grid) is None:
            raise InputError(
                f"The variance map {series.names[0]} ({series.grid.describe()}) is on another grid "
                f"than {images.names[0]} ({images.grid.describe()}). Resample it to that grid."
            )
        for name in sorted(set(series.names) & set(images.names)):
            raise InputError(f"{name} is given both as an image and as a variance map.")
        for member in series.members:
            _require_variance(member)
        _require_folder_of_variances(series.members)
        by_name = pair_variances(images.names, series.names)
        places = by_name or list(range(len(images)))
        doubts = pairing_doubts(images.names, [series.names[place] for place in places])
        return cls(series, places, by_name is not None, doubts)

    def names(self, used: Sequence[int]) -> list[str]:
        """The names of the variance maps of the images numbered `used`."""
        names = self.series.names
        return [names[self.places[image]] for image in used]

    @property
    def warnings(self) -> tuple[str, ...]:
        warnings = self.series.warnings + self.doubts
        if self.by_name or self.series.stem is not None:
            return warnings
        return (
            *warnings,
            f"The names of {self.series.names[0]} and the other variance maps do not say whose "
            "they are, so they were paired with the images by order. Check that in the report.",
        )

    def read(self, images: ImageSeries, used: Sequence[int], mask: Bools) -> Floats:
        """The (V, used) variances in a mask on the images' grid.

        They may be 0 or not finite. Those that are 0 but for rounding are set to 0.
        """
        series = self.series
        voxels = stored_places(mask)
        turn = series.grid.reorientation_to(images.grid)
        n_bytes = len(voxels) * len(used) * np.dtype(series.dtype).itemsize
        limits.require_memory(2 * n_bytes, "Mixed effects")
        variances: Floats = np.empty((len(voxels), len(used)), dtype=series.dtype)
        columns = {self.places[image]: column for column, image in enumerate(used)}
        for place, (name, volume) in enumerate(zip(series.names, series.volumes(), strict=True)):
            if place in columns:
                turned = nib.orientations.apply_orientation(volume, turn)
                variances[:, columns[place]] = _usable_variances(
                    name, turned.ravel(order="F").take(voxels)
                )
        return variances


def compare_with_spread(
    mixed: MixedFit, spread: Floats
) -> tuple[dict[str, float], tuple[str, ...]]:
    """The given variances beside the (V,) variance between the images, and any warning."""
    given = mixed.variances.mean(axis=1, dtype=np.float64)
    share = float(np.median(given / spread))
    comparison = {
        "median_given_variance": float(np.median(given)),
        "median_spread": float(np.median(spread)),
        "median_tau2": float(np.median(mixed.tau2)),
        "given_over_spread": share,
    }
    if _PLAUSIBLE_SHARES[0] < share < _PLAUSIBLE_SHARES[1]:
        return comparison, ()
    return comparison, (
        f"The given variances are typically {share:.3g} times the variance between the images, "
        "which should hold them. Check that they are variances, in the square of the images' "
        "units. The robust test holds its level, but its weights may be poor.",
    )


def dominance_warnings(mixed: MixedFit, mask: Bools, names: Sequence[str]) -> tuple[str, ...]:
    """A warning that names the variance maps whose images take most of the weight."""
    found = dominant_images(mixed, mask)
    if not found:
        return ()
    worst_first = sorted(found, key=lambda image: -found[image])
    maps = [f"{names[image]} (at {counted(found[image], 'voxel')})" for image in worst_first]
    return (
        "Some variances are so much smaller than the other images' that their own image takes "
        f"most of the weight: {listing(maps, 3)}. Unless they are right, the effect and t maps and "
        "the random field, Monte Carlo and voxelwise P-values cannot be trusted there, and noise "
        "alone can give large clusters. Check those maps' units and edges, and use the result of "
        "the robust or the permutation test.",
    )


def _require_variance(member: Member) -> None:
    if member.intent.kind is not None:
        raise InputError(
            f"The header of {member.path} says that it holds {member.intent.kind} values, so it is "
            f"no variance map. {_FROM_T}"
        )
    # A label, such as that of task-se, names the data and not the quantity.
    name = re.sub(r"(?<![a-z])(?!stat-|desc-)[a-z]+-[^\W_]+", "", member.path.name)
    if re.search("varcope|variance", name, re.IGNORECASE):
        return
    for kind, (words, remedy) in _NOT_VARIANCES.items():
        if re.search(words, name, re.IGNORECASE):
            raise InputError(f"By its name, {member.path} is {kind}, and no variance. {remedy}")


def _require_folder_of_variances(members: Sequence[Member]) -> None:
    """Refuse files such as se/1.nii, whose shared folder says that they are no variances."""
    folder, *others = {member.path.parent for member in members}
    if others or len(members) == 1 or "var" in members[0].path.name.casefold():
        return
    for kind, (words, remedy) in _NOT_VARIANCES.items():
        if re.fullmatch(f"(?:{words})(ue)?s?", folder.name, re.IGNORECASE):
            raise InputError(
                f"By its folder's name, {members[0].path} is {kind}, and no variance. {remedy}"
            )


def _usable_variances(name: str, values: Floats) -> Floats:
    """Refuse values that are no variances, and set to 0 those that are 0 but for rounding."""
    # Resampling by splines leaves a few negative values at the brain's edge.
    if np.mean(values < 0) > 0.05:
        raise InputError(f"{name} has negative values, so it is no variance map. {_FROM_T}")
    if not (values > 0).any():
        raise InputError(
            f"The variance map {name} has no positive value where the images have data."
        )
    positive = values[np.isfinite(values) & (values > 0)]
    if not positive.size:
        return values
    # Resampling a map's zeros leaves dust, which would take all the weight.
    return np.where(values < _ROUNDING * np.quantile(positive, 0.75), 0, values)
