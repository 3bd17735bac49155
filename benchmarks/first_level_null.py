"""The first level's family-wise error rate on autocorrelated noise.

python benchmarks/first_level_null.py [--sets 1000] [CASE ...]
"""

import argparse
from dataclasses import dataclass

import numpy as np

from nipype_clustermass.io.responses import Condition, drift_regressors, task_regressors
from nipype_clustermass.stats.clusters import find_clusters
from nipype_clustermass.stats.distributions import Statistic
from nipype_clustermass.stats.fields import gaussian_field
from nipype_clustermass.stats.first_level.pooling import pool_runs, residual_scales
from nipype_clustermass.stats.first_level.run import RunFit, fit_run
from nipype_clustermass.stats.glm import squared_lengths
from nipype_clustermass.stats.resampling.engine import resample_beside
from nipype_clustermass.stats.resampling.null import resampling_test
from nipype_clustermass.stats.resampling.rotation import rotated_images
from nipype_clustermass.stats.rft.inference import Laws, random_field_test
from nipype_clustermass.stats.smoothness import smoothness_from_residuals
from nipype_clustermass.stats.thresholds import ClusterSettings

MASK = np.ones((20, 20, 16), dtype=bool)
VOXEL_MM, NOISE_FWHM_MM, TR_S, N_ROTATIONS = 2.5, 8.0, 2.0, 200


@dataclass(frozen=True)
class Case:
    """Each run's scans and noise level, and the autocorrelation in alternate 12.5 mm slabs."""

    runs: tuple[tuple[int, float], ...]
    rho: tuple[float, float] = (0.4, 0.4)


CASES = {
    "one-run": Case(((160, 1.0),)),
    "unequal-runs": Case(((120, 1.0), (80, 2.0))),
    "varying-rho": Case(((160, 1.0),), (0.2, 0.5)),
}


def block_design(rng: np.random.Generator, n_scans: int) -> np.ndarray:
    times = np.arange(n_scans) * TR_S
    onsets = np.arange(10, times[-1], 40)
    task = Condition("task", onsets, np.full(len(onsets), 20.0), np.ones(len(onsets)))
    columns = task_regressors([task], times, "spm") + drift_regressors(times, "cosine", 128, 1)
    motion = rng.standard_normal((n_scans, 6)).cumsum(axis=0)
    return np.column_stack([*(values for _, values in columns), motion])


def null_fit(rng: np.random.Generator, design: np.ndarray, level: float, case: Case) -> RunFit:
    rho = np.array(case.rho)[np.nonzero(MASK)[0] // 5 % 2]
    noise = np.array(
        [gaussian_field(rng, MASK.shape, NOISE_FWHM_MM / VOXEL_MM)[MASK] for _ in design]
    )
    for scan in range(1, len(noise)):
        noise[scan] = rho * noise[scan - 1] + np.sqrt(1 - rho**2) * noise[scan]
    contrast = np.eye(design.shape[1])[0]
    data = np.ascontiguousarray(level * noise.T)
    return fit_run(data, design, [contrast])


def false_positives(fits: list[RunFit], seed: int) -> list[float]:
    """Whether rotation and random fields each find a cluster, and the mean square of z."""
    pooled = pool_runs(
        np.vstack([fit.effects for fit in fits]),
        np.vstack([fit.variances for fit in fits]),
        [fit.dof for fit in fits],
    )
    squares = np.array([squared_lengths(fit.residuals) for fit in fits])
    scales = residual_scales(squares, [fit.dof for fit in fits])
    residuals = np.hstack([fit.residuals * scale for fit, scale in zip(fits, scales, strict=True)])
    statistic, settings = Statistic("t", pooled.dof), ClusterSettings()
    rule = settings.rule(statistic)
    source, _ = rotated_images(pooled.t, residuals.astype(np.float32), pooled.dof, seed)
    null = resample_beside(pooled.t, source, N_ROTATIONS, MASK, rule)
    rotation = resampling_test(find_clusters(pooled.t, MASK, rule), null, settings.alpha)
    volumes = (volume.reshape(MASK.shape) for volume in residuals.T)
    fwhm = smoothness_from_residuals(volumes, MASK, pooled.dof).fwhm_voxels
    fields = random_field_test(pooled.t, MASK, statistic, fwhm, settings, Laws()).test
    mean_square = float(np.mean(statistic.to_z(pooled.t) ** 2))
    return [float(rotation.significant.any()), float(fields.significant.any()), mean_square]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--sets", type=int, default=1000)
    options = parser.parse_args()
    for name in options.cases:
        case, rng = CASES[name], np.random.default_rng(0)
        runs = [(block_design(rng, n_scans), level) for n_scans, level in case.runs]
        found = [
            false_positives([null_fit(rng, *run, case) for run in runs], seed)
            for seed in range(options.sets)
        ]
        rotation, fields, variance = np.mean(found, axis=0)
        print(
            f"{name}: FWE {rotation:.3f} by rotation, {fields:.3f} by random fields; variance of z "
            f"{variance:.3f} ({options.sets} sets)",
            flush=True,
        )


if __name__ == "__main__":
    main()
