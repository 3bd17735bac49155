"""The BIDS workflow is one graph: its failures, its scratch, and its plugins."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from bold_data import add_subject, write_table
from helpers import group_data, save, summary, volume
from nipype import Function, Node, Workflow
from scipy import stats

from nipype_clustermass import AnalysisWarning, InputError
from nipype_clustermass.analysis import saving
from nipype_clustermass.interfaces.nipype_internals import nodes_of
from nipype_clustermass.interfaces.steps.group import DrawNull
from nipype_clustermass.interfaces.steps.subject import FitRun
from nipype_clustermass.workflows import init_bids_wf
from nipype_clustermass.workflows.graph.wiring import work_in

GROUP = "out/group/task-x_space-MNI_contrast-aMinusB_"


@pytest.fixture(autouse=True)
def plain_reports(monkeypatch):
    """The page takes most of a small subject's time. These hold only their notes and warnings."""

    def write(results, folder, page, **_):
        (folder / "report.html").write_text("\n".join([*page.notes, *results.warnings]))
        return {"report_file": folder / "report.html"}

    monkeypatch.setattr(saving, "write_report", write)


def build(level="participant", **arguments):
    arguments.setdefault("first_level", {"methods": ["rft"]})
    workflow = init_bids_wf(
        bids_dir="d", output_dir="out", contrasts=["a - b"], level=level, **arguments
    )
    work_in(workflow, Path("work").absolute(), poll_sleep_duration=0.02)
    return workflow


def cut_short(image):
    image.write_bytes(image.read_bytes()[:50_000])


def second_run(image):
    """Two runs, so that MultiProc and SLURM make a job of each."""
    number = int(image.name[4:6])
    other = add_subject("other", number + 50)
    for old, folder in ((image, "run-1"), (other, "run-2")):
        for file in list(old.parent.glob("*task-x_[sd]*")):
            ending = file.name.split("task-x_")[1]
            file.rename(image.with_name(f"sub-{number:02}_task-x_{folder}_{ending}"))
    return next(image.parent.glob("*run-2*bold.nii.gz"))


def problem(name):
    return summary(f"out/{name}/.clustermass-status.json")["problem"]


@pytest.mark.slow
def test_failures_while_fitting_change_the_members_the_design_and_the_default_methods():
    images = [add_subject("d", number) for number in range(1, 8)]
    cut_short(images[2])
    ages = np.array([20, 35, 99, 41, 28, 52, 33])
    write_table("d/participants.tsv", {"participant_id": [i.name[:6] for i in images], "age": ages})
    group = {"formula": "center(age)", "contrast": "age", "n_permutations": 100}

    def both_levels():
        return build("group", group=group, drop_failed=True)

    workflow = both_levels()
    names = workflow.list_node_names()
    assert "sub_07.first_level_wf.glm" in names
    # 7 subjects leave 5 dof.
    assert (
        "rft_cluster_table"
        in workflow.get_node("group.second_level_0.contrast_effect").outputs.get()
    )
    workflow.run()
    assert str(images[2]) in problem("sub-03")
    assert not list(Path("out/group").glob("*rft*")) + list(Path("out/group").glob("*smoothness*"))
    notes = Path(f"{GROUP}report.html").read_text()
    assert "and there are 4" in notes and "sub-03 was left out of the group" in notes
    effects = sorted(Path("out").absolute().glob("sub-*/*stat-effect_statmap.nii.gz"))
    assert summary(f"{GROUP}stat-t_statmap.json")["Sources"] == list(map(str, effects))
    peer = stats.linregress(np.delete(ages, 2), [volume(file)[3, 4, 2] for file in effects])
    found = volume(f"{GROUP}stat-t_statmap.nii.gz")[3, 4, 2]
    assert found == pytest.approx(peer.slope / peer.stderr, rel=1e-4)
    assert not list(Path("work").rglob("*.nii*"))

    written = Path(f"{GROUP}report.html").stat().st_mtime_ns
    again = both_levels()
    assert {name[:6] for name in again.list_node_names() if "sub_" in name} == {"sub_03"}
    again.run()
    assert Path(f"{GROUP}report.html").stat().st_mtime_ns == written


@pytest.mark.parametrize(("plugin", "at_once"), [("Linear", 1), ("MultiProc", 2)])
@pytest.mark.slow
def test_only_the_subjects_in_progress_have_scratch(plugin, at_once, monkeypatch):
    images = [add_subject("d", number) for number in range(1, 5)]
    cut_short(second_run(images[0]))
    fit, here = FitRun.compute, Path.cwd()

    def counting(step, folder):
        with (here / "counts").open("a") as counts:
            print(len(list(here.glob("work/bids_wf/sub_*/first_level_wf"))), file=counts)
        return fit(step, folder)

    monkeypatch.setattr(FitRun, "compute", counting)
    with pytest.raises(RuntimeError, match=r"Not analysed: sub-01\. sub-01: .*run-2"):
        build().run(plugin, {"n_procs": 2, "mp_context": "fork"})
    assert max(map(int, Path("counts").read_text().split())) == at_once
    assert [problem(f"sub-0{number}") for number in (2, 3, 4)] == [None] * 3
    assert not list(Path("work").rglob("first_level_wf"))


def test_an_interrupt_stops_the_run_and_no_failure_is_taken_from_the_cache(monkeypatch):
    add_subject("d", 1)

    def out_of_memory(step, folder):
        raise MemoryError("for now")

    def interrupt(*_):
        raise KeyboardInterrupt

    def before_publishing(node, status):
        if node.name == "publish":
            interrupt()

    with monkeypatch.context() as patch:
        patch.setattr(FitRun, "compute", interrupt)
        with pytest.raises(KeyboardInterrupt):
            build().run()
        assert not Path("out/sub-01").exists()
        patch.setattr(FitRun, "compute", out_of_memory)
        with pytest.raises(KeyboardInterrupt):
            build().run("Linear", {"status_callback": before_publishing})
    assert len(list(Path("work").rglob("_failure.txt"))) > 3
    build().run()
    assert problem("sub-01") is None


def test_inside_a_workflow_that_has_no_folder(monkeypatch):
    add_subject("d", 1)
    Path("tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(Path("tmp").absolute()))
    read = Node(Function(["file"], function="def read(file): return open(file).read()"), "read")
    outer = Workflow("outer")
    outer.connect(build(), "outputnode.index_file", read, "file")
    finished = {node.name: node for node in outer.run().nodes}
    assert "sub-01_task-x_space-MNI_contrast-aMinusB_report" in finished["read"].get_output("out")
    assert not list(Path("tmp").rglob("*.nii*"))
    assert build().list_node_names() == ["index", "outputnode", "start"]


def test_a_keyword_of_one_level_works_at_the_top():
    add_subject("d", 1)
    plan = build(hrf_model="glover", first_level=None).get_node("sub_01.first_level_wf.plan")
    assert plan.inputs.model.hrf_model == "glover"
    with pytest.raises(InputError, match="would have no effect"):
        build(treshold_p=0.01)
    with pytest.warns(AnalysisWarning, match="n_permutations has no effect"):
        build(n_permutations=100)

    on_maps = effect_maps()
    steps = {node.name: node for node in nodes_of(build("group", n_permutations=123, **on_maps))}
    assert steps["permutation_effect"].inputs.settings.resampling.n_permutations == 123


def effect_maps(count=6):
    data = group_data(count)
    for number in range(count):
        name = f"sub-{number}"
        save(f"maps/{name}/{name}_contrast-aMinusB_stat-effect_statmap.nii.gz", data[..., number])
    Path("d").mkdir(exist_ok=True)
    return {"derivatives_dir": "maps", "first_level": None, "methods": ["permutation"]}


def test_an_interrupted_group_keeps_its_finished_shards(monkeypatch):
    settings = effect_maps() | {"n_permutations": 20, "n_shards": 2}

    def before_publishing(node, status):
        if node.name == "publish":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        build("group", **settings).run("Linear", {"status_callback": before_publishing})
    monkeypatch.delattr(DrawNull, "compute")
    build("group", **settings).run()
    assert problem("group") is None


def test_the_groups_variances_and_notes_reach_its_results():
    settings = effect_maps()
    files = [save(f"sub-{n}_variance.nii", np.exp(group_data(6)[..., n])) for n in range(6)]
    group = {"variance_files": files, "notes": ["Of the group."], "n_permutations": 20}
    build("group", group=group, **settings).run()
    assert len(list(Path("out/group").glob("*tau2*.nii.gz"))) == 1
    assert "Of the group." in Path("out/index.html").read_text()


def test_a_bad_formula_is_refused_at_once_though_a_subject_has_failed():
    images = [add_subject("d", number) for number in range(1, 7)]
    next(Path("d").rglob("sub-03*confounds*.tsv")).unlink()
    ages = [20, 35, 99, 41, 28, 52]
    write_table("d/participants.tsv", {"participant_id": [i.name[:6] for i in images], "age": ages})
    with pytest.raises(InputError, match="no column 'aeg'"):
        build("group", group={"formula": "aeg", "contrast": "aeg"})
    index = build("group", group={"formula": "age", "contrast": "age"}).get_node("index")
    assert "It would lack sub-03" in index.inputs.settled["group"]
