"""Clusters, smoothness and smoothing on meshes, against lattices and plain loops."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from surface_data import sheet

from nipype_clustermass.stats.distributions import Statistic
from nipype_clustermass.stats.fields import FWHM_PER_SIGMA, gaussian_field
from nipype_clustermass.stats.geometry import Lattice, Surface
from nipype_clustermass.stats.geometry.clusters import find_clusters
from nipype_clustermass.stats.geometry.grayordinates import Grayordinates, Structure
from nipype_clustermass.stats.geometry.smoothness import smoothness_from_residuals
from nipype_clustermass.stats.geometry.surface_kernel import SurfaceSmoother
from nipype_clustermass.stats.geometry.surface_smoothness import (
    SurfaceSmoothness,
    surface_smoothness,
    surface_smoothness_within_image,
)
from nipype_clustermass.stats.rft.inference import Laws, random_field_test
from nipype_clustermass.stats.rft.on_surfaces import surface_field_test
from nipype_clustermass.stats.thresholds import ClusterSettings
from nipype_clustermass.stats.variance.pseudo_t import VarianceKernel

SIDE = 100
PLANE = np.ones((SIDE, SIDE, 1), dtype=bool)
LATTICE = Lattice(PLANE, affine=np.diag([2.0, 2, 2, 1]))
T = Statistic("t", 29)


def everywhere(*structures):
    whole = Grayordinates(structures, np.diag([2.0, 2, 2, 1]))
    return Surface(whole, np.ones(len(whole), dtype=bool))


def flat(side=SIDE, name="CORTEX_LEFT"):
    return Structure(name, np.arange(side * side), sheet(side))


@pytest.fixture(scope="module")
def noise():
    """(30, V) images of FWHM 12 mm."""
    rng = np.random.default_rng(0)
    return np.array([gaussian_field(rng, PLANE.shape, 6.0).ravel() for _ in range(30)])


def test_smoothness_on_a_flat_mesh_is_the_lattices(noise):
    surface, residuals = everywhere(flat()), noise - noise.mean(axis=0)
    ours = surface_smoothness(residuals, surface.whole, surface.mask, 29)
    theirs = smoothness_from_residuals(residuals.reshape(-1, *PLANE.shape), PLANE, 29)
    assert ours.fwhm_mm == pytest.approx(2 * np.sqrt(theirs.fwhm_voxels[:2].prod()), rel=0.01)
    assert ours.fwhm_mm == pytest.approx(12, rel=0.03)
    length = 2 * (SIDE - 1) / ours.fwhm_mm
    assert_allclose(ours.resel_counts, [1, 2 * length, length**2, 0], rtol=0.03)
    assert ours.resels.sum() == pytest.approx(ours.resel_counts[2])
    alone = surface_smoothness_within_image(noise[0], surface.whole, surface.mask, Statistic("z"))
    assert alone.fwhm_mm == pytest.approx(12, rel=0.1)


def test_p_values_on_a_flat_mesh_are_the_lattices(noise):
    y, z = np.indices((SIDE, SIDE)).reshape(2, -1)
    blobs = sum(h * np.exp(-((y - c) ** 2 + (z - c) ** 2) / 20) for h, c in ((0.9, 30), (1, 60)))
    values = stats.ttest_1samp(noise + blobs, 0).statistic
    surface, settings = everywhere(flat()), ClusterSettings()
    given = SurfaceSmoothness.stationary(surface.whole, surface.mask, 12.0)
    ours = surface_field_test(values, surface, T, given, settings, Laws()).test
    theirs = random_field_test(values, LATTICE, T, np.full(3, 6.0), settings, Laws()).test
    assert ours.observed.peak_voxels[:2].tolist() == theirs.observed.peak_voxels[:2].tolist()
    for name in ("mass", "extent", "peak"):
        assert_allclose(ours.p[name].value[:2], theirs.p[name].value[:2], rtol=1e-6)
        # A lattice's mass law counts 100² voxels, where the mesh has 99² squares.
        rtol = 0.021 if name == "mass" else 1e-6
        assert_allclose(ours.p_fwe[name].value[:2], theirs.p_fwe[name].value[:2], rtol=rtol)
    assert ours.columns["mass_resels"][0] == pytest.approx(theirs.observed.clusters.mass[0] / 36)


def test_each_structure_has_its_own_law_and_all_share_the_expected_clusters():
    cube = Structure("THALAMUS_LEFT", np.argwhere(np.ones((12, 12, 12))))
    values = [np.zeros((40, 40)), np.zeros((12, 12, 12))]
    values[0][10:14, 10:14], values[1][3:6, 3:6, 3:6] = 4.5, 4.4

    def result(structures, images):
        surface = everywhere(*structures)
        given = SurfaceSmoothness.stationary(surface.whole, surface.mask, 8.0)
        image = np.concatenate([part.ravel() for part in images])
        return surface_field_test(image, surface, T, given, ClusterSettings(), Laws())

    both, mesh = result([flat(40), cube], values), result([flat(40)], values[:1])
    box = Lattice(np.ones((12, 12, 12), dtype=bool))
    volume = random_field_test(
        values[1].ravel(), box, T, np.full(3, 4.0), ClusterSettings(), Laws()
    )
    assert not mesh.test.warnings and not both.test.warnings
    ball = Structure("THALAMUS_LEFT", np.argwhere(np.ones((5, 5, 5))))
    (small,) = result([flat(40), ball], [values[0], np.full(125, 6.0)]).test.warnings
    assert small.startswith("In THALAMUS_LEFT: The search volume is small")
    for name in ("mass", "extent"):
        p = np.concatenate([alone.test.p[name].value for alone in (volume, mesh)])
        expected = mesh.expected_clusters[name] + volume.expected_clusters[name]
        assert_allclose(both.test.p[name].value, p, rtol=1e-6)
        assert_allclose(both.test.p_fwe[name].value, -np.expm1(-p * expected), rtol=1e-6)


def test_a_hole_in_the_mask_changes_the_euler_characteristic_and_the_boundary():
    whole = everywhere(flat(10)).whole
    mask = np.arange(100) != 55
    counts = SurfaceSmoothness.stationary(whole, mask, 2.0).resel_counts
    assert_allclose(counts, [0, 18 + 2 + np.sqrt(2), 81 - 3, 0])


def test_clusters_stay_in_their_structure_and_vertices_count_by_area():
    halves = [np.argwhere(np.ones((2, 2, 2))) + np.array([offset, 0, 0]) for offset in (0, 2)]
    surface = everywhere(flat(3), Structure("A", halves[0]), Structure("B", halves[1]))
    values = np.where(np.isin(np.arange(25), [1, 2, 3, 5, 6, 7, 8]), 0, 5.0)
    found = find_clusters(values, surface, ClusterSettings(threshold_stat=4).rule(T)).clusters
    # Of 16 mm² on nine vertices, the centre has 4 and the first corner 2/3. No edge joins them.
    assert_allclose(found.extent, [8, 8, 4 * 9 / 16, 2 / 3 * 9 / 16])
    assert_allclose(found.mass, found.extent)


@pytest.mark.parametrize("fwhm_mm", [6.0, 20.0])
def test_the_kernel_has_its_width_and_keeps_a_constant(fwhm_mm):
    surface = everywhere(flat(51))
    smoother = SurfaceSmoother(surface.whole, surface.mask, fwhm_mm)
    centre = 51 * 51 // 2
    (weights,) = smoother.weights_at([centre])
    apart = surface.whole.coordinates - surface.whole.coordinates[centre]
    assert FWHM_PER_SIGMA * np.sqrt(weights @ apart[:, 1:] ** 2).mean() == pytest.approx(
        fwhm_mm, rel=0.05
    )
    image = np.random.default_rng(0).normal(size=51 * 51)
    assert smoother.smooth(image)[centre] == pytest.approx(weights @ image)
    assert_allclose(smoother.smooth(np.ones((2, 51 * 51))), 1)


def test_smoothing_follows_the_surface_and_not_the_space_between_its_folds():
    mesh = sheet(21)
    _, y, z = mesh.coordinates.T
    folded = np.column_stack([0.1 * np.sign(y - 20), np.abs(y - 20), z])
    surface = everywhere(
        Structure("CORTEX_LEFT", np.arange(441), type(mesh)(folded, mesh.triangles))
    )
    (weights,) = SurfaceSmoother(surface.whole, surface.mask, 6.0).weights_at([2 * 21 + 10])
    assert weights[y > 20].sum() == 0


def test_the_variance_kernel_on_a_flat_mesh_is_the_lattices(noise):
    rng = np.random.default_rng(1)
    true_variance = np.mean([gaussian_field(rng, PLANE.shape, 22.0) ** 2 for _ in range(10)], 0)
    data = np.ascontiguousarray((noise[:10] * np.sqrt(true_variance.ravel())).T)
    basis = np.full((10, 1), 10**-0.5)
    for setting, name in ((16.0, "edf"), ("auto", "fwhm_mm")):
        ours, theirs = (
            getattr(VarianceKernel.fit(setting, data, basis, 9, domain), name)
            for domain in (everywhere(flat()), LATTICE)
        )
        assert np.mean(ours) == pytest.approx(np.mean(theirs), rel=0.1)
