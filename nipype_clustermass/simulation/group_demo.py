"""Simulated subjects whose true effect is a real motor map."""

from pathlib import Path

import numpy as np

from ..io.files import write_text
from ..io.images.grid import Grid
from ..io.images.maps import BrainMap
from ..io.images.series import read_volume
from ..stats.fields import gaussian_field

NOTE = (
    "These subjects are simulated. Each image is smooth Gaussian noise plus a scaled copy of the "
    "left-against-right button press map that ships with nilearn (NeuroVault image 10426)."
)

_NOISE_FWHM_MM = 11.0
_PEAK_EFFECT = 1.3  # In standard deviations of the noise.


def simulate_subjects(folder: Path, n_subjects: int = 20, seed: int = 0) -> list[Path]:
    """Write a contrast image for each subject."""
    from nilearn.datasets import load_sample_motor_activation_image

    motor, grid = read_volume(load_sample_motor_activation_image(), "motor map")
    assert isinstance(grid, Grid)
    mask = motor != 0
    effect = _PEAK_EFFECT * motor[mask] / np.abs(motor).max()
    rng = np.random.default_rng(seed)
    folder.mkdir(parents=True, exist_ok=True)
    write_text(folder / "README", NOTE + "\n")
    fwhm_voxels = _NOISE_FWHM_MM / grid.voxel_size_mm
    files = []
    for number in range(1, n_subjects + 1):
        noise = gaussian_field(rng, grid.shape, fwhm_voxels)[mask]
        name = f"sub-{number:02d}_desc-simulated_stat-effect_statmap.nii.gz"
        BrainMap(name, effect + noise, mask, grid).write(folder)
        files.append(folder / name)
    return files
