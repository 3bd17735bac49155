"""What a design table's columns hold: files, subjects, sessions, sites or measures."""

import re
from collections.abc import Sequence

from ..tables.table import Table
from .image_names import label_key

FILE_COLUMNS = ("image", "file", "filename", "file_name", "path", "InputFile")
SUBJECT_COLUMNS = (
    "participant_id",
    "participant",
    "participant_label",
    "subject_id",
    "subject_label",
    "subject",
    "subjectid",
    "subj",
    "sub",
    "id",
    "participantid",
    "pid",
    "subj_id",
    "subjid",
    "sub_id",
    "subid",
)
SESSION_COLUMNS = ("session_id", "session", "ses")

_LIKELY_SUBJECTS = re.compile(
    r"(src)?(participant|subject|subj|sub|patient|person|volunteer)"
    r"(id|label|number|num|nr|no|code|key|name)?|(pat|pt|r|e)id"
)
_SETS_OF_PEOPLE = re.compile(
    r"(site|cent(re|er)|scanner|cohort|batch|study|hospital|clinic|school|country|fam|family|twin"
    r"|household)(id)?"
)
_MEASURES = re.compile(
    r"age|sex|gender|iq|edu|education|score|total|dose|years?|months?|days?|date|height|weight|bmi"
    r"|order|rank|position|sequence"
)


def identifier_columns(table: Table) -> list[str]:
    """The columns that name images or subjects, and so hold no numbers."""
    return _columns_among(table, FILE_COLUMNS) + subject_columns(table)


def subject_columns(table: Table) -> list[str]:
    """The columns of subjects, the surest first."""
    return _columns_among(table, SUBJECT_COLUMNS) + likely_subject_columns(table)


def likely_subject_columns(table: Table) -> list[str]:
    """The columns that seem to hold subjects, under other names than SUBJECT_COLUMNS."""
    sure = _columns_among(table, SUBJECT_COLUMNS)
    return [
        name
        for name in table.names
        if name not in sure
        and _LIKELY_SUBJECTS.fullmatch(re.sub(r"[\W_]", "", name.casefold()))
        and len(set(table.text(name)) - {None}) > 2  # A `patient` of yes and no is a group.
    ]


def subject_column(table: Table) -> str | None:
    """The column of subjects, if there is one in which they repeat."""
    columns = subject_columns(table)
    return next((name for name in columns if have_repeats(labels_in(table, name))), None)


def have_repeats(subjects: Sequence[str]) -> bool:
    """Whether there are several subjects, and some have several images."""
    return 1 < len(set(subjects)) < len(subjects)


def labels_in(table: Table, column: str) -> list[str]:
    """A column of subjects, each spelt as at first. A row that names none is a subject itself."""
    spellings: dict[str, str] = {}
    return [
        spellings.setdefault(label_key(cell), cell) if cell else table.place(row)
        for row, cell in enumerate(table.text(column))
    ]


def names_sets_of_people(name: str) -> bool:
    """Whether a column's name is one such as site or family_id."""
    words = _words(name)
    return any(map(_SETS_OF_PEOPLE.fullmatch, words)) and words != ["study", "id"]


def names_a_measure(name: str) -> bool:
    """Whether a column's name is one such as age or scan_order."""
    return any(map(_MEASURES.fullmatch, _words(name)))


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def _columns_among(table: Table, names: Sequence[str]) -> list[str]:
    """The table's spellings of those of `names` that it has."""
    return [column for column in map(table.find, names) if column]
