"""A test that has one module and one row is reached through every door."""

import inspect
from pathlib import Path

import pytest
from analysis import toy
from helpers import assert_same_results, command, group_data, save, table
from nipype import Function, Node, Workflow
from numpy.testing import assert_allclose
from scipy import stats

import nipype_clustermass as cm
from nipype_clustermass.analysis.methods.method import Method
from nipype_clustermass.analysis.registry import METHODS, settings_at
from nipype_clustermass.analysis.settings import OF_CLUSTERS
from nipype_clustermass.workflows import init_second_level_wf

ROW = Method(
    "toy",
    "Peak Bonferroni",
    "Bonferroni, 1936",
    needs="smoothness",
    levels=("group",),
    takes=OF_CLUSTERS,
    memory_gb=lambda size, settings: 7.0,
    test=toy.test,
)


@pytest.mark.usefixtures("figures")
def test_one_module_and_one_row_add_a_test(monkeypatch, capsys):
    monkeypatch.setitem(METHODS, "toy", ROW)
    data = group_data(effect=2.0)
    images = save("images.nii", data)

    results = cm.group_inference(images, methods=["toy"])
    results.save("python")
    expected = data[..., 0].size * stats.t.sf(results.table.peak_stat, 11)
    assert results.method == "toy" and expected.min() < 0.05
    assert_allclose(results.table.p_fwe_peak, expected.clip(max=1), rtol=1e-6)

    inference = init_second_level_wf(in_files=images, methods=["toy"], output_dir="workflow")
    assert inference.get_node("contrast_effect").mem_gb >= 7
    reader = Node(Function(["path"], function="def read(path): return open(path).read()"), "read")
    outer = Workflow("outer", base_dir="work")
    outer.connect(inference, "outputnode.toy_cluster_table", reader, "path")
    read = next(node for node in outer.run().nodes if node.name == "read").get_output("out")
    assert read == Path("workflow/desc-toy_clusters.tsv").read_text()

    assert command("group", images, "--out", "command", "--methods", "toy") == 0
    assert "Peak Bonferroni: 1 significant by peak" in capsys.readouterr().out
    for folder in ("workflow", "command"):
        assert assert_same_results(folder, "python") > 10
    assert "Bonferroni, 1936" in Path("command/desc-paper_methods.txt").read_text()
    assert len(cm.load_results("command").table) == len(table("command/desc-toy_clusters.tsv"))


def test_every_setting_of_a_group_is_a_keyword_of_each_door():
    inputs = {
        name for spec in (cm.PermutationCluster, cm.ClusterMassRFT) for name in spec().inputs.get()
    }
    for entry in settings_at("group"):
        assert entry.keyword in inspect.signature(init_second_level_wf).parameters
        assert (
            inspect.signature(cm.group_inference).parameters[entry.python_keyword].default
            == entry.default
        )
        if entry in (*METHODS["permutation"].takes, *METHODS["rft"].takes):
            assert entry.keyword in inputs or entry.keyword == "n_shards"
