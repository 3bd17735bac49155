"""From raw BOLD runs to a subject's cluster P-values, with no program outside Python.

    python nipy_pipeline.py OUT --bold RUN... --events EVENTS... --tr 2 --contrast 'a - b'

nipy realigns the runs (pip install nipy), ArtifactDetect finds outlying volumes, and SpecifyModel
joins them with the motion and the BIDS events.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import nibabel as nib
from nipype import Node, Workflow
from nipype.algorithms.modelgen import SpecifyModel
from nipype.algorithms.rapidart import ArtifactDetect
from nipype.interfaces.nipy import SpaceTimeRealigner

from nipype_clustermass.workflows import init_first_level_wf


def build(
    bold: Sequence[Path],
    events: Sequence[Path],
    tr: float,
    contrasts: Sequence[str],
    out: Path,
    slice_times: Sequence[float] | None = None,
    **settings: Any,
) -> Workflow:
    """`settings` go to the first level. The runs' file names must differ."""
    realign = Node(SpaceTimeRealigner(in_file=[str(run.absolute()) for run in bold]), "realign")
    # nipy resamples every slice to the start of its volume, so start_time_s stays 0. Slice times
    # are always given, since nipy 0.6 fails to guess the slice axis under NumPy 2.4.
    times = list(slice_times or [0.0] * nib.load(bold[0]).shape[2])
    realign.inputs.trait_set(tr=tr, slice_times=times, slice_info=2)
    outliers = Node(
        ArtifactDetect(
            parameter_source="NiPy",
            mask_type="spm_global",
            norm_threshold=1.0,
            zintensity_threshold=3.0,
            save_plot=False,
        ),
        "outliers",
    )
    model = Node(
        SpecifyModel(
            bids_event_file=[str(table.absolute()) for table in events],
            input_units="secs",
            time_repetition=tr,
            high_pass_filter_cutoff=128.0,
            parameter_source="NIPY",
        ),
        "model",
    )
    first_level = init_first_level_wf(
        contrasts=contrasts, repetition_time_s=tr, output_dir=out, **settings
    )

    workflow = Workflow("nipy_pipeline", base_dir=str(out.absolute() / "work"))
    motion = ("par_file", "realignment_parameters")
    workflow.connect(
        [
            (realign, outliers, [("out_file", "realigned_files"), motion]),
            (realign, model, [("out_file", "functional_runs"), motion]),
            (outliers, model, [("outlier_files", "outlier_files")]),
            (realign, first_level, [("out_file", "inputnode.bold_files")]),
            (model, first_level, [("session_info", "inputnode.session_info")]),
        ]
    )
    return workflow


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path)
    parser.add_argument("--bold", type=Path, nargs="+", required=True)
    parser.add_argument("--events", type=Path, nargs="+", required=True)
    parser.add_argument("--tr", type=float, required=True, help="seconds")
    parser.add_argument("--contrast", dest="contrasts", action="append", required=True)
    parser.add_argument(
        "--slice-times", type=float, nargs="+", help="seconds, along the third axis"
    )
    parser.add_argument("--mask", dest="mask_files", type=Path)
    parser.add_argument("--smoothing-fwhm-mm", type=float, default=6.0)
    build(**vars(parser.parse_args())).run()
