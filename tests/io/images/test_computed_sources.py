"""Maps and streams that we computed read, and become images, exactly as their files do."""

from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from surface_data import (
    cortex_data,
    dense,
    grayordinates,
    hemispheres,
    save_cifti,
    save_gifti,
    save_overlay,
)

from nipype_clustermass.io.files import as_list
from nipype_clustermass.io.images.grid import Grid
from nipype_clustermass.io.images.intent import Intent
from nipype_clustermass.io.images.maps import BrainMap, domain_on
from nipype_clustermass.io.images.masks import read_mask
from nipype_clustermass.io.images.residuals import open_residuals, read_residuals
from nipype_clustermass.io.images.series import ImageSeries, read_volume, whole_images
from nipype_clustermass.io.images.stat_image import read_intent, read_stat_image
from nipype_clustermass.io.images.stream import VolumeStream
from nipype_clustermass.io.memory import InMemory

DATA = cortex_data()
AFFINE = np.array([[-2.1, 0, 0, 30.3], [0, 2.1, 0.1, -7.7], [0, 0, 3.3, 1.1], [0, 0, 0, 1]])
T = Intent("t", (17.123456789,))


@pytest.fixture(params=["volume", "gii", "one gii", "mgz", "nii.gz", "cifti"])
def space(request):
    """A grid, and the meshes that its files need."""
    if request.param == "volume":
        return Grid((9, 10, 11), AFFINE, 4, 1), None
    meshes = hemispheres()
    if request.param == "cifti":
        axis = grayordinates()
        files = [save_cifti("in.dscalar.nii", dense(DATA)[0], axis)]
    elif "gii" in request.param:
        meshes = meshes[:1] if request.param == "one gii" else meshes
        sides = "LR"[: len(meshes)]
        files = [save_gifti(f"hemi-{side}_in.func.gii", DATA[0, 0]) for side in sides]
    else:
        files = [save_overlay(f"{side}h.in.{request.param}", DATA[0, 0]) for side in "lr"]
    return ImageSeries.open(files, meshes=meshes).grid, meshes


def map_on(grid, kind=float, intent=None, count=1, name="stat-t_statmap.nii.gz"):
    rng = np.random.default_rng(count)
    mask = rng.random(grid.shape) < 0.8
    values = (3 * rng.normal(size=(mask.sum(), count)).squeeze()).astype(kind)
    values[5] = 0
    return BrainMap.on(domain_on(grid, mask), name, values, intent)


def assert_same_series(found, expected):
    assert (len(found), found.dtype) == (len(expected), expected.dtype)
    assert_array_equal(list(found.volumes()), list(expected.volumes()), strict=True)
    assert found.warnings == expected.warnings
    assert found.members[0].intent == expected.members[0].intent
    assert found.members[0].file.description == expected.members[0].file.description
    assert found.members[0].file.time_step_s == expected.members[0].file.time_step_s
    everywhere = np.ones(found.grid.shape, dtype=bool)
    stored = [domain_on(series.grid, everywhere).stored() for series in (found, expected)]
    np.testing.assert_equal(*stored)


@pytest.mark.parametrize(
    ("kind", "intent", "count"),
    [
        (float, T, 1),
        (float, Intent(None, effective_dof=33.333333), 1),
        (float, Intent("t", (9.0,), smoothed_variance=True), 1),
        (float, None, 3),
        (int, None, 1),
        (bool, None, 1),
    ],
)
def test_a_map_reads_and_looks_as_its_file(space, kind, intent, count):
    grid, meshes = space
    brain_map = map_on(grid, kind, intent, count)
    files = brain_map.write(Path())
    expected = ImageSeries.open(files, meshes=meshes)
    for given in (meshes, None):
        assert_same_series(ImageSeries.open(InMemory("map", brain_map), meshes=given), expected)

    images = brain_map.image()
    assert isinstance(images, tuple) == isinstance(files, list)
    for image, file in zip(as_list(images), map(nib.load, as_list(files)), strict=True):
        assert type(image) is type(file)
        if isinstance(image, nib.GiftiImage):
            assert image.to_bytes() == file.to_bytes()
            continue
        assert_array_equal(image.dataobj, file.dataobj)
        assert image.get_data_dtype() == file.get_data_dtype()
        if isinstance(image, nib.Cifti2Image):
            assert image.header == file.header
            assert image.nifti_header.get_intent() == file.nifti_header.get_intent()
        else:
            assert_array_equal(image.affine, file.affine)
            assert image.header == file.header
    again = ImageSeries.open(InMemory("map", images), meshes=meshes)
    assert_array_equal(list(again.volumes()), list(expected.volumes()))


def test_a_statistic_in_its_mask_keeps_its_zeros(space):
    grid, meshes = space
    stat = map_on(grid, intent=T)
    mask = replace(stat, name="mask.nii.gz", values=np.ones(len(stat.values), bool), intent=None)
    expected = read_stat_image(stat.write(Path()), mask.write(Path()), meshes=meshes)
    found = read_stat_image(InMemory("stat", stat), InMemory("mask", mask))
    np.testing.assert_equal(vars(found) | {"grid": 0}, vars(expected) | {"grid": 0})
    assert_array_equal(found.mask, stat.mask)
    assert read_mask(InMemory("mask", mask), grid)[1] == ()
    assert read_intent(InMemory("stat", stat)).kind == "t"
    assert_array_equal(read_volume(InMemory("mask", mask), "mask")[0], stat.mask)


def test_a_stream_is_computed_once_a_reading_and_never_ahead(space):
    grid, meshes = space
    computed = []

    def volumes():
        for seed in range(5):
            computed.append(seed)
            yield np.random.default_rng(seed).normal(size=grid.shape)

    stream = VolumeStream("residuals.nii", volumes, 5, grid, 2.0)
    series = open_residuals([InMemory("residuals", stream)], 4)
    assert computed == []
    next(series.volumes())
    assert computed == [0]
    expected = open_residuals(as_list(stream.write(Path())), 4, meshes)
    assert_same_series(series, expected)
    mask = map_on(grid).mask
    assert_array_equal(read_residuals(series, grid, mask), read_residuals(expected, grid, mask))


def test_maps_keep_their_places_among_files(space):
    grid, meshes = space
    maps = [map_on(grid, count=count, name=f"run{count}.nii.gz") for count in (1, 2, 3)]
    files = [as_list(brain_map.write(Path().absolute())) for brain_map in maps]
    first, last = InMemory("run", maps[0]), InMemory("run", maps[2])
    mixed = [first, *files[1], last]
    expected = ImageSeries.open(files, meshes=meshes)
    for given in (meshes, None):
        assert_same_series(ImageSeries.open(mixed, meshes=given), expected)
    assert whole_images(mixed, meshes) == [[first], list(map(str, files[1])), [last]]


def test_a_fill_is_found_as_in_the_file():
    mask = np.ones((12, 12, 12), dtype=bool)
    values = np.pad(np.random.default_rng(0).normal(size=(8, 8, 8)), 2, constant_values=7.3)
    brain_map = BrainMap("map.nii", values.ravel(), mask, Grid(mask.shape, AFFINE))
    path = brain_map.write(Path().absolute())
    series = ImageSeries.open(InMemory(str(path), brain_map))
    assert_same_series(series, ImageSeries.open(path))
    assert "One value surrounds" in series.warnings[0]
