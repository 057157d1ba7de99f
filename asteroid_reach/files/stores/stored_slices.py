"""The time slices of one grid in a store: they are solved into it one at a time, and read from it on demand."""

import functools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from asteroid_reach.errors import InputError
from asteroid_reach.files.stores.zarr_arrays import damage_in, open_array, problem_in, read, zarr
from asteroid_reach.files.swap import write_errors_reported
from asteroid_reach.reach.method.problem import Problem
from asteroid_reach.reach.method.solvers import time_slices

# The attribute of a group that counts the slices written so far.
SLICES_DONE = "slices_done"
# The bytes of slices that are cached in memory, for queries and during a solve. The second limit is small, so that the
# memory of a solve does not grow with the number of slices.
CACHE_BYTES, SOLVE_CACHE_BYTES = 2**30, 2**26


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
