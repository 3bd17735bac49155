"""Running studies on many processes, in chunks that are kept so that a run can resume."""

import hashlib
import multiprocessing
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import asdict, dataclass, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

from ..errors import InputError, StepFailedError
from ..io.results.archive import open_archive, write_archive
from ..stats.arrays import Floats
from ..stats.threads import one_blas_thread
from .study import Case, Outcome, Study

_CHUNK_DATA_SETS = 50
_LARGEST_REUSED_BYTES = 30 << 20


@dataclass(frozen=True)
class Samples:
    """A case's outcomes: `cells` name the columns of the (data sets, cells) arrays."""

    case: str
    cells: list[Outcome]
    values: Floats
    levels: Floats
    cpu_seconds: float


@dataclass(frozen=True)
class Chunk:
    """A run of one case's data sets."""

    study: Study
    case: Case
    data_sets: range
    seed: int
    folder: Path

    @property
    def path(self) -> Path:
        """Named after all that decides the numbers, so that no other run's can be taken up."""
        key = (self.study.name, self.case.name, self.data_sets, self.seed, code_digest())
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:24]
        return self.folder / f"{self.study.name}-{digest}.npz"

    def simulate(self, path: Path) -> int:
        # glibc keeps freed blocks up to the largest yet freed. This spares each data set's arrays
        # their page faults.
        np.empty(_LARGEST_REUSED_BYTES, dtype=np.uint8)
        began = time.process_time()
        with one_blas_thread():
            rows = [
                self.case.simulate(self.study.generator(self.case, self.seed, data_set))
                for data_set in self.data_sets
            ]
        record = {
            "case": self.case.name,
            "cells": [asdict(replace(outcome, value=0.0, level=0.0)) for outcome in rows[0]],
            "cpu_seconds": time.process_time() - began,
        }
        arrays = {
            "values": np.array([[outcome.value for outcome in row] for row in rows], dtype=float),
            "levels": np.array([[outcome.level for outcome in row] for row in rows], dtype=float),
        }
        write_archive(path, "validation", record, arrays)
        return len(rows)

    def read(self) -> Samples:
        with open_archive(self.path, "validation") as (record, arrays):
            cells = [Outcome(**cell) for cell in record["cells"]]
            return Samples(
                record["case"], cells, arrays["values"], arrays["levels"], record["cpu_seconds"]
            )

    def is_done(self) -> bool:
        try:
            self.read()
        except InputError:  # Missing or damaged.
            return False
        return True


def run_study(
    study: Study,
    folder: Path,
    seed: int = 0,
    quick: bool = False,
    n_processes: int = 1,
    progress: Callable[[int], object] = lambda _: None,
) -> list[Samples]:
    """Simulate the data sets that `folder` does not yet hold, and give every case's outcomes."""
    folder.mkdir(parents=True, exist_ok=True)
    by_case = [
        [
            Chunk(study, case, data_sets[start : start + _CHUNK_DATA_SETS], seed, folder)
            for data_sets in [range(case.count(quick))]
            for start in data_sets[::_CHUNK_DATA_SETS]
        ]
        for case in study.cases
    ]
    waiting = []
    for chunk in (chunk for chunks in by_case for chunk in chunks):
        if chunk.is_done():
            progress(len(chunk.data_sets))
        else:
            waiting.append(chunk)
    for count in _simulate(waiting, n_processes):
        progress(count)
    return [_joined([chunk.read() for chunk in chunks]) for chunks in by_case]


@cache
def code_digest() -> str:
    """Of the code that the studies run, and of the libraries that draw and compute for it."""
    versions = [version(name) for name in ("numpy", "scipy", "numba", "nilearn")]
    return hashlib.sha256(repr(versions).encode() + _source_bytes()).hexdigest()


def _source_bytes() -> bytes:
    package = Path(__file__).parents[1]
    parts = ("stats", "design", "io", "analysis", "simulation")
    files = [path for part in parts for path in (package / part).rglob("*.py")]
    return b"".join(path.read_bytes() for path in sorted(files))


def _simulate(chunks: Sequence[Chunk], n_processes: int) -> Iterator[int]:
    if min(n_processes, len(chunks)) <= 1:
        yield from (chunk.simulate(chunk.path) for chunk in chunks)
        return
    pool = ProcessPoolExecutor(
        min(n_processes, len(chunks)),
        multiprocessing.get_context("spawn"),
        _start_worker,
        (code_digest(),),
    )
    try:
        for done in as_completed([pool.submit(chunk.simulate, chunk.path) for chunk in chunks]):
            yield done.result()
    except BrokenProcessPool:
        raise StepFailedError(
            "A simulation process was killed, or the package changed during the run. Run the same "
            "command again to finish."
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker(digest: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent ends the run, once a chunk is whole.
    if code_digest() != digest:
        raise StepFailedError("The package changed during the run.")


def _joined(parts: Sequence[Samples]) -> Samples:
    return replace(
        parts[0],
        values=np.concatenate([part.values for part in parts]),
        levels=np.concatenate([part.levels for part in parts]),
        cpu_seconds=sum(part.cpu_seconds for part in parts),
    )
