"""The layout on disk of a scenario's store, which is a Zarr 3 group that xarray can open.

The last band is in the root group. The other bands and the coarse grids are in subgroups.
"""

import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from asteroid_reach.files.record import frozen, plain, scenario_from
from asteroid_reach.files.results.result_tables import versions
from asteroid_reach.files.stores.stored_slices import SLICES_DONE, StoredSlices, cached
from asteroid_reach.files.stores.zarr_arrays import (
    add_values,
    completed,
    damage_in,
    listed_files,
    read_header,
    require_space,
    zarr,
)
from asteroid_reach.files.swap import replacing
from asteroid_reach.spacecraft.grids.band import Band
from asteroid_reach.spacecraft.grids.plan import Plan
from asteroid_reach.spacecraft.mission.scenario import Scenario
from asteroid_reach.spacecraft.run.audit import Audit
from asteroid_reach.spacecraft.run.planner import KINDS

FORMAT, FORMAT_VERSION = "asteroid-reach value function", 5


@dataclasses.dataclass(frozen=True, eq=False)
class Store:
    """An open store.

    Attributes:
        grids: The time slices of each of the plan's grids.
        solves: The number of the solve that the store holds, counted from 1. It rises each time that the scenario is
            solved again on a better grid.
        audit: What the comparison of Σ with verified flights showed, or None if that has not been made yet.
    """

    path: Path
    scenario: Scenario
    plan: Plan
    grids: dict[Band, StoredSlices]
    solves: int
    audit: Audit | None

    def done(self, band: Band) -> int:
        """Returns the number of time slices of `band` that have been written."""
        return self.grids[band].done

    def slices(self, cache_bytes: int) -> list[Sequence[jax.Array]]:
        """Returns each grid's time slices. They are read on demand, and about `cache_bytes` of them are cached."""
        return cached([self.grids[band] for band in self.plan.grids], cache_bytes)


def open_group(path: Path, mode: str) -> Store:
    """Opens a store, finished or not, in the current format or any earlier one."""
    header = read_header(
        path,
        FORMAT,
        FORMAT_VERSION,
        "Give a folder that the solve command wrote. To start a new solve, give a new or empty folder.",
    )
    with damage_in(path):
        header = frozen(_upgraded(header))
        scenario, plan, grids = (
            scenario_from(header["scenario"], header["format_version"]),
            _plan_from(header["plan"]),
            {},
        )
        for band, name in _group_names(plan).items():
            grids[band] = StoredSlices(path, name, mode, (len(band.times), *band.shape))
            band.problem(scenario)
        audit = header["audit"] and Audit(**header["audit"])
        return Store(path, scenario, plan, grids, header["solves"], audit)


def create(path: Path, scenario: Scenario, plan: Plan, solves: int) -> None:
    """Creates a store that has no time slices yet. Any other files in `path` are left alone.

    Args:
        path: The store's folder.
        scenario: The transfer problem.
        plan: The grids to solve on.
        solves: The number of this solve, counted from 1. From the second solve on, the new store replaces that of the
            previous solve.
    """

    def earlier_files() -> list[str]:
        return _files_of(open_group(path, "r")) if solves > 1 else []

    with replacing(path, earlier_files) as draft:
        require_space(draft, sum(len(band.times) * math.prod(band.shape) for band in plan.grids), path)
        names = _group_names(plan)
        header = {"format": FORMAT, "format_version": FORMAT_VERSION, "versions": versions()}
        header |= plain({"plan": plan, "scenario": scenario, "solves": solves, "audit": None})
        for band in reversed(plan.grids):
            attributes = {SLICES_DONE: 0} | ({} if names[band] else header)
            _add_arrays(zarr().create_group(draft / names[band], zarr_format=3, attributes=attributes), band, scenario)


def finish(store: Store, audit: Audit) -> None:
    """Records the outcome of the store's check."""
    completed(store.path, _files_of(store), {"audit": plain(audit)})


def _files_of(store: Store) -> list[str]:
    names = _group_names(store.plan)
    return listed_files(store.path, {group: ("value", "time_to_go", *band.axes) for band, group in names.items()})


def _add_arrays(group: Any, band: Band, scenario: Scenario) -> None:
    nodes = {"time_to_go": np.array(band.times)} | dict(zip(band.axes, band.lattice.vectors, strict=True))
    chunk = band.problem(scenario).sharding(jax.devices()).shard_shape(band.shape)
    add_values(group, nodes, band.units, chunk, band.meaning, [scenario, band])


def _group_names(plan: Plan) -> dict[Band, str]:
    coarse = {band: f"coarse-{number}" for number, band in enumerate(plan.coarse, 1)}
    return coarse | {band: f"band-{number}" for number, band in enumerate(plan.bands, 1)} | {plan.bands[-1]: ""}


def _plan_from(record: dict[str, Any]) -> Plan:
    bands: dict[str, Any] = {name: tuple(map(_band_from, record[name])) for name in ("bands", "coarse")}
    return Plan(**record | bands)


def _band_from(fields: dict[str, Any]) -> Band:
    kinds = [kind for kind in KINDS if kind.own_axis in fields["axes"]]
    return kinds[0](**fields)


def _upgraded(header: dict[str, Any]) -> dict[str, Any]:
    """Converts a header of any format version to the current one."""
    version = header["format_version"]
    if version == 1:
        header = _from_version_1(header)
    if version <= 3:
        header = _from_version_3(header)
    return _from_version_4(header) if version <= 4 else header


def _from_version_4(header: dict[str, Any]) -> dict[str, Any]:
    """Converts the warnings of the check to an audit that leaves Σ as it was stored."""
    findings = header["findings"]
    return header | {"audit": None if findings is None else {"finding": " ".join(findings)}}


def _from_version_3(header: dict[str, Any]) -> dict[str, Any]:
    """Marks each grid of a header from format version 2 or 3, so that it keeps its scheme and its error bar."""
    plan = header["plan"]
    marked = {name: [dict(band, before_version_4=True) for band in plan[name]] for name in ("bands", "coarse")}
    return header | {"plan": plan | marked}


def _from_version_1(header: dict[str, Any]) -> dict[str, Any]:
    """Converts a header from format version 1, which has a single grid, no coarse grid and no check against flights."""
    band = dict(header["plan"], version_1=True, cfl_number=1.2)
    plan = {"deadlines": band.pop("deadlines"), "covered": band.pop("covered"), "bands": [band], "coarse": []}
    return header | {"plan": plan, "solves": 1, "findings": []}
