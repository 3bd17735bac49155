"""What a rerun computes again, and what one output folder may hold."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from bids_names import touch
from bold_data import add_subject
from helpers import command, group_data, save, summary, volume
from scipy import stats

from nipype_clustermass import InputError
from nipype_clustermass.analysis.groups.analysis import GROUP_KEYWORDS
from nipype_clustermass.analysis.keywords import checked_keywords
from nipype_clustermass.analysis.runs.analysis import SUBJECT_KEYWORDS
from nipype_clustermass.io.fingerprint import fingerprint
from nipype_clustermass.workflows import init_bids_wf


def add_maps(n=8):
    data = group_data(n)
    for number in range(n):
        name = f"sub-{number + 1:02}"
        Path("raw", name).mkdir(parents=True)
        save(f"prep/{name}/{name}_contrast-a_stat-effect_statmap.nii.gz", data[..., number])
    return data


def write_con(*rows, name="mean"):
    names = "".join(f"/ContrastName{n + 1} {name}\n" for n in range(len(rows)))
    matrix = "\n".join(map(str, rows))
    touch("design.con", f"{names}/NumWaves 1\n/NumContrasts {len(rows)}\n/Matrix\n{matrix}\n")


def build(**group):
    folders = {"bids_dir": "raw", "derivatives_dir": "prep", "output_dir": "out"}
    return init_bids_wf(**folders, contrasts=["a"], group=group)


def test_contrast_and_block_files_are_followed_by_relative_paths(capsys):
    expected = stats.ttest_1samp(add_maps(), 0, axis=-1).statistic
    touch("design.mat", "/NumWaves 1\n/NumPoints 8\n/Matrix\n" + "1\n" * 8)
    words = ("--derivatives", "prep", "--contrast", "a", "--design", "design.mat")
    words += ("--group-contrast", "design.con", "--blocks", "design.grp", "--whole-blocks")

    def run(weight, blocks=None):
        write_con(weight)
        if blocks:
            touch("design.grp", "/NumWaves 1\n/NumPoints 8\n/Matrix\n" + "\n".join(blocks))
        assert command("bids", "raw", "out", "group", *words, "--nprocs", 1) == 0
        t = volume("out/group/contrast-a_test-mean_stat-t_statmap.nii.gz")
        np.testing.assert_allclose(t, weight * expected, rtol=1e-4, atol=1e-5)
        return capsys.readouterr().out.splitlines()[0]

    assert run(1, "11223344") == "group: done"
    assert run(1) == "group: up to date"
    assert run(-1) == "group: done"
    assert run(-1, "12341234") == "group: done"


def test_an_option_of_the_combined_test_adds_it_to_the_methods_that_are_usable():
    add_maps(5)
    words = ("--derivatives", "prep", "--contrast", "a", "--combine-method", "tippett")
    assert command("bids", "raw", "out", "group", *words, "--nprocs", 1) == 0
    tables = {path.name.split("_")[-2] for path in Path("out/group").glob("*_clusters.tsv")}
    assert tables == {"desc-permutation", "desc-combined"}


def test_an_option_of_the_combined_test_adds_it_to_a_subjects_default_methods():
    add_subject("data", 1)
    words = ("--contrast", "a - b", "--combine-method", "tippett", "--n-rotations", 20)
    assert command("bids", "data", "out", "participant", *words, "--nprocs", 1) == 0
    tables = {path.name.split("_")[-2] for path in Path("out").glob("**/*_clusters.tsv")}
    assert tables == {"desc-rft", "desc-rotation", "desc-combined"}


def test_a_workflow_that_left_out_current_results_refuses_inputs_that_changed_since():
    data = add_maps()
    build(methods=["rft"]).run()
    stale = build(methods=["rft"])
    stale.config["execution"]["crashdump_dir"] = str(Path.cwd())
    save("prep/sub-02/sub-02_contrast-a_stat-effect_statmap.nii.gz", 2 * data[..., 1])
    with pytest.raises(RuntimeError, match=r"sub-02.* changed after this workflow was built"):
        stale.run()


def test_group_contrasts_in_every_form_become_weights_when_the_graph_is_built():
    add_maps()
    write_con(1, -1)
    for group in ({"contrast": "design.con"}, {"contrasts": [Path("design.con")]}):
        assert contrasts_of(**group) == {"mean": [1], "meanV2": [-1]}
    assert contrasts_of(contrasts=["intercept"]) == {"intercept": "intercept"}


def contrasts_of(**group):
    source = build(**group).get_node("group.members").inputs.source
    return {named.label: named.contrast for named in source.contrasts}


@pytest.mark.parametrize("changed", ["a.txt", "mask.hdr", "confounds.json", "blocks.csv"])
def test_the_fingerprint_covers_nested_files_and_those_beside_them(changed):
    for name in ("a.txt", "mask.img", "mask.hdr", "confounds.tsv", "confounds.json", "blocks.csv"):
        touch(name)
    given = {"condition_files": [{"a": "a.txt"}], "mask_file": "mask.img", "blocks": "blocks.csv"}
    given |= {"confounds_files": ["confounds.tsv"], "title": "/" + "long" * 100}
    settings = checked_keywords([*SUBJECT_KEYWORDS, *GROUP_KEYWORDS], given)
    before = fingerprint(settings)
    assert fingerprint(settings) == before
    os.utime(changed, ns=(1, 1))
    assert fingerprint(settings) != before
    assert checked_keywords(GROUP_KEYWORDS, {"blocks": "site"}) == {"blocks": "site"}


def test_an_output_folder_holds_one_cohort_and_resolution(capsys):
    spaces = ("P_cohort-1_res-2", "P_cohort-2_res-2", "P_cohort-1_res-1", "P_cohort-1_res-2")
    for number, space in enumerate(spaces, start=1):
        add_subject("d", number, space)
    words = ("participant", "--contrast", "a - b", "--methods", "rft", "--participant-label")
    assert command("bids", "d", "out", *words, 1) == 0
    assert Path("out/sub-01/sub-01_task-x_space-P_contrast-aMinusB_report.html").exists()

    def build_for(label):
        arguments = {"contrasts": ["a - b"], "level": "participant", "participant_labels": label}
        return init_bids_wf(bids_dir="d", output_dir="out", **arguments)

    description = summary("out/dataset_description.json")
    assert description["Selection"] == {"task": "x", "space": "P"}
    as_released = {key: value for key, value in description.items() if key != "SpaceDetails"}
    for content in (description, as_released):
        Path("out/dataset_description.json").write_text(json.dumps(content))
        build_for("4")
        for label, message in (("2", "cohort 1, and .* cohort 2"), ("3", "res 2, and .* res 1")):
            with pytest.raises(InputError, match=message):
                build_for(label)
