"""Saving and loading the value function of a user's own dynamics. The Zarr store holds only data, and no code."""

import dataclasses
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import hj_reachability as hj
import jax
import numpy as np

from asteroid_reach.errors import InputError, checked
from asteroid_reach.files.record import plain
from asteroid_reach.files.results.result_tables import versions
from asteroid_reach.files.stores import earlier_trade_offs
from asteroid_reach.files.stores.fingerprint import differing, fingerprint, require_same
from asteroid_reach.files.stores.problem_groups import (
    array_names,
    lattice_from,
    lattice_record,
    problem_record,
    read_array,
    read_problem,
    shape_of,
    write_array,
    write_problem,
)
from asteroid_reach.files.stores.stored_slices import SLICES_DONE, SOLVE_CACHE_BYTES, StoredSlices, cached
from asteroid_reach.files.stores.zarr_arrays import (
    METADATA,
    consolidate,
    damage_in,
    listed_files,
    read_header,
    require_space,
    zarr,
)
from asteroid_reach.files.swap import replacing, write_errors_reported
from asteroid_reach.reach.controls.control_search import ControlSearch
from asteroid_reach.reach.controls.sets import contains
from asteroid_reach.reach.method.budget import Budgeted
from asteroid_reach.reach.numerics.boundary import Closed
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.posing.posed import Options, Posed
from asteroid_reach.reach.posing.snapshot import cost_of, dynamics_of
from asteroid_reach.reach.posing.speeds import Drift, varies_in_time
from asteroid_reach.reach.posing.subsets import TerminalCost, subset_of
from asteroid_reach.reach.posing.tube_error import Resolution
from asteroid_reach.reach.price.price_error import PriceResolution
from asteroid_reach.reach.price.priced import on_price_axis
from asteroid_reach.reach.price.priced_tube import PricedTube
from asteroid_reach.reach.trade_off import Parts, TradeOff, assembled, disassembled
from asteroid_reach.reach.value_function import ValueFunction

FORMAT, FORMAT_VERSION = "asteroid-reach trade-off", 4

_REMEDY = "Give a folder that was written by save_value_function or solve_trade_off."
_GROUPS, _FUNCTIONS = ("", "tube", "coarse"), ("target", "obstacle", "terminal_cost")


def save_value_function(solved: ValueFunction, path: str | Path, *, exact_time: bool = True) -> None:
    """Saves a value function of your own dynamics as a Zarr store, which `load_value_function` can read.

    The store holds only data. The dynamics, the costs and any other functions are not saved.

    An earlier value function at `path` is replaced, and all other files there are left alone. If writing fails, `path`
    is left as it was.

    Args:
        solved: A value function that `solve_trade_off` or `ValueFunction.refined` returned. For a spacecraft scenario,
            use `solve_to_store` instead.
        path: The folder to write to. It is created if it does not exist.
        exact_time: Whether to save the exact-time `values` of the budget axis, which are solved first if need be. Σ,
            `transfer` and the tube's policy do not use them. If they are left out, the loaded value function solves
            them on first use.

    Raises:
        InputError: If `solved` is not such a value function, or if `path` cannot be written or holds another kind of
            store.
    """
    if not isinstance(solved, ValueFunction):
        raise InputError(
            "solved: give the ValueFunction that solve_trade_off returned. To save the value function of a scenario, "
            "use solve_to_store."
        )
    parts, resolution, origin = disassembled(solved, exact_time)
    with write_errors_reported("path", Path(path)):
        write_store(Path(path), parts, origin, {"resolution": resolution})


def write_store(path: Path, parts: Parts, origin: Posed, attributes: dict[str, Any], devices: Any = ()) -> None:
    """Writes `parts` with the slices that they have, in place of any earlier value function at `path`.

    `attributes` are added to the header. If `devices` are given, each has chunks of its own in the tube's values.
    """
    arrays = {each.name: each.array for each in (origin.target, origin.obstacle) if each and each.array is not None}
    header = attributes | statement_of(origin)
    header |= {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "versions": versions(),
        "problems": {name: problem_record(*part) for name, part in parts.items()},
        "arrays": {name: str(array.dtype) for name, array in arrays.items()},
        "samples": fingerprint(*sampled_by(origin)),
    }
    with replacing(path, lambda: earlier_files(path)) as draft:
        valued = [problem for problem, slices in parts.values() if slices is not None]
        require_space(draft, sum(len(problem.times) * problem.lattice.size for problem in valued), path)
        root = zarr().create_group(draft, zarr_format=3, attributes=plain(header))
        for name, (problem, slices) in parts.items():
            shape = problem.lattice.shape
            chunk = problem.sharding(devices).shard_shape(shape) if devices and name == "tube" else shape
            group = root.create_group(name, attributes={SLICES_DONE: len(slices)}) if name else root
            write_problem(group, problem, slices, chunk, header["samples"])
        for name, array in arrays.items():
            write_array(root, f"given_{name}", array[None].astype(float))
        if header["resolution"]:
            consolidate(draft)


def statement_of(origin: Posed) -> dict[str, Any]:
    """Returns the entries of the header that state the user's problem, apart from its functions."""
    return {
        "options": origin.options,
        "first_grid": lattice_record(origin.target.lattice.bounded_by(Closed())),
        "search": origin.dynamics.search,
        "has_running_cost": origin.dynamics.cost_rate.is_given,
    }


def sampled_by(origin: Posed) -> tuple[dict[str, Any], Budgeted, Lattice, float]:
    """Returns the arguments of `fingerprint` for the user's problem."""
    functions = {name: getattr(origin, name) for name in _FUNCTIONS if getattr(origin, name)}
    return functions, origin.dynamics, origin.states, origin.options.max_time


@checked
def load_value_function(
    path: str | Path,
    dynamics: hj.Dynamics | None = None,
    running_cost: Callable[..., jax.Array] | None = None,
    *,
    target: Callable[[jax.Array, Any], Any] | None = None,
    obstacle: Callable[[jax.Array, Any], Any] | None = None,
    terminal_cost: Callable[[jax.Array], jax.Array] | None = None,
) -> ValueFunction:
    """Opens a stored value function of your own dynamics.

    One that `save_value_function` wrote is read into memory. One that `solve_trade_off` wrote to its `store` may be too
    large for that, so its time slices are read when they are needed.

    The store holds no code, so what the result can do depends on the arguments:

    - With `path` alone, it gives the `values`, the estimated front Σ and the error of Σ.
    - With `dynamics` and `running_cost` as well, it also gives the policy and the trajectories that follow it.
    - To verify trajectories or to refine, it also needs the target, the obstacle and the terminal cost. Pass those
      again that were functions. Arrays are read from the store.

    Each function that you pass is compared with samples that were saved from the original.

    Args:
        path: A folder that `save_value_function` or `solve_trade_off` wrote.
        dynamics: The dynamics that the value function was solved for. Pass it together with `running_cost`, if any.
        running_cost: The running cost that the value function was solved for.
        target: The target function, if the target was given as a function.
        obstacle: The obstacle function, if the obstacle was given as a function.
        terminal_cost: The terminal cost, if there was one.

    Returns:
        The value function.

    Raises:
        InputError: If the store is missing, unfinished, damaged or in a newer format, if only one of `dynamics` and
            `running_cost` is given, or if a function differs from the original.
    """
    path = Path(path)
    header = header_of(path)
    with damage_in(path):
        if header["resolution"] is None:
            raise InputError(f"store: {path} is unfinished. Call solve_trade_off again with this store to resume it.")
        parts = read_parts(path, header, "r")
        arrays = {name: read_array(path / f"given_{name}")[0].astype(kind) for name, kind in header["arrays"].items()}
        options = Options(**header["options"] | {"max_cost": header["options"]["max_cost"] or math.inf})
        resolution, first_grid = resolution_in(header), lattice_from(header["first_grid"])
        if header["format_version"] < FORMAT_VERSION:
            arrays = {name: earlier_trade_offs.as_read_then(name, array) for name, array in arrays.items()}
        samples, record = dict(header["samples"]), header["search"]
        search = ControlSearch(**record | {"idle": np.array(record["idle"], float), "lines": tuple(record["lines"])})
        needed = ["dynamics", *["running_cost"] * header["has_running_cost"]]
    passed = [name for name, value in (("dynamics", dynamics), ("running_cost", running_cost)) if value is not None]
    if dynamics is None and running_cost is None:
        return assembled(parts, resolution, None)
    if dynamics is None or passed != needed:
        remedy = "Pass both, or neither." if len(needed) > 1 else "It had no running cost, so pass the dynamics alone."
        raise InputError(f"dynamics, running_cost: these do not match the problem that was solved. {remedy}")

    tube = parts["tube"][0]
    states = tube.lattice.leading(tube.state_axes)
    dynamics = dynamics_of(dynamics, tube.state_axes)
    if dynamics.control_space.ndim != len(search.idle) or not contains(dynamics.control_space, search.idle):
        raise differing("dynamics")
    budgeted = Budgeted(dynamics, cost_of(running_cost, dynamics, tube.state_axes), idle=search.idle)
    budgeted.search = search
    given = {name: value for name, value in {"target": target, "obstacle": obstacle}.items() if value is not None}
    functions: dict[str, Any] = {
        name: subset_of(name, value, first_grid, options.max_time) for name, value in (arrays | given).items()
    }
    if terminal_cost is not None:
        functions["terminal_cost"] = TerminalCost(terminal_cost, first_grid)
    parts = with_dynamics(parts, budgeted)
    require_same_problem(header, parts, functions, budgeted, states, options.max_time)
    # The samples may all miss a change that lasts only a very short time.
    timed = ["dynamics"] * varies_in_time(budgeted, len(states.shape) + 1)
    timed += [name for name in given if len(functions[name].times) > 1]
    if timed and not tube.depends_on_time:
        raise differing(timed[0])
    if not all(name in functions for name in _FUNCTIONS if name in samples):
        return assembled(parts, resolution, None)
    subsets = functions["target"], functions.get("obstacle")
    origin = TradeOff(*subsets, budgeted, states, options, functions.get("terminal_cost"))
    return assembled(parts, resolution, origin)


def header_of(path: Path) -> dict[str, Any]:
    """Returns the attributes of the store at `path`."""
    header = read_header(path, FORMAT, FORMAT_VERSION, _REMEDY)
    with damage_in(path):
        return header if header["format_version"] == FORMAT_VERSION else earlier_trade_offs.upgraded(header)


def require_same_problem(header: dict[str, Any], parts: Parts, *problem: Any) -> None:
    """Raises `InputError` unless the stored `parts` are those of `problem`, the arguments of `fingerprint`."""
    if header["format_version"] == FORMAT_VERSION:
        require_same(header["samples"], *problem)
    else:
        earlier_trade_offs.require_same_samples(header, *problem)
        earlier_trade_offs.require_same_solve(*parts["coarse"])


def read_parts(path: Path, header: dict[str, Any], mode: str) -> Parts:
    """Returns the stored problems, with no dynamics, and their slices. `mode` is the one to open those in."""
    records = {name: header["problems"][name] for name in _groups(header)}
    slices: dict[str, Any] = {
        name: StoredSlices(path, name, mode, shape_of(record))
        for name, record in records.items()
        if record["has_values"]
    }
    if header.get("on_demand"):
        cached(list(slices.values()), SOLVE_CACHE_BYTES)
    else:
        slices = {name: list(stored) for name, stored in slices.items()}
    return {name: (read_problem(path / name, record), slices.get(name)) for name, record in records.items()}


def with_dynamics(parts: Parts, budgeted: Budgeted) -> Parts:
    """Returns stored `parts` with the user's dynamics put back."""
    tube = parts["tube"][0]
    solved_as = on_price_axis(budgeted, tube.priced) if isinstance(tube, PricedTube) else budgeted
    return {name: (dataclasses.replace(each, dynamics=solved_as), slices) for name, (each, slices) in parts.items()}


def _groups(header: dict[str, Any]) -> list[str]:
    return [name for name in _GROUPS if name or name in header["problems"]]


def earlier_files(path: Path) -> list[str]:
    """Returns the files of the value function at `path`, if there is one."""
    if not (path / METADATA).exists():
        return []
    header = header_of(path)
    with damage_in(path):
        given = [f"given_{name}" for name in _FUNCTIONS if name in header["arrays"]]
        arrays = {name: array_names(header["problems"][name]) for name in _groups(header)}
    return listed_files(path, arrays | {"": [*arrays.get("", ()), *given]})


def resolution_in(header: dict[str, Any]) -> Resolution | PriceResolution:
    """Returns the quantities that the error bar depends on."""
    record = header["resolution"]
    if header["options"]["axis"] == "price":
        return PriceResolution(**record)
    fields: dict[str, Any] = record | {"drift": Drift(**record["drift"]), "times": np.array(record["times"], float)}
    return Resolution(**fields)
