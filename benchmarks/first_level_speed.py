"""Time and peak memory of one whole-brain run, from its file to a z map, against nilearn.

python benchmarks/first_level_speed.py [--volumes 300] [--resolution-mm 2]

Each contender runs in a process of its own, on one thread. They take turns, and the quickest run of
each counts. Ours also writes the residuals.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from common import describe_machine

from nipype_clustermass.io.images.grid import Grid
from nipype_clustermass.io.images.maps import BrainMap
from nipype_clustermass.io.images.stream import VolumeStream
from nipype_clustermass.stats.geometry.masks import unmask

TR_S = 2.0


def write_run(folder: Path, n_volumes: int, resolution_mm: int) -> None:
    """AR(1) noise in nilearn's MNI mask, with two conditions and 24 confounds."""
    from nilearn.datasets import load_mni152_brain_mask

    image = load_mni152_brain_mask(resolution=resolution_mm)
    grid, mask = Grid.of(image), np.asarray(image.dataobj) > 0
    rng, noise = np.random.default_rng(0), np.zeros(mask.sum(), dtype=np.float32)

    def next_volume() -> np.ndarray:
        noise[:] = 0.3 * noise + rng.standard_normal(len(noise), dtype=np.float32)
        return unmask(1000 + 10 * noise, mask)

    volumes = (next_volume() for _ in range(n_volumes))
    VolumeStream("bold.nii", lambda: volumes, n_volumes, grid, TR_S).write(folder)
    BrainMap("mask.nii.gz", mask[mask], mask, grid).write(folder)
    onsets = np.arange(10, n_volumes * TR_S - 20, 24)
    events = {"onset": onsets, "duration": 12, "trial_type": np.resize(["a", "b"], len(onsets))}
    pd.DataFrame(events).to_csv(folder / "events.tsv", sep="\t", index=False)
    confounds = pd.DataFrame(rng.standard_normal((n_volumes, 24))).add_prefix("motion")
    confounds.to_csv(folder / "confounds.tsv", sep="\t", index=False)


def ours() -> str:
    from nipype_clustermass import FirstLevelGLM

    glm = FirstLevelGLM(
        in_files="bold.nii",
        mask_file="mask.nii.gz",
        events_file="events.tsv",
        confounds_file="confounds.tsv",
        confounds=["motion*"],
        repetition_time_s=TR_S,
        contrasts=["a - b"],
    )
    return str(glm.run().outputs.z_files[0])


def nilearn() -> str:
    from nilearn.glm.first_level import FirstLevelModel

    model = FirstLevelModel(TR_S, hrf_model="spm", high_pass=1 / 128, mask_img="mask.nii.gz")
    tables = [pd.read_csv(f"{name}.tsv", sep="\t") for name in ("events", "confounds")]
    model.fit("bold.nii", *tables).compute_contrast("a - b").to_filename("nilearn.nii.gz")
    return "nilearn.nii.gz"


def measure(name: str) -> None:
    import nilearn.glm as _  # noqa: F401  (Both need it, and neither is timed on loading it.)

    warnings.simplefilter("ignore")
    start, cpu = time.perf_counter(), time.process_time()
    z_file = CONTENDERS[name]()
    times = {"wall_s": time.perf_counter() - start, "cpu_s": time.process_time() - cpu}
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30
    print(json.dumps({**times, "peak_gb": peak, "z_file": z_file}))


CONTENDERS = {"ours": ours, "nilearn": nilearn}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--volumes", type=int, default=300)
    parser.add_argument("--resolution-mm", type=int, default=2)
    parser.add_argument("--measure", choices=CONTENDERS, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        return measure(options.measure)
    print(describe_machine("nilearn"))
    alone = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "NIPYPE_NO_ET": "1"}
    with tempfile.TemporaryDirectory() as name:
        folder, maps = Path(name), []
        write_run(folder, options.volumes, options.resolution_mm)
        runs: dict[str, list[dict]] = {contender: [] for contender in CONTENDERS}
        for contender in list(CONTENDERS) * 4:
            command = [sys.executable, str(Path(__file__).absolute()), "--measure", contender]
            runs[contender].append(
                json.loads(subprocess.check_output(command, cwd=folder, env=alone))
            )
            (folder / "residuals.nii").unlink(missing_ok=True)
        for contender, timings in runs.items():
            found = min(timings, key=lambda run: run["wall_s"])
            maps.append(nib.load(folder / found.pop("z_file")).get_fdata())
            print(contender, *(f"{key} {value:.2f}" for key, value in found.items()), sep="  ")
        inside = maps[0] != 0
        agreement = np.corrcoef(maps[0][inside], maps[1][inside])[0, 1]
        print(f"{inside.sum():,} voxels; the z maps correlate at {agreement:.4f}")


if __name__ == "__main__":
    main()
