"""Whole commands and interfaces, each against a yardstick timed in the same run."""

import argparse
import compileall
import os
import tempfile
import warnings
from pathlib import Path

os.environ["NIPYPE_NO_ET"] = "1"

import numpy as np
from common import cost_of_one_more, measure_process, seconds, write_subjects
from peers import MASK, MASK_IMAGE, ONE_SAMPLE, nilearn
from threadpoolctl import threadpool_limits

import nipype_clustermass
from nipype_clustermass.analysis.methods.cluster_result import cluster_result
from nipype_clustermass.io.images.grid import Grid
from nipype_clustermass.io.images.maps import BrainMap
from nipype_clustermass.io.images.stat_image import read_stat_image
from nipype_clustermass.stats.fields import gaussian_field
from nipype_clustermass.stats.geometry import Lattice
from nipype_clustermass.stats.rft.inference import Laws, RandomFieldTest, random_field_test
from nipype_clustermass.stats.thresholds import ClusterSettings

FWHM = 2.2  # In voxels: rough enough for over 1,000 clusters.


def group_command(folder: Path, other: Path | None) -> None:
    """With another checkout, the two take turns."""
    words = ["-m", "nipype_clustermass", "group", *write_subjects(folder), "--num-threads", 2]
    roots = [Path(nipype_clustermass.__path__[0]).parent, *([other] if other else [])]
    times: dict[Path, list[float]] = {root: [] for root in roots}
    for root in roots:
        compileall.compile_dir(root / "nipype_clustermass", quiet=1)  # As pip does on installing.
    for place, root in list(enumerate(roots)) * 4:
        os.environ["PYTHONPATH"] = str(root)
        times[root].append(measure_process(*words, "--out", folder / f"out{place}")[0])
    shuffle = cost_of_one_more({"nilearn": (nilearn(ONE_SAMPLE), 4, 24)}, 3)["nilearn"]
    for root, runs in times.items():
        print(f"{root.name}: {min(runs):.1f} s, or {min(runs) / shuffle:.0f} of nilearn's shuffles")


def random_field_p_values(folder: Path) -> None:
    grid = Grid.of(MASK_IMAGE)
    t = 2.3 * gaussian_field(np.random.default_rng(0), MASK.shape, FWHM)[MASK]
    path = BrainMap("t.nii.gz", t, MASK, grid).write(folder)
    image = read_stat_image(path, dof=29)

    def infer() -> RandomFieldTest:
        lattice = Lattice(image.mask)
        return random_field_test(
            image.values, lattice, image.statistic, np.full(3, FWHM), ClusterSettings(), Laws()
        )

    test = infer().test

    def read_and_write() -> None:
        read_stat_image(path, dof=29)
        cluster_result("rft", test, {}, []).write(folder)

    computing, files = (min(seconds(work) for _ in range(7)) for work in (infer, read_and_write))
    print(
        f"ClusterMassRFT, {len(test.observed.clusters)} clusters: forming and testing them takes "
        f"{computing * 1000:.0f} ms, {computing / files:.2f} of the time to read and write"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="another checkout, to time beside this one")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        random_field_p_values(Path(scratch))
        group_command(Path(scratch), options.against)
