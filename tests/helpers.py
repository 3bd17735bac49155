"""Small images, and ways to run the product and read what it wrote."""

import json
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage

from nipype_clustermass.cli import main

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


def command(*words):
    return main([str(word) for word in words])


def volume(path):
    return nib.load(path).get_fdata()


def table(outputs_or_path):
    return pd.read_csv(getattr(outputs_or_path, "cluster_table", outputs_or_path), sep="\t")


def summary(outputs_or_path):
    return json.loads(Path(getattr(outputs_or_path, "summary_file", outputs_or_path)).read_text())
