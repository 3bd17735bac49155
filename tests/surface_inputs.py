"""What the tests of accepted and of refused surface images share."""

from helpers import run
from surface_data import (
    cortex_data,
    hemispheres,
    save_giftis,
)

import nipype_clustermass as cm

DATA = cortex_data()


def permuted(in_files, **inputs):
    inputs.setdefault("surface_files", hemispheres())
    return run(cm.PermutationCluster, in_files=in_files, n_permutations=50, **inputs)


def each(save_one, name, **options):
    return [
        save_one(name.format(i=i + 1, s=side, low=side.lower()), DATA[h, i], **options)
        for h, side in enumerate("LR")
        for i in range(12)
    ]


def giftis():
    return save_giftis(DATA)
