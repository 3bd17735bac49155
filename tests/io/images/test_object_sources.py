"""The images, meshes and atlases that users hold in memory read as their files do."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.image import get_data
from nilearn.surface import InMemoryMesh, PolyMesh, SurfaceImage
from numpy.testing import assert_array_equal, assert_equal
from surface_data import (
    N,
    cortex_data,
    dense,
    grayordinates,
    hemispheres,
    save_cifti,
    save_ciftis,
    save_gifti,
    save_giftis,
    save_overlay,
)

from nipype_clustermass.errors import InputError
from nipype_clustermass.io.images.atlas import check_atlas, regions_on
from nipype_clustermass.io.images.bold import read_bold, scan_times
from nipype_clustermass.io.images.group import open_group_images, read_group_stack
from nipype_clustermass.io.images.maps import domain_on
from nipype_clustermass.io.images.masks import read_mask, read_search_region
from nipype_clustermass.io.images.series import ImageSeries
from nipype_clustermass.io.images.stat_image import read_intent
from nipype_clustermass.io.images.surfaces.meshes import read_meshes
from nipype_clustermass.io.images.variances import VarianceMaps
from nipype_clustermass.io.memory import InMemory
from nipype_clustermass.io.tables.designs import read_design

AFFINE = np.diag([-2.0, 2.0, 2.5, 1.0])
CORTEX = cortex_data()


def brains(count=6, fill=0.0):
    """(x, y, z, count) values inside a background. They are read-only, so no reader alters them."""
    inner = np.random.default_rng(0).normal(1, size=(10, 11, 12, count))
    values = np.pad(inner, [(2, 2)] * 3 + [(0, 0)], constant_values=fill)
    values.flags.writeable = False
    return values


def listed(objects, name="images"):
    return [InMemory(f"{name},{number + 1}", content) for number, content in enumerate(objects)]


def volumes_of(values):
    return [nib.Nifti1Image(volume, AFFINE) for volume in np.moveaxis(values, 3, 0)]


def saved(image, name):
    image.to_filename(name)
    return Path(name).absolute()


def stack_of(sources, meshes=None, mask=None):
    series = open_group_images(sources, meshes=meshes)
    return read_group_stack(series, range(len(series)), mask)


def domain_of(stack):
    return domain_on(stack.grid, stack.mask)


def assert_same_stack(found, expected):
    assert_array_equal(found.data, expected.data, strict=True)
    assert found.excluded_voxels == expected.excluded_voxels
    assert_equal(domain_of(found).stored()[1], domain_of(expected).stored()[1])
    assert len(found.warnings) == len(expected.warnings)


@pytest.mark.parametrize(
    ("kind", "ending"),
    [
        (nib.Nifti1Image, "nii.gz"),
        (nib.Nifti2Image, "nii"),
        (nib.Spm2AnalyzeImage, "img"),
        (nib.MGHImage, "mgz"),
    ],
)
def test_volumes_made_in_memory_read_as_their_files(kind, ending):
    values = brains(fill=9).astype(np.float32)
    expected = stack_of([saved(kind(values, AFFINE), f"all.{ending}")])
    assert "One value surrounds" in expected.warnings[0]
    assert_same_stack(stack_of([InMemory("images", kind(values, AFFINE))]), expected)
    singles = [kind(volume, AFFINE) for volume in np.moveaxis(values, 3, 0)]
    assert_same_stack(stack_of(listed(singles)), expected)
    (third,) = ImageSeries.open(InMemory("images", kind(values, AFFINE)), 2).volumes()
    assert_array_equal(third[expected.mask], expected.data[:, 2])


def test_an_array_counts_by_its_own_type_and_not_its_headers():
    image = nib.Nifti1Image(brains(), AFFINE, dtype=np.int16)
    stack = stack_of([InMemory("images", image)])
    assert_array_equal(stack.data, brains()[stack.mask], strict=True)


@pytest.mark.parametrize("dtype", [np.int16, np.float32, np.float64])
@pytest.mark.parametrize("fill", [0, 9])
@pytest.mark.parametrize("cached", [None, np.float32, np.float64])
def test_a_loaded_image_gives_the_numbers_names_and_warnings_of_its_file(dtype, fill, cached):
    path = saved(nib.Nifti1Image(brains(fill=fill), AFFINE, dtype=dtype), "all.nii.gz")
    image = nib.load(path.name)
    if cached:
        image.get_fdata(dtype=cached).flags.writeable = False
    found, expected = stack_of([InMemory("images", image)]), stack_of([path])
    assert_same_stack(found, expected)
    assert found.warnings == expected.warnings and len(found.data) == 10 * 11 * 12
    assert image.in_memory == bool(cached)
    assert ImageSeries.open(InMemory("images", image)).names == ImageSeries.open(path).names


def test_an_image_from_bytes_is_streamed_from_them():
    image = nib.Nifti1Image(brains(), AFFINE)
    source = InMemory("images", nib.Nifti1Image.from_bytes(image.to_bytes()))
    for _ in range(2):
        assert_same_stack(stack_of([source]), stack_of([InMemory("images", image)]))


@pytest.mark.parametrize(
    "values_of", [get_data, nib.Nifti1Image.get_fdata, lambda image: image.get_fdata(dtype="f4")]
)
def test_changes_to_a_loaded_image_count(values_of):
    image = nib.load(saved(volumes_of(brains())[0], "t.nii.gz"))
    values_of(image)[5, 5, 5] = 77
    image.affine[0, 3] = 12
    image.header.set_intent("t test", (9,))
    series = ImageSeries.open(InMemory("stat", image))
    assert next(series.volumes())[5, 5, 5] == 77 and series.grid.affine[0, 3] == 12
    assert read_intent(InMemory("stat", image)).parameters[0] == 9


@pytest.mark.parametrize("sizes", [[1] * 12, [12], [1, 5, 6]])
def test_objects_pair_with_a_table_by_order_and_never_by_their_number(sizes):
    parts = np.split(brains(12), np.cumsum(sizes)[:-1], axis=3)
    series = open_group_images(listed(nib.Nifti1Image(part, AFFINE) for part in parts))
    table = pd.DataFrame({"participant_id": range(12, 0, -1), "age": np.arange(12) ** 2})
    table.to_csv("design.tsv", sep="\t", index=False)
    design = read_design(series.names, "design.tsv", "age")
    assert design.paired_by is None
    assert_array_equal(design.regressors.matrix[:, -1], table["age"])


def test_loaded_images_pair_by_their_file_names():
    paths = [saved(image, f"sub-{n}.nii") for n, image in enumerate(volumes_of(brains()))]
    pd.DataFrame({"participant_id": [f"sub-{n}" for n in range(6)], "age": range(6)}).to_csv(
        "design.csv", index=False
    )
    series = open_group_images(listed(map(nib.load, paths[::-1])))
    ages = read_design(series.names, "design.csv", "age").regressors.matrix[:, -1]
    assert_array_equal(ages, range(5, -1, -1))


def test_variances_pair_by_order_without_a_warning():
    images = open_group_images(listed(volumes_of(brains(12))))
    maps = VarianceMaps.open(listed(volumes_of(np.abs(brains(12))), "variances"), images)
    mask = brains(12)[..., 0] != 0
    assert_array_equal(maps.read(images, range(12), mask), np.abs(brains(12))[mask])
    assert maps.warnings == ()


def test_masks_are_resampled_and_may_be_boolean():
    grid = ImageSeries.open(listed(volumes_of(brains()))).grid
    inside = np.pad(np.ones((3, 3, 3), dtype=bool), 2)
    image = nib.Nifti1Image(inside, AFFINE @ np.diag([2, 2, 2, 1]), nib.Nifti1Header())
    found, (warning,) = read_mask(InMemory("mask", image), grid)
    assert warning.startswith("The mask mask (7×7×7")
    path = saved(nib.Nifti1Image(inside.astype(np.uint8), image.affine), "mask.nii")
    assert_array_equal(found, read_mask(path, grid)[0])
    assert read_mask(InMemory("mask", nib.load(path)), grid)[1] == read_mask(path, grid)[1]
    assert_array_equal(read_search_region(InMemory("region", image), grid, found)[0], found)


def test_a_run_warns_only_of_a_repetition_time_that_was_set():
    image = nib.Nifti1Image(100 * np.abs(brains(8)) ** 0.1, AFFINE)
    series = ImageSeries.open(InMemory("run", image))
    assert scan_times(series, 2.0, 0)[1] == ()
    image.header.set_zooms((2, 2, 2.5, 3))
    assert "time of 3 s" in scan_times(ImageSeries.open(InMemory("run", image)), 2.0, 0)[1][0]
    settings = (None, 5.0, "voxel_mean", np.ones(8, dtype=bool))
    expected = read_bold(ImageSeries.open(saved(image, "run.nii")), *settings)
    assert_same_stack(read_bold(series, *settings), expected)


def nilearn_image(values):
    left, right = (file.mesh for file in read_meshes(hemispheres()))
    mesh = PolyMesh(*(InMemoryMesh(part.coordinates, part.triangles) for part in (left, right)))
    return SurfaceImage(mesh, {"right": values[1].T, "left": values[0].T})


def test_surface_objects_read_as_their_files():
    meshes, paths = hemispheres(), save_giftis(CORTEX)
    expected = stack_of(paths, meshes)
    values = CORTEX.astype(np.float32)
    whole = nilearn_image(values)
    assert_same_stack(stack_of([InMemory("images", whole)]), expected)
    assert_same_stack(stack_of(listed(nilearn_image(values[:, n]) for n in range(12))), expected)
    pairs = [
        tuple(nib.load(save_gifti("one.gii", values[side, n])) for side in (0, 1))
        for n in range(12)
    ]
    for given in (
        meshes,
        listed(map(nib.load, meshes), "surface"),
        listed(whole.mesh.parts.values(), "surface"),
        [InMemory("surface", whole.mesh)],
        [InMemory("surface", PolyMesh(*meshes))],
    ):
        assert_same_stack(stack_of(listed(pairs), given), expected)
    overlays = tuple(nib.MGHImage(half.T.reshape(N, 1, 1, 12), np.eye(4)) for half in values)
    assert_same_stack(stack_of([InMemory("images", overlays)], meshes), expected)
    paths = [save_overlay(f"{side}h.all.mgz", values[n]) for n, side in enumerate("lr")]
    assert_same_stack(stack_of(listed(map(nib.load, paths)), meshes), expected)

    inside = np.arange(2 * N).reshape(2, N) % 3 > 0
    mask, warnings = read_mask(InMemory("mask", nilearn_image(inside)), expected.grid)
    assert_array_equal(mask.ravel(), inside.ravel())
    assert warnings == ()


def test_separate_hemispheres_pair_only_if_there_is_one_of_each():
    halves = [
        nib.load(save_gifti("one.gii", CORTEX[side, n], f"Cortex{name}"))
        for n in range(2)
        for side, name in enumerate(("Left", "Right"))
    ]
    assert len(ImageSeries.open(listed(halves[:2]), meshes=hemispheres())) == 1
    with pytest.raises(InputError, match=r"as a \(left, right\) tuple"):
        ImageSeries.open(listed(halves), meshes=hemispheres())
    with pytest.raises(InputError, match="left image of stat is of the right"):
        ImageSeries.open(InMemory("stat", (halves[1], halves[0])), meshes=hemispheres())


def test_cifti_images_read_as_their_files():
    meshes, axis, maps = hemispheres(), grayordinates(), dense(CORTEX).astype(np.float32)
    paths = save_ciftis(maps, axis)
    expected, loaded = stack_of(paths, meshes), listed(map(nib.load, paths))
    assert_same_stack(stack_of(loaded, meshes), expected)
    assert ImageSeries.open(loaded, meshes=meshes).names == list(map(str, paths))
    made = nib.Cifti2Image(maps, (nib.cifti2.SeriesAxis(0, 3, 12), axis))
    assert_same_stack(stack_of([InMemory("images", made)], meshes), expected)
    series = ImageSeries.open(InMemory("run", made), meshes=meshes)
    assert "time of 3 s" in scan_times(series, 2.0, 0)[1][0]
    changed = nib.load(save_cifti("one.dscalar.nii", maps[0], axis))
    changed.get_fdata()[:] = 4
    assert (next(ImageSeries.open(InMemory("stat", changed), meshes=meshes).volumes()) == 4).all()


def test_an_atlas_finds_its_names():
    domain = domain_of(stack_of(listed(volumes_of(brains()))))
    labels = (np.indices(domain.mask.shape)[0] // 5).astype(np.int16)
    path = saved(nib.Nifti1Image(labels, AFFINE), "atlas.nii.gz")
    table = pd.DataFrame({"index": [2, 1], "name": ["back", "front"]})
    table.to_csv("atlas.tsv", sep="\t", index=False)
    expected, _ = regions_on(path, domain)
    image = nib.Nifti1Image(labels, AFFINE)
    for content in (
        nib.load(path),
        (image, {1: "front", 2: "back"}),
        (image, ["Background", "front", "back"]),
        {"maps": image, "labels": ["back", "front"], "lut": table},
        {"maps": str(path), "lut": table},
    ):
        found, warnings = regions_on(InMemory("atlas", content), domain)
        assert_equal((found.places, found.names, warnings), (expected.places, expected.names, ()))
    for content, cause in (
        (image, "has no names"),
        ((image, ["front", "back"]), "count from 0"),
        ((image, {"front": 1}), "must be text"),
        ({"maps": image, "labels": ["front", "back"]}, "lacks `maps` or `lut`"),
    ):
        with pytest.raises(InputError, match=cause):
            check_atlas(InMemory("atlas", content))


def test_a_surface_atlas_has_a_label_table_or_is_given_names():
    domain = domain_of(stack_of([InMemory("images", nilearn_image(CORTEX))]))
    keys = (np.arange(2 * N) % 2 + 1).astype(np.int32).reshape(2, N)
    table = nib.gifti.GiftiLabelTable()
    for key, name in enumerate(["???", "odd", "even"]):
        table.labels.append(nib.gifti.GiftiLabel(key))
        table.labels[-1].label = name
    halves = [
        nib.GiftiImage(labeltable=table, darrays=[nib.gifti.GiftiDataArray(half)]) for half in keys
    ]
    for content in (tuple(halves), (nilearn_image(keys), ["", "odd", "even"])):
        regions, warnings = regions_on(InMemory("atlas", content), domain)
        assert_array_equal(regions.places, keys.ravel()[domain.mask])
        assert (regions.names[1:], regions.atlas, warnings) == (["odd", "even"], "atlas", ())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (brains(), "images is a bare array"),
        (pd.DataFrame({"age": [1]}), "images is no image: its type is DataFrame"),
        (None, "its type is NoneType"),
        (tuple(volumes_of(brains(2))), "not of a left and a right"),
        (nib.Nifti1Image(brains(), None), "no usable voxel-to-world matrix"),
        (nib.Nifti1Image(brains().astype(complex), AFFINE), "real numbers"),
        (nib.GiftiImage(), "no data for any vertex"),
        (nib.Cifti2Image(np.ones((2, 3))), "CIFTI"),
    ],
)
def test_what_is_no_image_is_refused(content, cause):
    with pytest.raises(InputError, match=cause):
        ImageSeries.open(InMemory("images", content))


def test_an_object_listed_twice_and_a_false_mesh_are_refused():
    first, second = volumes_of(brains(2))
    with pytest.raises(InputError, match=r"images,3 is listed twice \(also as images,1\)"):
        ImageSeries.open(listed([first, second, first]))
    with pytest.raises(InputError, match="surface is no mesh: its type is Nifti1Image"):
        read_meshes([InMemory("surface", first)])
