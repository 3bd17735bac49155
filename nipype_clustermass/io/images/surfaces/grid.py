"""What stands for a voxel grid in surface images, and the writing of images on it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ....stats.arrays import Floats
from ....stats.geometry.grayordinates import Grayordinates
from ...files import atomic
from ..contents import ImageContents, WritableGrid
from ..grid import AS_STORED
from .cifti import cifti_image, write_cifti
from .gifti import gifti_image
from .overlays import overlay_image, write_overlay
from .stored import Note
from .structures import side_of

#: One file, or a left and a right.
ImagePaths = Path | list[Path]


@dataclass(frozen=True, eq=False)
class SurfaceGrid(WritableGrid[ImagePaths]):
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

    def paths_for(self, path: Path, is_series: bool = False) -> list[Path]:
        """The files that an image has here, given the name that it would have as a volume."""
        stem, storage = path.name.removesuffix(".gz").removesuffix(".nii"), self.whole.storage
        if storage["format"] == "cifti":
            return [path.with_name(f"{stem}.{'dtseries' if is_series else 'dscalar'}.nii")]
        ending = storage.get("ending", ".func.gii")
        marks = {"left": "hemi-L_", "right": "hemi-R_", None: ""}
        sides = [side_of(structure.name) for structure in self.whole.structures]
        return [path.with_name(marks[side] + stem + ending) for side in sides]

    def write(self, path: Path, contents: ImageContents) -> ImagePaths:
        """Write one file, or a left and a right, in the format of the input."""
        paths, storage = self.paths_for(path, contents.is_series), self.whole.storage
        maps, note = self._maps(contents), Note.of(contents)
        if storage["format"] == "cifti":
            step_s = (contents.time_step_s or 1.0) if contents.is_series else None
            write_cifti(paths[0], maps, self.whole, note, step_s)
            return paths[0]
        for number, (structure, span) in enumerate(self.whole.spans()):
            if storage["format"] == "overlay":
                write_overlay(paths[number], maps[:, span], tuple(storage["shapes"][number]), note)
                continue
            packed = not contents.is_series
            image = gifti_image(paths[number], maps[:, span], structure.name, note, packed)
            with atomic(paths[number]) as partial:
                partial.write_bytes(image.to_bytes())
        return paths if len(paths) > 1 else paths[0]

    def image(self, path: Path, contents: ImageContents) -> Any:
        """The nibabel image that `write` would write of a map, or a (left, right) tuple."""
        paths, storage = self.paths_for(path), self.whole.storage
        maps, note = self._maps(contents), Note.of(contents)
        if storage["format"] == "cifti":
            return cifti_image(paths[0], maps, self.whole, note)
        images = tuple(
            overlay_image(paths[number], maps[:, span], tuple(storage["shapes"][number]), note)
            if storage["format"] == "overlay"
            else gifti_image(paths[number], maps[:, span], structure.name, note, packed=True)
            for number, (structure, span) in enumerate(self.whole.spans())
        )
        return images if len(images) > 1 else images[0]

    def _maps(self, contents: ImageContents) -> np.ndarray:
        maps = np.empty((contents.count, len(self.whole)), dtype=np.float32)
        for row, volume in zip(maps, contents.volumes(), strict=True):
            row[:] = volume.ravel()
        return maps
