"""The BIDS derivative that we write: its description, its sidecars, and each folder's status.

A subject's or the group's folder keeps a status beside its results. That is all that a later run
needs to tell whether they are current, so no working files have to be kept.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock

from ..._version import __version__
from ...errors import InputError
from ..files import file_stamps, read_record, to_json, write_record, write_text
from ..results import names
from ..results.publish import publish
from ..text import read_json, read_text
from .entities import entities_of

GROUP = "group"
INDEX = "index.html"

#: The outcome of a subject or the group: `problem`, `reports`, and what tells if they are current.
Status = dict[str, Any]

_NAME = "nipype_clustermass"
_DESCRIPTION = "dataset_description.json"
_STATUS = ".clustermass-status.json"
_MODEL = "StatsModel"
_LOCK = ".clustermass-lock"
# A subject's results of a Stats Model lie in every node's folder, so its status is kept apart.
_STATUSES_OF_NODES = ".clustermass-nodes"
_IN_NAMES = ("task", "space")
_NOT_IN_NAMES = ("cohort", "res", "den")

# BIDS has no names yet for statistical results. Any other file is still an error to its validator.
# That matches no folder by a pattern that ends in a slash.
_IGNORE = ".bidsignore"
_IGNORED = (
    f"/{INDEX}",
    f"/{GROUP}",
    "/node-*",
    "*_report.html",
    "*_null.npz",
    "*_methods.txt",
    "*_references.bib",
    *(f"*_{suffix}.*" for suffix in ("statmap", "dseg", "mask", "figure")),
    *(f"*_{suffix}.tsv" for suffix in ("clusters", "peaks", "design", "table")),
    *(f"*_{suffix}.json" for suffix in ("summary", "smoothness")),
)


def home_of(folder: Path, selection: Mapping[str, str | None]) -> Path:
    """Where the derivative has a folder for each subject's status, and for the group's."""
    return folder if selection.get("model") is None else folder / _STATUSES_OF_NODES


@contextmanager
def in_turn(folder: Path) -> Iterator[None]:
    """Wait until no other job is writing to this folder."""
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):  # Some file systems have no locks.
            stack.enter_context(FileLock(folder / _LOCK))
        yield


def check_output(folder: Path, selection: Mapping[str, str | None]) -> None:
    """Refuse a folder that holds another data set, or our results of other images.

    `selection` has the labels of the task, space, cohort, res and den, and a model's name.
    """
    if not (folder / _DESCRIPTION).exists():
        if (folder / INDEX).exists():
            raise InputError(f"{folder} already holds {INDEX}. Choose another output folder.")
        return
    description = read_json(folder / _DESCRIPTION)
    if description.get("Name") != _NAME:
        raise InputError(f"{folder} holds another data set. Choose an output folder of its own.")
    selections = [{"model": description.get(_MODEL)}, description.get("Selection", {})]
    if "SpaceDetails" in description:
        selections.append(description["SpaceDetails"])
    else:  # Release 0.1.0 kept the cohort and resolution only in the sidecars' sources.
        for sidecar in sorted(folder.glob("sub-*/*_stat-effect_statmap.json")):
            for source in read_json(sidecar).get("Sources", []):
                entities = entities_of(Path(source))
                selections.append({entity: entities.get(entity) for entity in _NOT_IN_NAMES})
    for earlier in selections:
        for entity, label in earlier.items():
            if label != selection.get(entity):
                raise InputError(
                    f"{folder} holds the results of {entity} {label or 'none'}, and these are of "
                    f"{entity} {selection.get(entity) or 'none'}. Choose an output folder for each "
                    "task, space, cohort, resolution and model."
                )


def describe_output(folder: Path, selection: Mapping[str, str | None], sources: list[str]) -> None:
    """Claim the folder for one selection of images, made from the data sets in `sources`."""
    folder.mkdir(parents=True, exist_ok=True)
    description: dict[str, Any] = {
        "Name": _NAME,
        "BIDSVersion": "1.9.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": _NAME, "Version": __version__}],
        "SourceDatasets": [{"URL": Path(source).as_uri()} for source in sources],
        "Selection": {entity: selection.get(entity) for entity in _IN_NAMES},
        "SpaceDetails": {entity: selection.get(entity) for entity in _NOT_IN_NAMES},
    }
    if selection.get("model") is not None:
        description[_MODEL] = selection["model"]
    with in_turn(folder):
        check_output(folder, selection)  # Another command may have claimed it since ours began.
        write_text(folder / _DESCRIPTION, to_json(description))
        ignore = folder / _IGNORE
        lines = read_text(ignore).splitlines() if ignore.exists() else []
        write_text(ignore, "".join(f"{line}\n" for line in dict.fromkeys([*lines, *_IGNORED])))


def write_sidecars(files: Mapping[str, Path], prefix: str, scratch: Path) -> dict[str, Path]:
    """A JSON file for each image of one analysis, whose names all start with `prefix`."""
    origin = _shared_metadata(files, prefix)
    sidecars = {}
    for name in filter(names.image_stem, files):
        entities = entities_of(Path(name))
        content = dict(origin)
        if "stat" in entities:
            content["Statistic"] = entities["stat"]
        if (summary := prefix + names.summary(entities.get("desc", ""))) in files:
            content["Inference"] = Path(summary).name
        sidecar = f"{names.image_stem(name)}.json"
        sidecars[sidecar] = write_text(scratch / sidecar.replace("/", "_"), to_json(content))
    return sidecars


def _shared_metadata(files: Mapping[str, Path], prefix: str) -> dict[str, Any]:
    conjunction = files.get(prefix + names.summary("conjunction"))
    if conjunction:  # It has no model of its own: each of its contrasts has one.
        return {"Conjunction": read_record(conjunction, "summary")["contrasts"]}
    model = read_record(files[prefix + names.MODEL], "model")
    return {
        "Contrast": model["contrast"] or model["weights"],
        "DegreesOfFreedom": model["dof"],
        "Sources": model.get("images") or [run["image"] for run in model["runs"]],
        "Model": Path(prefix + names.MODEL).name,
    }


def read_status(folder: Path) -> Status | None:
    try:
        return read_record(folder / _STATUS, "status")
    except InputError:
        return None


def read_statuses(home: Path) -> dict[str, Status]:
    """The status of the group and of each subject that has one, by name."""
    found = {path.name: read_status(path) for path in [home / GROUP, *sorted(home.glob("sub-*"))]}
    return {name: status for name, status in found.items() if status is not None}


def current_status(folder: Path, fingerprint: str) -> Status | None:
    """The status, if the results came from the same inputs and are all there unchanged."""
    status = read_status(folder)
    if status is None or status["fingerprint"] != fingerprint:
        return None
    return status if _stamps(folder, status["files"]) == status["files"] else None


def record_results(
    folder: Path,
    files: Mapping[str, Path],
    fingerprint: str,
    reports: list[dict[str, Any]],
    warnings: Sequence[str] = (),
) -> None:
    """Publish a part's files. `warnings` are those that no report of it has."""
    folder.mkdir(parents=True, exist_ok=True)
    with in_turn(folder):
        publish(_root(folder), files, ledger=folder)
        stamps = _stamps(folder, files)
        status = {"problem": None, "fingerprint": fingerprint, "files": stamps, "reports": reports}
        write_record(folder / _STATUS, "status", status | {"warnings": warnings})


def record_problem(folder: Path, problem: str) -> None:
    """Record a failure. Earlier results stay where they are, but are no longer linked or used."""
    folder.mkdir(parents=True, exist_ok=True)
    status: Status = {"problem": problem, "fingerprint": None, "files": {}, "reports": []}
    write_record(folder / _STATUS, "status", status)


def _root(folder: Path) -> Path:
    """The folder that the names of a subject's or the group's files are relative to."""
    return folder.parents[1] if folder.parent.name == _STATUSES_OF_NODES else folder


def _stamps(folder: Path, files: Iterable[str]) -> dict[str, list[Any]]:
    root = _root(folder)
    stamps = file_stamps(root / name for name in files)
    return {Path(path).relative_to(root).as_posix(): list(stamp) for path, *stamp in stamps}
