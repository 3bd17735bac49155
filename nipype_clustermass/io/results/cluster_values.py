"""Each image's mean in each cluster."""

from pathlib import Path

import numpy as np
from scipy import sparse

from ...stats.arrays import Ints
from ..images.maps import domain_on
from ..images.stack import Stack
from . import names
from .tsv import Column, write_tsv


def write_values(folder: Path, method: str, stack: Stack, record: dict, labels: Ints) -> Path:
    """A row for each image, in its own units. `labels` has the cluster of each row of the stack."""
    inside, sizes = np.flatnonzero(labels), domain_on(stack.grid, stack.mask).sizes
    weights = np.ones(len(inside)) if sizes is None else sizes[inside]
    shape = (labels.max(initial=0), len(inside))
    members = sparse.csr_array((weights, (labels[inside] - 1, np.arange(len(inside)))), shape=shape)
    means = members @ stack.data[inside] / members.sum(axis=1)[:, None] + record["null_value"]
    columns: dict[str, Column] = {"image": record["images"]}
    columns |= {f"cluster_{number}": own for number, own in enumerate(means, start=1)}
    return write_tsv(folder / names.values(method), columns)
