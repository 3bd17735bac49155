"""`clustermass validate`."""

import argparse
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from .. import ClusterMassRFT, EstimateSmoothness, PermutationCluster
from ..errors import InputError, StepFailedError, listing
from ..interfaces.inference.resampling import progress_bar
from ..io.files import require_writable, write_record
from ..io.foreign.design_files import named_contrasts
from ..io.images.file import data_file
from ..io.images.masks import read_search_region
from ..io.images.surfaces.images import open_surface_file
from ..io.results import names
from ..io.results.publish import publish, published_files
from ..simulation.execution import code_digest, run_study
from ..simulation.outputs import write_own_rates, write_study
from ..simulation.own_data import DEFAULT_THRESHOLDS, OwnRates, own_error_rates
from ..simulation.results import FAILED, summarise
from ..simulation.studies import STUDIES
from ..stats.thresholds import ClusterSettings
from .options import Options, add_inputs, available_cores, given_settings, planned_study
from .printing import warn
from .runner import LOCK, only_run_in

_WORK = ".clustermass-validation"
_STUDY_SUMMARY, _OWN_SUMMARY = names.summary("validation"), names.summary("owndata")
_N_FLIPS = 2000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The arguments of `clustermass validate`."""
    parser.add_argument("out", type=Path, metavar="OUT", help="folder for the tables and figures")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="seed (default: 0)")
    parser.add_argument(
        "--num-threads",
        type=int,
        metavar="N",
        help="cores to use; results do not depend on it (default: every core)",
    )
    simulated = parser.add_argument_group("simulations (an interrupted run resumes)")
    simulated.add_argument(
        "--studies",
        nargs="+",
        choices=STUDIES,
        metavar="NAME",
        help=f"which to run: {', '.join(STUDIES)} (default: all)",
    )
    simulated.add_argument(
        "--quick",
        action="store_true",
        default=None,
        help="a few data sets of each kind: enough to see the studies run, not to measure a rate",
    )
    own = parser.add_argument_group("your own images, in place of simulations")
    own.add_argument(
        "--images",
        dest="in_files",
        nargs="+",
        type=Path,
        metavar="IMAGE",
        help="a group's contrast images: 3D images, or a 4D",
    )
    add_inputs(own, PermutationCluster, "volume", "null_value")
    add_inputs(own, PermutationCluster, "mask_file", surfaces=False)
    add_inputs(own, PermutationCluster, "design_file", "formula", "drop_missing")
    own.add_argument("--contrast", metavar="C", help="one contrast, as in 'clustermass group'")
    add_inputs(own, PermutationCluster, "subjects", "blocks", "whole_blocks")
    own.add_argument(
        "--threshold-p",
        nargs="+",
        type=float,
        metavar="P",
        help=f"cluster-forming thresholds (default: {' '.join(map(str, DEFAULT_THRESHOLDS))})",
    )
    add_inputs(own, ClusterMassRFT, "tail", "connectivity", "alpha")
    add_inputs(own, ClusterMassRFT, "search_mask_file", surfaces=False)
    add_inputs(own, EstimateSmoothness, "method")
    own.add_argument("--n-flips", type=int, metavar="N", help=f"sign flips (default: {_N_FLIPS})")


def run(options: Options) -> None:
    """Run the simulations or, given images, flip the signs of their residuals."""
    settings = given_settings(options)
    out, seed = settings.pop("out").absolute(), settings.pop("seed")
    cores = settings.pop("num_threads", available_cores())
    if cores < 1:
        raise InputError(f"num_threads must be 1 or more; got {cores}.")
    if seed < 0:
        raise InputError(f"`seed` must be 0 or more; got {seed}.")
    simulation = {name: settings.pop(name) for name in ("studies", "quick") if name in settings}
    if "in_files" in settings:
        if simulation:
            raise InputError(f"--{next(iter(simulation))} is for simulations: leave out --images.")
        _check_own_images(out, settings, seed, cores)
    elif settings:
        raise InputError(
            f"{listing(f'`{name}`' for name in settings)} would have no effect without --images."
        )
    else:
        _run_studies(out, seed, cores, **simulation)


def _run_studies(
    out: Path, seed: int, cores: int, studies: Sequence[str] = (), quick: bool = False
) -> None:
    chosen = [study for name, study in STUDIES.items() if name in studies or not studies]
    if quick:
        warn("A quick run has too few data sets to measure an error rate.")
    files, records, failed = [], {}, []
    with _results_in(out, _STUDY_SUMMARY) as (scratch, deliver):
        for study in chosen:
            total = sum(case.count(quick) for case in study.cases)
            with progress_bar(total, "data sets") as progress:
                samples = run_study(study, out / _WORK, seed, quick, cores, progress)
            rows = summarise(samples)
            files += write_study(scratch, study, samples, rows)
            verdicts = [row.verdict for row in rows]
            counts = {v: verdicts.count(v) for v in ("passed", FAILED, "liberal") if v in verdicts}
            told = "".join(f", {count} {verdict}" for verdict, count in counts.items())
            print(f"{study.name}: {total:,} data sets, {len(rows)} results{told}", flush=True)
            cpu_seconds = round(sum(case.cpu_seconds for case in samples), 1)
            records[study.name] = {"title": study.title, **counts, "cpu_seconds": cpu_seconds}
            failed += [f"{study.name} ({r.case}: {r.test})" for r in rows if r.verdict == FAILED]
        summary = {"seed": seed, "quick": quick, "code": code_digest(), "studies": records}
        deliver([*files, write_record(scratch / _STUDY_SUMMARY, "validation", summary)])
    if failed:
        raise StepFailedError(f"An error rate is not what it should be in {listing(failed, 5)}.")


def _check_own_images(out: Path, settings: Options, seed: int, cores: int) -> None:
    shared = {
        name: settings[name] for name in ("tail", "connectivity", "alpha") if name in settings
    }
    levels = dict.fromkeys(settings.get("threshold_p", DEFAULT_THRESHOLDS))
    thresholds = [ClusterSettings(p, **shared) for p in levels]
    contrasts = named_contrasts({"": settings.get("contrast")})
    if len(contrasts) > 1:
        raise InputError(f"The check takes one contrast; {settings['contrast']} holds several.")
    if settings.get("whole_blocks") and "blocks" not in settings:
        raise InputError("whole_blocks needs `blocks`: a block label for each image.")
    for path in settings["in_files"]:
        if open_surface_file(data_file(path.absolute()), ()) is not None:
            raise InputError(
                f"{path} is a surface image, and this check is for volumes. On a surface, compare "
                "the random field P-values with those of the robust or the permutation test."
            )
    plan = planned_study(settings)
    ((_, contrast),) = contrasts.values()
    plan.design.model(contrast)
    n_flips = settings.get("n_flips", _N_FLIPS)
    first = thresholds[0]
    with _results_in(out, _OWN_SUMMARY) as (scratch, deliver):
        study = plan.fit().hypothesis(contrast)
        search_mask = settings.get("search_mask_file")
        region, about_region = read_search_region(search_mask, study.stack.grid, study.stack.mask)
        warnings = study.warnings + about_region
        method = settings.get("smoothness_method", "kiebel")
        blocks = plan.design.grouped("whole_blocks" in settings).dependent_images(study.model)
        with progress_bar(n_flips * len(thresholds), "flips") as progress:
            own = own_error_rates(
                study,
                thresholds,
                n_flips,
                seed,
                smoothness_method=method,
                region=region,
                blocks=blocks,
                num_threads=cores,
                progress=progress,
            )
        summary = {
            "tail": first.tail,
            "connectivity": first.connectivity,
            "alpha": first.alpha,
            "n_flips": own.n_flips,
            "n_voxels": own.n_voxels,
            "fwhm_voxels": own.fwhm_voxels,
            "seed": seed,
            "smoothness_method": method,
            "search_mask_file": search_mask,
            "model": study.record,
            "warnings": warnings,
        }
        _print_own_rates(own, first.alpha)
        for text in warnings:
            warn(text)
        files = write_own_rates(scratch, own, first.alpha)
        deliver([*files, write_record(scratch / _OWN_SUMMARY, "validation", summary)])


def _print_own_rates(own: OwnRates, alpha: float) -> None:
    print(
        f"Share of {own.n_flips:,} sign flips with a false cluster at FWE P <= {alpha:g} "
        "(*: clearly above that)\n"
    )
    print(f"  {'threshold P':16}" + "".join(f"{p:>9g} " for p in own.rates))
    for law in next(iter(own.rates.values())):
        rates = [by_law[law] for by_law in own.rates.values()]
        cells = (f"{rate.rate:9.3f}{'*' if rate.low > alpha else ' '}" for rate in rates)
        print(f"  {law:16}" + "".join(cells))
    print()


@contextmanager
def _results_in(out: Path, summary: str) -> Iterator[tuple[Path, Callable[[list[Path]], None]]]:
    """A scratch folder, and the function that puts its files in the place of the last run's."""
    require_writable(out)
    earlier = published_files(out)
    if earlier and summary not in earlier:
        raise InputError(
            f"{out} holds the results of another kind of run, which this one would replace. "
            "Choose another output folder."
        )
    created = [folder for folder in (out / _WORK, out) if not folder.exists()]
    (out / _WORK).mkdir(parents=True, exist_ok=True)
    try:
        with only_run_in(out / _WORK), tempfile.TemporaryDirectory() as scratch:
            try:
                yield Path(scratch), partial(_deliver, out)
            finally:
                (out / _WORK / LOCK).unlink(missing_ok=True)
    finally:
        for folder in created:
            with suppress(OSError):  # Only an empty one goes.
                folder.rmdir()


def _deliver(out: Path, files: list[Path]) -> None:
    publish(out, {file.name: file for file in files})
    print(f"Tables and figures: {out}")
