"""The one engine: it runs blocks of null images on threads and records every cluster."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Floats
from ..geometry import Domain
from ..geometry.clusters import Excursions, form_clusters
from ..geometry.tfce import greatest_enhanced
from ..threads import one_blas_thread
from ..thresholds import ClusterRule
from .active import slopes_of
from .null import Null

Progress = Callable[[int], object]


@dataclass(frozen=True)
class Block:
    """What is kept of a run of null images: the voxels that pass the rule, and the maxima."""

    excursions: Excursions
    max_stat: Floats
    max_tfce: Floats | None = None


class NullImages(Protocol):
    """A numbered supply of null images."""

    def block_size(self, rule: ClusterRule) -> int: ...

    def block(self, start: int, stop: int, rule: ClusterRule) -> Block: ...


@dataclass(frozen=True)
class WholeImages:
    """Null images that must be built whole. With a domain, TFCE is applied to each."""

    images: Callable[[int, int], Floats]
    at_once: int = 1
    tfce_domain: Domain | None = None

    def block_size(self, rule: ClusterRule) -> int:
        return self.at_once

    def block(self, start: int, stop: int, rule: ClusterRule) -> Block:
        images = self.images(start, stop)
        max_tfce = None
        if self.tfce_domain is not None:
            max_tfce = np.array(
                [greatest_enhanced(image, self.tfce_domain, rule) for image in images]
            )
        return Block(Excursions.of_images(images, rule), rule.heights(images).max(axis=1), max_tfce)


def resample(
    source: NullImages,
    draws: range,
    domain: Domain,
    rule: ClusterRule,
    num_threads: int = 1,
    progress: Progress | None = None,
) -> Null:
    """Compute the null distribution over `draws`. It does not depend on the number of threads."""
    size = source.block_size(rule)

    def run_block(start: int) -> Null:
        block = source.block(start, min(start + size, draws.stop), rule)
        max_tfce = np.empty(0) if block.max_tfce is None else block.max_tfce
        clusters, _ = form_clusters(block.excursions, domain, rule)
        slopes = slopes_of(block.excursions, len(block.max_stat), len(domain), rule)
        return Null(clusters, block.max_stat, max_tfce, slopes)

    runs = []
    with one_blas_thread():
        pool = ThreadPoolExecutor(num_threads)
        try:
            for run in pool.map(run_block, draws[::size]):
                runs.append(run)
                if progress is not None:
                    progress(len(run))
        finally:
            pool.shutdown(cancel_futures=True)
    return Null.concatenate(runs)


def resample_beside(
    observed: Floats,
    source: NullImages,
    count: int,
    domain: Domain,
    rule: ClusterRule,
    num_threads: int = 1,
    progress: Progress | None = None,
) -> Null:
    """A null of `count` images: the observed one, then draws 1 onwards of `source`."""
    as_observed = WholeImages(lambda *_: observed[None])
    first = resample(as_observed, range(1), domain, rule, 1, progress)
    rest = resample(source, range(1, count), domain, rule, num_threads, progress)
    return Null.concatenate([first, rest])
