"""The sentences of the methods paragraph that describe a subject's model."""

from collections.abc import Iterator

from ..errors import counted
from ..io.results.outputs import Record

_SHAPES = {"spm": "SPM's canonical", "glover": "Glover's"}
_DERIVATIVES = ("", " and its time derivative", " and its time and dispersion derivatives")
_SCALINGS = {"voxel_mean": "each voxel's mean", "grand_mean": "the run's mean over the mask"}
_MOST_NAMED = 8


def first_level_sentences(model: Record, point: str = "voxel") -> Iterator[str]:
    """Describe a subject's model. Runs that were modelled alike give the same sentences."""
    runs = model["runs"]
    volumes = f"{model['n_images']} volumes"
    if len(runs) > 1:
        volumes += " in all"
    yield f"A linear model was fitted to {counted(len(runs), 'run')} of {volumes}."
    for describe in (_preparation, _design, _noise):
        for run in runs:
            yield from (text.replace("voxel", point) for text in describe(run))
    names = list(dict.fromkeys(name for run in runs for name in run["confounds"]))
    if names:
        counts = sorted(len(run["confounds"]) for run in runs)
        fewest = f"{counts[0]} to " if counts[0] < counts[-1] else ""
        named = f" ({', '.join(names)})" if len(names) <= _MOST_NAMED else ""
        yield f"Each run had {fewest}{counted(counts[-1], 'nuisance regressor')}{named}."
    if censored := sum(run["n_censored"] for run in runs):
        yield f"Censoring removed {counted(censored, 'volume')}, with one regressor for each."
    pooled = (
        " in each run, and pooled by fixed effects with weights of √(degrees of freedom / the "
        "run's geometric mean variance)"
    )
    kind = "contrast"
    if model["stat_type"] == "F":
        kind = "F contrast"
        pooled = pooled.replace("mean variance", "mean error variance")
    yield f"The {kind} {model['contrast']} was estimated{pooled if len(runs) > 1 else ''}."


def _preparation(run: Record) -> Iterator[str]:
    if fwhm := run["smoothing_fwhm_mm"]:
        along = "along the surface " if run.get("on_surface") else ""
        yield f"The images were smoothed {along}with a Gaussian kernel of {fwhm:g} mm FWHM."
    if run["scaling"] in _SCALINGS:
        yield f"The signal was scaled to percent of {_SCALINGS[run['scaling']]}."


def _design(run: Record) -> Iterator[str]:
    if run["hrf_model"] == "fir":
        delays = ", ".join(map(str, run["fir_delays"]))
        yield f"Events were modelled by finite impulse responses at delays of {delays} scans."
    else:
        shape, *derivatives = run["hrf_model"].split(" + ")
        yield (
            f"Events were convolved with {_SHAPES[shape]} haemodynamic response"
            f"{_DERIVATIVES[len(derivatives)]}, as implemented in nilearn."
        )
    if run["drift_model"] == "cosine":
        yield f"Drift was modelled by cosines with periods down to {run['high_pass_s']:g} s."
        if run.get("given_cosines"):
            yield "The cosines among the nuisance regressors were part of that one filter."
    elif run["drift_model"] == "polynomial":
        yield f"Drift was modelled by a polynomial of degree {run['drift_order']}."


def _noise(run: Record) -> Iterator[str]:
    if not run["ar_order"]:
        yield "The noise was taken as white."
        return
    yield (
        f"Each voxel was prewhitened by an AR({run['ar_order']}) model, whose autocorrelations "
        "were corrected for the design (after Worsley et al., 2002). The statistic allowed for "
        "their estimation, by a Satterthwaite approximation fitted to simulated noise."
    )
