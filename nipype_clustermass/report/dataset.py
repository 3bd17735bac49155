"""The index page of a data set's analysis."""

from collections.abc import Mapping, Sequence

from ..io.results.outputs import Record
from .page import render_template


def render_dataset(
    title: str, statuses: Mapping[str, Record], notes: Sequence[str], in_own_folders: bool
) -> str:
    """The page that links every report. `statuses` has the group's outcome and each subject's."""
    subjects = [name for name in statuses if name.startswith("sub-")]
    sections = {"Group": [name for name in statuses if name not in subjects], "Subjects": subjects}
    return render_template(
        "dataset.html",
        title=title,
        statuses=statuses,
        sections=sections,
        notes=notes,
        in_own_folders=in_own_folders,
    )
