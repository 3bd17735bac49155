"""Checks on a file before it is read, and writes that appear whole or not at all."""

import json
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from .._version import __version__
from ..errors import InputError

if TYPE_CHECKING:
    from .memory import Source, Sources

PathLike = str | os.PathLike[str]
Files = PathLike | Sequence["Files"]

_LFS_POINTER = re.compile(rb"version https://(git-lfs|hawser)\.github\.com/spec/")
# An unlocked file, or a link that was checked out as text where the file system has no links.
_ANNEX_POINTER = re.compile(rb"(/|(\.\./)*\.git/)annex/objects/")
_LARGEST_POINTER_BYTES = 1024
_ANNEX_REMEDY = "Fetch it with 'datalad get' or 'git annex get'."

#: The version of each stored format that this release writes, and the newest that it reads.
FORMAT_VERSIONS = {
    "smoothness": 2,  # Only that of a surface needs it, and others are written as 1.
    "summary": 1,
    "model": 1,
    "null": 2,
    "results": 1,
    "status": 1,
    "validation": 1,
}


@overload
def as_list(names: Files) -> list[PathLike]: ...
@overload
def as_list(names: "Sources") -> "list[Source]": ...
def as_list(names: Any) -> list[Any]:
    """One source or several, among which may be pairs of hemispheres, as one flat list."""
    if isinstance(names, Sequence) and not isinstance(names, str):
        return [name for entry in names for name in as_list(entry)]
    return [names]


def existing_file(name: PathLike) -> Path:
    """The absolute path of a file, with links left unresolved so that DataLad names survive."""
    path = Path(name).absolute()
    if path.is_symlink() and not path.exists():
        raise InputError(
            f"{path} is a broken link. In a DataLad or git-annex data set, that means its content "
            f"was never fetched. {_ANNEX_REMEDY}"
        )
    if path.is_dir():
        raise InputError(f"{path} is a folder, where a file is needed.")
    if not path.exists():
        has_selector = re.search(r"(\[.+\]|\.nii,\d+)$", path.name)
        remedy = " Name the file alone, and pick its volume with `volume`." if has_selector else ""
        raise InputError(f"{path} does not exist.{remedy}")
    _refuse_pointer(path)
    return path


def _refuse_pointer(path: Path) -> None:
    if not path.is_file() or path.stat().st_size > _LARGEST_POINTER_BYTES:
        return
    if not os.access(path, os.R_OK):
        return  # Its reader will say so.
    content = path.read_bytes()
    if _LFS_POINTER.match(content):
        raise InputError(
            f"{path} is a Git LFS pointer: its content was never fetched. Fetch it with "
            "'git lfs pull'."
        )
    if _ANNEX_POINTER.match(content):
        raise InputError(
            f"{path} is a git-annex pointer: its content was never fetched. {_ANNEX_REMEDY}"
        )


def file_stamps(names: Iterable[PathLike]) -> list[tuple[str, int, int]]:
    """The path, size and time of those files that exist, to tell later whether any has changed."""
    paths = filter(Path.exists, map(Path, names))
    return [(str(path), path.stat().st_size, path.stat().st_mtime_ns) for path in paths]


def require_writable(folder: Path) -> None:
    """Refuse a folder that cannot be written to, or cannot be made."""
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"Cannot write to {folder}: {nearest} is not a writable folder.")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A temporary path with the same ending, which replaces `path` once it is written."""
    partial = path.with_name(f".partial-{os.getpid()}-{path.name}")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> Path:
    """Write a file, whole or not at all."""
    with atomic(path) as partial:
        partial.write_bytes(content)
    return path


def write_text(path: Path, text: str) -> Path:
    """Write UTF-8 text, whole or not at all."""
    return write_bytes(path, text.encode("utf-8", errors="backslashreplace"))


def to_json(content: Mapping[str, Any]) -> str:
    """Strict JSON, in which a number that is not finite becomes null."""
    return json.dumps(plain_values(content), indent=2, allow_nan=False) + "\n"


def stamped(kind: str, content: Mapping[str, Any], version: int | None = None) -> dict[str, Any]:
    """`content` under the name of its format, and its newest version or an earlier one."""
    version = version or FORMAT_VERSIONS[kind]
    stamp = {"format": f"clustermass-{kind}", "format_version": version}
    return {**stamp, "version": __version__, **content}


def write_record(
    path: Path, kind: str, content: Mapping[str, Any], version: int | None = None
) -> Path:
    """Write JSON, stamped as a record of this `kind` with its format version."""
    return write_text(path, to_json(stamped(kind, content, version)))


def read_record(name: PathLike, kind: str) -> dict[str, Any]:
    """A JSON record that `write_record` wrote as this `kind`."""
    path = existing_file(name)
    return parse_record(path.read_bytes(), kind, path)


def parse_record(text: str | bytes, kind: str, source: Path) -> dict[str, Any]:
    """Parse one of our JSON records, and refuse another kind or a later format."""
    try:
        record = json.loads(text)
    except ValueError:
        record = None
    if not isinstance(record, dict) or record.get("format") != f"clustermass-{kind}":
        raise InputError(f"{source} is not a {kind} file of nipype_clustermass, or is damaged.")
    check_format_version(record.get("format_version"), kind, source)
    return record


def check_format_version(version: object, kind: str, source: Path) -> None:
    """Refuse a stored file whose format this release does not know."""
    if not isinstance(version, int) or not 1 <= version <= FORMAT_VERSIONS[kind]:
        raise InputError(
            f"{source} has format version {version}, and this release reads versions up to "
            f"{FORMAT_VERSIONS[kind]}. Upgrade nipype_clustermass."
        )


def plain_values(value: Any) -> Any:
    """Nested values as JSON holds them: lists, dicts, text, finite numbers and None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain_values(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain_values(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
