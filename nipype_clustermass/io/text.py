"""Users' text and JSON files, as spreadsheets and Windows save them."""

import codecs
import json
import re
from pathlib import Path
from typing import Any

from ..errors import InputError
from . import limits
from .files import PathLike, existing_file

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))

# Windows-1252 would decode these, to nonsense: a word with no plain letter at its start, which is
# in another script, and a letter of UTF-8, in a file that mixes the two encodings.
_NOT_WESTERN = re.compile(rb"(?<![A-Za-z\x80-\xff])[\x80-\xff]{3}|[\xc2-\xc5][\x80-\xbf]")
# The NULs with which fixed-width exports pad a cell, and a terminal's colour codes.
_PADDING = re.compile(r'(?<=[^\0\n\r])\0++(?=[\t,;"\r\n])|\x1b\[[0-9;]*m')


def read_text(path: Path) -> str:
    """Decode a file, with its line ends made "\\n"."""
    require_table_size(path, path.stat().st_size)
    raw = path.read_bytes()
    encodings = [name for mark, name in _MARKS if raw.startswith(mark)][:1]
    if not encodings and raw[:200].count(0) > len(raw[:200]) / 4:
        encodings = ["utf-16-be" if raw.index(b"\0") % 2 == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = _PADDING.sub("", raw.decode(encoding))
        except UnicodeError:
            continue
        if "\0" not in text and not (encoding == "cp1252" and _NOT_WESTERN.search(raw)):
            return re.sub("\r+\n?", "\n", text.replace("\r\n", "\n")).translate(_INVISIBLE)
    raise InputError(f"{path} is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")


def read_json(name: PathLike) -> dict[str, Any]:
    """The JSON object in a user's file."""
    path = existing_file(name)
    text = read_text(path)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Repair it.") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold a JSON object, in braces.")
    return content


def require_table_size(path: Path, n_bytes: int) -> None:
    if n_bytes > limits.MOST_TABLE_BYTES:
        raise InputError(
            f"{path} holds {n_bytes:,} bytes; the limit for a table is {limits.MOST_TABLE_BYTES:,}."
        )
