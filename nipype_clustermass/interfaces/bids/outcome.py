"""How the outcome of a subject or the group reaches the terminal and the log."""

import logging
from collections import ChainMap
from collections.abc import Sequence

from ...errors import plain_error

#: The problem, or None, of each subject or of the group, by the name of its folder.
Outcomes = dict[str, str | None]


def all_outcomes(settled: Outcomes, published: Sequence[Outcomes]) -> Outcomes:
    """Join the outcomes that were known from the start with those of the nodes that have run."""
    return dict(ChainMap(*published, settled))


def announce(name: str, outcome: str) -> None:
    """Say that a subject or the group is "done", "failed" or "up to date"."""
    logging.getLogger("clustermass").info("%s: %s", name, outcome)


def problem_of(error: Exception, name: str) -> str:
    """Log an error in full, and give its cause in a line. An interrupt is raised again."""
    logging.getLogger("nipype").error("%s failed.", name, exc_info=error)
    cause = plain_error(error, "Nipype's log")
    if isinstance(cause, KeyboardInterrupt):
        raise cause from None
    return str(cause)
