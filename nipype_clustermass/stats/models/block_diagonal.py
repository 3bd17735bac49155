"""Matrices over images that have a block for each subject, and zeros between subjects."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints


@dataclass(frozen=True)
class BlockDiagonal:
    """An (n, n) block-diagonal matrix. Blocks of one size are stacked, for NumPy to do at once.

    Attributes
    ----------
    members : list of (subjects, k) int
        For each size k, the images of the subjects that have so many.
    blocks : list of (subjects, k, k) float
    """

    members: list[Ints]
    blocks: list[Floats]

    @classmethod
    def identity(cls, subjects: Ints) -> "BlockDiagonal":
        """The identity, with a block for each of the (n,) subjects, which are numbered from 0."""
        order = np.argsort(subjects, kind="stable")
        sizes = np.bincount(subjects)[subjects[order]]
        members = [order[sizes == size].reshape(-1, size) for size in np.unique(sizes)]
        shapes = (images.shape for images in members)
        return cls(members, [np.tile(np.eye(size), (count, 1, 1)) for count, size in shapes])

    def with_blocks(self, blocks: Iterable[Floats]) -> "BlockDiagonal":
        return BlockDiagonal(self.members, list(blocks))

    def __matmul__(self, columns: Floats) -> Floats:
        """The product with an (n, p) matrix."""
        result = np.empty(columns.shape)
        for members, blocks in zip(self.members, self.blocks, strict=True):
            rows = columns[members]
            result[members] = blocks * rows if members.shape[1] == 1 else blocks @ rows
        return result

    def diagonal(self) -> Floats:
        values = np.empty(sum(members.size for members in self.members))
        for members, blocks in zip(self.members, self.blocks, strict=True):
            values[members] = np.diagonal(blocks, axis1=1, axis2=2)
        return values

    def power(self, exponent: float) -> "BlockDiagonal":
        """The matrix to this power. It must be symmetric and positive definite."""
        return self.with_blocks(
            (vectors * values[:, None, :] ** exponent) @ vectors.transpose(0, 2, 1)
            for values, vectors in map(np.linalg.eigh, self.blocks)
        )

    def products_of(self, columns: Floats) -> list[Floats]:
        """The blocks of ``columns @ columns.T``, for (n, p) columns."""
        stacks = (columns[members] for members in self.members)
        return [rows @ rows.transpose(0, 2, 1) for rows in stacks]
