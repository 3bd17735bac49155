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
from itertools import chain
from pathlib import Path

import numpy as np

from ..errors import InputError, StepFailedError
from ..io.results.archive import open_archive, write_archive
from ..stats.arrays import Floats
from ..stats.threads import one_blas_thread
from .study import Case, Outcome, ValidationStudy

_CHUNK_DATA_SETS = 50
_LARGEST_REUSED_BYTES = 30 << 20


@dataclass(frozen=True)
class CaseOutcomes:
    """A case's outcomes: `cells` name the columns of the (data sets, cells) arrays."""

    name: str
    cells: list[Outcome]
    values: Floats
    levels: Floats
    cpu_seconds: float


@dataclass(frozen=True)
class Chunk:
    """Consecutive data sets of one case, which are simulated and kept together."""

    study: ValidationStudy
    case: Case
    data_sets: range
    seed: int
    folder: Path

    @property
    def path(self) -> Path:
        """Its file, named after all that decides the numbers, so that no other run's is used."""
        key = (self.study.name, self.case.name, self.data_sets, self.seed, code_digest())
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:24]
        return self.folder / f"{self.study.name}-{digest}.npz"

    def simulate(self) -> int:
        """Simulate and save the data sets, and return their number."""
        # glibc keeps freed blocks up to the largest yet freed. This spares each data set's arrays
        # their page faults.
        np.empty(_LARGEST_REUSED_BYTES, dtype=np.uint8)
        began = time.process_time()
        with one_blas_thread():
            rows = []
            for data_set in self.data_sets:
                rng = self.study.generator(self.case, self.seed, data_set)
                rows.append(self.case.simulate(rng))
        record = {
            "case": self.case.name,
            "cells": [asdict(replace(outcome, value=0.0, level=0.0)) for outcome in rows[0]],
            "cpu_seconds": time.process_time() - began,
        }
        arrays = {
            "values": np.array([[outcome.value for outcome in row] for row in rows], dtype=float),
            "levels": np.array([[outcome.level for outcome in row] for row in rows], dtype=float),
        }
        write_archive(self.path, "validation", record, arrays)
        return len(rows)

    def read(self) -> CaseOutcomes:
        with open_archive(self.path, "validation") as (record, arrays):
            cells = [Outcome(**cell) for cell in record["cells"]]
            return CaseOutcomes(
                record["case"], cells, arrays["values"], arrays["levels"], record["cpu_seconds"]
            )

    def is_done(self) -> bool:
        try:
            self.read()
        except InputError:  # Missing or damaged.
            return False
        return True


def run_study(
    study: ValidationStudy,
    folder: Path,
    seed: int = 0,
    quick: bool = False,
    n_processes: int = 1,
    progress: Callable[[int], object] = lambda _: None,
) -> list[CaseOutcomes]:
    """Simulate the data sets that `folder` does not yet hold, and give every case's outcomes."""
    folder.mkdir(parents=True, exist_ok=True)
    by_case = []
    for case in study.cases:
        data_sets = range(case.count(quick))
        starts = data_sets[::_CHUNK_DATA_SETS]
        parts = [data_sets[start : start + _CHUNK_DATA_SETS] for start in starts]
        by_case.append([Chunk(study, case, part, seed, folder) for part in parts])
    waiting = []
    for chunk in chain.from_iterable(by_case):
        if chunk.is_done():
            progress(len(chunk.data_sets))
        else:
            waiting.append(chunk)
    for count in _simulate(waiting, n_processes):
        progress(count)
    return [_joined([chunk.read() for chunk in chunks]) for chunks in by_case]


@cache
def code_digest() -> str:
    """Hash the code that the studies run, and the versions of the libraries under it."""
    versions = [version(name) for name in ("numpy", "scipy", "numba", "nilearn")]
    return hashlib.sha256(repr(versions).encode() + _source_bytes()).hexdigest()


def _source_bytes() -> bytes:
    package = Path(__file__).parents[1]
    parts = ("stats", "design", "io", "analysis", "simulation")
    files = [path for part in parts for path in (package / part).rglob("*.py")]
    return b"".join(path.read_bytes() for path in sorted(files))


def _simulate(chunks: Sequence[Chunk], n_processes: int) -> Iterator[int]:
    n_workers = min(n_processes, len(chunks))
    if n_workers <= 1:
        yield from (chunk.simulate() for chunk in chunks)
        return
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(n_workers, context, _start_worker, (code_digest(),))
    try:
        for done in as_completed([pool.submit(chunk.simulate) for chunk in chunks]):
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


def _joined(parts: Sequence[CaseOutcomes]) -> CaseOutcomes:
    return replace(
        parts[0],
        values=np.concatenate([part.values for part in parts]),
        levels=np.concatenate([part.levels for part in parts]),
        cpu_seconds=sum(part.cpu_seconds for part in parts),
    )
