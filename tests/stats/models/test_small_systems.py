import numpy as np
import pytest

from nipype_clustermass.stats.models.small_systems import solve_weighted


@pytest.mark.parametrize(("n_systems", "rank", "n_sides"), [(1, 1, 1), (33, 7, 3), (64, 40, 2)])
def test_the_solutions_are_lapacks(n_systems, rank, n_sides):
    rng = np.random.default_rng(rank)
    roots, weights = rng.standard_normal((4, rank, rank)), rng.random((n_systems, 4))
    terms, sides = roots @ roots.transpose(0, 2, 1), rng.standard_normal((n_systems, rank, n_sides))
    expected = np.linalg.solve(np.tensordot(weights, terms, 1), sides)
    np.testing.assert_allclose(solve_weighted(terms, weights, sides), expected, atol=1e-12)
