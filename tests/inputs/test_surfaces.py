"""Surface images as users bring them."""

import base64
import re
import struct
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from bold_data import write_table
from helpers import run, summary, table
from numpy.testing import assert_allclose
from scipy import stats
from surface_data import (
    STRUCTURES,
    WALL,
    N,
    dense,
    grayordinates,
    hemispheres,
    save_cifti,
    save_ciftis,
    save_gifti,
    save_giftis,
    save_mesh,
    save_overlay,
    sheet,
    values_of,
)
from surface_inputs import DATA, each, giftis, permuted

import nipype_clustermass as cm
from nipype_clustermass.errors import InputError
from nipype_clustermass.stats.geometry.mesh import Mesh

T = np.where(WALL, 0, stats.ttest_1samp(DATA + WALL * np.arange(12)[:, None], 0, axis=1).statistic)
SAME = ["structure", "peak_vertex", "extent_vertices", "extent_mm2", "mass", "p_fwe_mass"]


def assert_same_clusters(outputs, other):
    ours, theirs = table(outputs)[SAME], table(other)[SAME]
    assert ours.structure.tolist() == theirs.structure.tolist()
    assert {"CORTEX_LEFT", "CORTEX_RIGHT"} <= set(ours.structure)
    assert_allclose(ours[SAME[1:]], theirs[SAME[1:]], rtol=1e-5)


def by_metadata():
    return [
        save_gifti(f"m/s{i}_{word}.gii", DATA[h, i], STRUCTURES[side])
        for h, (side, word) in enumerate([("L", "left"), ("R", "right")])
        for i in (range(12) if h == 0 else range(11, -1, -1))
    ]


def external():
    files = each(save_gifti, "e/sub-{i}_hemi-{s}.func.gii", encoding="Base64Binary")
    for file in files:
        text = file.read_text()
        file.with_suffix(".bin").write_bytes(
            base64.b64decode(re.search("<Data>(.*)</Data>", text)[1])
        )
        text = re.sub("<Data>.*</Data>", "<Data></Data>", text)
        text = text.replace("Base64Binary", "ExternalFileBinary")
        file.write_text(text.replace('FileName=""', f'FileName="{file.stem}.bin"'))
    return files


def without_pixdim():
    files = save_ciftis(dense(DATA)[:, :-160], grayordinates(voxels=False))
    for file in files:
        content = bytearray(file.read_bytes())
        struct.pack_into("<8d", content, 104, *[0] * 8)
        file.write_bytes(content)
    return files


FORMS = {
    "an array a subject": (
        lambda: [save_gifti(f"all.{s}.shape.gii", DATA[h]) for h, s in enumerate("LR")],
        ".func.gii",
    ),
    "by metadata, in any order": (by_metadata, ".func.gii"),
    "in text": (lambda: each(save_gifti, "{i}/{low}h.c.gii", encoding="ASCII"), ".func.gii"),
    "a contrast named rh": (
        lambda: each(save_gifti, "sub-{i}_contrast-rh_hemi-{s}.gii"),
        ".func.gii",
    ),
    "a condition named lh": (lambda: each(save_overlay, "sub-{i}_cond-lh_{low}h.mgh"), ".mgh"),
    "in a folder of that hand": (lambda: each(save_overlay, "lh_tap/{low}h.s{i}.mgh"), ".mgh"),
    "external data": (external, ".func.gii"),
    "mgh": (lambda: each(save_overlay, "s{i}/surf/{low}h.thickness.fsaverage.mgh"), ".mgh"),
    "stacked mgz": (
        lambda: [save_overlay(f"{s}h.y.mgz", DATA[h]) for h, s in enumerate("lr")],
        ".mgz",
    ),
    "folded NIfTI": (
        lambda: each(save_overlay, "s{i}.{low}h/task/ces.nii.gz", shape=(N // 4, 1, 4)),
        ".nii.gz",
    ),
    "folded to a box": (lambda: each(save_overlay, "{low}h.s{i}.mgh", shape=(4, 7, 7)), ".mgh"),
    "CIFTI with a pixdim of zeros": (without_pixdim, ".dscalar.nii"),
    "maps saved as dtseries": (
        lambda: save_ciftis(dense(DATA)[:, :-160], grayordinates(False), "dtseries", step=1),
        ".dscalar.nii",
    ),
}


@pytest.mark.parametrize(("make", "ending"), FORMS.values(), ids=FORMS)
def test_every_form_gives_the_same_clusters_and_maps_in_its_own_format(make, ending):
    files = make()
    outputs = permuted(files)
    assert_same_clusters(outputs, permuted(save_giftis(DATA)))
    is_cifti = "dscalar" in ending
    written = [outputs.stat_file] if is_cifti else outputs.stat_file
    assert all(file.endswith(ending) for file in written)
    assert_allclose(values_of(written), (T[:, ~WALL] if is_cifti else T).ravel(), atol=1e-4)
    if "gii" not in ending and not is_cifti:
        assert nib.load(written[1]).shape == nib.load(files[0]).shape[:3]
    assert not [text for text in summary(outputs)["warnings"] if "several volumes" in text]
    # Our own map says what it is, in every format.
    again = run(cm.ClusterMassRFT, stat_file=written, fwhm_mm=7, surface_files=hemispheres())
    assert summary(again)["dof"] == 11
    assert set(table(again).peak_vertex) == set(table(outputs).peak_vertex)


def test_grayordinates_in_another_order_are_matched_by_place():
    maps, axis = dense(DATA), grayordinates()
    maps[:, -160:] += 2
    plain = permuted(save_ciftis(maps, axis))
    # As fMRIPrep once wrote them: voxels in another order, in a grid that runs the other way.
    order = np.concatenate(
        [np.arange(len(axis))[span][::-1] for _, span, _ in axis.iter_structures()]
    )
    turned = axis[order]
    turned.voxel[turned.volume_mask, 0] = 9 - turned.voxel[turned.volume_mask, 0]
    turned.affine = axis.affine @ [[-1, 0, 0, 9], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    files = [
        save_cifti(
            f"x/{i}.dscalar.nii", *((values[order], turned) if i % 2 == 0 else (values, axis))
        )
        for i, values in enumerate(maps)
    ]
    mixed = permuted(files)
    assert table(mixed).equals(table(plain))
    assert nib.load(mixed.stat_file).header.get_axis(1) == turned
    assert_allclose(values_of(mixed.stat_file), stats.ttest_1samp(maps, 0)[0][order], rtol=1e-4)
    deep = table(plain).query("structure.str.startswith('THALAMUS')")
    assert deep.extent_voxels.tolist() == [80, 80] and deep.extent_vertices.isna().all()


def test_zeros_and_nan_of_some_subjects_are_left_out_before_the_null_value():
    data = np.where(WALL, 0, DATA + 5).astype(np.float32)
    data[0, 3, 50], data[1, 7, 60] = 0, np.nan
    outputs = permuted(save_giftis(data), null_value=5)
    assert summary(outputs)["excluded_voxels"] == {"not_finite": 1, "zero": 29, "constant": 0}
    expected = T.copy()
    expected[0, 50] = expected[1, 60] = 0
    assert_allclose(values_of(outputs.stat_file), expected.ravel(), atol=1e-4)


def test_arrays_that_are_named_as_subjects_find_their_rows():
    names = [f"sub-{i:02d}" for i in range(1, 13)]
    files = [save_gifti(f"hemi-{s}.gii", DATA[h], names=names) for h, s in enumerate("LR")]
    score = np.random.default_rng(0).normal(size=12)
    design = write_table("p.tsv", {"participant_id": names[::-1], "score": score[::-1]})
    model = {"design_file": design, "formula": "score", "contrast": "score"}
    effect = run(cm.GroupGLM, in_files=files, surface_files=hemispheres(), **model).effect_file
    assert_allclose(values_of(effect[0]), np.polyfit(score, DATA[0], 1)[0], atol=1e-5)


def test_one_of_several_named_maps_is_picked_by_its_name():
    maps, axis = dense(DATA)[:, :-160], grayordinates(voxels=False)
    files = save_ciftis(np.stack([1 - maps, maps], axis=1), axis, names=["myelin", "thickness"])
    with pytest.raises(InputError, match=r"myelin.*thickness.*Pick one with `volume`"):
        permuted(files)
    assert_same_clusters(permuted(files, volume="thickness"), permuted(save_giftis(DATA)))


def test_masks_in_any_surface_format_and_of_one_hemisphere():
    files = save_ciftis(dense(DATA), grayordinates())
    region = save_gifti("roi.R.shape.gii", np.arange(N) > 100)
    searched = permuted(files, search_mask_file=region)
    assert set(table(searched).structure) == {"CORTEX_RIGHT"}
    assert summary(searched)["n_voxels"] == N - 101 and not summary(searched)["warnings"]
    pair = [save_overlay("lh.roi.mgh", np.arange(N) > 30), region]
    masked = summary(permuted(files, mask_file=pair))
    assert masked["n_voxels"] == 2 * N - 132 and "no values for THALAMUS" in masked["warnings"][0]


def test_one_cortex_needs_one_mesh_and_a_sphere_warns_of_its_areas():
    axis = grayordinates(voxels=False)[N - 14 :]
    places = sheet(x=9).coordinates
    ball = Mesh(100 * places / np.linalg.norm(places, axis=1, keepdims=True), sheet().triangles)
    files = save_ciftis(DATA[1][:, ~WALL], axis)
    for mesh, warns in (
        (hemispheres()[1], False),
        (save_mesh("right_hemisphere.gii", sheet()), False),
        (save_mesh("flat_right.gii", sheet()), True),
        (save_mesh("R.sphere.surf.gii", ball), True),
        (save_mesh("mesh.gii", sheet(), GeometricType="VeryInflated"), True),
    ):
        outputs = permuted(files, surface_files=mesh)
        assert set(table(outputs).structure) == {"CORTEX_RIGHT"}
        assert any("distorts areas" in text for text in summary(outputs)["warnings"]) == warns


def test_freesurfers_offset_is_added_once():
    mesh, offset = sheet(), np.array([5.0, -18, 7])
    geometry = {
        "head": [2, 0, 20],
        "valid": "1  # volume info valid",
        "filename": "orig.mgz",
        "volume": [256] * 3,
        "voxelsize": [1] * 3,
        **{"xras": [-1, 0, 0], "yras": [0, 0, -1], "zras": [0, 1, 0], "cras": offset},
    }
    nib.freesurfer.write_geometry("lh.white", mesh.coordinates, mesh.triangles, None, geometry)
    meta = {f"VolGeomC_{axis}": str(value) for axis, value in zip("RAS", offset, strict=True)}
    converted = save_mesh("converted.gii", mesh, **meta)
    moved = nib.load(converted)
    moved.darrays[0].data = (mesh.coordinates + offset).astype(np.float32)
    moved.darrays[0].coordsys.dataspace = 1
    moved.to_filename("to-scanner.gii")
    for name in ("lh.white", converted, "to-scanner.gii"):
        outputs = permuted(save_overlay("lh.y.mgh", DATA[0]), surface_files=name)
        first = table(outputs).iloc[0]
        expected = mesh.coordinates[first.peak_vertex] + offset
        assert_allclose(first[["peak_x", "peak_y", "peak_z"]].astype(float), expected)
        assert "scanner" in summary(outputs)["peak_space"]


def test_pairs_of_outputs_are_inputs_and_an_unused_mesh_is_named():
    files = giftis()
    pairs = [files[i : i + 2] for i in range(0, 24, 2)]
    assert_same_clusters(permuted(pairs), permuted(files))
    assert "taken as of the left hemisphere" in summary(permuted(files[::2]))["warnings"][0]
    with pytest.raises(InputError, match="another hemisphere"):
        permuted(files[::2], mask_file=files[1])


def test_external_data_are_in_the_hash():
    files = external()
    inputs = cm.GroupGLM(in_files=files, surface_files=hemispheres()).inputs
    before = inputs.get_hashval()[1]
    Path(files[3].with_suffix(".bin")).write_bytes(DATA[0, 0].tobytes() + b"\0")
    assert inputs.get_hashval()[1] != before
