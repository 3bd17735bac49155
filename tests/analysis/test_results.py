"""`Results`, and its saving and loading."""

import pickle
import re
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import surface_data
from helpers import AFFINE, command, group_data, save, save_subjects, table, volume
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import nipype_clustermass as cm
from nipype_clustermass.analysis import registry
from nipype_clustermass.analysis.loading import load_results, read_contrast
from nipype_clustermass.analysis.results import NamedResults, Results
from nipype_clustermass.analysis.saving import (
    Findings,
    WrittenContrast,
    publish_contrasts,
    write_contrast,
)
from nipype_clustermass.analysis.settings import ReportSettings
from nipype_clustermass.errors import InputError
from nipype_clustermass.io.images.arrays import ArrayGrid
from nipype_clustermass.io.images.maps import BrainMap
from nipype_clustermass.io.results import names
from nipype_clustermass.io.results.outputs import ClusterResult, ContrastResults, Summary
from nipype_clustermass.io.results.tsv import ResultTable
from nipype_clustermass.stats.pvalues import PValues

RELEASED = Path(__file__).absolute().parents[1] / "released"
RELEASED_FOLDERS = ["0.1.0", "0.2.0", "0.2.0/robust", "0.2.0/grayordinates"]


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("[a-z]*") if path.is_file()}


def group(*words, out="out"):
    assert command("group", *words, "--out", out, "--n-permutations", 100) == 0
    return Path(out)


def assert_peaks_are_in_stat_img(test):
    labels, stat = test.labels_img.get_fdata(), test.stat_img.get_fdata()
    peaks = [np.abs(stat[labels == number]).max() for number in test.table.cluster]
    assert len(peaks) > 0
    assert_allclose(peaks, test.table.peak_stat.abs(), rtol=1e-6)


@pytest.fixture(scope="module")
def two_contrasts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two")
    images = save_subjects(group_data(16, effect=3), folder / "images")
    people = {"participant_id": [f"sub-{n:02d}" for n in range(1, 17)], "group": ["a", "b"] * 8}
    pd.DataFrame(people).to_csv(folder / "people.tsv", sep="\t", index=False)
    words = ["--design", folder / "people.tsv", "--formula", "group", "--title", "<i>Study</i>"]
    return group(*images, *words, "--contrast", "a + b", "--contrast", "a - b", out=folder / "out")


@pytest.mark.parametrize("name", RELEASED_FOLDERS)
def test_a_released_folder_loads_shows_itself_and_is_saved_as_it_was(name):
    folder = RELEASED / name
    results = load_results(folder)
    assert results.method == ("robust" if "robust" in name else "permutation")
    stored = table(folder / f"desc-{results.method}_clusters.tsv")
    pd.testing.assert_frame_equal(results.table, stored, check_dtype=False)
    assert results.test().null.shape == (results.test().summary["n_permutations"],)
    assert results.test().stat_img.shape == results.test().thresholded_img.shape
    assert f"{results.test().summary['n_significant']} significant by mass" in repr(results)
    assert "data:image/png" in results._repr_html_()
    with pytest.raises(InputError, match="logp_file was not among the files"):
        _ = results.test().logp_img
    assert results.save("copy") == Path("copy/report.html").absolute()
    then = {name: data for name, data in contents(folder).items() if name != "surface.txt"}
    assert then.items() <= contents("copy").items()


def test_several_contrasts(two_contrasts):
    results = load_results(two_contrasts)
    assert results.contrasts == ["a + b", "a - b"]
    assert results.table.columns[0] == "contrast"
    of_sum = results.table.query("contrast == 'a + b'").drop(columns="contrast")
    pd.testing.assert_frame_equal(of_sum, results.test(contrast="a + b").table)
    assert results.test("rft", "aMinusB").clusters is results.test("rft", "a - b").clusters
    for arguments, message in [
        ({}, r"several contrasts.*'a \+ b', 'a - b'"),
        ({"contrast": "c"}, r"one of 'a \+ b', 'a - b'; got 'c'"),
        ({"method": "robust", "contrast": "a - b"}, "permutation, rft; got 'robust'"),
    ]:
        with pytest.raises(InputError, match=message):
            results.test(**arguments)
    results.save("copy")
    assert contents("copy") == contents(two_contrasts)


def test_the_notebook_gets_escaped_text_and_no_style_sheet(two_contrasts):
    page = load_results(two_contrasts)._repr_html_()
    assert "&lt;i&gt;Study" in page and not re.search("<i>|<style|<script|class=", page)


def test_a_plot_displays_itself_and_leaves_pyplot_alone(two_contrasts):
    pyplot = sys.modules.get("matplotlib.pyplot")
    before = pyplot and pyplot.get_fignums()
    figure = load_results(two_contrasts).plot("rft", "a + b")
    assert figure._repr_png_().startswith(b"\x89PNG") and figure.axes
    assert sys.modules.get("matplotlib.pyplot") is pyplot
    assert before == (pyplot and pyplot.get_fignums())


def test_loaded_results_outlive_their_folder(two_contrasts):
    results = load_results(shutil.copytree(two_contrasts, "out"))
    shutil.rmtree("out")
    assert_peaks_are_in_stat_img(results.test("rft", "a + b"))
    results.save("out")
    assert contents("out") == contents(two_contrasts)


def test_a_folder_without_results_is_refused(two_contrasts):
    with pytest.raises(InputError, match="is not a folder"):
        load_results("nowhere")
    with pytest.raises(InputError, match=r"holds no cluster test's results. Give the output"):
        load_results(".")
    shutil.copytree(two_contrasts, "derivative/group")
    with pytest.raises(InputError, match=r"folders that do: .*derivative/group"):
        load_results("derivative")


@pytest.mark.parametrize("variant", ["mixed", "pseudo-t"])
def test_each_loaded_test_has_the_statistic_that_it_tested(variant):
    data = group_data(effect=2.5)
    variances = np.broadcast_to(np.linspace(0.2, 3, 12, dtype=np.float32), data.shape)
    words = {
        "mixed": ["robust", "--variance-files", save("variances.nii", variances.copy())],
        "pseudo-t": ["--variance-fwhm-mm", 6],
    }
    methods = ["rft", "permutation", "combined"]
    out = group(save("data.nii", data), "--methods", *methods, *words[variant])
    results = load_results(out)
    for method in [*methods, results.method]:
        assert_peaks_are_in_stat_img(results.test(method))
    for path in [*out.glob("stat-*t_desc-*"), *out.glob("*_null.npz")]:
        path.unlink()
    results = load_results(out)
    assert results.test().stat_img is None and results.test("combined").stat_img is None
    assert (results.test("rft").stat_img is None) == (variant == "mixed")


@pytest.mark.parametrize("form", ["gifti", "cifti", "mgh"])
def test_surface_results_load_without_their_meshes(form):
    data, meshes = surface_data.cortex_data(), surface_data.hemispheres()
    if form == "cifti":
        images = surface_data.save_ciftis(surface_data.dense(data), surface_data.grayordinates())
    elif form == "gifti":
        images = surface_data.save_giftis(data)
    else:
        images = [surface_data.save_overlay(f"{'lr'[h]}h.y.mgh", data[h]) for h in range(2)]
    out = group(*images, "--surface-files", *meshes)
    expected = surface_data.values_of(sorted(out.glob("*stat-thresholded_desc-rft*")))

    def assert_has_images(results):
        image = results.test("rft").thresholded_img
        halves = image if isinstance(image, tuple) else [image]
        arrays = [half.agg_data() if form == "gifti" else half.get_fdata() for half in halves]
        assert_array_equal(np.concatenate(arrays, axis=None), expected.ravel())

    assert_has_images(load_results(out))
    assert load_results(out).plot().axes
    (out / "desc-permutation_null.npz").unlink()
    results = load_results(out)
    assert_has_images(results)
    with pytest.raises(InputError, match="meshes as `surface`"):
        results.plot()
    assert "meshes as `surface`" in results._repr_html_()
    results.save("copy")
    assert contents("copy") == contents(out)
    assert load_results(out, surface=meshes).plot().axes
    assert load_results(out, surface=[nib.load(mesh) for mesh in meshes]).plot().axes

    read = read_contrast(sorted(out.glob("[a-z]*")), meshes)
    Results("", [NamedResults("a", "contrast-a_", read, ReportSettings())]).save("prefixed")
    assert all(name.startswith("contrast-a_") for name in contents("prefixed"))


def test_written_contrasts_are_published_under_their_prefixes(two_contrasts):
    results = read_contrast(sorted(two_contrasts.glob("contrast-aPlusB_*")))
    results.steps["model"].outputs["mask_file"] = results.mask  # Where a fitted model has it.
    findings = pickle.loads(pickle.dumps(Findings.of(results)))
    assert list(findings.n_significant) == ["Permutation", "Random field"]
    Path("work").mkdir()
    files = write_contrast(results, Path("work"), ReportSettings("<i>Study</i>: a + b"))
    assert {"rft_cluster_table", "model_mask_file", "report_report_file"} <= set(files)
    paths = list(files.values())
    written = [WrittenContrast(name, f"contrast-{name}_", paths, findings) for name in "xy"]
    published = publish_contrasts(Path("out"), "Both", written)
    assert len(published) == 2 * len(files) + 1
    assert 'href="contrast-y_report.html"' in Path("out/report.html").read_text()
    for name in ("desc-rft_clusters.tsv", "desc-rft_summary.json", "desc-paper_table.tsv"):
        then = (two_contrasts / f"contrast-aPlusB_{name}").read_bytes()
        assert Path(f"out/contrast-x_{name}").read_bytes() == then
    assert_array_equal(
        volume("out/contrast-x_desc-rft_dseg.nii.gz"),
        volume(two_contrasts / "contrast-aPlusB_desc-rft_dseg.nii.gz"),
    )


def analyse(kind):
    """Results in memory of each Python function, and of each kind of space."""
    data, cortex = group_data(effect=2.5), surface_data.cortex_data()
    region = nib.Nifti1Image((np.indices(data.shape[:3])[0] < 7).astype(np.uint8), AFFINE)
    if kind == "small volume":
        return cm.group_inference(save("data.nii", data), search_mask=region, n_permutations=100)
    if kind == "array":
        chain = sparse.eye(14, k=1) + sparse.eye(14, k=-1)
        return cm.group_inference(data[:, 3, 2].T, adjacency=chain, n_permutations=100)
    if kind == "gifti":
        images, meshes = surface_data.save_giftis(cortex), surface_data.hemispheres()
        return cm.group_inference(images, surface=meshes, n_permutations=100)
    if kind == "cifti map":
        z = 3 * surface_data.dense(cortex).mean(axis=0)
        image = surface_data.save_cifti("z.dscalar.nii", z, surface_data.grayordinates())
        return cm.map_inference(image, stat_type="z", fwhm_mm=6, surface=surface_data.hemispheres())
    if kind == "map":
        return cm.map_inference(nib.Nifti1Image(3 * data.mean(axis=3), AFFINE), dof=11, fwhm_mm=8)
    run = 100 + group_data(60, effect=0)
    run[2:6, 2:6, :5, 7:12] += 4
    events = pd.DataFrame({"onset": [10], "duration": 10, "trial_type": "a"})
    settings = {"repetition_time_s": 2, "n_rotations": 100, "search_mask": region}
    return cm.subject_inference(nib.Nifti1Image(run, AFFINE), events, contrast="a", **settings)


def image_values(image):
    if isinstance(image, tuple):
        return [half.agg_data() for half in image]
    return getattr(image, "dataobj", image)


@pytest.mark.filterwarnings("ignore::nipype_clustermass.errors.AnalysisWarning")
@pytest.mark.parametrize("kind", ["small volume", "array", "gifti", "cifti map", "map", "subject"])
def test_loaded_results_equal_those_that_were_saved(kind):
    results = analyse(kind)
    loaded = load_results(results.save("out").parent)
    assert repr(loaded) == repr(results)
    assert "data:image/png" in results._repr_html_() and results.plot().axes
    for method in {results.method, "permutation" if kind == "array" else "rft"}:
        before, after = results.test(method), loaded.test(method)
        pd.testing.assert_frame_equal(after.table, before.table, check_exact=True)
        pd.testing.assert_frame_equal(after.peaks, before.peaks, check_exact=True)
        for name in ("stat_img", "labels_img", "logp_img", "thresholded_img"):
            expected = image_values(getattr(before, name))
            assert_array_equal(image_values(getattr(after, name)), expected)


def test_a_table_gives_back_its_types_and_its_smallest_p_values():
    columns = {
        "cluster": np.array([1, 2]),
        "mass": np.array([3.0, 2.0]),
        "peak_region": ["=1", "17"],
        "p_fwe_mass": PValues.from_log([-400.5 * np.log(10), np.log(0.05)]),
    }
    path = ResultTable("table.tsv", columns).write(Path())
    read = ResultTable.read(path)
    assert [read.columns[name].dtype.kind for name in ("cluster", "mass")] == ["i", "f"]
    assert read.columns["peak_region"] == ["=1", "17"]
    assert_allclose(read.columns["p_fwe_mass"].log, columns["p_fwe_mass"].log)
    assert read.write(Path(), "again_").read_text() == path.read_text()


def toy_results_of_an_array():
    """Two clusters in 30 points, with no more than every test has. The first is significant."""
    stat, labels = np.zeros(30), np.zeros(30, dtype=np.int32)
    stat[4:8], stat[20], labels[4:8], labels[20] = [4, 6, 5, 4], 3.5, 1, 2
    grid = ArrayGrid(30, np.empty((0, 2), dtype=int))

    def on_points(name, values):
        return BrainMap(name, values, np.ones(grid.shape, dtype=bool), grid)

    summary = {"method": "toy", "stat_type": "t", "dof": 11, "numerator_dof": None, "alpha": 0.05}
    summary |= {"threshold_p": 0.005, "threshold_stat": 3.1, "threshold_z": 2.6, "tail": "positive"}
    summary |= {"mass_definition": "excess", "n_points": 30, "n_voxels": 30, "n_clusters": 2}
    summary |= {"n_significant": 1, "significance_by": "girth", "critical": {}, "warnings": ["<b>"]}
    peaks = {"cluster": [1, 2], "peak_stat": [6.0, 3.5], "peak_index": [5, 20]}
    clusters = peaks | {"sign": [1, 1], "extent": [4, 1], "mass": [6.6, 0.4]}
    clusters["p_fwe_girth"] = PValues.from_value([0.012, 0.6])
    outputs = {
        "summary_file": Summary.of(names.summary("toy"), "summary", summary),
        "cluster_table": ResultTable(names.cluster_table("toy"), clusters),
        "peak_table": ResultTable(names.peak_table("toy"), peaks),
        "cluster_index_file": on_points(names.cluster_index("toy"), labels),
        "thresholded_file": on_points(names.statmap("thresholded", "toy"), stat * (labels == 1)),
        "stat_file": on_points(names.statmap("t", "toy"), stat),
    }
    test = ClusterResult(outputs, "Toy", "Doe, 2030", stat_map=outputs["stat_file"])
    return Results("Toys", [NamedResults("", "", ContrastResults({"toy": test}), ReportSettings())])


@pytest.mark.usefixtures("figures")
def test_an_array_tested_by_a_method_that_the_report_does_not_know(monkeypatch):
    row = replace(registry.METHODS["rft"], name="toy", title="Toy", citation="Doe, 2030")
    monkeypatch.setitem(registry.METHODS, "toy", row)
    results = toy_results_of_an_array()
    page = results.save("out").read_text()
    assert "from the Toy test (Doe, 2030)." in page and '"significant">0.012<' in page
    assert "in mm" not in page and "30 points" in page
    for shown in (results, load_results("out")):
        assert re.search(r"index +P toy\n +1 +4 +6.00 +5 +0.012\*", repr(shown))
        assert shown.warnings == ["<b>"] and "&lt;b&gt;" in shown._repr_html_()
        assert shown.test().labels_img.shape == (30,)
        whole, marked = shown.plot().axes[0].lines
        assert whole.get_ydata()[20] == 3.5 and list(marked.get_xdata()) == [4, 5, 6, 7]
