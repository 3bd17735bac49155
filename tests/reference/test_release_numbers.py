"""With one seed, every table and map of real data is that of release 0.2.0, through each door."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import assert_same_results
from model_data import RUN, SUBJECT, contrast, instructions, node, save_model
from reference import doors

import nipype_clustermass as cm

ROOT = Path(__file__).absolute().parents[2]
RELEASE = "87cb68b"


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """A folder with the release's package, from the repository's history."""
    archive = subprocess.run(
        ["git", "-C", ROOT, "archive", RELEASE, "nipype_clustermass"],
        capture_output=True,
        check=False,
    )
    if archive.returncode:
        reason = f"this checkout's history lacks commit {RELEASE}"
        pytest.fail(reason) if os.environ.get("CI") == "true" else pytest.skip(reason)
    folder = tmp_path_factory.mktemp("release")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def run_doors(case, shared, package, out):
    words = [sys.executable, doors.__file__, case, shared / "data", out]
    environment = os.environ | {"PYTHONPATH": str(package)}
    done = subprocess.run(words, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-3000:]


def in_python(keywords):
    renamed = {"in_files": "images", "bold_files": "runs", "variance_files": "variances"}
    return {
        renamed.get(name, name.removesuffix("_file").removesuffix("_files")): value
        for name, value in keywords.items()
    }


@pytest.mark.slow
@pytest.mark.parametrize("case", ["wager2008", "pain21", "thickness10", "haxby"])
def test_every_door_gives_the_releases_tables_and_maps(case, release, shared, haxby_bids):
    steps = instructions(
        {"Name": "Factor", "Input": "trial_type"}, {"Name": "Convolve", "Input": "trial_type.*"}
    )
    places = contrast("places", ["trial_type.house", "trial_type.face"], [1, -1])
    run = node(
        RUN, Transformations=steps, X=["trial_type.*", 1], Contrasts=[places], DummyContrasts=None
    )
    save_model(run, SUBJECT, Input={"run": [1, 2, 3]})
    run_doors(case, shared, release, "then")
    run_doors(case, shared, ROOT, "now")
    folders = sorted(path.name for path in Path("then").iterdir() if path.name != "work")
    assert {"command", "workflow", "interfaces"} <= set(folders)
    # The one map that the release lacks: a given statistic image, kept for load_results.
    for kept in Path("now/rft").glob("stat-t_desc-rft_statmap.*"):
        kept.unlink()
    for door in folders:
        assert assert_same_results(f"now/{door}", f"then/{door}") > 10
    # The release is told from this checkout by its nodes' names.
    assert list(Path("then/work").rglob("report")) and not list(Path("now/work").rglob("report"))

    if case == "haxby":
        results = cm.subject_inference(
            **in_python(doors.subject_inputs(shared / "data")), **doors.SUBJECT
        )
    else:
        results = cm.group_inference(
            **in_python(doors.group_inputs(case, shared / "data")), **doors.GROUP
        )
    results.save("python")
    assert assert_same_results("python", "then/workflow") > 30
