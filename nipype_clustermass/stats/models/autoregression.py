"""AR(p) noise: its estimation from least-squares residuals, and its exact whitening."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..compiled import kernel

_MOST_PARTIAL_CORRELATION = 0.98  # Keeps every fitted process stationary.
_TAIL_LAGS = 40
_TAIL_PASSES = 8


@dataclass(frozen=True)
class Autoregression:
    """An AR(p) process at each of V voxels.

    Attributes
    ----------
    filters : (p + 1, p + 1, V) float
        `filters[m]` weighs a scan and the m before it, to give the error of predicting that scan.
    variances : (p + 1, V) float
        The variance of each of those errors, over that of the process.
    """

    filters: Floats
    variances: Floats

    @classmethod
    def of(cls, correlations: Floats) -> "Autoregression":
        """The process with these (p, V) autocorrelations from lag 1, by Levinson's recursion."""
        return cls(*_levinson(np.ascontiguousarray(correlations, dtype=np.float64)))

    def correlations(self, n_lags: int) -> Floats:
        """The (n_lags, V) autocorrelations from lag 0 on."""
        return _correlations(self.filters, n_lags)

    def whiten(self, series: Floats) -> Floats:
        """Whiten (V, n) series into their innovations. The first p scans are kept, and whitened."""
        order = len(self.filters) - 1
        n_scans = series.shape[1]
        white = _filtered(series, self._weights_for(series))
        for scan in range(min(order, n_scans)):
            error = (self.filters[scan, : scan + 1] * series[:, scan::-1].T).sum(axis=0)
            white[:, scan] = error * np.sqrt(self.variances[order] / self.variances[scan])
        return white

    def times_precision(self, series: Floats) -> Floats:
        """Σ⁻¹ times each of the (V, n) series, for innovations of variance 1."""
        return _times_precision(series, self._weights_for(series))

    def _weights_for(self, series: Floats) -> Floats:
        """The (p + 1, V) filter, broadcast to every series, since a kernel checks no bounds."""
        return np.broadcast_to(self.filters[-1], (len(self.filters), len(series)))

    def precision_weights(self) -> Floats:
        """The (V, terms) weights of `precision_terms`."""
        last = self.filters[-1]
        first, second = np.triu_indices(len(last))
        return (last[first] * last[second]).T


def precision_terms(basis: Floats, order: int) -> Floats:
    """The (terms, rank, rank) matrices of which XᵀΣ⁻¹X is a weighted sum, for an (n, rank) X.

    This is exact for a stationary process, and linear in the products of the filter's weights,
    so that no voxel needs a whitened design of its own.
    """
    terms = []
    n_scans = len(basis)
    for j, k in zip(*np.triu_indices(order + 1), strict=True):
        product = basis[j : n_scans - k].T @ basis[k : n_scans - j]
        terms.append(product if j == k else product + product.T)
    return np.array(terms)


@kernel
def _levinson(correlations: Floats) -> tuple[Floats, Floats]:
    order, n_voxels = correlations.shape
    filters = np.zeros((order + 1, order + 1, n_voxels))
    variances = np.ones((order + 1, n_voxels))
    filters[:, 0] = 1
    for m in range(1, order + 1):
        for v in range(n_voxels):
            error = 0.0
            for j in range(m):
                error += filters[m - 1, j, v] * correlations[m - 1 - j, v]
            partial = error / variances[m - 1, v]
            partial = min(max(partial, -_MOST_PARTIAL_CORRELATION), _MOST_PARTIAL_CORRELATION)
            for j in range(1, m + 1):
                filters[m, j, v] = filters[m - 1, j, v] - partial * filters[m - 1, m - j, v]
            variances[m, v] = variances[m - 1, v] * (1 - partial**2)
    return filters, variances


@kernel
def _correlations(filters: Floats, n_lags: int) -> Floats:
    found = np.zeros((n_lags, filters.shape[2]))
    found[:1] = 1
    for lag in range(1, n_lags):
        m = min(lag, len(filters) - 1)
        for back in range(1, m + 1):
            at_lag, weights, earlier = found[lag], filters[m, back], found[lag - back]
            for voxel in range(len(at_lag)):
                at_lag[voxel] -= weights[voxel] * earlier[voxel]
    return found


@kernel
def _filtered(series: Floats, weights: Floats) -> Floats:
    """The (V, n) series after a causal filter with (p + 1, V) weights."""
    result = np.zeros(series.shape)
    for voxel in range(len(series)):
        for lag in range(len(weights)):
            weight = weights[lag, voxel]
            for scan in range(series.shape[1] - lag):
                result[voxel, np.uint64(scan + lag)] += weight * series[voxel, scan]
    return result


@kernel
def _times_precision(series: Floats, weights: Floats) -> Floats:
    """AᵀA - BᵀB times each series, where A is the filter (Gohberg and Semencul 1972).

    B is the part of the reversed filter that reaches past the series' start.
    """
    order = len(weights) - 1
    n_scans = series.shape[1]
    result = np.zeros(series.shape)
    filtered = _filtered(series, weights)
    for voxel in range(len(series)):
        for lag in range(order + 1):
            weight = weights[lag, voxel]
            for scan in range(n_scans - lag):
                result[voxel, scan] += weight * filtered[voxel, np.uint64(scan + lag)]
        for reach in range(1, order + 1):
            total = 0.0
            for scan in range(min(reach, n_scans)):
                total += weights[order + 1 - reach + scan, voxel] * series[voxel, scan]
            for scan in range(min(reach, n_scans)):
                result[voxel, scan] -= weights[order + 1 - reach + scan, voxel] * total
    return result


@kernel
def _lagged_sums(series: Floats, order: int) -> Floats:
    sums = np.empty((order + 1, len(series)))
    for voxel in range(len(series)):
        for lag in range(order + 1):
            total = 0.0
            for scan in range(series.shape[1] - lag):
                total += series[voxel, scan] * series[voxel, np.uint64(scan + lag)]
            sums[lag, voxel] = total
    return sums


def lagged_correlations(residuals: Floats, order: int) -> Floats:
    """The (p, V) sample autocorrelations of (V, n) residuals."""
    sums = _lagged_sums(residuals, order)
    return sums[1:] / np.where(sums[0] > 0, sums[0], 1)


def expected_lagged_sums(basis: Floats, order: int) -> Floats:
    """What the noise's autocovariance at each lag adds to the residuals' lagged sums.

    This is M of Worsley et al. (2002), with more columns: (p + 1, lags).
    """
    n_scans = len(basis)
    forming = np.eye(n_scans) - basis @ basis.T
    rows = []
    for lag in range(order + 1):
        shifted = np.zeros_like(forming)
        shifted[: n_scans - lag] = forming[lag:]
        product = shifted - basis @ (basis.T @ shifted)
        sums = [np.trace(product, k) + np.trace(product, -k) for k in range(1, order + _TAIL_LAGS)]
        rows.append([np.trace(product), *sums])
    return np.array(rows)


def unbiased_process(sample: Floats, expected: Floats) -> Autoregression:
    """The process whose residuals are expected to have these (p, V) sample autocorrelations.

    Fitting a design takes autocorrelation out of the residuals. Worsley et al. (2002) correct for
    that as if the noise had none beyond lag p, which leaves part of the bias when the design has
    drifts. Here the later lags are those of the process itself, found by iteration.
    """
    order = len(sample)
    inverse = np.linalg.pinv(expected[:, : order + 1])
    # A ratio of sums falls short of the ratio of their means by about 2/ν of itself.
    solved = inverse @ np.vstack([np.ones(sample.shape[1]), sample * (1 + 2 / expected[0, 0])])
    direction = solved[1:] / np.maximum(solved[0], 1e-12)
    from_tail = inverse @ expected[:, order + 1 :]
    process = Autoregression.of(direction)
    for _ in range(_TAIL_PASSES):
        leak = from_tail @ process.correlations(expected.shape[1])[order + 1 :]
        process = Autoregression.of(direction * (1 + leak[0]) - leak[1:])
    return process
