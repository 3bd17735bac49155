"""A voxel grid, and the writing of images on it."""

import io
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import nibabel as nib
import numpy as np

from ...stats.arrays import Floats
from ..files import atomic
from .stream import VolumeStream
from .writing import write_gzipped, write_sparse

#: The reorientation that changes nothing.
AS_STORED = np.array([[0, 1], [1, 1], [2, 1]], dtype=float)

#: How a qform and an sform differ. "registered": the qform is the scanner's and the sform a
#: template's, as the standard intends.
QformConflict = Literal["mirrored", "moved", "registered"]

_ALIGNED = 2  # NIfTI's code for "aligned to something unnamed".
_SCANNER = 1
_TEMPLATES = (3, 4, 5)
_ROUNDING_VOXELS = 0.01
_MOST_NIFTI1_LENGTH = 32767


@dataclass(frozen=True)
class Grid:
    """A 3D shape with its place in space, and NIfTI's codes for that space."""

    shape: tuple[int, ...]
    affine: Floats
    sform_code: int = _ALIGNED
    qform_code: int = 0

    @classmethod
    def of(cls, image: Any) -> "Grid":
        shape = tuple(int(length) for length in (*image.shape, 1, 1)[:3])
        affine = np.array(image.affine, dtype=np.float64)
        if isinstance(image.header, nib.Nifti1Header):
            sform = int(image.header["sform_code"])
            qform = int(image.header["qform_code"])
            return cls(shape, affine, sform or qform or _ALIGNED, qform)
        return cls(shape, affine)

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Grid":
        affine = np.array(record["affine"], dtype=np.float64).reshape(4, 4)
        return cls(tuple(record["shape"]), affine, record["sform_code"], record["qform_code"])

    @property
    def voxel_size_mm(self) -> Floats:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    def describe(self) -> str:
        shape = "×".join(map(str, self.shape))
        size = "×".join(f"{length:.4g}" for length in self.voxel_size_mm)
        origin = ", ".join(f"{place:.5g}" for place in self.affine[:3, 3])
        return f"{shape} voxels of {size} mm, the first at {origin}"

    def axes_in(self, other: "Grid") -> Floats:
        """For each of our axes, the axis of `other` that runs most nearly along it, and its sense.

        This is an orientation in nibabel's sense.
        """
        return nib.orientations.io_orientation(np.linalg.solve(other.affine, self.affine))

    def reorientation_to(self, other: object) -> Floats | None:
        """How to flip and swap our axes to get `other`; None if the voxels are not the same."""
        if not isinstance(other, Grid):
            return None
        if self.shape == other.shape and np.array_equal(self.affine, other.affine):
            return AS_STORED
        turn = self.axes_in(other)
        if tuple(other.shape[int(axis)] for axis in turn[:, 0]) != self.shape:
            return None
        turned = self.affine @ nib.orientations.inv_ornt_aff(turn, self.shape)
        return turn if other.voxels_from(turned) <= _ROUNDING_VOXELS else None

    def voxels_from(self, affine: Floats) -> float:
        """The farthest that another matrix moves a corner of the grid, in voxels."""
        corners = np.array(list(itertools.product(*((-0.5, n - 0.5) for n in self.shape))))
        ours_mm = nib.affines.apply_affine(self.affine, corners)
        moved_mm = nib.affines.apply_affine(affine, corners)
        return float(np.abs(moved_mm - ours_mm).max() / self.voxel_size_mm.min())

    def header(self, stream: VolumeStream) -> Any:
        """A fresh NIfTI header: of a 3D image for one volume, and else of a 4D one."""
        shape = self.shape if stream.count == 1 else (*self.shape, stream.count)
        is_short = max(shape) <= _MOST_NIFTI1_LENGTH
        header = nib.Nifti1Header() if is_short else nib.Nifti2Header()
        header.set_data_shape(shape)
        header.set_data_dtype(stream.dtype)
        header.set_qform(self.affine, self.qform_code)
        header.set_sform(self.affine, self.sform_code)
        header.set_xyzt_units("mm", "sec" if stream.time_step_s else None)
        header["pixdim"][4] = stream.time_step_s or 1
        header["descrip"] = stream.description
        stream.intent.write(header)
        return header

    def write(self, path: Path, stream: VolumeStream) -> Path:
        """Stream the volumes into one NIfTI file."""
        start = io.BytesIO()
        self.header(stream).write_to(start)
        volumes = stream.volumes()
        voxels = (np.ascontiguousarray(volume.T, stream.dtype).data for volume in volumes)
        write = write_gzipped if path.suffix == ".gz" else write_sparse
        with atomic(path) as partial, partial.open("wb") as file:
            write(file, itertools.chain([start.getbuffer()], voxels))
        return path

    def image(self, stream: VolumeStream) -> Any:
        """The NIfTI image that `write` would write."""
        data: np.ndarray = np.stack(list(stream.volumes()), axis=-1).astype(stream.dtype)
        return nifti_image(self.header(stream), data)


def nifti_image(header: Any, data: np.ndarray) -> Any:
    """The image that a file with this header and these data would load as."""
    image_class = nib.Nifti2Image if isinstance(header, nib.Nifti2Header) else nib.Nifti1Image
    return image_class(data.reshape(header.get_data_shape()), header.get_best_affine(), header)


def qform_conflict(header: Any, grid: Grid) -> QformConflict | None:
    """How the qform and the sform differ: None if one is unset, or no qform could be nearer."""
    if not (header["sform_code"] and header["qform_code"]):
        return None
    try:
        qform = header.get_qform()
    except (ValueError, nib.spatialimages.HeaderDataError):
        return None  # No program can use it.
    if grid.voxels_from(qform) < 0.5:
        return None
    nearest = nib.Nifti1Header()
    nearest.set_qform(grid.affine)  # A qform cannot hold a shear.
    if Grid(grid.shape, nearest.get_qform()).voxels_from(qform) < 0.5:
        return None
    if np.linalg.det(qform) * np.linalg.det(grid.affine) < 0:
        return "mirrored"
    if grid.qform_code == _SCANNER and grid.sform_code in _TEMPLATES:
        return "registered"
    return "moved"
