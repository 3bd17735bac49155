"""The coarse products may let too much through, but never too little."""

import numpy as np
import pytest
from scipy import ndimage

from nipype_clustermass.stats.resampling.fast import screening
from nipype_clustermass.stats.resampling.fast.signs import SignPattern, SignScreen
from nipype_clustermass.stats.resampling.rotation import unit_rows

needs_bytes = pytest.mark.skipif(not screening.HANDLES_BYTES, reason="the processor has no AVX2")


def screened(vectors, weights, n_tested, share, one_sided):
    rng, (n_voxels, n) = np.random.default_rng(0), vectors.shape
    nuisance, fitted = rng.standard_normal((2, n)), rng.standard_normal((n_voxels, 2))
    data = screening.UnitVectors(
        4 * vectors + fitted @ nuisance, nuisance, fitted, np.full(n_voxels, 0.25)
    )
    screen = screening.Screen.of(data, share, weights.shape[1] - n_tested)
    found = np.zeros((len(weights), len(vectors)), dtype=bool)
    found[screen.candidates(weights, n_tested, np.full(len(weights), share), one_sided)] = True
    return found, screen


@pytest.mark.parametrize(
    ("in_bytes", "copied"), [(False, 1e9), (False, 0), pytest.param(True, 0, marks=needs_bytes)]
)
@pytest.mark.parametrize(
    ("n", "n_products", "n_tested", "one_sided", "share"),
    [
        (5, 1, 1, True, 0.93),
        (30, 1, 1, True, 0.3),
        (31, 1, 1, False, 0.3),
        (30, 4, 1, True, 0.3),
        (41, 5, 3, False, 0.35),
        (200, 2, 1, True, 0.05),
        (200, 6, 1, True, 0.05),
    ],
)
def test_the_candidates_hold_all_that_pass_and_few_more(
    monkeypatch, in_bytes, copied, n, n_products, n_tested, one_sided, share
):
    monkeypatch.setattr(screening, "HANDLES_BYTES", in_bytes)
    monkeypatch.setattr(screening, "_MOST_BYTES_COPIED", copied)
    rng = np.random.default_rng(n)
    vectors = unit_rows(rng.standard_normal((5001, n)))
    weights = np.linalg.qr(rng.standard_normal((131, n, n_products)))[0].transpose(0, 2, 1)
    products = weights @ vectors.T
    squares = products**2
    passing = squares[:, :n_tested].sum(axis=1) + share * squares[:, n_tested:].sum(axis=1) > share
    passing &= (products[:, 0] > 0) | (not one_sided)
    found, screen = screened(vectors, weights, n_tested, share, one_sided)
    assert screen.unit.elements.dtype == (np.int32 if in_bytes else np.float32)
    assert passing.sum() > 200
    assert found[passing].all()
    coarse = 2.5 if screening.HAS_VNNI else 5  # Without it, a weight has a bit less.
    assert found.sum() < (coarse if in_bytes else 1.01) * passing.sum()


@needs_bytes
def test_a_voxel_is_kept_when_every_rounding_goes_against_it():
    n = 32
    vector = unit_rows(np.array([[127.0, *[10.499] * (n - 1)]]))
    weights = unit_rows(np.array([[screening.LARGEST_WEIGHT, *[30.499] * (n - 1)]]))
    share = (vector @ weights.T).item() ** 2 * (1 - 1e-12)
    found, screen = screened(vector, weights[:, None], 1, share, True)
    assert screen.unit.elements.dtype == np.int32
    assert found.all()


def test_wild_outliers_among_many_images_are_screened_in_float32():
    rng = np.random.default_rng(0)
    data = rng.standard_normal((300, 2000))
    data[:, 0] = 200
    weights = unit_rows(rng.choice([-1.0, 1.0], (64, 2000)))[:, None]
    found, screen = screened(unit_rows(data), weights, 1, 3.1**2 / 2000, True)
    assert screen.unit.elements.dtype == np.float32
    assert found.mean() < 0.001


@needs_bytes
def test_a_voxel_too_coarse_to_screen_passes_in_the_real_shuffles_only():
    rng = np.random.default_rng(0)
    data = rng.standard_normal((3000, 1000))
    data[0] = [254, *[0.999] * 999]
    weights = unit_rows(rng.choice([-1.0, 1.0], (70, 1000)))[:, None]
    found, screen = screened(unit_rows(data), weights, 1, 3.5**2 / 1000, True)
    assert screen.unit.elements.dtype == np.int32
    assert found[:, 0].all()


@needs_bytes
@pytest.mark.parametrize("n", [12, 200, 330])
def test_a_voxel_that_passes_only_by_its_untested_products_is_kept(n):
    """They are as large as can be, so a sum in 16 bits would overflow if any could."""
    rng = np.random.default_rng(n)
    weights = np.linalg.qr(rng.choice([-1.0, 1.0], (64, n, 3)))[0].transpose(0, 2, 1)
    share = 9 / (n + 9)
    b = rng.uniform(0.3, 0.999, (64, 1)) * rng.choice([-1, 1], (64, 1))
    a = np.sqrt(share * (1 - b**2)) * (1 + 1e-9)
    rest = rng.standard_normal((64, n))
    rest -= np.einsum("kp,kpn->kn", np.einsum("kpn,kn->kp", weights, rest), weights)
    vectors = a * weights[:, 0] + b * weights[:, 1] + np.sqrt(1 - a**2 - b**2) * unit_rows(rest)
    found, screen = screened(vectors, weights, 1, share, True)
    assert screen.unit.elements.dtype == np.int32 and found.diagonal().all()


@needs_bytes
@pytest.mark.parametrize("n", [40, 200, 330])
def test_a_voxel_is_kept_whose_untested_products_are_far_above_its_neighbours(n):
    """Each pair differs along an untested row alone, which is the worst case for their centre."""
    rng = np.random.default_rng(n)
    weights = np.linalg.qr(rng.standard_normal((96, n, 4)))[0].transpose(0, 2, 1)
    share, b = 9 / (n + 9), rng.uniform(0.2, 0.7, (96, 1))
    a = np.sqrt(share * (1 - b**2)) * (1 + 1e-9)
    over = a * weights[:, 0] + b * weights[:, 1] + np.sqrt(1 - a**2 - b**2) * weights[:, 3]
    beside = unit_rows(over - 0.5 * weights[:, 1])
    vectors = np.stack([over, beside], axis=1).reshape(-1, n)
    found, screen = screened(vectors, weights[:, :3], 1, share, True)
    assert len(screen.centres.rounded.scales) == 96
    assert found[:, ::2].diagonal().all()


@needs_bytes
@pytest.mark.parametrize(("n", "n_tested", "sigma"), [(30, 1, 4), (120, 2, 1.5), (200, 1, 1.7)])
def test_smooth_voxels_share_centres_and_none_that_passes_is_lost(n, n_tested, sigma):
    rng = np.random.default_rng(n)
    noise = rng.standard_t(2, (5001, n)) * rng.choice([1, 3], n)
    vectors = unit_rows(ndimage.gaussian_filter1d(noise, sigma, axis=0))
    weights = np.linalg.qr(rng.standard_normal((131, n, 5)))[0].transpose(0, 2, 1)
    squares, share = (weights @ vectors.T) ** 2, 9 / (n + 9)
    passing = squares[:, :n_tested].sum(axis=1) + share * squares[:, n_tested:].sum(axis=1) > share
    found, screen = screened(vectors, weights, n_tested, share, False)
    assert len(screen.centres.rounded.scales) < 0.6 * len(vectors)
    assert passing.sum() > 200 and found[passing].all()
    assert found.sum() < 2.5 * passing.sum()


@needs_bytes
@pytest.mark.parametrize("n", [5, 30, 96])
@pytest.mark.parametrize("by_signs", [False, True])
def test_each_shuffle_keeps_the_voxel_just_over_its_own_share(n, by_signs):
    rng = np.random.default_rng(n)
    vectors, signs = unit_rows(rng.standard_normal((900, n))), rng.choice([-1.0, 1.0], (200, n))
    weights = unit_rows(signs * rng.uniform(0.5, 1, n))[:, None]
    squares = (weights[:, 0] @ vectors.T) ** 2
    shares = np.sort(squares)[np.arange(200), -rng.integers(1, 200, 200)] * (1 - 1e-12)
    data = screening.UnitVectors(vectors, np.empty((0, n)), np.empty((900, 0)), np.ones(900))
    found = np.zeros(squares.shape, dtype=bool)
    if by_signs:
        screen = SignScreen.of(data, SignPattern.of(weights, data.nuisance))
        found[screen.candidates(signs > 0, shares, False)] = True
    else:
        found[screening.Screen.of(data, shares.max(), 0).candidates(weights, 1, shares, False)] = (
            True
        )
    assert found[squares > shares[:, None]].all() and found.mean() < 0.4
