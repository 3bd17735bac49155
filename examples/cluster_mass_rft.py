"""Cluster mass P-values by random field theory.

It simulates its subjects, and writes into the current folder.
"""

from pathlib import Path

from nipype_clustermass import ClusterMassRFT, EstimateSmoothness, GroupGLM
from nipype_clustermass.simulation.group_demo import simulate_subjects

images = simulate_subjects(Path("simulated"), n_subjects=12)
model = GroupGLM(in_files=images).run().outputs
estimate = EstimateSmoothness(residual_files=model.residual_file, dof=model.dof).run().outputs
test = ClusterMassRFT(
    stat_file=model.stat_file, dof=model.dof, smoothness_file=estimate.smoothness_file
).run()
print(Path(test.outputs.cluster_table).read_text())
