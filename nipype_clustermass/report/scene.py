"""Maps as the brain pictures take them, and the mask and anatomy that they are drawn on."""

from dataclasses import dataclass
from functools import cache, cached_property
from importlib.util import find_spec
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from ..stats.arrays import Floats, Ints
from ..stats.geometry.grayordinates import Grayordinates
from ..stats.geometry.masks import spanned_axes

_MARGIN_VOXELS = 10
_SCANNER, _TALAIRACH, _MNI = 1, 3, 4
_IN_NILEARN = "datasets/data/mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"
_STANDARD_CIFTI_SHAPES = ([91, 109, 91], [113, 136, 113])


@dataclass(frozen=True)
class VolumeMap:
    """(x, y, z) values, with the affine from voxels to mm."""

    values: Floats | Ints
    affine: Floats

    @cached_property
    def white(self) -> float:
        """The value that is drawn white, when the image is a background."""
        some = self.values.ravel(order="K")[:: 1 + self.values.size // 100_000]
        positive = some[some > 0]
        return 1.1 * float(np.percentile(positive, 99)) if len(positive) else 1.0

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
        if whole.is_vertex.all():
            return None
        return SurfaceMap(np.ones(len(whole)), whole).voxels()

    @cached_property
    def anatomy(self) -> VolumeMap | None:
        """The user's image, or else the template in its space, or else a subject's scan."""
        mask, code = self.voxel_mask, self.space_code
        if self.background or mask is None:
            return self.background
        if isinstance(self.mask, SurfaceMap):
            # The standard grayordinates lie in MNI space, though a CIFTI header cannot say so.
            is_standard = list(self.mask.whole.storage["volume_shape"]) in _STANDARD_CIFTI_SHAPES
            code = _MNI if is_standard else _SCANNER
        return mni_template(mask, code) or self.scan


def mni_template(frame: VolumeMap, space_code: int) -> VolumeMap | None:
    """nilearn's MNI template, if the header names its space or the mask lies on its brain."""
    mask = frame.values > 0
    if space_code == _SCANNER or len(spanned_axes(mask)) < 3:
        return None
    template = _template()
    inside = 4 * np.argwhere(template.values[::4, ::4, ::4])
    brain = apply_affine(template.affine, inside)
    covered = (frame.sample(brain.T, order=0) > 0).mean()
    centre = apply_affine(frame.affine, np.argwhere(mask).mean(axis=0))
    lies_there = covered > 0.6 and np.linalg.norm(centre - brain.mean(axis=0)) < 20
    named = space_code in (_TALAIRACH, _MNI) and covered > 0
    return template if named or lies_there else None


@cache
def _template() -> VolumeMap:
    image = nib.load(template_file())
    return VolumeMap(np.asarray(image.dataobj), image.affine)


def template_file() -> Path:
    if path := in_nilearn(_IN_NILEARN):
        return path
    from nilearn.datasets import MNI152_FILE_PATH

    return Path(MNI152_FILE_PATH)


def in_nilearn(name: str) -> Path | None:
    """A file of nilearn's, found without the import, which takes longer than 10,000 shuffles."""
    spec = find_spec("nilearn")
    if spec and spec.origin and (path := Path(spec.origin).parent / name).exists():
        return path
    return None
