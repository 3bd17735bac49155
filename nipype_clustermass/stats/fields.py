"""Stationary Gaussian random fields on a lattice."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))


def gaussian_field(
    rng: np.random.Generator, shape: tuple[int, ...], fwhm_voxels: ArrayLike
) -> Floats:
    """A 3D float32 field of unit variance with a Gaussian autocorrelation.

    The correlation at distance d is exactly exp(-2 ln 2 d² / FWHM²), up to the grid's edges and
    at any FWHM, which white noise smoothed by a sampled kernel achieves at neither.
    """
    widths = np.broadcast_to(np.asarray(fwhm_voxels, dtype=float), 3)
    roots = [_correlation_root(n, float(width)) for n, width in zip(shape, widths, strict=True)]
    noise = rng.standard_normal([root.shape[1] for root in roots], dtype=np.float32)
    return apply_along_axes(roots, noise)


def apply_along_axes(matrices: list[Floats], volume: Floats) -> Floats:
    """Multiply a volume by one matrix along each of its three axes."""
    first, second, third = matrices
    volume = (first @ volume.reshape(len(volume), -1)).reshape(-1, *volume.shape[1:])
    volume = second @ volume
    return (volume.reshape(-1, volume.shape[2]) @ third.T).reshape(*volume.shape[:2], -1)


@lru_cache(maxsize=64)
def _correlation_root(length: int, fwhm: float) -> Floats:
    """The symmetric root of the correlation matrix, which unlike eigenvectors is unique."""
    if length == 1 or not fwhm > 0:
        return np.eye(length, dtype=np.float32)
    lags = np.subtract.outer(np.arange(length), np.arange(length))
    values, vectors = np.linalg.eigh(np.exp(-2 * math.log(2) * (lags / fwhm) ** 2))
    return ((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T).astype(np.float32)
