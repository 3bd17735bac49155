"""The files of one BIDS tree, and which of them apply to a run by inheritance."""

import re
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from ...errors import InputError, listing
from .entities import Entities, entities_of

_SUFFIXES = ["bold", "events", "mask", "timeseries", "regressors", "statmap"]
_UNUSED = re.compile(r"^/(code|derivatives|sourcedata|logs)(/|$)|/(anat|dwi|fmap|figures|\.[^/]*)$")
# Only suffixes are queried, and each further entity in the index would cost time for every file.
_CONFIG = {
    "name": "suffixes",
    "entities": [{"name": "suffix", "pattern": r"[_/\\]([a-z]+)\.[^_/\\]+$"}],
}


class Tree:
    """The functional files of a raw data set or a derivative, as pybids indexes them."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._by_folder: dict[Path, list[Path]] = defaultdict(list)
        for path in _index(root):
            self._by_folder[path.parent].append(path)

    def files(self, *endings: str) -> list[Path]:
        """The subjects' files whose names have one of these endings, such as "bold.nii"."""
        found = [path for folder in self._by_folder for path in self.files_in(folder, *endings)]
        return sorted(path for path in found if "subject" in entities_of(path))

    def files_in(self, folder: Path, *endings: str) -> list[Path]:
        whole = tuple(f"_{ending}" for ending in endings)
        return [path for path in self._by_folder.get(folder, []) if f"_{path.name}".endswith(whole)]

    def applicable(self, folder: Path, entities: Entities, *endings: str) -> list[Path]:
        """The files in `folder` and above it that name no other entities than these.

        pybids' `get_nearest` and `get_metadata` would not do. They ignore entities that they do
        not know, the first also returns files with more entities than the run has, and the second
        merges a folder's sidecars in the order of the disk.
        """
        folders = (folder, *folder.parents)
        found = [path for above in folders for path in self.files_in(above, *endings)]
        return [path for path in found if entities_of(path).items() <= entities.items()]


def most_specific(files: Sequence[Path]) -> list[Path]:
    """Of the files that apply to a run, those that no other overrides."""
    return [path for path in files if not any(_overrides(other, path) for other in files)]


def only_file(files: Sequence[Path], image: Path) -> Path | None:
    """The one most specific of the files that apply to an image, if any does."""
    best = most_specific(files)
    if len(best) > 1:
        raise InputError(f"{listing(best)} apply to the same run, {image.name}. Keep one of them.")
    return best[0] if best else None


def _overrides(path: Path, other: Path) -> bool:
    if path.parent != other.parent:
        return other.parent in path.parents
    return entities_of(path).items() > entities_of(other).items()


def _index(root: Path) -> list[Path]:
    from bids import BIDSLayout, BIDSLayoutIndexer

    # Left to pybids, one subject's broken sidecar would stop the indexing of all.
    indexer = BIDSLayoutIndexer(validate=False, ignore=[_UNUSED], index_metadata=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About dataset_description.json, which is not needed.
        layout = BIDSLayout(root, validate=False, config=[_CONFIG], indexer=indexer)
    names = layout.get(return_type="filename", suffix=_SUFFIXES)
    return sorted(root / Path(name).relative_to(layout.root) for name in names)
