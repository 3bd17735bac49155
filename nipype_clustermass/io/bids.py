"""Finding a BIDS data set's subjects, and the preprocessed runs or effect maps of each."""

import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError, listing
from . import names
from .bids_runs import run_inputs, source_entities
from .files import PathLike, existing_file
from .sidecars import entities_of, read_json

_IMAGES = [".nii", ".nii.gz"]
_NO_SPACE = "native"
_OWN_SPACES = (_NO_SPACE, "T1w", "T2w", "anat", "func", "boldref", "individual", "scanner", "orig")
_DERIVED = ("space", "res", "desc", "den", "cohort")
_SHORT_KEYS = {"ses": "session", "acq": "acquisition", "dir": "direction", "resolution": "res"}
_UNUSED = re.compile(r"^/(code|derivatives|sourcedata|logs)(/|$)|/(anat|dwi|fmap|figures|\.[^/]*)$")


@dataclass(frozen=True)
class Subject:
    """A subject with inputs for the first level, or effect maps by contrast, or else a problem."""

    name: str
    inputs: dict[str, Any] = field(default_factory=dict)
    effect_files: dict[str, str] = field(default_factory=dict)
    problem: str | None = None


@dataclass(frozen=True)
class Dataset:
    """The subjects that did one task. `absent` names those that have no trace of it."""

    task: str | None
    space: str | None
    subjects: list[Subject]
    absent: list[str]
    has_runs: bool

    @property
    def in_common_space(self) -> bool:
        return self.space not in _OWN_SPACES


def read_filters(name: PathLike) -> dict[str, Any]:
    """The "bold" entry of a filter file in fMRIPrep's format."""
    filters = read_json(name).get("bold")
    if not isinstance(filters, dict):
        raise InputError(f'{name} needs an entry "bold", as in {{"bold": {{"session": "1"}}}}.')
    return filters


def find_dataset(
    bids_dir: Path,
    derivatives_dir: Path,
    contrasts: Collection[str],
    labels: Sequence[str],
    filters: Mapping[str, Any],
    needs_confounds: bool | None,
) -> Dataset:
    """`needs_confounds` is None if they are to be used wherever the data set has them."""
    for folder in (bids_dir, derivatives_dir):
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder. Give the BIDS data and its derivatives.")
    if (derivatives_dir / "fmriprep").is_dir():
        derivatives_dir /= "fmriprep"
    query = {_SHORT_KEYS.get(key, key): value for key, value in filters.items()}
    task, space = query.pop("task", None), query.pop("space", None)
    derived = _layout(derivatives_dir)
    has_runs = bool(_query(derived, {"desc": "preproc"}, suffix="bold", extension=_IMAGES))
    if has_runs:
        files = _query(derived, {"desc": "preproc", **query}, suffix="bold", extension=_IMAGES)
        files = [path for path in files if "echo" not in entities_of(path)]
    else:
        files = _query(derived, query, suffix="statmap", extension=_IMAGES)
        files = [path for path in files if entities_of(path).get("stat") == "effect"]
    if not files:
        raise InputError(
            f"{derivatives_dir} has no *_desc-preproc_bold.nii.gz of fMRIPrep, and no subject's "
            f"*_stat-effect_statmap.nii.gz{', that passes the filters' if query else ''}."
        )
    everyone = {path.name for path in bids_dir.glob("sub-*") if path.is_dir()}
    chosen = _chosen_subjects(labels, everyone | set(map(_subject, files)))
    if own := [path for path in files if _subject(path) in chosen]:
        files = own
    task, files = _choose(files, "task", task, None, "--task")
    space, files = _choose(files, "space", space, _NO_SPACE if has_runs else None, "--space")
    _, files = _choose(files, "res", None, None, '"res" in a --bids-filter-file')

    raw_query = {key: value for key, value in query.items() if key not in _DERIVED}
    raw_query |= {"task": task} if task else {}
    acquired = _query(_layout(bids_dir), raw_query, suffix=["bold", "events"], datatype="func")
    if needs_confounds is None:
        needs_confounds = any(derivatives_dir.glob("sub-*/**/*_desc-confounds_*.tsv"))
    subjects, absent = [], []
    for name in chosen:
        own, raw = ([p for p in paths if _subject(p) == name] for paths in (files, acquired))
        try:
            if own and has_runs:
                inputs = run_inputs(own, bids_dir, derivatives_dir, needs_confounds)
                inputs["notes"] += _unprocessed(raw, own)
                subjects.append(Subject(name, inputs))
            elif own:
                subjects.append(Subject(name, {}, {c: _effect_map(own, c) for c in contrasts}))
            elif raw or labels:
                what = f"preprocessed run in space {space}" if has_runs else "effect map"
                raise InputError(f"{derivatives_dir} has no {what} of this task for {name}.")
            else:
                absent.append(name)
        except (InputError, OSError) as error:
            subjects.append(Subject(name, problem=str(error)))
    return Dataset(task, space, subjects, absent, has_runs)


def _layout(root: Path) -> Any:
    from bids import BIDSLayout, BIDSLayoutIndexer

    # Left to pybids, one subject's broken sidecar would stop the indexing of all.
    indexer = BIDSLayoutIndexer(validate=False, ignore=[_UNUSED], index_metadata=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About dataset_description.json, which is not needed.
        return BIDSLayout(root, validate=False, config=["bids", "derivatives"], indexer=indexer)


def _query(layout: Any, filters: Mapping[str, Any], **fixed: Any) -> list[Path]:
    from bids.layout import Query

    def wanted(value: Any) -> Any:
        if isinstance(value, list):
            return [wanted(item) for item in value]
        return Query.NONE if value is None else Query.ANY if value == "*" else value

    known = layout.get_entities()
    if unknown := [key for key in filters if key not in known]:
        raise InputError(f"The filter names {listing(unknown)}; BIDS has {listing(known, 30)}.")
    query = {key: wanted(value) for key, value in filters.items()} | fixed
    try:
        paths = sorted(map(Path, layout.get(return_type="filename", **query)))
    except (TypeError, ValueError) as error:
        raise InputError(f"The filter {dict(filters)} cannot be applied: {error}") from None
    return [path for path in paths if re.match(r"sub-[A-Za-z0-9+]+_", path.name)]


def _subject(path: Path) -> str:
    return path.name.split("_")[0]


def _chosen_subjects(labels: Sequence[str], known: set[str]) -> list[str]:
    chosen = {"sub-" + str(label).removeprefix("sub-") for label in labels} or known
    if unknown := sorted(chosen - known):
        raise InputError(
            f"The data set has no {listing(unknown)}; it has {listing(sorted(known))}."
        )
    return sorted(chosen)


def _choose(
    files: list[Path], entity: str, wanted: Any, default: str | None, option: str
) -> tuple[str | None, list[Path]]:
    """The one value of an entity that is analysed, with its files."""
    values = [entities_of(path).get(entity, default) for path in files]
    choices = sorted(set(values) - {None}, key=str)
    if wanted is None and len(choices) <= 1:
        return next(iter(choices), None), files
    if not choices:  # FitLins and nilearn may leave the task and space out of their names.
        return str(wanted), files
    if wanted not in choices:
        fault = f"has no {entity} {wanted!r}" if wanted else f"has more than one {entity}"
        raise InputError(f"The data set {fault}. Choose with {option}: {listing(choices, 50)}.")
    return wanted, [path for path, value in zip(files, values, strict=True) if value == wanted]


def _unprocessed(acquired: list[Path], processed: list[Path]) -> list[str]:
    have = [source_entities(path) for path in processed]
    missing = {
        path.name.rpartition("_")[0]
        for path in acquired
        if not any(source_entities(path).items() <= entities.items() for entities in have)
    }
    note = f"These runs have no preprocessed image, and were left out: {listing(sorted(missing))}."
    return [note] * bool(missing)


def _effect_map(files: list[Path], contrast: str) -> str:
    """The subject's one map of a contrast. A pooled map is preferred to a session's or a run's."""
    labels = {path: entities_of(path).get("contrast", "") for path in files}
    spellings = {names.label(contrast).casefold(), re.sub(r"[\W_]", "", contrast).casefold()}
    found = [path for path in files if labels[path].casefold() in spellings]
    if not found:
        raise InputError(
            f"{files[0].parent} has no effect map of {contrast!r}. Its contrasts are "
            f"{listing(sorted(set(labels.values())))}."
        )
    for entity in ("run", "ses"):
        found = [path for path in found if entity not in entities_of(path)] or found
    if len(found) > 1:
        raise InputError(
            f"There are several effect maps of {contrast!r}: {listing(found, 4)}. Pool them first, "
            "or choose one with a filter or a narrower derivatives folder."
        )
    return str(existing_file(found[0]))
