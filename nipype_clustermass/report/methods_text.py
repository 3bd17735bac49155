"""A methods paragraph, written from the summaries of what ran."""

from collections.abc import Iterator, Mapping, Sequence

from ..errors import counted
from ..io.results.outputs import Record
from ..stats.resampling.active import SHIFT
from ..stats.resampling.draws.schemes import SCHEME_NAMES
from .content import (
    ShownTest,
    counted_points,
    group_by_clusters,
    is_one_sample,
    point_names,
    statistic_name,
)
from .first_level_text import first_level_sentences
from .robust import robust_draws, whitening_sentence

_TAILS = {"positive": "one-sided", "negative": "one-sided, negative", "both": "two-sided"}
_SMOOTHNESS = {
    "kiebel": "estimated from the standardised residuals (Kiebel et al., 1999)",
    "spm": "estimated from the standardised residuals as in SPM12 (Kiebel et al., 1999)",
    "fsl": "estimated from the residuals as in FSL",
    "within_image": "estimated within the statistic image (Kiebel et al., 1999)",
    "given": "given as an input",
}
_MASS_LAWS = {
    "Z": "the Z model of cluster mass ({citation})",
    "U": "the U model of cluster mass ({citation})",
    "holmes": "Holmes's law of cluster mass (Holmes, 1994)",
}
_MIXED_EFFECTS = (
    "Each image was weighed by the inverse of its own variance plus the variance between images, "
    "which was estimated at each {point} by REML. The standard error was scaled by the weighted "
    "residuals (Knapp and Hartung, 2003). For the tests, that variance was estimated without the "
    "tested effect, and each image was rescaled by its residual noise over the mask."
)
_FREEDMAN_LANE = "Nuisance effects were handled by the Freedman-Lane method (Winkler et al., 2014)."
_ACROSS_CONTRASTS = {
    "bonferroni": "by Bonferroni's rule",
    "smallest_p": "by the smallest FWE P-value of any of them in each draw",
}
_EXTENT_LAWS = {
    "spm": "as in SPM (Friston et al., 1994; Worsley et al., 1996)",
    "fsl": "as in FSL (Friston et al., 1994; Worsley et al., 1996)",
    "friston": "for a Gaussian field (Friston et al., 1994)",
    "cao": "for a t field (Cao, 1999; Worsley et al., 1996)",
    "zhang": "from the same model of cluster shape ({citation})",
}


def methods_paragraph(tests: list[ShownTest], steps: Mapping[str, Record]) -> str:
    """What was done, with its citations, and with no sentence twice."""
    version = tests[0].summary["version"]
    sentences = [
        f"Cluster inference was performed with nipype_clustermass {version}, built on Nipype "
        "(Gorgolewski et al., 2011)."
    ]
    point = point_names(tests[0].summary)[0]
    if model := steps.get("model"):
        if model.get("null_value"):
            sentences.append(
                f"The null value {model['null_value']:g} was subtracted from the images."
            )
        sentences += (
            first_level_sentences(model, point) if "runs" in model else [_model(model, point)]
        )
        if "mixed_effects" in model:
            sentences.append(_MIXED_EFFECTS.format(point=point))
    if conjunction := steps.get("conjunction"):
        sentences.append(
            f"The conjunction of {'; '.join(conjunction['contrasts'])} was tested by their minimum "
            "statistic, against the null that at least one has no effect (Nichols et al., 2005)."
        )
    for group in group_by_clusters(tests):
        for test in group:
            sentences += _forming(test)
            sentences += _p_values(test)
            sentences += _extensions(test)
    for test in tests:
        level = f"FWE-corrected P ≤ {test.summary['alpha']:g}"
        sentences.append(f"Clusters were significant by {test.criterion} at {level}.")
    for test in tests:
        sentences += _how_much_and_where(test)
    return " ".join(dict.fromkeys(sentences))


def times(values: Sequence[float], digits: int = 1) -> str:
    """Sizes along each axis, such as 8.0 × 8.0 × 9.5."""
    return " × ".join(f"{value:.{digits}f}" for value in values)


def _model(model: Record, point: str) -> str:
    if is_one_sample(model):
        return (
            f"The {model['n_images']} images were entered into a one-sample test at each {point}."
        )
    columns = model["columns"]
    weighted = "weighted " if "mixed_effects" in model else ""
    named = f" ({', '.join(columns)})" if len(columns) <= 12 else ""
    tested = f"the contrast {model['contrast'] or model['weights']}"
    if model.get("conjoined"):
        tested = "each contrast"
    return (
        f"A linear model with {counted(len(columns), 'column')}{named} was fitted to "
        f"{model['n_images']} images by {weighted}least squares, and {tested} was tested at "
        f"each {point}."
    )


def _forming(test: ShownTest) -> Iterator[str]:
    summary = test.summary
    effective = ""
    if summary.get("edf"):
        chosen = ", chosen for least mean squared error" if summary.get("kernel_choice") else ""
        yield (
            f"For the permutation test the variance was smoothed anew for each shuffle, with a "
            f"kernel of {times(summary['variance_fwhm_mm'])} mm FWHM{chosen} (Zhang, 2008)."
        )
        effective = f" at {summary['edf']:.0f} effective degrees of freedom"
    sides = f", {_TAILS[summary['tail']]}" if summary["stat_type"] != "F" else ""
    name = statistic_name(summary)
    threshold = f"{summary['threshold_stat']:.2f}"
    rule = {"positive": f"{name} > ", "negative": f"{name} < −", "both": f"|{name}| > "}
    region = "a small search volume of " if summary.get("small_volume") else ""
    yield (
        f"Clusters were formed in {region}{counted_points(summary['n_voxels'], summary)} at "
        f"{rule[summary['tail']]}{threshold} (uncorrected P < {summary['threshold_p']:.3g}"
        f"{effective}{sides}), {_neighbours(summary)}."
    )
    if summary.get("n_vertices"):
        yield "Each vertex counted by its area over the mean area of the analysed vertices."


def _neighbours(summary: Record) -> str:
    if "n_points" in summary:
        return "among the neighbours in the given adjacency"
    connectivity = f"{summary['connectivity']}-connectivity"
    if "n_vertices" not in summary:
        in_slice = f" ({4 if summary['connectivity'] == 6 else 8} neighbours in the single slice)"
        return f"with {connectivity}{in_slice if summary['dimensions'] == 2 else ''}"
    ways = ["along the mesh's edges"] if summary["n_vertices"] else []
    if summary["n_vertices"] < summary["n_voxels"]:
        ways.append(f"among voxels with {connectivity}")
    return f"{' and '.join(ways)}, within each structure"


def _smoothness(summary: Record) -> str:
    how = _SMOOTHNESS[summary["smoothness_method"]]
    where = " on the meshes" if summary.get("n_vertices") else ""
    return f"The smoothness of the noise{where}, {how}, was {times(summary['fwhm_mm'])} mm FWHM."


def _mass(test: ShownTest) -> str:
    terms = {
        "excess": f"{test.stat_name} in excess of the threshold",
        "sum": test.stat_name,
        "sum_z": "z",
        "excess_z": "z in excess of the threshold",
    }
    return f"cluster mass (the sum of {terms[test.summary['mass_definition']]})"


def _p_values(test: ShownTest) -> Iterator[str]:
    """Say how a test's P-values were obtained: in detail, or else by its title and citation."""
    if test.method not in _SENTENCES:
        cited = f" ({test.citation})" if test.citation else ""
        yield f"Family-wise error (FWE) corrected P-values were from the {test.title} test{cited}."
    elif "conjunction" in test.summary and test.method != "combined":
        yield from _conjunction(test)
    else:
        yield from _SENTENCES[test.method](test)


def _random_field(test: ShownTest) -> Iterator[str]:
    summary, citation = test.summary, test.citation
    yield _smoothness(summary)
    if test.on_surface:
        yield "Mass and extent were measured in local resels (Worsley et al., 1999)."
    if summary["significance_by"] == "mass":
        yield (
            f"Family-wise error (FWE) corrected P-values for {_mass(test)} were obtained by random "
            f"field theory, with {_MASS_LAWS[summary['mass_model']].format(citation=citation)}."
        )
        if summary.get("edge_corrected"):
            yield (
                "As the search volume is small or thin, the expected number of clusters was taken "
                "from the Euler characteristic's terms for its edges (Worsley et al., 1996)."
            )
    yield (
        "Random field P-values for extent and peak height were computed "
        f"{_EXTENT_LAWS[summary['extent_model']].format(citation=citation)}."
    )


def _resampled(test: ShownTest, draws: str) -> str:
    return (
        f"Family-wise error (FWE) corrected P-values for {_mass(test)} were obtained from the "
        f"distribution of its maximum over {draws}."
    )


def _shuffles(summary: Record, citation: str) -> str:
    count = f"{summary['n_permutations']:,}"
    scheme = SCHEME_NAMES[summary["shuffle"]]
    draws = (
        f"all {count} possible {scheme}" if summary["enumerated"] else f"{count} random {scheme}"
    )
    if summary["n_blocks"]:
        where = "of {} whole blocks" if summary["whole_blocks"] else "within {} blocks"
        draws += " " + where.format(summary["n_blocks"])
    return f"{draws}, the observed data included ({citation})"


def _permutation(test: ShownTest) -> Iterator[str]:
    yield _resampled(test, _shuffles(test.summary, test.citation))
    if test.summary["freedman_lane"]:
        yield _FREEDMAN_LANE


def _robust(test: ShownTest) -> Iterator[str]:
    yield whitening_sentence(test.summary, test.citation)
    yield _resampled(test, robust_draws(test.summary))


def _conjunction(test: ShownTest) -> Iterator[str]:
    members = test.summary["members"]
    robust = test.method == "robust"
    if robust:
        for member in members:
            yield whitening_sentence(member, test.citation)
    yield _resampled(test, f"each contrast's own {test.method} null, taking the largest P-value")
    for title, member in zip(test.summary["conjunction"], members, strict=True):
        draws = robust_draws(member) if robust else _shuffles(member, test.citation)
        yield f"The {test.method} null of {title} came from {draws}."
    if any(member.get("freedman_lane") for member in members):
        yield _FREEDMAN_LANE


def _extensions(test: ShownTest) -> Iterator[str]:
    summary = test.summary
    if "n_contrasts" in summary:
        rules = " or, for nulls with as many draws in each, ".join(
            _ACROSS_CONTRASTS[rule] for rule in summary["across_contrasts_by"]
        )
        yield (
            f"The {test.method} test's P-values for mass were also corrected across the "
            f"{summary['n_contrasts']} contrasts, {rules}."
        )
    if "tfce_significant_voxels" in summary:
        yield (
            f"Threshold-free cluster enhancement (E = {summary.get('tfce_extent_power', 0.5):g}, "
            "H = 2; Smith and Nichols, 2009) was integrated exactly and corrected with the same "
            "shuffles."
        )


def _how_much_and_where(test: ShownTest) -> Iterator[str]:
    if test.has_bound:
        yield (
            f"A {100 * (1 - test.summary['alpha']):g}% lower confidence bound on each cluster's "
            f"share of active {point_names(test.summary)[1]}, simultaneous over the clusters "
            "(Rosenblatt et al., 2018), was calibrated on the same null images (Blanchard et al., "
            f"2020), with Simes's line shifted by {SHIFT} (Andreella et al., 2023)."
        )
    if "atlas" in test.summary:
        yield f"Regions were named by the atlas {test.summary['atlas']}."


def _rotation(test: ShownTest) -> Iterator[str]:
    count = test.summary["n_rotations"]
    draws = f"{count:,} random rotations of the statistic with its residuals"
    yield _resampled(test, f"{draws} ({test.citation})")


def _monte_carlo(test: ShownTest) -> Iterator[str]:
    yield _smoothness(test.summary)
    count = test.summary["n_simulations"]
    yield _resampled(test, f"{count:,} simulated fields of that smoothness ({test.citation})")


def _combined(test: ShownTest) -> Iterator[str]:
    settings = test.summary["combination"]
    functions = {"fisher": "Fisher's", "tippett": "Tippett's", "meta": "the meta-combining"}
    yield (
        f"Each cluster's {settings['p_source']} P-values for extent and {settings['intensity']} "
        f"intensity were combined by {functions[settings['method']]} function, with weight "
        f"{settings['weight']:g} on intensity, and the result was referred to its own null "
        f"distribution ({test.citation})."
    )


_SENTENCES = {
    "rft": _random_field,
    "permutation": _permutation,
    "robust": _robust,
    "rotation": _rotation,
    "montecarlo": _monte_carlo,
    "combined": _combined,
}
