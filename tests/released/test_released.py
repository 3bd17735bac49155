"""What earlier releases promised, and what users stored with them."""

import html
import re
import shutil
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest
from helpers import command, group_data, run, save, summary, table
from released.keywords import INTERFACES, SETTINGS
from released.record import public_surface

import nipype_clustermass as cm

HERE = Path(__file__).absolute().parent
RELEASES = sorted(path.parent for path in HERE.glob("*/surface.txt"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def each_stored(pattern):
    paths = sorted(HERE.glob(f"**/{pattern}"))
    return pytest.mark.parametrize("stored", paths, ids=lambda path: str(path.relative_to(HERE)))


def meshes_beside(stored):
    meshes = sorted(stored.parent.glob("*.surf.gii"))
    return {"surface_files": meshes} if meshes else {}


def assert_has_table(outputs, path):
    then = table(path)
    assert len(then) > 1
    pd.testing.assert_frame_equal(table(outputs)[then.columns], then, rtol=1e-7, atol=0)


def promises(release):
    """A builder's `takes settings` stood for each keyword that it handed on."""
    for line in (release / "surface.txt").read_text().splitlines():
        function, _, argument = line.partition(" takes ")
        if argument == "settings":
            yield from (f"{function} takes {name}" for name in SETTINGS[function].split())
        else:
            yield line


@pytest.mark.parametrize("name", sorted(INTERFACES))
def test_an_interface_is_still_in_the_module_where_it_was(name):
    old = re.sub("(?<=[a-z])(?=[A-Z])", "_", name).lower()
    module = import_module(f"nipype_clustermass.interfaces.{old}")
    assert getattr(module, name) is getattr(cm, name)


def test_this_version_is_recorded():
    assert cm.__version__ in [release.name for release in RELEASES]


@each_release
def test_no_name_or_default_is_withdrawn_and_nothing_more_is_needed(release):
    then, now = set(promises(release)), set(public_surface())
    assert {line for line in then - now if not line.startswith("needs ")} == set()
    known = {line.removeprefix("needs ").split()[0] for line in then}
    assert {
        line for line in now - then if line.startswith("needs ") and line.split()[1] in known
    } == set()


@each_stored("*_null.npz")
def test_a_null_file_gives_the_tables_that_were_made_from_it(stored):
    combined = run(cm.CombineClusterPvals, null_file=stored)
    assert_has_table(combined, str(stored).replace("null.npz", "clusters.tsv"))
    if (own := stored.with_name("desc-combined_clusters.tsv")).exists():
        assert_has_table(combined, own)


@each_stored("smoothness.json")
def test_a_smoothness_file_gives_the_table_that_was_made_from_it(stored):
    (image,) = stored.parent.glob("stat-t_statmap.*")
    meshes = meshes_beside(stored)
    rft = run(cm.ClusterMassRFT, stat_file=image, smoothness_file=stored, tail="both", **meshes)
    assert_has_table(rft, stored.with_name("desc-rft_clusters.tsv"))


@each_stored("*_null.npz")
@pytest.mark.usefixtures("figures")
def test_stored_results_make_a_report(stored):
    files = sorted(filter(Path.is_file, stored.parent.glob("[a-z]*")))
    page = Path(run(cm.ClusterReport, in_files=files, **meshes_beside(stored)).report_file)
    then = summary(str(stored).replace("null.npz", "summary.json"))
    found = f"{then['n_significant']} of {then['n_clusters']} clusters significant"
    assert found in html.unescape(page.read_text())


@each_release
def test_its_output_folder_can_be_written_again_and_its_seed_means_the_same(release):
    shutil.copytree(release, "out")
    words = ("--methods", "permutation", "--tail", "both", "--n-permutations", 100)
    assert command("group", save("y.nii", group_data(effect=2.0)), "--out", "out", *words) == 0
    assert not Path("out/desc-rft_clusters.tsv").exists()
    then, now = (table(Path(f, "desc-permutation_clusters.tsv")) for f in (release, "out"))
    pd.testing.assert_frame_equal(now[then.columns], then, rtol=1e-5)
