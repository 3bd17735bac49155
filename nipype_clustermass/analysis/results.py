"""`Results`: what an analysis returns, and `load_results` reads back."""

import re
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import TYPE_CHECKING

from ..errors import InputError, listing
from ..io.files import PathLike, require_writable
from ..io.results import names
from ..io.results.outputs import ClusterResult, ContrastResults, Record
from ..report.content import ShownTest
from ..report.table import paper_table, significant_clusters
from ..report.terminal import merged_warnings, result_lines
from . import registry
from .plan import TITLES
from .saving import (
    Findings,
    WrittenContrast,
    brain_scene,
    publish_contrasts,
    write_contrast,
    write_report,
)
from .settings import ReportSettings

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class NamedResults:
    """One contrast's results, with its name, the prefix of its files and its report's settings.

    Results that were loaded keep the content of their files, by name, in `loaded_files`.
    """

    name: str
    prefix: str
    results: ContrastResults
    page: ReportSettings
    loaded_files: Mapping[str, bytes] = field(default_factory=dict, repr=False)

    @property
    def labels(self) -> list[str]:
        """What stands for the contrast in the names of files: its label, and the whole prefix."""
        label = re.search("contrast-([^_]+)_", self.prefix)
        return [label[1] if label else names.label(self.name), self.prefix.rstrip("_")]

    def test(self, method: str | None = None) -> ClusterResult:
        """The test by this method, or else the soundest."""
        tests = self.results.tests
        if method is not None and method not in tests:
            raise InputError(
                f"`method` must be one of the cluster tests that ran: {listing(tests)}; "
                f"got {method!r}. Voxelwise and TFCE maps are among the files that `save` writes."
            )
        return tests[method or next(iter(tests))]

    def figure(self, method: str | None = None) -> "Figure":
        """The paper's figure of a test's significant clusters."""
        from ..report.figure import figure_bands, stacked  # matplotlib is slow to import.

        test = ShownTest.of(self.test(method))
        test.output("thresholded_file")  # This refuses results that were loaded without it.
        scene = brain_scene(self.results, self.page)
        return stacked(figure_bands([test], significant_clusters(test), scene, overview=True))

    def write(self, folder: Path) -> WrittenContrast:
        """Write the results into an empty folder. Loaded files are written as they were."""
        if not self.loaded_files:
            write_contrast(self.results, folder, self.page)
        elif names.REPORT not in self.loaded_files:
            write_report(self.results, folder, self.page)
        for name, content in self.loaded_files.items():
            (folder / name).write_bytes(content)
        files = sorted(folder.iterdir())
        return WrittenContrast(self.name, self.prefix, files, Findings.of(self.results))


class Results:
    """The cluster tests of an analysis, for each of its contrasts.

    Printing it gives the text that the command prints. In a notebook it shows the significant
    clusters, as a table and a figure.

    Attributes
    ----------
    method : str
        The soundest test that ran, such as "permutation".
    table : pandas.DataFrame
        That test's clusters, largest mass first. With several contrasts, the first column is
        `contrast`.
    warnings : list of str
        Each warning once. One that concerns only some contrasts starts with their names.
    contrasts : list of str
        The names of the contrasts.
    """

    def __init__(self, title: str | None, contrasts: Sequence[NamedResults]) -> None:
        self._title = TITLES["map"] if title is None else title
        self._contrasts = tuple(contrasts)
        self._by_name = {contrast.name: contrast.results for contrast in contrasts}
        leading = [contrast.test().method for contrast in contrasts]
        self.method = next((method for method in registry.METHODS if method in leading), leading[0])
        self.warnings = merged_warnings(self._by_name)
        self.contrasts = [contrast.name for contrast in contrasts]

    @property
    def table(self) -> "pd.DataFrame":
        import pandas as pd

        if len(self._contrasts) == 1:
            return self.test().table
        tables = {contrast.name: contrast.test().table for contrast in self._contrasts}
        # The columns of an empty table may lack types, which would turn the others into objects.
        filled = {name: table for name, table in tables.items() if len(table)} or tables
        joined = pd.concat(filled, names=["contrast"])
        return joined.reset_index(level=0).reset_index(drop=True)

    def test(self, method: str | None = None, contrast: str | None = None) -> ClusterResult:
        """Return one test of one contrast.

        Parameters
        ----------
        method : str, optional
            Such as "rft" or "permutation". The default is the soundest test that ran.
        contrast : str, optional
            A contrast's name, or its label in the names of files. Needed if there are several.

        Returns
        -------
        ClusterResult
            The test's tables, summary, images and null distribution.
        """
        test = self._find_contrast(contrast).test(method)
        summary = deepcopy(test.outputs["summary_file"])  # The user's edits must not be saved.
        return replace(test, outputs={**test.outputs, "summary_file": summary})

    def plot(self, method: str | None = None, contrast: str | None = None) -> "Figure":
        """Draw one test's significant clusters, as in the figure for a paper.

        Parameters
        ----------
        method, contrast : str, optional
            As for `test`.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook displays it, and its `savefig` saves it. pyplot does not know of it.
        """
        return self._find_contrast(contrast).figure(method)

    def save(self, folder: PathLike) -> Path:
        """Write the files and the report that the command writes.

        Parameters
        ----------
        folder : path
            It is made if need be. Earlier results in it are replaced, and other files are kept.

        Returns
        -------
        pathlib.Path
            The report. With several contrasts, it is a page that links each one's.
        """
        destination = Path(folder).expanduser().absolute()
        require_writable(destination)
        with TemporaryDirectory() as staging:
            written = [contrast.write(Path(mkdtemp(dir=staging))) for contrast in self._contrasts]
            publish_contrasts(destination, self._title, written)
        prefix = written[0].prefix if len(written) == 1 else ""
        return destination / (prefix + names.REPORT)

    def __repr__(self) -> str:
        lines = [self._title, *result_lines(self._by_name)]
        lines += [f"Warning: {text}" for text in self.warnings]
        return "\n".join(lines).rstrip()

    def _repr_html_(self) -> str:
        from ..report.page import render_template

        contrasts = [_notebook_section(contrast) for contrast in self._contrasts]
        return render_template(
            "notebook.html", title=self._title, warnings=self.warnings, contrasts=contrasts
        )

    def _find_contrast(self, name: str | None) -> NamedResults:
        """The contrast of this name or label, or without either the only one."""
        found = [contrast for contrast in self._contrasts if name in (None, contrast.name)]
        found = found or [contrast for contrast in self._contrasts if name in contrast.labels]
        if len(found) == 1:
            return found[0]
        if self.contrasts == [""]:
            raise InputError("These results have one contrast, with no name. Leave `contrast` out.")
        choices = listing(map(repr, self.contrasts))
        if name is None:
            raise InputError(f"There are several contrasts. Set `contrast` to one of {choices}.")
        raise InputError(f"`contrast` must be one of {choices}; got {name!r}.")


def _notebook_section(contrast: NamedResults) -> Record:
    """What notebook.html shows of a contrast's soundest test."""
    from ..report.canvas import picture

    test = ShownTest.of(contrast.test())
    section: Record = {"name": contrast.name, "test": test, "table": paper_table(test)}
    try:
        if test.significant_rows:
            section["picture"] = picture(contrast.figure(), "The significant clusters.")
    except InputError as error:
        section["problem"] = str(error)
    return section
