"""Putting an image's bytes into a file, with little time or room spent on its empty background."""

import os
import zlib
from collections.abc import Iterable
from itertools import pairwise
from typing import BinaryIO

import numpy as np

_GZIP_FORMAT = 16 + zlib.MAX_WBITS
_BLOCK_BYTES = 4096  # The usual unit in which file systems store.


def write_gzipped(file: BinaryIO, parts: Iterable[memoryview]) -> None:
    """Write the parts as one gzip stream.

    Only the runs of zeros in a map compress, and looking for nothing else is quickest.
    zlib puts no name or time in the header, so equal images are equal files.
    """
    compressor = zlib.compressobj(1, wbits=_GZIP_FORMAT, strategy=zlib.Z_RLE)
    file.writelines(map(compressor.compress, parts))
    file.write(compressor.flush())


def write_sparse(file: BinaryIO, parts: Iterable[memoryview]) -> None:
    """Write the parts, with holes for blocks of zeros, which are half of a brain's image."""
    for part in parts:
        content = np.frombuffer(part, np.uint8)
        head, body = np.split(content, [-file.tell() % _BLOCK_BYTES])
        body, tail = np.split(body, [len(body) - len(body) % _BLOCK_BYTES])
        blocks = body.reshape(-1, _BLOCK_BYTES)
        is_used = np.bitwise_or.reduce(blocks, axis=1) != 0
        starts = np.flatnonzero(np.diff(is_used, prepend=~is_used[:1])).tolist()
        file.write(head.data)
        for start, stop in pairwise([*starts, len(blocks)]):
            if is_used[start]:
                file.write(blocks[start:stop].data)
            else:
                file.seek((stop - start) * _BLOCK_BYTES, os.SEEK_CUR)
        file.write(tail.data)
    file.truncate()  # A last step over zeros does not lengthen the file.
