"""Names and numbers as people write them."""

import re
import unicodedata
from functools import lru_cache

NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")

#: The end of an image's name, with any volume that SPM's or AFNI's notation picks.
IMAGE_NAME = re.compile(
    r"(?:\.(?:nii|img|hdr|mgh|mgz|gii|mnc|brik|head)(?:\.gz)?|\+(?:tlrc|orig)\.?)"
    r"(?:,[0-9]+|\[[^]]*\])?$",
    re.IGNORECASE,
)
NO_VOXELWISE_COVARIATES = (
    "Voxelwise covariates are not supported: a covariate is one number for each image, such as its "
    "mean in a region."
)


def tidy(text: str) -> str:
    """One form for text that looks the same: composed accents, single spaces, a plain minus."""
    if text.isascii() and text.isprintable() and " " not in text:
        return text
    return " ".join(unicodedata.normalize("NFC", text).replace("\u2212", "-").split())


@lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """Return a column's name without the case and separators in which spellings differ."""
    return re.sub(r"[\s_-]+", "_", tidy(name).casefold())
