"""The rotation test (Langsrud 2005): an exact null from one t or F image and its residuals."""

import math

import numpy as np

from ...errors import InputError
from ..arrays import Floats
from ..distributions import Statistic
from ..models.glm import float64_chunks, squared_lengths
from .draws.shuffles import seeded_draws
from .projection import Projection

_LEAST_SHARE_KEPT = 0.95


def rotated_images(
    t_values: Floats, residuals: Floats, dof: float, seed: int
) -> tuple[Projection, tuple[str, ...]]:
    """Null t or F images with the data's own spatial covariance, and any warnings.

    Under the null hypothesis the direction of (t / √ν, unit residuals) is uniform in ν + 1
    dimensions, so any fixed direction may stand in for the first one.

    Parameters
    ----------
    t_values : (V,) or (q, V) float
        For F, the q components whose mean square it is, and q directions are drawn.
    residuals : (V, n) float
    """
    basis, share_kept = _residual_space(residuals, dof)
    components = np.atleast_2d(t_values)
    rank = len(components)
    vectors = np.empty((len(residuals), rank + basis.shape[1]), dtype=residuals.dtype)
    vectors[:, :rank] = components.T / math.sqrt(dof)
    for rows, chunk in float64_chunks(residuals):
        vectors[rows, rank:] = unit_rows(chunk @ basis)

    def weights(start: int, stop: int) -> Floats:
        # Drawn among the images and then projected, so the choice of basis changes nothing.
        normal = seeded_draws(seed, start, stop, (rank, rank + len(basis)), "standard_normal")
        flat = normal.reshape(-1, normal.shape[2])
        drawn = np.hstack([flat[:, :rank], flat[:, rank:] @ basis])
        if rank == 1:
            return unit_rows(drawn)[:, None]
        columns = drawn.reshape(len(normal), rank, -1).transpose(0, 2, 1)
        return np.linalg.qr(columns)[0].transpose(0, 2, 1)

    warnings: tuple[str, ...] = ()
    if share_kept < _LEAST_SHARE_KEPT:
        warnings = (
            f"Only {share_kept:.0%} of the residuals' variance lies in {dof:g} dimensions. Check "
            "that `dof` is that of these residuals.",
        )
    no_nuisance = np.empty((vectors.shape[1], 0))
    statistic = Statistic("t", dof) if t_values.ndim == 1 else Statistic("F", dof, rank)
    return Projection(vectors, no_nuisance, statistic, weights), warnings


def unit_rows(rows: Floats) -> Floats:
    """Each row of an (m, n) array, scaled to length 1."""
    return rows / np.sqrt(squared_lengths(rows))[:, None]


def _residual_space(residuals: Floats, dof: float) -> tuple[Floats, float]:
    """The residuals' leading ν singular vectors, and the share of the variance in them."""
    # These also serve where whitening differs by voxel.
    n_voxels, n_images = residuals.shape
    if not (2 <= dof <= n_images and abs(dof - round(dof)) < 1e-3):
        raise InputError(
            f"The rotation test needs whitened residuals, and a whole number of degrees of freedom "
            f"from 2 up to their number ({n_images}); `dof` is {dof:g}."
        )
    gram = np.zeros((n_images, n_images))
    for _, chunk in float64_chunks(residuals):
        unit = unit_rows(chunk)
        gram += unit.T @ unit
    values, vectors = np.linalg.eigh(gram)
    leading = slice(n_images - round(dof), None)
    # Very smooth or few voxels span less than the whole space, and that is no fault.
    rank = int((values > 1e-12 * values[-1]).sum())
    if rank < round(dof) and n_voxels > 100 * n_images:
        raise InputError(
            f"`dof` is {dof:g}, but the residuals span only {rank} dimensions. Give the error "
            "degrees of freedom of the model that they come from."
        )
    return vectors[:, leading], float(values[leading].sum() / values.sum())
