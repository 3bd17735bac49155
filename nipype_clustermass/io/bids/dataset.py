"""Finding a BIDS data set's subjects, and the preprocessed runs or effect maps of each."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...errors import InputError
from .effect_maps import STATMAPS, ambiguous_spellings, compare_maps, effect_files, select_maps
from .entities import SPATIAL, entities_of, subject_of
from .filters import NO_SPACE, Filters, chosen_subjects
from .run_files import BOLD, CONFOUNDS, SURFACE_BOLD, RunFinder
from .runs import run_inputs
from .selection import labels_of, notes_on_versions, select_runs
from .tree import Tree

_SUBJECT_SPACES = (
    NO_SPACE,
    "T1w",
    "T2w",
    "anat",
    "func",
    "boldref",
    "individual",
    "scanner",
    "orig",
    "fsnative",
)
# Raw files have none of these, or keep the echoes and parts that preprocessing has combined.
_NOT_OF_RAW_DATA = (*SPATIAL, "desc", "echo", "part", "hemi", "contrast", "stat")


@dataclass(frozen=True)
class Subject:
    """A subject with inputs for the first level, or effect maps by contrast, or else a problem."""

    name: str
    inputs: dict[str, Any] = field(default_factory=dict)
    effect_files: dict[str, str] = field(default_factory=dict)
    problem: str | None = None


@dataclass(frozen=True)
class Dataset:
    """The subjects that did one task.

    Attributes
    ----------
    labels : dict
        The task, space, cohort, res, den and desc of every image, or None.
    absent : list of str
        The subjects that have no trace of the task.
    has_runs : bool
        Whether the subjects have runs to fit, and not ready effect maps.
    """

    labels: dict[str, str | None]
    subjects: list[Subject]
    absent: list[str]
    has_runs: bool
    notes: list[str]

    @property
    def task(self) -> str | None:
        return self.labels["task"]

    @property
    def space(self) -> str | None:
        return self.labels["space"]

    @property
    def in_common_space(self) -> bool:
        return self.space not in _SUBJECT_SPACES


def find_dataset(
    bids_dir: Path,
    derivatives_dir: Path,
    contrasts: Mapping[str, str] | Sequence[str],
    labels: Sequence[str],
    filters: Mapping[str, Any],
    needs_confounds: bool | None,
    on_surfaces: bool = False,
) -> Dataset:
    """Find each subject's files. A fault of one subject becomes its `problem`.

    Parameters
    ----------
    bids_dir, derivatives_dir : Path
        Absolute paths of the raw data, and of preprocessed runs or effect maps.
    contrasts : mapping or sequence
        Expressions, optionally by name, which choose among effect maps.
    labels : sequence of str
        The subjects. If it is empty, all are taken.
    filters : mapping
        For each entity a label, "*" (present), None (absent), or a list of these.
    needs_confounds : bool or None
        None if they are to be used wherever the data set has them.
    on_surfaces : bool
        Whether to take the runs on surfaces. Otherwise they are taken only if no volume passes.
    """
    for folder in (bids_dir, derivatives_dir):
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder. Give the BIDS data and its derivatives.")
    if (derivatives_dir / "fmriprep").is_dir():
        derivatives_dir /= "fmriprep"
    raw, derived = Tree(bids_dir), Tree(derivatives_dir)
    wanted = Filters.of(filters, derived.files(*BOLD, *SURFACE_BOLD, *STATMAPS))
    images, has_runs = _find_images(derived, wanted, on_surfaces)

    everyone = {path.name for path in bids_dir.glob("sub-*") if path.is_dir()}
    chosen = chosen_subjects(labels, everyone | set(map(subject_of, images)))
    images = [path for path in images if subject_of(path) in chosen] or images
    select = select_runs if has_runs else select_maps
    selected, shared = select(images, wanted)
    images_of = _by_subject(selected)
    if shared["task"]:
        wanted = Filters(wanted.allowed | {"task": [shared["task"]]})

    raw_files = raw.files(*BOLD, "bold.json", "events.tsv")
    raw_files = [path for path in raw_files if path.parent.name == "func"]
    traces = wanted.without(*_NOT_OF_RAW_DATA).passing(raw_files + images)
    expected = set(chosen) if labels else {*map(subject_of, traces), *images_of}

    confounds = derived.files(*CONFOUNDS)
    if needs_confounds is None:
        needs_confounds = bool(confounds)
    raw_of = _by_subject(raw_files)
    derived_of = _by_subject(derived.files(*BOLD, *SURFACE_BOLD) + confounds)
    hemispheres = sorted(labels_of(selected, "hemi"), key=str)
    ambiguous = ambiguous_spellings(images_of.values())

    def read(name: str) -> Subject:
        files = images_of[name]
        if not files:
            what = "preprocessed run" if has_runs else "effect map"
            kind = ", ".join(f"{entity} {label}" for entity, label in shared.items() if label)
            raise InputError(f"{derivatives_dir} has no {what} for {name} ({kind or 'any'}).")
        if not has_runs:
            return Subject(name, effect_files=effect_files(files, contrasts, ambiguous))
        finder = RunFinder(raw, derived, raw_of[name], derived_of[name])
        return Subject(name, run_inputs(files, finder, wanted, needs_confounds, hemispheres))

    subjects = []
    for name in sorted(expected.intersection(chosen)):
        try:
            subjects.append(read(name))
        except (InputError, OSError) as error:
            subjects.append(Subject(name, problem=str(error)))
    notes = _check_runs(subjects) if has_runs else _check_maps(subjects)
    absent = [name for name in chosen if name not in expected]
    return Dataset(shared, subjects, absent, has_runs, notes)


def _find_images(derived: Tree, filters: Filters, on_surfaces: bool) -> tuple[list[Path], bool]:
    """The derivative's BOLD images or else its effect maps, and whether they are the first."""
    bold, surfaces = derived.files(*BOLD), derived.files(*SURFACE_BOLD)
    if on_surfaces and not surfaces:
        raise InputError(
            f"{derived.root} has no *_bold.func.gii or *_bold.dtseries.nii of fMRIPrep. Leave out "
            "surface_files, or run fMRIPrep with --output-spaces fsaverage5 or --cifti-output. "
            "Ready effect maps on surfaces go to 'clustermass group'."
        )
    maps = [path for path in derived.files(*STATMAPS) if entities_of(path).get("stat") == "effect"]
    usable = Filters({"desc": ["preproc", *filters.allowed.get("desc", [])]}).passing(bold)
    spatial = filters.only(*SPATIAL)
    if on_surfaces or (spatial.passing(surfaces) and not spatial.passing(usable + maps)):
        return surfaces, True
    if maps and not usable:
        return maps, False
    if not bold:
        raise InputError(
            f"{derived.root} has no *_desc-preproc_bold.nii.gz of fMRIPrep, and no subject's "
            "*_stat-effect_statmap.nii.gz."
        )
    return bold, True


def _check_runs(subjects: list[Subject]) -> list[str]:
    images = [Path(name) for subject in subjects for name in subject.inputs.get("bold_files", [])]
    return notes_on_versions(images)


def _check_maps(subjects: list[Subject]) -> list[str]:
    if subjects and all(subject.problem for subject in subjects):
        raise InputError(subjects[0].problem)
    by_contrast = defaultdict(list)
    for subject in subjects:
        for title, file in subject.effect_files.items():
            by_contrast[title].append(Path(file))
    return list(dict.fromkeys(note for maps in by_contrast.values() for note in compare_maps(maps)))


def _by_subject(files: Iterable[Path]) -> defaultdict[str, list[Path]]:
    grouped = defaultdict(list)
    for path in files:
        grouped[subject_of(path)].append(path)
    return grouped
