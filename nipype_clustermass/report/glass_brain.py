"""Significant clusters projected onto four views of the template's brain.

nilearn has such a plot, but importing and drawing it would take a third of a group analysis.
"""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from nibabel.affines import apply_affine
from scipy import ndimage

from ..stats.arrays import Floats
from .canvas import FigureBand, signed_colours
from .scene import VolumeMap

#: The least and greatest mm shown along each axis.
_FRAME = ((-76, 76), (-110, 78), (-74, 86))

#: The axis looked along, whether from its low end, and the letters at the left and the right.
_VIEWS = ((0, True, "L", ""), (1, True, "L", "R"), (0, False, "", "R"), (2, False, "L", "R"))
_SURFACE_VOXELS = 8


def glass_brain(stat: VolumeMap, name: str, template: VolumeMap) -> FigureBand:
    """The four projections, in which each side view shows only its hemisphere.

    The template's axes must be x, y and z in mm.
    """
    caption = (
        f"The significant clusters' {name}, projected through the brain's whole depth. The images "
        "were taken to be in MNI space."
    )
    return FigureBand(10, 2.75, caption, partial(_draw, stat, template))


def _draw(stat: VolumeMap, template: VolumeMap, figure: SubFigure) -> None:
    widths = [np.ptp(_FRAME[int(axis == 0)]) for axis, *_ in _VIEWS]
    edges = {"left": 0, "right": 1, "bottom": 0, "top": 1, "wspace": 0.05}
    panels = figure.subplots(1, len(_VIEWS), width_ratios=widths, gridspec_kw=edges)
    colours, low, high = signed_colours(stat.values)
    box = _in_template_voxels(stat, template)
    for panel, (axis, from_low, *letters) in zip(panels, _VIEWS, strict=True):
        right, up = (other for other in range(3) if other != axis)
        _draw_surface(panel, template, axis, from_low)
        values = box.values
        if axis == 0:
            x = box.affine[0, 3] + np.arange(len(values))
            values = values[x <= 0 if from_low else x >= 0]
        highest = values.max(axis=axis, initial=0)
        lowest = values.min(axis=axis, initial=0)
        panel.imshow(
            np.ma.masked_equal(np.where(highest >= -lowest, highest, lowest), 0).T,
            cmap=colours,
            interpolation="nearest",
            vmin=low,
            vmax=high,
            origin="lower",
            extent=_extent(box, right, up),
        )
        mirrored = axis == 0 and from_low
        panel.set(xlim=_FRAME[right][:: -1 if mirrored else 1], ylim=_FRAME[up])
        panel.set_axis_off()
        for letter, place in zip(letters, (0.03, 0.92), strict=True):
            panel.text(place, 0.92, letter, transform=panel.transAxes)


def _in_template_voxels(stat: VolumeMap, template: VolumeMap) -> VolumeMap:
    """The box that holds the non-zero voxels, as far as the template reaches."""
    mapping = np.linalg.solve(template.affine, stat.affine)
    places = apply_affine(mapping, np.argwhere(stat.values))
    reach = np.abs(mapping[:3, :3]).sum(axis=1) / 2
    last = np.array(template.values.shape) - 1
    start = np.clip(np.floor(places.min(axis=0) - reach), 0, last)
    stop = np.clip(np.ceil(places.max(axis=0) + reach), 0, last) + 1
    affine = template.affine.copy()
    affine[:3, 3] += start
    values = ndimage.affine_transform(
        stat.values,
        np.linalg.solve(stat.affine, affine),
        output_shape=tuple((stop - start).astype(int)),
        output=np.float32,
        order=0,
        mode="grid-constant",
    )
    return VolumeMap(values, affine)


def _draw_surface(panel: Axes, template: VolumeMap, axis: int, from_low: bool) -> None:
    """Draw the mean brightness just under the surface, which shows the gyri, and an outline."""
    volume = np.moveaxis(template.values, axis, 0)[:: 1 if from_low else -1]
    inside = volume > 0
    depths = inside.argmax(axis=0) + np.arange(_SURFACE_VOXELS)[:, None, None]
    shade = np.take_along_axis(volume, np.minimum(depths, len(volume) - 1), axis=0).mean(axis=0)
    covered = inside.any(axis=0)
    dark, light = np.percentile(shade[covered], [2, 98])
    grey = np.where(covered, np.interp(shade, (dark, light), (0.62, 0.97)), 1)
    grey[covered & ~ndimage.binary_erosion(covered)] = 0.3
    extent = _extent(template, *(other for other in range(3) if other != axis))
    panel.imshow(
        grey.T, "gray", interpolation="bilinear", vmin=0, vmax=1, origin="lower", extent=extent
    )


def _extent(volume: VolumeMap, right: int, up: int) -> tuple[float, float, float, float]:
    low: Floats = volume.affine[:3, 3] - 0.5
    high = low + volume.values.shape
    return low[right], high[right], low[up], high[up]
