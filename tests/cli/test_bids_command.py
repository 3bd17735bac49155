"""`clustermass bids`, from end to end."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from bold_data import add_subject, blocks, write_table
from helpers import command, group_data, save, summary, table, volume
from nilearn.glm import save_glm_to_bids
from nilearn.glm.first_level import FirstLevelModel
from scipy import stats

from nipype_clustermass.simulation import bids_demo

QUICK = ("--contrast", "a - b", "--methods", "rft", "--n-permutations", 100, "--nprocs", 1)
GROUP = "out/group/task-x_space-MNI_contrast-aMinusB_"


def times(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).glob("sub-*/*")}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("same_model", [(), ("--ar-order", 1)], ids=["default", "as nilearn"])
@pytest.mark.slow
def test_haxby_houses_against_faces(haxby_bids, shared, same_model):
    words = ("--contrast", "house - face", "--confounds", "none", "--n-rotations", 500, *same_model)
    assert command("bids", haxby_bids, "out", "participant", *words) == 0
    start = "out/sub-1/sub-1_task-objects_space-T1w_contrast-houseMinusFace_"
    for method in ("rft", "rotation"):
        cluster = int(volume(f"{start}desc-{method}_dseg.nii.gz")[14, 15, 0])
        assert (
            table(f"{start}desc-{method}_clusters.tsv").set_index("cluster").p_fwe_mass[cluster]
            < 0.01
        )
    assert len(summary(f"{start}desc-rft_summary.json")["fwhm_mm"]) == 2
    if not same_model:
        return

    source = shared / "data/haxby"
    peer = FirstLevelModel(2.5, hrf_model="spm", high_pass=1 / 128, mask_img=source / "mask.nii.gz")
    events = [pd.read_csv(name, sep="\t") for name in sorted(source.glob("*_events.tsv"))]
    peer.fit(sorted(source.glob("*_bold.nii.gz")), events)
    theirs, ours = (
        peer.compute_contrast("house - face").get_fdata(),
        volume(f"{start}stat-z_statmap.nii.gz"),
    )
    mask = volume(source / "mask.nii.gz") > 0
    assert np.corrcoef(ours[mask], theirs[mask])[0, 1] > 0.98
    assert summary("out/dataset_description.json")["DatasetType"] == "derivative"
    assert summary(f"{start}stat-t_statmap.json")["DegreesOfFreedom"] == 12 * (121 - 13)
    assert f'href="{start[4:]}report.html"' in Path("out/index.html").read_text()


@pytest.mark.slow
def test_a_failure_is_named_and_reruns_compute_only_what_changed(capsys):
    images = [add_subject("d", number) for number in range(1, 6)]
    images[1].write_bytes(images[1].read_bytes()[:50_000])
    assert command("bids", "d", "out", "group", *QUICK) == 2
    assert "Not analysed: sub-02, group" in capsys.readouterr().err
    assert "<b>sub-02</b> was not analysed" in Path("out/index.html").read_text()
    assert len(list(Path("out").glob("sub-*/*report.html"))) == 4
    assert not Path(f"{GROUP}report.html").exists()

    before = times("out")
    assert command("bids", "d", "out", "group", "--drop-failed", *QUICK) == 0
    assert "sub-02 was left out" in capsys.readouterr().err
    assert "sub-02 was left out of the group" in Path(f"{GROUP}report.html").read_text()

    add_subject("d", 2)
    add_subject("d", 6)
    assert command("bids", "d", "out", "group", *QUICK) == 0
    done = [line for line in capsys.readouterr().out.splitlines() if line.endswith(": done")]
    assert sorted(done) == ["group: done", "sub-02: done", "sub-06: done"]
    assert all(
        times("out")[path] == then for path, then in before.items() if "sub-02" not in str(path)
    )
    effects = [volume(path) for path in Path("out").glob("sub-*/*stat-effect_statmap.nii.gz")]
    expected = stats.ttest_1samp(effects, 0).statistic
    assert len(effects) == 6
    np.testing.assert_allclose(
        volume(f"{GROUP}stat-t_statmap.nii.gz"), expected, rtol=1e-4, atol=1e-5
    )
    assert not list(Path("out").rglob("residuals.nii"))

    def sub_01(*words):
        chosen = ("participant", "--participant-label", "01")
        assert command("bids", "d", "out", *chosen, *QUICK, *words) == 0
        return capsys.readouterr().out.splitlines()[0]

    assert sub_01() == "sub-01: up to date"
    write_table("d/task-x_events.tsv", blocks(conditions=("b", "a")))
    assert sub_01() == "sub-01: done"
    assert sub_01("--smoothing-fwhm-mm", 4) == "sub-01: done"
    assert "not checked now: group, sub-02" in Path("out/index.html").read_text()


def test_fitlins_maps_with_covariates_from_real_participants(shared):
    listed = pd.read_csv(shared / "data/bids-tables/ds005/participants.tsv", sep="\t")
    write_table("d/participants.tsv", listed[::-1])
    data = group_data(len(listed))
    for number, name in enumerate(listed.participant_id):
        ending = "contrast-aMinusB_stat-effect_statmap.nii.gz"
        save(f"fitlins/node-subject/{name}/{name}_{ending}", data[..., number])
        save(f"fitlins/node-run/{name}/{name}_run-1_{ending}", -data[..., number])
    model = ("--formula", "center(age)", "--group-contrast", "slope=age", "--n-permutations", 100)
    words = ("--derivatives", "fitlins", "--contrast", "a - b", *model)
    assert command("bids", "d", "out", "group", *words) == 0
    peer = stats.linregress(listed.age, data[3, 4, 2])
    found = volume("out/group/contrast-aMinusB_test-slope_stat-t_statmap.nii.gz")[3, 4, 2]
    assert found == pytest.approx(peer.slope / peer.stderr, rel=1e-4)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_the_names_that_nilearn_writes_are_found():
    from nipype_clustermass.io.bids import find_dataset

    model = FirstLevelModel(2.0, mask_img=False, minimize_memory=False)
    model.fit(nib.load(add_subject("d", 1)), blocks())
    save_glm_to_bids(model, ["a - b", "a"], out_dir="maps", prefix="sub-01_task-x")
    dataset = find_dataset(Path("d").absolute(), Path("maps").absolute(), ["a - b"], [], {}, None)
    expected = model.compute_contrast("a - b", output_type="effect_size").get_fdata()
    np.testing.assert_allclose(
        volume(dataset.subjects[0].effect_files["a - b"]), expected, atol=1e-5
    )


def test_refusals_come_before_any_subject_is_fitted(capsys):
    for number in range(1, 5):
        add_subject("d", number)
        add_subject("d", number, space="T1w")
    ages = {"participant_id": [f"sub-0{n}" for n in range(1, 5)], "age": [20, np.nan, 30, 41]}
    write_table("d/participants.tsv", ages)
    Path("filter.json").write_text(json.dumps({"bold": {"space": "T1w"}}))
    Path("used").mkdir()
    Path("used/dataset_description.json").write_text('{"Name": "other"}')
    for out, words, message in (
        ("out", ["--bids-filter-file", "filter.json"], "Space T1w differs"),
        ("out", ["--space", "MNI", "--formula", "age"], "no value for sub-02"),
        ("out", ["--space", "MNI", "--participant-label", "01"], "at least 4 subjects"),
        ("out", ["--space", "MNI", "--threshold-p", "3.1"], "--threshold-stat"),
        ("used", ["--space", "MNI"], "another data set"),
        ("d", ["--space", "MNI"], "holds the input"),
    ):
        assert command("bids", "d", out, "group", *QUICK, *words) == 2
        assert message in capsys.readouterr().err
    assert not Path("out").exists()


@pytest.mark.slow
def test_demo_runs_both_levels(monkeypatch):
    whole = bids_demo.simulate_dataset
    monkeypatch.setattr(bids_demo, "simulate_dataset", lambda folder: whole(folder, n_subjects=4))
    assert command("demo", "out", "--bids") == 0
    assert Path("out/index.html").read_text().count("report.html") == 5
    clusters = table(next(Path("out/sub-01").glob("*desc-rotation_clusters.tsv")))
    strongest = clusters[clusters.sign > 0].iloc[0]
    assert strongest.p_fwe_mass < 0.01
    assert strongest.peak_x > 20  # The left hand is moved by the right hemisphere.


def test_leaving_out_random_field_theory_is_said_on_the_terminal(capsys):
    for number in range(1, 5):
        add_subject("d", number)
    assert command("bids", "d", "out", "group", *QUICK) == 0
    assert "group: Random field theory was left out" in capsys.readouterr().err
