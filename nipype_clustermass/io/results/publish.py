"""Putting a run's results into the user's folder, in place of an earlier run's."""

import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath

from ...errors import InputError, listing
from ..files import read_record, write_record

MANIFEST = ".clustermass-results.json"
_STAGING = ".clustermass-staging"


def publish(folder: Path, files: Mapping[str, Path], ledger: Path | None = None) -> list[Path]:
    """Copy `files`, keyed by their paths in `folder`, and remove the last run's.

    Everything is copied beside its place first, so a full disk or a kill during the slow part
    leaves the earlier results whole. Files that no run of ours wrote are never touched.
    Several publishers can share a folder if each keeps its list in a `ledger` folder of its own.
    """
    ledger = ledger or folder
    ledger.mkdir(parents=True, exist_ok=True)
    earlier = published_files(ledger)
    foreign = [name for name in files if name not in earlier and (folder / name).exists()]
    if foreign:
        raise InputError(
            f"{folder} already holds {listing(foreign, 3)}, which no earlier run here wrote. "
            "Move these files, or choose another output folder."
        )
    staging = ledger / _STAGING
    shutil.rmtree(staging, ignore_errors=True)
    try:
        staging.mkdir()
        for number, source in enumerate(files.values()):
            shutil.copyfile(source, staging / str(number))
        # Until the swap is over the manifest owns both sets, so a rerun can clear either.
        write_record(ledger / MANIFEST, "results", {"files": sorted({*earlier, *files})})
        for name in earlier:
            (folder / name).unlink(missing_ok=True)
        for number, name in enumerate(files):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (staging / str(number)).replace(folder / name)
        _remove_emptied(folder, earlier)
        write_record(ledger / MANIFEST, "results", {"files": list(files)})
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    return [folder / name for name in files]


def published_files(folder: Path) -> list[str]:
    """The names of the files that the last run put in `folder`."""
    if not (folder / MANIFEST).exists():
        return []
    names = read_record(folder / MANIFEST, "results").get("files", [])
    return [name for name in names if isinstance(name, str) and _lies_inside(name)]


def _lies_inside(name: str) -> bool:
    path = PurePosixPath(name)
    return bool(path.parts) and not path.is_absolute() and ".." not in path.parts


def _remove_emptied(folder: Path, names: list[str]) -> None:
    parents = {parent for name in names for parent in PurePosixPath(name).parents if parent.parts}
    for parent in sorted(parents, reverse=True):
        with suppress(OSError):
            (folder / parent).rmdir()
