"""Our `.npz` files: named arrays beside one JSON record, and never a pickle."""

import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..files import (
    PathLike,
    atomic,
    check_format_version,
    existing_file,
    parse_record,
    stamped,
    to_json,
)


def write_archive(
    path: Path,
    kind: str,
    record: Mapping[str, Any],
    arrays: Mapping[str, Any],
) -> Path:
    """Write `arrays` by name, with `record` stamped as a file of this `kind`."""
    content = stamped(kind, record)
    header = {"record": np.array(to_json(content)), "format_version": content["format_version"]}
    with atomic(path) as partial:
        np.savez(partial, **header, **arrays)
    return path


@contextmanager
def open_archive(name: PathLike, kind: str) -> Iterator[tuple[dict[str, Any], Any]]:
    """Yield the record and the arrays. Anything missing or malformed is reported as damage."""
    path = existing_file(name)
    try:
        if not zipfile.is_zipfile(path):
            raise ValueError("not a whole .npz archive")
        with np.load(path, allow_pickle=False) as arrays:
            record = parse_record(str(arrays["record"]), kind, path)
            check_format_version(int(arrays["format_version"]), kind, path)
            yield record, arrays
    except InputError:
        raise
    except (
        EOFError,
        IndexError,
        KeyError,
        NotImplementedError,
        OSError,
        TypeError,
        ValueError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(
            f"{path} is not a {kind} file of nipype_clustermass, or is damaged ({error})."
        ) from error
