"""What AFNI records about the volumes (sub-bricks) of a file."""

import html
import re
from collections.abc import Mapping
from typing import Any

import nibabel as nib
import numpy as np

from .intent import Intent

_EXTENSION_CODE = 4
_ATTRIBUTE = re.compile(r'<AFNI_atr\b[^>]*atr_name="(BRICK_\w+)"[^>]*>(.*?)</AFNI_atr>', re.DOTALL)
_CODES_BY_SYMBOL = {"Ttest": 3, "Ftest": 4, "Zscore": 5, "Chisq": 6}
_CODES_BY_LABEL = {"_Tstat": 3, "_Fstat": 4, "_Zscr": 5}


def read_bricks(header: Any, n_volumes: int) -> tuple[tuple[str, ...], tuple[Intent, ...]]:
    """The volumes' labels and their statistics, in a .HEAD or NIfTI file from AFNI; else none."""
    attributes = _attributes(header)
    if not attributes.keys() & {"BRICK_LABS", "BRICK_STATAUX", "BRICK_STATSYM"}:
        return (), ()
    labels = [f"#{index}" for index in range(n_volumes)]
    if "BRICK_LABS" in attributes:
        labels = str(attributes["BRICK_LABS"]).rstrip("~").split("~")
    intents = _intents_by_symbol(attributes) | _intents_by_code(attributes)
    if len(labels) != n_volumes or max(intents, default=0) >= n_volumes:
        return (), ()  # Another program took some volumes, and copied the header of them all.
    stated = (intents.get(index) or _intent_by_label(label) for index, label in enumerate(labels))
    return tuple(labels), tuple(stated)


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
        intents[index] = Intent.coded(code, numbers[3:end])
        numbers = numbers[end:]
    return intents


def _intents_by_symbol(attributes: Mapping[str, Any]) -> dict[int, Intent]:
    """Parse BRICK_STATSYM, a text such as "none;Ttest(76)"."""
    intents = {}
    for index, symbol in enumerate(str(attributes.get("BRICK_STATSYM", "")).split(";")):
        if match := re.fullmatch(r"(\w+)\((.*)\)", symbol.strip()):
            parameters = [float(word) for word in match[2].split(",") if word]
            intents[index] = Intent.coded(_CODES_BY_SYMBOL.get(match[1], 0), parameters)
    return intents


def _intent_by_label(label: str) -> Intent:
    for ending, code in _CODES_BY_LABEL.items():
        if label.endswith(ending):
            return Intent.coded(code)
    return Intent.coded(0)
