"""Small images, and ways to run the product and read what it wrote."""

import json
import tempfile
from pathlib import Path
from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage

from nipype_clustermass.analysis.groups.study import OpenedStudy
from nipype_clustermass.analysis.inputs import GroupInputs
from nipype_clustermass.analysis.registry import METHODS
from nipype_clustermass.cli import main
from nipype_clustermass.io.results.null_file import merge_shards

AFFINE = np.array([[2.0, 0, 0, -12], [0, 2.5, 0, -14], [0, 0, 3, -15], [0, 0, 0, 1]])


def smooth_noise(rng, n, shape=(14, 13, 12), sigma=1.5):
    """(x, y, z, n) noise of about unit variance."""
    noise = ndimage.gaussian_filter(
        rng.standard_normal((*shape, n)), (sigma,) * 3 + (0,), mode="wrap"
    )
    return noise / noise.std()


def group_data(n=12, seed=0, effect=1.5, shape=(14, 13, 12)):
    """Noise with a positive and a negative blob."""
    data = smooth_noise(np.random.default_rng(seed), n, shape)
    data[2:6, 2:6, :5] += effect
    data[8:12, 7:11, -5:] -= effect * (shape[2] > 1)
    return data.astype(np.float32)


def save(path, data, affine=AFFINE):
    path = Path(path).absolute()
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.Nifti1Image(data, affine).to_filename(path)
    return path


def save_subjects(data, folder="images", affine=AFFINE):
    return [
        save(Path(folder) / f"sub-{i + 1:02d}_con.nii", data[..., i], affine)
        for i in range(data.shape[3])
    ]


def run(interface, **inputs):
    """The outputs of an interface, run in a new folder."""
    return interface(**inputs).run(cwd=tempfile.mkdtemp(dir=Path.cwd())).outputs


def hypothesis_of(interface, **inputs):
    """The contrast that a group interface would test with these inputs, and its settings."""
    given = interface(**inputs).inputs
    study = OpenedStudy.of(given.as_group(GroupInputs)).fit()
    return study.hypothesis(given.keywords().get("contrast")), given.as_settings()


def draw_shard(interface, shard, n_shards, **inputs):
    """The null file of one shard of a group interface's test."""
    stored = METHODS[interface.test].draw(*hypothesis_of(interface, **inputs), shard, n_shards)
    return stored.write(Path(tempfile.mkdtemp(dir=Path.cwd())))


def merged(null_files):
    """The outputs of the test that these shards make up."""
    stored = merge_shards(null_files)
    result = METHODS[stored.method].judge(stored)
    return SimpleNamespace(**result.write(Path(tempfile.mkdtemp(dir=Path.cwd()))))


def command(*words):
    return main([str(word) for word in words])


def volume(path):
    return nib.load(path).get_fdata()


def table(outputs_or_path):
    return pd.read_csv(getattr(outputs_or_path, "cluster_table", outputs_or_path), sep="\t")


def assert_same_results(ours, theirs, rtol=0):
    """Two folders hold the same files, with equal tables and maps. Return how many were compared."""
    ours, theirs = Path(ours), Path(theirs)
    names, expected = (
        sorted(path.relative_to(folder) for path in folder.rglob("[!.]*.*"))
        for folder in (ours, theirs)
    )
    assert names == expected
    compared = [name for name in names if name.name.endswith((".tsv", ".nii", ".nii.gz", ".gii"))]
    for name in compared:
        if name.suffix == ".tsv":
            # Those columns name the inputs, which may be objects or lie in another folder.
            found, wanted = (
                table(folder / name).drop(columns=["image", "variance_file"], errors="ignore")
                for folder in (ours, theirs)
            )
            pd.testing.assert_frame_equal(found, wanted, rtol=rtol, atol=0, obj=str(name))
        else:
            found, wanted = (values_of(nib.load(folder / name)) for folder in (ours, theirs))
            np.testing.assert_allclose(found, wanted, rtol=rtol, atol=0, err_msg=str(name))
    return len(compared)


def values_of(image):
    return image.agg_data() if isinstance(image, nib.GiftiImage) else np.asarray(image.dataobj)


def summary(outputs_or_path):
    return json.loads(Path(getattr(outputs_or_path, "summary_file", outputs_or_path)).read_text())
