"""Each subject's noise, pooled over the mask as in Diedrichsen and Shadmehr (2005).

An image is seen at thousands of voxels, so its variance, and its covariance with the same subject's
other images, can be estimated for each subject alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from .block_diagonal import BlockDiagonal
from .glm import float64_chunks

_PASSES = 8
_LEAST_SHRINKAGE = 1e-3  # Keeps every subject's matrix invertible.
_MOST_IMAGES_COMPARED = 256


@dataclass(frozen=True)
class SubjectNoise:
    """The covariance of n images, up to each voxel's own scale.

    Attributes
    ----------
    whitener : BlockDiagonal
        Its symmetric inverse root, with a block for each subject.
    variances : (n,) float
        Its diagonal.
    shrinkage : float
        The share of it that is the identity: near 1 if chance explains how the subjects differ.
    """

    whitener: BlockDiagonal
    variances: Floats
    shrinkage: float

    @property
    def weights(self) -> Floats:
        """Each image's precision, over the mean precision."""
        return (1 / self.variances) / np.mean(1 / self.variances)

    def residuals(self, data: Floats, nuisance: Floats) -> Floats:
        """The residuals of the whitened (V, n) data on the whitened (n, q) nuisance regressors."""
        result = np.empty(data.shape, dtype=data.dtype)
        fitted = np.linalg.qr(self.whitener @ nuisance)[0]
        for rows, chunk in _whitened_residuals(data, self.whitener, fitted):
            result[rows] = chunk.T
        return result


def estimate_noise(data: Floats, nuisance: Floats, subjects: Ints) -> SubjectNoise:
    """Estimate each subject's noise covariance by EM, from the model without the tested effect.

    With no nuisance, flipping subjects' signs changes nothing here, so a test by flips stays exact.
    `data` is (V, n), `nuisance` (n, q), and the (n,) `subjects` are numbered from 0.
    """
    covariance = identity = BlockDiagonal.identity(subjects)
    shrinkage = _shrinkage(data, identity, np.linalg.qr(nuisance)[0], subjects)
    for _ in range(_PASSES if shrinkage < 1 else 0):
        estimate = _next_estimate(data, nuisance, covariance)
        share = (1 - shrinkage) / estimate.diagonal().mean()
        pairs = zip(estimate.blocks, identity.blocks, strict=True)
        covariance = identity.with_blocks(share * block + shrinkage * unit for block, unit in pairs)
    return SubjectNoise(covariance.power(-0.5), covariance.diagonal(), shrinkage)


def _next_estimate(data: Floats, nuisance: Floats, covariance: BlockDiagonal) -> BlockDiagonal:
    """One EM step: the expected products of the errors, from the residuals and from the fit."""
    whitener = covariance.power(-0.5)
    fitted = np.linalg.qr(whitener @ nuisance)[0]
    moments = whitener.products_of(fitted)
    for standard in _unit_residuals(data, whitener, fitted):
        for moment, products in zip(moments, whitener.products_of(standard), strict=True):
            moment += products / len(data)
    pairs = zip(covariance.power(0.5).blocks, moments, strict=True)
    return covariance.with_blocks(root @ moment @ root for root, moment in pairs)


def _shrinkage(data: Floats, identity: BlockDiagonal, nuisance: Floats, subjects: Ints) -> float:
    """The share of the subjects' differences that is chance, as in Ledoit and Wolf (2004).

    Different subjects are independent, so their products show how large chance is in this mask.
    """
    compared = np.argsort(subjects, kind="stable")[:_MOST_IMAGES_COMPARED]
    products = np.zeros((len(compared), len(compared)))
    for standard in _unit_residuals(data, identity, nuisance):
        residuals = standard[compared]
        products += residuals @ residuals.T / len(data)
    expected = np.eye(len(compared)) - nuisance[compared] @ nuisance[compared].T
    departures = (products - expected) ** 2
    spreads = np.outer(expected.diagonal(), expected.diagonal()) + expected**2
    same = subjects[compared, None] == subjects[compared]
    if same.all() or departures[same].sum() == 0:
        return 1.0
    by_chance = departures[~same].sum() / spreads[~same].sum()
    seen = departures[same].sum() / spreads[same].sum()
    return float(np.clip(by_chance / seen, _LEAST_SHRINKAGE, 1))


def _whitened_residuals(
    data: Floats, whitener: BlockDiagonal, fitted: Floats
) -> Iterator[tuple[slice, Floats]]:
    """Yield slices of voxels, with their (n, voxels) whitened residuals."""
    for rows, chunk in float64_chunks(data):
        white = whitener @ chunk.T
        if fitted.size:
            white -= np.dot(fitted, fitted.T @ white)
        yield rows, white


def _unit_residuals(data: Floats, whitener: BlockDiagonal, fitted: Floats) -> Iterator[Floats]:
    """Yield the whitened residuals, scaled to a variance of 1 at each voxel."""
    dof = len(fitted) - fitted.shape[1]
    for _, residuals in _whitened_residuals(data, whitener, fitted):
        residuals *= np.sqrt(dof / np.einsum("iv,iv->v", residuals, residuals))
        yield residuals
