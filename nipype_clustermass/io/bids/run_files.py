"""Which events, confounds, mask and sidecars are a preprocessed run's own.

By inheritance alone, the files of `task-x` would also serve `task-x_acq-b`. Where `task-x` is
itself a run, the files in its folder are its own and no other's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from .entities import (
    SPATIAL,
    VERSIONS,
    Entities,
    acquisition_of,
    entities_of,
    standard_entities,
    without,
)
from .tree import Tree, only_file

BOLD = ("bold.nii", "bold.nii.gz")
SURFACE_BOLD = ("bold.func.gii", "bold.dtseries.nii")
CONFOUNDS = ("desc-confounds_timeseries.tsv", "desc-confounds_regressors.tsv")

# The echoes and parts of a run are preprocessed together, but each reconstruction on its own.
_SAME_MASK = ("desc", "echo", "part")
_SAME_PREPROCESSING = (*_SAME_MASK, *SPATIAL, "hemi")


@dataclass(frozen=True)
class RunFinder:
    """Finds the files of one subject's runs.

    Attributes
    ----------
    raw_files, derived_files : list of Path
        The subject's raw images, events and sidecars, and preprocessed images and confounds,
        whatever the filters.
    """

    raw: Tree
    derived: Tree
    raw_files: list[Path]
    derived_files: list[Path]

    @property
    def runs(self) -> list[Path]:
        """The files that each prove a run to exist."""
        return [path for path in self.raw_files if path.name.endswith(BOLD)] + self.derived_files

    def source(self, image: Path) -> Entities:
        """The acquisition that an image was made from.

        An entity outside BIDS names an acquisition, unless the raw data have the run only without
        it: then a pipeline has added it.
        """
        entities = acquisition_of(image)
        if any(acquisition_of(path) == entities for path in self.raw_files):
            return entities
        standard = without(entities, entities.keys() - standard_entities().values())
        acquired = [acquisition_of(path) for path in self.raw_files if path.name.endswith(BOLD)]
        return standard if standard in acquired else entities

    def events(self, image: Path) -> Path | None:
        return only_file(self._raw_files_of(image, "events.tsv"), image)

    def confounds(self, image: Path) -> Path | None:
        """The image's table of confounds. These are of one acquisition, so are never inherited."""
        tables = self._derived_files_of(image, CONFOUNDS, desc="confounds")
        acquisitions = (acquisition_of(image), self.source(image))
        return only_file([path for path in tables if acquisition_of(path) in acquisitions], image)

    def mask(self, image: Path) -> Path | None:
        """The most specific brain mask in the image's space."""
        masks = self._derived_files_of(image, ("mask.nii", "mask.nii.gz"), _SAME_MASK, desc="brain")
        wanted = {"desc": "brain", "space": entities_of(image).get("space")}
        for entity, label in wanted.items():
            masks = [path for path in masks if entities_of(path).get(entity) == label]
        return only_file(masks, image)

    def sidecars(self, image: Path) -> list[list[Path]]:
        """The sidecars that apply, in groups of which an earlier overrides a later."""
        groups = [self._derived_files_of(image, ["bold.json"])]
        # fMRIPrep's denoised images and older surfaces have no sidecars, or none with StartTime.
        # They are timed as what they were made from.
        if entities_of(image).get("desc") != "preproc":
            run = without(entities_of(image), _SAME_PREPROCESSING)
            # The volume itself may never have been fetched, so its sidecar is looked for too.
            beside = self.derived.files_in(image.parent, "desc-preproc_bold.json")
            for path in self.derived_files + beside:
                same_run = without(entities_of(path), _SAME_PREPROCESSING) == run
                if same_run and entities_of(path).get("desc") == "preproc":
                    groups.append(self._derived_files_of(path, ["bold.json"]))
        return [*groups, self._raw_files_of(image, "bold.json")]

    def _derived_files_of(
        self,
        image: Path,
        endings: Sequence[str],
        ignored: Sequence[str] = _SAME_PREPROCESSING,
        **labels: str,
    ) -> list[Path]:
        entities = {**entities_of(image), **labels}
        found = self.derived.applicable(image.parent, entities, *endings)
        return self._not_of_siblings(found, image, image.parent, ignored)

    def _raw_files_of(self, image: Path, ending: str) -> list[Path]:
        entities = entities_of(image)
        folder = self.raw.root / f"sub-{entities['subject']}"
        if "session" in entities:
            folder /= f"ses-{entities['session']}"
        folder /= "func"
        found = self.raw.applicable(folder, entities, ending)
        return self._not_of_siblings(found, image, folder, VERSIONS)

    def _not_of_siblings(
        self, files: list[Path], image: Path, folder: Path, ignored: Sequence[str]
    ) -> list[Path]:
        """Leave out the files in `folder` that are named as another run, but for `ignored`."""
        run = without(entities_of(image), ignored)
        added = acquisition_of(image).keys() - self.source(image).keys()
        names = [without(entities_of(path), ignored) for path in self.runs]
        siblings = [name for name in names if name not in (run, without(run, added))]
        return [
            path
            for path in files
            if path.parent != folder or without(entities_of(path), ignored) not in siblings
        ]
