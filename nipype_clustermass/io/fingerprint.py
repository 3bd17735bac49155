"""The files that some settings name, and a digest of both."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from functools import cache
from pathlib import Path
from typing import Any

from .files import file_stamps
from .foreign.design_files import t_contrasts_beside
from .images.atlas import names_table
from .images.file import companion_files
from .tables.confounds import confounds_sidecar


def fingerprint(*state: Any) -> str:
    """Hash nested values, and the size and time of every file that they lead to.

    Those are the files named by absolute paths, at any depth, and the files read beside them.
    """
    files = []
    for path in named_files(state):
        files += [path, *companion_files(path), names_table(path), *t_contrasts_beside(path)]
        if path.suffix == ".tsv":
            files.append(confounds_sidecar(path))
    return hashlib.sha256(ascii((state, file_stamps(files))).encode()).hexdigest()


@cache
def code_digest() -> str:
    """Hash the package's own code, so that no result of another version is taken as current."""
    package = Path(__file__).parents[1]
    sources = sorted(p for p in package.rglob("*") if p.suffix in (".py", ".html", ".css"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def _is_file(text: str | Path) -> bool:
    try:
        return Path(text).is_file()
    except (OSError, ValueError):  # A title may be too long for a file's name.
        return False


def named_files(value: Any) -> Iterator[Path]:
    """Yield the existing files that nested values name by absolute paths."""
    if is_dataclass(value):
        value = vars(value)
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for member in value:
            yield from named_files(member)
    elif isinstance(value, str | Path) and Path(value).is_absolute() and _is_file(value):
        yield Path(value)
