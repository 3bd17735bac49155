"""What one step of a workflow hands to the next, in a file whose large arrays are never copied.

These are pickles, as Nipype's own results beside them are. They stay in the working folder, and
only our private steps read them. Nothing that a user keeps has this form.
"""

import mmap
import pickle
from pathlib import Path
from typing import Any

from .files import PathLike, atomic

_ALIGNMENT = 64


def write_scratch(path: Path, value: object) -> Path:
    """Store a value, with the memory of its arrays as it stands."""
    buffers: list[pickle.PickleBuffer] = []
    rest = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    arrays = [buffer.raw() for buffer in buffers]
    with atomic(path) as partial, partial.open("wb") as file:
        pickle.dump((rest, [array.nbytes for array in arrays]), file)
        for array in arrays:
            file.write(bytes(-file.tell() % _ALIGNMENT))
            file.write(array)
    return path


def read_scratch(name: PathLike) -> Any:
    """Read a stored value. Its large arrays are mapped, so steps on one machine share their memory.

    A step may change them: that changes only its own copy.
    """
    with Path(name).open("rb") as file:
        rest, sizes = pickle.load(file)
        end = file.tell()
        content = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
    arrays = []
    for size in sizes:
        start = end + -end % _ALIGNMENT
        end = start + size
        # A small array that is kept, such as a mask, must not keep the whole file in memory.
        is_small = size < len(content) / 8
        arrays.append(bytearray(content[start:end]) if is_small else content[start:end])
    return pickle.loads(rest, buffers=arrays)
