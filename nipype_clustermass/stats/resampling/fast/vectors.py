"""Each voxel's unit vector, exact and rounded."""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...compiled import kernel

EPS = float(np.finfo(np.float32).eps)
LARGEST_BYTE, BYTE_OFFSET = 127, 128


class UnitVectors(NamedTuple):
    """Each voxel's ``(data - nuisance_fit @ nuisance) * inverse_length``. All are contiguous.

    The shapes are (V, n), (q, n), (V, q) and (V,).
    """

    data: Floats
    nuisance: Floats
    nuisance_fit: Floats
    inverse_length: Floats


class Rounded(NamedTuple):
    """Vectors in low precision.

    Attributes
    ----------
    elements : (padded vectors, elements) float32, or int32 of four unsigned bytes
    scales, errors : (vectors,) float32
        What each vector was multiplied by, and the length of its rounding error before that.
    """

    elements: np.ndarray
    scales: Floats
    errors: Floats

    @classmethod
    def in_bytes(cls, vectors: UnitVectors, n_padded: int) -> "Rounded":
        n_voxels, n = vectors.data.shape
        codes = np.zeros((n_padded, n + -n % 4), dtype=np.uint8)
        scales, errors = np.empty((2, n_voxels), dtype=np.float32)
        _round_voxels(*vectors, codes, scales, errors)
        return cls(codes.view(np.int32), scales, errors)

    @classmethod
    def in_float32(cls, vectors: UnitVectors, n_padded: int) -> "Rounded":
        n_voxels, n = vectors.data.shape
        elements = np.zeros((n_padded, n), dtype=np.float32)
        fill_unit_vectors(*vectors, 0, elements)
        return cls(elements, np.ones(n_voxels, np.float32), np.full(n_voxels, EPS, np.float32))


@kernel
def fill_unit_vectors(
    data: Floats,
    nuisance: Floats,
    nuisance_fit: Floats,
    inverse_length: Floats,
    first: int,
    out: Floats,
) -> None:
    """Fill the rows of `out` with the unit vectors from voxel `first` on, computed in float64."""
    series = np.empty(data.shape[1])
    for row in range(min(len(out), len(data) - first)):
        voxel = np.uint64(first + row)
        for i in range(len(series)):
            series[i] = data[voxel, i]
        for j in range(len(nuisance)):
            fitted = nuisance_fit[voxel, j]
            for i in range(len(series)):
                series[i] -= fitted * nuisance[j, i]
        scale = inverse_length[voxel]
        for i in range(len(series)):
            out[row, i] = series[i] * scale


@kernel
def round_to_bytes(vector: Floats, most_scale: float, codes: Ints) -> tuple[float, float]:
    """Round a vector into `codes`, and return its scale and the length of its rounding error."""
    largest = 0.0
    for i in range(len(vector)):
        largest = max(largest, abs(vector[i]))
    scale, squares = np.float64(np.float32(min(LARGEST_BYTE / largest, most_scale))), 0.0
    for i in range(len(vector)):
        code = np.rint(vector[i] * scale)
        codes[i] = np.int32(code) + BYTE_OFFSET
        squares += (code - vector[i] * scale) ** 2
    return scale, np.sqrt(squares) / scale


@kernel
def _round_voxels(
    data: Floats,
    nuisance: Floats,
    nuisance_fit: Floats,
    inverse_length: Floats,
    codes: Ints,
    scales: Floats,
    errors: Floats,
) -> None:
    vector = np.empty((1, data.shape[1]))
    for voxel in range(len(data)):
        fill_unit_vectors(data, nuisance, nuisance_fit, inverse_length, voxel, vector)
        scales[voxel], errors[voxel] = round_to_bytes(vector[0], np.inf, codes[voxel])
