"""Smoothness on meshes: each edge's length in units of the noise's FWHM (Worsley et al. 1999)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...errors import InputError
from ..arrays import Bools, Floats
from ..distributions import Statistic
from .grayordinates import Grayordinates, Structure, voxel_mask
from .masks import resel_counts, unmask
from .mesh import thirds, triangle_areas
from .smoothness import (
    NOT_CENTRED,
    UNIT_ROUGHNESS,
    WITHIN_IMAGE,
    gaussianised_roughness_factor,
    most_mean_share,
    require_residuals,
)

_LEAST_RESELS = 1e-12


@dataclass(frozen=True)
class Patch:
    """The analysed points of one structure, as a stationary field of as many resels sees them.

    Attributes
    ----------
    number : int
        The structure's.
    fwhm_points : (D,) float
        In voxels along each of three axes; on a mesh, twice the root of the vertices in a resel.
    resel_counts : (4,) float
    """

    number: int
    n_points: int
    fwhm_points: Floats
    resel_counts: Floats


@dataclass(frozen=True, eq=False)
class SurfaceSmoothness:
    """The smoothness in the (N,) `mask`, as the (E,) `lengths` in FWHMs of the edges of `whole`.

    `is_local` says that the lengths were measured one by one, so that each has an error.
    """

    whole: Grayordinates
    mask: Bools
    lengths: Floats
    warnings: tuple[str, ...] = ()
    is_local: bool = False

    @classmethod
    def stationary(cls, whole: Grayordinates, mask: Bools, fwhm_mm: float) -> "SurfaceSmoothness":
        return cls(whole, mask, whole.edge_lengths_mm / fwhm_mm)

    @cached_property
    def patches(self) -> list[Patch]:
        """A `Patch` for each structure that has an analysed point."""
        patches = []
        for number, (structure, span) in enumerate(self.whole.spans()):
            n_points = int(self.mask[span].sum())
            if n_points == 0:
                continue
            if structure.mesh is None:
                fwhm = self._voxel_fwhm(structure, span)
                counts = resel_counts(voxel_mask(structure.places[self.mask[span]]), fwhm)
            else:
                counts = self._mesh_resel_counts(number, n_points)
                fwhm = np.full(2, math.sqrt(n_points / max(counts[2], _LEAST_RESELS)))
            patches.append(Patch(number, n_points, fwhm, counts))
        return patches

    @property
    def largest_patch(self) -> Patch:
        """The patch that stands for all in summaries: the largest mesh, if there is any."""
        return max(self.patches, key=lambda patch: (len(patch.fwhm_points) == 2, patch.n_points))

    @property
    def resel_counts(self) -> Floats:
        return np.sum([patch.resel_counts for patch in self.patches], axis=0)

    @cached_property
    def resels(self) -> Floats:
        """The (N,) resels of each point: a third of its triangles', or its structure's share."""
        triangles = self.whole.triangles[self._inside]
        resels = thirds(triangle_areas(self._sides), triangles, len(self.whole))
        for patch in self.patches:
            if len(patch.fwhm_points) == 3:
                resels[self.whole.structure_of == patch.number] = 1 / patch.fwhm_points.prod()
        return np.where(self.mask, resels, 0)

    @property
    def fwhm_mm(self) -> float:
        """The FWHM of a stationary field with as many resels: on the meshes, else in the voxels."""
        if len(self._sides):
            in_mm = self.whole.edge_lengths_mm[self.whole.triangle_sides[self._inside]]
            return math.sqrt(triangle_areas(in_mm).sum() / triangle_areas(self._sides).sum())
        in_voxels = self.resels[self.mask & ~self.whole.is_vertex]
        if len(in_voxels) == 0:
            raise InputError("The mask holds no whole triangle of the mesh, so it has no resels.")
        return float((self.whole.voxel_size_mm.prod() / in_voxels.mean()) ** (1 / 3))

    @cached_property
    def _inside(self) -> Bools:
        return np.asarray(self.mask[self.whole.triangles].all(axis=1))

    @cached_property
    def _sides(self) -> Floats:
        return self.lengths[self.whole.triangle_sides[self._inside]]

    def _mesh_resel_counts(self, number: int, n_points: int) -> Floats:
        whole = self.whole
        in_structure = self.mask & (whole.structure_of == number)
        edges = self.lengths[in_structure[whole.edges].all(axis=1)]
        sides = self._sides[in_structure[whole.triangles[self._inside, 0]]]
        # An edge between two triangles cancels, which leaves half of the boundary.
        half_boundary = max(edges.sum() - sides.sum() / 2, 0.0)
        euler = n_points - len(edges) + len(sides)
        return np.array([euler, half_boundary, triangle_areas(sides).sum(), 0.0])

    def _voxel_fwhm(self, structure: Structure, span: slice) -> Floats:
        """A structure's (3,) FWHM in voxels; along an axis with no neighbours, all voxels' FWHM."""
        whole = self.whole
        first = self.whole.edges[:, 0]
        of_voxels = ~whole.is_vertex[first]
        if not of_voxels.any():
            raise InputError(
                f"Smoothness cannot be estimated: no voxels of {structure.name} touch."
            )
        usual = _inverse_fwhm(self.lengths[of_voxels], whole.edge_lengths_mm[of_voxels])
        fwhm = 1 / (usual * whole.voxel_size_mm)
        in_structure = (first >= span.start) & (first < span.stop)
        ends = structure.places[whole.edges[in_structure] - span.start]
        axes = (ends[:, 0] != ends[:, 1]).argmax(axis=1)
        for axis in np.unique(axes):
            fwhm[axis] = 1 / np.sqrt(np.mean(self.lengths[in_structure][axes == axis] ** 2))
        return fwhm


def surface_smoothness(
    residuals: Iterable[Floats], whole: Grayordinates, mask: Bools, dof: float | None
) -> SurfaceSmoothness:
    """Estimate the smoothness in one pass over (N,) residual images.

    Points that are not finite in every image, or are zero in all, leave the (N,) mask.
    """
    if dof is None or not dof > 2:
        raise InputError(
            "Smoothness on a surface needs `dof`, the error degrees of freedom, above 2."
        )
    first, second = np.ascontiguousarray(whole.edges.T)
    total, squares = np.zeros((2, len(whole)))
    products = np.zeros(len(first))
    count = 0
    any_negative = False
    for image in residuals:
        mask = mask & np.isfinite(image)
        values = np.where(mask, image, 0).astype(np.float64)
        total += values
        squares += values**2
        products += values[first] * values[second]
        any_negative |= bool((values < 0).any())
        count += 1
    mask = mask & (squares > 0)
    require_residuals(any_negative or not mask.any())

    known = mask[first] & mask[second]
    cosines = products[known] / np.sqrt(squares[first[known]] * squares[second[known]])
    roughness = np.maximum(2 - 2 * cosines, 0)
    # A triangle's area is unbiased as it stands. Voxels take Kiebel's (ν - 2) / (ν - 1).
    roughness[~whole.is_vertex[first[known]]] *= 1 - 1 / (dof - 1)
    measured = np.sqrt(roughness / UNIT_ROUGHNESS)
    # Edges outside the mask are given the usual smoothness, so that any later mask has resels.
    lengths = _stationary_lengths(whole, known, measured)
    lengths[known] = measured
    is_off = np.mean(total[mask] ** 2 / squares[mask]) / count > most_mean_share(count)
    warnings = (NOT_CENTRED,) if is_off else ()
    return SurfaceSmoothness(whole, mask, lengths, warnings, is_local=True)


def surface_smoothness_within_image(
    values: Floats, whole: Grayordinates, mask: Bools, statistic: Statistic
) -> SurfaceSmoothness:
    """One FWHM for the meshes and one for the voxels, from the (V,) values of a t or z image."""
    if not statistic.signed:
        raise InputError("Smoothness within an image needs t or z values: give residuals instead.")
    z = unmask(statistic.to_z(values), mask)
    known = np.asarray(mask[whole.edges].all(axis=1))
    steps = np.abs(np.diff(z[whole.edges[known]], axis=1))[:, 0]
    scale = np.mean(z[mask] ** 2) * gaussianised_roughness_factor(statistic.dof) * UNIT_ROUGHNESS
    lengths = _stationary_lengths(whole, known, steps / math.sqrt(scale))
    return SurfaceSmoothness(whole, mask, lengths, (WITHIN_IMAGE,))


def _stationary_lengths(whole: Grayordinates, known: Bools, measured: Floats) -> Floats:
    """All edges' lengths at the mean smoothness of the `known`, for meshes and voxels apart."""
    if not measured.any():
        raise InputError(
            "Smoothness cannot be estimated: the mask has no neighbouring vertices whose values "
            "differ."
        )
    in_mm = whole.edge_lengths_mm
    on_mesh = whole.is_vertex[whole.edges[:, 0]]
    lengths = in_mm * _inverse_fwhm(measured, in_mm[known])
    for kind in (on_mesh, ~on_mesh):
        if measured[kind[known]].any():
            lengths[kind] = in_mm[kind] * _inverse_fwhm(measured[kind[known]], in_mm[kind & known])
    return lengths


def _inverse_fwhm(lengths: Floats, lengths_mm: Floats) -> float:
    """1 / FWHM per mm, from edges' lengths in FWHMs and in mm."""
    return math.sqrt((lengths @ lengths) / (lengths_mm @ lengths_mm))
