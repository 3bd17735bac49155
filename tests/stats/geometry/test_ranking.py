import numpy as np
import pytest
from numpy.testing import assert_array_equal

from nipype_clustermass.stats.geometry.tfce import highest_first

NOISE = np.random.default_rng(0).standard_normal(50_000)
IMAGES = {
    "usual": NOISE,
    "tiny": NOISE * 1e-9,
    "huge": NOISE * 1e200,
    "ties": NOISE.round(1),
    "near ties": np.sign(NOISE) + NOISE * 1e-10,
    "not finite": np.concatenate([NOISE, [np.inf, np.nan, -np.inf, 5e-324]]),
    "one sign": np.abs(NOISE),
    "zeros": np.zeros(5),
}


@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.parametrize("name", IMAGES)
def test_the_order_is_that_of_a_plain_sort(name, sign):
    values = IMAGES[name]
    points, heights = highest_first(values, sign)
    wanted = np.flatnonzero(sign * values > 0)
    assert_array_equal(np.sort(points[1:]), wanted)
    assert_array_equal(heights, [0, *np.sort(sign * values[wanted])[::-1]])
    assert_array_equal(heights[1:], sign * values[points[1:]])
