"""Charts of null distributions, combining tests, the design and the variance kernel."""

import math
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullLocator

from ..io.results.outputs import Record
from ..stats.arrays import Floats
from ..stats.distributions import Statistic, log_one_or_more
from ..stats.geometry.clusters import Clusters
from ..stats.resampling.combining import Combination, Combiner
from ..stats.resampling.null import critical_value
from ..stats.rft.field import RandomField
from ..stats.rft.mass import log_mass_sf
from .canvas import BLUE, GREEN, GREY, ORANGE, RED, Picture, chart, new_figure, picture
from .content import ShownTest, point_names

_MOST_LABELS = 6
_MOST_NULL_POINTS = 4000
_LABEL_BOX = {"boxstyle": "round,pad=0.12", "facecolor": "white", "linewidth": 0}


def null_distribution(test: ShownTest) -> Picture | None:
    """The null distribution of the largest mass, with the observed clusters marked."""
    summary, null = test.summary, test.deciding_null
    if test.method == "rft" and 0 < summary.get("n_vertices", 0) < summary["n_voxels"]:
        return None  # Meshes and voxels each have a law of their own.
    has_null = null is not None or test.method == "rft"
    if not has_null or not summary["significance_by"].endswith("mass"):
        return None
    masses = _column(test, test.mass_column)
    in_resels = test.mass_column != "mass"
    critical = summary["critical"].get(summary["significance_by"])
    maxima = np.zeros(0) if null is None else null.maxima(null.clusters.mass)
    high = 1.6 * max(
        0.01 if in_resels else 1.0,
        4 * (critical or 0),
        masses.max(initial=0),
        maxima.max(initial=0),
    )
    low = (critical or high / 10) / 300
    edges = np.geomspace(low, high, 61)
    if null is None:
        shares = -np.diff(_mass_p_fwe(summary, edges))
        source = "by random field theory"
    else:
        shares = np.histogram(maxima, edges)[0] / len(maxima)
        source = f"in {len(maxima):,} null images"

    if not len(masses) and shares.sum() < 0.01:  # There would be nothing to see.
        return None
    figure = new_figure(5.2, 3.2, arranged=False)
    figure.subplots_adjust(left=0.14, right=0.97, bottom=0.15, top=0.91)
    unit = ", in resels" if in_resels else ""
    axes = chart(figure, f"largest cluster mass in an image{unit}", "share of null images")
    axes.set_title(test.title, fontsize=11)
    axes.stairs(shares, edges, fill=True, color=BLUE, alpha=0.55)
    top = 1.3 * max(shares.max(), 0.01)
    if critical:
        axes.axvline(critical, color="black", linestyle="--", linewidth=1)
    heights = np.full(len(masses), 0.06 * top)
    for place, row in enumerate(test.rows[:_MOST_LABELS]):
        if masses[place] > low:
            heights[place] = top * (0.88 - 0.11 * place)
            style: Record = {"ha": "center", "fontsize": 9, "bbox": _LABEL_BOX}
            axes.text(masses[place], heights[place], row["number"], **style)
    colours = [RED if is_significant else GREY for is_significant in test.significant()]
    axes.vlines(masses, 0, heights, colors=colours, linewidth=1.3)
    axes.set(xscale="log", xlim=(low, high), ylim=(0, top))
    _plain_ticks(axes.xaxis)
    dashed = f" Clusters past the dashed line, {critical:.4g}, are significant." if critical else ""
    return picture(figure, f"The largest mass {source}. Lines mark the observed clusters.{dashed}")


def rejection_boundaries(test: ShownTest) -> Picture | None:
    """The combined test's extent against intensity, with the boundary where each test rejects."""
    summary, alpha = test.summary, test.summary["alpha"]
    null = test.deciding_null
    if test.method != "combined" or null is None or len(null.clusters) == 0:
        return None
    settings = summary["combination"]
    intensity = settings["intensity"]
    threshold = summary["threshold_stat"]
    extents = _column(test, "extent" if test.on_surface or test.is_array else "extent_voxels")
    heights = np.abs(_column(test, f"{intensity}_stat"))
    null_heights = null.clusters.statistic(intensity)
    widest = 2 * max(extents.max(initial=1), null.clusters.extent.max())
    usual = np.quantile(null.maxima(null_heights), 0.995)
    highest = 1.1 * max(heights.max(initial=0), usual, 1.1 * threshold)
    across, up = np.meshgrid(np.geomspace(0.8, widest, 240), np.linspace(threshold, highest, 240))
    unused = np.zeros(across.size, dtype=int)
    masses = across * (up - threshold)
    plane = Clusters(unused, unused, across.ravel(), masses.ravel(), up.ravel(), up.ravel())

    figure = new_figure(7.5, 4.2)
    axes = chart(figure, f"extent ({point_names(summary)[1]})", f"{intensity} {test.stat_name}")
    some = slice(None, None, math.ceil(len(null.clusters) / _MOST_NULL_POINTS))
    axes.plot(null.clusters.extent[some], null_heights[some], ".", color="#ccd0d6", markersize=2)
    tests: dict[str, tuple[Combiner, str, Any]] = {
        "extent alone": (lambda clusters: clusters.statistic("extent"), GREY, ":"),
        f"{intensity} alone": (lambda clusters: clusters.statistic(intensity), GREY, "--"),
        "Tippett": (Combination(**settings | {"method": "tippett"}).combiner(null), BLUE, "-"),
        "Fisher": (Combination(**settings | {"method": "fisher"}).combiner(null), ORANGE, "-"),
    }
    # Only then is mass, and so the meta test, a function of the two plotted values.
    if intensity == "mean" and summary["mass_definition"] == "excess":
        tests["mass"] = (lambda clusters: clusters.mass, GREEN, "-")
        if settings["method"] == "meta":
            tests["meta"] = (Combination(**settings).combiner(null), "black", "-.")
    keys = []
    for name, (statistic, colour, style) in tests.items():
        critical = critical_value(null.maxima(statistic(null.clusters)), alpha)
        if critical is None:
            continue
        rejects = statistic(plane).reshape(up.shape) > critical
        if rejects.any() and not rejects.all():
            axes.contour(across, up, rejects, [0.5], colors=[colour], linestyles=[style])
            keys.append(Line2D([], [], color=colour, linestyle=style, label=name))
    colours = [RED if is_significant else "black" for is_significant in test.significant()]
    axes.scatter(extents, heights, s=22, c=colours, zorder=3)
    for row, extent, height in zip(test.rows[:_MOST_LABELS], extents, heights, strict=False):
        axes.annotate(row["number"], (extent, height), (4, 4), textcoords="offset points")
    axes.set(xscale="log", xlim=(0.8, widest), ylim=(threshold, highest))
    _plain_ticks(axes.xaxis)
    figure.legend(handles=keys, loc="outside right upper", frameon=False)
    return picture(
        figure,
        f"Each test rejects above or to the right of its line, at FWE {alpha:g}. Large points are "
        "the observed clusters, red if significant; small ones are a sample of the null's.",
    )


def design_matrix(model: Record) -> Picture:
    """The (images, columns) design as a picture, under the contrast's weights."""
    design = np.array(model["design"])
    weights = np.atleast_2d(model["weights"])
    figure = new_figure(min(10.0, 3 + 0.45 * design.shape[1]), 3.8)
    axes = figure.add_subplot(ylabel="scan" if "runs" in model else "image")
    sizes = np.abs(design).max(axis=0)
    axes.imshow(
        design / np.where(sizes > 0, sizes, 1),
        cmap="RdBu_r",
        vmin=-1.3,
        vmax=1.3,
        aspect="auto",
        interpolation="nearest",
        extent=(-0.5, design.shape[1] - 0.5, len(design) + 0.5, 0.5),
    )
    places = np.arange(design.shape[1])[:: math.ceil(design.shape[1] / 45)]
    names = [model["columns"][place] for place in places]
    names = [name if len(name) <= 32 else f"{name[:18]}…{name[-12:]}" for name in names]
    axes.set_xticks(places, names, rotation=40, ha="right", parse_math=False, fontsize=8)
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    above = ["\n".join(f"{weight + 0:.2g}" for weight in weights[:6, place]) for place in places]
    axes.secondary_xaxis("top").set_xticks(places, above, fontsize=8)
    return picture(figure, "The design, each column scaled alike, with the contrast above it.")


def kernel_choice(choice: Record) -> Picture:
    """The smoothed variance's error against the kernel's FWHM in mm."""
    figure = new_figure(5.2, 3.2)
    axes = chart(figure, "FWHM of the variance kernel (mm)", "share of the unsmoothed MSE")
    for key, name, colour in (
        ("variance", "variance", BLUE),
        ("bias2", "squared bias", ORANGE),
        ("mse", "MSE", "black"),
    ):
        axes.plot(choice["candidate_fwhm_mm"], choice[key], color=colour, label=name)
    axes.axvline(choice["fwhm_mm"], color=RED, linestyle="--", linewidth=1, label="chosen")
    axes.set_ylim(0, 1.3)
    axes.legend(frameon=False, fontsize=9)
    bound = ", the widest allowed" if choice["at_bound"] else ""
    return picture(
        figure,
        f"Estimated error of the smoothed variance: least at {choice['fwhm_mm']:g} mm{bound}.",
    )


def _column(test: ShownTest, name: str) -> Floats:
    return np.array([float(row[name]) for row in test.rows])


def _plain_ticks(axis: Axis) -> None:
    """Label powers of ten as plain numbers, which also spares loading the mathematics fonts."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def _mass_p_fwe(summary: Record, masses: Floats) -> Floats:
    """The random field test's FWE P-value for each of these masses."""
    statistic = Statistic(summary["stat_type"], summary["dof"] or math.inf)
    fwhm = np.array(summary["fwhm_voxels"])
    if "n_vertices" in summary:  # Its masses are in resels.
        fwhm = np.ones(2 if summary["n_vertices"] else 3)
    field = RandomField(statistic, fwhm, summary["n_voxels"], np.array(summary["resel_counts"]))
    log_p = log_mass_sf(masses, field, summary["threshold_z"], summary["mass_model"])
    return np.exp(log_one_or_more(math.log(summary["expected_clusters"]["mass"]) + log_p))
