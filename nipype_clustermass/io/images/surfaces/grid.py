"""What stands for a voxel grid in surface images, and the writing of images on it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ....stats.arrays import Floats
from ....stats.geometry.grayordinates import Grayordinates
from ...files import write_bytes
from ..grid import AS_STORED
from ..stream import VolumeStream
from .cifti import cifti_image, write_cifti
from .freesurfer import overlay_image, write_overlay
from .gifti import gifti_image
from .stored import side_of

#: One file, or a left and a right.
ImagePaths = Path | list[Path]


@dataclass(frozen=True, eq=False)
class SurfaceGrid:
    """An image's N grayordinates as a column of voxels, so that whatever masks volumes masks it."""

    whole: Grayordinates

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.whole), 1, 1

    def describe(self) -> str:
        meshes = [part for part in self.whole.structures if part.mesh is not None]
        counts = [f"{len(part.places):,} vertices of {part.name}" for part in meshes]
        if n_voxels := int((~self.whole.is_vertex).sum()):
            counts.append(f"{n_voxels:,} voxels")
        return " and ".join(counts)

    def reorientation_to(self, other: object) -> Floats | None:
        """`AS_STORED` for the same grayordinates, which are always read in one order; else None."""
        is_same = isinstance(other, SurfaceGrid) and other.whole.digest == self.whole.digest
        return AS_STORED if is_same else None

    def write(self, path: Path, stream: VolumeStream) -> ImagePaths:
        """Write one file, or a left and a right, in the format of the input."""
        paths = self._paths(path, stream.is_series)
        maps = self._maps(stream)
        storage = self.whole.storage
        if storage["format"] == "cifti":
            write_cifti(paths[0], maps, self.whole, stream)
            return paths[0]
        for number, (structure, span) in enumerate(self.whole.spans()):
            if storage["format"] == "overlay":
                shape = tuple(storage["shapes"][number])
                write_overlay(paths[number], maps[:, span], shape, stream)
            else:
                image = gifti_image(paths[number], maps[:, span], structure.name, stream)
                write_bytes(paths[number], image.to_bytes())
        return paths if len(paths) > 1 else paths[0]

    def image(self, stream: VolumeStream) -> Any:
        """The nibabel image that `write` would write, or a (left, right) tuple."""
        paths = self._paths(Path(stream.name), stream.is_series)
        maps = self._maps(stream)
        storage = self.whole.storage
        if storage["format"] == "cifti":
            return cifti_image(paths[0], maps, self.whole, stream)
        images = []
        for number, (structure, span) in enumerate(self.whole.spans()):
            if storage["format"] == "overlay":
                shape = tuple(storage["shapes"][number])
                image = overlay_image(paths[number], maps[:, span], shape, stream)
            else:
                image = gifti_image(paths[number], maps[:, span], structure.name, stream)
            images.append(image)
        return tuple(images) if len(images) > 1 else images[0]

    def _paths(self, path: Path, is_series: bool) -> list[Path]:
        """The files that an image has here, given the name that it would have as a volume."""
        stem = path.name.removesuffix(".gz").removesuffix(".nii")
        storage = self.whole.storage
        if storage["format"] == "cifti":
            return [path.with_name(f"{stem}.{'dtseries' if is_series else 'dscalar'}.nii")]
        ending = storage.get("ending", ".func.gii")
        marks = {"left": "hemi-L_", "right": "hemi-R_", None: ""}
        sides = [side_of(structure.name) for structure in self.whole.structures]
        return [path.with_name(marks[side] + stem + ending) for side in sides]

    def _maps(self, stream: VolumeStream) -> np.ndarray:
        maps = np.empty((stream.count, len(self.whole)), dtype=np.float32)
        for row, volume in zip(maps, stream.volumes(), strict=True):
            row[:] = volume.ravel()
        return maps
