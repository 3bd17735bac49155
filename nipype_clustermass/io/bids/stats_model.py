"""A Stats Model's file, and the runs and tables of a data set that it applies to."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...design.groups.image_names import label_key
from ...design.stats_model.covariates import Covariates, CovariateTable
from ...design.stats_model.spec import StatsModel, parse_model
from ...errors import InputError, about, listing
from ..files import PathLike
from ..tables.reading import read_table
from ..text import read_json
from .dataset import Dataset, Subject, find_dataset
from .entities import acquisition_of, entities_of, entity_name, plain_label
from .filters import chosen_subjects


def read_model(name: PathLike) -> StatsModel:
    """The checked content of a BIDS Stats Models file."""
    content = read_json(name)
    with about(name):
        return parse_model(content)


def find_model_dataset(
    model: StatsModel,
    bids_dir: Path,
    derivatives_dir: Path,
    filters: Mapping[str, Any],
    on_surfaces: bool,
) -> Dataset:
    """All the subjects of the model's Input, with their runs of each of its tasks."""
    wanted = {entity_name(key): labels for key, labels in model.selection.items()}
    for key, given in filters.items():
        entity = entity_name(key)
        labels = given if isinstance(given, list) else [given]
        allowed = {plain_label(entity, label) for label in wanted.get(entity, labels)}
        if not allowed.issuperset(plain_label(entity, label) for label in labels):
            raise InputError(
                f"The model's Input has {key} {listing(wanted[entity])}, and the command asks for "
                f"{listing(labels)}. Change one."
            )
        wanted[entity] = labels
    labels = [str(label) for label in wanted.pop("subject", [])]
    of_tasks = [{"task": task} for task in wanted.pop("task", [])] or [{}]
    # A subject may lack one of several tasks, which is no fault.
    asked = labels if len(of_tasks) == 1 else []
    found = [
        find_dataset(bids_dir, derivatives_dir, (), asked, wanted | task, None, on_surfaces)
        for task in of_tasks
    ]
    if not all(dataset.has_runs for dataset in found):
        raise InputError(f"{derivatives_dir} holds effect maps, but a model starts from the runs.")
    return found[0] if len(found) == 1 else with_subjects(_join_tasks(found), labels)


def with_subjects(dataset: Dataset, labels: Sequence[str]) -> Dataset:
    """Only these subjects, or all. One that is named and has no runs has a problem."""
    if not labels:
        return dataset
    by_name = {
        name: Subject(name, problem=f"{name} has no run of the model's Input.")
        for name in dataset.absent
    }
    by_name |= {subject.name: subject for subject in dataset.subjects}
    chosen = [by_name[name] for name in chosen_subjects(labels, by_name)]
    return replace(dataset, subjects=chosen, absent=[])


def covariate_files(bids_dir: Path, subjects: Sequence[str]) -> list[str]:
    """participants.tsv, and these subjects' tables of sessions and of scans, where they exist."""
    found = list(bids_dir.glob("participants.tsv"))
    for subject in subjects:
        for pattern in ("sub-*_sessions.tsv", "sub-*_scans.tsv", "ses-*/*_scans.tsv"):
            found += sorted((bids_dir / subject).glob(pattern))
    return [str(path) for path in found if not path.name.startswith(".")]


def read_covariates(files: Sequence[str], subjects: Sequence[str]) -> Covariates:
    """The tables of `covariate_files`."""
    return Covariates([_read_covariate_table(Path(name), subjects) for name in files])


def _read_covariate_table(path: Path, subjects: Sequence[str]) -> CovariateTable:
    table = read_table(path, allow_empty=True)
    kind = path.stem.rpartition("_")[2]
    identifiers = {"participants": "participant_id", "sessions": "session_id", "scans": "filename"}
    column = table.column(identifiers[kind])
    cells = [cell or "" for cell in table.text(column)]
    rows: list[Mapping[str, str]]
    if kind == "participants":
        # A spreadsheet turns sub-01 into 1, but sub-1 may be another subject.
        labels = [name.removeprefix("sub-") for name in subjects]
        exact = [cell.removeprefix("sub-") for cell in cells]
        alike = {label_key(label): label for label in labels if label not in exact}
        rows = [
            {"subject": label if label in labels else alike.get(label_key(label), label)}
            for label in exact
        ]
    elif kind == "sessions":
        rows = [{**entities_of(path), "session": cell.removeprefix("ses-")} for cell in cells]
    else:
        runs = [row for row, cell in enumerate(cells) if "_bold." in cell]
        table = table.select(runs)
        rows = [{**entities_of(path), **acquisition_of(Path(cells[row]))} for row in runs]
    return CovariateTable(table, rows, column)


def _join_tasks(datasets: Sequence[Dataset]) -> Dataset:
    labels = [dataset.labels | {"task": None} for dataset in datasets]
    if any(other != labels[0] for other in labels):
        raise InputError("The model's tasks differ in their space. Name one in its Input.")
    of_tasks: dict[str, list[Subject]] = {}
    for dataset in datasets:
        for subject in dataset.subjects:
            of_tasks.setdefault(subject.name, []).append(subject)
    subjects = [_join_subject(name, of_tasks[name]) for name in sorted(of_tasks)]
    absent = sorted({name for dataset in datasets for name in dataset.absent} - of_tasks.keys())
    notes = [note for dataset in datasets for note in dataset.notes]
    return Dataset(labels[0], subjects, absent, has_runs=True, notes=notes)


def _join_subject(name: str, of_tasks: list[Subject]) -> Subject:
    keys = of_tasks[0].inputs.keys()
    for part in of_tasks:
        if part.problem:
            return part
    if any(part.inputs.keys() != keys for part in of_tasks):
        return Subject(name, problem=f"Only some tasks of {name} have brain masks. Restore them.")
    inputs = {key: [value for part in of_tasks for value in part.inputs[key]] for key in keys}
    return Subject(name, inputs)
