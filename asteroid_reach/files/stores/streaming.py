"""Solves a user's own dynamics into a store, one time slice at a time."""

import contextlib
import zlib
from pathlib import Path
from typing import Any

import jax
import numpy as np

from asteroid_reach.background import Background
from asteroid_reach.errors import InputError
from asteroid_reach.files.record import plain
from asteroid_reach.files.stores.stored_slices import barrier, begin_on_first_process, on_first_process
from asteroid_reach.files.stores.value_function_store import (
    FORMAT_VERSION,
    earlier_files,
    header_of,
    read_parts,
    require_same_problem,
    resolution_in,
    sampled_by,
    statement_of,
    with_dynamics,
    write_store,
)
from asteroid_reach.files.stores.zarr_arrays import METADATA, completed, damage_in
from asteroid_reach.files.swap import has_index, reserved
from asteroid_reach.reach.method.side_by_side import progress_shown, shares_of_work
from asteroid_reach.reach.trade_off import Parts, TradeOff, assembled
from asteroid_reach.reach.value_function import ValueFunction

_SPLIT = "give the grid's first axis a multiple of that number of nodes, and at least three for each device"


def solved_into(path: Path, trade_off: TradeOff) -> ValueFunction:
    """Begins or resumes the solve at `path`, and returns the value function, which reads its slices from there."""
    rows, left_over = divmod(trade_off.states.shape[0], jax.device_count())
    if jax.process_count() > 1 and (left_over or rows < 3):
        raise InputError(f"grid: it cannot be split over {jax.device_count()} devices, so {_SPLIT}.")
    with contextlib.ExitStack() as held:
        begin_on_first_process(lambda: _begin(path, trade_off, held), path)
        header = header_of(path)
        is_finished = header.get("resolution") is not None
        with damage_in(path):
            parts = with_dynamics(read_parts(path, header, "r" if is_finished else "r+"), trade_off.dynamics)
        if not is_finished:
            _fill(parts, trade_off.options.progress_bar)
            on_first_process(lambda: _finish(path, trade_off, parts), path)
    with damage_in(path):
        resolution = resolution_in(header_of(path))
    return assembled(parts, resolution, trade_off)


def _begin(path: Path, trade_off: TradeOff, held: contextlib.ExitStack) -> None:
    """Creates a store that has no time slices yet, or checks that the one at `path` is of the same problem.

    Unless the store is finished, its folder stays reserved until `held` ends.
    """
    if not has_index(path, METADATA, "store") or header_of(path).get("resolution") is None:
        held.enter_context(reserved(path))
    if has_index(path, METADATA, "store"):
        if not _is_same_problem(path, trade_off):
            raise InputError(f"store: {path} holds another problem or grid. Choose a new folder, or delete this one.")
        return
    problems = trade_off.problems(hosts=jax.process_count())
    # The exact-time values are left out, because neither Σ nor the tube's policy needs them.
    parts: Parts = {name: (problem, [] if name else None) for name, problem in problems.items()}
    attributes = {"resolution": None, "on_demand": True, "outline": _outline(trade_off)}
    write_store(path, parts, trade_off, attributes, jax.devices())


def _finish(path: Path, trade_off: TradeOff, parts: Parts) -> None:
    """Records what the error bar needs, which marks the store as finished."""
    completed(path, earlier_files(path), plain({"resolution": trade_off.resolution(parts)}))


def _is_same_problem(path: Path, trade_off: TradeOff) -> bool:
    header = header_of(path)
    with damage_in(path):
        wanted = plain(statement_of(trade_off) | {"outline": _outline(trade_off)})
        wanted["options"]["progress_bar"] = header["options"]["progress_bar"]
        is_finished = header["resolution"] is not None
    if any(header.get(key) != value for key, value in wanted.items()):
        return False
    if not is_finished and header["format_version"] < FORMAT_VERSION:
        raise InputError(f"store: an earlier release began {path}, with another scheme. Delete it, and solve again.")
    with damage_in(path):
        parts = with_dynamics(read_parts(path, header, "r"), trade_off.dynamics)
    try:
        require_same_problem(header, parts, *sampled_by(trade_off))
    except InputError:
        return False
    return True


def _outline(trade_off: TradeOff) -> dict[str, Any]:
    """Returns what the samples of the functions can miss, such as a wall that has moved by one node."""
    outline: dict[str, Any] = {"timed": trade_off.bounds.timed, "terminal_cost": trade_off.terminal_cost is not None}
    for subset in filter(None, (trade_off.target, trade_off.obstacle)):
        checksum = 0
        for time in subset.times:
            checksum = zlib.crc32((subset.on(trade_off.states.vectors, time) > 0).tobytes(), checksum)
        outline[subset.name] = checksum
    return outline


def _fill(parts: Parts, progress_bar: bool | None) -> None:
    """Solves and writes the missing slices. The first process alone solves the coarse grid, in another thread."""
    (tube, slices), (coarse, coarse_slices) = parts["tube"], parts["coarse"]
    done, shares = slices.done, np.cumsum(shares_of_work(tube))
    barrier("opened")
    alongside = coarse_slices.filled(coarse, jax.local_devices()[:1], coarse_slices.done, _SPLIT)
    with progress_shown(progress_bar) as report, Background([alongside] * (jax.process_index() == 0)) as background:
        for count in slices.filled(tube, jax.devices(), done, _SPLIT):
            report(min(shares[count - 1], 1.0))
        background.wait()
