"""A pseudo-t image, with the variance kernel chosen from the residuals.

It simulates its subjects, and writes into the current folder.
"""

from pathlib import Path

from nipype_clustermass import SmoothedVarianceT
from nipype_clustermass.simulation.group_demo import simulate_subjects

images = simulate_subjects(Path("simulated"), n_subjects=12)
result = SmoothedVarianceT(in_files=images, variance_fwhm_mm="auto").run().outputs
print("Kernel in mm:", result.variance_fwhm_mm)
print(f"Effective degrees of freedom: {result.edf:.1f}")
