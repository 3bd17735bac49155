"""The one reader of images. Headers are checked first; volumes are then streamed."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import nibabel as nib
import numpy as np

from ...errors import InputError, listing
from ...stats.arrays import Floats
from .. import limits
from ..files import as_list, existing_file
from ..memory import InMemory, Source, Sources
from .arrays import ArrayGrid
from .background import clear_fill, restore_zeros
from .file import ImageFile, OpenedImage, VolumeChoice, data_file
from .grid import Grid
from .intent import Intent
from .maps import AnyGrid
from .sources import meshes_brought, open_source
from .surfaces.grid import SurfaceGrid
from .surfaces.images import pair_hemispheres, surface_images
from .surfaces.meshes import MeshFile, read_meshes


@dataclass(frozen=True)
class Member:
    """A file of a series, or a left and a right: all volumes, or the one numbered `chosen`."""

    file: OpenedImage
    reorientation: Floats
    chosen: int | None

    @property
    def path(self) -> Path:
        return self.file.path

    @property
    def n_volumes(self) -> int:
        return self.file.n_volumes if self.chosen is None else 1

    @property
    def intent(self) -> Intent:
        """What the header says of the first volume that is read."""
        return self.file.intent_of(self.chosen or 0)

    @property
    def label(self) -> str | None:
        """AFNI's label of that volume, or its name in GIFTI or CIFTI."""
        return self.file.labels[self.chosen or 0] if self.file.labels else None


@dataclass(frozen=True)
class ImageSeries:
    """Volumes on one grid, from any mix of 3D and 4D files, oriented as the first is.

    A background reads as 0 or NaN, whatever constant stands for it in the file. `null_value` is
    never taken for such a constant.
    """

    grid: AnyGrid
    members: tuple[Member, ...]
    null_value: float = field(default=0.0, kw_only=True)
    header_warnings: tuple[str, ...] = field(default=(), kw_only=True)
    _fills: dict[Path, float] = field(default_factory=dict, init=False, compare=False)

    @classmethod
    def open(
        cls,
        names: Sources,
        volume: VolumeChoice | None = None,
        meshes: Sequence[Source] | None = None,
    ) -> "ImageSeries":
        """Check every header. `volume` picks one volume of each file. Surfaces need `meshes`."""
        files = _open_files(_distinct_images(as_list(names)), read_meshes(meshes or ()))
        first = files[0].path
        grid = files[0].grid
        members = []
        for file in files:
            turn = file.grid.reorientation_to(grid)
            if turn is None:
                kind = "grids" if isinstance(grid, Grid) else "vertices or grayordinates"
                raise InputError(
                    f"The images are on different {kind}: {first} has {grid.describe()}, but "
                    f"{file.path} has {file.grid.describe()}. Resample them to one grid first."
                )
            chosen = None if volume is None else file.index_of(volume)
            members.append(Member(file, turn, chosen))
        series = cls(grid, tuple(members))
        if len(series) > limits.MOST_IMAGES:
            raise InputError(
                f"{first} and the files with it hold {len(series):,} volumes; the limit is "
                f"{limits.MOST_IMAGES:,}."
            )
        return series

    def __len__(self) -> int:
        return sum(member.n_volumes for member in self.members)

    @property
    def dtype(self) -> type:
        """The smallest float type that loses nothing of any image."""
        fits = all(member.file.fits_float32 for member in self.members)
        return np.float32 if fits else np.float64

    @property
    def warnings(self) -> tuple[str, ...]:
        """Warnings about the headers, and about the volumes that have been read so far."""
        warnings = self.header_warnings + self.members[0].file.warnings
        warnings += _qform_warnings(self.members)
        if self._fills:
            fills = (f"{path} ({value:.4g})" for path, value in self._fills.items())
            warnings += (
                f"One value surrounds the data of {listing(fills, 3)}. It was taken as "
                "background, and those voxels were left out.",
            )
        return warnings

    @property
    def stem(self) -> str | None:
        """The name that all volumes share, as in a 4D file or a list of objects; else None."""
        stem, *others = {re.sub(r",\d+$", "", str(member.path)) for member in self.members}
        return None if others else stem

    @property
    def names(self) -> list[str]:
        """Each volume's path, followed in a 4D file by its number counted from 1.

        In a surface file whose maps are named as subjects, that name takes the number's place.
        """
        first = self.members[0]
        labels = first.file.labels
        is_one_file = isinstance(self.grid, SurfaceGrid) and len(self) == first.n_volumes > 1
        if is_one_file and labels and all(re.match(r"sub-[^\W_]", label) for label in labels):
            return [f"{first.path},{label}" for label in labels]
        if len(self) > len(self.members) > 1 and self.stem is not None:
            return [f"{self.stem},{number + 1}" for number in range(len(self))]
        return [
            str(member.path) if member.n_volumes == 1 else f"{member.path},{number + 1}"
            for member in self.members
            for number in range(member.n_volumes)
        ]

    def volumes(self) -> Iterator[Floats]:
        dtype = self.dtype
        for member in self.members:
            for stored in scaled_volumes(member):
                volume: Floats = stored.astype(dtype, copy=False)
                if isinstance(self.grid, Grid):  # Only a volume's corners show a fill.
                    volume, fill = clear_fill(volume, self.null_value)
                    if fill is not None:
                        self._fills[member.path] = fill
                yield nib.orientations.apply_orientation(volume, member.reorientation)


def scaled_volumes(member: Member, as_mask: bool = False) -> Iterator[np.ndarray]:
    """A file's volumes in its own orientation, with the zeros that integer scaling has lost."""
    file = member.file
    for volume in file.volumes(member.chosen):
        if isinstance(file, ImageFile) and file.dtype.kind in "iu" and file.intercept != 0:
            restore_zeros(volume, file.slopes[0], file.intercept, everywhere=as_mask)
        yield volume


def open_volume(
    name: Sources,
    role: str,
    volume: VolumeChoice | None = None,
    meshes: Sequence[Source] | None = None,
) -> ImageSeries:
    """The checked header of one 3D image. `role` says what it is for, in messages."""
    series = ImageSeries.open(name, volume, meshes)
    if len(series.members) > 1:
        raise InputError(f"The {role} must be one image; got {listing(as_list(name), 4)}.")
    if len(series) != 1:
        remedy = "Pick one with `volume`." if role == "statistic image" else "Save one by itself."
        file = series.members[0].file
        raise InputError(
            f"{file.path} holds {file.describe_volumes()}, but the {role} must be one image. "
            + remedy
        )
    return series


def read_volume(
    name: Sources, role: str, meshes: Sequence[Source] | None = None
) -> tuple[Floats, AnyGrid]:
    """Read one 3D image, and its grid. `role` says what it is for, in messages."""
    series = open_volume(name, role, meshes=meshes)
    (values,) = series.volumes()
    return values, series.grid


def whole_images(names: Sequence[Source], meshes: Sequence[Source] | None) -> list[list[Source]]:
    """The sources of each image: one, or a left and a right. Sources are given as strings."""
    sizes = [len(file.mesh) for file in read_meshes(meshes or ())]
    opened = [open_source(name, sizes) for name in names] if meshes else []
    surfaces = [files for files in opened if isinstance(files, tuple)]
    if len(surfaces) < len(names):  # Opening them will say why volumes cannot be used.
        return [[name if isinstance(name, InMemory) else str(name)] for name in names]
    source_of: dict[int, Source] = {
        id(files[0]): name if isinstance(name, InMemory) else str(files[0].path)
        for name, files in zip(names, surfaces, strict=True)
    }
    return [
        [source_of[id(file)] for file in halves if id(file) in source_of]
        for halves in pair_hemispheres(surfaces)
    ]


def _open_files(sources: list[Source], given_meshes: list[MeshFile]) -> list[OpenedImage]:
    meshes = given_meshes or meshes_brought(sources)
    sizes = [len(file.mesh) for file in meshes]
    opened = [open_source(source, sizes) for source in sources]
    surfaces = [files for files in opened if isinstance(files, tuple)]
    volumes = [file for file in opened if not isinstance(file, tuple)]
    if surfaces and volumes:
        raise InputError(
            f"The images are a mix of volumes, such as {volumes[0].path}, and surfaces, such as "
            f"{surfaces[0][0].path}. Give one kind: only a CIFTI file can hold both."
        )
    if meshes and volumes:
        kind = "an array" if isinstance(volumes[0].grid, ArrayGrid) else "a volume"
        raise InputError(
            f"{volumes[0].path} is {kind}, but surface_files gives a mesh. Leave that out, or "
            "sample the images onto the mesh first."
        )
    return volumes or surface_images(surfaces, meshes)


def _distinct_images(names: Sequence[Source]) -> list[Source]:
    """One source an image: a header and its data file, as `con_*` lists them, count once."""
    if not names:
        raise InputError("No images were given.")
    listed: dict[object, Source] = {}
    images: dict[Source, None] = {}
    identity: object
    for name in names:
        if isinstance(name, InMemory):
            images[name] = None
            identity = id(name.content)
        else:
            name = existing_file(name)
            data_path = data_file(name)
            images[data_path] = None
            # DataLad stores equal headers once, so a header is known by its data file.
            status = data_path.stat()
            identity = (status.st_dev, status.st_ino, name == data_path)
        if identity in listed:
            also = "" if str(listed[identity]) == str(name) else f" (also as {listed[identity]})"
            raise InputError(f"{name} is listed twice{also}. Give each image once.")
        listed[identity] = name
    return list(images)


def _qform_warnings(members: Sequence[Member]) -> tuple[str, ...]:
    files = [member.file for member in members if isinstance(member.file, ImageFile)]
    doubtful = [file for file in files if file.qform_conflict is not None]
    if len(doubtful) >= len(files) / 2:  # Then it is the pipeline's habit, and no accident.
        doubtful = [file for file in doubtful if file.qform_conflict != "registered"]
    if not doubtful:
        return ()
    mirrored = any(file.qform_conflict == "mirrored" for file in doubtful)
    return (
        f"The qform and the sform of {listing([file.path for file in doubtful], 5)} disagree on "
        f"{'left and right' if mirrored else 'where the voxels are'}. The sform was used; other "
        "programs may use the qform. Check which is right, and copy it over the other.",
    )
