"""The `clustermass` command."""

import argparse
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, NoReturn

from .._version import __version__
from ..errors import AnalysisWarning, InputError, StepFailedError
from .process import as_interruption, set_up_process
from .spelling import as_typed, options_of

_COMMANDS = {
    "demo": "analyse simulated subjects",
    "bids": "analyse fMRIPrep's output, from each subject to the group",
    "group": "test a group's contrast images",
    "rft": "test a statistic image, or a FEAT or SPM results folder",
    "validate": "measure error rates, on simulated data or on your own images",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand. The exit status is 2 for a mistake in the input, and 1 for a failure."""
    os.environ["NIPYPE_NO_ET"] = "1"  # Or Nipype asks the network for its latest version.
    if argv is None:
        set_up_process()
    words = list(sys.argv[1:] if argv is None else argv)
    parser = _Parser(prog="clustermass", description="Cluster-mass inference for brain images.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    chosen = parser
    try:
        for name, purpose in _COMMANDS.items():
            command = commands.add_parser(
                name, help=purpose, description=purpose.capitalize() + "."
            )
            if words[:1] == [name]:  # Only the chosen command pays for its imports.
                module = import_module(f".{name}", __name__)
                module.add_arguments(command)
                command.set_defaults(run=module.run)
                chosen = command
        with options_of(chosen, words):
            return _run(**vars(parser.parse_args(words)))
    except KeyboardInterrupt:
        return _fail("interrupted. Run the same command again to finish.", 130)


def _run(run: Callable[..., None], **options: Any) -> int:
    """Call a command's function with the options that were given, and return the exit status."""
    try:
        with as_interruption(), warnings.catch_warnings():
            warnings.simplefilter("ignore", AnalysisWarning)  # The command prints them itself.
            run(**{name: value for name, value in options.items() if value is not None})
    except InputError as error:
        return _fail(f"error: {as_typed(str(error))}", 2)
    except (OSError, MemoryError, StepFailedError) as error:
        return _fail(f"failed: {str(error) or type(error).__name__}", 1)
    return 0


def _fail(message: str, status: int) -> int:
    print(f"clustermass: {message}", file=sys.stderr)
    return status
