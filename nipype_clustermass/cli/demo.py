"""`clustermass demo`."""

import argparse
from pathlib import Path

from ..simulation import bids_demo
from ..simulation.group_demo import NOTE, simulate_subjects
from ..workflows import init_bids_wf, init_second_level_wf
from .bids import run_and_print
from .options import add_execution, available_cores
from .printing import print_results
from .runner import Execution


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("out", type=Path, metavar="OUT", help="folder for the data and results")
    parser.add_argument(
        "--bids", action="store_true", help="simulate fMRIPrep's output, and run both levels on it"
    )
    add_execution(parser)


def run(
    out: Path, bids: bool, plugin: str, work_dir: Path | None = None, sbatch_args: str | None = None
) -> None:
    """Simulate subjects, and analyse them."""
    execution = Execution(out.absolute(), plugin, work_dir, sbatch_args)
    execution.check()
    (_both_levels if bids else _group_level)(execution)


def _both_levels(execution: Execution) -> None:
    print(bids_demo.NOTE, end="\n\n", flush=True)
    workflow = init_bids_wf(
        bids_dir=bids_demo.simulate_dataset(execution.out / "sourcedata"),
        output_dir=execution.out,
        contrasts=[bids_demo.CONTRAST],
        first_level={"n_rotations": 1000},
        tail="both",
        num_threads=execution.default_threads(available_cores()),
        notes=[bids_demo.NOTE],
    )
    run_and_print(workflow, execution, bids_demo.NOTE)


def _group_level(execution: Execution) -> None:
    print(NOTE, end="\n\n", flush=True)
    workflow = init_second_level_wf(
        in_files=simulate_subjects(execution.out / "simulated"),
        tail="both",
        num_threads=execution.default_threads(),
        title="Demo with simulated subjects",
        notes=[NOTE],
        output_dir=execution.out,
    )
    execution.run(workflow)
    print_results(execution.out)
