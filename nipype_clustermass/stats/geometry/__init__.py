"""Where values live: domains, their clusters and their smoothness."""

from collections.abc import Mapping
from typing import Any

from .domain import Domain
from .graph import Graph
from .lattice import Lattice
from .surface import Surface

__all__ = ["Domain", "Graph", "Lattice", "Surface", "restore_domain"]


def restore_domain(record: Mapping[str, Any], arrays: Mapping[str, Any]) -> Domain:
    """The inverse of `Domain.stored`."""
    if "surface" in record:
        return Surface.restore(record, arrays)
    if "edges" in arrays:
        return Graph(arrays["edges"], arrays["mask"], arrays.get("sizes"))
    return Lattice.restore(record, arrays)
