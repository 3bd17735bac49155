"""The data that the benchmarks share, and how they time."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from nipype_clustermass.io.images.grid import Grid
from nipype_clustermass.io.images.maps import BrainMap
from nipype_clustermass.stats.fields import gaussian_field


def brain_noise(n_subjects: int = 30, resolution_mm: int = 2) -> tuple[np.ndarray, Any]:
    """(V, n) noise of 4 voxels FWHM in nilearn's MNI mask, and that mask as an image."""
    from nilearn.datasets import load_mni152_brain_mask

    image = load_mni152_brain_mask(resolution=resolution_mm)
    mask = np.asarray(image.dataobj) > 0
    rng = np.random.default_rng(0)
    data = np.empty((mask.sum(), n_subjects), dtype=np.float32)
    for column in data.T:
        column[:] = gaussian_field(rng, mask.shape, 4)[mask]
    return data, nib.Nifti1Image(mask.astype(np.uint8), image.affine)


def write_subjects(
    folder: Path, n_subjects: int = 30, resolution_mm: int = 2, ending: str = ".nii.gz"
) -> list[Path]:
    """That noise with one blob of signal, as an image for each subject."""
    data, image = brain_noise(min(n_subjects, 30), resolution_mm)
    grid, mask = Grid.of(image), np.asarray(image.dataobj) > 0
    places_mm = nib.affines.apply_affine(grid.affine, np.argwhere(mask))
    blob = np.linalg.norm(places_mm - [40, -20, 50], axis=1) < 12
    rng = np.random.default_rng(1)
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for subject in range(n_subjects):
        noise = data[:, subject] if subject < 30 else gaussian_field(rng, mask.shape, 4)[mask]
        paths.append(folder / f"sub-{subject:04d}{ending}")
        BrainMap(paths[-1].name, noise + blob, mask, grid).write(folder)
    return paths


def measure_process(*words: object) -> tuple[float, float]:
    """The seconds and the peak resident GB of a new Python process.

    It is started by a small one, since a child's peak counts from its parent's size.
    """
    launcher = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run([sys.executable, *sys.argv[1:]], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    printed = subprocess.check_output([sys.executable, "-c", launcher, *map(str, words)], text=True)
    elapsed, kilobytes = map(float, printed.split())
    return elapsed, kilobytes / 2**20


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def cost_of_one_more(
    runs: dict[str, tuple[Callable[[int], object], int, int]], repeats: int
) -> dict[str, float]:
    """Seconds for one more shuffle: the difference between a long and a short run of each.

    The contenders take turns, so that a slow spell of the machine falls on all of them, and the
    quickest time of each run is kept.
    """
    best = {name: [np.inf, np.inf] for name in runs}
    for work, few, _ in runs.values():
        work(few)  # Compiles, and fills caches.
    for _ in range(repeats):
        for name, (work, *counts) in runs.items():
            for which, count in enumerate(counts):
                best[name][which] = min(best[name][which], seconds(lambda: work(count)))  # noqa: B023
    return {name: np.diff(best[name])[0] / (many - few) for name, (_, few, many) in runs.items()}


def describe_machine(*packages: str) -> str:
    cpu = platform.processor()
    if (info := Path("/proc/cpuinfo")).exists():
        names = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        cpu = names[0].split(":")[1].strip() if names else cpu
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", *packages))
    core_type = os.environ.get("OPENBLAS_CORETYPE", "unset")
    return f"{cpu}, {os.cpu_count()} cores; {versions}; OPENBLAS_CORETYPE {core_type}"
