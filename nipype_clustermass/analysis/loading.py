"""Reading results back from their files, which only this module knows by name."""

import html
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from ..errors import InputError, listing
from ..io.files import Files, PathLike, as_list, existing_file, read_record
from ..io.images.arrays import ArrayGrid
from ..io.images.file import reading
from ..io.images.grid import AS_STORED
from ..io.images.intent import Intent
from ..io.images.maps import AnyGrid, BrainMap
from ..io.images.masks import read_mask
from ..io.images.series import open_volume, scaled_volumes
from ..io.images.surfaces.grid import SurfaceGrid
from ..io.memory import InMemory, Source
from ..io.results import names
from ..io.results.null_file import StoredNull, read_null
from ..io.results.outputs import ClusterResult, ContrastResults, StepResult, Summary
from ..io.results.publish import published_files
from ..io.results.statistic import recorded_statistic
from ..io.results.tsv import ResultTable
from ..stats.geometry import Surface
from . import registry
from .results import NamedResults, Results
from .settings import ReportSettings

#: Each step's summary file, and the kind of record in it.
_STEP_SUMMARIES = {
    "model": (names.MODEL, "model"),
    "smoothness": (names.SMOOTHNESS, "smoothness"),
    "variance": (names.summary("smoothedvariance"), "summary"),
    "voxelwise": (names.summary("voxelwise"), "summary"),
    "conjunction": (names.summary("conjunction"), "summary"),
    "check": (names.summary("signflip"), "summary"),
}
_RESULT_NAME = r"(hemi-[LR]_)?(desc-|stat-|smoothness\.json|report\.html)"


def load_results(folder: PathLike, surface: Any = None) -> Results:
    """Load the results that a command, a workflow or `Results.save` put in a folder.

    Everything is read at once, so a later run into that folder changes nothing here.

    Parameters
    ----------
    folder : path
        An output folder of any release. Of a BIDS derivative, the group's or a subject's folder.
    surface : path or mesh, or a pair of them, optional
        The mesh, or the left and the right. Only pictures need them, and only if no resampling
        test ran, since its null file holds them.

    Returns
    -------
    Results
        Saving them gives the same files again.
    """
    folder = Path(folder).expanduser().absolute()
    meshes = [
        mesh if isinstance(mesh, str | os.PathLike) else InMemory("surface", mesh)
        for mesh in as_list([] if surface is None else surface)
    ]
    contrasts = [
        _load_contrast(prefix, files, meshes) for prefix, files in files_by_prefix(folder).items()
    ]
    if len({contrast.name for contrast in contrasts}) < len(contrasts):  # Such as in two sessions.
        contrasts = [replace(contrast, name=contrast.prefix.rstrip("_")) for contrast in contrasts]
    if len(contrasts) > 1:
        return Results(_page_title(folder / names.REPORT), contrasts)
    title = contrasts[0].page.title
    return Results(title and title.removesuffix(f": {contrasts[0].name}"), contrasts)


def files_by_prefix(folder: Path) -> dict[str, list[str]]:
    """The paths of each contrast's results in a folder, by what their names start with."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the folder that holds the results.")
    listed = [name for name in published_files(folder) if (folder / name).exists()]
    listed = listed or sorted(path.name for path in folder.iterdir())
    endings = [names.summary(method.name) for method in _cluster_methods()]
    prefixes = [name.removesuffix(end) for name in listed for end in endings if name.endswith(end)]
    if not prefixes:
        globs = [f"{depth}*{end}" for depth in ("*/", "*/*/") for end in endings]
        inner = sorted({path.parent for glob in globs for path in folder.glob(glob)})
        remedy = f"Give one of the folders that do: {listing(inner, 3)}."
        raise InputError(
            f"{folder} holds no cluster test's results. "
            + (remedy if inner else "Give the output folder of an analysis.")
        )
    patterns = {prefix: re.compile(re.escape(prefix) + _RESULT_NAME) for prefix in prefixes}
    return {
        prefix: [str(folder / name) for name in filter(pattern.match, listed)]
        for prefix, pattern in patterns.items()
    }


def read_contrast(
    files: Files, meshes: Sequence[Source] | None = None, with_images: bool = True
) -> ContrastResults:
    """Read what a report shows from one contrast's files, in any order and with any prefixes.

    A cluster test needs its summary and its cluster table. With `with_images`, its other tables,
    null, labels and thresholded map are read too, if they are there, and so is the mask.
    """
    paths = list(dict.fromkeys(map(str, as_list(files))))
    return _ContrastFiles(paths, meshes).read(with_images)


@dataclass(frozen=True)
class ImagesWithoutMeshes:
    """What stands for a `BrainMap` on a surface whose meshes are unknown: its nibabel images."""

    images: tuple[Any, ...]

    def image(self) -> Any:
        return self.images if len(self.images) > 1 else self.images[0]


@dataclass(frozen=True)
class _ContrastFiles:
    """The result files of one contrast. With `meshes_optional`, a surface's load without them."""

    paths: list[str]
    meshes: Sequence[Source] | None
    meshes_optional: bool = False

    def read(self, with_images: bool) -> ContrastResults:
        tests = {
            method.name: self._read_test(method, with_images)
            for method in _cluster_methods()
            if method.name in self._summaries
        }
        if not tests:
            raise InputError(f"No cluster test's summary_file is among {listing(self.paths, 5)}.")
        steps = {
            step: StepResult({"summary_file": Summary(name, read_record(file, kind))})
            for step, (name, kind) in _STEP_SUMMARIES.items()
            if (file := self.find(name))
        }
        grid = self._shared_grid(tests)
        mask = None
        if grid and not isinstance(grid, ArrayGrid) and (masks := self._find_image(names.MASK)):
            inside, _ = read_mask(masks, grid)
            mask = BrainMap(names.MASK, inside[inside], inside, grid)
        return ContrastResults(tests, steps, mask=mask)

    def with_other_maps(self, test: ClusterResult, model: dict[str, Any]) -> ClusterResult:
        """Add the maps that a report does not show: -log10 P, and the statistic that was tested."""
        summary, stored = test.summary, test.stored_null
        outputs = dict(test.outputs)
        if logp := self._read_map(names.statmap("logp", test.method)):
            outputs["logp_file"] = logp
        kind = summary["stat_type"]
        smoothed = bool(summary.get("edf"))
        source_method = summary.get("null_method", test.method)
        candidates = [names.statmap(f"pseudo{kind}" if smoothed else kind, source_method)]
        # A test that fitted a model, or conjoins such tests, may have weighted or smoothed.
        if not summary.keys() & {"model", "members"}:
            candidates.append(names.statmap(kind, "tested"))
            if "mixed_effects" not in model or model.get("conjoined"):
                candidates.append(names.statmap(kind))
        intent = Intent.of(recorded_statistic(summary), smoothed)
        if stored is None:
            maps = (self._read_map(name, intent) for name in candidates)
            stat_map = next(filter(None, maps), None)
        else:
            stat_map = BrainMap.on(stored.domain, candidates[0], stored.values, intent)
        return replace(test, outputs=outputs, stat_map=stat_map)

    def find(self, name: str) -> str | None:
        """The one file whose name ends so, if there is any."""
        found = [path for path in self.paths if path.endswith(name)]
        if len(found) > 1:
            raise InputError(f"A report shows one analysis, but was given {listing(found)}.")
        return found[0] if found else None

    def _find_image(self, name: str) -> list[str]:
        """The file, or the left and right, of the image that has this name as a volume."""
        stem = names.image_stem(name) or name
        found = [path for path in self.paths if (names.image_stem(path) or "").endswith(stem)]
        if len({re.sub("hemi-[LR]_", "", path) for path in found}) > 1:
            raise InputError(f"A report shows one analysis, but was given {listing(found)}.")
        return found

    @cached_property
    def _summaries(self) -> dict[str, dict[str, Any]]:
        files = {
            method.name: self.find(names.summary(method.name)) for method in _cluster_methods()
        }
        return {method: read_record(file, "summary") for method, file in files.items() if file}

    @cached_property
    def _nulls(self) -> dict[str, StoredNull]:
        files = {method: self.find(names.null(method)) for method in self._summaries}
        return {method: read_null(file) for method, file in files.items() if file}

    def _read_test(self, method: registry.Method, with_images: bool) -> ClusterResult:
        name, summary = method.name, self._summaries[method.name]
        outputs = {
            "summary_file": Summary(names.summary(name), summary),
            "cluster_table": self._read_table(names.cluster_table(name)),
        }
        if outputs["cluster_table"] is None:
            file = self.find(names.summary(name))
            raise InputError(f"in_files holds {file}, but not that test's cluster_table.")
        if not with_images:
            return ClusterResult(outputs, method.title, method.citation)
        details = {
            "peak_table": self._read_table(names.peak_table(name)),
            "values_file": self._read_table(names.values(name)),
            "cluster_index_file": self._read_map(names.cluster_index(name), dtype=np.int32),
            "thresholded_file": self._read_map(names.statmap("thresholded", name)),
            "null_file": self._nulls.get(name),
        }
        outputs |= {key: output for key, output in details.items() if output is not None}
        stored_null = self._nulls.get(summary.get("null_method", name))
        return ClusterResult(outputs, method.title, method.citation, stored_null=stored_null)

    def _read_table(self, name: str) -> Any:
        file = self.find(name)
        return file and replace(ResultTable.read(file), name=name)

    def _read_map(self, name: str, intent: Intent | None = None, dtype: type | None = None) -> Any:
        """The map of this name, if it is there. Its zeros count as lying outside its mask."""
        files = self._find_image(name)
        if not files:
            return None
        on_surface = any("n_vertices" in summary for summary in self._summaries.values())
        grid: AnyGrid
        if files[0].endswith(".npy"):
            with reading(existing_file(files[0])):
                values = np.load(files[0])
            grid = ArrayGrid(len(values), edges=np.empty((0, 2), dtype=np.int64))
        elif on_surface and self.meshes_optional and not self.meshes:
            images = tuple(map(_load_whole_image, sorted(files)))  # The left one comes first.
            domain = next((stored.domain for stored in self._nulls.values()), None)
            if not isinstance(domain, Surface):
                return ImagesWithoutMeshes(images)
            values = _surface_values(images, domain, files)
            grid = SurfaceGrid(domain.whole)
        else:
            series = open_volume(files, "image for the report", meshes=self.meshes)
            (values,) = scaled_volumes(series.members[0])
            grid = series.grid
        values = np.nan_to_num(values).astype(dtype or values.dtype).reshape(grid.shape)
        mask = values != 0 if values.any() else np.ones(grid.shape, dtype=bool)
        return BrainMap(name, values[mask], mask, grid, intent)

    def _shared_grid(self, tests: dict[str, ClusterResult]) -> AnyGrid | None:
        """The one grid of the tests' thresholded maps, if they have any."""
        maps = (test.outputs.get("thresholded_file") for test in tests.values())
        grids = {
            self._find_image(thresholded.name)[0]: thresholded.grid
            for thresholded in maps
            if isinstance(thresholded, BrainMap)
        }
        grid = next(iter(grids.values()), None)
        turns = [other.reorientation_to(grid) for other in grids.values()]
        if any(turn is None or (turn != AS_STORED).any() for turn in turns):
            raise InputError(f"The tests of one report must share a grid: {listing(grids)} do not.")
        return grid


def _cluster_methods() -> list[registry.Method]:
    return [method for method in registry.METHODS.values() if method.forms_clusters]


def _load_whole_image(file: str) -> Any:
    """A nibabel image that no longer depends on its file."""
    with reading(Path(file)):
        image: Any = nib.load(file)
        return type(image).from_bytes(image.to_bytes())


def _surface_values(images: Sequence[Any], domain: Surface, files: list[str]) -> np.ndarray:
    """The values of GIFTI, CIFTI or FreeSurfer images, in the order of a domain's grayordinates."""
    arrays = [
        image.agg_data() if isinstance(image, nib.GiftiImage) else image.dataobj for image in images
    ]
    values = np.concatenate([np.ravel(array, order="F") for array in arrays])
    if len(values) != len(domain.whole):
        raise InputError(f"The other hemisphere is missing for {listing(files)}.")
    return values if domain.whole.rows is None else values[domain.whole.rows]


def _load_contrast(prefix: str, paths: list[str], meshes: Sequence[Source]) -> NamedResults:
    """Read a contrast with all its tests' maps, and keep its files' content for saving."""
    start = len(prefix.rpartition("/")[2])
    contents = {Path(path).name[start:]: existing_file(path).read_bytes() for path in paths}
    files = _ContrastFiles(paths, meshes, meshes_optional=True)
    results = files.read(with_images=True)
    model = results.step_summaries.get("model", {})
    tests = {method: files.with_other_maps(test, model) for method, test in results.tests.items()}
    page = ReportSettings(title=_page_title(files.find(names.REPORT)))
    name = _contrast_name(prefix, results)
    return NamedResults(name, prefix, replace(results, tests=tests), page, contents)


def _contrast_name(prefix: str, results: ContrastResults) -> str:
    """The name in the summaries. Release 0.2.0 kept only the expression and the files' label."""
    if name := next(iter(results.tests.values())).summary.get("contrast_name"):
        return str(name)
    labelled = re.search("contrast-(.+)_", prefix)
    label = labelled[1] if labelled else prefix.rstrip("_")
    expression = str(results.step_summaries.get("model", {}).get("contrast"))
    return expression if names.label(expression) == label else label


def _page_title(page: PathLike | None) -> str | None:
    if page is None or not Path(page).is_file():
        return None
    text = Path(page).read_text("utf-8", "replace")
    title = re.search("<title>(.*?)</title>", text, re.DOTALL)
    return html.unescape(title[1]) if title else None
