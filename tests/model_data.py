"""A simulated study with a block effect and a modulation, and Stats Models of it."""

import copy
import json
from pathlib import Path

import numpy as np
import pandas as pd
from bold_data import MOTION, SHAPE, save_bold, write_table
from helpers import save, smooth_noise
from nilearn.glm.first_level import compute_regressor
from scipy import signal

N_SCANS, START_S = 80, 0.9
BLOCK_AT, GAIN_AT = np.s_[1:4, 1:4, 1:4], np.s_[6:9, 5:8, 4:7]
BLOCK_PERCENT, GAIN_PERCENT = 2.0, 1.5


def events_of(rng):
    onsets = np.arange(4.0, 2 * N_SCANS - 14, 14) + rng.uniform(0, 3, 11).round(1)
    kinds = np.resize(["a", "b"], len(onsets))
    gain = np.where(kinds == "b", rng.permutation(11) / 4, np.nan)
    return pd.DataFrame({"onset": onsets, "duration": 7.0, "trial_type": kinds, "gain": gain})


def response(events, amplitudes):
    timing = (events.onset, events.duration, amplitudes)
    return compute_regressor(timing, "spm", START_S + 2.0 * np.arange(N_SCANS))[0][:, 0]


def add_run(root, name, seed=0, events=None, confounds=None):
    """`name` is as sub-01_ses-1_task-x_run-1. Condition a has an effect, and b's gain has one."""
    rng = np.random.default_rng(seed)
    true_events = events_of(rng)
    folder = Path(*(pair for pair in name.split("_") if pair[:4] in ("sub-", "ses-")), "func")
    write_table(
        Path(root, folder, f"{name}_events.tsv"),
        true_events if events is None else events(true_events),
    )
    data = 0.4 * signal.lfilter([1], [1, -0.3], smooth_noise(rng, N_SCANS, SHAPE, sigma=1.0))
    a, b = true_events[true_events.trial_type == "a"], true_events[true_events.trial_type == "b"]
    data[BLOCK_AT] += BLOCK_PERCENT * response(a, np.ones(len(a)))
    data[GAIN_AT] += GAIN_PERCENT * response(b, b.gain - b.gain.mean())
    start = Path(root, "derivatives/fmriprep", folder, name)
    save_bold(f"{start}_space-MNI_desc-preproc_bold.nii.gz", np.float32(800 + 8 * data))
    save(f"{start}_space-MNI_desc-brain_mask.nii.gz", np.ones(SHAPE, dtype=np.uint8))
    timing = {"RepetitionTime": 2, "StartTime": START_S}
    Path(f"{start}_space-MNI_desc-preproc_bold.json").write_text(json.dumps(timing))
    columns = dict(zip(MOTION, rng.normal(size=(6, N_SCANS)), strict=True)) | (confounds or {})
    write_table(f"{start}_desc-confounds_timeseries.tsv", columns)


def add_study(root, n_subjects=6, runs=("task-x_run-1", "task-x_run-2")):
    subjects = [f"sub-{number + 1:02d}" for number in range(n_subjects)]
    for seed, name in enumerate(f"{subject}_{run}" for subject in subjects for run in runs):
        add_run(root, name, seed)
    people = {"participant_id": subjects, "age": 20 + np.arange(n_subjects) ** 2}
    write_table(Path(root, "participants.tsv"), people | {"sex": np.resize(["F", "M"], n_subjects)})
    return Path(root).absolute()


def contrast(name, conditions, weights, test="t"):
    return {"Name": name, "ConditionList": conditions, "Weights": weights, "Test": test}


def instructions(*steps):
    return {"Transformer": "pybids-transforms-v1", "Instructions": list(steps)}


TASK = ["trial_type.a", "trial_type.b", "gain"]
RUN = {
    "Level": "Run",
    "Name": "run",
    "GroupBy": ["run", "session", "subject"],
    "Transformations": instructions(
        {"Name": "Factor", "Input": ["trial_type"]},
        {"Name": "Demean", "Input": ["gain"]},
        {"Name": "Convolve", "Input": TASK, "Model": "spm"},
    ),
    "Model": {
        "Type": "glm",
        "X": [*TASK, "trans_?", "rot_?", 1],
        "Options": {"HighPassFilterCutoffHz": 1 / 128},
    },
    "Contrasts": [
        contrast("a_vs_b", TASK[:2], [1, -1]),
        contrast("task", TASK, np.eye(3).tolist(), "F"),
    ],
    "DummyContrasts": {"Contrasts": ["gain"], "Test": "t"},
}
SUBJECT = {
    "Level": "Subject",
    "Name": "subject",
    "GroupBy": ["subject", "contrast"],
    "Model": {"Type": "meta", "X": [1]},
    "DummyContrasts": {"Test": "t"},
}
DATASET = SUBJECT | {
    "Level": "Dataset",
    "Name": "dataset",
    "GroupBy": ["contrast"],
    "Model": {"Type": "glm", "X": [1]},
}


def node(base, **changes):
    """A copy with other keys. Those of its Model may be given directly, and None removes one."""
    changed = copy.deepcopy(base)
    for key, value in changes.items():
        in_model = key in ("Type", "X", "Formula", "HRF", "Options", "Software")
        (changed["Model"] if in_model else changed)[key] = value
    return changed


def model(*nodes, **top):
    return {
        "Name": "study",
        "BIDSModelVersion": "1.0.0",
        "Nodes": list(nodes or (RUN, SUBJECT, DATASET)),
        **top,
    }


def save_model(*nodes, path="model.json", **top):
    Path(path).write_text(json.dumps(model(*nodes, **top)))
    return Path(path).absolute()
