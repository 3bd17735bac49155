"""Running a workflow with Nipype's log out of the way, and its errors as plain messages."""

import getpass
import logging
import os
import re
import shutil
import subprocess
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from nipype import Workflow

from ..errors import InputError, plain_error
from ..interfaces.nipype_internals import nodes_of
from ..io.files import require_writable
from ..io.results.publish import published_files
from ..workflows.graph.wiring import work_in
from .options import available_cores

_WORK = ".clustermass-work"
LOCK = "lock"


@dataclass(frozen=True)
class Execution:
    """Where and how a command's workflow runs."""

    out: Path
    plugin: str = "Linear"
    work_dir: Path | None = None
    sbatch_args: str | None = None

    def check(self, inputs: Iterable[object] = ()) -> None:
        """Refuse a place that cannot be used, or whose last results are among the `inputs`."""
        for folder in (self.out, self.work):
            require_writable(folder)
        _require_inputs_kept(inputs, self.out)
        if re.search(r"\[.+\]", str(self.work.resolve())):  # Nipype takes it for a pattern.
            raise InputError(
                f"Nipype cannot use the working folder {self.work}. Give --work-dir a folder "
                "whose path has no square brackets."
            )
        if self.plugin == "SLURM":
            if shutil.which("sbatch") is None:
                raise InputError("--plugin SLURM needs sbatch, which is not on the PATH.")
            if re.search(r"[^\w@%+=:,./-]", str(self.work)):
                raise InputError(
                    f"Nipype's SLURM plugin cannot use the working folder {self.work}. Give "
                    "--work-dir a shared folder whose path has no spaces, quotes or brackets."
                )
        elif self.sbatch_args:
            raise InputError("--sbatch-args needs --plugin SLURM.")

    @property
    def work(self) -> Path:
        return (self.work_dir or self.out / _WORK).absolute()

    def default_threads(self, n_jobs: int = 1) -> int:
        """Use every core of this machine, but one for a job that another machine will run."""
        if self.plugin == "SLURM":
            return 1
        return max(1, available_cores() // (n_jobs if self.plugin == "MultiProc" else 1))

    def run(self, workflow: Workflow) -> None:
        local = self.plugin != "SLURM"
        poll_s = 0.05 if local else 2
        work_in(workflow, self.work, poll_sleep_duration=poll_s, stop_on_first_crash=local)
        log = self.work / "clustermass.log"
        out_is_new = not self.out.exists()
        self.work.mkdir(parents=True, exist_ok=True)
        try:
            with only_run_in(self.work), _log_to(log):
                try:
                    workflow.run(self.plugin, self._plugin_args(workflow))
                except Exception as error:
                    logging.getLogger("nipype").exception("The workflow failed.")
                    failure = plain_error(error, log)
                    if isinstance(failure, InputError) and out_is_new:
                        self._remove_own_work()
                    raise failure from None
                self._remove_own_work()
        finally:
            if out_is_new:
                with suppress(OSError):
                    self.out.rmdir()

    def _remove_own_work(self) -> None:
        if self.work_dir is None:
            shutil.rmtree(self.work, ignore_errors=True)

    def _plugin_args(self, workflow: Workflow) -> dict[str, Any]:
        nodes = nodes_of(workflow)
        if self.plugin == "MultiProc":
            return {"n_procs": max(available_cores(), *(node.n_procs for node in nodes))}
        if self.plugin != "SLURM":
            return {}
        os.environ.setdefault("LOGNAME", getpass.getuser())
        counts_memory = _slurm_counts_memory()
        for node in nodes:
            ours = node.plugin_args.get("sbatch_args", "")
            if not counts_memory:
                ours = re.sub(r"--mem=\S+", "", ours)
            # The user's options come last, and so win.
            node.plugin_args = {"sbatch_args": f"{ours} {self.sbatch_args or ''}"}
        return {}


def _require_inputs_kept(inputs: Iterable[object], out: Path) -> None:
    replaced = {(out / name).resolve() for name in published_files(out)}
    for value in inputs if replaced else ():
        for path in value if isinstance(value, list) else [value]:
            if isinstance(path, Path) and path.resolve() in replaced:
                raise InputError(
                    f"The input {path} is a result of the last run in {out}, and this run would "
                    "remove it. Choose another output folder."
                )


def _slurm_counts_memory() -> bool:
    """Say whether --mem may be given. Nodes that declare no memory (1 MB) reject any."""
    listed = subprocess.run(
        ["sinfo", "-h", "-o", "%m"], capture_output=True, text=True, check=False
    )
    return set(listed.stdout.split()) != {"1"}


@contextmanager
def only_run_in(work: Path) -> Iterator[None]:
    """Lock a working folder, or refuse if another run has."""
    try:
        with FileLock(work / LOCK, timeout=0):
            yield
    except Timeout:
        raise InputError(f"Another run is using {work}. Wait for it to end.") from None


@contextmanager
def _log_to(path: Path) -> Iterator[None]:
    logger = logging.getLogger("nipype")
    before = logger.handlers, logger.propagate
    handler = logging.FileHandler(path, encoding="utf-8", errors="backslashreplace")
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    logger.handlers, logger.propagate = [handler], False
    try:
        yield
    finally:
        logger.handlers, logger.propagate = before
        handler.close()
