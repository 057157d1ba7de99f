"""Writes and reads the arrays of a store, and its time slices one at a time. xarray can open them."""

import functools
import json
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from asteroid_reach.errors import InputError
from asteroid_reach.files.record import damage_reported, plain
from asteroid_reach.files.swap import replacing, write_errors_reported
from asteroid_reach.reach.method.problem import Problem
from asteroid_reach.reach.method.solvers import time_slices

METADATA = "zarr.json"
_CODECS = ["bytes", "crc32c"]
# The attribute of a group that counts the slices written so far.
SLICES_DONE = "slices_done"
# The bytes of slices that are cached in memory, for queries and during a solve. The second limit is small, so that the
# memory of a solve does not grow with the number of slices.
CACHE_BYTES, SOLVE_CACHE_BYTES = 2**30, 2**26


def zarr() -> Any:
    """Imports and returns Zarr. The import takes a third of a second, and the `run` command does not need it.

    Always pass Zarr a `Path` and not a string, because it treats a string that contains "::" as a URL.
    """
    import zarr

    return zarr


def damage_in(path: Path) -> Any:
    """Returns a context manager that reports any failure to read the store at `path` as an `InputError`."""
    return damage_reported(f"store: {path}", "Solve again into a new folder.")


def open_array(path: Path, mode: str = "r", shape: tuple[int, ...] | None = None) -> Any:
    """Opens an array that `add_array` wrote, and checks its `shape`."""
    codecs = json.loads((path / METADATA).read_bytes())["codecs"]
    if [codec["name"] for codec in codecs] != _CODECS:  # Zarr would run any codec that the file names.
        raise ValueError("an array uses codecs that this package does not write")
    array = zarr().open_array(path, mode=mode, zarr_format=3)
    if array.shape != (shape or array.shape) or array.dtype.kind != "f":
        raise ValueError("an array does not match the shape of its grid, or does not hold floating-point numbers")
    return array


def read(array: Any, index: int, part: Any = ()) -> np.ndarray:
    """Returns one slice of `array`, or a `part` of it."""
    values = array[(index, *part)]
    if np.isnan(values).any():  # Zarr fills a missing chunk with NaN.
        raise ValueError(f"time slice {index} is missing")
    return values


def add_array(group: Any, name: str, shape: Mapping[str, int], chunk: Any, dtype: Any, **attributes: str) -> Any:
    """Adds an empty array to `group`. `shape` maps the name of each dimension to its size.

    Each slice along the first dimension is stored in chunks of the shape `chunk`.
    """
    return group.create_array(
        name,
        shape=tuple(shape.values()),
        chunks=(1, *chunk),
        dtype=dtype,
        fill_value=np.nan,
        compressors=zarr().codecs.Crc32cCodec(),
        dimension_names=list(shape),
        attributes=attributes,
    )


def add_values(
    group: Any, nodes: Mapping[str, np.ndarray], units: Mapping[str, str], chunk: Any, meaning: str, problem: Any
) -> Any:
    """Adds the empty array `value` to `group`, with a coordinate array of `nodes` for each of its dimensions.

    The array gets a checksum of `problem`, a record of what is solved. A reader then notices if it is replaced.
    """
    for name, data in nodes.items():
        attributes = {"units": units[name]} if units[name] else {}
        group.create_array(
            name,
            data=data,
            fill_value=np.nan,
            compressors=zarr().codecs.Crc32cCodec(),
            dimension_names=[name],
            attributes=attributes,
        )
    shape = {name: len(data) for name, data in nodes.items()}
    checksum = f"{zlib.crc32(json.dumps(plain(problem), sort_keys=True).encode()):08x}"
    return add_array(group, "value", shape, chunk, "float32", units="1", long_name=meaning, problem=checksum)


def problem_in(path: Path) -> str | None:
    """Returns the checksum of the problem whose values are now in the array at `path`, if it has one."""
    return json.loads((path / METADATA).read_bytes())["attributes"].get("problem")


def consolidate(store: Any) -> None:
    """Copies all the metadata to the root, where xarray looks first."""
    with warnings.catch_warnings(action="ignore"):  # Zarr warns that consolidated metadata is not yet standard.
        zarr().consolidate_metadata(store)


def completed(path: Path, files: Iterable[str], attributes: Mapping[str, Any]) -> None:
    """Adds `attributes` to the root of the store that has these `files`, and consolidates its metadata, in one step.

    Zarr is given an in-memory copy of the store's own metadata. Given the folder, it would also read any subfolders
    that the user has put there.
    """
    from zarr.buffer.cpu import Buffer

    documents = {name: Buffer.from_bytes((path / name).read_bytes()) for name in files if name.endswith(METADATA)}
    copy = zarr().storage.MemoryStore(documents)
    zarr().open_group(copy, mode="r+", use_consolidated=False).attrs.update(attributes)
    consolidate(copy)
    with replacing(path, lambda: [METADATA]) as draft:
        (draft / METADATA).write_bytes(documents[METADATA].to_bytes())


def write_array(group: Any, name: str, data: np.ndarray) -> None:
    """Writes `data` to `group`, with one chunk for each index of its first axis."""
    shape = {f"{name}_axis_{axis}": size for axis, size in enumerate(data.shape)}
    add_array(group, name, shape, data.shape[1:], data.dtype)[:] = data


def read_array(path: Path) -> np.ndarray:
    """Reads a whole array."""
    array = open_array(path)
    return np.stack([read(array, index) for index in range(array.shape[0])])


class StoredSlices(Sequence[jax.Array]):
    """The array `value`, of the given `shape`, in one group of the store at `path`."""

    def __init__(self, path: Path, group: str, mode: str, shape: tuple[int, ...]) -> None:
        self._path = path = path.absolute()  # The slices may be read after the working directory has changed.
        self._values = path / group / "value"
        self._array, self._problem = open_array(self._values, mode, shape), problem_in(self._values)
        self._group = zarr().open_group(path / group, mode=mode, zarr_format=3, use_consolidated=False)
        self.keep(2)

    def keep(self, count: int) -> None:
        """Empties the cache, which then holds the `count` slices that were read last."""
        device = jax.local_devices()[0]
        self._slice = functools.lru_cache(count)(lambda index: jax.device_put(self._read(index), device))

    def __len__(self) -> int:
        return self._array.shape[0]

    def __getitem__(self, index: Any) -> Any:
        return self._slice(range(len(self))[index])

    @property
    def done(self) -> int:
        """The number of slices that have been written."""
        with damage_in(self._path):
            return range(len(self) + 1)[self._group.attrs[SLICES_DONE]]

    def filled(self, problem: Problem, devices: Sequence[Any], done: int) -> Iterator[int]:
        """Solves and writes the slices from index `done` on. After each, it yields the number written so far.

        Args:
            problem: The problem whose slices these are.
            devices: The devices to split the grid over. Every process that has one of them must make this call.
            done: The value of `done`, which each process must read before any of them begins to write.
        """
        if done == len(self):
            return
        shape, sharding = problem.lattice.shape, problem.sharding(devices)
        is_shared, chunk = len({device.process_index for device in devices}) > 1, self._array.chunks[1]
        if is_shared and (sharding.shard_shape(shape)[0] % chunk or sharding.num_devices < len(devices)):
            raise InputError(
                f"store: {shape[0]} nodes on the first axis, in chunks of {chunk}, cannot be split over {len(devices)} "
                "devices. Resume on the devices that started the solve, or give that axis a multiple of their number."
            )
        last = jax.make_array_from_callback(shape, sharding, lambda part: self._read(done - 1, part)) if done else None
        for index, values in enumerate(time_slices(problem, sharding, done, last), done):
            with write_errors_reported("store", self._path, "resume the solve in a copy of the store"):
                for shard in values.addressable_shards:
                    self._array[(index, *shard.index)] = storable(problem, shard.data)
                if is_shared:
                    barrier(f"slice {index}")
                if jax.process_index() == 0:
                    self._group.attrs[SLICES_DONE] = index + 1
            yield index + 1

    def _read(self, index: int, part: Any = ()) -> np.ndarray:
        with damage_in(self._path):
            if problem_in(self._values) == self._problem:
                return _restored(read(self._array, index, part))
        raise InputError(
            f"store: {self._path} now holds another problem than when it was opened. Solve this one again."
        )


def storable(problem: Problem, values: Any) -> np.ndarray:
    """Returns `values` for writing. A user's dynamics may give NaN, which in a store would mean a missing chunk."""
    return np.where(np.isnan(values), np.inf, values) if problem.own_dynamics else np.asarray(values)


def _restored(values: np.ndarray) -> np.ndarray:
    """Undoes `storable`."""
    return values if np.isfinite(values).all() else np.where(np.isposinf(values), np.nan, values)


def on_first_process(action: Callable[[], None], path: Path) -> None:
    """Runs `action` on the first process, while the other processes wait.

    Only the first process plans, creates and checks a store. The others read its plan, so all solve on the same grid.
    """
    try:
        if jax.process_index() == 0:
            with write_errors_reported("store", path):
                action()
    finally:
        barrier("planned")


def barrier(name: str) -> None:
    """Waits until every process has reached the barrier of this `name`."""
    if jax.process_count() > 1:
        multihost_utils.sync_global_devices(name)
