"""`clustermass demo`."""

import argparse
from pathlib import Path

from ..simulation.group_demo import NOTE, simulate_subjects
from ..workflows import init_second_level_wf
from .options import Options, add_execution
from .printing import print_results
from .runner import Execution


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("out", type=Path, metavar="OUT", help="folder for the data and results")
    add_execution(parser)


def run(options: Options) -> None:
    execution = Execution.take_from(options)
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
