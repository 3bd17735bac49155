import gc
import os
from pathlib import Path

import pytest

os.environ["NIPYPE_NO_ET"] = "1"

SHARED = Path(__file__).absolute().parents[2] / "shared"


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
    """Interfaces write into the current directory."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def quick_garbage_collection():
    """Nipype's MultiProc collects garbage at every poll, which is slow once the heap is large."""
    gc.freeze()
    yield
    gc.unfreeze()
