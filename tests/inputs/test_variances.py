"""Variance maps for mixed effects, as users bring them."""

import html
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from helpers import AFFINE, command, group_data, run, save, summary, table, volume
from numpy.testing import assert_allclose

import nipype_clustermass as cm
from nipype_clustermass.analysis.groups.study import OpenedStudy
from nipype_clustermass.analysis.inputs import GroupInputs
from nipype_clustermass.design.groups.variance_pairing import pair_variances, pairing_doubts
from nipype_clustermass.io.images.series import ImageSeries
from nipype_clustermass.io.images.variances import VarianceMaps

LEVELS = np.geomspace(0.1, 10, 12)
VARIANCES = (LEVELS * np.exp(0.1 * group_data(seed=1, effect=0))).astype("f4")
DATA = (group_data(effect=0) * np.sqrt(LEVELS + 0.2)).astype("f4")
DATA[2:7, 2:7, :6] += 1.5


def files(pattern, data):
    return [save(pattern.format(n + 1), data[..., n]) for n in range(12)]


@pytest.fixture(scope="module")
def clean(elsewhere):
    with elsewhere():
        found = run(
            cm.GroupGLM, in_files=save("y.nii", DATA), variance_files=save("v.nii", VARIANCES)
        )
    weights = 1 / (VARIANCES + volume(found.tau2_file)[..., None])
    assert_allclose(volume(found.effect_file), np.average(DATA, 3, weights), atol=1e-5)
    assert summary(found)["warnings"] == []
    return found


def test_feats_files_pair_by_name_in_any_order_and_the_pairing_is_written(clean):
    copes, varcopes = files("cope{}.nii", DATA), files("varcope{}.nii", VARIANCES)
    found = run(cm.GroupGLM, in_files=sorted(copes), variance_files=varcopes[::-1])
    assert_allclose(volume(found.stat_file), volume(clean.stat_file), atol=1e-4)
    pairs = table(found.design_table)
    assert pairs.image.str.replace("/cope", "/varcope").tolist() == pairs.variance_file.tolist()


@pytest.mark.parametrize(
    ("images", "variances"),
    [
        ("/a/sub-{0:02}/sub-{0:02}_stat-effect.nii.gz", "/b2/sub-{0:02}_stat-variance.nii"),
        ("/a/s{0}.feat/stats/cope1.nii.gz", "/a/s{0}.feat/stats/varcope1.nii.gz"),
        ("/a/contrast_pain_{0:02}.nii", "/a/var_pain_{0}.nii"),
        ("/a/sub-{1}_ses-{2}_con.nii", "/a/sub-{1}_ses-{2}_var.nii"),
        ("/a/sub-{1}_ses-{2}_con.nii", "/a/ses-{2}/sub-{1}_var.nii"),
    ],
)
def test_names_that_pair(images, variances):
    def names(pattern):
        return [pattern.format(n, n // 2, ["pre", "post"][n % 2]) for n in range(1, 13)]

    assert pair_variances(names(images), names(variances)[::-1]) == list(range(12))[::-1]
    with pytest.raises(cm.InputError, match="has no variance map"):
        pair_variances(names(images)[1:], names(variances)[:-1])


@pytest.mark.parametrize("n_subjects", [3, 6])
@pytest.mark.parametrize(
    ("image", "variance"),
    [
        ("sub-{0}_ses-{1}_cope.nii", "ses-{1}/sub-{0}_varcope.nii"),
        ("sub-{0}/ses-{1}/sub-{0}_ses-{1}_cope.nii", "ses-{1}/sub-{0}_varcope.nii"),
        ("s{0}/cope{1}.nii", "varcope{1}/s{0}.nii"),
    ],
)
def test_numbers_pair_by_what_they_count(image, variance, n_subjects):
    cells = [(subject + 1, visit) for subject in range(n_subjects) for visit in (1, 2, 3)]
    images = [image.format(*cell) for cell in cells]
    variances = sorted(variance.format(*cell) for cell in cells)
    paired = [variances[place] for place in pair_variances(images, variances)]
    assert paired == [variance.format(*cell) for cell in cells]
    assert pairing_doubts(images, paired) == ()


@pytest.mark.parametrize(
    ("image", "variance"),
    [
        ("sub-{}/cope1.nii", "sub-{}/varcope2.nii"),
        ("s{}/cope1.feat/cope1.nii", "s{}/cope2.feat/varcope1.nii"),
        ("sub-{}_contrast-a_effect.nii", "sub-{}_contrast-b_variance.nii"),
    ],
)
def test_variances_of_another_contrast_get_a_warning(image, variance):
    maps = VarianceMaps.open(files(variance, VARIANCES), ImageSeries.open(files(image, DATA)))
    (warning,) = maps.warnings
    assert variance.format(1) in warning and "another contrast" in warning


def test_a_shells_order_beside_one_variance_file_gets_a_warning():
    copes, variances = files("cope{}.nii", DATA), [save("v.nii", VARIANCES)]
    assert VarianceMaps.open(variances, ImageSeries.open(copes)).warnings == ()
    (warning,) = VarianceMaps.open(variances, ImageSeries.open(sorted(copes))).warnings
    assert "cope12.nii comes before" in warning


def test_names_that_say_nothing_pair_by_order_with_a_warning(clean):
    variances = [
        save(f"{letter}.nii", VARIANCES[..., n]) for n, letter in enumerate("mnopqrstuvwx")
    ]
    found = run(cm.GroupGLM, in_files=files("y{}.nii", DATA), variance_files=variances)
    assert_allclose(volume(found.stat_file), volume(clean.stat_file), atol=1e-4)
    assert "by order" in summary(found)["warnings"][0]


def marked_as_t():
    image = nib.Nifti1Image(np.abs(DATA), AFFINE)
    image.header.set_intent("t test", (20,))
    image.to_filename("maps.nii")
    return "maps.nii"


REFUSED = {
    "t maps by value": (lambda: files("map{}.nii", DATA), "map1.nii has negative values.*varcope"),
    "t maps by name": (lambda: files("tstat{}.nii", VARIANCES), "tstat1.nii is a statistic.*varcope"),
    "t maps by header": (marked_as_t, "maps.nii says that it holds t"),
    "standard errors": (lambda: files("se_{}.nii", VARIANCES), "se_1.nii is a standard error.*Square it"),
    **{
        name: (lambda name=name: files(name + "{}.nii", VARIANCES), "1.nii is a standard error")
        for name in ("stddev", "sterr", "SEmap", "sigma", "se/")
    },
    "t values": (lambda: files("tvalue{}.nii", VARIANCES), "tvalue1.nii is a statistic"),
    "too few": (lambda: files("v{}.nii", VARIANCES)[1:], "12 images, but 11 variance maps"),
    "another grid": (lambda: save("v.nii", VARIANCES[1:]), "v.nii.* is on another grid"),
    "the images themselves": (lambda: "y.nii", "both as an image and as a variance"),
    "an empty one": (lambda: save("v.nii", VARIANCES * (LEVELS < 10)), "v.nii,12 has no positive value"),
}  # fmt: skip


@pytest.mark.parametrize("case", REFUSED)
def test_variances_that_are_refused(case):
    make, message = REFUSED[case]
    with pytest.raises(cm.InputError, match=message):
        run(cm.GroupGLM, in_files=save("y.nii", DATA), variance_files=make())


@pytest.mark.parametrize("pattern", ["sigma2_{}.nii", "sigmasq{}.nii", "se/var{}.nii", "ses{}.nii"])
def test_names_of_variances_that_resemble_those_refused(pattern):
    images = ImageSeries.open([save("y.nii", DATA)])
    assert VarianceMaps.open(files(pattern, VARIANCES), images).places == list(range(12))


@pytest.mark.parametrize("zero", [0, 1e-12])
def test_a_variance_of_zero_is_left_out_and_counted(clean, zero):
    holed = VARIANCES.copy()
    holed[:2, ..., 5] = zero
    found = run(cm.GroupGLM, in_files=save("y.nii", DATA), variance_files=save("v.nii", holed))
    assert summary(found)["excluded_voxels"]["no_variance"] == 2 * 13 * 12
    assert not volume(found.stat_file)[:2].any()
    assert_allclose(volume(found.stat_file)[2:], volume(clean.stat_file)[2:], atol=1e-6)


@pytest.mark.parametrize(
    ("where", "factor"), [(..., 1), (..., 0.05), (..., 0.01), (..., 1e-4), (0, 1e-6)]
)
def test_a_map_that_takes_the_weight_is_named(where, factor):
    variances = np.exp(0.1 * group_data(seed=1, effect=0))
    variances[..., 3][where] *= factor
    images = [save("y.nii", group_data(effect=0))]
    study = OpenedStudy.of(
        GroupInputs(in_files=images, variance_files=[save("v.nii", variances)])
    ).fit()
    assert len(study.stack.warnings) == (factor < 1)
    for warning in study.stack.warnings:
        assert warning.count("v.nii") == 1 and "v.nii,4 (at" in warning


def test_variances_in_other_units_get_a_warning():
    found = run(
        cm.GroupGLM, in_files=save("y.nii", DATA), variance_files=save("v.nii", 1e4 * VARIANCES)
    )
    assert "times the variance between the images" in summary(found)["warnings"][0]


def test_every_method_runs_and_the_report_compares_the_variances(clean):
    given = ("--variances", save("v.nii", VARIANCES), "--n-permutations", 100)
    methods = ("--methods", "rft", "permutation", "robust", "combined")
    assert command("group", save("y.nii", DATA), "--out", "out", *given, *methods) == 0
    for stat, expected in (("tau2", clean.tau2_file), ("effect", clean.effect_file)):
        assert_allclose(volume(f"out/stat-{stat}_statmap.nii.gz"), volume(expected))
    for method in methods[1:]:
        assert summary(f"out/desc-{method}_summary.json")["n_significant"] >= 1
    page = html.unescape(Path("out/report.html").read_text())
    assert "variance between images (median)" in page and "Knapp G" in page
    with pytest.raises(cm.InputError, match="variance_fwhm_mm cannot be used"):
        run(cm.PermutationCluster, in_files="y.nii", variance_files="v.nii", variance_fwhm_mm=6)


def test_a_parametric_test_warns_of_the_models_own_t(clean):
    for image, warns in ((clean.stat_file, True), (clean.z_file, True), (clean.tested_file, False)):
        test = run(cm.ClusterMassRFT, stat_file=image, fwhm_mm=9.0)
        assert any("tested_file" in text for text in summary(test)["warnings"]) == warns
