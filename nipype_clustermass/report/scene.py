"""Maps as the brain pictures take them, and the mask and anatomy that they are drawn on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from ..stats.arrays import Floats, Ints
from ..stats.geometry.grayordinates import Grayordinates

_MARGIN_VOXELS = 10


@dataclass(frozen=True)
class VolumeMap:
    """(x, y, z) values, with the affine from voxels to mm."""

    values: Floats | Ints
    affine: Floats

    @cached_property
    def white(self) -> float:
        """The value that is drawn white, when the image is a background."""
        some = self.values.ravel(order="K")[:: 1 + self.values.size // 100_000]
        return 1.1 * float(np.percentile(some[some > 0], 99)) if (some > 0).any() else 1.0

    def sample(self, places_mm: Floats, order: int) -> Floats:
        """The values at (3, places) coordinates, by a spline of that order; 0 outside."""
        voxels = apply_affine(np.linalg.inv(self.affine), places_mm.T).T
        return ndimage.map_coordinates(
            self.values, voxels, output=np.float32, order=order, mode="grid-constant"
        )


@dataclass(frozen=True)
class SurfaceMap:
    """(N,) values on grayordinates."""

    values: Floats | Ints
    whole: Grayordinates

    @property
    def mesh_names(self) -> list[str]:
        """The names of the structures that are meshes."""
        structures = self.whole.structures
        return [structure.name for structure in structures if structure.mesh is not None]

    def voxels(self) -> VolumeMap:
        """The voxels among the grayordinates, with some room round them."""
        whole = self.whole
        deep = [structure for structure in whole.structures if structure.mesh is None]
        indices = np.concatenate([structure.places for structure in deep])
        start = indices.min(axis=0) - _MARGIN_VOXELS
        values = np.zeros(indices.max(axis=0) + _MARGIN_VOXELS - start)
        values[tuple((indices - start).T)] = self.values[~whole.is_vertex]
        affine = whole.affine.copy()
        affine[:3, 3] += affine[:3, :3] @ start
        return VolumeMap(values, affine)


@dataclass(frozen=True)
class BrainScene:
    """The mask that frames the pictures, the NIfTI code of its space, and any anatomy.

    `background` is the user's choice of anatomy, and `scan` a volume of a subject's first run.
    """

    mask: VolumeMap | SurfaceMap
    space_code: int = 0
    background: VolumeMap | None = None
    scan: VolumeMap | None = None

    @property
    def voxel_mask(self) -> VolumeMap | None:
        """The mask of a volume, or the voxels among grayordinates. None for meshes alone."""
        if isinstance(self.mask, VolumeMap):
            return self.mask
        whole = self.mask.whole
        return None if whole.is_vertex.all() else SurfaceMap(np.ones(len(whole)), whole).voxels()
