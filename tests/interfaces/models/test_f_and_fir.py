"""The first level's F contrasts, finite impulse responses and sessions."""

from pathlib import Path

import numpy as np
import pandas as pd
import plain
import pytest
import statsmodels.api as sm
from bold_data import BLOB, SHAPE, blocks, bold, save_bold, write_table
from helpers import run, summary, table, volume
from nilearn.glm.first_level import make_first_level_design_matrix
from numpy.testing import assert_allclose
from scipy import signal, stats

from nipype_clustermass import FirstLevelGLM, FixedEffects, InputError, RotationCluster
from nipype_clustermass.stats.models.first_level import fit_run
from nipype_clustermass.workflows import init_first_level_wf


def fit(data, events=None, name="bold", **inputs):
    events_file = write_table("events.tsv", blocks() if events is None else events)
    image = save_bold(f"{name}.nii", data)
    return run(
        FirstLevelGLM, in_files=image, events_file=events_file, repetition_time_s=2.0, **inputs
    )


def test_f_is_that_of_statsmodels_whatever_rows_span_it():
    outputs = fit(bold(), contrasts=["a; b", "a - b; 2 * b; a", "a"], ar_order=0, scaling="none")
    design = table(outputs.design_table)
    peer = sm.OLS(bold()[3, 3, 3].astype(float), design).fit()
    test = peer.f_test("a = 0, b = 0")
    for place in (0, 1):
        assert volume(outputs.stat_files[place])[3, 3, 3] == pytest.approx(test.fvalue, rel=1e-4)
        assert volume(outputs.z_files[place])[3, 3, 3] == pytest.approx(
            stats.norm.isf(test.pvalue), rel=1e-4
        )
        assert summary(outputs.summary_files[place])["numerator_dof"] == 2
    assert_allclose(volume(outputs.effect_files[0])[3, 3, 3], peer.params[:2], rtol=1e-4)
    assert_allclose(volume(outputs.variance_files[0])[3, 3, 3], peer.bse[:2] ** 2, rtol=1e-4)
    assert len(outputs.component_files) == 2


def test_f_of_one_row_is_the_square_of_t_under_the_noise_model():
    outputs = fit(bold(), contrasts=["a - b", "a - b;"])
    t, f = map(volume, outputs.stat_files)
    assert_allclose(f, t**2, rtol=1e-3)


def test_null_f_has_its_tails_under_estimated_autocorrelation():
    rng = np.random.default_rng(0)
    events = blocks(100, ("a", "b", "c"))
    design = make_first_level_design_matrix(2.0 * np.arange(100), events, "spm").to_numpy()
    noise = signal.lfilter([1], [1, -0.4], rng.standard_normal((20_000, 130)))[:, 30:]
    found = fit_run(noise, design, [np.eye(3, design.shape[1])])
    p = stats.f.sf(np.mean(found.components[0] ** 2, axis=0), 3, found.dof)
    for level in (0.05, 0.001):
        assert stats.binomtest(int((p < level).sum()), len(p), level).pvalue > 0.001


def test_pooled_f_and_its_rotations_equal_those_of_one_long_series():
    """For runs of one design and one noise, pooling is least squares on their mean."""
    runs = [
        fit(bold(seed, effect=0), name=f"run{seed}", contrasts=["a; b"], ar_order=0)
        for seed in (1, 2)
    ]
    lists = ("effect_files", "variance_files", "component_files")
    inputs = {name: [getattr(fitted, name)[0] for fitted in runs] for name in lists}
    inputs |= {
        "residual_files": [fitted.residual_file for fitted in runs],
        "dofs": [fitted.dof for fitted in runs],
    }
    pooled = run(FixedEffects, **inputs)
    effects = np.einsum("r,rxyzq->xyzq", pooled.weights, list(map(volume, inputs["effect_files"])))
    variances = np.einsum(
        "r,rxyzq->xyzq", np.square(pooled.weights), list(map(volume, inputs["variance_files"]))
    )
    design = table(runs[0].design_table).to_numpy()
    covariance = np.linalg.inv(design.T @ design)[:2, :2]
    error = variances[..., 0] / covariance[0, 0]
    expected = np.einsum("...q,qr,...r", effects, np.linalg.inv(covariance), effects) / 2 / error
    assert_allclose(volume(pooled.stat_file), expected, rtol=1e-3, atol=1e-5)

    given = {
        "stat_file": pooled.stat_file,
        "residual_files": pooled.residual_file,
        "dof": pooled.dof,
    }
    test = run(
        RotationCluster,
        **given,
        component_file=pooled.component_file,
        threshold_p=0.05,
        n_rotations=1000,
    )
    residuals = volume(pooled.residual_file).reshape(-1, 120)
    basis = np.linalg.svd(residuals, full_matrices=False)[2][: int(pooled.dof)]
    spread = np.linalg.norm(residuals, axis=1, keepdims=True) / np.sqrt(pooled.dof)
    data = np.hstack([volume(pooled.component_file).reshape(-1, 2) * spread, residuals @ basis.T])
    maxima = []
    for rotation in stats.ortho_group.rvs(data.shape[1], size=200, random_state=0):
        squares = (data @ rotation) ** 2
        f = squares[:, :2].mean(axis=1) / squares[:, 2:].mean(axis=1)
        maxima.append(
            plain.clusters(f, np.ones(SHAPE, bool), stats.f.isf(0.05, 2, pooled.dof))[:, 0].max(
                initial=0
            )
        )
    with np.load(test.null_file) as null:
        ours = np.zeros(1000)
        np.maximum.at(ours, null["cluster_image"], null["cluster_mass"])
    assert stats.ks_2samp(ours, maxima).pvalue > 0.001

    with pytest.raises(InputError, match="does not hold the components"):
        run(RotationCluster, **given, component_file=inputs["component_files"][0])
    with pytest.raises(InputError, match="give component_files too"):
        run(FixedEffects, **inputs | {"component_files": None})


def test_fir_recovers_a_response_of_any_shape():
    shape = [0.5, 2, -1, 1]
    scans = np.array([2, 9, 14, 24, 31, 37, 48, 55])
    events = pd.DataFrame({"onset": 2.0 * scans, "duration": 0.0, "trial_type": "a"})
    data = bold(effect=0, noise=0.01)
    data[BLOB] += np.convolve(np.isin(np.arange(60), scans), shape)[:60]
    fir = {"hrf_model": "fir", "fir_delays": [0, 1, 2, 3], "scaling": "none"}
    outputs = fit(data, events, contrasts=["a", "a_delay_1 - a_delay_2"], **fir)
    assert_allclose(volume(outputs.effect_files[0])[3, 3, 3], shape, atol=0.02)
    assert volume(outputs.effect_files[1])[3, 3, 3] == pytest.approx(3, abs=0.02)
    assert [summary(path)["stat_type"] for path in outputs.summary_files] == ["F", "t"]
    with pytest.raises(InputError, match="go together"):
        fit(data, contrasts=["a"], hrf_model="fir")


def test_fir_columns_of_blocks_are_nilearns():
    events = blocks().assign(onset=lambda table: table.onset + 0.7)
    outputs = fit(
        bold(), events, contrasts=["a"], hrf_model="fir", fir_delays=[0, 3], start_time_s=1.0
    )
    theirs = make_first_level_design_matrix(
        1 + 2.0 * np.arange(60), events, "fir", fir_delays=[0, 3], drift_model=None
    )
    # nilearn's grid of times is slightly out of step with the scans.
    assert_allclose(table(outputs.design_table)[theirs.columns], theirs, atol=0.04)


def test_each_session_has_the_result_of_its_own_runs():
    images = [save_bold(f"run-{seed}.nii", bold(seed)) for seed in range(3)]
    events = [
        write_table(f"{n}.tsv", blocks(conditions=conditions))
        for n, conditions in enumerate([("a", "b"), ("a", "c"), ("a", "b")])
    ]

    def analyse(runs, out, **more):
        files = {"bold_files": [images[n] for n in runs], "events_files": [events[n] for n in runs]}
        options = {
            "repetition_time_s": 2.0,
            "methods": ["rotation"],
            "n_rotations": 40,
            "tail": "both",
        }
        init_first_level_wf(
            **files, **options, contrasts={"t": "a", "f": "a; b"}, output_dir=out, **more
        ).run()

    analyse([0, 1, 2], "all", sessions=["pre", "post", "pre"])
    analyse([0, 2], "pre")
    for name in ("contrast-t_stat-t_statmap.nii.gz", "contrast-f_stat-F_statmap.nii.gz"):
        assert_allclose(volume(f"all/ses-pre_{name}"), volume(f"pre/{name}"))
    assert table("all/ses-pre_contrast-f_desc-rotation_clusters.tsv").p_fwe_mass[0] <= 0.05
    assert sorted(path.name for path in Path("all").glob("ses-post*.html")) == [
        "ses-post_contrast-t_report.html"
    ]
    assert len(summary("all/contrast-t_desc-model_summary.json")["runs"]) == 3
