"""Atlases as people have them."""

import struct
from collections import Counter
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from helpers import AFFINE, command, group_data, run, save, summary, table, volume
from nibabel.cifti2 import BrainModelAxis, LabelAxis
from scipy import ndimage
from surface_data import (
    WALL,
    N,
    cortex_data,
    dense,
    grayordinates,
    hemispheres,
    save_ciftis,
    save_giftis,
    values_of,
)

import nipype_clustermass as cm
from nipype_clustermass.io.results.tsv import ResultTable

NAMES = {7015: "Left, front", 12: "None", 300: "Right (50%)"}
KEYS = np.zeros((14, 13, 12), dtype=np.int16)
KEYS[:4, :, 2:], KEYS[4:9, :, 2:], KEYS[9:, :, 2:] = NAMES
ON_MESH = np.where(WALL | (np.arange(N) % 14 == 4), 0, np.where(np.arange(N) // 14 < 5, 3, 9))
MESH_NAMES = {0: "unlabelled", 3: "front", 9: "back"}


def atlas(keys=KEYS, affine=AFFINE, names=NAMES):
    pd.DataFrame({"index": names.keys(), "name": names.values(), "color": "#fff"}).to_csv(
        "atlas_dseg.tsv", sep="\t", index=False
    )
    return save("atlas_dseg.nii.gz", keys, affine)


def with_atlas(file, interface=cm.ClusterMassRFT):
    t = save("t.nii", 3 * group_data(1, effect=2.5)[..., 0])
    return run(interface, stat_file=t, dof=20, fwhm_mm=6.0, tail="both", atlas_file=file)


def text_table(path):
    return pd.read_csv(path, sep="\t", keep_default_na=False)


@pytest.mark.parametrize("stored", ["plain", "floats", "row for 0", "finer and flipped"])
def test_names_are_looked_up_by_key_on_any_grid(stored):
    finer = np.kron(KEYS, np.ones((3, 3, 3), dtype=np.int16))[::-1]
    to_finer = nib.affines.from_matvec(np.diag([-1, 1, 1]) / 3, [13 + 1 / 3, -1 / 3, -1 / 3])
    found = with_atlas(
        {
            "plain": atlas,
            "floats": lambda: atlas((KEYS * (1 - 6e-8)).astype(np.float32)),
            "row for 0": lambda: atlas(names={0: "Background"} | NAMES),
            "finer and flipped": lambda: atlas(finer, AFFINE @ to_finer),
        }[stored]()
    )
    named = np.vectorize((NAMES | {0: "unlabelled"}).get)(KEYS)
    labels, clusters = volume(found.cluster_index_file), text_table(found.cluster_table)
    for row in clusters.itertuples():
        shares = Counter(named[labels == row.cluster])
        texts = {f"{name} ({count / shares.total():.0%})" for name, count in shares.items()}
        assert set(row.regions.split("; ")) == texts
        assert shares[row.regions.split("; ")[0].rsplit(" (", 1)[0]] == max(shares.values())
    assert (
        clusters.regions.str.contains("; ").any()
        and clusters.regions.str.contains("unlabelled").any()
    )
    for rows in (clusters, text_table(found.peak_table)):
        voxels = nib.affines.apply_affine(
            np.linalg.inv(AFFINE), rows[["peak_x", "peak_y", "peak_z"]]
        )
        assert list(rows.peak_region) == list(named[tuple(voxels.round().astype(int).T)])
    assert not [text for text in summary(found)["warnings"] if "atlas" in text]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: atlas(ndimage.gaussian_filter(KEYS.astype("f4"), 0.6)),
            "values between its labels",
        ),
        (lambda: atlas(ndimage.gaussian_filter(KEYS, 0.6)), "Either it was interpolated"),
        (lambda: atlas(affine=AFFINE + 500 * np.eye(4, k=3)), "labels none of the analysed"),
        (
            lambda: atlas(
                np.digitize(KEYS, [1, 20, 400]).astype("i2"), names=dict(enumerate("abc"))
            ),
            "count from 0",
        ),
        (lambda: save("bare.nii", KEYS), r"needs its names in .*bare\.tsv"),
        (lambda: atlas(np.stack([KEYS, KEYS], axis=3)), "atlas"),
        (lambda: gifti_labels("L"), "is of a surface, but the images are volumes"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(cm.InputError, match=message):
        with_atlas(make())


def test_a_label_without_a_name_is_told_and_called_by_its_number():
    found = with_atlas(atlas(names={12: "b", 300: "c"}))
    assert "has no name for 1 label: 7015" in " ".join(summary(found)["warnings"])
    assert "label 7015 (" in " ".join(table(found).regions)


def test_the_hemisphere_column_parts_regions_of_one_name():
    file = atlas()
    Path("atlas_dseg.tsv").write_text(
        "index\tname\themisphere\n7015\t-a\tL\n12\tb\tL\n300\t-a\tR\n"
    )
    regions = " ".join(ResultTable.read(with_atlas(file).cluster_table).texts("regions"))
    assert all(name in regions for name in ("-a L (", "-a R (", "b (")) and "'" not in regions


def test_the_command_names_regions_in_every_table_and_sees_a_changed_name():
    words = [
        save("data.nii", group_data()),
        "--out",
        "out",
        "--work-dir",
        "work",
        "--n-permutations",
        100,
    ]
    words += ["--methods", "permutation", "combined"]
    for name in ("before", "after"):
        assert command("group", *words, "--atlas", atlas(names=dict.fromkeys(NAMES, name))) == 0
        for file in ("permutation_clusters", "combined_clusters"):
            assert name in table(f"out/desc-{file}.tsv").regions[0]


def gifti_labels(side):
    names = nib.gifti.GiftiLabelTable()
    for key, name in (MESH_NAMES | {0: "???"}).items():
        names.labels.append(nib.gifti.GiftiLabel(key))
        names.labels[-1].label = name
    array = nib.gifti.GiftiDataArray(ON_MESH.astype("i4"), "label")
    nib.GiftiImage(labeltable=names, darrays=[array]).to_filename(f"hemi-{side}_dseg.label.gii")
    return Path(f"hemi-{side}_dseg.label.gii").absolute()


def annot(side):
    """Entries 2 and 5 of a table of 8, and colour 0 for the unlabelled."""

    def text(name):
        return struct.pack(">i", len(name) + 1) + name.encode() + b"\0"

    content = (
        struct.pack(">i", N)
        + np.column_stack([np.arange(N), ON_MESH * 257]).astype(">i4").tobytes()
    )
    content += struct.pack(">3i", 1, -2, 8) + text("table") + struct.pack(">i", 2)
    for entry, key in ((2, 9), (5, 3)):
        content += (
            struct.pack(">i", entry) + text(MESH_NAMES[key]) + struct.pack(">4i", key, key, 0, 0)
        )
    Path(f"{side.lower()}h.parts.annot").write_bytes(content)
    return Path(f"{side.lower()}h.parts.annot").absolute()


def dlabel(*sides):
    """With the medial wall, and with a structure that the data lack."""
    axis = BrainModelAxis.from_mask(np.ones(N), "Cerebellum")
    for side in sides:
        axis += BrainModelAxis.from_mask(np.ones(N), f"Cortex{side}")
    names = {key: (name, (1, 1, 1, 1)) for key, name in (MESH_NAMES | {0: "???"}).items()}
    keys = np.concatenate([np.full(N, 9), *[ON_MESH] * len(sides)])[None].astype("f4")
    nib.Cifti2Image(keys, (LabelAxis(["parts"], names), axis)).to_filename("parts.dlabel.nii")
    return Path("parts.dlabel.nii").absolute()


def on_cortex(images, atlas_file):
    inputs = {"surface_files": hemispheres(), "n_permutations": 50, "threshold_p": 0.005}
    return run(cm.PermutationCluster, in_files=images, atlas_file=atlas_file, **inputs)


@pytest.mark.parametrize(
    "make",
    [
        lambda: list(map(gifti_labels, "RL")),
        lambda: list(map(annot, "RL")),
        lambda: dlabel("Right", "Left"),
    ],
    ids=["gifti", "annot", "dlabel"],
)
def test_on_a_mesh_by_structure_and_vertex_with_shares_of_area(make):
    found = on_cortex(save_giftis(cortex_data()), make())
    labels, clusters = values_of(found.cluster_index_file), table(found)
    places, triangles = nib.load(hemispheres()[0]).agg_data()
    sides = places[triangles[:, 1:]] - places[triangles[:, :1]]
    thirds = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / 6
    areas, keys = (
        np.tile(np.bincount(triangles.ravel(), np.repeat(thirds, 3)), 2),
        np.tile(ON_MESH, 2),
    )
    for row in clusters[:2].itertuples():
        inside = labels == row.cluster
        shares = {
            key: areas[inside & (keys == key)].sum() / areas[inside].sum()
            for key in set(keys[inside])
        }
        assert set(row.regions.split("; ")) == {
            f"{MESH_NAMES[key]} ({share:.0%})" for key, share in shares.items()
        }
    assert set(clusters.structure[:2]) == {"CORTEX_LEFT", "CORTEX_RIGHT"}


def test_a_dlabel_with_fewer_structures_than_the_data():
    found = on_cortex(save_ciftis(dense(cortex_data()), grayordinates()), dlabel("Left"))
    regions = table(found)[:2].set_index("structure").regions
    assert regions["CORTEX_RIGHT"] == "unlabelled (100%)" and "front" in regions["CORTEX_LEFT"]
    assert "has no labels for CORTEX_RIGHT" in " ".join(summary(found)["warnings"])


def test_a_volume_cannot_label_a_mesh():
    with pytest.raises(cm.InputError, match="is a volume, but the images are surfaces"):
        on_cortex(save_giftis(cortex_data()), atlas())
