"""The one engine: it runs blocks of null images on threads and records every cluster."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol

import numpy as np
from scipy.linalg import cython_blas  # noqa: F401  (numba's BLAS must be loaded to be limited)
from threadpoolctl import threadpool_limits

from ...errors import InputError
from ..arrays import Bools, Floats
from ..clusters import Excursions, form_clusters
from ..lattice import Lattice
from ..thresholds import ClusterRule
from .null import Null

Progress = Callable[[int], object]


class NullImages(Protocol):
    """A numbered supply of null images, of which number 0 is the observed one."""

    block_size: int

    def images(self, start: int, stop: int) -> Floats:
        """Whole (draws, V) images."""

    def excursions(self, start: int, stop: int, rule: ClusterRule) -> tuple[Excursions, Floats]:
        """The voxels that pass the rule, and each draw's greatest height."""


def resample(
    source: NullImages,
    draws: range,
    mask: Bools,
    rule: ClusterRule,
    *,
    num_threads: int = 1,
    progress: Progress | None = None,
) -> Null:
    """The null distribution over `draws`. It does not depend on the number of threads."""
    if num_threads < 1:
        raise InputError(f"num_threads must be 1 or more; got {num_threads}.")
    lattice = Lattice.of(mask, rule.connectivity)

    def run_block(start: int) -> Null:
        excursions, maxima = source.excursions(
            start, min(start + source.block_size, draws.stop), rule
        )
        return Null(form_clusters(excursions, lattice, rule)[0], maxima, np.empty(0))

    blocks = []
    pool = ThreadPoolExecutor(num_threads)
    try:
        with threadpool_limits(1):
            for block in pool.map(run_block, draws[:: source.block_size]):
                blocks.append(block)
                if progress is not None:
                    progress(len(block))
    finally:
        pool.shutdown(cancel_futures=True)
    return Null.concatenate(blocks)
