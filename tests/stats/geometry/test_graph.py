"""Clusters, TFCE, the engine, tables and null files on a domain that is no lattice."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.sparse.csgraph import connected_components

from nipype_clustermass.analysis.methods.cluster_result import cluster_columns as cluster_table
from nipype_clustermass.io.results.null_file import Draws, StoredNull, read_null, write_null
from nipype_clustermass.stats.geometry import Graph
from nipype_clustermass.stats.geometry.clusters import find_clusters, local_maxima
from nipype_clustermass.stats.geometry.tfce import enhance
from nipype_clustermass.stats.models.glm import LinearModel
from nipype_clustermass.stats.resampling.draws.shuffles import Shuffles
from nipype_clustermass.stats.resampling.engine import resample
from nipype_clustermass.stats.resampling.null import resampling_test
from nipype_clustermass.stats.resampling.permutation import ShuffledImages
from nipype_clustermass.stats.thresholds import ClusterSettings

N = 300
RNG = np.random.default_rng(0)
EDGES = RNG.integers(N, size=(4 * N, 2))  # With loops and repeats, as a careless mesh has.
SIZES, STRUCTURES = RNG.uniform(0.2, 3, N), RNG.integers(2, size=N)
INNER = EDGES[STRUCTURES[EDGES[:, 0]] == STRUCTURES[EDGES[:, 1]]]
MASK = RNG.permutation(np.arange(2 * N) < N)
GRAPH = Graph(INNER, MASK, SIZES)
ADJACENCY = sparse.csr_array((np.ones(len(INNER)), INNER.T), shape=(N, N))
DATA = RNG.normal(size=(N, 7)) + 0.8 * (np.arange(N) < 100)[:, None]
MODEL = LinearModel.one_sample(7)
RULE = ClusterSettings(0.3, tail="both").rule(MODEL.statistic)


def components(passing):
    points = np.flatnonzero(passing)
    count, labels = connected_components(ADJACENCY[points][:, points], directed=False)
    return [points[labels == label] for label in range(count)]


def plain_clusters(t):
    """Mass and extent, largest mass first."""
    found = [c for sign in (1, -1) for c in components(sign * t > RULE.threshold)]
    sizes = [((np.abs(t[c]) - RULE.threshold) @ SIZES[c], SIZES[c].sum()) for c in found]
    return np.array(sorted(sizes, reverse=True))


@pytest.fixture(scope="module")
def permuted():
    shuffles = Shuffles.plan(MODEL)
    images = ShuffledImages.of(DATA, GRAPH, MODEL, shuffles)
    null = resample(images.source(), range(shuffles.count), GRAPH, RULE, num_threads=2)
    return images.observed, null, shuffles.draw(0, shuffles.count)[1]


def test_every_cluster_of_every_flip_equals_scipys_components(permuted):
    observed, null, signs = permuted
    maxima = []
    for draw, flip in enumerate(signs):
        expected = plain_clusters(stats.ttest_1samp(DATA * flip, 0, axis=1).statistic)
        clusters = null.clusters.take(null.clusters.image == draw)
        assert_allclose(
            sorted(zip(clusters.mass, clusters.extent, strict=True), reverse=True), expected
        )
        maxima.append(expected[0, 0])
    assert len(maxima) == 2**7 and null.clusters.extent.max() > 10 * SIZES.max()
    test = resampling_test(find_clusters(observed, GRAPH, RULE), null, 0.05)
    masses = plain_clusters(observed)[:, 0]
    expected = [np.mean(np.array(maxima) >= mass * (1 - 1e-9)) for mass in masses]
    assert_allclose(test.p_fwe["mass"].value, expected)


def test_tfce_equals_the_integral_over_components(permuted):
    t, expected = permuted[0], np.zeros(N)
    for heights in (t, -t):
        levels = np.r_[0, np.sort(heights[heights > 0])]
        for low, high in pairwise(levels):
            for points in components(heights >= high):
                expected[points] += SIZES[points].sum() ** 0.5 * (high**3 - low**3) / 3
    assert_allclose(enhance(t, GRAPH, RULE), expected, rtol=1e-8)


def test_local_maxima_have_no_higher_neighbour_of_their_sign(permuted):
    t = permuted[0]
    touching = ((ADJACENCY + ADJACENCY.T).toarray() > 0) & (np.outer(t, t) > 0)
    highest = (touching * np.abs(t)).max(axis=1) <= np.abs(t)
    expected = np.flatnonzero(highest & (np.abs(t) > RULE.threshold))
    assert_array_equal(np.sort(local_maxima(find_clusters(t, GRAPH, RULE))), expected)


def test_a_null_file_gives_the_table_again(permuted):
    t, null, _ = permuted
    stored = StoredNull(
        "permutation", t, GRAPH, RULE, 0.05, {"permutation": Draws(null, len(null))}, {}, ()
    )
    again = read_null(write_null(Path("null.npz"), stored))
    table = cluster_table(resampling_test(again.observed(), again.first.null, 0.05))
    assert_allclose(np.column_stack([table["mass"], table["extent"]]), plain_clusters(t))
    peaks = [np.flatnonzero(t == height)[0] for height in table["peak_stat"]]
    assert_array_equal(table["peak_index"], np.flatnonzero(MASK)[peaks])
