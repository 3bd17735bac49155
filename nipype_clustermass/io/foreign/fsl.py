"""FSL's small text files: matrices, contrasts, smoothness and degrees of freedom."""

import math
import re
from pathlib import Path

import numpy as np

from ...design.tables.text import NUMBER, tidy
from ...errors import InputError
from ...stats.arrays import Floats
from ..files import PathLike, existing_file
from ..text import read_text

_KEYWORD = re.compile(rb"\s*/(Num(Waves|Points|Contrasts)|ContrastName1|Matrix)\s")


def is_fsl_matrix(path: Path) -> bool:
    """Whether a file is FSL's, by its ending or its first keyword: `Text2Vest` takes any name."""
    if path.suffix.lower() in (".mat", ".con", ".fts", ".grp"):
        return True
    with path.open("rb") as file:
        return _KEYWORD.match(file.read(64)) is not None


def read_matrix(name: PathLike) -> Floats:
    """Read the (rows, columns) numbers of a `design.mat`, `.con`, `.fts` or `.grp` file."""
    return _numbers_and_keywords(name)[0]


def _numbers_and_keywords(name: PathLike) -> tuple[Floats, dict[str, str]]:
    path = existing_file(name)
    with path.open("rb") as file:
        if file.read(6) == b"MATLAB":
            raise InputError(f"{path} is a MATLAB file, not one of FSL's text matrices.")
    fields, rows = {}, []
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        words = tidy(line).split()
        if words and words[0].startswith("/"):
            fields[words[0][1:]] = " ".join(words[1:]).strip('"')
        elif words and words[0][0] not in "%#":
            if len(words) == 1 and not fields and path.suffix.lower() in (".con", ".fts"):
                words = words[0].split(",")  # One of PALM's files under FSL's name.
            rows.append([_number(word, f"{path}, line {number}") for word in words])
    if not rows:
        raise InputError(f"{path} is empty: it holds no row of numbers.")
    if len({len(row) for row in rows}) != 1:
        raise InputError(f"{path} must hold a matrix, with as many numbers in each row.")
    values = np.array(rows)
    stated = {"NumPoints": len(rows), "NumContrasts": len(rows), "NumWaves": values.shape[1]}
    for keyword, count in stated.items():
        if keyword in fields and _number(fields[keyword], f"{path}, /{keyword}") != count:
            raise InputError(f"{path} says /{keyword} {fields[keyword]}, but holds {count}.")
    return values, fields


def read_contrasts(name: PathLike) -> list[tuple[str, list[float]]]:
    """The name and weights of each t contrast in a `.con` file."""
    values, fields = _numbers_and_keywords(name)
    return [
        (fields.get(f"ContrastName{number}") or f"c{number}", weights.tolist())
        for number, weights in enumerate(values, start=1)
    ]


def read_smoothness_fields(path: Path) -> dict[str, list[float]]:
    """The lines of `smoothest`'s output that start with DLH, VOLUME, FWHMvoxel and so on."""
    fields = {}
    for line in read_text(path).split("\n"):
        if found := re.fullmatch(r"(DLH|VOLUME|RESELS|FWHMvoxel|FWHMmm) ([^=]*)", tidy(line)):
            fields[found[1]] = [_number(word, f"{path}, {found[1]}") for word in found[2].split()]
    if any(len(fields.get(key, [])) != 1 or fields[key][0] <= 0 for key in ("DLH", "VOLUME")):
        raise InputError(
            f"{path} is neither a smoothness file of nipype_clustermass nor FSL's, which has a "
            "positive DLH and VOLUME."
        )
    return fields


def read_dof(dof: float | PathLike) -> float:
    """Read degrees of freedom: a number, FILM's `dof` text file, or FLAMEO's `tdof_t` image."""
    if isinstance(dof, int | float):
        return float(dof)
    path = existing_file(dof)
    if not path.name.endswith((".nii", ".nii.gz", ".img", ".hdr")):
        return _number(tidy(read_text(path)), f"The dof file {path}")
    from ..images.series import read_volume

    volume, _ = read_volume(path, "dof image")
    values = volume[np.isfinite(volume) & (volume > 0)]
    if len(values) == 0 or values.max() > 1.001 * values.min():
        raise InputError(f"{path} does not hold one value for all voxels. Give `dof` as a number.")
    return float(values.min())


def _number(word: str, where: str) -> float:
    if not NUMBER.fullmatch(word) or not math.isfinite(float(word)):
        raise InputError(f"{where}: {word[:40]!r} is not a number.")
    return float(word)
