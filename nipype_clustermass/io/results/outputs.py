"""The results of an analysis, with every number computed. Writers and the report only show them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from ...errors import InputError
from ...stats.arrays import Bools, Floats
from ...stats.pvalues import PValues
from ...stats.resampling.null import Null
from ..files import plain_values, stamped, to_json, write_text
from ..images.maps import BrainMap
from ..images.surfaces.grid import ImagePaths
from ..memory import Source
from .null_file import StoredNull
from .tsv import ResultTable

if TYPE_CHECKING:
    import pandas as pd

Record = dict[str, Any]

_STEP_ORDER = ("model", "smoothness", "variance", "voxelwise", "conjunction", "check")


class Output(Protocol):
    """A map, table, summary or null distribution that can be written under its own name."""

    def write(self, folder: Path, prefix: str = "") -> ImagePaths: ...


@dataclass(frozen=True)
class Summary:
    """The content of a JSON file, with its name."""

    name: str
    record: Record

    @classmethod
    def of(cls, name: str, kind: str, content: Record, version: int | None = None) -> "Summary":
        """A summary in the stored format `kind`, with the values that its file would give back."""
        return cls(name, plain_values(stamped(kind, content, version)))

    def write(self, folder: Path, prefix: str = "") -> Path:
        return write_text(folder / (prefix + self.name), to_json(self.record))


@dataclass(frozen=True, repr=False)
class StepResult:
    """A step's maps, tables, summary and null, keyed as the outputs of its Nipype interface are."""

    outputs: Mapping[str, Any]

    @property
    def summary(self) -> Record:
        """The settings as they were resolved, the critical values and the warnings."""
        record: Record = self.outputs["summary_file"].record
        return record

    def write(self, folder: Path, prefix: str = "") -> dict[str, ImagePaths]:
        """Write every output, and return the paths under the same keys."""
        return {key: output.write(folder, prefix) for key, output in self.outputs.items()}


@dataclass(frozen=True, repr=False)
class ClusterResult(StepResult):
    """One test of one contrast's clusters.

    Attributes
    ----------
    table, peaks : pandas.DataFrame
        A row for each cluster, largest mass first; and for each local maximum.
    summary : dict
        The settings as they were resolved, the critical values and the warnings.
    stat_img, labels_img, logp_img, thresholded_img : image
        The statistic that was tested; each voxel's cluster, or 0; -log10 of that cluster's FWE P;
        and the statistic in the significant clusters. Each is a nibabel image, a pair of them for
        two hemispheres, or a (V,) array if the data were an array.
    null : (draws,) float or None
        The largest cluster mass of each null image, if the test draws any. Of several null
        distributions, it is the one that decided.
    """

    title: str
    citation: str
    stat_map: BrainMap | None = None
    stored_null: StoredNull | None = None

    @property
    def method(self) -> str:
        method: str = self.summary["method"]
        return method

    @property
    def clusters(self) -> ResultTable:
        table: ResultTable = self.outputs["cluster_table"]
        return table

    @property
    def table(self) -> "pd.DataFrame":
        return self.clusters.frame()

    @property
    def peaks(self) -> "pd.DataFrame":
        return self.output("peak_table").frame()

    @property
    def stat_img(self) -> Any:
        return self.stat_map and self.stat_map.image()

    @property
    def labels_img(self) -> Any:
        return self.output("cluster_index_file").image()

    @property
    def logp_img(self) -> Any:
        return self.output("logp_file").image()

    @property
    def thresholded_img(self) -> Any:
        return self.output("thresholded_file").image()

    @property
    def null(self) -> Floats | None:
        null = self.deciding_null
        return None if null is None else null.maxima(null.clusters.mass)

    @property
    def deciding_null(self) -> Null | None:
        """Every cluster of every draw of the null distribution that decided, if there is one."""
        if self.stored_null is None:
            return None
        nulls = self.stored_null.nulls
        return nulls.get(self.summary.get("deciding_null", ""), self.stored_null.first.null)

    def output(self, key: str) -> Any:
        """The map or table under this key, which a folder of results may have lacked."""
        if key not in self.outputs:
            raise InputError(
                f"The {self.method} test's {key} was not among the files that these results were "
                "loaded from. Restore that file, or run the analysis again."
            )
        return self.outputs[key]

    def significant(self, statistic: str | None = None) -> Bools:
        """Which clusters have an FWE P of at most alpha, by default by the test's own statistic."""
        p_fwe = self.clusters.columns[f"p_fwe_{statistic or self.summary['significance_by']}"]
        assert isinstance(p_fwe, PValues)
        return p_fwe.significant(self.summary["alpha"])

    def __repr__(self) -> str:
        counts = f"{self.summary['n_significant']} of {self.summary['n_clusters']}"
        return f"<ClusterResult {self.method!r}: {counts} clusters significant>"


@dataclass(frozen=True)
class ContrastResults:
    """All the results of one contrast.

    Attributes
    ----------
    tests : dict
        The cluster tests by method, the soundest first.
    steps : dict
        Those of the other steps that ran: "model", "smoothness", "variance" (the pseudo-t),
        "voxelwise", "conjunction" and "check" (the sign flips of the random field test).
    scan : path or image, optional
        A subject's run, whose first volume lies under the report's slices. By default it is the
        file that the model's summary names.
    mask : BrainMap, optional
        The voxels that frame the report's pictures, where no model's outputs hold them.
    """

    tests: Mapping[str, ClusterResult]
    steps: Mapping[str, StepResult] = field(default_factory=dict)
    scan: Source | None = None
    mask: BrainMap | None = None

    @property
    def step_summaries(self) -> dict[str, Record]:
        """Each step's summary, in the report's order. A conjunction's holds its "model"."""
        order = (*_STEP_ORDER, *self.steps)
        summaries = {name: self.steps[name].summary for name in order if name in self.steps}
        if "conjunction" in summaries:
            summaries["model"] = summaries["conjunction"]["model"]
        return summaries

    @property
    def model_mask(self) -> BrainMap | None:
        """The voxels that were analysed, if they are known."""
        model = self.steps.get("model")
        return model.outputs.get("mask_file", self.mask) if model else self.mask

    @property
    def warnings(self) -> list[str]:
        """The warnings of every step and test, each once."""
        summaries = [*self.step_summaries.values(), *(test.summary for test in self.tests.values())]
        texts = (text for summary in summaries for text in summary.get("warnings", []))
        return list(dict.fromkeys(texts))
