"""A small simulated BIDS data set with fMRIPrep's derivatives."""

from pathlib import Path

import numpy as np

from ..design.runs.responses import Condition, task_regressors
from ..errors import InputError
from ..io.files import to_json, write_text
from ..io.images.grid import Grid
from ..io.images.maps import BrainMap
from ..io.images.masks import resample_nearest
from ..io.images.series import read_volume
from ..io.images.stream import VolumeStream
from ..io.results.tsv import write_tsv
from ..io.text import read_json
from ..stats.arrays import Bools, Floats
from ..stats.fields import gaussian_field

NOTE = (
    "These subjects are simulated. Each run is smooth, autocorrelated Gaussian noise plus blocks "
    "of the left-against-right button press map that ships with nilearn (NeuroVault image 10426)."
)
CONTRAST = "left - right"

_NAME = "Simulated button presses"
_SPACE = "MNI152NLin2009cAsym"
_MNI = 4
_N_RUNS, _N_SCANS, _TR_S, _BLOCK_S = 2, 72, 2.0, 12.0
_NOISE_FWHM_VOXELS, _AUTOCORRELATION = 3.3, 0.3
_PEAK_EFFECT, _BASELINE = 1.5, 100.0  # In standard deviations of the noise.
_MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")


def simulate_dataset(folder: Path, n_subjects: int = 8, seed: int = 0) -> Path:
    """Write events in `folder`, and the preprocessed runs in its `derivatives/fmriprep`."""
    description = folder / "dataset_description.json"
    if description.exists() and read_json(description).get("Name") != _NAME:
        raise InputError(f"{folder} holds another data set. Choose another folder for the demo.")
    derived = folder / "derivatives" / "fmriprep"
    derived.mkdir(parents=True, exist_ok=True)
    about = {"Name": _NAME, "BIDSVersion": "1.9.0"}
    write_text(description, to_json(about))
    about_derived = {"DatasetType": "derivative", "GeneratedBy": [{"Name": "clustermass demo"}]}
    write_text(derived / description.name, to_json(about | about_derived))
    write_text(folder / "README", NOTE + "\n")
    timing = {"TaskName": "press", "RepetitionTime": _TR_S}
    write_text(folder / "task-press_bold.json", to_json(timing))

    rng = np.random.default_rng(seed)
    effect, mask, grid = _motor_map()
    subjects = [f"sub-{number:02d}" for number in range(1, n_subjects + 1)]
    ages = rng.integers(20, 60, n_subjects)
    write_tsv(folder / "participants.tsv", {"participant_id": subjects, "age": ages})
    for subject in subjects:
        subject_effect = effect * rng.normal(1, 0.15)
        raw = folder / subject / "func"
        func = derived / subject / "func"
        for made in (raw, func):
            made.mkdir(parents=True, exist_ok=True)
        for run in range(1, _N_RUNS + 1):
            name = f"{subject}_task-press_run-{run}"
            response = _write_events(raw / f"{name}_events.tsv", left_first=run % 2 == 1)
            motion = rng.normal(0, 0.02, (len(_MOTION), _N_SCANS)).cumsum(axis=1)
            write_tsv(
                func / f"{name}_desc-confounds_timeseries.tsv",
                dict(zip(_MOTION, motion, strict=True)),
            )
            name += f"_space-{_SPACE}"
            signal = response[:, None, None, None] * subject_effect
            volumes = _noise(rng, grid) + _BASELINE + signal
            image = f"{name}_desc-preproc_bold.nii.gz"
            VolumeStream(image, (volumes * mask).__iter__, _N_SCANS, grid, _TR_S).write(func)
            BrainMap(f"{name}_desc-brain_mask.nii.gz", mask[mask], mask, grid).write(func)
            sidecar = {**timing, "SliceTimingCorrected": False}
            write_text(func / f"{name}_desc-preproc_bold.json", to_json(sidecar))
    return folder


def _motor_map() -> tuple[Floats, Bools, Grid]:
    """Return the effect, its mask and its grid at 6 mm, which keeps the data set small."""
    from nilearn.datasets import load_sample_motor_activation_image

    motor, fine = read_volume(load_sample_motor_activation_image(), "motor map")
    assert isinstance(fine, Grid)
    shape = tuple((length + 1) // 2 for length in fine.shape)
    grid = Grid(shape, fine.affine @ np.diag([2.0, 2, 2, 1]), _MNI)
    coarse = resample_nearest(motor, fine, grid)
    return _PEAK_EFFECT * coarse / np.abs(coarse).max(), coarse != 0, grid


def _write_events(path: Path, left_first: bool) -> Floats:
    """Write alternating blocks, and return the response to a left-against-right effect of 1."""
    onsets = np.arange(4.0, _N_SCANS * _TR_S - _BLOCK_S, 1.5 * _BLOCK_S)
    is_left = (np.arange(len(onsets)) % 2 == 0) == left_first
    durations = np.full(len(onsets), _BLOCK_S)
    hands = ["left" if left else "right" for left in is_left]
    write_tsv(path, {"onset": onsets, "duration": durations, "trial_type": hands})
    difference = Condition("difference", onsets, durations, is_left - 0.5)
    return task_regressors([difference], np.arange(_N_SCANS) * _TR_S, "spm")[0][1]


def _noise(rng: np.random.Generator, grid: Grid) -> Floats:
    noise = np.array([gaussian_field(rng, grid.shape, _NOISE_FWHM_VOXELS) for _ in range(_N_SCANS)])
    for scan in range(1, _N_SCANS):
        noise[scan] *= np.sqrt(1 - _AUTOCORRELATION**2)
        noise[scan] += _AUTOCORRELATION * noise[scan - 1]
    return noise
