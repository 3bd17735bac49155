"""What the bound on active voxels adds to a shuffle, and the report to `clustermass group`."""

import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
from common import cost_of_one_more, measure_process, write_subjects
from peers import ONE_SAMPLE, Work
from permutation_speed import ours
from threadpoolctl import threadpool_limits

from nipype_clustermass.stats.resampling import engine

COMMAND = "import sys; from nipype_clustermass.cli import main; {} sys.exit(main(sys.argv[1:]))"
NO_REPORT = (
    "from unittest.mock import patch;"
    "patch('nipype_clustermass.analysis.saving.write_report', lambda _, folder, page: "
    "{'report_file': (folder / 'report.html').touch() or folder / 'report.html'}).start();"
)


def without_bound(work: Work) -> Work:
    def plain(count: int) -> object:
        with patch.object(engine, "slopes_of", lambda _, n_draws, *__: np.zeros(n_draws)):
            return work(count)

    return plain


def bound(p: float) -> None:
    work = ours(ONE_SAMPLE, p)
    runs = {"with": (work, 1024, 7168), "without": (without_bound(work), 1024, 7168)}
    cost = cost_of_one_more(runs, 9)
    print(f"The bound at P {p}: {cost['with'] / cost['without'] - 1:+.0%} of a shuffle")


def report(folder: Path) -> None:
    words = ["group", *write_subjects(folder), "--n-permutations", 1000, "--num-threads", 2]
    times: dict[str, list[float]] = {"with": [], "without": []}
    for _ in range(5):
        for name, change in (("with", ""), ("without", NO_REPORT)):
            command = ["-c", COMMAND.format(change), *words, "--out", folder / name]
            times[name].append(measure_process(*command)[0])
    whole, rest = min(times["with"]), min(times["without"])
    size = (folder / "with/report.html").stat().st_size
    print(f"The report: {size / 1e6:.1f} MB, and {whole - rest:.1f} s of the command's {whole:.1f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        bound(0.001)
        bound(0.01)
    with tempfile.TemporaryDirectory() as scratch:
        report(Path(scratch))
