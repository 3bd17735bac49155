"""The files that a subject's or the group's settings name, and a digest of both."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..files import file_stamps
from ..images.atlas import names_table
from ..images.series import companion_files
from ..tables.confounds import confounds_sidecar


def with_absolute_paths(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Settings whose paths hold in any directory, which also lets `fingerprint` find them."""
    changed = dict(settings)
    for name, value in settings.items():
        is_file = name in ("blocks", "subjects") and isinstance(value, str) and _is_file(value)
        if is_file or name.endswith(("_file", "_files")):
            changed[name] = _absolute(value)
    return changed


def fingerprint(*state: Any) -> str:
    """A digest of nested values, and of the size and time of every file that they lead to.

    Those are the files named by absolute paths, at any depth, and the files read beside them.
    """
    files = []
    for path in named_files(state):
        files += [path, *companion_files(path), names_table(path)]
        if path.suffix == ".tsv":
            files.append(confounds_sidecar(path))
    return hashlib.sha256(ascii((state, file_stamps(files))).encode()).hexdigest()


def _is_file(text: str | Path) -> bool:
    try:
        return Path(text).is_file()
    except OSError:  # A title may be too long for a file's name.
        return False


def _absolute(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _absolute(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_absolute(item) for item in value]
    if value and isinstance(value, str | os.PathLike):
        return str(Path(value).absolute())
    return value


def named_files(value: Any) -> Iterator[Path]:
    """The existing files that nested values name by absolute paths."""
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from named_files(item)
    elif isinstance(value, str | Path) and Path(value).is_absolute() and _is_file(value):
        yield Path(value)
