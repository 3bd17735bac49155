"""What nilearn's slice viewer, brainsprite, needs: every slice in one image, and the mm of each.

The slices lie along the world's axes, so left is left however the images are stored.
"""

import base64
import hashlib
import io
import math
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from PIL import Image
from scipy import ndimage

from ..io.results.outputs import Record
from ..stats.arrays import Bools, Floats
from ..stats.geometry.masks import bounding_box, spanned_axes
from .canvas import png_uri, signed_colours
from .scene import VolumeMap, in_nilearn

_COARSEST_MM = 2.0
_MOST_SLICES = 150
_MARGIN = 0.06
_GREYS = 64  # More would double the page's size, and look the same.
_LIBRARY = ("_assets/js/brainsprite.min.js", "plotting/data/js/brainsprite.min.js")


@dataclass(frozen=True)
class ViewerScript:
    """The viewer's code, and the digest by which the page's policy allows it and no other."""

    text: str
    digest: str


@dataclass(frozen=True)
class ViewerGrid:
    """A grid of cubes whose axes are x, y and z."""

    shape: tuple[int, ...]
    affine: Floats

    @classmethod
    def around(cls, mask: VolumeMap) -> "ViewerGrid | None":
        """The grid round a 3D mask, through the centres of its voxels where cubes allow that."""
        inside = mask.values > 0
        if len(spanned_axes(inside)) < 3:
            return None
        corners = _corners(inside, mask.affine, margin=0)
        voxel = np.linalg.norm(mask.affine[:3, :3], axis=0).min()
        margin = max(_MARGIN * np.ptp(corners, axis=0).max(), 3 * voxel)
        low = corners.min(axis=0) - margin
        high = corners.max(axis=0) + margin
        step = voxel / math.ceil(round(voxel / _COARSEST_MM, 3))
        step = max(step, min(voxel, (high - low).max() / _MOST_SLICES))
        step = max(step, (high - low).max() / (2 * _MOST_SLICES))
        low = corners[0] - step * np.ceil((corners[0] - low) / step)
        shape = tuple(int(size) for size in (high - low) // step + 2)
        return cls(shape, from_matvec(step * np.eye(3), low))

    def background(self, anatomy: VolumeMap | None, mask: VolumeMap) -> str:
        """The anatomy's sprite, or that of the mask in grey."""
        values = self._resampled(anatomy or mask, order=int(anatomy is not None))
        bright = 2.0 if anatomy is None else anatomy.white
        levels = np.rint(np.clip(values / bright, 0, 1) * (_GREYS - 1))
        return _png(Image.fromarray(_sprite(levels.astype(np.uint8) * (256 // _GREYS))))

    def overlay(self, stat: VolumeMap) -> Record:
        """The statistic's sprite, its colour bar, and the viewer's settings."""
        colours, low, high = signed_colours(stat.values)
        values = self._resampled(stat, order=0)
        steps = 1 + np.rint(254 * np.clip((values - low) / (high - low), 0, 1))
        palette = colours(np.linspace(0, 1, 255), bytes=True)[:, :3]
        image = Image.fromarray(_sprite(np.where(values != 0, steps, 0).astype(np.uint8)))
        image.putpalette(bytes(3) + palette.tobytes())
        settings = {
            "shape": self.shape,
            "step": float(self.affine[0, 0]),
            "origin": self.affine[:3, 3].tolist(),
            "range": [low, high],
        }
        return {
            "sprite": _png(image, transparency=0),
            "colours": _png(Image.fromarray(palette[None])),
            "settings": settings,
        }

    def _resampled(self, volume: VolumeMap, order: int) -> Floats:
        """A volume on this grid. Only the box round its non-zero voxels is sampled, for speed."""
        values = np.zeros(self.shape, dtype=np.float32)
        mapping = np.linalg.solve(volume.affine, self.affine)
        corners = _corners(volume.values != 0, np.linalg.inv(mapping), margin=1)
        start = np.floor(corners.min(axis=0)).clip(0, self.shape).astype(int)
        stop = np.ceil(corners.max(axis=0) + 1).clip(0, self.shape).astype(int)
        if (stop > start).all():
            box = values[tuple(map(slice, start, stop))]
            matrix = mapping[:3, :3]
            offset = apply_affine(mapping, start)
            box[:] = ndimage.affine_transform(
                volume.values, matrix, offset, box.shape, np.float32, order, "grid-constant"
            )
        return values


@cache
def script() -> ViewerScript | None:
    """The viewer and the code that ties it to the tables; None if nilearn has moved its file."""
    library = next(filter(None, map(in_nilearn, _LIBRARY)), None)
    if library is None:
        return None
    page_code = files(__package__).joinpath("viewer.js")
    text = "\n".join(source.read_text(encoding="utf-8") for source in (library, page_code))
    return ViewerScript(text, base64.b64encode(hashlib.sha256(text.encode()).digest()).decode())


def _corners(inside: Bools, affine: Floats, margin: int) -> Floats:
    """The (8, 3) corners of the box round the voxels, through the affine."""
    box = bounding_box(inside) if inside.any() else [slice(0, 1)] * 3
    ends = [(side.start - margin, side.stop - 1 + margin) for side in box]
    return apply_affine(affine, np.stack(np.meshgrid(*ends), axis=-1).reshape(-1, 3))


def _sprite(values: np.ndarray) -> np.ndarray:
    """The sagittal slices in rows, from the left, each with the top of the head up."""
    n_slices, width, height = values.shape
    n_columns = math.ceil(math.sqrt(n_slices))
    tiles = np.pad(values, [(0, -n_slices % n_columns), (0, 0), (0, 0)])[..., ::-1]
    by_row = tiles.reshape(-1, n_columns, width, height).transpose(0, 3, 1, 2)
    return by_row.reshape(-1, n_columns * width)


def _png(image: Image.Image, **options: int) -> str:
    buffer = io.BytesIO()
    image.save(buffer, format="png", compress_level=3, **options)
    return png_uri(buffer.getvalue())
