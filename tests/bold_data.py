"""Small BOLD runs, and BIDS data sets of them."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from helpers import AFFINE, smooth_noise
from nilearn.glm.first_level import compute_regressor
from scipy import signal

MOTION = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
SHAPE = (10, 9, 8)
BLOB = np.s_[2:6, 2:6, 2:6]


def write_table(path, columns):
    path = Path(path).absolute()
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(columns).to_csv(path, sep="\t", index=False, na_rep="n/a")
    return path


def blocks(n_scans=60, conditions=("a", "b")):
    onsets = np.arange(4.0, 2 * n_scans - 12, 18)
    names = np.resize(conditions, len(onsets))
    return pd.DataFrame({"onset": onsets, "duration": 10.0, "trial_type": names})


def bold(seed=0, n_scans=60, effect=2.0, noise=1.0, events=None):
    """AR(1) noise around 100, with a response to condition a in BLOB."""
    events = blocks(n_scans) if events is None else events
    white = smooth_noise(np.random.default_rng(seed), n_scans, SHAPE)
    data = 100 + noise * signal.lfilter([1], [1, -0.3], white)
    trials = events[events.trial_type == "a"]
    timing = (trials.onset, trials.duration, np.ones(len(trials)))
    data[BLOB] += effect * compute_regressor(timing, "spm", 2.0 * np.arange(n_scans))[0][:, 0]
    return data.astype(np.float32)


def save_bold(path, data, tr=2.0, affine=AFFINE):
    path = Path(path).absolute()
    path.parent.mkdir(parents=True, exist_ok=True)
    image = nib.Nifti1Image(data, affine)
    image.header["pixdim"][4] = tr
    image.to_filename(path)
    return path


def add_subject(root, number, space="MNI", task="x"):
    """One run, whose events and repetition time are inherited from the data set's top."""
    name, root = f"sub-{number:02d}", Path(root).absolute()
    start = root / "derivatives/fmriprep" / name / "func" / f"{name}_task-{task}"
    image = save_bold(f"{start}_space-{space}_desc-preproc_bold.nii.gz", bold(number))
    motion = np.random.default_rng(number).normal(size=(6, 60))
    write_table(f"{start}_desc-confounds_timeseries.tsv", dict(zip(MOTION, motion, strict=True)))
    (root / name).mkdir(exist_ok=True)
    if not (events := root / f"task-{task}_events.tsv").exists():
        write_table(events, blocks())
        (root / f"task-{task}_bold.json").write_text(json.dumps({"RepetitionTime": 2}))
    return image
