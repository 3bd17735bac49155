"""The conjunction of several contrasts: their minimum statistic, and its null distributions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...io.results import names
from ...io.results.null_file import StoredNull
from ...io.results.outputs import Record, StepResult, Summary
from ...stats.resampling.families import minimum_statistic
from .maps import tested_output

# The rest of a test's details describe one contrast's own draws.
_OF_EVERY_CONTRAST = ("dof", "small_volume", "seed", "tfce", "excluded_voxels")
# What the methods paragraph says of those draws.
_OF_ITS_DRAWS = (
    "n_permutations",
    "n_subjects",
    "shuffle",
    "enumerated",
    "n_blocks",
    "whole_blocks",
    "freedman_lane",
)


def minimum_map(models: Sequence[StepResult], titles: Sequence[str], tail: str) -> StepResult:
    """Compute each voxel's least extreme statistic over the contrasts, and describe them."""
    maps = [model.outputs[tested_output(model)] for model in models]
    records = [model.summary for model in models]
    least = minimum_statistic(np.array([image.values for image in maps]), tail)
    conjoined = {
        "conjoined": True,
        "contrast": "; ".join(titles),
        "weights": np.vstack([record["weights"] for record in records]),
    }
    summary = {
        "method": "conjunction",
        "contrasts": titles,
        "model": records[0] | conjoined,
        "warnings": list(dict.fromkeys(text for record in records for text in record["warnings"])),
    }
    name = names.statmap(records[0]["stat_type"])
    return StepResult(
        {
            "stat_file": replace(maps[0], name=name, values=least),
            "summary_file": Summary.of(names.summary("conjunction"), "summary", summary),
        }
    )


def conjoined_null(tests: Sequence[StoredNull], titles: Sequence[str]) -> StoredNull:
    """Join one test of each contrast into that of their minimum, which must pass all the nulls."""
    first = tests[0]
    draws = {
        f"{number}. {title}: {name}": null_draws
        for number, (title, test) in enumerate(zip(titles, tests, strict=True), start=1)
        for name, null_draws in test.draws.items()
    }
    details = {name: first.details[name] for name in _OF_EVERY_CONTRAST}
    details["n_permutations"] = max(null_draws.n_draws for null_draws in draws.values())
    details["conjunction"] = titles
    details["members"] = [_describe_draws(test) for test in tests]
    return replace(
        first,
        values=minimum_statistic(np.array([test.values for test in tests]), first.rule.tail),
        draws=draws,
        details=details,
        warnings=tuple(dict.fromkeys(text for test in tests for text in test.warnings)),
    )


def _describe_draws(test: StoredNull) -> Record:
    described = {name: test.details[name] for name in _OF_ITS_DRAWS if name in test.details}
    counts = {name: {"n_draws": draws.n_draws} for name, draws in test.draws.items()}
    return described | {"nulls": counts}
