"""Saving and loading the value function of a user's own dynamics. The Zarr store holds only data, and no code."""

import dataclasses
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import hj_reachability as hj
import jax
import numpy as np

from asteroid_reach.errors import InputError, numeric
from asteroid_reach.files.record import plain
from asteroid_reach.files.results.result_tables import versions
from asteroid_reach.files.stores.fingerprint import differing, fingerprint, require_same
from asteroid_reach.files.stores.problem_groups import (
    array_names,
    lattice_from,
    lattice_record,
    problem_record,
    read_array,
    read_problem,
    write_array,
    write_problem,
)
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
from asteroid_reach.reach.controls.cost_rate import no_running_cost
from asteroid_reach.reach.method.budget import Budgeted
from asteroid_reach.reach.posing.posed import Options
from asteroid_reach.reach.posing.speeds import Drift, varies_in_time
from asteroid_reach.reach.posing.subsets import TerminalCost, subset_of
from asteroid_reach.reach.posing.tube_error import Resolution
from asteroid_reach.reach.price.price_error import PriceResolution
from asteroid_reach.reach.price.priced import on_price_axis
from asteroid_reach.reach.price.priced_tube import PricedTube
from asteroid_reach.reach.trade_off import TradeOff, assembled
from asteroid_reach.reach.value_function import ValueFunction, parts_of

FORMAT, FORMAT_VERSION = "asteroid-reach trade-off", 2

_REMEDY = "Give a folder that was written by save_value_function."
_GROUPS, _FUNCTIONS = ("", "tube", "coarse"), ("target", "obstacle", "terminal_cost")


def save_value_function(solved: ValueFunction, path: str | Path) -> None:
    """Saves a value function of your own dynamics as a Zarr store, which `load_value_function` can read.

    The store holds only data. The dynamics, the costs and any other functions are not saved. On the budget axis, the
    exact-time `values` are computed first if they have not been computed yet.

    An earlier value function at `path` is replaced, and all other files there are left alone. If writing fails, `path`
    is left as it was.

    Args:
        solved: A value function that `solve_trade_off` or `ValueFunction.refined` returned. For a spacecraft scenario,
            use `solve_to_store` instead.
        path: The folder to write to. It is created if it does not exist.

    Raises:
        InputError: If `solved` is not such a value function, or if `path` cannot be written or holds another kind of
            store.
    """
    if not isinstance(solved, ValueFunction):
        raise InputError(
            "solved: give the ValueFunction that solve_trade_off returned. To save the value function of a scenario, "
            "use solve_to_store."
        )
    path, (parts, resolution, origin) = Path(path), parts_of(solved)
    arrays = {each.name: each.array for each in (origin.target, origin.obstacle) if each and each.array is not None}
    functions = {name: getattr(origin, name) for name in _FUNCTIONS if getattr(origin, name)}
    header = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "versions": versions(),
        "problems": {name: problem_record(problem) for name, (problem, _) in parts.items()},
        "resolution": resolution,
        "options": origin.options,
        "first_grid": lattice_record(origin.target.lattice.closed(0.0)),
        "arrays": {name: str(array.dtype) for name, array in arrays.items()},
        "search": origin.dynamics.search,
        "has_running_cost": origin.dynamics.cost_rate.is_given,
        "samples": fingerprint(functions, origin.dynamics, origin.states, origin.options.max_time, FORMAT_VERSION),
    }
    with write_errors_reported("path", path), replacing(path, METADATA, lambda: _earlier_files(path)) as draft:
        require_space(draft, sum(len(problem.times) * problem.lattice.size for problem, _ in parts.values()), path)
        root = zarr().create_group(draft, zarr_format=3, attributes=plain(header))
        for name, (problem, slices) in parts.items():
            write_problem(root.create_group(name) if name else root, problem, slices)
        for name, array in arrays.items():
            write_array(root, f"given_{name}", array[None].astype(float))
        consolidate(draft)


@numeric
def load_value_function(
    path: str | Path,
    dynamics: hj.Dynamics | None = None,
    running_cost: Callable[..., jax.Array] | None = None,
    *,
    target: Callable[[jax.Array, Any], Any] | None = None,
    obstacle: Callable[[jax.Array, Any], Any] | None = None,
    terminal_cost: Callable[[jax.Array], jax.Array] | None = None,
) -> ValueFunction:
    """Reads a saved value function of your own dynamics into memory.

    The store holds no code, so what the result can do depends on the arguments:

    - With `path` alone, it gives the `values`, the estimated front Σ and the error of Σ.
    - With `dynamics` and `running_cost` as well, it also gives the policy and the trajectories that follow it.
    - To verify trajectories or to refine, it also needs the target, the obstacle and the terminal cost. Pass those
      again that were functions. Arrays are read from the store.

    Each function that you pass is compared with samples that were saved from the original.

    Args:
        path: A folder that `save_value_function` wrote.
        dynamics: The dynamics that the value function was solved for. Pass it together with `running_cost`, if any.
        running_cost: The running cost that the value function was solved for.
        target: The target function, if the target was given as a function.
        obstacle: The obstacle function, if the obstacle was given as a function.
        terminal_cost: The terminal cost, if there was one.

    Returns:
        The value function.

    Raises:
        InputError: If the store is missing, damaged or in a newer format, if only one of `dynamics` and `running_cost`
            is given, or if a function differs from the original.
    """
    path = Path(path)
    header = read_header(path, FORMAT, FORMAT_VERSION, _REMEDY)
    with damage_in(path):
        parts = {name: read_problem(path / name, header["problems"][name]) for name in _groups(header)}
        arrays = {name: read_array(path / f"given_{name}")[0].astype(kind) for name, kind in header["arrays"].items()}
        options = Options(**header["options"] | {"max_cost": header["options"]["max_cost"] or math.inf})
        resolution, first_grid = (
            _resolution_from(header["resolution"], options.axis),
            lattice_from(header["first_grid"]),
        )
        samples, search = dict(header["samples"]), dict(header["search"])
        # Version 1 always has a running cost.
        needed = ["dynamics", *["running_cost"] * header.get("has_running_cost", True)]
    passed = [name for name, value in (("dynamics", dynamics), ("running_cost", running_cost)) if value is not None]
    if not passed:
        return assembled(parts, resolution, None)
    if passed != needed:
        remedy = "Pass both, or neither." if len(needed) > 1 else "It had no running cost, so pass the dynamics alone."
        raise InputError(f"dynamics, running_cost: these do not match the problem that was solved. {remedy}")

    tube = parts["tube"][0]
    states = tube.lattice.leading(tube.state_axes)
    budgeted = Budgeted(dynamics, no_running_cost if running_cost is None else running_cost, idle=search["idle"])
    budgeted.search = ControlSearch(budgeted.idle, search["levels"], tuple(search["lines"]))
    given = {name: value for name, value in {"target": target, "obstacle": obstacle}.items() if value is not None}
    functions: dict[str, Any] = {
        name: subset_of(name, value, first_grid, options.max_time) for name, value in (arrays | given).items()
    }
    if terminal_cost is not None:
        functions["terminal_cost"] = TerminalCost(terminal_cost, first_grid)
    require_same(samples, functions, budgeted, states, options.max_time, header["format_version"])
    # The samples may all miss a change that lasts only a short time, and version 1 has none after time 1.
    timed = ["dynamics"] * varies_in_time(budgeted, len(states.shape) + 1)
    timed += [name for name in given if len(functions[name].times) > 1]
    if timed and not tube.depends_on_time:
        raise differing(timed[0])
    solved_as = on_price_axis(budgeted, tube.priced) if isinstance(tube, PricedTube) else budgeted
    parts = {name: (dataclasses.replace(each, dynamics=solved_as), slices) for name, (each, slices) in parts.items()}
    if not all(name in functions for name in _FUNCTIONS if name in samples):
        return assembled(parts, resolution, None)
    subsets = functions["target"], functions.get("obstacle")
    origin = TradeOff(*subsets, budgeted, states, options, functions.get("terminal_cost"))
    return assembled(parts, resolution, origin)


def _groups(header: dict[str, Any]) -> list[str]:
    return [name for name in _GROUPS if name or name in header["problems"]]


def _earlier_files(path: Path) -> list[str]:
    if not (path / METADATA).exists():
        return []
    header = read_header(path, FORMAT, FORMAT_VERSION, _REMEDY)
    with damage_in(path):
        given = [f"given_{name}" for name in _FUNCTIONS if name in header["arrays"]]
        arrays = {name: array_names(header["problems"][name]) for name in _groups(header)}
    return listed_files(path, arrays | {"": [*arrays.get("", ()), *given]})


def _resolution_from(record: dict[str, Any], axis: str) -> Resolution | PriceResolution:
    if axis == "price":
        return PriceResolution(**record)
    fields: dict[str, Any] = record | {"drift": Drift(**record["drift"]), "times": np.array(record["times"], float)}
    return Resolution(**fields)
