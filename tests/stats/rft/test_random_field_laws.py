"""The cluster laws against published values, plain quadrature and sampling."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from nipype_clustermass.stats.distributions import Statistic
from nipype_clustermass.stats.rft.extent import extent_law, log_cao_sf, log_friston_sf, set_level_p
from nipype_clustermass.stats.rft.field import RandomField
from nipype_clustermass.stats.rft.mass import log_mass_sf
from nipype_clustermass.stats.rft.peak import log_peak_p, log_peak_p_fwe

U = stats.norm.isf(0.001)


def gaussian(fwhm, n_voxels):
    return RandomField(Statistic("z"), np.array(fwhm), n_voxels, np.zeros(4))


# Zhang, Nichols and Johnson (2008). Rows: mass; Z and U by adaptive quadrature; printed P and FWE P.
TABLE_2 = gaussian([2.4964, 2.3599, 1.7525], 27862), 25.44, [
    (12.54, 3.009609e-4, 2.330202e-3, 0.0004, 0.0106),
    (9.35, 9.762380e-4, 4.331244e-3, 0.0011, 0.0279),
    (7.97, 1.698001e-3, 5.920064e-3, 0.0018, 0.0451),
    (3.60, 1.367973e-2, 2.223117e-2, 0.0138, 0.2959),
    (2.60, 2.534763e-2, 3.462917e-2, 0.0269, 0.4960),
    (2.09, 3.622746e-2, 4.533725e-2, 0.0404, 0.6425),
]  # fmt: skip
TABLE_3 = gaussian(np.array([4.8611, 6.4326, 6.6156]) / math.sqrt(1.3891), 122659), 9.15, [
    (448.15, 2.579237e-7, 1.380726e-4, 0.0000, 0.0000),
    (182.19, 1.351434e-4, 1.576131e-3, 0.0002, 0.0018),
    (119.41, 8.341252e-4, 3.973282e-3, 0.0008, 0.0076),
    (5.26, 0.1948914, 0.1871389, 0.1684, 0.7836),
]  # fmt: skip


@pytest.mark.parametrize(("field", "expected_clusters", "rows"), [TABLE_2, TABLE_3])
def test_zhangs_tables(field, expected_clusters, rows):
    mass, by_z, by_u, printed, printed_fwe = np.array(rows).T
    clusters = math.exp(field.log_expected_clusters(U))
    p = np.exp(log_mass_sf(mass, field, U, "Z"))
    assert clusters == pytest.approx(expected_clusters, abs=0.005)
    assert_allclose(p, by_z, rtol=1e-3)
    assert_allclose(np.exp(log_mass_sf(mass, field, U, "U")), by_u, rtol=1e-3)
    # The authors integrated on a grid, so their digits hold only within a factor of 1.5.
    for ours, theirs in ((p, printed), (1 - np.exp(-clusters * p), printed_fwe)):
        assert (np.abs(np.log(ours[theirs > 0] / theirs[theirs > 0])) < math.log(1.5)).all()
        assert (ours[theirs == 0] < 5e-5).all()


@pytest.mark.parametrize(
    ("height", "p", "p_fwe"), [(5.09, 0.0008, 0.0192), (4.52, 0.0092, 0.2096), (3.18, 0.7924, 1.0)]
)
def test_zhangs_peaks(height, p, p_fwe):
    heights, field = np.array([height]), TABLE_2[0]
    assert np.exp(log_peak_p(heights, U, field, "zhang")) == pytest.approx(p, rel=0.03, abs=5e-5)
    assert np.exp(log_peak_p_fwe(heights, field, "zhang")) == pytest.approx(p_fwe, rel=0.03)


def by_quadrature(size, field, u, model, is_mass=True):
    d = field.dimensions

    def height(h):
        return h + u if model == "Z" else u

    def mean(function):
        def integrand(h):
            return u * math.exp(-u * h) * function(h)

        points = np.geomspace(1e-4, 30, 12)
        return integrate.quad(integrand, 0, 60, points=points, epsabs=0, epsrel=1e-9, limit=400)[0]

    root_det = (4 * math.log(2)) ** (d / 2) / field.fwhm_voxels.prod()
    density = root_det * (2 * math.pi) ** (-(d + 1) / 2) * u ** (d - 1) * math.exp(-u * u / 2)
    scale = stats.norm.sf(u) / density / mean(lambda h: (h / height(h)) ** (d / 2))

    def exceeds(h):
        q = scale * (h / height(h)) ** (d / 2) * (2 * h / (d + 2) if is_mass else 1)
        k = 4 * height(h) ** 2 / d
        return stats.chi2.cdf(k * q / size, k)

    return mean(exceeds)


@pytest.mark.parametrize("model", ["Z", "U"])
@pytest.mark.parametrize(("fwhm", "u"), [([3, 4], 2.3), ([3, 4, 5], 1.3), ([3, 4, 5], 5.0)])
def test_mass_law_against_plain_quadrature(model, fwhm, u):
    field, masses = gaussian(fwhm, 1000), [1e-4, 0.3, 20, 300]
    expected = [by_quadrature(mass, field, u, model) for mass in masses]
    assert_allclose(np.exp(log_mass_sf(masses, field, u, model)), expected, rtol=1e-5)


def test_zhangs_extent_law_against_plain_quadrature():
    field, extents = gaussian([3, 4, 5], 1000), np.array([1.0, 12, 200])
    expected = [by_quadrature(extent, field, U, "Z", is_mass=False) for extent in extents]
    assert_allclose(np.exp(extent_law(field, U, "zhang").log_sf(extents)), expected, rtol=1e-5)


@pytest.mark.parametrize("model", ["Z", "U", "holmes"])
@pytest.mark.parametrize("fwhm", [0.5, 12])
def test_log_p_stays_finite_and_keeps_falling(model, fwhm):
    log_p = log_mass_sf(np.geomspace(1e-3, 1e8, 60), gaussian([fwhm] * 3, 1000), U, model)
    assert np.isfinite(log_p).all() and (np.diff(log_p) < 0).all()


@pytest.mark.parametrize("fwhm", [[3, 4], [3, 4, 5]])
def test_holmes_law_is_that_of_a_paraboloid_with_exponential_height(fwhm):
    field, d, excess = gaussian(fwhm, 1000), len(fwhm), np.array([0.1, 0.7, 2.0])
    radii = np.sqrt(2 * excess[:, None] / (U * 4 * math.log(2) / np.square(fwhm)))
    volume = math.pi ** (d / 2) / math.gamma(d / 2 + 1) * radii.prod(axis=1)
    assert_allclose(log_mass_sf(volume * 2 * excess / (d + 2), field, U, "holmes"), -U * excess)


def test_kiebels_figure_5():
    field = gaussian([(65809 / 1471.5) ** (1 / 3)] * 3, 65809)
    law = extent_law(field, stats.norm.isf(0.01), "friston")
    p = np.exp(law.log_sf(np.array([11.0, 17, 19, 23, 27, 34, 93])))
    large_clusters = math.exp(law.log_expected_clusters) * p[0]
    assert law.expected_extent == pytest.approx(10.6, abs=0.05)
    assert_allclose(p, [0.289, 0.190, 0.168, 0.131, 0.105, 0.072, 0.006], atol=5e-4)
    assert large_clusters == pytest.approx(18.0, abs=0.05)
    assert set_level_p(10, large_clusters) == pytest.approx(0.985, abs=5e-4)


@pytest.mark.parametrize("d", [2, 3])
def test_caos_law_against_sampling(d):
    rng, dof, n = np.random.default_rng(d), 12, 400_000
    below = np.prod([rng.chisquare(dof + 2 - b, n) for b in range(1, d + 1)], axis=0)
    sizes = np.sqrt((rng.beta(1, (dof - d) / 2, n) * rng.chisquare(dof + 1 - d, n)) ** d / below)
    relative = np.array([0.01, 0.3, 1, 4, 12])
    sampled = (sizes[:, None] / sizes.mean() >= relative).mean(axis=0)
    assert (np.abs(np.exp(log_cao_sf(relative, dof, d)) - sampled) < 5 * np.sqrt(sampled / n)).all()


@pytest.mark.parametrize("d", [2, 3])
def test_caos_law_tends_to_fristons(d):
    relative = np.array([0.1, 1, 10, 30])
    gaps = [
        np.abs(log_cao_sf(relative, dof, d) / log_friston_sf(relative, d) - 1).max()
        for dof in (10, 100, 1000, 100_000)
    ]
    assert gaps == sorted(gaps, reverse=True) and gaps[-1] < 1e-3
