"""What the choice of a variance kernel has in common on a lattice and on a surface."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from .weights import squared_correlation

_STEPS_PER_MM = 10
_MOST_CANDIDATES = 1000


@dataclass(frozen=True)
class KernelChoice:
    """The kernel of least estimated MSE, and how it was found.

    Attributes
    ----------
    fwhm_mm : float
        Isotropic, and a multiple of 0.1 mm. It is 0 if no smoothing is best.
    at_bound : bool
        Whether it is the widest candidate, as for a constant variance, which has no optimum.
    data_fwhm_mm : (3,) float
        The noise's smoothness, from the correlation of neighbours. NaN along an axis that the
        mask does not span, and 0 where neighbours are not positively correlated.
    field_dof, field_fwhm_mm : float
        The χ² field fitted to the true variance (see `theory.ChiSquaredField`). Infinity and NaN
        if the sample variance varies no more than a constant true variance would make it.
    n_extreme_voxels : int
        The voxels left out of the fit because their variance is far above the rest.
    candidate_fwhm_mm : (K,) float
        Rising from 0 to the bound.
    mse, variance, bias2 : (K,) float
        Under the fitted field, as shares of the MSE with no smoothing, so ``mse[0]`` is 1.
    """

    fwhm_mm: float
    at_bound: bool
    data_fwhm_mm: Floats
    field_dof: float
    field_fwhm_mm: float
    n_extreme_voxels: int
    candidate_fwhm_mm: Floats
    mse: Floats
    variance: Floats
    bias2: Floats


@dataclass(frozen=True)
class Field:
    """A χ² field by its squared coefficient of variation, 2 / dof, which is 0 for a constant."""

    spread: float
    fwhm_mm: float

    @classmethod
    def fit(cls, distances: list[float], counts: list[int], excesses: list[float]) -> "Field":
        """Fit spread × r² by least squares to excesses at distances in mm, the first being 0."""
        widths = np.geomspace(min(distances[1:]) / 4, max(distances) * 20, 2000)
        shapes = squared_correlation(np.array(distances) / widths[:, None], 1.0)
        overlaps = np.maximum(shapes @ np.multiply(counts, excesses), 0)
        spreads = overlaps / (shapes**2 @ np.array(counts))
        best = np.argmax(spreads * overlaps)
        return cls(float(spreads[best]), float(widths[best]))


def candidates_up_to(bound_mm: float) -> Floats:
    """Candidate kernel widths: whole tenths of a millimetre, from 0 to the bound."""
    n_steps = max(round(bound_mm * _STEPS_PER_MM), 1)
    return np.arange(0, n_steps + 1, math.ceil(n_steps / _MOST_CANDIDATES)) / _STEPS_PER_MM


def least_error(
    candidates_mm: Floats,
    variance: Floats,
    bias2: Floats,
    field: Field,
    data_fwhm_mm: Floats,
    n_extreme: int,
) -> KernelChoice:
    """The candidate whose variance and bias² have the least sum."""
    mse = variance + bias2
    best = int(np.argmin(mse))
    return KernelChoice(
        fwhm_mm=float(candidates_mm[best]),
        at_bound=best == len(candidates_mm) - 1,
        data_fwhm_mm=data_fwhm_mm,
        field_dof=2 / field.spread if field.spread else math.inf,
        field_fwhm_mm=field.fwhm_mm if field.spread else math.nan,
        n_extreme_voxels=n_extreme,
        candidate_fwhm_mm=candidates_mm,
        mse=mse / mse[0],
        variance=variance / mse[0],
        bias2=bias2 / mse[0],
    )
