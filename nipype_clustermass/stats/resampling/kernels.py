"""The compiled inner loops of the engine."""

import numpy as np

from ..arrays import Floats, Ints
from ..compiled import kernel

# Scores are searched in runs of this length, with one vector comparison for a run that has no hit.
SCAN_RUN = 64

# The least share of a voxel's sum of squares that counts as error. It keeps t finite.
LEAST_ERROR_SHARE = 1e-16


@kernel
def screen(
    weights: Floats,
    tiles: Floats,
    n_shuffles: int,
    n_tested: int,
    direction: int,
    share: float,
    bound: float,
) -> tuple[Ints, Ints]:
    """The shuffles and voxels whose statistic may pass a threshold, judged in float32.

    With a the tested products and b the nuisance ones, a statistic passes when
    Σa² > share (1 - Σb²). For a single product that is a > √share.

    Parameters
    ----------
    weights : (shuffles × products, n) float32
        Each shuffle's tested rows and then its nuisance rows.
    tiles : (tiles, n, voxels a tile) float32
    direction : int
        The sign that a single tested product must have; 0 for either.
    bound : float
        `share`, less an allowance for rounding.
    """
    n_products = len(weights) // n_shuffles
    width = tiles.shape[2]
    products = np.empty((len(weights), width), dtype=np.float32)
    scores = np.empty(width, dtype=np.float32)
    shuffles = np.empty(2 * n_shuffles * width, dtype=np.int32)
    voxels = np.empty_like(shuffles)
    root = np.float32(np.sqrt(max(bound, 0.0)))
    above = root if direction >= 0 else np.float32(np.inf)
    below = -root if direction <= 0 else np.float32(-np.inf)
    count = 0
    for tile in range(len(tiles)):
        if len(voxels) - count < n_shuffles * width:
            shuffles = np.concatenate((shuffles, shuffles))
            voxels = np.concatenate((voxels, voxels))
        np.dot(weights, tiles[tile], products)
        for shuffle in range(n_shuffles):
            before = count
            if n_products == 1:
                count = _scan(products[shuffle], below, above, tile * width, voxels, count)
            else:
                own = products[shuffle * n_products : (shuffle + 1) * n_products]
                _score(own, n_tested, np.float32(direction), np.float32(share), scores)
                count = _scan(
                    scores, np.float32(-np.inf), np.float32(bound), tile * width, voxels, count
                )
            for hit in range(before, count):
                shuffles[hit] = shuffle
    return shuffles[:count], voxels[:count]


@kernel
def _score(
    products: Floats, n_tested: int, direction: np.float32, share: np.float32, scores: Floats
) -> None:
    for v in range(len(scores)):
        a = products[0, v]
        scores[v] = a * a if a * direction >= 0 else np.float32(-1.0)
    for row in range(1, len(products)):
        weight = np.float32(1.0) if row < n_tested else share
        for v in range(len(scores)):
            scores[v] += weight * products[row, v] * products[row, v]


@kernel
def _scan(
    scores: Floats, below: np.float32, above: np.float32, first: int, found: Ints, count: int
) -> int:
    for run in range(len(scores) // SCAN_RUN):
        start = np.uint64(run * SCAN_RUN)
        any_hit = False
        for step in range(SCAN_RUN):
            score = scores[start + np.uint64(step)]
            any_hit |= (score > above) | (score < below)
        if any_hit:
            for step in range(SCAN_RUN):
                score = scores[start + np.uint64(step)]
                found[np.uint64(count)] = first + run * SCAN_RUN + step
                count += int((score > above) | (score < below))
    return count


@kernel
def exact_shares(
    weights: Floats,
    n_tested: int,
    data: Floats,
    nuisance: Floats,
    nuisance_fit: Floats,
    inverse_length: Floats,
    shuffles: Ints,
    voxels: Ints,
) -> Floats:
    """Tested over error sum of squares, in float64, signed as the first tested product.

    Parameters
    ----------
    weights : (shuffles, products, n) float64
    data : (V, n) float
    nuisance : (q, n) float64
    nuisance_fit : (V, q) float64
    """
    n = data.shape[1]
    ratios = np.empty(len(voxels))
    series = np.empty(n)
    for hit in range(len(voxels)):
        shuffle, voxel = shuffles[hit], voxels[hit]
        for i in range(n):
            series[i] = data[voxel, i]
        for j in range(len(nuisance)):
            for i in range(n):
                series[i] -= nuisance_fit[voxel, j] * nuisance[j, i]
        tested, error, sign = 0.0, 1.0, 1.0
        for row in range(weights.shape[1]):
            product = 0.0
            for i in range(n):
                product += weights[shuffle, row, i] * series[i]
            product *= inverse_length[voxel]
            error -= product * product
            if row < n_tested:
                tested += product * product
            if row == 0 and product < 0:
                sign = -1.0
        ratios[hit] = sign * tested / max(error, LEAST_ERROR_SHARE)
    return ratios


@kernel
def order_by_shuffle(shuffles: Ints, n_shuffles: int) -> Ints:
    """A stable counting sort."""
    starts = np.zeros(n_shuffles + 1, dtype=np.int64)
    for shuffle in shuffles:
        starts[shuffle + 1] += 1
    for shuffle in range(n_shuffles):
        starts[shuffle + 1] += starts[shuffle]
    order = np.empty(len(shuffles), dtype=np.int64)
    for hit in range(len(shuffles)):
        order[starts[shuffles[hit]]] = hit
        starts[shuffles[hit]] += 1
    return order
