import math

import numpy as np
import pytest
from scipy import optimize

from nipype_clustermass.errors import InputError
from nipype_clustermass.stats.fields import gaussian_field
from nipype_clustermass.stats.variance.smoothing import VarianceSmoother
from nipype_clustermass.stats.variance.theory import (
    ChiSquaredField,
    chi2_field_accuracy,
    constant_accuracy,
    effective_dof,
    fixed_accuracy,
    hot_spot_accuracy,
    optimal_fwhm,
)

DOF = 5
CUBE = np.ones((3, 3, 3), dtype=bool)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def mean_square(rng, count, shape, fwhm):
    """A flat χ² field of mean 1, which is also the sample variance of unit noise."""
    squares = [gaussian_field(rng, shape, fwhm).ravel() ** 2 for _ in range(count)]
    return np.mean(squares, axis=0, dtype=float)


def assert_mean_is(draws, expected, precision):
    """Within four standard errors of independent draws, which must be under `precision` of it."""
    error = np.std(draws, ddof=1) / math.sqrt(len(draws))
    assert error < precision * expected
    assert abs(np.mean(draws) - expected) < 4 * error


def test_published_edf():
    """Zhang (2008), thesis, section 4.2.1."""
    assert round(effective_dof(1, [6] * 3, [6] * 3), 1) == 5.2
    ratio = optimize.brentq(lambda r: effective_dof(14, [1] * 3, [r] * 3) - 100, 0, 5)
    assert round(ratio, 2) == 1.16


@pytest.mark.parametrize(
    ("data_fwhm", "field_fwhm", "printed", "exact"),
    [
        (4, 14, 8, 7.971),
        (4, 20, 10, 9.826),
        (6, 22, 12, 12.283),
        (8, 22, 14, 13.880),
        (10, 28, 18, 17.528),
    ],
)
def test_published_optimal_kernels(data_fwhm, field_fwhm, printed, exact):
    """Zhang (2008), thesis, section 4.3.1, which prints the best of a grid of 2."""
    data, field = [data_fwhm] * 2, ChiSquaredField(10, [field_fwhm] * 2, mean=0.3895)
    best = min(range(0, 26, 2), key=lambda f: chi2_field_accuracy(9, data, [f, f], field).mse)
    assert best == printed
    assert optimal_fwhm(9, data, field) == pytest.approx(exact, abs=5e-4)


def test_an_almost_constant_variance_has_no_finite_optimum():
    assert optimal_fwhm(9, [4] * 3, ChiSquaredField(1e5, [8] * 3)) == math.inf


def test_no_smoothing():
    assert effective_dof(9, [4, 5, 6], [0, 0, 0]) == 9
    accuracy = chi2_field_accuracy(9, [4, 4], [0, 0], ChiSquaredField(10, [20, 20]))
    assert (accuracy.edf, accuracy.bias2) == (pytest.approx(9 * 10 / 12), 0)


@pytest.mark.parametrize(
    ("shape", "data_fwhm", "kernel", "n_draws"),
    [((64, 64, 1), [3, 4], [5, 3], 600), ((28, 28, 28), [2, 3, 2.5], [3, 2, 2.5], 250)],
    ids=["2D", "3D"],
)
@pytest.mark.slow
def test_constant_and_chi2_variance_in_simulation(rng, shape, data_fwhm, kernel, n_draws):
    field = ChiSquaredField(6, [7, 5, 6][: len(kernel)], mean=2.0)
    noise_3d, kernel_3d, field_3d = ([*fwhm, 0][:3] for fwhm in (data_fwhm, kernel, field.fwhm))
    smooth = VarianceSmoother(np.ones(shape, dtype=bool), kernel_3d).smooth
    interior = np.zeros(shape, dtype=bool)
    interior[tuple(slice(int(1.7 * f + 0.5), -int(1.7 * f + 0.5) or None) for f in kernel_3d)] = 1
    draws = []
    for _ in range(n_draws):
        unit = mean_square(rng, DOF, shape, noise_3d)
        truth = field.mean * mean_square(rng, field.dof, shape, field_3d)
        flat, estimate, expected = smooth(np.array([3 * unit, truth * unit, truth]))
        errors = np.array([flat - 3, estimate - expected, expected - truth, estimate - truth])
        draws.append(np.mean(errors[:, interior.ravel()] ** 2, axis=1))
    flat_mse, variance, bias2, mse = np.transpose(draws)

    constant = constant_accuracy(DOF, data_fwhm, kernel, true_variance=3)
    assert_mean_is(flat_mse, constant.mse, 0.015)
    assert_mean_is(flat_mse / (2 * 3**2), 1 / constant.edf, 0.015)
    random = chi2_field_accuracy(DOF, data_fwhm, kernel, field)
    assert_mean_is(variance, random.variance, 0.025)
    assert_mean_is(variance / (2 * field.mean**2), 1 / random.edf, 0.025)
    assert_mean_is(bias2, random.bias2, 0.025)
    assert_mean_is(mse, random.mse, 0.025)


@pytest.mark.slow
def test_fixed_variance_in_simulation(rng):
    mask = rng.random((7, 6, 5)) < 0.7
    truth = rng.lognormal(size=mask.sum())
    data_fwhm, kernel = [2, 3, 1.5], [1, 2.5, 4]
    smoother = VarianceSmoother(mask, kernel)
    units = np.array([mean_square(rng, DOF, mask.shape, data_fwhm) for _ in range(4000)])
    units = units[:, mask.ravel()]
    estimates, mean = smoother.smooth(truth * units), smoother.smooth(truth)
    accuracy = fixed_accuracy(DOF, data_fwhm, kernel, truth, mask)
    for voxels in (slice(None), [0], [truth.argmax()]):
        for ratios in (
            (estimates - mean) ** 2 / accuracy.variance,
            (estimates / mean - 1) ** 2 * accuracy.edf / 2,
            (estimates - truth) ** 2 / accuracy.mse,
        ):
            assert_mean_is(ratios[:, voxels].mean(axis=1), 1, 0.05)
    edf = smoother.effective_dof(DOF, data_fwhm)
    assert_mean_is(np.mean((smoother.smooth(units) - 1) ** 2, axis=1), 2 / edf, 0.015)


def test_fixed_variance_equals_the_sums_written_out(rng):
    mask = rng.random((8, 5, 6)) < 0.6
    truth = rng.lognormal(size=mask.sum())
    data_fwhm, kernel = np.array([2, 5, 1.2]), [3, 0.8, 6]
    weights = VarianceSmoother(mask, kernel).smooth(np.eye(len(truth))).T
    points = np.argwhere(mask) / data_fwhm
    rho = np.exp(-2 * np.log(2) * np.square(points - points[:, None]).sum(axis=2))
    variance = 2 / 9 * np.einsum("jk,jl,kl->j", weights * truth, weights * truth, rho**2)
    accuracy = fixed_accuracy(9, data_fwhm, kernel, truth, mask)
    np.testing.assert_allclose(accuracy.variance, variance, rtol=1e-7)
    np.testing.assert_allclose(accuracy.edf, 2 * (weights @ truth) ** 2 / variance, rtol=1e-7)
    np.testing.assert_allclose(accuracy.bias2, (weights @ truth - truth) ** 2, atol=1e-10)


@pytest.mark.slow
def test_hot_spot_in_simulation_and_as_a_fixed_image(rng):
    mask = np.ones((9, 9, 9), dtype=bool)
    spot = mask.size // 2
    truth = np.full(mask.size, 2.0)
    truth[spot] = 30
    data_fwhm, kernel = [2, 3, 2], [1.5, 2, 2.5]
    accuracy = hot_spot_accuracy(DOF, data_fwhm, kernel, 30, background_variance=2)
    image = fixed_accuracy(DOF, data_fwhm, kernel, truth, mask)
    for name in ("edf", "variance", "bias2"):
        assert getattr(accuracy, name) == pytest.approx(getattr(image, name)[spot], rel=1e-7)

    samples = [truth * mean_square(rng, DOF, mask.shape, data_fwhm) for _ in range(4000)]
    estimates = VarianceSmoother(mask, kernel).smooth(samples)[:, spot]
    assert_mean_is(30 - estimates, math.sqrt(accuracy.bias2), 0.005)
    assert_mean_is((estimates - estimates.mean()) ** 2, accuracy.variance, 0.04)
    assert_mean_is((estimates - 30) ** 2, accuracy.mse, 0.005)


def test_the_lattice_agrees_with_the_continuous_formula_for_a_wide_kernel():
    on_lattice = hot_spot_accuracy(9, [3, 4, 5], [6, 4, 3], spot_variance=1)
    assert on_lattice.edf == pytest.approx(effective_dof(9, [3, 4, 5], [6, 4, 3]), rel=1e-3)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (effective_dof, (0, [4], [4]), "dof must"),
        (effective_dof, (9, [4, np.nan], [4, 4]), "data_fwhm must"),
        (effective_dof, (9, [4, 0], [4, 4]), "data_fwhm must"),
        (effective_dof, (9, 4, 4), "each axis"),
        (effective_dof, (9, [4, 4, 4], [4]), "3 in all"),
        (effective_dof, (9, [4], [-1]), "variance_fwhm must"),
        (constant_accuracy, (9, [4], [4], -1), "true_variance"),
        (chi2_field_accuracy, (9, [4], [4], ChiSquaredField(0, [9])), "field.dof"),
        (chi2_field_accuracy, (9, [4], [4], ChiSquaredField(5, [9], 0)), "field.mean"),
        (optimal_fwhm, (9, [4], ChiSquaredField(5, [0])), "field.fwhm"),
        (optimal_fwhm, (9, [4], ChiSquaredField(5, [9, 9])), "field.fwhm"),
        (fixed_accuracy, (9, [2] * 3, [2] * 3, np.ones(26), CUBE), "27 voxels"),
        (fixed_accuracy, (9, [2] * 3, [2] * 3, np.zeros(27), CUBE), "above 0"),
        (hot_spot_accuracy, (9, [2], [2], np.nan), "spot_variance"),
        (hot_spot_accuracy, (9, [2], [2], 5, 0), "background_variance"),
    ],
)
def test_bad_arguments_are_refused(function, arguments, message):
    with pytest.raises(InputError, match=message):
        function(*arguments)
