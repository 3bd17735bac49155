"""Cluster mass P-values by sign flips, for effects of either sign.

It simulates its subjects, and writes into the current folder.
"""

from pathlib import Path

from nipype_clustermass import PermutationCluster
from nipype_clustermass.simulation.group_demo import simulate_subjects

images = simulate_subjects(Path("simulated"), n_subjects=12)
test = PermutationCluster(in_files=images, tail="both", n_permutations=1000).run()
print(Path(test.outputs.cluster_table).read_text())
