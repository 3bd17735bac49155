import numpy as np
from numpy.testing import assert_allclose

from nipype_clustermass.stats.models.whitening import estimate_noise

SUBJECTS = np.array([0, 1, 0, 2, 3, 3, 4, 0, 5, 6, 6, 7, 8, 9])
N = len(SUBJECTS)
DEVIATIONS = np.linspace(0.5, 2, N)
COVARIANCE = np.outer(DEVIATIONS, DEVIATIONS) * (
    0.6 * (SUBJECTS[:, None] == SUBJECTS) + 0.4 * np.eye(N)
)
NO_NUISANCE = np.empty((N, 0))


def errors(n_voxels):
    rng = np.random.default_rng(0)
    scales = rng.lognormal(size=(n_voxels, 1))
    return scales * rng.multivariate_normal(np.zeros(N), COVARIANCE, n_voxels)


def test_with_nuisance_it_equals_a_plain_em_loop():
    nuisance = np.column_stack([np.ones(N), np.arange(N) % 3])
    data = errors(2000) + 100 * nuisance.sum(axis=1)
    noise = estimate_noise(data, nuisance, SUBJECTS)
    covariance = np.eye(N)
    for _ in range(8):
        precision = np.linalg.inv(covariance)
        of_fit = nuisance @ np.linalg.inv(nuisance.T @ precision @ nuisance) @ nuisance.T
        residuals = data - data @ precision @ of_fit
        scales = np.einsum("vi,ij,vj->v", residuals, precision, residuals) / (N - 2)
        expected = residuals.T @ (residuals / scales[:, None]) / len(data) + of_fit
        expected *= (SUBJECTS[:, None] == SUBJECTS) / expected.diagonal().mean()
        covariance = (1 - noise.shrinkage) * expected + noise.shrinkage * np.eye(N)
    assert 0 < noise.shrinkage < 0.5
    assert_allclose(noise.whitener @ (noise.whitener @ covariance).T, np.eye(N), atol=1e-8)


def test_the_true_covariance_is_whitened_whatever_each_voxels_scale():
    noise = estimate_noise(errors(40_000), NO_NUISANCE, SUBJECTS)
    white = noise.whitener @ (noise.whitener @ COVARIANCE).T
    assert_allclose(white / white.diagonal().mean(), np.eye(N), atol=0.05)
    precisions = DEVIATIONS**-2
    assert_allclose(noise.weights, precisions / precisions.mean(), rtol=0.05)


def test_flipping_subjects_changes_nothing_so_a_mean_is_tested_exactly():
    data = errors(500) + 0.3
    flipped = data * np.where(SUBJECTS % 3, 1, -1)
    first, second = (estimate_noise(values, NO_NUISANCE, SUBJECTS) for values in (data, flipped))
    assert_allclose(first.whitener @ np.eye(N), second.whitener @ np.eye(N), atol=1e-12)


def test_few_voxels_or_equal_subjects_are_shrunk_toward_equal_weights():
    many, one = (estimate_noise(errors(n), NO_NUISANCE, SUBJECTS) for n in (5000, 1))
    assert many.shrinkage < 0.01 and one.shrinkage > 0.2
    assert np.isfinite(one.whitener @ np.eye(N)).all()
    equal = np.random.default_rng(1).standard_normal((50, 200))
    assert estimate_noise(equal, np.empty((200, 0)), np.arange(200)).shrinkage > 0.7
