"""A store on disk: a Zarr 3 group that xarray opens. The last band is at its root, and other grids in subgroups."""

import dataclasses
import functools
import json
import math
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from asteroid_reach.errors import InputError
from asteroid_reach.files.record import damage_reported, frozen, plain, require_format, scenario_from
from asteroid_reach.files.results import versions
from asteroid_reach.grids.band import AXIS_UNITS, Band
from asteroid_reach.grids.budget_band import BudgetBand
from asteroid_reach.grids.mean_band import MeanBand
from asteroid_reach.grids.plan import Plan
from asteroid_reach.grids.price_band import PriceBand
from asteroid_reach.mission.scenario import Scenario

FORMAT, FORMAT_VERSION = "asteroid-reach value function", 2

_CODECS = ["bytes", "crc32c"]
_REMEDY = "Solve into a new folder."
_LONG_NAMES = {
    "budget": "level function: at most zero where the target can be reached",
    "log_price": "least of propellant/price + (cells by which the target is missed)²/2",
}


@dataclasses.dataclass(frozen=True, eq=False)
class Store:
    """An open store.

    Attributes:
        groups: The Zarr group of each of the plan's grids. Its attribute `slices_done` counts what is written.
        solves: Which of the run's solves it holds, from 1.
        findings: The warnings from its check against flights, or None before that check.
    """

    path: Path
    scenario: Scenario
    plan: Plan
    groups: dict[Band, Any]
    solves: int
    findings: tuple[str, ...] | None

    @property
    def root(self) -> Any:
        """The group that holds the header and the last band."""
        return self.groups[self.plan.bands[-1]]

    def done(self, band: Band) -> int:
        """Returns the number of slices of `band` that are written."""
        with damage_reported(f"store: {self.path}", _REMEDY):
            return range(len(band.times) + 1)[self.groups[band].attrs["slices_done"]]

    def read(self, band: Band, index: int, part: Any = ()) -> np.ndarray:
        """Returns one slice of `band`, or a `part` of it."""
        with damage_reported(f"store: {self.path}", _REMEDY):
            values = self._arrays[band][(index, *part)]
            if not np.isfinite(values).all():  # Zarr fills a missing chunk with NaN.
                raise ValueError(f"time slice {index} is missing")
        return values

    def slices(self, cache_bytes: int) -> list[Sequence[jax.Array]]:
        """Returns each grid's slices, which are read when they are needed. About `cache_bytes` stay in memory."""
        kept = max(2, cache_bytes // sum(4 * math.prod(band.shape) for band in self.plan.grids))
        return [_Slices(self, band, kept) for band in self.plan.grids]

    @functools.cached_property
    def _arrays(self) -> dict[Band, Any]:
        return {band: group["value"] for band, group in self.groups.items()}


class _Slices(Sequence[jax.Array]):
    def __init__(self, store: Store, band: Band, kept: int) -> None:
        self._count = len(band.times)
        self._slice = functools.lru_cache(kept)(lambda at: jax.device_put(store.read(band, at), jax.local_devices()[0]))

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        return self._slice(range(self._count)[index])


def zarr() -> Any:
    """Imports Zarr, which takes a third of a second that `run` need not pay."""
    import zarr

    return zarr


def open_group(path: Path, mode: str) -> Store:
    """Opens a store of any version, finished or not."""
    where = f"store: {path}"
    if not (path / "zarr.json").is_file():
        raise InputError(f"{where} is not a store. Name a folder that solve wrote, or for solve a new one.")
    with damage_reported(where, _REMEDY):
        header = json.loads((path / "zarr.json").read_bytes()).get("attributes")
        require_format(header, FORMAT, FORMAT_VERSION, where)
        header = frozen(_from_version_1(header) if header["format_version"] == 1 else header)
        scenario, plan, groups = scenario_from(header["scenario"]), _plan_from(header["plan"]), {}
        for band, name in _group_names(plan).items():
            # Zarr would run whichever codec the file names.
            codecs = json.loads((path / name / "value" / "zarr.json").read_bytes())["codecs"]
            if [codec["name"] for codec in codecs] != _CODECS:
                raise ValueError("its values use other codecs than were written")
            groups[band] = zarr().open_group(str(path / name), mode=mode, zarr_format=3, use_consolidated=False)
            array = groups[band]["value"]
            if array.shape != (len(band.times), *band.shape) or array.dtype != np.float32:
                raise ValueError("its values do not match its grid")
            band.problem(scenario)
        return Store(path, scenario, plan, groups, header["solves"], header["findings"])


def create(path: Path, scenario: Scenario, plan: Plan, solves: int) -> None:
    """Builds an empty store aside and moves it in, so that a kill never leaves one without its plan.

    `path` is absent, empty, or the store of the same run's earlier solve.
    """
    path = path.resolve()
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=path.parent) as aside:
        size = sum(4 * len(band.times) * math.prod(band.shape) for band in plan.grids)
        if size > shutil.disk_usage(aside).free:
            raise InputError(f"store: it needs {size / 1e9:.1f} GB, more than is free at {path}. Name another disk.")
        draft, names = Path(aside) / "store", _group_names(plan)
        header = {"format": FORMAT, "format_version": FORMAT_VERSION, "versions": versions()}
        header |= plain({"plan": plan, "scenario": scenario, "solves": solves, "findings": None})
        for band in reversed(plan.grids):
            attributes = {"slices_done": 0} | ({} if names[band] else header)
            _add_arrays(
                zarr().create_group(str(draft / names[band]), zarr_format=3, attributes=attributes), band, scenario
            )
        if path.exists():
            for entry in path.iterdir():  # Whatever the user has put beside the arrays stays.
                if entry.name != "zarr.json" and not (entry / "zarr.json").exists():
                    entry.rename(draft / entry.name)
            path.rename(Path(aside) / "earlier")
        draft.rename(path)


def _add_arrays(group: Any, band: Band, scenario: Scenario) -> None:
    nodes = {"time_to_go": np.array(band.times)} | {
        axis: band.lattice.coordinates(i) for i, axis in enumerate(band.axes)
    }
    for name, data in nodes.items():
        group.create_array(
            name, data=data, dimension_names=[name], attributes={"units": AXIS_UNITS[name]}, fill_value=np.nan
        )
    group.create_array(
        "value",
        shape=(len(band.times), *band.shape),
        chunks=(1, *band.problem(scenario).sharding(jax.devices()).shard_shape(band.shape)),
        dtype="float32",
        fill_value=np.nan,
        compressors=zarr().codecs.Crc32cCodec(),
        dimension_names=list(nodes),
        attributes={"units": "1", "long_name": _LONG_NAMES[band.axes[-1]]},
    )


def _group_names(plan: Plan) -> dict[Band, str]:
    coarse = {band: f"coarse-{number}" for number, band in enumerate(plan.coarse, 1)}
    return coarse | {band: f"band-{number}" for number, band in enumerate(plan.bands, 1)} | {plan.bands[-1]: ""}


def _plan_from(record: dict[str, Any]) -> Plan:
    bands: dict[str, Any] = {name: tuple(map(_band_from, record[name])) for name in ("bands", "coarse")}
    return Plan(**record | bands)


def _band_from(fields: dict[str, Any]) -> Band:
    if "mean_speed" in fields["axes"]:
        return MeanBand(**fields)
    return PriceBand(**fields) if "log_price" in fields["axes"] else BudgetBand(**fields)


def _from_version_1(header: dict[str, Any]) -> dict[str, Any]:
    """Version 1 has one grid, with no coarser one and no check."""
    band = dict(header["plan"], version_1=True, cfl_number=1.2)
    plan = {"deadlines": band.pop("deadlines"), "covered": band.pop("covered"), "bands": [band], "coarse": []}
    return header | {"plan": plan, "solves": 1, "findings": []}
