"""One P-value from each cluster's extent and intensity, without shuffling again.

It simulates its subjects, and writes into the current folder.
"""

from pathlib import Path

from nipype_clustermass import CombineClusterPvals, PermutationCluster
from nipype_clustermass.simulation.group_demo import simulate_subjects

images = simulate_subjects(Path("simulated"), n_subjects=12)
shuffled = PermutationCluster(in_files=images, n_permutations=1000).run().outputs
test = CombineClusterPvals(null_file=shuffled.null_file, method="fisher").run()
print(Path(test.outputs.cluster_table).read_text())
