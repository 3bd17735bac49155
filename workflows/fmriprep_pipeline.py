"""From fMRIPrep's output to the group's cluster P-values.

python fmriprep_pipeline.py BIDS_DIR OUT --contrast 'a - b' [--task T] [--space S]
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nipype import Workflow

from nipype_clustermass.workflows import init_bids_wf


def build(
    bids_dir: Path, out: Path, contrasts: Sequence[str], confounds: Sequence[str], **selection: Any
) -> Workflow:
    workflow = init_bids_wf(
        bids_dir=bids_dir,
        output_dir=out,
        contrasts=contrasts,
        first_level={"confounds": confounds, "smoothing_fwhm_mm": 6.0, "methods": ["rotation"]},
        # For covariates, add for example "formula": "group + center(age)" and a "contrast".
        group={"methods": ["permutation"]},
        threshold_p=0.001,
        **selection,
    )
    workflow.base_dir = str(out.absolute() / ".work")
    return workflow


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("bids_dir", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--contrast", dest="contrasts", action="append", required=True)
    parser.add_argument("--confounds", nargs="+", default=["motion24", "acompcor"])
    parser.add_argument("--derivatives", dest="derivatives_dir", type=Path)
    parser.add_argument("--task")
    parser.add_argument("--space")
    build(**vars(parser.parse_args())).run("MultiProc")
