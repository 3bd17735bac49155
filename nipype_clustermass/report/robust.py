"""The report's account of the robust test: the subjects' weights, and which null decided."""

import numpy as np

from ..errors import counted
from ..io.results.outputs import Record
from ..stats.resampling.robust import NULLS
from .canvas import BLUE, ORANGE, Picture, chart, new_figure, picture

_MOST_NAMED = 40
_LOW_WEIGHT = 0.5
_GUARDS_AGAINST = {
    "flip": "unequal variances and repeated images",
    "regressor": "subjects of high leverage",
    "permute": "skew in unequal groups",
    "bootstrap": "the skew that the residuals show",
}


def deciding_null(summary: Record) -> str:
    """Which null gave the leading cluster its P-value, in plain words."""
    name, n_nulls = summary["deciding_null"], len(summary["nulls"])
    made = f"made by {NULLS[name]}, which guards against {_GUARDS_AGAINST[name]}"
    if n_nulls == 1:
        text = f"One null decided: that {made}."
    else:
        leading = " on the leading cluster" if summary["n_clusters"] else ""
        text = (
            f"A cluster had to pass {n_nulls} nulls, and its P-value is the largest of theirs. The "
            f"strictest{leading}, and so the one that decided, was that {made}."
        )
    if summary["noise"].get("skew_hidden"):
        text += " So few subjects cannot show skew, so the test could not guard against it."
    elif summary["noise"]["skew_p"] is not None and "bootstrap" not in summary["nulls"]:
        text += " The residuals showed no skew that would call for the bootstrap."
    return text


def weights_chart(summary: Record) -> Picture:
    """A bar for each subject, whose height is the mean weight of its images."""
    subjects = np.array(summary["noise"]["subjects"])
    of_images = np.array(summary["noise"]["weights"])
    names = list(dict.fromkeys(subjects.tolist()))
    weights = np.array([of_images[subjects == name].mean() for name in names])
    figure = new_figure(5.2, 3.2)
    axes = chart(figure, "subject", "weight")
    places = np.arange(1, len(names) + 1)
    axes.bar(places, weights, color=np.where(weights < _LOW_WEIGHT, ORANGE, BLUE).tolist())
    axes.axhline(1, color="black", linewidth=0.8)
    if len(names) <= _MOST_NAMED:
        labels = [name[-14:] for name in names]
        axes.set_xticks(places, labels, rotation=90, fontsize=7, parse_math=False)
    meaning = "Each subject's weight: the inverse of its noise variance over the whole mask"
    if "mixed_effects" in summary["model"]:
        meaning = (
            "Each subject's further weight, which multiplies that of mixed effects at each voxel: "
            "the inverse of the variance that its weighted residuals still have over the whole mask"
        )
    return picture(figure, f"{meaning}, where 1 is the mean. Those under {_LOW_WEIGHT} are orange.")


def whitening_sentence(summary: Record, citation: str) -> str:
    """The methods paragraph's sentence on how the images were weighted."""
    return (
        f"For the robust test, the images of the {counted(summary['n_subjects'], 'subject')} were "
        f"whitened by each subject's noise covariance, pooled over the mask ({citation})."
    )


def robust_draws(summary: Record) -> str:
    """The nulls that were used, with their citations."""
    sources = {"flip": " (Winkler et al., 2014)", "regressor": " (Hemerik et al., 2020)"}
    draws = [
        f"{null['n_draws']:,} draws by {NULLS[name]}{sources.get(name, '')}"
        for name, null in summary["nulls"].items()
    ]
    if len(draws) == 1:
        return draws[0]
    return f"{', '.join(draws[:-1])} and {draws[-1]}, taking the largest of the P-values"
