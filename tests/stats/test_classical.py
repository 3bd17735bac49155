"""The early methods. Printed values are from chapter 3 of Holmes's 1994 thesis."""

import math

import numpy as np
import pytest
from scipy import linalg, ndimage, stats

from nipype_clustermass.errors import InputError
from nipype_clustermass.stats.classical import (
    binomial_exceedance_test,
    change_distribution_test,
    effective_dof,
    friston_plane_threshold,
    secondary_smoothing,
)
from nipype_clustermass.stats.distributions import Statistic
from nipype_clustermass.stats.fields import FWHM_PER_SIGMA, gaussian_field

Z = Statistic("z")
CUBE = np.ones((3, 3, 3), dtype=bool)


@pytest.mark.parametrize(("fwhm_mm", "printed"), [(10, 3.8796), (10.4, 3.8580)])
def test_holmes_plane_thresholds(fwhm_mm, printed):
    assert friston_plane_threshold(16316 / fwhm_mm**2) == pytest.approx(printed, abs=5e-5)


# Holmes prints the last as 0.0011193, with a digit doubled.
@pytest.mark.parametrize(("p", "printed"), [(0.05, 0.051332), (0.01, 0.010608), (0.001, 0.001193)])
def test_holmes_binomial_critical_proportions(p, printed):
    found = binomial_exceedance_test(np.zeros(72410), Z, threshold_p=p)
    critical = found.expected + stats.norm.isf(0.05) * found.standard_deviation
    assert critical == pytest.approx(printed, abs=5e-7)
    assert found.p == pytest.approx(1)


@pytest.mark.parametrize(("tail", "passed"), [("positive", 15), ("negative", 5), ("both", 20)])
def test_binomial_p_matches_scipy(tail, passed):
    values = np.repeat([6.0, -6.0, 0.0], [15, 5, 980])
    found = binomial_exceedance_test(values, Statistic("t", 10), tail)
    assert found.p == pytest.approx(stats.binomtest(passed, 1000, 0.01, "greater").pvalue)


@pytest.mark.parametrize(
    ("statistic", "law"),
    [(Statistic("F", 9, 2), stats.f(2, 9)), (Statistic("chi2", 4), stats.chi2(4))],
)
def test_a_binomial_test_of_both_tails_does_not_split_the_one_tail_of_f(statistic, law):
    values = np.repeat(law.isf([0.001, 0.007, 0.5]), [5, 10, 985])
    found = binomial_exceedance_test(values, statistic, "both")
    assert found == binomial_exceedance_test(values, statistic, "positive")
    assert found.p == pytest.approx(stats.binomtest(15, 1000, 0.01, "greater").pvalue)


def test_binomial_log_p_survives_underflow():
    found = binomial_exceedance_test(np.full(1000, 9.0), Z)
    assert found.log_p == pytest.approx(1000 * math.log(0.01))


def test_change_distribution_matches_a_plain_loop():
    rng = np.random.default_rng(0)
    volume, mask = rng.standard_normal((12, 12, 12)), rng.random((12, 12, 12)) < 0.8
    maxima = []
    for voxel in np.argwhere(mask):
        near = tuple(slice(max(i - 1, 0), i + 2) for i in voxel)
        if volume[tuple(voxel)] == volume[near][mask[near]].max():
            maxima.append(volume[tuple(voxel)])
    centred = maxima - np.mean(maxima)
    found = change_distribution_test(volume[mask], mask)
    assert found.n_extrema == len(maxima)
    assert found.kurtosis == pytest.approx(np.mean(centred**4) / np.mean(centred**2) ** 2 - 3)
    assert found == change_distribution_test(-volume[mask], mask, "negative")


def test_change_distribution_finds_an_outlier():
    mask = np.ones((30, 30, 30), dtype=bool)
    values = gaussian_field(np.random.default_rng(0), mask.shape, 3).ravel()
    values[1000] = 12
    assert change_distribution_test(values, mask).p < 1e-6


def test_holmes_secondary_smoothing():
    found = secondary_smoothing([0.0448, 0.0401, 0.0380], [10, 10, 6])
    assert found.variance == pytest.approx(0.3237, abs=0.001)  # His inputs are rounded.
    assert found.roughness == pytest.approx([0.0171, 0.0164, 0.0254], abs=5e-5)


def test_secondary_smoothing_matches_two_kernels_in_turn():
    impulse = np.zeros((101, 101))
    impulse[50, 50] = 1
    once = ndimage.gaussian_filter(impulse, np.array([5, 7]) / FWHM_PER_SIGMA, truncate=8)
    twice = ndimage.gaussian_filter(once, 6 / FWHM_PER_SIGMA, truncate=8)
    found = secondary_smoothing(math.log(16) / np.array([25, 49]), 6)
    assert found.variance == pytest.approx(np.sum(twice**2) / np.sum(once**2))
    assert found.roughness == pytest.approx(math.log(16) / np.array([25 + 36, 49 + 36]))


def test_effective_dof_matches_a_plain_computation():
    design = np.random.default_rng(0).standard_normal((40, 3))
    covariance = linalg.toeplitz(0.6 ** np.arange(40))
    pv = (np.eye(40) - design @ np.linalg.inv(design.T @ design) @ design.T) @ covariance
    expected = np.trace(pv) ** 2 / np.trace(pv @ pv)
    assert effective_dof(design, covariance) == pytest.approx(expected)
    redundant = np.column_stack([design * [1e-12, 1, 1e9], design.sum(axis=1), np.zeros(40)])
    assert effective_dof(redundant, 1e-20 * covariance) == pytest.approx(expected)
    assert effective_dof(design, np.eye(40)) == pytest.approx(37)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (friston_plane_threshold, (-1,), "positive number"),
        (friston_plane_threshold, (0.1,), "too small"),
        (friston_plane_threshold, (100, 5), "alpha"),
        (binomial_exceedance_test, ([1, np.nan], Z), "finite numbers"),
        (binomial_exceedance_test, ([1], Statistic("F", 9, 2), "negative"), "one tail"),
        (binomial_exceedance_test, ([1], Z, "positive", 3.1), "probability"),
        (change_distribution_test, (np.ones(27), CUBE, "both"), "tail must be one of"),
        (change_distribution_test, (np.ones(26), CUBE), "26 values for 27 voxels"),
        (change_distribution_test, (np.arange(27), CUBE), "at least 20 local extrema"),
        (secondary_smoothing, ([0.1, 0], 5), "must be positive"),
        (secondary_smoothing, ([0.1, 0.1], -5), "0 or more"),
        (secondary_smoothing, ([0.1, 0.1], [5, 5, 5]), "for each"),
        (effective_dof, (np.ones(3), np.eye(3)), "2D array"),
        (effective_dof, (np.ones((3, 1)), np.eye(4)), "3 by 3"),
        (effective_dof, (np.ones((3, 1)), np.tri(3)), "symmetric"),
        (effective_dof, (np.ones((2, 1)), [[1, 2], [2, 1]]), "negative eigenvalue"),
        (effective_dof, (np.eye(3), np.eye(3)), "no degrees of freedom"),
    ],
)
def test_bad_input_is_refused(function, arguments, message):
    with pytest.raises(InputError, match=message):
        function(*arguments)
