"""A statistic's kind and degrees of freedom, as summaries and null files hold them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...stats.distributions import Statistic


def describe_statistic(statistic: Statistic) -> dict[str, Any]:
    rank = statistic.numerator_dof if statistic.kind == "F" else None
    return {"stat_type": statistic.kind, "dof": statistic.dof, "numerator_dof": rank}


def recorded_statistic(record: Mapping[str, Any]) -> Statistic:
    return Statistic(record["stat_type"], record["dof"] or np.inf, record["numerator_dof"] or 1.0)
