"""One number for each cluster, and the files that a paper takes."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import command, group_data, save, table
from PIL import Image

from nipype_clustermass.io.images.grid import Grid
from nipype_clustermass.io.images.maps import BrainMap
from nipype_clustermass.io.results.outputs import Summary
from nipype_clustermass.report.content import ShownTest, numbered_alike
from nipype_clustermass.report.references import all_references
from nipype_clustermass.report.table import least_active


def result(method, labels, signs):
    labels = np.array(labels)
    rows = [
        {
            "cluster": str(n),
            "sign": str(sign),
            "peak_x": str(np.argmax(labels == n)),
            "extent_voxels": str((labels == n).sum()),
        }
        for n, sign in enumerate(signs, start=1)
    ]
    grid = Grid((len(labels), 1, 1), np.eye(4))
    outputs = {
        "summary_file": Summary("", {"method": method}),
        "cluster_index_file": BrainMap("", labels, np.ones(grid.shape, dtype=bool), grid),
    }
    return ShownTest(outputs, method, "", rows=rows)


def test_a_cluster_keeps_its_number_from_test_to_test():
    tests = [
        result("robust", [2, 2, 2, 2, 0, 1, 1, 0, 3, 3], [1, 1, 1]),
        result("permutation", [1, 1, 0, 3, 2, 2, 2, 0, 4, 0], [1, 1, 1, -1]),
        result("rft", [2, 2, 0, 3, 1, 1, 1, 0, 4, 0], [1, 1, 1, -1]),
    ]
    numbers = [
        [row["number"] for row in test.rows] for group in numbered_alike(tests) for test in group
    ]
    # Robust cluster 2 is split in the others, and its cluster 3 has the other sign.
    assert numbers == [["1", "2", "3"], ["2", "1", "4", "5"], ["1", "2", "4", "5"]]


@pytest.mark.usefixtures("figures")
def test_the_paper_gets_one_tests_significant_clusters():
    words = [save("data.nii", group_data(effect=2.5)), "--tail", "both", "--n-permutations", 200]
    assert command("group", *words, "--out", "out") == 0
    clusters = table("out/desc-permutation_clusters.tsv").query("p_fwe_mass <= 0.05")
    paper = table("out/desc-paper_table.tsv").dropna(subset="cluster")
    assert len(paper) == len(clusters) == 2
    assert list(paper.voxels) == list(clusters.extent_voxels)
    assert list(paper["FWE P"]) == list(clusters.p_fwe_mass)
    assert list(paper["active ≥"]) == [f"{int(100 * tdp)}%" for tdp in clusters.tdp]
    assert list(paper.y) == list(clusters.peak_y.round())

    assert Image.open("out/desc-paper_figure.png").width > 1500
    texts = {node.text for node in ElementTree.parse("out/desc-paper_figure.svg").iter()}
    assert {"1", "2", "L", "R"} <= texts
    methods, bibtex = (
        Path(f"out/desc-paper_{name}").read_text() for name in ("methods.txt", "references.bib")
    )
    cited = set(re.findall(r"([A-Z][a-z]+)(?: et al\.| and \w+)?, (\d{4})", methods))
    assert ("Andreella", "2023") in cited
    assert set(re.findall(r"author = \{(\w+),.*?year = \{(\d+)", bibtex, re.S)) == cited

    assert command("group", *words, "--out", "again") == 0
    for name in ("desc-paper_figure.png", "desc-paper_figure.svg"):
        assert Path("out", name).read_bytes() == Path("again", name).read_bytes()
    assert command("group", *words, "--threshold-p", 1e-20, "--out", "out") == 0
    assert "No cluster is significant" in Path("out/desc-paper_figure.svg").read_text()
    assert table("out/desc-paper_table.tsv").empty


def test_every_reference_is_plain_bibtex_with_a_key_of_its_own():
    entries = [reference.bibtex() for reference in all_references()]
    assert all(entry.isascii() and entry.count("{") == entry.count("}") for entry in entries)
    assert len({entry.splitlines()[0] for entry in entries}) == len(entries)


def test_a_lower_bound_is_rounded_down():
    assert [least_active(tdp) for tdp in ("0.999", "0.29", "0")] == ["99%", "29%", "0%"]
