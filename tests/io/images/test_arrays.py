"""Arrays with an adjacency matrix, from the reader to the table and the null file."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage, sparse

from nipype_clustermass.errors import InputError
from nipype_clustermass.io.images.arrays import array_source
from nipype_clustermass.io.images.atlas import regions_on
from nipype_clustermass.io.images.group import open_group_images, read_group_stack
from nipype_clustermass.io.images.intent import Intent
from nipype_clustermass.io.images.maps import BrainMap, domain_on
from nipype_clustermass.io.images.masks import read_mask, read_search_region
from nipype_clustermass.io.images.stat_image import read_stat_image
from nipype_clustermass.io.images.variances import VarianceMaps
from nipype_clustermass.io.memory import InMemory
from nipype_clustermass.io.results.null_file import Draws, StoredNull, read_null
from nipype_clustermass.stats.geometry import Graph
from nipype_clustermass.stats.geometry.clusters import find_clusters
from nipype_clustermass.stats.models.glm import LinearModel
from nipype_clustermass.stats.resampling.draws.shuffles import Shuffles
from nipype_clustermass.stats.resampling.engine import resample
from nipype_clustermass.stats.resampling.permutation import ShuffledImages
from nipype_clustermass.stats.thresholds import ClusterSettings

SHAPE, V = (15, 20), 300
UPPER = sparse.kronsum(sparse.eye(20, k=1), sparse.eye(15, k=1)).tocsr()
DATA = np.random.default_rng(0).normal(0.3, size=(7, V))
DATA[DATA < -0.2] = 0
DATA[3, 10], DATA[:, 40] = np.nan, 0
DATA.flags.writeable = False
KEPT = np.isfinite(DATA).all(axis=0) & DATA.any(axis=0)
MODEL = LinearModel.one_sample(7)
RULE = ClusterSettings(0.02).rule(MODEL.statistic)


def stack_of(data=DATA, adjacency=UPPER, mask=None):
    series = open_group_images([array_source("images", data, adjacency)])
    return read_group_stack(series, range(len(series)), mask)


def graph_of(stack):
    return domain_on(stack.grid, stack.mask)


def test_zeros_are_data_and_nothing_is_rounded():
    stack = stack_of(DATA.reshape(7, *SHAPE))
    assert_array_equal(stack.data, DATA.T[KEPT], strict=True)
    assert stack.warnings == ()
    assert stack.excluded_voxels == {"not_finite": 1, "zero": 0, "constant": 1}
    assert stack_of(DATA.astype(np.float32)).data.dtype == np.float32
    assert len(stack_of(DATA > 0).data) > 250
    assert_array_equal(stack_of(np.ma.masked_invalid(DATA)).mask, stack.mask)
    stat = read_stat_image(array_source("stat", DATA[0], UPPER), stat_type="z")
    assert_array_equal(stat.values, DATA[0])


def with_stored_zeros():
    matrix = sparse.coo_array(np.ones((V, V)))
    matrix.data[:] = UPPER.toarray().ravel()
    return matrix


@pytest.mark.parametrize(
    "adjacency",
    [UPPER, UPPER.T, UPPER + UPPER.T + sparse.eye(V), UPPER.toarray() > 0, with_stored_zeros()],
)
def test_clusters_are_those_of_the_adjacency_at_the_users_indices(adjacency):
    graph = graph_of(stack_of(adjacency=adjacency))
    assert isinstance(graph, Graph) and graph.describe()["n_voxels"] == KEPT.sum()
    heights = np.where(KEPT, 3 * DATA[0], 0)
    observed = find_clusters(heights[KEPT], graph, RULE)
    expected, count = ndimage.label(heights.reshape(SHAPE) > RULE.threshold)
    labels = BrainMap.on(graph, "labels.nii.gz", observed.labels).image()
    assert len(set(zip(labels, expected.ravel(), strict=True))) == count + 1 == labels.max() + 1
    (column, peaks), *others = graph.place_columns(observed.peak_voxels).items()
    assert column == "peak_index" and not others
    assert_array_equal(heights[peaks], observed.clusters.peak)


def test_masks_and_variances_are_bare_arrays():
    inside = np.arange(V) < 200
    for mask in (inside, inside.reshape(SHAPE), inside[None].astype(float)):
        stack = stack_of(mask=InMemory("mask", mask))
        assert_array_equal(stack.mask.ravel(), KEPT & inside)
    region, _ = read_search_region(InMemory("region", np.arange(V) < 50), stack.grid, stack.mask)
    assert region.sum() == 48
    images = open_group_images([array_source("images", DATA, UPPER)])
    maps = VarianceMaps.open([InMemory("variances", DATA**2 + 1)], images)
    assert_array_equal(maps.read(images, range(7), stack.mask), DATA.T[KEPT & inside] ** 2 + 1)
    assert maps.warnings == ()


def test_a_map_is_an_array_of_the_users_length():
    stack = stack_of()
    graph, values = graph_of(stack), stack.data[:, 0]
    stat = BrainMap.on(graph, "stat-t_statmap.nii.gz", values, Intent("t", (6.0,)))
    assert_array_equal(stat.image(), np.where(KEPT, DATA[0], 0), strict=True)
    assert stat.write(Path(), "a_") == Path("a_stat-t_statmap.npy")
    assert_array_equal(np.load("a_stat-t_statmap.npy"), stat.image())
    mask = BrainMap.on(graph, "mask.nii.gz", np.ones(len(graph), dtype=bool))
    again = read_stat_image(InMemory("stat", stat), InMemory("mask", mask))
    assert_array_equal(again.values, values)
    assert again.statistic.dof == 6
    assert_array_equal(graph_of(again).edges, graph.edges)


def test_a_null_file_restores_the_graph():
    stack = stack_of()
    graph, shuffles = graph_of(stack), Shuffles.plan(MODEL)
    images = ShuffledImages.of(stack.data, graph, MODEL, shuffles)
    null = resample(images.source(), range(shuffles.count), graph, RULE)
    draws = {"permutation": Draws(null, len(null))}
    stored = StoredNull("permutation", images.observed, graph, RULE, 0.05, draws, {}, ())
    again = read_null(stored.write(Path()))
    np.testing.assert_equal(again.domain.stored(), graph.stored())
    assert_array_equal(again.observed().labels, stored.observed().labels)


def test_what_does_not_fit_an_array_is_refused():
    stack = stack_of()
    volume = nib.Nifti1Image(np.ones((4, 4, 4)), np.eye(4))
    for attempt, cause in [
        (lambda: stack_of(DATA.T), r"shape \(300, 7\), but `adjacency` has 300 points"),
        (lambda: stack_of(adjacency=UPPER[:5]), "square matrix"),
        (lambda: stack_of(adjacency="left"), "`adjacency` must be an array"),
        (lambda: stack_of([[1, 2], [3]]), "rows of images differ in length"),
        (lambda: stack_of(DATA * np.nan), "mask is empty"),
        (lambda: read_mask(InMemory("mask", np.ones(5)), stack.grid), r"shape \(5,\)"),
        (lambda: read_mask(InMemory("mask", DATA), stack.grid), "must be one image"),
        (lambda: read_mask(InMemory("mask", volume), stack.grid), "got Nifti1Image"),
        (lambda: read_mask("mask.nii", stack.grid), "must be an array too"),
        (lambda: regions_on(InMemory("atlas", volume), graph_of(stack)), "no place in an atlas"),
    ]:
        with pytest.raises(InputError, match=cause):
            attempt()
