"""The MNI template that nilearn ships, and the anatomy to show under an analysis."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

import nibabel as nib
import numpy as np

from ..stats.geometry.masks import spanned_axes
from .scene import BrainScene, SurfaceMap, VolumeMap

_SCANNER, _TALAIRACH, _MNI = 1, 3, 4
_IN_NILEARN = "datasets/data/mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"
_STANDARD_CIFTI_SHAPES = ([91, 109, 91], [113, 136, 113])


def anatomy_of(scene: BrainScene) -> VolumeMap | None:
    """The user's image, or else the template in its space, or else a subject's scan."""
    mask, code = scene.voxel_mask, scene.space_code
    if scene.background or mask is None:
        return scene.background
    if isinstance(scene.mask, SurfaceMap):
        # The standard grayordinates lie in MNI space, though a CIFTI header cannot say so.
        is_standard = list(scene.mask.whole.storage["volume_shape"]) in _STANDARD_CIFTI_SHAPES
        code = _MNI if is_standard else _SCANNER
    return mni_template(mask, code) or scene.scan


def mni_template(frame: VolumeMap, space_code: int) -> VolumeMap | None:
    """The template, if the header names its space or the mask lies where its brain does."""
    mask = frame.values > 0
    if space_code == _SCANNER or len(spanned_axes(mask)) < 3:
        return None
    template = _template()
    inside = 4 * np.argwhere(template.values[::4, ::4, ::4])
    brain = nib.affines.apply_affine(template.affine, inside)
    covered = (frame.sample(brain.T, order=0) > 0).mean()
    centre = nib.affines.apply_affine(frame.affine, np.argwhere(mask).mean(axis=0))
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
