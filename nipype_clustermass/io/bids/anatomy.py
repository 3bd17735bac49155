"""A subject's preprocessed anatomy, on which its clusters are shown."""

from pathlib import Path

from ...errors import InputError
from ..images.series import open_volume
from .entities import entities_of, subject_of


def anatomy_of(run: Path) -> Path | None:
    """The T1w image in a preprocessed run's space, if the derivative has one that can be read."""
    entities = entities_of(run)
    folder = next((path for path in run.parents if path.name == subject_of(run)), None)
    if folder is None or "space" not in entities:
        return None
    # The image in the subject's own space is the one that names none.
    space = None if entities["space"] in ("T1w", "anat") else entities["space"]
    sessions = sorted(folder.glob("ses-*/anat"), key=lambda path: path.parent != run.parents[1])
    for anat in (folder / "anat", *sessions):
        for image in sorted(anat.glob("sub-*_desc-preproc_T1w.nii*")):
            found = entities_of(image)
            if (found.get("space"), found.get("cohort")) == (space, entities.get("cohort")):
                try:
                    open_volume(image, "anatomy")
                except InputError:  # It may never have been fetched, and only a picture needs it.
                    continue
                return image
    return None
