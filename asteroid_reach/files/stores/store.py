"""The one format in which value functions are stored, for a scenario and for a user's own dynamics.

The root's attributes are the *header*. Its `grids` has a record for each group, with the axes, the stored times, the
edges and the scheme of the problem that is solved there. Its `outcome` is null until the solve has finished.
"""

import contextlib
import itertools
import json
import math
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import hj_reachability as hj
import jax
import numpy as np

from asteroid_reach.background import Background
from asteroid_reach.errors import InputError
from asteroid_reach.files import migrations
from asteroid_reach.files.record import FORMAT_VERSION, plain, require_format, versions
from asteroid_reach.files.stores.zarr_arrays import (
    METADATA,
    SLICES_DONE,
    SOLVE_CACHE_BYTES,
    StoredSlices,
    add_values,
    barrier,
    completed,
    consolidate,
    damage_in,
    on_first_process,
    read_array,
    storable,
    write_array,
    zarr,
)
from asteroid_reach.files.swap import has_index, replacing, reserved
from asteroid_reach.reach.method.problem import Problem, Scheme
from asteroid_reach.reach.method.solvers import shares_of_work
from asteroid_reach.reach.numerics.boundary import Closed, Rising, WallBelow, extrapolate_upward
from asteroid_reach.reach.numerics.lattice import Lattice

FORMAT = "asteroid-reach value function"
# The boundary conditions by their stored names: first those that take a `step` parameter, then those that do not.
_STEPPED: dict[str, Any] = {"closed": Closed, "wall": WallBelow, "rising": Rising}
_PLAIN: dict[str, Any] = {"periodic": hj.boundary_conditions.periodic, "upward": extrapolate_upward}


class Group(NamedTuple):
    """What is written to one group of a new store.

    Attributes:
        problem: The problem that is solved there.
        units: The unit of each axis of the values, by name, beginning with the time to go. It may be empty.
        slices: The time slices that are solved so far, or None if the group is not to hold values.
        arrays: Further arrays, by name.
        numbers: Further entries of the group's record.
    """

    problem: Problem
    units: Mapping[str, str]
    slices: Sequence[Any] | None
    arrays: Mapping[str, np.ndarray]
    numbers: Mapping[str, Any]


class Store:
    """An open store, finished or not.

    Attributes:
        path: Its folder.
        header: Its attributes, in the current format.
        slices: The time slices of each group that holds values.
    """

    def __init__(self, path: Path, mode: str = "r") -> None:
        self.path, self.header = path, _header_of(path)
        with damage_in(path):
            self.slices = {
                name: StoredSlices(path, name, mode, (len(record["times"]), *record["lattice"]["shape"]))
                for name, record in self.header["grids"].items()
                if record["axes"]
            }
            self.is_finished = self.header["outcome"] is not None
        self.cache(SOLVE_CACHE_BYTES)

    @property
    def is_written(self) -> bool:
        """Whether every time slice is there."""
        return all(each.done == len(each) for each in self.slices.values())

    def cache(self, cache_bytes: int) -> None:
        """Lets the groups keep about `cache_bytes` of slices in memory between them."""
        nodes = sum(math.prod(self.header["grids"][name]["lattice"]["shape"]) for name in self.slices)
        for each in self.slices.values():
            each.keep(max(2, cache_bytes // (4 * nodes)))

    def recorded(self, name: str) -> dict[str, Any]:
        """Returns the fields of a group's `Problem` that its record holds, whatever the kind of problem."""
        record = self.header["grids"][name]
        fields = {"times": np.array(record["times"], float), "lattice": lattice_from(record["lattice"])}
        return fields | ({"scheme": Scheme(**record["scheme"])} if record["scheme"] else {})

    def arrays(self, name: str) -> dict[str, np.ndarray]:
        """Reads the further arrays of a group."""
        return migrations.arrays(
            {each: read_array(self.path / name / each) for each in self.header["grids"][name]["arrays"]}
        )

    def fill(self, problems: Mapping[str, Problem], works: Mapping[str, float], report: Callable[[float], Any]) -> None:
        """Solves and writes the missing slices. Every process must make this call.

        Args:
            problems: The problem of each group.
            works: The work of each main grid, which are solved in turn on all the devices. The first process alone
                solves the coarse grids meanwhile, in another thread.
            report: Called with the fraction of the work that is done.
        """
        if not self.header["is_resumable"]:
            raise InputError(f"store: an earlier release began {self.path}. Delete it, and solve again.")
        done, finished = {name: each.done for name, each in self.slices.items()}, 0.0
        barrier("opened")
        device, coarse = jax.local_devices()[:1], [name for name in self.slices if name not in works]
        alongside = itertools.chain(*(self.slices[name].filled(problems[name], device, done[name]) for name in coarse))
        with Background([alongside] * (jax.process_index() == 0)) as background:
            for name, work in works.items():
                shares = np.cumsum(shares_of_work(problems[name]))
                for count in self.slices[name].filled(problems[name], jax.devices(), done[name]):
                    report(min((finished + work * shares[count - 1]) / sum(works.values()), 1.0))
                finished += work
            background.wait()

    def finish(self, outcome: Any) -> None:
        """Records the `outcome` of the solve, which marks the store as finished."""
        completed(self.path, _files_of(self.path), {"outcome": plain(outcome)})


def write_store(path: Path, header: Mapping[str, Any], groups: Mapping[str, Group]) -> None:
    """Writes a store in place of any earlier one at `path`, and leaves all other files there alone."""
    grids = {name: _record(group) for name, group in groups.items()}
    header = plain(
        {"format": FORMAT, "format_version": FORMAT_VERSION, "versions": versions(), "grids": grids, **header}
    )
    with replacing(path, lambda: _files_of(path)) as draft:
        valued = [group.problem for group in groups.values() if group.slices is not None]
        if (size := 4 * sum(len(each.times) * each.lattice.size for each in valued)) > shutil.disk_usage(draft).free:
            raise InputError(
                f"store: the store needs {size / 1e9:.1f} GB, which is more than is free at {path}. Choose a folder on "
                "another disk."
            )
        root = zarr().create_group(draft, zarr_format=3, attributes=header)
        for name, (problem, units, slices, arrays, _) in groups.items():
            group = root.create_group(name) if name else root
            for array_name, array in arrays.items():
                write_array(group, array_name, array)
            if slices is not None:
                nodes = dict(zip(units, (problem.times, *problem.lattice.vectors), strict=True))
                # Each device writes chunks of its own.
                devices = jax.devices()[: 1 if slices or name.startswith("coarse") else None]
                chunk = problem.sharding(devices).shard_shape(problem.lattice.shape)
                values = add_values(group, nodes, units, chunk, problem.meaning, header)
                for index, each in enumerate(slices):
                    values[index] = storable(problem, each)
                group.attrs[SLICES_DONE] = len(slices)
        if header["outcome"] is not None:
            consolidate(draft)


@contextlib.contextmanager
def solving_into(path: Path, begin: Callable[[], None]) -> Iterator[Store]:
    """Yields the store at `path`, and keeps other writers out unless it is finished.

    The first process calls `begin`, which creates the store or checks that it holds the same problem. The others wait.
    """
    with contextlib.ExitStack() as held:

        def reserve_and_begin() -> None:
            if not (has_index(path, METADATA, "store") and Store(path).is_finished):
                held.enter_context(reserved(path))
            begin()

        barrier("ready")  # Connecting has a short time limit, so it must not wait for `begin`.
        on_first_process(reserve_and_begin, path)
        yield Store(path, "r+")


def _header_of(path: Path) -> dict[str, Any]:
    if not has_index(path, METADATA, "store"):
        raise InputError(f"store: {path} is not a store. To start a new solve, give a new or empty folder.")
    with damage_in(path):
        header = migrations.store_header(json.loads((path / METADATA).read_bytes()).get("attributes"))
        require_format(header, FORMAT, f"store: {path}")
        return {"is_resumable": True} | header


def _record(group: Group) -> dict[str, Any]:
    problem, axes = group.problem, [] if group.slices is None else list(group.units)
    stated = {"times": problem.times, "lattice": lattice_record(problem.lattice), "scheme": problem.scheme}
    return {"axes": axes, "arrays": list(group.arrays), **stated, **group.numbers}


def _files_of(path: Path) -> list[str]:
    """Returns the names of the metadata files and the chunk files of the store at `path`, if there is one."""
    if not (path / METADATA).exists():
        return []
    files = [Path(METADATA)]
    with damage_in(path):
        for group, record in _header_of(path)["grids"].items():
            files.append(Path(group, METADATA))
            for name in (*record["arrays"], *record["axes"], *["value"] * bool(record["axes"])):
                array = zarr().open_array(path / group / name, mode="r", zarr_format=3)
                chunks = map(array.metadata.encode_chunk_key, np.ndindex(array.cdata_shape))
                files += [Path(group, name, file) for file in (METADATA, *chunks)]
    return list(dict.fromkeys(file.as_posix() for file in files))


def lattice_record(lattice: Lattice) -> dict[str, Any]:
    """Returns the bounds, the shape and the names of the boundary conditions."""
    names = {condition: name for name, condition in (_STEPPED | _PLAIN).items()}
    conditions: Any = lattice.boundary_conditions
    edges = [(names[each], None) if each in names else (names[type(each)], each.step) for each in conditions]
    return {"lo": lattice.lo, "hi": lattice.hi, "shape": lattice.shape, "edges": edges}


def lattice_from(record: dict[str, Any]) -> Lattice:
    """Undoes `lattice_record`."""
    conditions = tuple(_PLAIN[name] if step is None else _STEPPED[name](step) for name, step in record["edges"])
    return Lattice(np.array(record["lo"], float), np.array(record["hi"], float), tuple(record["shape"]), conditions)
