"""The time and peak memory of `clustermass group` as one dimension at a time grows."""

import argparse
import json
import tempfile
from pathlib import Path

from common import measure_process, write_subjects

#: Subjects, voxel size in mm, and shuffles.
CASES = {
    "usual": (30, 2, 10_000),
    "shuffles": (30, 2, 100_000),
    "subjects": (300, 2, 10_000),
    "grid": (30, 1, 10_000),
    "cohort": (3000, 2, 10_000),
}


def measure(n_subjects: int, resolution_mm: int, n_shuffles: int) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        images, out = write_subjects(Path(scratch), n_subjects, resolution_mm), Path(scratch, "out")
        options = ["--out", out, "--n-permutations", n_shuffles, "--num-threads", 2]
        elapsed, peak = measure_process("-m", "nipype_clustermass", "group", *images, *options)
        n_voxels = json.loads((out / "desc-model_summary.json").read_text())["n_voxels"]
        null_bytes = (out / "desc-permutation_null.npz").stat().st_size
    held = (2 * 4 * n_subjects * n_voxels + null_bytes) / 2**30
    return (
        f"{n_subjects} subjects, {resolution_mm} mm, {n_shuffles:,} shuffles: {elapsed:.1f} s, "
        f"peak {peak:.2f} GB (twice the data + the null file: {held:.2f} GB)"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES)[:-1])
    for case in parser.parse_args().cases:
        print(measure(*CASES[case]), flush=True)
