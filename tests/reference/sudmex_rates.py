"""Error rates on real thalamic thickness, with shuffled labels. It takes some minutes.

Usage: python tests/reference/sudmex_rates.py ../shared/data/sudmex
"""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

from nipype_clustermass.analysis.groups.study import OpenedStudy
from nipype_clustermass.analysis.inputs import GroupInputs
from nipype_clustermass.simulation.sample import Sample
from nipype_clustermass.simulation.studies.surfaces import surface_outcomes
from nipype_clustermass.stats.proportions import Proportion

N_SETS, N_PATIENTS = 600, 74

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    images, meshes = (sorted(folder.glob(f"*.{kind}.gii")) for kind in ("shape", "surf"))
    stack = OpenedStudy.of(GroupInputs(in_files=images, surface_files=meshes)).fit().stack
    rng, errors = np.random.default_rng(0), defaultdict(int)
    for _ in range(N_SETS):
        group = 1.0 * (rng.permutation(stack.data.shape[1]) < N_PATIENTS)
        sample = Sample(
            stack.data, [group], [np.ones(len(group))], mask=stack.mask, grid=stack.grid
        )
        for outcome in surface_outcomes(rng, sample):
            errors[outcome.test, outcome.threshold_p] += int(outcome.value <= 0.05)
    for (test, threshold_p), count in errors.items():
        rate = Proportion(count, N_SETS)
        print(f"{test}, P {threshold_p}: {rate.rate:.3f} ({rate.low:.3f} to {rate.high:.3f})")
