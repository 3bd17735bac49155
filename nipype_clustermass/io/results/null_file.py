"""The null file: a resampling test's observed image and every cluster of every draw."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, listing
from ...stats.arrays import Floats, Ints
from ...stats.geometry import Domain, restore_domain
from ...stats.geometry.clusters import Clusters, ObservedClusters, find_clusters
from ...stats.geometry.regions import Regions
from ...stats.resampling.active import active_points
from ...stats.resampling.null import Null
from ...stats.thresholds import ClusterRule, ClusterSettings
from ..files import PathLike, to_json
from . import names
from .archive import open_archive, write_archive
from .statistic import describe_statistic, recorded_statistic

# Details that are not compared between shards. The digest covers what they come from, and paths
# may be spelt otherwise, or last digits differ, on another machine.
_DERIVED = {"model", "noise"}


@dataclass(frozen=True)
class Draws:
    """The draws of one null from `first_draw` on, of `n_draws` in the whole test."""

    null: Null
    n_draws: int
    first_draw: int = 0


@dataclass(frozen=True)
class StoredNull:
    """A whole resampling test, or one shard of it.

    Attributes
    ----------
    values : (V,) float
        The observed statistic.
    draws : dict
        By the name of each null. A test with only one names it as itself.
    details : dict
        The settings of the test, as they go into its summary.
    inputs_digest : str
        Of the data and the design; shards of one test share it.
    regions : Regions, optional
        From the test's atlas.
    """

    method: str
    values: Floats
    domain: Domain
    rule: ClusterRule
    alpha: float
    draws: dict[str, Draws]
    details: dict[str, Any]
    warnings: tuple[str, ...]
    inputs_digest: str = ""
    regions: Regions | None = None

    @property
    def nulls(self) -> dict[str, Null]:
        return {name: draws.null for name, draws in self.draws.items()}

    @property
    def first(self) -> Draws:
        return next(iter(self.draws.values()))

    def write(self, folder: Path, prefix: str = "") -> Path:
        return write_null(folder / (prefix + names.null(self.method)), self)

    def observed(self) -> ObservedClusters:
        return find_clusters(self.values, self.domain, self.rule)

    def active_points(self, observed: ObservedClusters, alpha: float) -> Ints | None:
        """Return the least number of active points in each cluster, if the draws can tell."""
        nulls = self.nulls.values()
        # Of a conjunction, each contrast may be null in another part, and no one null covers that.
        if "conjunction" in self.details or any(len(null.slopes) < len(null) for null in nulls):
            return None
        return active_points(observed, [null.slopes for null in nulls], alpha)

    def settings(self) -> dict[str, Any]:
        return {
            "method": self.method,
            **describe_statistic(self.rule.statistic),
            "threshold_stat": self.rule.threshold,
            "tail": self.rule.tail,
            "mass_definition": self.rule.mass_definition,
            "alpha": self.alpha,
            "n_draws": self.first.n_draws,
            "inputs_digest": self.inputs_digest,
            **self.domain.stored()[0],
        }


def write_null(path: Path, stored: StoredNull) -> Path:
    """Write a whole test or a shard as an `.npz` archive."""
    record = stored.settings() | {"first_draw": stored.first.first_draw}
    record |= {"details": stored.details, "warnings": stored.warnings}
    arrays = {"observed_stat": stored.values, **stored.domain.stored()[1]}
    for number, null in enumerate(stored.nulls.values()):
        prefix = _prefix(number)
        arrays |= {f"{prefix}max_stat": null.max_stat, f"{prefix}max_tfce": null.max_tfce}
        arrays[f"{prefix}slopes"] = null.slopes
        for column in fields(Clusters):
            arrays[f"{prefix}cluster_{column.name}"] = getattr(null.clusters, column.name)
    if stored.regions is not None:
        record["regions"] = {"atlas": stored.regions.atlas, "names": stored.regions.names}
        arrays["regions"] = stored.regions.places
    record["nulls"] = [
        {"name": name, "n_draws": draws.n_draws, "first_draw": draws.first_draw}
        for name, draws in stored.draws.items()
    ]
    return write_archive(path, "null", record, arrays)


def _prefix(number: int) -> str:
    """Return what the names of a null's arrays start with."""
    return f"null{number}_" if number else ""


def read_null(name: PathLike) -> StoredNull:
    """Read the null of a whole test."""
    return merge_shards([name])


def merge_shards(files: Sequence[PathLike]) -> StoredNull:
    """Join shards, given in any order, if they make up exactly one test."""
    shards = [(_read(name), name) for name in files]
    shards.sort(key=lambda pair: pair[0].first.first_draw)
    lead, lead_name = shards[0]
    reached = 0
    for shard, name in shards:
        if causes := _differences(shard, lead):
            raise InputError(
                f"{name} and {lead_name} are not shards of one test: they differ in "
                f"{listing(causes)}."
            )
        if shard.first.first_draw < reached:
            raise InputError(f"{name} repeats shuffles that another shard holds.")
        if shard.first.first_draw > reached:
            break
        reached += len(shard.first.null)
    if reached != lead.first.n_draws:
        raise InputError(
            f"A shard is missing: none of {listing(files, 3)} holds shuffle {reached + 1} of "
            f"{lead.first.n_draws}."
        )
    if len(shards) == 1:
        return lead
    draws = {
        name: Draws(Null.concatenate([shard.nulls[name] for shard, _ in shards]), part.n_draws)
        for name, part in lead.draws.items()
    }
    return replace(lead, draws=draws)


def _differences(shard: StoredNull, lead: StoredNull) -> list[str]:
    """Name the settings in which two shards differ."""
    found = shard.settings() | shard.details | {"nulls": list(shard.draws)}
    expected = lead.settings() | lead.details | {"nulls": list(lead.draws)}
    differing = []
    for key in sorted((expected.keys() | found.keys()) - _DERIVED):
        if to_json({key: found.get(key)}) != to_json({key: expected.get(key)}):
            differing.append("data or design" if key == "inputs_digest" else key)
    return differing


def _read(name: PathLike) -> StoredNull:
    with open_archive(name, "null") as (record, arrays):
        settings = ClusterSettings(
            threshold_stat=record["threshold_stat"], tail=record["tail"], alpha=record["alpha"]
        )
        nulls = record.get("nulls") or [record | {"name": record["method"]}]
        draws = {
            entry["name"]: Draws(
                _read_null(arrays, _prefix(number)), int(entry["n_draws"]), int(entry["first_draw"])
            )
            for number, entry in enumerate(nulls)
        }
        stored = StoredNull(
            method=record["method"],
            values=arrays["observed_stat"],
            domain=restore_domain(record, arrays),
            rule=settings.rule(recorded_statistic(record), record["mass_definition"]),
            alpha=settings.alpha,
            draws=draws,
            details=dict(record["details"]),
            warnings=tuple(record["warnings"]),
            inputs_digest=record["inputs_digest"],
            regions=Regions(arrays["regions"], **record["regions"])
            if "regions" in record
            else None,
        )
        if stored.values.shape != (len(stored.domain),) or not np.isfinite(stored.values).all():
            raise ValueError("its statistic does not fit its domain")
        if stored.regions is not None:
            places = stored.regions.places
            if places.shape != stored.values.shape or places.max() >= len(stored.regions.names):
                raise ValueError("its regions do not fit its domain")
        return stored


def _read_null(arrays: Mapping[str, Any], prefix: str) -> Null:
    columns = [arrays[f"{prefix}cluster_{column.name}"] for column in fields(Clusters)]
    clusters = Clusters(*columns)
    slopes = arrays[f"{prefix}slopes"] if f"{prefix}slopes" in arrays else np.empty(0)
    null = Null(clusters, arrays[f"{prefix}max_stat"], arrays[f"{prefix}max_tfce"], slopes)
    # The compiled kernels trust their indices, so a file's must be checked.
    if not (
        all(column.shape == (len(clusters),) for column in columns)
        and all(np.isfinite(array).all() for array in (*columns, null.max_stat))
        and ((clusters.image >= 0) & (clusters.image < len(null))).all()
        and {len(null.max_tfce), len(slopes)} <= {0, len(null)}
        and (slopes >= 0).all()
    ):
        raise ValueError("its arrays do not fit together")
    return null
