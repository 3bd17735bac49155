from pathlib import Path

import numpy as np
import pytest

from nipype_clustermass.io.images.writing import write_sparse


@pytest.mark.parametrize("seed", range(20))
def test_a_sparse_file_holds_the_same_bytes(seed):
    rng = np.random.default_rng(seed)
    parts = []
    for size in rng.choice([0, 1, 88, 1023, 1024, 1025, 8192, 20_000], 6):
        parts.append(np.zeros(size, dtype=np.float32))
        parts[-1][rng.random(size) < rng.choice([0, 0.0005, 1])] = rng.choice([-0.0, np.nan, 1])
    with Path("image").open("wb") as file:
        write_sparse(file, (part.data for part in parts))
    assert Path("image").read_bytes() == np.concatenate(parts).tobytes()


def test_a_file_that_ends_in_whole_blocks_of_zeros_has_its_length():
    with Path("image").open("wb") as file:
        write_sparse(file, [memoryview(bytes(8192))])
    assert Path("image").read_bytes() == bytes(8192)
