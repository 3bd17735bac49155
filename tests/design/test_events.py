"""Events whose times do not fit their run."""

import numpy as np
import pytest

from nipype_clustermass.design.runs.events import Events
from nipype_clustermass.design.runs.responses import Condition


@pytest.mark.parametrize(
    ("onsets", "run_s", "warned"),
    [
        ([0.2, 0.8, 1.9], 120, True),
        ([12, 48, 114], 120, False),
        ([1], 120, False),
        ([12, 48], np.inf, False),
    ],
)
def test_onsets_in_minutes_get_a_warning(onsets, run_s, warned):
    ones = np.ones(len(onsets))
    events = Events("events.tsv", [Condition("a", np.array(onsets), ones, ones)])
    assert any("in minutes" in text for text in events.until(run_s)[1]) == warned
