"""One image of voxels, in any format: what its header says, and its volumes as stored."""

import math
import os
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import nibabel as nib
import numpy as np

from ...errors import InputError, counted, listing
from .. import limits
from ..files import existing_file
from . import afni
from .grid import Grid, QformConflict, qform_conflict
from .intent import NO_INTENT, Intent

if TYPE_CHECKING:
    from .maps import AnyGrid

#: One volume of a file: its index from 0, or AFNI's label for it.
VolumeChoice = int | str

_BRIK_ENDINGS = (".BRIK", ".BRIK.gz", ".BRIK.bz2")
_DATA_ENDINGS = {".hdr": (".img",), ".hdr.gz": (".img.gz",), ".HEAD": _BRIK_ENDINGS}
_FAMILIES = ((".img", ".hdr", ".img.gz", ".hdr.gz"), (".HEAD", *_BRIK_ENDINGS))
# Deflate cannot compress by more than 1032 to 1.
_MOST_COMPRESSION = {".gz": 1100, ".mgz": 1100, ".bz2": math.inf}
_EXTERNAL_DATA = re.compile(rb'ExternalFileName="([^"]+)"')
_LONGEST_GIFTI_HEADER = 1 << 18
_TIME_UNIT_BITS = 0b111000
_SECONDS_BY_UNIT_CODE = {16: 1e-3, 24: 1e-6}
# AnalyzeImage is the base of all NIfTI and Analyze classes.
VOLUME_CLASSES = (nib.AnalyzeImage, nib.MGHImage, nib.brikhead.AFNIImage)
_READ_ERRORS = (
    OSError,
    EOFError,
    ValueError,
    KeyError,
    TypeError,
    OverflowError,
    zlib.error,
    nib.filebasedimages.ImageFileError,
    nib.freesurfer.mghformat.MGHError,
    nib.spatialimages.HeaderDataError,
    nib.spatialimages.ImageDataError,
    nib.wrapstruct.WrapStructError,
)


@dataclass(frozen=True)
class OpenedImage:
    """A checked image of voxels, vertices or an array's points, whatever it came from.

    Attributes
    ----------
    path : Path
        The (first) file with the values, or the name of an object in memory.
    read : callable
        Gives each volume's scaled values. None for an `ImageFile` that streams them from its file.
    labels, intents : tuple
        Each volume's name and the statistic that it holds, or none.
    """

    path: Path
    n_volumes: int
    grid: "AnyGrid"
    fits_float32: bool
    read: Callable[[], Iterable[np.ndarray]] | None
    intent: Intent = NO_INTENT
    description: str = ""
    time_step_s: float | None = None
    labels: tuple[str, ...] = ()
    intents: tuple[Intent, ...] = ()
    warnings: tuple[str, ...] = ()

    def volumes(self, only: int | None = None) -> Iterator[np.ndarray]:
        """Yield all the volumes in the grid's shape, or the one with the index `only`."""
        assert self.read is not None
        for index, volume in enumerate(self.read()):
            if only in (None, index):
                # A copy, since readers change it; in a file's order, as backgrounds are sampled.
                yield np.array(volume, order="F").reshape(self.grid.shape)

    def describe_volumes(self) -> str:
        labels = [f"{index}: {label}" for index, label in enumerate(self.labels)]
        count = counted(self.n_volumes, "volume")
        return f"{count} ({listing(labels, 20)})" if labels else count

    def index_of(self, volume: VolumeChoice) -> int:
        matches = [index for index, label in enumerate(self.labels) if label == volume]
        if not matches and str(volume).isdecimal() and int(volume) < self.n_volumes:
            return int(volume)
        if len(matches) != 1:
            raise InputError(
                f"`volume` is {volume!r}, which is not one volume of {self.path}. It holds "
                f"{self.describe_volumes()}. Give an index from 0 to {self.n_volumes - 1}"
                + (", or a label." if self.labels else "; it has no labels.")
            )
        return matches[0]

    def intent_of(self, index: int) -> Intent:
        is_stated = self.intents and self.intents[index].kind
        if is_stated and (self.n_volumes > 1 or self.intent.kind is None):
            return self.intents[index]
        return self.intent


@dataclass(frozen=True, kw_only=True)
class ImageFile(OpenedImage):
    """The checked header of a file of voxels, or of an image in its place.

    Attributes
    ----------
    storage : path or binary stream
        Where the values are, from byte `offset` on.
    slopes : tuple of float
        The scale factor of all volumes, or of each. `intercept` is added after it.
    is_bucket : bool
        Whether it is laid out as AFNI's buckets are: several volumes, and no time axis.
    """

    grid: Grid
    dtype: np.dtype[Any]
    storage: Any
    offset: int
    slopes: tuple[float, ...]
    intercept: float
    is_bucket: bool
    qform_conflict: QformConflict | None

    @classmethod
    def open(cls, path: Path) -> "ImageFile":
        """Check the header of a file, whose `path` is as `data_file` gives it."""
        return _open(path, file_stamp(path))

    def volumes(self, only: int | None = None) -> Iterator[np.ndarray]:
        """Scaled 3D arrays, through one stream, so that a compressed file is unpacked once."""
        if self.read is not None:
            yield from super().volumes(only)
            return
        size = math.prod(self.grid.shape) * self.dtype.itemsize
        with reading(self.path), nib.openers.ImageOpener(self.storage) as stream:
            for index in range(self.n_volumes) if only is None else [only]:
                slope = self.slopes[index if len(self.slopes) > 1 else 0]
                start = self.offset + index * size
                layout = (self.grid.shape, self.dtype, start, slope, self.intercept)
                yield np.asarray(nib.arrayproxy.ArrayProxy(stream, layout, mmap=False))
            while self.path.suffix in _MOST_COMPRESSION and stream.read(1 << 20):
                pass  # The checksum is verified only at the very end.


def real_array(values: Any, name: object) -> np.ndarray:
    """Return values as an array of real numbers: True as 1, and masked entries as NaN."""
    if np.ma.is_masked(values):
        values = np.where(values.mask, np.nan, values.data)
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"The rows of {name} differ in length.") from error
    if array.dtype.kind not in "biuf":
        found = f"{type(values).__name__} of {array.dtype}"
        raise InputError(f"{name} must be an array of real numbers; got {found}.")
    return array.view(np.uint8) if array.dtype == bool else array


def current_values(image: Any) -> Any:
    """A nibabel image's array or proxy, with any change made to what `get_fdata` returned."""
    cached = getattr(image, "_fdata_cache", None)
    if cached is None:
        cached = getattr(image, "_data_cache", None)  # What nilearn's get_data returned.
    elif cached.dtype != np.float64:
        stored = np.asarray(image.dataobj, cached.dtype)
        if np.array_equal(cached, stored, equal_nan=True):
            return image.dataobj  # It may have more digits.
    return image.dataobj if cached is None else cached


def file_stamp(path: Path) -> object:
    """The sizes and times of an image's files, which tell whether any has changed."""
    files = companion_files(path) or [path]
    stats = [file.stat() for file in files if file.exists()]
    return tuple((stat.st_size, stat.st_ctime_ns) for stat in stats)


def companion_files(path: Path) -> list[Path]:
    """All the files of an image that is stored as several, as Analyze's and AFNI's are."""
    if path.suffix == ".gii" and path.is_file():
        with path.open("rb") as file:
            external = _EXTERNAL_DATA.findall(file.read(_LONGEST_GIFTI_HEADER))
        return [path, *(path.parent / os.fsdecode(name) for name in sorted(set(external)))]
    for family in _FAMILIES:
        for ending in family:
            if path.name.endswith(ending):
                stem = path.name.removesuffix(ending)
                endings = (*family, ".mat") if ".img" in family else family
                files = (path.with_name(stem + other) for other in endings)
                return [file for file in files if os.path.lexists(file)]
    return []


def data_file(path: Path) -> Path:
    """The file with the voxels, given it or its header. Refuse an image that lacks a file."""
    for header_ending, data_endings in _DATA_ENDINGS.items():
        for ending in (header_ending, *data_endings):
            if not path.name.endswith(ending):
                continue
            stem = path.name.removesuffix(ending)
            existing_file(path.with_name(stem + header_ending))
            matrix = path.with_name(stem + ".mat")  # SPM keeps an Analyze image's place here.
            if matrix in companion_files(path):
                existing_file(matrix)
            if ending != header_ending:
                return path
            choices = [path.with_name(stem + other) for other in data_endings]
            return existing_file(next(filter(os.path.lexists, choices), choices[0]))
    return path


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong in reading a file into an InputError that names it."""
    try:
        yield
    except InputError:
        raise
    except _READ_ERRORS as error:
        cause = " ".join(str(error).split())
        remedy = "If it is truncated or damaged, copy it again."
        if "CIFTI-2" in cause:
            remedy = (
                "It is CIFTI-1: convert it with wb_command -file-convert -cifti-version-convert."
            )
        if ".BRIK" in path.name:
            remedy += " If not, convert it with 3dAFNItoNIFTI."
        raise InputError(f"{path} cannot be read as an image ({cause}). {remedy}") from error


@lru_cache(maxsize=limits.MOST_IMAGES)
def _open(path: Path, _stamp: object) -> ImageFile:
    """Check a file's header. That is remembered while the file is unchanged."""
    name = re.sub(r"\.BRIK(\.\w+)?$", ".HEAD", str(path))
    with reading(path):
        image = nib.load(name, mmap=False)
    if not isinstance(image, VOLUME_CLASSES):
        raise InputError(
            f"{path} is not a NIfTI, Analyze, MGH, AFNI, GIFTI or CIFTI image. Convert it to NIfTI."
        )
    return replace(describe_image(path, image, path.stat().st_size), storage=path)


def describe_image(path: Path, image: Any, file_bytes: float = math.inf) -> ImageFile:
    """Check the header of a nibabel image of voxels, and return what it says."""
    header, stored = image.header, image.dataobj
    if not isinstance(stored, nib.arrayproxy.ArrayProxy):
        stored = real_array(stored, path)
    shape = tuple(int(length) for length in image.shape)
    offset = int(getattr(stored, "offset", 0))
    _require_readable(path, shape, stored.dtype, offset, file_bytes)
    affine = image.affine
    is_finite = affine is not None and np.isfinite(affine).all()
    if not is_finite or np.linalg.matrix_rank(affine[:3, :3]) < 3:
        raise InputError(f"{path} has no usable voxel-to-world matrix. Repair its header.")
    n_volumes = math.prod(shape[3:])
    grid = Grid.of(image)
    slopes = (float(getattr(stored, "slope", 1)),)
    has_time_axis = len(shape) == 4 or shape[3:4] != (1,)
    with reading(path):
        labels, intents = afni.read_bricks(header, n_volumes)
        if isinstance(image, nib.brikhead.AFNIImage):
            grid = replace(grid, sform_code=afni.space_code(header))
            has_time_axis = "TAXIS_NUMS" in header.info
            if getattr(stored, "scaling", None) is not None:
                slopes = tuple(stored.scaling.tolist())
    is_nifti = isinstance(header, nib.Nifti1Header)
    intercept = float(getattr(stored, "inter", 0))
    is_unscaled = set(slopes) == {1} and intercept == 0
    return ImageFile(
        path=path,
        grid=grid,
        n_volumes=n_volumes,
        fits_float32=is_unscaled and bool(np.can_cast(stored.dtype, np.float32)),
        read=None,
        dtype=stored.dtype,
        storage=getattr(stored, "file_like", None),
        offset=offset,
        slopes=slopes,
        intercept=intercept,
        intent=Intent.read(header) if is_nifti else NO_INTENT,
        description=header["descrip"].item().decode("latin-1") if is_nifti else "",
        labels=labels,
        intents=intents,
        time_step_s=_time_step_s(header) if is_nifti else None,
        is_bucket=n_volumes > 1 and not has_time_axis,
        qform_conflict=qform_conflict(header, grid) if is_nifti else None,
    )


def _time_step_s(header: Any) -> float:
    unit_code = int(header["xyzt_units"]) & _TIME_UNIT_BITS
    return float(header["pixdim"][4]) * _SECONDS_BY_UNIT_CODE.get(unit_code, 1)


def _require_readable(
    path: Path, shape: tuple[int, ...], dtype: np.dtype[Any], offset: int, file_bytes: float
) -> None:
    if dtype.kind not in "iuf" or len(shape) < 2 or min(shape) < 1:
        raise InputError(f"{path} is not an image of real numbers: it is {list(shape)} of {dtype}.")
    n_voxels = math.prod(shape[:3])
    if n_voxels > limits.MOST_VOXELS:
        raise InputError(
            f"The header of {path} claims {n_voxels:,} voxels; the limit is {limits.MOST_VOXELS:,}."
        )
    claimed = math.prod(shape) * dtype.itemsize + offset
    if claimed > file_bytes * _MOST_COMPRESSION.get(path.suffix, 1):
        raise InputError(
            f"{path} is truncated: its header claims {claimed:,} bytes, which a file of "
            f"{file_bytes:,} cannot hold. Copy it again."
        )
    limits.require_memory(n_voxels * 32, f"Reading {path}")
