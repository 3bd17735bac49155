"""The plan: which tests will run, and every refusal of a setting, before any voxel is read."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from ..errors import InputError, input_name, listing, require_choice
from ..io.images.atlas import check_atlas
from ..setting import settings_of
from ..stats.resampling.combining import Combination
from .methods.method import Level, Method, Preview
from .registry import METHODS, default_methods, methods_at
from .settings import ALL_SETTINGS, ReportSettings, Settings
from .smoothness import require_estimator_for_surfaces

FEWEST_SUBJECTS = 4
TITLES = {
    "group": "Group cluster inference",
    "subject": "Single-subject cluster inference",
    "map": "Cluster inference",
}


@dataclass(frozen=True)
class Plan:
    """The tests of an analysis, whose settings have been checked against each contrast.

    Attributes
    ----------
    methods : tuple of str
        Those that will run, the soundest first.
    asked : tuple of str
        Those that the user named, or the defaults, in that order.
    warnings : tuple of str
        About a default test that was left out, and about settings that do nothing.
    """

    level: Level
    settings: Settings
    methods: tuple[str, ...]
    asked: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def tests(self) -> list[Method]:
        return [METHODS[name] for name in self.methods]

    @property
    def estimates_smoothness(self) -> bool:
        is_needed = any(method.needs == "smoothness" for method in self.tests)
        return is_needed and not self.settings.smoothness.is_given

    @property
    def title(self) -> str:
        """The heading of the report, or of the page that links several."""
        title = self.settings.report.title
        return TITLES[self.level] if title is None else title

    def page(self, contrast_name: str) -> ReportSettings:
        """Return the settings of one contrast's report."""
        title = f"{self.title}: {contrast_name}" if contrast_name else self.title
        return replace(self.settings.report, title=title)


def make_plan(level: Level, settings: Settings, previews: Sequence[Preview]) -> Plan:
    """Choose the tests for some contrasts of one model, and refuse what cannot be run."""
    asked = _asked_methods(level, settings)
    left_out = {} if settings.tests.methods else _objections(asked, previews, settings)
    chosen = [method for name, method in METHODS.items() if name in asked and name not in left_out]
    settings, about_family = _checked_family(chosen, previews, settings)
    _check_variance_kernel(chosen, settings)
    for preview in previews:
        settings.clusters.rule(preview.statistic)
        for method in chosen:
            _check_space(method, preview, settings)
            method.check(preview, settings)
    idle = _idle_settings(level, settings, chosen, [METHODS[name] for name in left_out])
    warnings = (*filter(None, left_out.values()), *about_family, *idle)
    if settings.regions.atlas_file is not None:
        check_atlas(settings.regions.atlas_file)
    return Plan(level, settings, tuple(method.name for method in chosen), asked, warnings)


def idle_warning(keywords: Iterable[str], reason: str) -> str:
    """Tell the user of settings that the analysis runs without."""
    names = [input_name(keyword) for keyword in keywords]
    return f"{listing(names, 50)} {'has' if len(names) == 1 else 'have'} no effect: {reason}."


def _asked_methods(level: Level, settings: Settings) -> tuple[str, ...]:
    offered = methods_at(level)
    asked = list(
        default_methods(level) if settings.tests.methods is None else settings.tests.methods
    )
    for name in asked:
        require_choice("Each of `methods`", name, offered)
    if not any(METHODS[name].forms_clusters for name in asked):
        raise InputError("`methods` must hold a cluster test, such as 'rft'.")
    if any(entry.keyword in settings.given for entry in settings_of(Combination)):
        asked.append("combined")
    with_null = [name for name in offered if METHODS[name].prepare]
    if "combined" in asked and not set(asked) & set(with_null):
        raise InputError(
            "The method 'combined', which any of its settings asks for, also needs one of: "
            f"{listing(with_null)}."
        )
    return tuple(dict.fromkeys(asked))


def _objections(
    defaults: Sequence[str], previews: Sequence[Preview], settings: Settings
) -> dict[str, str]:
    """Find the default tests that do not suit some contrast, each with its warning."""
    found = {}
    for name in defaults:
        for preview in previews:
            if preview.space == "array" and METHODS[name].needs == "smoothness":
                found[name] = ""  # Nobody expects it of an array.
            elif objection := METHODS[name].objection(preview, settings):
                found[name] = objection
    return found


def _check_variance_kernel(chosen: Sequence[Method], settings: Settings) -> None:
    can_smooth = any(ALL_SETTINGS["variance_fwhm_mm"] in method.takes for method in chosen)
    if settings.shuffling.smooths_variance and not can_smooth:
        raise InputError(
            "variance_fwhm_mm gives a pseudo-t, which random field theory cannot test. Add "
            "'permutation' to `methods`."
        )


def require_enough_subjects(count: int, settings: Settings) -> None:
    """Refuse a group too small for any P-value to come near alpha, unless the user names a test."""
    if count < FEWEST_SUBJECTS and settings.tests.methods is None:
        raise InputError(
            f"Too few subjects: a group test needs at least {FEWEST_SUBJECTS} subjects, and there "
            f"{'is' if count == 1 else 'are'} {count}."
        )


def _check_space(method: Method, preview: Preview, settings: Settings) -> None:
    needs_distances = method.needs == "smoothness" or settings.shuffling.smooths_variance
    if preview.space == "array" and needs_distances:
        raise InputError(
            "An adjacency gives no distances, so smoothness has no meaning for an array. Use the "
            "permutation or the robust test, without variance_fwhm_mm."
        )
    if preview.space == "surface" and method.needs == "smoothness" and preview.has_residuals:
        require_estimator_for_surfaces(settings.smoothness.method)


def _checked_family(
    chosen: Sequence[Method], previews: Sequence[Preview], settings: Settings
) -> tuple[Settings, tuple[str, ...]]:
    """Check what takes several contrasts together. Return the settings that hold, and warnings."""
    if settings.family.conjunction:
        _check_conjunction(chosen, previews, settings)
    if not settings.family.across_contrasts:
        return settings, ()
    if len(previews) == 1:
        warning = idle_warning(["across_contrasts"], "this design has only one contrast")
        return settings.changed(across_contrasts=None), (warning,)
    if not any(method.has_shards for method in chosen):
        raise InputError(
            "across_contrasts needs the draws of a resampling test. Add 'robust' or 'permutation' "
            "to `methods`."
        )
    return settings, ()


def _check_conjunction(
    chosen: Sequence[Method], previews: Sequence[Preview], settings: Settings
) -> None:
    if len(previews) < 2:
        raise InputError("`conjunction` needs at least two contrasts of one design.")
    if settings.shuffling.smooths_variance:
        raise InputError(
            "`conjunction` cannot be used with variance_fwhm_mm, whose pseudo-t has another null "
            "for each contrast. Leave out one."
        )
    if len({preview.statistic for preview in previews}) > 1:
        raise InputError(
            "`conjunction` takes the least of several statistics, so they must be of one kind: all "
            "t, or all F with as many rows. Test the other contrasts in a run of their own."
        )
    for method in chosen:
        if method.needs == "images" and not method.has_shards:
            raise InputError(f"The method {method.name!r} cannot test a `conjunction`.")


def _idle_settings(
    level: Level, settings: Settings, chosen: Sequence[Method], left_out: Sequence[Method]
) -> Iterator[str]:
    """Refuse each setting that none of the tests takes, or warn of it if it is harmless."""
    taken, once_taken = (_taken_by(level, methods, settings) for methods in (chosen, left_out))
    reason = f"no step of this analysis (methods: {listing(m.name for m in chosen)}) takes it"
    for keyword, value in settings.given.items():
        entry = ALL_SETTINGS[keyword]
        is_harmless = entry.if_unused == "warn" and value == entry.default
        if keyword in taken or value is False or is_harmless or entry.if_unused == "allow":
            continue
        if entry.if_unused == "refuse" and keyword not in once_taken:
            raise InputError(f"{input_name(keyword)} would have no effect: {reason}.")
        yield idle_warning([keyword], reason)


def _taken_by(level: Level, methods: Sequence[Method], settings: Settings) -> set[str]:
    taken = {entry.keyword for method in methods for entry in method.takes}
    taken |= {entry.keyword for entry in settings_of(ReportSettings)}
    taken |= {"methods", "across_contrasts", "conjunction"}
    if any(method.needs == "smoothness" for method in methods) and not settings.smoothness.is_given:
        taken.add("smoothness_method")
    if level == "group" and any(method.name == "rft" for method in methods):
        taken.add("seed")  # That of the sign flips which check the test.
    return taken
