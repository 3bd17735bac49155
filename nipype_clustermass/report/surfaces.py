"""Significant clusters on each mesh, seen from both sides, and on slices of any voxels."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import SubFigure
from scipy import sparse

from ..stats.arrays import Floats
from ..stats.geometry.grayordinates import Structure
from ..stats.geometry.mesh import Mesh
from .canvas import FigureBand, signed_colours
from .scene import BrainScene, SurfaceMap
from .slices import slices
from .table import ClusterRow, structure_title

_VERTICES_A_STEP = 130  # The number of steps that opens the sulci grows with the mesh.
_MOST_LABELS = 10


def surface_bands(
    stat: SurfaceMap, name: str, rows: list[ClusterRow], scene: BrainScene
) -> list[FigureBand]:
    """The meshes' views and any voxels' slices, for the statistic `name` in these clusters."""
    meshes = stat.mesh_names
    bands = []
    if meshes:
        caption = "Significant clusters, numbered at their peaks as in the table."
        if any(mesh.startswith("CORTEX") for mesh in meshes):
            caption += " The cortex is inflated, and darker in its sulci."
        bands.append(
            FigureBand(
                4.4 * len(meshes) + 0.8, 5.8, caption, partial(_draw_views, stat, name, rows)
            )
        )
    if deep := [row for row in rows if row.structure not in meshes]:
        mask = scene.voxel_mask
        assert mask is not None
        bands.append(slices(stat.voxels(), name, deep, mask, scene.anatomy))
    return bands


def _draw_views(stat: SurfaceMap, name: str, rows: list[ClusterRow], figure: SubFigure) -> None:
    meshes = [(part, span) for part, span in stat.whole.spans() if part.mesh is not None]
    colours, low, high = signed_colours(stat.values)
    scale = ScalarMappable(Normalize(low, high), colours)
    edges = {"left": 0, "right": 0.9, "bottom": 0.01, "top": 0.95, "wspace": 0, "hspace": 0.1}
    panels = figure.subplots(2, len(meshes), squeeze=False, gridspec_kw=edges)
    for column, (structure, span) in zip(panels.T, meshes, strict=True):
        assert structure.mesh is not None
        values = np.zeros(len(structure.mesh))
        values[structure.places] = stat.values[span]
        labelled = [row for row in rows[:_MOST_LABELS] if row.structure == structure.name]
        _draw_structure(column, structure, structure.mesh, values, scale, labelled)
    bar = figure.colorbar(scale, cax=figure.add_axes((0.92, 0.3, 0.015, 0.4)))
    bar.ax.set_title(name, fontsize=10)


def _draw_structure(
    panels: list[Axes],
    structure: Structure,
    mesh: Mesh,
    values: Floats,
    scale: ScalarMappable,
    rows: list[ClusterRow],
) -> None:
    places = _inflated(mesh) if structure.name.startswith("CORTEX") else mesh.coordinates
    corners = places[mesh.triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals *= np.sign(np.vdot(normals, corners[:, 0] - places.mean(axis=0))) or 1  # Outwards.
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-12)
    sunk = ((places - mesh.coordinates)[mesh.triangles].mean(axis=1) * normals).sum(axis=1)
    faces = np.where(sunk > np.median(sunk), 0.62, 0.82)[:, None] * np.ones(3)
    at_corners = values[mesh.triangles]
    shown = at_corners[np.arange(len(at_corners)), np.abs(at_corners).argmax(axis=1)]
    faces[shown != 0] = scale.to_rgba(shown[shown != 0])[:, :3]

    # A flat mesh has only one side worth seeing.
    spans = np.ptp(places, axis=0)
    depth = int(spans.argmin()) if spans.min() == 0 else 0
    across, up = (axis for axis in range(3) if axis != depth)
    outwards = 1 if structure.name.endswith("RIGHT") else -1
    for panel, view, side in zip(panels, ("lateral", "medial"), (outwards, -outwards), strict=True):
        facing = np.flatnonzero(side * normals[:, depth] > -0.05)
        order = facing[np.argsort(side * corners[facing, :, depth].mean(axis=1))]
        light = 0.45 + 0.55 * np.abs(normals[order, depth, None])
        flat: Any = corners[order][..., [across, up]] * [side, 1]
        drawn = PolyCollection(
            flat, facecolors=faces[order] * light, antialiased=False, linewidths=0, rasterized=True
        )
        panel.add_collection(drawn, autolim=False)
        panel.update_datalim(places[:, [across, up]] * [side, 1])
        panel.autoscale_view()
        panel.set(aspect="equal")
        panel.set_axis_off()
        panel.set_title(f"{structure_title(structure.name)}, {view}", fontsize=10)
        for row in rows:
            peak = np.linalg.norm(mesh.coordinates - row.peak_mm, axis=1).argmin()
            if side * normals[(mesh.triangles == peak).any(axis=1), depth].sum() > 0:
                _label(panel, row.number, side * places[peak, across], places[peak, up])


def _label(panel: Axes, text: str, x: float, y: float) -> None:
    panel.annotate(
        text,
        (x, y),
        xytext=(16, 16),
        textcoords="offset points",
        fontsize=9,
        bbox={"boxstyle": "round,pad=0.2", "facecolor": "white", "linewidth": 0.5},
        arrowprops={"arrowstyle": "-", "linewidth": 0.8},
    )


def _inflated(mesh: Mesh) -> Floats:
    """The vertices' places after each has moved to the mean of its neighbours many times."""
    vertex, neighbour = np.concatenate([mesh.edges, mesh.edges[:, ::-1]]).T
    weights = 1 / np.bincount(vertex)[vertex]
    mean = sparse.csr_array((weights, (vertex, neighbour)), shape=(len(mesh), len(mesh)))
    places = mesh.coordinates
    for _ in range(len(mesh) // _VERTICES_A_STEP):
        places = mean @ places
    return places
