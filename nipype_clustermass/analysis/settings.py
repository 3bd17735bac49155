"""The settings of the tests and the report, with every default and range.

The three classes that `stats/` takes as they are, ClusterSettings, Laws and Combination, are
declared there in the same way.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..errors import InputError
from ..io.memory import Source, Sources
from ..setting import Setting, choice, setting, settings_of
from ..stats.geometry import smoothness
from ..stats.resampling.combining import Combination
from ..stats.resampling.draws.schemes import SCHEMES
from ..stats.resampling.draws.shuffles import check_draws
from ..stats.rft.inference import Laws
from ..stats.thresholds import MASS_DEFINITIONS, ClusterSettings
from ..stats.variance.pseudo_t import KernelSetting, fixed_kernel_mm
from .keywords import from_keywords

MOST_SHARDS = 1000
ONE_SMOOTHNESS = (
    "Give the noise's smoothness in one way: smoothness_file (from EstimateSmoothness or FSL) or "
    "fwhm_mm."
)


@dataclass(frozen=True)
class MethodSettings:
    """Which tests run. The registry has the choices and the default of each kind of analysis."""

    methods: tuple[str, ...] | None = setting("texts", "tests to run")


@dataclass(frozen=True)
class RegionSettings:
    """Where clusters are sought, and what the places are called."""

    search_mask_file: Sources | None = setting(
        "image", "small-volume correction: search only this region, chosen without seeing the data"
    )
    atlas_file: Sources | None = setting(
        "image",
        "labels that name where clusters lie: an image on any grid with a .tsv of index and name "
        "beside it, or a GIFTI, annot or dlabel file",
    )


@dataclass(frozen=True)
class StatisticSettings:
    """What a statistic image holds, where its header does not say."""

    stat_type: str | None = setting(
        "choice", "kind of statistic (default: the header's, or else t)", choices=("t", "z", "F")
    )
    numerator_dof: float | None = setting("number", "rank of an F contrast (default: the header's)")


@dataclass(frozen=True)
class SmoothnessSettings:
    """The smoothness of the noise: given, or how it is estimated."""

    method: str = choice(
        smoothness.METHODS, "estimator of the smoothness of residuals", keyword="smoothness_method"
    )
    fwhm_mm: tuple[float, ...] | None = setting("numbers", "FWHM of the noise: one number or three")
    smoothness_file: Source | None = setting(
        "file", "from EstimateSmoothness, or FSL's smoothness file", if_unused="warn"
    )

    def __post_init__(self) -> None:
        if self.fwhm_mm is not None and self.smoothness_file is not None:
            raise InputError(ONE_SMOOTHNESS)
        if not all(0 < width < float("inf") for width in self.fwhm_mm or ()):
            raise InputError(f"fwhm_mm must be positive; got {list(self.fwhm_mm or ())}.")

    @property
    def is_given(self) -> bool:
        return self.fwhm_mm is not None or self.smoothness_file is not None


@dataclass(frozen=True)
class VoxelwiseSettings:
    """The test for an effect anywhere, which comes with the voxelwise corrections."""

    exceedance_threshold_p: float = setting(
        "number", "uncorrected threshold of the exceedance-proportion test", 0.01
    )

    def __post_init__(self) -> None:
        if not 0 < self.exceedance_threshold_p < 0.5:
            raise InputError(
                "exceedance_threshold_p is a probability between 0 and 0.5, such as 0.01; got "
                f"{self.exceedance_threshold_p:g}."
            )


@dataclass(frozen=True)
class ResamplingSettings:
    """How null images are drawn and measured. Each test takes its own count of them."""

    n_permutations: int = setting(
        "integer", "shuffles, the observed data included; all, if no more exist", 10000
    )
    n_rotations: int = setting("integer", "rotations, the observed image included", 10000)
    n_simulations: int = setting("integer", "simulated images, the observed one included", 5000)
    seed: int = setting("integer", "seed of the random draws", 0)
    mass_definition: str = choice(
        MASS_DEFINITIONS,
        "sum over the cluster of t less the threshold (as SnPM and nilearn), of t (as randomise "
        "and MNE), or of z (as PALM)",
    )
    num_threads: int = setting(
        "integer", "threads to use; results do not depend on it", 1, if_unused="allow"
    )

    def __post_init__(self) -> None:
        for name in ("n_permutations", "n_rotations", "n_simulations"):
            check_draws(name, getattr(self, name), self.seed)
        if self.num_threads < 1:
            raise InputError(f"num_threads must be 1 or more; got {self.num_threads}.")


@dataclass(frozen=True)
class ShuffleSettings:
    """How a group's images are shuffled, and which statistic is computed from them."""

    shuffle: str = choice(
        SCHEMES, "'auto' follows from the tested effect and from whose images repeat"
    )
    whole_blocks: bool = setting(
        "flag", "shuffle the blocks as wholes, not the images within them", False
    )
    variance_fwhm_mm: KernelSetting = setting(
        "kernel",
        "FWHM of the kernel that smooths the variance: a number, three, or 'auto'; 0 gives the "
        "ordinary t",
        0.0,
        if_unused="allow",
    )
    tfce: bool = setting("flag", "also do threshold-free cluster enhancement", False)
    n_shards: int = setting(
        "integer", "jobs that share the shuffles; results do not depend on it", 1, if_unused="warn"
    )

    def __post_init__(self) -> None:
        fixed_kernel_mm(self.variance_fwhm_mm)
        if not 1 <= self.n_shards <= MOST_SHARDS:
            raise InputError(f"n_shards must be between 1 and {MOST_SHARDS}; got {self.n_shards}.")

    @property
    def smooths_variance(self) -> bool:
        kernel = fixed_kernel_mm(self.variance_fwhm_mm)
        return kernel is None or bool(kernel.any())


@dataclass(frozen=True)
class FamilySettings:
    """The tests that take several contrasts of one design together."""

    across_contrasts: bool = setting(
        "flag", "FWE over all the contrasts, in the resampling tests", False, if_unused="warn"
    )
    conjunction: bool = setting(
        "flag", "also test where all the contrasts hold, under the label 'conjunction'", False
    )


@dataclass(frozen=True)
class ReportSettings:
    """What the report shows besides the results."""

    title: str | None = setting("text", "heading of the page")
    notes: tuple[str, ...] = setting("texts", "paragraphs to show under the heading", ())
    background_file: Source | None = setting(
        "file", "image under the slices (default: the MNI template, a subject's scan, or the mask)"
    )


@dataclass(frozen=True, repr=False)
class Settings:
    """All the settings of the tests. `given` holds those that the user set, by keyword."""

    tests: MethodSettings
    clusters: ClusterSettings
    regions: RegionSettings
    statistic: StatisticSettings
    smoothness: SmoothnessSettings
    laws: Laws
    voxelwise: VoxelwiseSettings
    resampling: ResamplingSettings
    shuffling: ShuffleSettings
    combination: Combination
    family: FamilySettings
    report: ReportSettings
    given: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, **keywords: Any) -> "Settings":
        """Sort checked keywords into their groups. Those that are None or of no group are left."""
        known = sorted(keywords.keys() & ALL_SETTINGS.keys())
        given = {name: keywords[name] for name in known if keywords[name] is not None}
        groups = {name: from_keywords(group, given) for name, group in _GROUPS.items()}
        return cls(**groups, given=given)

    def changed(self, **keywords: Any) -> "Settings":
        """Copy the settings with other values. None restores a default."""
        return self.of(**{**self.given, **keywords})

    def only(self, kept: Iterable[Setting]) -> "Settings":
        """Copy the settings with every other one at its default."""
        return self.of(**{entry.keyword: self.given.get(entry.keyword) for entry in kept})

    def __repr__(self) -> str:
        return f"Settings({self.given})"


_GROUPS = {name: group for name, group in Settings.__annotations__.items() if name != "given"}

#: Every setting of the tests and the report, by keyword.
ALL_SETTINGS = {entry.keyword: entry for group in _GROUPS.values() for entry in settings_of(group)}


def named_settings(*keywords: str) -> tuple[Setting, ...]:
    """Look up settings by their keywords."""
    return tuple(ALL_SETTINGS[keyword] for keyword in keywords)


#: What every cluster test takes, and what every test that draws null images takes.
OF_CLUSTERS = (*settings_of(ClusterSettings), *settings_of(RegionSettings))
OF_RESAMPLING = (*OF_CLUSTERS, *named_settings("mass_definition", "seed", "num_threads"))
#: What a test takes that knows only a statistic image and the smoothness of its noise.
OF_FIELDS = (*settings_of(StatisticSettings), *named_settings("fwhm_mm", "smoothness_file"))
