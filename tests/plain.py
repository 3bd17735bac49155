"""Slow, plain float64 statements of the methods, which share no code with the product."""

import itertools

import numpy as np
from scipy import ndimage, stats

STRUCTURES = {c: ndimage.generate_binary_structure(3, k) for c, k in {6: 1, 18: 2, 26: 3}.items()}
SIGNS = {"positive": [1], "negative": [-1], "both": [1, -1]}


def on_grid(values, mask):
    volume = np.zeros(mask.shape)
    volume[mask] = values
    return volume


def clusters(values, mask, threshold, tail="positive", connectivity=18, mass="excess", dof=None):
    """Rows of mass, extent, peak, mean and sign, largest mass first."""
    rows = []
    for sign in SIGNS[tail]:
        volume = sign * on_grid(values, mask)
        labels, count = ndimage.label(volume > threshold, STRUCTURES[connectivity])
        terms = stats.norm.isf(stats.t.sf(volume, dof)) if mass == "sum_z" and count else volume
        for label in range(1, count + 1):
            t = volume[labels == label]
            total = terms[labels == label].sum() - threshold * len(t) * (mass == "excess")
            rows.append((total, len(t), t.max(), t.mean(), sign))
    return np.array(sorted(rows, reverse=True)).reshape(-1, 5)


def statistic(y, design, contrast, smooth=lambda variance: variance):
    """t for a vector of weights and F for rows of them, from (n, V) data."""
    beta = np.linalg.pinv(design) @ y
    dof = len(y) - np.linalg.matrix_rank(design)
    variance = smooth(((y - design @ beta) ** 2).sum(axis=0) / dof)
    c = np.atleast_2d(contrast)
    covariance = c @ np.linalg.pinv(design.T @ design) @ c.T
    if np.ndim(contrast) == 1:
        return (c @ beta)[0] / np.sqrt(covariance[0, 0] * variance)
    quadratic = ((c @ beta) * (np.linalg.pinv(covariance) @ c @ beta)).sum(axis=0)
    return quadratic / np.linalg.matrix_rank(c) / variance


def variance_smoother(mask, fwhm_voxels):
    def blur(values):
        sigma = np.asarray(fwhm_voxels) / np.sqrt(8 * np.log(2))
        return ndimage.gaussian_filter(on_grid(values, mask), sigma, mode="constant")[mask]

    return lambda variance: blur(variance) / blur(1.0)


def freedman_lane(y, design, contrast, shuffles, **options):
    """The statistic after each (order, signs) shuffle of the reduced model's residuals."""
    c = np.atleast_2d(np.asarray(contrast, dtype=float))
    reduced = design @ (np.eye(design.shape[1]) - np.linalg.pinv(c) @ c)
    reduced[np.abs(reduced) < 1e-12] = 0
    fitted = reduced @ np.linalg.pinv(reduced, rcond=1e-10) @ y
    for order, signs in shuffles:
        shuffled = np.asarray(signs)[:, None] * (y - fitted)[list(order)]
        yield statistic(fitted + shuffled, design, contrast, **options)


def every_shuffle(n, scheme, blocks=None, whole=False):
    """The whole group of shuffles, with the identity first and no regard for equal design rows."""
    blocks = np.zeros(n) if blocks is None else np.asarray(blocks)
    members = [np.flatnonzero(blocks == block) for block in np.unique(blocks)]
    places = np.concatenate(members)
    if scheme == "flip":
        moves = [members]
    elif whole:
        moves = itertools.permutations(members)
    else:
        moves = itertools.product(*map(itertools.permutations, members))
    unit = np.searchsorted(np.unique(blocks), blocks) if whole else np.arange(n)
    choices = [1] if scheme == "permute" else [1, -1]
    for move in moves:
        order = np.empty(n, dtype=int)
        order[places] = np.concatenate(move)
        for signs in itertools.product(choices, repeat=unit.max() + 1):
            yield order, np.array(signs)[unit]


def share(null, values):
    return np.array([np.mean(np.asarray(null) >= value - 1e-9) for value in values])


def p_values(per_image):
    """Each statistic's P-values, from the `clusters` of every image, the observed one first."""
    pooled, result = np.vstack(per_image), {}
    for column, name in enumerate(("mass", "extent", "peak", "mean")):
        observed = per_image[0][:, column]
        maxima = [rows[:, column].max(initial=0) for rows in per_image]
        result[f"p_fwe_{name}"] = share(maxima, observed)
        result[f"p_{name}"] = share(pooled[:, column], observed)
    return result


def tfce(values, mask, tail, connectivity):
    """The integral taken between one distinct height and the next, where extents are constant."""
    result = np.zeros(mask.shape)
    for sign in SIGNS[tail]:
        volume = sign * on_grid(values, mask)
        levels = np.unique(np.append(volume[volume > 0], 0))
        for low, high in itertools.pairwise(levels):
            labels, _ = ndimage.label(volume >= high, STRUCTURES[connectivity])
            extent = np.bincount(labels.ravel())[labels] * (labels > 0)
            result += np.sqrt(extent) * (high**3 - low**3) / 3
    return result[mask]


def binomial_margin(p, n):
    """What a rate of n trials stays within, but for one time in about 2,000."""
    return 3.5 * np.sqrt(p * (1 - p) / n)


def active_voxels(p_of_draws, labels, threshold_p, alpha, delta=9):
    """Each cluster's bound, from every draw's (V,) P-values with the observed ones first."""
    slopes = []
    for place, p in enumerate(p_of_draws):
        if place == 0:
            observed = p
        passing = sorted(p[p < threshold_p])
        ratios = [
            p_value * (len(p) - delta) / (k - delta)
            for k, p_value in enumerate(passing, 1)
            if k > delta
        ]
        slopes.append(min(ratios, default=np.inf))
    slope = sorted(slopes)[int(alpha * len(slopes))] * (1 - 1e-9)
    bounds = []
    for cluster in range(1, int(labels.max()) + 1):
        in_cluster, best = observed[labels == cluster], 0
        for k in range(delta + 1, len(in_cluster) + 1):
            line = min((k - delta) * slope / (len(observed) - delta), threshold_p)
            best = max(best, int((in_cluster < line).sum()) - k + 1)
        bounds.append(best)
    return bounds
