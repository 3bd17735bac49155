import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from nipype_clustermass.stats.distributions import Statistic
from nipype_clustermass.stats.geometry.clusters import Excursions
from nipype_clustermass.stats.resampling.active import SHIFT, slopes_of
from nipype_clustermass.stats.thresholds import ClusterRule


@pytest.mark.parametrize("digits", [1, 15])
@pytest.mark.parametrize("threshold", [0.001, 1.0, 3.0, 45.0])
def test_each_draws_slope_is_that_of_its_sorted_p_values(threshold, digits):
    """The draws range from no voxel over the threshold to nearly all."""
    rng = np.random.default_rng(digits)
    scales = rng.permutation(np.geomspace(0.2, 6, 200)) * max(threshold, 1) / 3
    images = (rng.standard_normal((200, 3000)) * scales[:, None]).round(digits)
    images[::7] = 0
    rule = ClusterRule(Statistic("z"), threshold * 1.001, "both")
    expected = []
    for heights in np.abs(images):
        p = np.sort(2 * stats.norm.sf(heights[heights > rule.threshold]))[SHIFT:]
        expected.append((p * (3000 - SHIFT) / np.arange(1, len(p) + 1)).min(initial=np.inf))
    found = slopes_of(Excursions.of_images(images, rule), 200, 3000, rule)
    assert 20 < np.isinf(expected).sum() < 180
    assert_allclose(found, expected, rtol=1e-6, atol=1e-300)
