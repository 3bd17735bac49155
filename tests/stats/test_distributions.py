import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from nipype_clustermass.stats.distributions import Statistic, log_gamma_cdf, log_one_or_more
from nipype_clustermass.stats.pvalues import PValues, benjamini_hochberg


@pytest.mark.parametrize(("t", "dof"), [(3, 9), (200, 29), (200, 1400), (45, 50000), (1e9, 80)])
def test_far_tail_of_t(t, dof):
    with mp.workdps(40):
        x = mp.mpf(dof) / (dof + mp.mpf(t) ** 2)
        expected = float(mp.log(mp.betainc(mp.mpf(dof) / 2, 0.5, 0, x, regularized=True) / 2))
    statistic = Statistic("t", dof)
    assert statistic.log_sf(t) == pytest.approx(expected, rel=1e-10)
    z = statistic.to_z(np.array([t, -t]))
    assert stats.norm.logsf(z[0]) == pytest.approx(expected, rel=1e-9)
    assert_allclose(statistic.convert(z, Statistic("z")), [t, -t], rtol=1e-8)


def test_far_tails_of_f_and_gamma():
    f_tail = mp.betainc(500, 2.5, 0, mp.mpf(1000) / (1000 + 5 * 900), regularized=True)
    assert Statistic("F", 1000, 5).log_sf(900) == pytest.approx(float(mp.log(f_tail)), rel=1e-10)
    upper = mp.gammainc(3.5, 1000, mp.inf, regularized=True)
    assert Statistic("chi2", 7).log_sf(2000) == pytest.approx(float(mp.log(upper)), rel=1e-10)
    lower = mp.gammainc(800, 0, 100, regularized=True)
    assert log_gamma_cdf([800], [100])[0] == pytest.approx(float(mp.log(lower)), rel=1e-10)


@pytest.mark.parametrize("p", [0.3, 1e-3, 1e-12])
def test_thresholds(p):
    assert Statistic("t", 7.5).isf(p) == pytest.approx(stats.t.isf(p, 7.5), rel=1e-9)
    assert stats.f.sf(Statistic("F", 20, 3).isf(p), 3, 20) == pytest.approx(p, rel=1e-9)


def test_one_or_more_keeps_tiny_and_certain_chances():
    assert_allclose(
        log_one_or_more([-2000, np.log(0.7), 800]), [-2000, np.log(1 - np.exp(-0.7)), 0]
    )


def test_false_discovery_rate():
    p = np.random.default_rng(0).random(50) ** 3
    assert_allclose(
        benjamini_hochberg(PValues.from_value(p)).value, stats.false_discovery_control(p)
    )
