"""FirstLevelGLM, FixedEffects and the workflow that joins them."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bold_data import BLOB, blocks, bold, save_bold, write_table
from helpers import AFFINE, run, summary, table, volume
from nilearn.glm.first_level import FirstLevelModel
from nipype.algorithms.modelgen import SpecifyModel
from nipype.interfaces.base import Bunch

from nipype_clustermass import EstimateSmoothness, FirstLevelGLM, FixedEffects, InputError
from nipype_clustermass.workflows import init_first_level_wf


def fit(data=None, events=None, name="bold", **inputs):
    image = save_bold(f"{name}.nii", bold() if data is None else data)
    if not inputs.keys() & {"condition_files", "session_info"}:
        inputs["events_file"] = write_table("events.tsv", blocks() if events is None else events)
    defaults = {"in_files": image, "repetition_time_s": 2.0, "contrasts": ["a - b"]}
    return run(FirstLevelGLM, **defaults | inputs)


def pool(runs):
    return run(
        FixedEffects,
        effect_files=[fitted.effect_files[0] for fitted in runs],
        variance_files=[fitted.variance_files[0] for fitted in runs],
        residual_files=[fitted.residual_file for fitted in runs],
        dofs=[fitted.dof for fitted in runs],
    )


def warnings_of(outputs):
    return " ".join(summary(outputs.summary_files[0])["warnings"])


@pytest.mark.filterwarnings("ignore")
def test_least_squares_equals_nilearn_with_smoothing_confounds_and_a_start_time():
    confounds = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), columns=["u", "v"])
    model = {"hrf_model": "glover + derivative", "drift_model": "polynomial", "drift_order": 2}
    ours = fit(
        **model,
        confounds_file=write_table("confounds.tsv", confounds),
        confounds=["u", "v"],
        smoothing_fwhm_mm=5.0,
        start_time_s=1.0,
        ar_order=0,
    )
    peer = FirstLevelModel(2.0, 0.5, **model, smoothing_fwhm=5, noise_model="ols", mask_img=False)
    maps = peer.fit("bold.nii", blocks(), confounds).compute_contrast("a - b", output_type="all")
    names = {"effect": "effect_size", "variance": "effect_variance", "stat": "stat", "z": "z_score"}
    for name, theirs in names.items():
        found = volume(getattr(ours, f"{name}_files")[0])
        np.testing.assert_allclose(found, maps[theirs].get_fdata(), rtol=1e-3, atol=1e-3)
    assert ours.dof == 60 - 9


def test_a_noise_model_too_rich_for_its_run_is_warned_of_in_the_summary():
    assert "too short for its design with AR(12)" in warnings_of(fit(ar_order=12))
    assert "too short" not in warnings_of(fit(ar_order=1))


def test_bids_events_fsl_files_and_session_info_give_one_result():
    events = blocks().assign(rt=[0.4, 0.9, 0.7, 0.2, 1.5, 0.6])
    parts = {name: events[events.trial_type == name] for name in "ab"}
    contrasts = ["a - b", "a:rt"]
    expected = fit(events=events[::-1], modulators=["rt"], contrasts=contrasts)
    files = {"never": Path("empty.txt")}
    files["never"].write_text("0 0 0\n")
    for name, part in parts.items():
        for label, amplitudes in {
            name: 1 + 0 * part.rt,
            f"{name}:rt": part.rt - part.rt.mean(),
        }.items():
            files[label] = Path(f"ev{len(files)}.txt")
            np.savetxt(files[label], np.c_[part.onset, part.duration, amplitudes])
    subject = Bunch(
        conditions=list(parts),
        onsets=[list(part.onset / 2) for part in parts.values()],
        durations=[[5], [5]],
        pmod=[Bunch(name=["rt"], poly=[1], param=[list(part.rt)]) for part in parts.values()],
    )
    specified = SpecifyModel(
        subject_info=subject,
        functional_runs=str(Path("bold.nii").absolute()),
        input_units="scans",
        time_repetition=2.0,
        high_pass_filter_cutoff=128.0,
    ).run()
    for source in ({"condition_files": files}, {"session_info": specified.outputs.session_info}):
        found = fit(contrasts=contrasts, **source)
        for ours, theirs in zip(found.stat_files, expected.stat_files, strict=True):
            np.testing.assert_allclose(volume(ours), volume(theirs), atol=1e-5)


def test_pooled_smoothness_is_the_same_with_and_without_signal():
    widths, effects = [], []
    for effect in (0, 8):
        pooled = pool(
            [fit(bold(s, effect=effect, noise=s), name=f"r{s}", scaling="none") for s in (1, 3)]
        )
        estimate = run(EstimateSmoothness, residual_files=pooled.residual_file, dof=pooled.dof)
        widths.append(estimate.fwhm_voxels)
        effects.append(volume(pooled.effect_file)[BLOB].mean())
    np.testing.assert_allclose(*widths, rtol=1e-5)
    np.testing.assert_allclose(widths[0], 1.5 * np.sqrt(8 * np.log(2)), rtol=0.06)
    assert pooled.dof == 2 * (60 - 4)
    assert effects[1] - effects[0] == pytest.approx(8, rel=0.01)
    first, second = np.split(volume(pooled.residual_file), 2, axis=3)
    assert first.var() == pytest.approx(second.var(), rel=0.02)


def test_runs_pool_alike_in_any_orientation_and_lose_only_voxels_that_one_lacks():
    data = bold(1)
    data[0, 0, 0, 7], data[1, 0, 0] = np.nan, 5
    first, second = fit(), fit(data, name="second")
    flip = np.array([[-1, 0, 0, 9], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    flipped = fit(in_files=save_bold("flipped.nii", data[::-1] * 1e6, affine=AFFINE @ flip))
    expected, found = pool([first, second]), pool([first, flipped])
    np.testing.assert_allclose(volume(found.stat_file), volume(expected.stat_file), atol=2e-3)
    assert (volume(found.mask_file) == 0).sum() == 2
    with pytest.raises(InputError, match="listed twice"):
        pool([first, first])


def test_untidy_events_are_handled_and_the_dropped_ones_named():
    extra = {"onset": [np.nan, 30, 500], "duration": [1, 1, 1], "trial_type": ["a", None, "b"]}
    untidy = fit(events=pd.concat([pd.DataFrame(extra), blocks()[::-1]]))
    np.testing.assert_allclose(volume(untidy.stat_files[0]), volume(fit().stat_files[0]), atol=1e-6)
    assert "line(s) 2, 3" in warnings_of(untidy)
    assert "1 of the 7 events" in warnings_of(untidy)


def test_the_stated_repetition_time_wins_over_the_header():
    found = fit(in_files=save_bold("other.nii", bold(), tr=1.0))
    assert "repetition time of 1 s" in warnings_of(found)
    np.testing.assert_array_equal(volume(found.stat_files[0]), volume(fit().stat_files[0]))


def test_censored_volumes_cost_dof_and_have_no_influence():
    columns = {
        "non_steady_state_outlier00": np.eye(60)[0],
        "framewise_displacement": np.r_[np.nan, np.eye(59)[19]],
    }
    inputs = {"confounds_file": write_table("c.tsv", columns), "censor_fd_mm": 0.5}
    spoilt = bold()
    spoilt[..., [0, 20]] *= 3
    clean, found = (fit(data, confounds=["none"], **inputs) for data in (bold(), spoilt))
    assert found.dof == 60 - 4 - 2
    for name in ("effect_files", "stat_files"):
        maps = [volume(getattr(fitted, name)[0]) for fitted in (clean, found)]
        np.testing.assert_allclose(*maps, atol=1e-4)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"contrasts": ["a - c"]}, "effects are a, b"),
        ({"contrasts": ["1 -1"]}, "Name the conditions"),
        ({"contrasts": ["a; c"]}, "effects are a, b"),
        ({"contrasts": ["a - a"]}, "zero"),
        ({"repetition_time_s": 2000.0}, "in seconds"),
        ({"high_pass_s": 0.008}, "period in seconds"),
        ({"high_pass_s": 4.5}, "degrees of freedom"),
        ({"smoothing_fwhm_mm": float("nan")}, "smoothing_fwhm_mm"),
        ({"confounds": ["motion6"]}, "need a confounds file"),
        ({"events": blocks().assign(onset=lambda e: e.onset * 1000)}, "onsets in seconds"),
        ({"events": blocks().assign(duration=-1)}, "negative duration"),
        ({"events": blocks(conditions=("a", "b", "A"))}, "only in case"),
        ({"events": blocks(conditions=("a", "b", "a."))}, "only in case or a full stop"),
        ({"events": pd.concat([blocks(conditions=[c]) for c in "ab"])}, "not estimable"),
        ({"data": bold() - 100}, "`scaling` to 'none'"),
    ],
)
def test_refusals(inputs, message):
    with pytest.raises(InputError, match=message):
        fit(**inputs)


def test_the_cache_sees_a_confounds_sidecar_and_the_middle_of_a_long_regressor():
    glm = FirstLevelGLM(confounds_file=write_table("c.tsv", {"u": [1]}))
    hashes = {glm.inputs.get_hashval()[1]}
    Path("c.json").write_text("{}")
    hashes.add(glm.inputs.get_hashval()[1])
    for place in (700, 701):
        glm.inputs.session_info = {"regress": [{"name": "u", "val": np.eye(1500)[place]}]}
        hashes.add(glm.inputs.get_hashval()[1])
    assert len(hashes) == 4


def test_workflow_gives_each_run_its_own_contrast_and_follows_changed_events():
    events = [blocks(conditions=names) for names in (("b", "a"), ("a", "0early", "b"), ("a",))]
    images = [save_bold(f"r{i}.nii", bold(i, events=table)) for i, table in enumerate(events)]
    tables = [write_table(f"r{i}.tsv", table) for i, table in enumerate(events)]

    def analyse():
        workflow = init_first_level_wf(
            contrasts={"<i>gain": "a - b"},
            bold_files=images,
            events_files=tables,
            repetition_time_s=2.0,
            n_rotations=200,
            output_dir="out",
        )
        workflow.base_dir = str(Path.cwd())
        workflow.run()
        return summary("out/desc-model_summary.json"), volume("out/stat-effect_statmap.nii.gz")

    model, effect = analyse()
    assert [run["dof"] for run in model["runs"]] == [56, 55]
    assert "r2.nii was left out of 'a - b'. It has no events of b." in model["warnings"][0]
    assert effect[BLOB].mean() == pytest.approx(2, abs=0.4)
    for method in ("rft", "rotation"):
        assert table(f"out/desc-{method}_clusters.tsv").p_fwe_mass[0] <= 0.01
    page = Path("out/report.html").read_text()
    assert "AR(3)" in page
    assert "<i>gain" not in page
    shutil.copyfile(tables[0], tables[2])
    assert len(analyse()[0]["runs"]) == 3
