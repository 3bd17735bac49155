import html
import io
import re
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from helpers import command, group_data, run, save, table
from matplotlib.image import imread
from scipy import ndimage

import nipype_clustermass as cm
from nipype_clustermass.io.results.tsv import write_tsv
from nipype_clustermass.report.canvas import picture
from nipype_clustermass.report.figure import stacked
from nipype_clustermass.report.glass_brain import glass_brain
from nipype_clustermass.report.scene import VolumeMap, template_file
from nipype_clustermass.report.table import format_p

pytestmark = pytest.mark.usefixtures("figures")


def methods_paragraph(page):
    return html.unescape(re.search('<p id="methods">(.*?)</p>', page)[1])


def test_the_page_says_what_ran():
    data = save("data.nii", group_data(8))
    words = "--tail both --threshold-p 0.01 --connectivity 26 --mass-definition sum_z --smoothness-method spm"
    assert command("group", data, "--out", "out", *words.split()) == 0
    page = Path("out/report.html").read_text()
    methods = methods_paragraph(page)
    for part in (
        "8 images",
        "|t(7)| > 3.50",
        "P < 0.01, two-sided",
        "26-connectivity",
        "all 256 possible sign flips",
        "the sum of z)",
        "as in SPM12",
    ):
        assert part in methods
    assert "Freedman" not in page and "Langsrud" not in page
    for author, year in re.findall(r"([A-Z][a-z]+)(?: et al\.| and \w+)?, (\d{4})", methods):
        assert re.search(rf"<li>{author} [^<]*\({year}\)", page)
    assert "more lenient than P = 0.001" in page

    first_row = re.findall(r"<td[^>]*>([^<]*)", re.search(r"<tbody>\s*(.*)", page)[1])
    for method in ("rft", "permutation"):
        clusters = table(f"out/desc-{method}_clusters.tsv")
        cluster = clusters[clusters.extent_voxels == int(first_row[1])].iloc[0]
        assert any(
            float(cell) == pytest.approx(cluster.p_fwe_mass, rel=0.05)
            for cell in first_row[7:]
            if "%" not in cell
        )

    stored = run(cm.ClusterReport, in_files=sorted(Path("out").glob("[a-z]*")))
    assert methods_paragraph(Path(stored.report_file).read_text()) == methods


@pytest.mark.parametrize("shape", [(14, 13, 12), (30, 30, 1), (14, 1, 30)])
def test_images_outside_mni_space_get_slices_but_no_glass_brain(shape):
    data = group_data(shape=shape)
    data[2:8, :6, :6] += 2
    image = nib.Nifti1Image(data, np.diag([-3.0, 3, 3, 1]))
    image.to_filename("data.nii")
    assert command("group", "data.nii", "--out", "out", "--n-permutations", 100) == 0
    page = Path("out/report.html").read_text()
    assert "Slices through the peaks" in page and "MNI" not in re.sub(
        'base64,[^"]*|sha256-[^"]*', "", page
    )
    assert ("<canvas" in page) == (1 not in shape)


def test_a_p_value_is_never_rounded_onto_alpha():
    assert [format_p(p) for p in ("0.0504", "0.04996", "0.05", "0.31234", "1.26e-400")] == [
        *("0.0504", "0.04996", "0.050", "0.31", "1.3e-400"),
    ]


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    write_tsv(tmp_path / "table.tsv", {"=name": ["=1+1", "@x", "a\tb", "-2.5"]})
    assert table(tmp_path / "table.tsv").to_dict("list") == {
        "'=name": ["'=1+1", "'@x", "a\tb", "-2.5"]
    }


def test_the_template_is_the_one_that_nilearn_loads():
    from nilearn.datasets import MNI152_FILE_PATH

    assert template_file().samefile(MNI152_FILE_PATH)
    np.testing.assert_array_equal(nib.load(template_file()).affine[:3, :3], np.eye(3))


@pytest.mark.parametrize("x_step", [4.0, -4.0])
def test_a_left_frontal_cluster_is_projected_to_the_left_and_the_front(x_step):
    affine = nib.affines.from_matvec(np.diag([x_step, 4, 4]), [-20 * x_step, -112, -72])
    places = nib.affines.apply_affine(affine, np.moveaxis(np.indices((41, 48, 40)), 0, -1))
    values = 5.0 * (np.linalg.norm(places - [-40, 40, 20], axis=-1) < 9)
    image = nib.load(template_file())
    drawn = glass_brain(VolumeMap(values, affine), "t", VolumeMap(image.get_fdata(), image.affine))
    pixels = imread(io.BytesIO(picture(stacked([drawn])).png))
    coloured = pixels[..., 0] - pixels[..., 2] > 0.5
    blobs = ndimage.center_of_mass(coloured, ndimage.label(coloured)[0], [1, 2, 3])
    assert ndimage.label(coloured)[1] == 3
    # The views from the left, from behind, from the right (which is empty) and from above.
    side, behind, above = sorted((x / pixels.shape[1], y / len(pixels)) for y, x in blobs)
    assert side[0] < 0.1 and 0.28 < behind[0] < 0.36 and 0.78 < above[0] < 0.86
    assert above[1] < 0.3
