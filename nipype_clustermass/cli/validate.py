"""`clustermass validate`."""

import argparse
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..analysis.groups.analysis import GROUP_KEYWORDS
from ..analysis.groups.contrasts import only_contrast
from ..analysis.groups.study import OpenedStudy
from ..analysis.inputs import GroupInputs
from ..analysis.keywords import checked_keywords, from_keywords
from ..analysis.progress import progress_bar
from ..analysis.settings import Settings
from ..errors import InputError, StepFailedError, listing
from ..io.files import require_writable, write_record
from ..io.images.sources import open_source
from ..io.results import names
from ..io.results.publish import publish, published_files
from ..simulation.execution import code_digest, run_study
from ..simulation.outputs import write_flip_rates, write_study
from ..simulation.results import FAILED, summarise
from ..simulation.studies import STUDIES
from ..simulation.user_data import DEFAULT_THRESHOLDS, FlipRates, rates_under_flips
from .options import add_option, available_cores
from .printing import warn
from .runner import LOCK, only_run_in

_WORK = ".clustermass-validation"
_STUDY_SUMMARY, _FLIP_SUMMARY = names.summary("validation"), names.summary("owndata")
_COUNTED_VERDICTS = ("passed", FAILED, "liberal")
_N_FLIPS = 2000
_OF_USER_IMAGES = (
    "volume",
    "null_value",
    "mask_file",
    "design_file",
    "formula",
    "drop_missing",
    "subjects",
    "blocks",
    "whole_blocks",
    "tail",
    "connectivity",
    "alpha",
    "search_mask_file",
    "smoothness_method",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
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
    images = parser.add_argument_group("your own images, in place of simulations")
    images.add_argument(
        "--images",
        dest="in_files",
        nargs="+",
        type=Path,
        metavar="IMAGE",
        help="a group's contrast images: 3D images, or a 4D",
    )
    for entry in GROUP_KEYWORDS:
        if entry.keyword in _OF_USER_IMAGES:
            add_option(images, entry)
    images.add_argument("--contrast", metavar="C", help="one contrast, as in 'clustermass group'")
    images.add_argument(
        "--threshold-p",
        nargs="+",
        type=float,
        metavar="P",
        help=f"cluster-forming thresholds (default: {' '.join(map(str, DEFAULT_THRESHOLDS))})",
    )
    images.add_argument(
        "--n-flips", type=int, metavar="N", help=f"sign flips (default: {_N_FLIPS})"
    )


def run(
    out: Path,
    seed: int,
    num_threads: int | None = None,
    studies: Sequence[str] = (),
    quick: bool = False,
    **keywords: Any,
) -> None:
    """Run the simulations or, given images, flip the signs of their residuals."""
    cores = available_cores() if num_threads is None else num_threads
    settings = Settings.of(seed=seed, num_threads=cores)
    if "in_files" in keywords:
        if studies or quick:
            flag = "--studies" if studies else "--quick"
            raise InputError(f"{flag} is for simulations: leave out --images.")
        _check_user_images(out.absolute(), settings, **keywords)
    elif keywords:
        raise InputError(
            f"{listing(f'`{name}`' for name in keywords)} would have no effect without --images."
        )
    else:
        _run_studies(out.absolute(), seed, cores, studies, quick)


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
                cases = run_study(study, out / _WORK, seed, quick, cores, progress)
            rows = summarise(cases)
            files += write_study(scratch, study, cases, rows)
            verdicts = Counter(row.verdict for row in rows)
            counts = {name: verdicts[name] for name in _COUNTED_VERDICTS if verdicts[name]}
            told = "".join(f", {count} {verdict}" for verdict, count in counts.items())
            print(f"{study.name}: {total:,} data sets, {len(rows)} results{told}", flush=True)
            cpu_seconds = round(sum(case.cpu_seconds for case in cases), 1)
            records[study.name] = {"title": study.title, **counts, "cpu_seconds": cpu_seconds}
            for row in rows:
                if row.verdict == FAILED:
                    failed.append(f"{study.name} ({row.case}: {row.test})")
        summary = {"seed": seed, "quick": quick, "code": code_digest(), "studies": records}
        deliver([*files, write_record(scratch / _STUDY_SUMMARY, "validation", summary)])
    if failed:
        raise StepFailedError(f"An error rate is not what it should be in {listing(failed, 5)}.")


def _check_user_images(
    out: Path,
    settings: Settings,
    contrast: str | None = None,
    threshold_p: Sequence[float] = DEFAULT_THRESHOLDS,
    n_flips: int = _N_FLIPS,
    **keywords: Any,
) -> None:
    keywords = checked_keywords(GROUP_KEYWORDS, keywords)
    settings = settings.changed(**keywords)
    inputs = from_keywords(GroupInputs, keywords)
    thresholds = [replace(settings.clusters, threshold_p=p) for p in dict.fromkeys(threshold_p)]
    tested = only_contrast(contrast).contrast
    if settings.shuffling.whole_blocks and inputs.blocks is None:
        raise InputError("whole_blocks needs `blocks`: a block label for each image.")
    for path in keywords["in_files"]:
        if isinstance(open_source(path), tuple):
            raise InputError(
                f"{path} is a surface image, and this check is for volumes. On a surface, compare "
                "the random field P-values with those of the robust or the permutation test."
            )
    opened = OpenedStudy.of(inputs)
    opened.design.model(tested)
    with _results_in(out, _FLIP_SUMMARY) as (scratch, deliver):
        found = rates_under_flips(opened.fit(), tested, settings, thresholds, n_flips)
        _print_flip_rates(found, settings.clusters.alpha)
        for text in found.summary["warnings"]:
            warn(text)
        files = write_flip_rates(scratch, found, settings.clusters.alpha)
        deliver([*files, write_record(scratch / _FLIP_SUMMARY, "validation", found.summary)])


def _print_flip_rates(found: FlipRates, alpha: float) -> None:
    n_flips = found.summary["n_flips"]
    print(
        f"Share of {n_flips:,} sign flips with a false cluster at FWE P <= {alpha:g} "
        "(*: clearly above that)\n"
    )
    print(f"  {'threshold P':16}" + "".join(f"{p:>9g} " for p in found.rates))
    for law in next(iter(found.rates.values())):
        rates = [by_law[law] for by_law in found.rates.values()]
        cells = (f"{rate.rate:9.3f}{'*' if rate.low > alpha else ' '}" for rate in rates)
        print(f"  {law:16}" + "".join(cells))
    print()


@contextmanager
def _results_in(out: Path, summary: str) -> Iterator[tuple[Path, Callable[[list[Path]], None]]]:
    """Yield a scratch folder, and the function that publishes its files."""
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
