"""The names of result files, in the style of BIDS derivatives."""

import re
import unicodedata

MASK = "desc-analysis_mask.nii.gz"
MODEL = "desc-model_summary.json"
DESIGN = "desc-model_design.tsv"
SMOOTHNESS = "smoothness.json"
WEIGHTS = "desc-robust_weights.tsv"
# Left uncompressed: the next node reads it at once, and gzip would double the run time.
RESIDUALS = "residuals.nii"
REPORT = "report.html"
FIGURE = "desc-paper_figure"  # Without its ending.
TABLE = "desc-paper_table.tsv"
METHODS = "desc-paper_methods.txt"
REFERENCES = "desc-paper_references.bib"

_LONGEST_LABEL = 60
_IMAGE_ENDING = re.compile(r"\.(nii\.gz|func\.gii|dscalar\.nii|mgh|mgz|npy)$")


def image_stem(name: str) -> str | None:
    """The name of one of our images without its ending, which a surface's format decides."""
    stem, n_endings = _IMAGE_ENDING.subn("", name)
    return stem if n_endings else None


def statmap(stat: str, desc: str | None = None) -> str:
    """The name of a statistic's map as a volume. `desc` is the test or step that made it."""
    entities = f"stat-{stat}_desc-{desc}" if desc else f"stat-{stat}"
    return f"{entities}_statmap.nii.gz"


def contrast_prefix(label: str, n_contrasts: int) -> str:
    """Return what the names of a contrast's files start with. A lone contrast's have nothing."""
    return f"contrast-{label}_" if n_contrasts > 1 else ""


def cluster_table(method: str) -> str:
    return f"desc-{method}_clusters.tsv"


def peak_table(method: str) -> str:
    return f"desc-{method}_peaks.tsv"


def values(method: str) -> str:
    return f"desc-{method}_values.tsv"


def cluster_index(method: str) -> str:
    return f"desc-{method}_dseg.nii.gz"


def summary(method: str) -> str:
    return f"desc-{method}_summary.json"


def null(method: str) -> str:
    return f"desc-{method}_null.npz"


def label(text: str) -> str:
    """Any text as a BIDS label, of ASCII letters and digits: 'a - b' becomes 'aMinusB'."""
    spelt = re.sub(r"(?:^|(?<=[\s,;(]))-|-(?=\s)", " minus ", text)
    for symbol, word in {"+": "plus", ">": "gt", "<": "lt", ":": "by", ";": "and"}.items():
        spelt = spelt.replace(symbol, f" {word} ")
    in_ascii = unicodedata.normalize("NFKD", spelt).encode("ascii", "ignore").decode()
    words = re.findall("[A-Za-z0-9]+", in_ascii)
    capitalised = [word[0].upper() + word[1:] for word in words[1:]]
    return "".join(words[:1] + capitalised)[:_LONGEST_LABEL] or "effect"


def distinct_labels(texts: list[str]) -> list[str]:
    """Labels that differ even on a file system that ignores case."""
    labels: dict[str, str] = {}
    for text in texts:
        candidate, number = label(text), 1
        while candidate.lower() in labels:
            number += 1
            candidate = f"{label(text)}V{number}"
        labels[candidate.lower()] = candidate
    return list(labels.values())
