"""What AFNI records about the volumes (sub-bricks) of a file."""

import html
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import nibabel as nib
import numpy as np

from .intent import Intent

_EXTENSION_CODE = 4
_ATTRIBUTE = re.compile(r'<AFNI_atr\b[^>]*atr_name="(BRICK_\w+)"[^>]*>(.*?)</AFNI_atr>', re.DOTALL)
_KINDS_BY_CODE = {3: "t", 4: "F", 5: "z", 6: "chi2"}
_KINDS_BY_SYMBOL = {"Ttest": "t", "Ftest": "F", "Zscore": "z", "Chisq": "chi2"}
_KINDS_BY_LABEL = {"_Tstat": "t", "_Fstat": "F", "_Zscr": "z"}


@dataclass(frozen=True)
class Brick:
    """One volume's label, and the statistic that it holds, if any."""

    label: str
    intent: Intent


def read_bricks(header: Any, n_volumes: int) -> tuple[Brick, ...]:
    """Each volume's label and statistic, in a .HEAD or NIfTI file from AFNI; else none."""
    attributes = _attributes(header)
    if not attributes.keys() & {"BRICK_LABS", "BRICK_STATAUX", "BRICK_STATSYM"}:
        return ()
    labels = [f"#{index}" for index in range(n_volumes)]
    if "BRICK_LABS" in attributes:
        labels = str(attributes["BRICK_LABS"]).rstrip("~").split("~")
    intents = _intents_by_symbol(attributes) | _intents_by_code(attributes)
    if len(labels) != n_volumes or max(intents, default=0) >= n_volumes:
        return ()  # Another program took some of the volumes, and copied the header of them all.
    return tuple(
        Brick(label, intents.get(index) or _intent_by_label(label))
        for index, label in enumerate(labels)
    )


def space_code(header: Any) -> int:
    """NIfTI's code for the space that a .HEAD file names."""
    space = str(header.info.get("TEMPLATE_SPACE", ""))
    for prefix, code in (("ORIG", 1), ("TLRC", 3), ("TT_", 3), ("MNI", 4)):
        if space.startswith(prefix):
            return code
    return 2


def _attributes(header: Any) -> Mapping[str, Any]:
    if isinstance(header, nib.brikhead.AFNIHeader):
        return dict(header.info)
    attributes: dict[str, Any] = {}
    for extension in getattr(header, "extensions", ()):
        if extension.get_code() != _EXTENSION_CODE:
            continue
        for name, body in _ATTRIBUTE.findall(extension.get_content().decode("latin-1")):
            if name == "BRICK_STATAUX":
                attributes[name] = [float(word) for word in body.split()]
            else:  # AFNI cuts a long text into several quoted pieces.
                attributes[name] = html.unescape("".join(re.findall(r'"([^"]*)"', body)))
    return attributes


def _intents_by_code(attributes: Mapping[str, Any]) -> dict[int, Intent]:
    """Parse BRICK_STATAUX: the volume, the kind's code, a count, and that many parameters."""
    numbers = np.atleast_1d(attributes.get("BRICK_STATAUX", [])).tolist()
    intents = {}
    while len(numbers) >= 3:
        index, code, count = (int(number) for number in numbers[:3])
        end = 3 + max(count, 0)
        intents[index] = _intent(_KINDS_BY_CODE.get(code), numbers[3:end])
        numbers = numbers[end:]
    return intents


def _intents_by_symbol(attributes: Mapping[str, Any]) -> dict[int, Intent]:
    """Parse BRICK_STATSYM, a text such as "none;Ttest(76)"."""
    intents = {}
    for index, symbol in enumerate(str(attributes.get("BRICK_STATSYM", "")).split(";")):
        if match := re.fullmatch(r"(\w+)\((.*)\)", symbol.strip()):
            parameters = [float(word) for word in match[2].split(",") if word]
            intents[index] = _intent(_KINDS_BY_SYMBOL.get(match[1]), parameters)
    return intents


def _intent_by_label(label: str) -> Intent:
    kinds = (kind for ending, kind in _KINDS_BY_LABEL.items() if label.endswith(ending))
    return _intent(next(kinds, None), [])


def _intent(kind: str | None, parameters: list[float]) -> Intent:
    return Intent(kind, (*parameters, 0.0, 0.0)[:2])  # As in NIfTI, 0 stands for "not given".
