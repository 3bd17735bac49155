"""Reading results back from their files, which only this module knows by name."""

import html
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from ..errors import InputError, listing
from ..io.files import Files, PathLike, as_list, existing_file, read_record
from ..io.images.file import reading
from ..io.images.grid import AS_STORED
from ..io.images.intent import Intent
from ..io.images.maps import BrainMap
from ..io.images.masks import read_mask
from ..io.images.series import open_volume, scaled_volumes
from ..io.images.surfaces.grid import SurfaceGrid
from ..io.results import names
from ..io.results.null_file import read_null
from ..io.results.outputs import ClusterResult, ContrastResults, StepResult, Summary
from ..io.results.publish import published_files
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

#: Takes the files of one map and its name as a volume, and returns the map.
MapReader = Callable[[list[str], str], Any]


@dataclass(frozen=True)
class UnplacedMap:
    """A map whose points have no known places: an array, or surface images without meshes."""

    content: Any

    def image(self) -> Any:
        return self.content


def load_results(folder: PathLike, surface: Files | None = None) -> Results:
    """Load the results that a command, a workflow or `Results.save` put in a folder.

    Everything is read at once, so a later run into that folder changes nothing here.

    Parameters
    ----------
    folder : path
        An output folder of any release. Of a BIDS derivative, the group's or a subject's folder.
    surface : path or pair of paths, optional
        The mesh, or the left and the right. Only pictures need them, and only if no resampling
        test ran, since its null file holds them.

    Returns
    -------
    Results
        Saving them gives the same files again.
    """
    folder = Path(folder).expanduser().absolute()
    meshes = None if surface is None else as_list(surface)
    contrasts = [
        _load_contrast(prefix, files, meshes) for prefix, files in files_by_prefix(folder).items()
    ]
    if len({contrast.name for contrast in contrasts}) < len(contrasts):  # Such as in two sessions.
        contrasts = [replace(contrast, name=contrast.prefix.rstrip("_")) for contrast in contrasts]
    title = contrasts[0].page.title if len(contrasts) == 1 else _page_title(folder / names.REPORT)
    return Results(title, contrasts)


def files_by_prefix(folder: Path) -> dict[str, list[str]]:
    """The paths of each contrast's results in a folder, by what their names start with."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the folder that holds the results.")
    listed = [name for name in published_files(folder) if (folder / name).exists()]
    listed = listed or sorted(path.name for path in folder.iterdir())
    endings = [names.summary(method.name) for method in _cluster_methods()]
    prefixes = [name.removesuffix(end) for name in listed for end in endings if name.endswith(end)]
    if not prefixes:
        patterns = [f"{depth}*{end}" for depth in ("*/", "*/*/") for end in endings]
        inner = sorted({path.parent for pattern in patterns for path in folder.glob(pattern)})
        remedy = f"Give one of the folders that do: {listing(inner, 3)}."
        raise InputError(
            f"{folder} holds no cluster test's results. "
            + (remedy if inner else "Give the output folder of an analysis.")
        )
    return {
        prefix: [
            str(folder / name)
            for name in listed
            if re.match(re.escape(prefix) + _RESULT_NAME, name)
        ]
        for prefix in dict.fromkeys(prefixes)
    }


def read_contrast(
    files: Files, meshes: Sequence[PathLike] | None = None, with_images: bool = True
) -> ContrastResults:
    """Read what a report shows from one contrast's files, in any order and with any prefixes.

    A cluster test needs its summary and its cluster table, and only these are read of it without
    `with_images`. With that, so are its other tables, null, labels and thresholded map.
    """
    paths = list(dict.fromkeys(map(str, as_list(files))))
    tests = {}
    for method in _cluster_methods():
        if summary_file := _find(paths, names.summary(method.name)):
            outputs = _read_summary(summary_file, names.summary(method.name), "summary")
            outputs |= _read_tables(paths, cluster_table=names.cluster_table(method.name))
            if "cluster_table" not in outputs:
                raise InputError(
                    f"in_files holds {summary_file}, but not that test's cluster_table."
                )
            tests[method.name] = ClusterResult(outputs, method.title, method.citation)
    if not tests:
        raise InputError(f"No cluster test's summary_file is among {listing(paths, 5)}.")
    steps = {
        step: StepResult(_read_summary(file, name, kind))
        for step, (name, kind) in _STEP_SUMMARIES.items()
        if (file := _find(paths, name))
    }
    results = ContrastResults(tests, steps)
    if not with_images:
        return results
    return _with_maps(_with_details(results, paths), paths, partial(_read_map, meshes=meshes))


def _cluster_methods() -> list[registry.Method]:
    return [method for method in registry.METHODS.values() if method.forms_clusters]


def _load_contrast(
    prefix: str, files: list[str], meshes: Sequence[PathLike] | None
) -> NamedResults:
    """Read a contrast with all its tests' maps, and keep its files' content for saving."""
    start = len(prefix.rpartition("/")[2])
    contents = {Path(file).name[start:]: existing_file(file).read_bytes() for file in files}
    results = _with_details(read_contrast(files, with_images=False), files)
    read_map = _map_reader(results, meshes)
    results = _with_maps(results, files, read_map)
    tests = {}
    for method, test in results.tests.items():
        logp = _read_maps(files, read_map, logp_file=names.statmap("logp", method))
        stat_map = _tested_map(test, results, files, read_map)
        tests[method] = replace(test, outputs={**test.outputs, **logp}, stat_map=stat_map)
    results = replace(results, tests=tests)
    page = ReportSettings(title=_page_title(_find(files, names.REPORT)))
    return NamedResults(_contrast_name(prefix, results), prefix, results, page, contents)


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
    title = re.search("<title>(.*?)</title>", Path(page).read_text("utf-8", "replace"), re.DOTALL)
    return html.unescape(title[1]) if title else None


def _with_details(results: ContrastResults, files: list[str]) -> ContrastResults:
    """Add each test's peaks, values and null. The combined test gets the null that it used."""
    null_files = {
        method.name: _find(files, names.null(method.name)) for method in _cluster_methods()
    }
    nulls = {method: read_null(file) for method, file in null_files.items() if file}
    tests = {}
    for method, test in results.tests.items():
        outputs = _read_tables(
            files, peak_table=names.peak_table(method), values_file=names.values(method)
        )
        if method in nulls:
            outputs["null_file"] = nulls[method]
        stored_null = nulls.get(test.summary.get("null_method", method))
        tests[method] = replace(test, outputs={**test.outputs, **outputs}, stored_null=stored_null)
    return replace(results, tests=tests)


def _with_maps(results: ContrastResults, files: list[str], read_map: MapReader) -> ContrastResults:
    """Add each test's labels and thresholded map, which must share a grid, and the mask."""
    tests, grids = {}, {}
    for method, test in results.tests.items():
        name = names.statmap("thresholded", method)
        maps = _read_maps(
            files, read_map, cluster_index_file=names.cluster_index(method), thresholded_file=name
        )
        tests[method] = replace(test, outputs={**test.outputs, **maps})
        if isinstance(maps.get("thresholded_file"), BrainMap):
            grids[_find_image(files, name)[0]] = maps["thresholded_file"].grid
    steps = dict(results.steps)
    if grids:
        grid, *others = grids.values()
        turns = [other.reorientation_to(grid) for other in others]
        if any(turn is None or (turn != AS_STORED).any() for turn in turns):
            raise InputError(f"The tests of one report must share a grid: {listing(grids)} do not.")
        if mask_files := _find_image(files, names.MASK):
            inside, _ = read_mask(mask_files, grid)
            mask = BrainMap(names.MASK, inside[inside], inside, grid)
            model = steps.get("model", StepResult({}))
            steps["model"] = StepResult({**model.outputs, "mask_file": mask})
    return replace(results, tests=tests, steps=steps)


def _tested_map(
    test: ClusterResult, results: ContrastResults, files: list[str], read_map: MapReader
) -> Any:
    """The statistic that a test formed its clusters in, or None if no file holds it."""
    summary, stored = test.summary, test.stored_null
    kind, smoothed = summary["stat_type"], bool(summary.get("edf"))
    method = summary.get("null_method", test.method)
    candidates = [names.statmap(f"pseudo{kind}" if smoothed else kind, method)]
    # A test that records a model has fitted it, and may have weighted or smoothed as it did so.
    if "model" not in summary:
        candidates.append(names.statmap(kind, "tested"))
        if "mixed_effects" not in results.step_summaries.get("model", {}):
            candidates.append(names.statmap(kind))
    for name in candidates:
        if found := _find_image(files, name):
            return read_map(found, name)
    if stored is None:
        return None
    intent = Intent.of(stored.rule.statistic, smoothed)
    return BrainMap.on(stored.domain, candidates[0], stored.values, intent)


def _map_reader(results: ContrastResults, meshes: Sequence[PathLike] | None) -> MapReader:
    """The reader of a contrast's maps. Without meshes, a surface takes those of a null file."""
    tests = list(results.tests.values())
    if "n_vertices" not in tests[0].summary or meshes:
        return partial(_read_map, meshes=meshes)
    domains = (test.stored_null.domain for test in tests if test.stored_null)
    grids = (SurfaceGrid(domain.whole) for domain in domains if isinstance(domain, Surface))
    return partial(_read_surface_map, grid=next(grids, None))


def _read_map(files: list[str], name: str, meshes: Sequence[PathLike] | None) -> Any:
    if files[0].endswith(".npy"):
        with reading(Path(files[0])):
            return UnplacedMap(np.load(files[0]))
    series = open_volume(files, "image for the report", meshes=meshes)
    (values,) = scaled_volumes(series.members[0])
    return _brain_map(name, values, series.grid, series.members[0].intent)


def _read_surface_map(files: list[str], name: str, grid: SurfaceGrid | None) -> Any:
    """Read a surface's images without their mesh files, onto the grid if one is known."""
    images, parts = [], []
    for file in sorted(files):  # The left hemisphere comes first.
        with reading(Path(file)):
            image: Any = nib.load(file)
            images.append(type(image).from_bytes(image.to_bytes()))
        values = image.agg_data() if isinstance(image, nib.GiftiImage) else image.dataobj
        parts.append(np.ravel(values, order="F"))
    if grid is None:
        return UnplacedMap(tuple(images) if len(images) > 1 else images[0])
    values, rows = np.concatenate(parts), grid.whole.rows
    if len(values) != len(grid.whole):
        raise InputError(f"{listing(files)}: a hemisphere is missing, or the meshes differ.")
    return _brain_map(name, (values if rows is None else values[rows]), grid, Intent(None))


def _brain_map(name: str, values: np.ndarray, grid: Any, intent: Intent) -> BrainMap:
    """The map of a whole image's values. A file does not say which of its zeros were analysed."""
    dtype = np.int32 if "_dseg." in name else np.float32
    values = np.nan_to_num(values).astype(dtype).reshape(grid.shape)
    mask = values != 0 if values.any() else np.ones(grid.shape, dtype=bool)
    return BrainMap(name, values[mask], mask, grid, intent if intent.kind else None)


def _read_maps(files: list[str], read_map: MapReader, **wanted: str) -> dict[str, Any]:
    """Those of the wanted maps that are among the files, under the same keys."""
    found = {key: _find_image(files, name) for key, name in wanted.items()}
    return {key: read_map(paths, wanted[key]) for key, paths in found.items() if paths}


def _read_tables(files: list[str], **wanted: str) -> dict[str, Any]:
    """Those of the wanted tables that are among the files, under the same keys."""
    return {
        key: replace(ResultTable.read(file), name=name)
        for key, name in wanted.items()
        if (file := _find(files, name))
    }


def _read_summary(file: str, name: str, kind: str) -> dict[str, Any]:
    return {"summary_file": Summary(name, read_record(file, kind))}


def _find(files: list[str], name: str) -> str | None:
    """The one file whose name ends so, if there is any."""
    found = [file for file in files if file.endswith(name)]
    if len(found) > 1:
        raise InputError(f"A report shows one analysis, but was given {listing(found)}.")
    return found[0] if found else None


def _find_image(files: list[str], name: str) -> list[str]:
    """The file, or the left and right, of the image that has this name as a volume."""
    stem = names.image_stem(name) or name
    found = [file for file in files if (names.image_stem(file) or "").endswith(stem)]
    if len({re.sub("hemi-[LR]_", "", file) for file in found}) > 1:
        raise InputError(f"A report shows one analysis, but was given {listing(found)}.")
    return found
