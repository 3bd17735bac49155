"""The tests that an analysis can run, the soundest first. Every door finds them here."""

from dataclasses import replace

from ..errors import listing
from ..setting import Setting, settings_of
from .methods import combined, monte_carlo, permutation, rft, robust, rotation, voxelwise
from .methods.method import Level, Method
from .methods.resampling import GROUP_TEST_OUTPUTS, RESAMPLING_OUTPUTS
from .settings import ALL_SETTINGS, OF_FIELDS, FamilySettings, ReportSettings

_EVERY_LEVEL: tuple[Level, ...] = ("group", "subject", "map")
_ROWS = (
    Method(
        "robust",
        "Robust",
        "Diedrichsen and Shadmehr, 2005",
        needs="images",
        levels=("group",),
        takes=robust.TAKES,
        memory_gb=robust.memory_gb,
        prepare=robust.prepare,
        check=robust.check,
        outputs=(*GROUP_TEST_OUTPUTS, "weights_file"),
    ),
    Method(
        "permutation",
        "Permutation",
        "Nichols and Holmes, 2002",
        needs="images",
        levels=("group",),
        default_at=("group",),
        takes=permutation.TAKES,
        memory_gb=permutation.memory_gb,
        prepare=permutation.prepare,
        check=permutation.check,
        outputs=GROUP_TEST_OUTPUTS,
    ),
    Method(
        "rotation",
        "Rotation",
        "Langsrud, 2005",
        needs="residuals",
        levels=("subject", "map"),
        default_at=("subject",),
        takes=rotation.TAKES,
        memory_gb=rotation.memory_gb,
        prepare=rotation.prepare,
        check=rotation.check,
        outputs=RESAMPLING_OUTPUTS,
    ),
    Method(
        "montecarlo",
        "Monte Carlo",
        "Holmes, 1994",
        needs="smoothness",
        levels=("subject", "map"),
        takes=monte_carlo.TAKES,
        memory_gb=monte_carlo.memory_gb,
        prepare=monte_carlo.prepare,
        check=monte_carlo.check,
        outputs=RESAMPLING_OUTPUTS,
    ),
    Method(
        "rft",
        "Random field",
        "Zhang et al., 2008",
        needs="smoothness",
        levels=_EVERY_LEVEL,
        default_at=_EVERY_LEVEL,
        takes=rft.TAKES,
        memory_gb=rft.memory_gb,
        test=rft.test,
        check=rft.check,
        objection=rft.objection,
    ),
    Method(
        "combined",
        "Combined",
        "Zhang, 2008",
        needs="null",
        levels=_EVERY_LEVEL,
        takes=combined.TAKES,
        memory_gb=combined.memory_gb,
        test=combined.test,
    ),
    Method(
        "voxelwise",
        "Voxelwise",
        "Worsley et al., 1996",
        needs="smoothness",
        levels=_EVERY_LEVEL,
        takes=voxelwise.TAKES,
        memory_gb=voxelwise.memory_gb,
        test=voxelwise.test,
        check=rft.require_independent_images,
        outputs=voxelwise.OUTPUTS,
    ),
)

METHODS = {method.name: method for method in _ROWS}


def methods_at(level: Level) -> list[str]:
    """Name the tests that a kind of analysis offers."""
    return [name for name, method in METHODS.items() if level in method.levels]


def default_methods(level: Level) -> tuple[str, ...]:
    """Name the tests that run unless the user names others, in the order of the outputs."""
    # A workflow's outputs under their plain names are those of the first: random field theory.
    return tuple(name for name, method in reversed(METHODS.items()) if level in method.default_at)


def settings_at(level: Level) -> tuple[Setting, ...]:
    """List the settings of a kind of analysis: those of its tests, and of its report."""
    offered = {entry for name in methods_at(level) for entry in METHODS[name].takes}
    offered |= {ALL_SETTINGS["smoothness_method"], *settings_of(ReportSettings)}
    if level == "group":
        offered |= set(settings_of(FamilySettings))
    if level == "subject":  # Its own model says what the statistic is, and how smooth.
        offered -= set(OF_FIELDS)
    tests = f"tests to run, of {listing(methods_at(level))}"
    usual = f"{' and '.join(default_methods(level))}{', where they apply' * (level == 'group')}"
    methods = replace(ALL_SETTINGS["methods"], help=f"{tests} (default: {usual})")
    return methods, *(entry for entry in ALL_SETTINGS.values() if entry in offered)
