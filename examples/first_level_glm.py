"""One subject's runs, fitted, pooled and tested by rotation.

It simulates its subject, and writes into the current folder.
"""

from pathlib import Path

from nipype import Node

from nipype_clustermass import FirstLevelGLM, FixedEffects, RotationCluster
from nipype_clustermass.simulation.bids_demo import simulate_dataset

data = simulate_dataset(Path("simulated"), n_subjects=1)
images, tables = (sorted(data.rglob(name)) for name in ("*_bold.nii.gz", "*_events.tsv"))
runs = []
for number, (bold, events) in enumerate(zip(images, tables, strict=True)):
    glm = FirstLevelGLM(
        in_files=bold, events_file=events, repetition_time_s=2.0, contrasts=["left - right"]
    )
    # A node gives each run a folder of its own.
    runs.append(Node(glm, f"run_{number}", base_dir=".").run().outputs)
pool = FixedEffects(
    effect_files=[run.effect_files[0] for run in runs],
    variance_files=[run.variance_files[0] for run in runs],
    residual_files=[run.residual_file for run in runs],
    dofs=[run.dof for run in runs],
)
pooled = pool.run().outputs
test = RotationCluster(
    stat_file=pooled.stat_file,
    residual_files=pooled.residual_file,
    dof=pooled.dof,
    n_rotations=1000,
).run()
print(Path(test.outputs.cluster_table).read_text())
