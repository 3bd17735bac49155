"""The general linear model, with the design split into tested and nuisance parts."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ..arrays import Bools, Floats
from ..distributions import Statistic
from .block_diagonal import BlockDiagonal

_RANK_TOLERANCE = 1e-10
_SPAN_TOLERANCE = 1e-6
_VALUES_A_CHUNK = 1 << 20
_ROWS_A_CHUNK = 1 << 10
_IMAGES_A_BATCH = 8


@dataclass(frozen=True)
class LinearModel:
    """A design and one contrast.

    Attributes
    ----------
    design : (n, p) float
    estimator : (n, s) float
        Data times this gives the contrast's estimate, for each of its s rows.
    tested, nuisance : (n, rank of the contrast) and (n, q) float
        Orthonormal, and together a basis of the design. `nuisance` spans the model that holds
        under the null hypothesis, so the split is right for any contrast (Winkler et al. 2014).
    """

    design: Floats
    estimator: Floats
    tested: Floats
    nuisance: Floats
    statistic: Statistic

    @classmethod
    def of(cls, design: ArrayLike, contrast: ArrayLike) -> "LinearModel":
        """Build the model of a t test from (p,) weights, or of an F test from (s, p) rows."""
        matrix = np.asarray(design, dtype=np.float64)
        weights = np.asarray(contrast, dtype=np.float64)
        rows = np.atleast_2d(weights)
        _check_design_and_contrast(matrix, rows)
        # With columns of unit length, the units of a covariate cannot decide the rank.
        lengths = nonzero_lengths(matrix, axis=0)
        left, singular, right = _reduced_svd(matrix / lengths)
        dof = _error_dof(len(matrix), len(singular))
        rows = rows / lengths
        if not spans(right.T, rows.T):
            raise InputError(
                "The contrast is not estimable: some columns of the design are sums of others, "
                "and the contrast depends on how the effect is shared among them. Test a "
                "difference between such columns, or remove a redundant one."
            )
        coordinates = right @ rows.T / singular[:, None]
        directions = coordinates / nonzero_lengths(coordinates, axis=0)
        rank = len(_reduced_svd(directions)[1])
        rotation = np.linalg.svd(directions)[0]
        if weights.ndim == 1:
            statistic = Statistic("t", dof)
            tested = left @ directions
        else:
            statistic = Statistic("F", dof, rank)
            tested = left @ rotation[:, :rank]
        return cls(matrix, left @ coordinates, tested, left @ rotation[:, rank:], statistic)

    @classmethod
    def one_sample(cls, n_images: int) -> "LinearModel":
        return cls.of(np.ones((n_images, 1)), [1.0])

    def transformed(self, whitener: BlockDiagonal) -> "LinearModel":
        """The same hypothesis, about data that an invertible (n, n) matrix has multiplied."""
        rows = np.eye(self.tested.shape[1], self.basis.shape[1])
        contrast = rows[0] if self.statistic.signed else rows
        return LinearModel.of(whitener @ self.basis, contrast)

    @property
    def dof(self) -> float:
        return self.statistic.dof

    @property
    def basis(self) -> Floats:
        return np.hstack([self.tested, self.nuisance])


@dataclass(frozen=True)
class Fit:
    """A model's estimates at V voxels.

    Attributes
    ----------
    stat : (V,) float
        t or F.
    effect : (V, s) float
        The estimate of each row of the contrast.
    variance : (V, s) float
        Of those estimates.
    error_variance : (V,) float
    coordinates : (V, rank of the design) float
        The data in `LinearModel.basis`. Mixed effects keep only the tested ones.
    """

    stat: Floats
    effect: Floats
    variance: Floats
    error_variance: Floats
    coordinates: Floats

    def at(self, voxels: Bools) -> "Fit":
        return Fit(*(getattr(self, column.name)[voxels] for column in fields(self)))


@dataclass(frozen=True)
class DesignFit:
    """The least-squares fit of a design at V voxels, which all its contrasts share.

    Attributes
    ----------
    basis : (n, rank) float
        Orthonormal columns that span the design.
    coordinates : (V, rank) float
        The data in that basis.
    error_variance : (V,) float
    """

    basis: Floats
    coordinates: Floats
    error_variance: Floats

    @classmethod
    def of(cls, data: Floats, basis: Floats) -> "DesignFit":
        """Fit (V, n) data, in float64."""
        dof = basis.shape[0] - basis.shape[1]
        coordinates = np.empty((len(data), basis.shape[1]))
        variance = np.empty(len(data))
        for rows, chunk in float64_chunks(data):
            coordinates[rows] = chunk @ basis
            variance[rows] = squared_lengths(chunk - coordinates[rows] @ basis.T) / dof
        return cls(basis, coordinates, variance)

    @property
    def dof(self) -> int:
        return self.basis.shape[0] - self.basis.shape[1]

    def at(self, voxels: Bools) -> "DesignFit":
        return DesignFit(self.basis, self.coordinates[voxels], self.error_variance[voxels])

    def contrast(self, model: LinearModel) -> Fit:
        """The estimates of one contrast of this design. The data are not needed again."""
        coordinates = self.coordinates
        if not np.array_equal(self.basis, model.basis):
            coordinates = coordinates @ (self.basis.T @ model.basis)
        tested = coordinates[:, : model.tested.shape[1]]
        with np.errstate(divide="ignore", invalid="ignore"):
            if model.statistic.kind == "t":
                stat = tested[:, 0] / np.sqrt(self.error_variance)
            else:
                stat = squared_lengths(tested) / tested.shape[1] / self.error_variance
        effect = tested @ (model.tested.T @ model.estimator)
        variance = effect_variance(self.error_variance, model)
        return Fit(stat, effect, variance, self.error_variance, coordinates)

    def residual_images(self, data: Floats) -> Iterator[Floats]:
        """The (V,) residuals of each image in turn, in the data's precision."""
        for start in range(0, data.shape[1], _IMAGES_A_BATCH):
            batch = slice(start, start + _IMAGES_A_BATCH)
            basis = self.basis[batch]
            residuals = np.empty((len(basis), len(data)), dtype=data.dtype)
            for rows, chunk in float64_chunks(data[:, batch]):
                residuals[:, rows] = chunk.T - basis @ self.coordinates[rows].T
            yield from residuals

    def has_error_variance(self, data: Floats) -> Bools:
        """Which voxels have residuals: not constant, nor fitted to within the data's rounding."""
        error = np.sqrt(self.error_variance * self.dof / data.shape[1])
        highest, lowest = np.empty((2, len(data)))
        for rows, chunk in float64_chunks(data):
            images = chunk.T.copy()  # NumPy is slow to reduce along short rows.
            highest[rows], lowest[rows] = images.max(axis=0), images.min(axis=0)
        rounding = max(float(np.finfo(data.dtype).eps) / 2, 1e-13)
        size = np.maximum(np.abs(highest), np.abs(lowest))
        return (highest > lowest) & (error > rounding * size)


def design_basis(design: Floats) -> Floats:
    """Orthonormal (n, rank) columns that span an (n, p) design, if it leaves any error."""
    basis = _reduced_svd(design / nonzero_lengths(design, axis=0))[0]
    _error_dof(*basis.shape)
    return basis


def _error_dof(n_images: int, rank: int) -> int:
    if n_images <= rank:
        raise InputError(
            f"Too few images: {n_images} leave no degrees of freedom for the error of a design "
            f"with {rank} independent column(s)."
        )
    return n_images - rank


def fit(data: Floats, model: LinearModel) -> Fit:
    """Fit the model to (V, n) data by least squares, in float64."""
    return DesignFit.of(data, model.basis).contrast(model)


def effect_variance(error_variance: Floats, model: LinearModel) -> Floats:
    """The (V, s) variance of `Fit.effect`."""
    return np.outer(error_variance, squared_lengths(model.estimator.T))


def spans(basis: Floats, vectors: Floats) -> bool:
    """Whether every column of `vectors` lies in the space of an orthonormal basis."""
    unit = vectors / nonzero_lengths(vectors, axis=0)
    return bool(np.abs(unit - basis @ (basis.T @ unit)).max() < _SPAN_TOLERANCE)


def is_estimable(design: Floats, rows: Floats) -> bool:
    """Whether an (n, p) design determines a contrast of (s, p) weights."""
    lengths = nonzero_lengths(design, axis=0)
    right = _reduced_svd(design / lengths)[2]
    return spans(right.T, (rows / lengths).T)


def independent_rows(rows: Floats) -> list[int]:
    """The indices of the rows that are no linear combination of earlier ones."""
    unit = rows / nonzero_lengths(rows, axis=1)[:, None]
    kept: list[int] = []
    for row in range(len(rows)):
        if np.linalg.matrix_rank(unit[[*kept, row]], tol=_SPAN_TOLERANCE) > len(kept):
            kept.append(row)
    return kept


def spans_constant(design: Floats) -> bool:
    """Whether the design has a constant column, or columns that add up to one."""
    return spans(
        _reduced_svd(design / nonzero_lengths(design, axis=0))[0], np.ones((len(design), 1))
    )


def float64_chunks(data: Floats) -> Iterator[tuple[slice, Floats]]:
    """Yield slices of rows with their values in float64, small enough to stay in cache."""
    size = max(1, min(_ROWS_A_CHUNK, _VALUES_A_CHUNK // data.shape[1]))
    for start in range(0, len(data), size):
        rows = slice(start, start + size)
        yield rows, np.asarray(data[rows], dtype=np.float64)


def squared_lengths(rows: Floats) -> Floats:
    return np.einsum("ij,ij->i", rows, rows)


def nonzero_lengths(matrix: Floats, axis: int) -> Floats:
    """The norms along an axis, with 1 in place of 0, so that they can divide."""
    lengths = np.linalg.norm(matrix, axis=axis)
    return np.where(lengths > 0, lengths, 1.0)


def _reduced_svd(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    kept = singular > _RANK_TOLERANCE * singular[0]
    return left[:, kept], singular[kept], right[kept]


def _check_design_and_contrast(design: Floats, rows: Floats) -> None:
    if rows.ndim != 2 or rows.shape[1] != design.shape[1]:
        raise InputError(
            f"The contrast has {rows.shape[-1]} weights, but the design has "
            f"{design.shape[1]} column(s)."
        )
    if not (np.isfinite(design).all() and np.isfinite(rows).all()):
        raise InputError("The design and the contrast must hold finite numbers only.")
    if not rows.any(axis=1).all():
        raise InputError("The contrast has weights that are all zero, so it tests nothing.")
