import numpy as np
import plain
import pytest
import tfce
from helpers import smooth_noise
from numpy.testing import assert_allclose

from nipype_clustermass.stats.distributions import Statistic
from nipype_clustermass.stats.geometry import Lattice
from nipype_clustermass.stats.geometry.tfce import enhance
from nipype_clustermass.stats.thresholds import ClusterRule


def enhanced(values, mask, tail="positive", connectivity=18, statistic=Statistic("z")):  # noqa: B008
    rule = ClusterRule(statistic, 3.0, tail)
    return enhance(values, Lattice(mask, connectivity), rule)


@pytest.mark.parametrize("connectivity", [6, 18, 26])
@pytest.mark.parametrize("tail", ["positive", "both"])
def test_against_the_tfce_package(connectivity, tail):
    rng = np.random.default_rng(connectivity)
    mask = rng.random((30, 28, 26)) < 0.9
    volume = (2 * smooth_noise(rng, 1, mask.shape)[..., 0] * mask).astype(np.float32)
    theirs = tfce.tfce(volume, connectivity=connectivity, two_sided=tail == "both")
    assert_allclose(
        enhanced(volume[mask], mask, tail, connectivity), np.abs(theirs[mask]), rtol=1e-4
    )


@pytest.mark.parametrize("tail", ["positive", "negative", "both"])
def test_against_a_plain_integral_with_many_ties(tail):
    rng = np.random.default_rng(0)
    mask = rng.random((9, 8, 7)) < 0.7
    values = rng.standard_normal(mask.sum()).round(1)
    assert_allclose(enhanced(values, mask, tail, 6), plain.tfce(values, mask, tail, 6), rtol=1e-12)


def test_a_plateau_has_the_closed_form():
    volume = np.pad(np.full((4, 3, 2), 2.5), 2)
    mask = np.ones(volume.shape, bool)
    expected = np.sqrt(24) * volume.ravel() ** 3 / 3
    assert_allclose(enhanced(volume.ravel(), mask), expected)
    assert_allclose(enhanced(volume.ravel() ** 2, mask, statistic=Statistic("F", 9)), expected)
    assert not enhanced(volume.ravel(), mask, "negative").any()


def test_more_clusters_than_short_labels_can_number():
    """Single voxels on a chequerboard, which one low floor then joins."""
    is_peak = np.indices((52, 52, 52)).sum(axis=0).ravel() % 2 == 0
    assert is_peak.sum() > 2**16
    values = np.where(is_peak, np.random.default_rng(0).uniform(2, 3, len(is_peak)), 0.5)
    expected = (values**3 - 0.5**3 + np.sqrt(len(values)) * 0.5**3) / 3
    assert_allclose(enhanced(values, np.ones((52,) * 3, bool), connectivity=6), expected)
