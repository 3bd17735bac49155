"""What the images' paths say of whose they are, and of which session."""

import re
from collections.abc import Sequence
from pathlib import PurePath

IMAGE_ENDING = re.compile(
    r"(\.(nii|gii|img|hdr|mgh|mgz)|(\+(orig|acpc|tlrc))?\.(HEAD|BRIK))(\.gz|\.bz2)?(?=$|,\d+$)"
)

_START = r"(?<![^\W_])"
_SUBJECT_WORD = "(?:subject|subj|sub|participant)"
# BIDS's, then Nipype's _subject_id_01, then sub_01 and subject01.
_SUBJECT_PATTERNS = (
    rf"{_START}sub-([^\W_]+)",
    rf"{_START}{_SUBJECT_WORD}_?id[-_]([^\W_]+)",
    rf"{_START}{_SUBJECT_WORD}(?:[-_](?=[a-z]{{0,3}}\d)|(?=\d))([^\W_]+)",
)
_SUBJECT_FILE = re.compile(r"(?:s|p|subj?|subject|participant)[-_]?\d+", re.IGNORECASE)
_PATIENTS = {"pat", "pats", "patient", "patients", "cases"}
_CONTROLS = {"ctl", "ctrl", "ctrls", "con", "control", "controls", "hc", "healthy"}
_MOST_COHORTS = 4


def entity(path: str, name: str) -> str:
    """The label of the last `name-label` in a path, or ""."""
    return _last_match(rf"{_START}{name}-([^\W_]+)", path)


def session_in(path: str) -> str:
    """The label of ses-pre, ses_1 or Nipype's _session_1, or ""."""
    return entity(path, "ses") or _last_match(rf"{_START}ses(?:sion)?(?:_id)?[-_]?(\d+)", path)


def occasion_in(path: str) -> tuple[str, ...]:
    """What tells a subject's scans apart: the session, and the number of the visit or run."""
    numbers = re.findall(rf"{_START}(?:visit|v|tp|wave|run)[-_]?(\d+)", path, re.IGNORECASE)
    return (session_in(path), *numbers)


def label_key(label: str) -> str:
    """Return the form that sub-01, 01, 1 and a spreadsheet's 1.0 share."""
    bare = re.sub(r"^(sub(ject)?|ses)[-_ ]?(?=\d)|^(sub|ses)-", "", label.casefold())
    number = re.fullmatch(r"0*(\d+?)(\.0+)?", bare)
    return number[1] if number else bare


def subjects_in(paths: Sequence[str]) -> list[str] | None:
    """Each path's subject, or None if none names one. A path without a label stands for itself."""
    labels = _subject_labels(paths)
    if not any(labels):
        return None
    spellings: dict[tuple[str, str], str] = {}
    return [
        spellings.setdefault((cohort, label_key(label)), f"{cohort}sub-{label}") if label else path
        for path, label, cohort in zip(paths, labels, _cohorts(paths), strict=True)
    ]


def subject_readings(paths: Sequence[str]) -> list[list[str]]:
    """Ways to read a subject from each path: by its label, or the part in which paths differ."""
    labels = _subject_labels(paths)
    bids = [entity(path, "sub") for path in paths]
    if all(bids) and labels == bids:
        return [bids]
    stems = [IMAGE_ENDING.sub("", path) for path in paths]
    before = _shared_start(stems)
    after = _shared_start([stem[len(before) :][::-1] for stem in stems])
    # A differing number is taken whole: the 1 and 2 of s101 and s102 are not subjects 1 and 2.
    whole = len(re.sub(r"[0-9]+$", "", before))
    cut = len(after.lstrip("0123456789"))
    word = len(re.sub(r"[^\W_]+$", "", before))
    words = [[stem[start : len(stem) - cut] for stem in stems] for start in (word, whole)]
    first_words = [[re.split(r"[\W_]", label)[0] for label in reading] for reading in words]
    return [labels, [PurePath(stem).name for stem in stems], *words, *first_words]


def is_one_file(names: Sequence[str]) -> bool:
    """Whether these are all volumes of one 4D file, as "merged.nii,2" is."""
    return len({re.sub(r",\d+$", "", name) for name in names}) == 1


def _subject_labels(paths: Sequence[str]) -> list[str]:
    readings = [[_last_match(pattern, path) for path in paths] for pattern in _SUBJECT_PATTERNS]
    # A label that all paths share may be that of a folder above the study.
    labels = next((reading for reading in readings if len(set(reading)) > 1), readings[0])
    if labels is not readings[0] and not all(labels):
        return readings[0]
    if numbered := _with_numbers(paths, labels):
        return numbered
    files = [PurePath(path).name for path in paths]
    are_few_words = len(set(labels)) <= _MOST_COHORTS and not any(map(str.isdecimal, labels))
    if all(labels) and are_few_words and not any(entity(file, "sub") for file in files):
        # The folders of sub-study1/s01.nii hold studies, if no s01 is in two of them.
        in_files = [found[0] if (found := _SUBJECT_FILE.match(file)) else "" for file in files]
        if all(in_files) and len(set(zip(labels, in_files, strict=True))) == len(set(in_files)):
            return in_files
    return labels


def _with_numbers(paths: Sequence[str], labels: list[str]) -> list[str] | None:
    """The whole labels of sub-pat_01 and sub-A-01, unless the numbers could count visits."""
    if not all(label.isalpha() for label in labels):
        return None
    numbers = [
        _last_match(rf"{_START}{re.escape(label)}([-_]\d+)", path)
        for label, path in zip(labels, paths, strict=True)
    ]
    if not all(numbers):
        return None
    whole = [label + number for label, number in zip(labels, numbers, strict=True)]
    never_restart = len(set(whole)) == len(set(numbers))
    are_cohorts = len(set(labels)) <= _MOST_COHORTS < len(set(numbers))
    return whole if never_restart or are_cohorts else None


def _cohorts(paths: Sequence[str]) -> list[str]:
    """Return "patients/" for paths in a folder of patients, who may be numbered as controls are."""
    folders = [set(PurePath(path.casefold()).parts[:-1]) for path in paths]
    shared = set.intersection(*folders)
    patients = [bool((names - shared) & _PATIENTS) for names in folders]
    controls = [bool((names - shared) & _CONTROLS) for names in folders]
    if any(patients) and any(controls):
        return ["patients/" if is_patient else "" for is_patient in patients]
    return [""] * len(paths)


def _last_match(pattern: str, path: str) -> str:
    found = re.findall(pattern, path, re.IGNORECASE)
    return found[-1] if found else ""


def _shared_start(texts: list[str]) -> str:
    first, last = min(texts), max(texts)
    return next((first[:i] for i, letter in enumerate(first) if letter != last[i]), first)
