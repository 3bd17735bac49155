import gc
import importlib.util
import json
import os
from pathlib import Path
from types import SimpleNamespace

import pytest

# Nipype and NumPy read these on import, so this file imports them and ours only inside fixtures.
os.environ["NIPYPE_NO_ET"] = "1"
os.environ.setdefault("OMP_NUM_THREADS", "1")  # Each core has a test process of its own.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

gc.set_threshold(200_000)  # As the command does: the imports make a million lasting objects.

ROOT = Path(__file__).absolute().parents[1]
SHARED = ROOT.parent / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and peers' outputs, which is kept outside the repository."""
    if not (SHARED / "data").is_dir():
        reason = f"the reference data are not at {SHARED}"
        pytest.fail(reason) if os.environ.get("CI") == "true" else pytest.skip(reason)
    return SHARED


@pytest.fixture(scope="session")
def wager(shared):
    return sorted((shared / "data/wager2008").glob("*.img"))


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    """Interfaces write into the current directory, and crash files go where Nipype was imported."""
    from nipype import config

    monkeypatch.chdir(tmp_path)
    config.set("execution", "crashdump_dir", str(tmp_path))


@pytest.fixture(autouse=True)
def quick_garbage_collection():
    """Nipype's MultiProc collects garbage at every poll, which is slow once the heap is large."""
    gc.freeze()
    yield
    gc.unfreeze()


@pytest.fixture(scope="session", autouse=True)
def no_figures():
    """Drawing takes most of a command's time, so reports hold only text and tables."""
    from nipype_clustermass.report import page

    charts = ("null_distribution", "rejection_boundaries", "design_matrix", "kernel_choice")
    places = [(page, "brain_figure"), (page, "_add_viewers")]
    places += [(page.charts, name) for name in charts]
    blank = SimpleNamespace(data_uri="data:,", caption="Not drawn.", png=b"", svg=lambda: b"")
    originals = [(module, name, getattr(module, name)) for module, name in places]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(page, "brain_figure", lambda *_, **__: blank)
        patch.setattr(page, "_add_viewers", lambda *_: {})
        for name in charts:
            patch.setattr(page.charts, name, lambda *_: blank)
        yield originals


@pytest.fixture
def figures(no_figures, monkeypatch):
    """This test's reports are drawn in full, with their captions."""
    for module, name, original in no_figures:
        monkeypatch.setattr(module, name, original)


@pytest.fixture(scope="session")
def pipeline():
    """Load a script of the top-level workflows folder."""

    def load(name):
        spec = importlib.util.spec_from_file_location(name, ROOT / "workflows" / f"{name}.py")
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        return module

    return load


@pytest.fixture
def haxby_bids(shared, tmp_path):
    """The twelve runs under fMRIPrep's names, as links like DataLad's."""
    import pandas as pd
    from bold_data import MOTION

    source, root = shared / "data/haxby", tmp_path / "haxby"
    raw, func = root / "sub-1/func", root / "derivatives/fmriprep/sub-1/func"
    raw.mkdir(parents=True)
    func.mkdir(parents=True)
    (root / "task-objects_bold.json").write_text(json.dumps({"RepetitionTime": 2.5}))
    for run in range(1, 13):
        stem, name = f"run-{run:02d}", f"sub-1_task-objects_run-{run}"
        (raw / f"sub-1_task-objects_{stem}_events.tsv").symlink_to(source / f"{stem}_events.tsv")
        (func / f"{name}_space-T1w_desc-preproc_bold.nii.gz").symlink_to(
            source / f"{stem}_bold.nii.gz"
        )
        (func / f"{name}_space-T1w_desc-brain_mask.nii.gz").symlink_to(source / "mask.nii.gz")
        motion = pd.read_csv(
            source / f"{stem}_motion.txt", sep=r"\s+", names=MOTION[3:] + MOTION[:3]
        )
        motion.to_csv(func / f"{name}_desc-confounds_timeseries.tsv", sep="\t", index=False)
    return root
