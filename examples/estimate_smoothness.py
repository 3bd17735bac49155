"""The smoothness of a group's noise, from the residuals of its model.

It simulates its subjects, and writes into the current folder.
"""

from pathlib import Path

from nipype_clustermass import EstimateSmoothness, GroupGLM
from nipype_clustermass.simulation.group_demo import simulate_subjects

images = simulate_subjects(Path("simulated"), n_subjects=12)
model = GroupGLM(in_files=images).run().outputs
estimate = EstimateSmoothness(residual_files=model.residual_file, dof=model.dof).run().outputs
print("FWHM in mm:", *(f"{width:.1f}" for width in estimate.fwhm_mm))
