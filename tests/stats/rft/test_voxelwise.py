"""Voxelwise tests and Euler characteristic densities. "Holmes" is chapter 3 of his 1994 thesis."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from nipype_clustermass.errors import InputError
from nipype_clustermass.stats.distributions import Statistic
from nipype_clustermass.stats.fields import gaussian_field
from nipype_clustermass.stats.rft.euler import densities
from nipype_clustermass.stats.rft.extent import extent_law
from nipype_clustermass.stats.rft.field import RandomField
from nipype_clustermass.stats.rft.voxelwise import volume_term_threshold, voxelwise_test

Z = Statistic("z")
SPM_RESELS = np.array([7, 42.96312, 269.40915, 467.07642])
TINY_RESELS = np.array([1, 0.3, 0.03, 0.001])
PERFORATED_RESELS = np.array([-40, -150, 300, 60.0])
# 72,410 voxels of 2 x 2 x 4 mm, with a FWHM of 10 mm (Holmes, section 3.1.3).
HOLMES_FIELD = RandomField(Z, np.array([5, 5, 2.5]), 72410, np.array([0, 0, 0, 1158.56]))
STATISTICS = [
    Z,
    Statistic("z", 11),
    Statistic("t", 4),
    Statistic("t", 5000),
    Statistic("F", 20, 1),
    Statistic("F", 20, 3),
    Statistic("F", 900, 60),
    Statistic("chi2", 2),
    Statistic("chi2", 300),
]


def euler_threshold(statistic, resel_counts, alpha=0.05):
    field = RandomField(statistic, np.ones(3), 1, resel_counts)
    return voxelwise_test(np.ones(1), field, alpha=alpha).thresholds["rft"]


def field_of(statistic, n_voxels, resels=SPM_RESELS):
    return RandomField(statistic, np.full(3, 5.0), n_voxels, resels)


def rho(statistic, heights):
    found = densities(statistic, heights)
    return np.exp(found.log_scale)[..., None] * found.scaled


@pytest.mark.parametrize(
    ("statistic", "resels", "dimensions", "printed"),
    [
        (Z, 1158560 / 10**3, 3, 4.6784),
        (Z, 1158560 / (10.4 * 10.4 * 10.8), 3, 4.6415),
        (Z, 16316 / 10**2, 2, 3.9299),
        (Z, 16316 / 10.4**2, 2, 3.9085),
        (
            Statistic("t", 11),
            1235024 * math.sqrt(0.0911 * 0.0769 * 0.0781 / math.log(16) ** 3),
            3,
            14.1779,
        ),
    ],
)
def test_holmes_euler_thresholds(statistic, resels, dimensions, printed):
    assert volume_term_threshold(statistic, resels, dimensions) == pytest.approx(printed, abs=5e-5)


def test_holmes_bonferroni_threshold():
    found = voxelwise_test(np.zeros(72410), HOLMES_FIELD)
    assert found.thresholds["bonferroni"] == pytest.approx(4.8277, abs=5e-5)


@pytest.mark.parametrize(("p", "printed_mm3"), [(0.01, 3197.9), (0.001, 990.6), (0.0001, 318.9)])
def test_holmes_critical_extents(p, printed_mm3):
    law = extent_law(HOLMES_FIELD, Z.isf(p), "friston")
    voxels = (printed_mm3 + np.array([-0.05, 0.05])) / 16
    smaller, larger = -np.expm1(-np.exp(law.log_expected_clusters + law.log_sf(voxels)))
    assert smaller > 0.05 > larger


def test_spm12_threshold():
    t = Statistic("t", 84)
    assert euler_threshold(t, SPM_RESELS) == pytest.approx(4.852417, abs=5e-7)
    found = voxelwise_test(np.array([4.852417]), field_of(t, 1))
    assert found.thresholds["rft"] == pytest.approx(4.852417, abs=5e-7)
    assert found.adjusted["rft"].value == pytest.approx([0.05], rel=1e-5)


@pytest.mark.parametrize(
    ("statistic", "tail", "p_of"),
    [
        (Z, "positive", stats.norm.sf),
        (Statistic("z", 9), "negative", stats.norm.cdf),
        (Statistic("t", 9), "both", lambda x: 2 * stats.t.sf(np.abs(x), 9)),
        (Statistic("F", 30, 3), "positive", stats.f(3, 30).sf),
        (Statistic("chi2", 4), "positive", stats.chi2(4).sf),
    ],
)
def test_adjustments_match_statsmodels(statistic, tail, p_of):
    values = np.round(3 * np.random.default_rng(0).standard_normal(500), 1)  # With ties.
    values = values if statistic.signed else values**2
    found = voxelwise_test(values, field_of(statistic, 500), tail)
    heights = {"positive": values, "negative": -values, "both": np.abs(values)}[tail]
    np.testing.assert_allclose(found.p.value, p_of(values), rtol=1e-10)
    for ours in ("bonferroni", "sidak", "holm", "fdr"):
        with np.errstate(divide="ignore"):
            rejected, adjusted, *_ = multipletests(
                p_of(values), 0.05, ours.replace("fdr", "fdr_bh")
            )
        np.testing.assert_allclose(found.adjusted[ours].value, adjusted, rtol=1e-9)
        np.testing.assert_array_equal(heights >= found.thresholds[ours], rejected)


@pytest.mark.parametrize("resels", [SPM_RESELS, TINY_RESELS, PERFORATED_RESELS])
@pytest.mark.parametrize("statistic", STATISTICS, ids=str)
def test_rft_p_falls_with_height_and_meets_alpha_at_the_threshold(statistic, resels):
    sizes = np.concatenate([[0, 3e38], np.geomspace(1e-4, 1e4, 2000)])
    values = np.sort(np.concatenate([sizes, -sizes]) if statistic.signed else sizes)
    found = voxelwise_test(values, field_of(statistic, len(values), resels))
    log_p = found.adjusted["rft"].log
    assert (np.diff(log_p) <= 0).all()
    assert log_p[0] == pytest.approx(0, abs=1e-12)
    assert (log_p >= found.p.log).all()
    assert all(np.isfinite(adjusted.log).all() for adjusted in found.adjusted.values())
    alone = voxelwise_test(np.array([found.thresholds["rft"]]), field_of(statistic, 1, resels))
    assert alone.adjusted["rft"].value == pytest.approx([0.05], rel=1e-6)


def test_a_height_where_the_euler_characteristic_is_negative_is_not_significant():
    assert rho(Z, 0.0) @ SPM_RESELS < 0
    assert voxelwise_test(np.zeros(1), field_of(Z, 1)).adjusted["rft"].value[0] > 0.999


def test_rft_p_takes_no_bonferroni_minimum():
    found = voxelwise_test(np.full(10, 5.0), field_of(Z, 10))
    assert found.adjusted["rft"].value[0] == pytest.approx(-np.expm1(-rho(Z, 5.0) @ SPM_RESELS))
    assert found.adjusted["rft"].value[0] > found.adjusted["bonferroni"].value[0]


def test_a_t_of_200_keeps_its_logs():
    t = Statistic("t", 1000)
    found = voxelwise_test(np.array([200.0, 0, 0]), field_of(t, 3))
    assert found.p.value[0] == 0
    for method in ("bonferroni", "sidak", "holm", "fdr"):
        assert found.adjusted[method].log[0] == pytest.approx(found.p.log[0] + math.log(3))
    assert found.p.log[0] < found.adjusted["rft"].log[0] < -1000


@pytest.mark.parametrize("dof", [4, 11, 84.5, 1e5])
def test_a_gaussianised_image_gives_the_p_values_of_its_t_image(dof):
    t, values = Statistic("t", dof), np.linspace(-200, 200, 2001)
    native = voxelwise_test(values, field_of(t, 2001), "both")
    as_z = voxelwise_test(t.to_z(values), field_of(Statistic("z", dof), 2001), "both")
    for method, adjusted in native.adjusted.items():
        np.testing.assert_allclose(as_z.adjusted[method].log, adjusted.log, rtol=1e-8, atol=1e-8)
        assert as_z.thresholds[method] == pytest.approx(t.to_z(native.thresholds[method]))


@pytest.mark.parametrize("tail_of_f", ["positive", "both"])
def test_both_tails_of_t_are_one_tail_of_f(tail_of_f):
    values = np.linspace(-9, 9, 100)
    t = voxelwise_test(values, field_of(Statistic("t", 20), 100), "both")
    f = voxelwise_test(values**2, field_of(Statistic("F", 20, 1), 100), tail_of_f)
    for method, adjusted in t.adjusted.items():
        np.testing.assert_allclose(f.adjusted[method].value, adjusted.value, rtol=1e-9)
        assert f.thresholds[method] == pytest.approx(t.thresholds[method] ** 2)


def test_step_procedures_that_reject_nothing_have_no_threshold():
    thresholds = voxelwise_test(np.full(10, 8.0), field_of(Z, 10), "negative").thresholds
    assert [method for method, height in thresholds.items() if height is None] == ["holm", "fdr"]


def test_densities_of_squares_are_twice_those_of_their_roots():
    x = np.linspace(0.2, 8, 30)
    np.testing.assert_allclose(rho(Statistic("chi2", 1), x * x), 2 * rho(Z, x), rtol=1e-10)
    np.testing.assert_allclose(
        rho(Statistic("F", 7.5, 1), x * x), 2 * rho(Statistic("t", 7.5), x), rtol=1e-10
    )


def test_densities_reach_their_limits():
    x = np.array([0.5, 2.0, 5.0])
    np.testing.assert_allclose(rho(Statistic("t", 1e8), x), rho(Z, x), rtol=1e-5)
    np.testing.assert_allclose(
        rho(Statistic("F", 1e8, 4), x), rho(Statistic("chi2", 4), 4 * x), rtol=1e-5
    )


def test_densities_of_f_mirror_those_of_its_reciprocal():
    f = np.array([0.3, 1.5, 6.0])
    above, below = rho(Statistic("F", 9, 5), f), rho(Statistic("F", 5, 9), 1 / f)
    np.testing.assert_allclose(above, [1, 0, 0, 0] + below * [-1, 1, -1, 1], rtol=1e-10)


def euler_characteristic(excursion):
    total = 0
    for spans in itertools.product((False, True), repeat=3):
        cells = excursion
        for axis in np.flatnonzero(spans):
            cells = np.delete(cells, 0, axis) & np.delete(cells, -1, axis)
        total += (-1) ** sum(spans) * int(cells.sum())
    return total


@pytest.mark.slow
def test_densities_give_the_mean_euler_characteristic_of_simulated_fields():
    rng, shape, fwhm = np.random.default_rng(0), (32, 32, 32), np.full(3, 12.0)
    kinds = [Z, Statistic("t", 8), Statistic("F", 8, 3), Statistic("chi2", 3)]
    heights = [kind.isf(0.03) for kind in kinds]
    counts = []
    for _ in range(400):
        noise = np.array([gaussian_field(rng, shape, fwhm) for _ in range(11)])
        chi2, variance = (noise[:3] ** 2).sum(axis=0), (noise[3:] ** 2).mean(axis=0)
        images = [noise[0], noise[0] / np.sqrt(variance), chi2 / 3 / variance, chi2]
        counts.append(
            [euler_characteristic(image > u) for image, u in zip(images, heights, strict=True)]
        )
    resels = RandomField.over(np.ones(shape, dtype=bool), fwhm, Z).resel_counts
    expected = [rho(kind, u) @ resels for kind, u in zip(kinds, heights, strict=True)]
    assert (np.abs(np.mean(counts, axis=0) - expected) < 4 * stats.sem(counts)).all()


@pytest.mark.parametrize(
    ("values", "statistic", "settings", "message"),
    [
        ([1, 2], Z, {"tail": "up"}, "tail must be one of"),
        ([1, 2], Z, {"alpha": 5}, "`alpha` is a probability"),
        ([1, 2], Statistic("F", 9, 2), {"tail": "negative"}, "has one tail"),
        ([1, 2], Statistic("chi2", 9), {"tail": "negative"}, "has one tail"),
        ([1, -2], Statistic("F", 9, 2), {}, "cannot be negative"),
        ([1, np.nan], Z, {}, "not finite"),
        ([1, np.inf], Z, {}, "not finite"),
        ([1, 2, 3], Z, {}, "one value for each"),
        ([1, 2], Statistic("t", 3), {}, "more than 3 degrees"),
        ([1, 2], Statistic("z", 2), {}, "more than 3 degrees"),
        ([1, 2], Statistic("F", 3, 8), {}, "more than 3 degrees"),
        ([1, 2], Statistic("t", 3.01), {}, "no height is significant"),
    ],
)
def test_bad_input_is_refused(values, statistic, settings, message):
    with pytest.raises(InputError, match=message):
        voxelwise_test(np.array(values), field_of(statistic, 2), **settings)


@pytest.mark.parametrize("resels", [[1, 2, 3], [0, 0, 0, 0], [1, 2, 3, -4], [1, np.nan, 3, 4]])
def test_bad_resel_counts_are_refused(resels):
    with pytest.raises(InputError, match="resel counts"):
        euler_threshold(Z, resels)


def test_bad_threshold_settings_are_refused():
    with pytest.raises(InputError, match="alpha"):
        euler_threshold(Z, SPM_RESELS, 0)
    with pytest.raises(InputError, match="alpha"):
        volume_term_threshold(Z, 100, alpha=1)
    with pytest.raises(InputError, match="dimensions"):
        volume_term_threshold(Z, 100, 4)
