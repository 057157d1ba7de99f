"""Saves and loads the value function of a user's own dynamics. The store holds only data, and no code."""

import dataclasses
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import hj_reachability as hj
import jax
import numpy as np

from asteroid_reach.errors import InputError, checked
from asteroid_reach.files import migrations
from asteroid_reach.files.stores.fingerprint import differing, fingerprint
from asteroid_reach.files.stores.store import Group, Store, lattice_from, lattice_record, write_store
from asteroid_reach.files.stores.zarr_arrays import METADATA, damage_in
from asteroid_reach.files.swap import write_errors_reported
from asteroid_reach.names import own_axes
from asteroid_reach.reach.definition.problem_definition import Options, ProblemDefinition, varies_in_time
from asteroid_reach.reach.definition.snapshot import cost_of, dynamics_of
from asteroid_reach.reach.definition.subsets import TerminalCost, subset_of
from asteroid_reach.reach.method.augmented import Budgeted
from asteroid_reach.reach.method.budget_problem import BudgetProblem
from asteroid_reach.reach.method.control_search import ControlSearch
from asteroid_reach.reach.method.problem import Problem
from asteroid_reach.reach.numerics.boundary import Closed
from asteroid_reach.reach.numerics.interpolation import Field
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.numerics.players import contains
from asteroid_reach.reach.price.price_problem import PriceProblem
from asteroid_reach.reach.price.priced import Penalty, on_price_axis
from asteroid_reach.reach.trade_off import Parts, TradeOff, assembled, disassembled
from asteroid_reach.reach.value_function import ValueFunction

_FUNCTIONS = ("target", "start", "obstacle", "terminal_cost")
# The plain fields of each kind of problem, besides those that every store records.
_COMMON = ("max_cost", "tube", "time_axis", "longest_step", "greatest_rate")
_NUMBERS = {
    "budget": (*_COMMON, "budget_scale", "widening"),
    "price": (*_COMMON, "erosion", "window", "priced", "slow_places"),
}


def save_value_function(solved: ValueFunction, path: str | Path, *, exact_time: bool = True) -> None:
    """Saves a value function of your own dynamics as a Zarr store, which `load_value_function` can read.

    The store holds only data. The dynamics, the costs and any other functions are not saved.

    An earlier value function at `path` is replaced, and all other files there are left alone. If writing fails, `path`
    is left as it was.

    Args:
        solved: A value function that `solve_trade_off`, `solve_forward` or `ValueFunction.refined` returned. For a
            spacecraft scenario, use `solve_to_store` instead.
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
    parts, definition = disassembled(solved, exact_time)
    with write_errors_reported("path", Path(path)):
        if (Path(path) / METADATA).exists():
            _require_own_dynamics(Store(Path(path)))
        write_parts(Path(path), parts, definition, {"outcome": {}})


def write_parts(path: Path, parts: Parts, definition: ProblemDefinition, attributes: dict[str, Any]) -> None:
    """Writes `parts` with the slices that they have. `attributes` are added to the header."""
    given = {
        each.name: each.array for each in (definition.target, definition.obstacle) if each and each.array is not None
    }
    groups = {name: _group(*part, definition.options.axis) for name, part in parts.items()}
    arrays = {f"given_{name}": array[None].astype(float) for name, array in given.items()}
    root = groups.get("", Group(parts["tube"][0], {}, None, {}, {}))
    header = attributes | statement_of(definition) | {"samples": fingerprint(*sampled_by(definition))}
    header["given"] = {name: str(array.dtype) for name, array in given.items()}
    write_store(path, header, groups | {"": root._replace(arrays={**root.arrays, **arrays})})


def statement_of(definition: ProblemDefinition) -> dict[str, Any]:
    """Returns the entries of the header that state the user's problem, apart from its functions."""
    return {
        "options": definition.options,
        "first_grid": lattice_record(definition.target.lattice.bounded_by(Closed())),
        "search": definition.dynamics.search,
        "has_running_cost": definition.dynamics.cost_rate.is_given,
    }


def sampled_by(definition: ProblemDefinition) -> tuple[dict[str, Any], Budgeted, Lattice, float]:
    """Returns the arguments of `fingerprint` for the user's problem."""
    functions: dict[str, Any] = {each.name: each for each in (definition.target, definition.obstacle) if each}
    functions |= {"terminal_cost": definition.terminal_cost} if definition.terminal_cost else {}
    return functions, definition.dynamics, definition.states, definition.options.max_time


@checked
def load_value_function(
    path: str | Path,
    dynamics: hj.Dynamics | None = None,
    running_cost: Callable[..., jax.Array] | None = None,
    *,
    target: Callable[[jax.Array, Any], Any] | None = None,
    obstacle: Callable[[jax.Array, Any], Any] | None = None,
    terminal_cost: Callable[[jax.Array], jax.Array] | None = None,
    start: Callable[[jax.Array, Any], Any] | None = None,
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
        start: The start of `solve_forward`, if it was given as a function.

    Returns:
        The value function. It is a `ForwardValueFunction` if that is what was stored.

    Raises:
        InputError: If the store is missing, unfinished, damaged or in a newer format, if only one of `dynamics` and
            `running_cost` is given, or if a function differs from the original.
    """
    store = Store(Path(path))
    header = _require_own_dynamics(store)
    if not store.is_finished:
        raise InputError(f"store: {path} is unfinished. Solve again with this store to resume it.")
    with damage_in(store.path):
        parts, root = read_parts(store), store.arrays("")
        bare = assembled(parts, None)
        arrays = {name: root[f"given_{name}"][0].astype(kind) for name, kind in header["given"].items()}
        options = Options(**header["options"] | {"max_cost": header["options"]["max_cost"] or math.inf})
        samples, record, first_grid = dict(header["samples"]), header["search"], lattice_from(header["first_grid"])
        search = ControlSearch(**record | {"idle": np.array(record["idle"], float), "lines": tuple(record["lines"])})
        needed = ["dynamics", *["running_cost"] * header["has_running_cost"]]
    passed = [name for name, value in (("dynamics", dynamics), ("running_cost", running_cost)) if value is not None]
    if dynamics is None and running_cost is None:
        return bare
    if dynamics is None or passed != needed:
        remedy = "Pass both, or neither." if len(needed) > 1 else "It had no running cost, so pass the dynamics alone."
        raise InputError(f"dynamics, running_cost: these do not match the problem that was solved. {remedy}")

    tube = parts["tube"][0]
    states = tube.lattice.leading(tube.state_axes)
    dynamics = dynamics_of(dynamics, tube.state_axes, tube.forward)
    if dynamics.control_space.ndim != len(search.idle) or not contains(dynamics.control_space, search.idle):
        raise differing("dynamics")
    budgeted = Budgeted(dynamics, cost_of(running_cost, dynamics, tube.state_axes), idle=search.idle)
    budgeted.search = search
    subsets = {"target": target, "start": start, "obstacle": obstacle}
    given = {name: value for name, value in subsets.items() if value is not None}
    functions: dict[str, Any] = {
        name: subset_of(name, value, first_grid, options.max_time)
        for name, value in (migrations.given(header, arrays) | given).items()
    }
    if terminal_cost is not None:
        functions["terminal_cost"] = TerminalCost(terminal_cost, first_grid)
    parts = with_dynamics(parts, budgeted)
    migrations.require_same_problem(header, parts, functions, budgeted, states, options.max_time)
    # The samples may all miss a change that lasts only a very short time.
    timed = ["dynamics"] * varies_in_time(budgeted, len(states.shape) + 1)
    timed += [name for name in given if len(functions[name].times) > 1]
    if timed and not tube.depends_on_time:
        raise differing(timed[0])
    if not all(name in functions for name in _FUNCTIONS if name in samples):
        return assembled(parts, None)
    ends = functions["start" if tube.forward else "target"], functions.get("obstacle")
    definition = TradeOff(*ends, budgeted, states, options, functions.get("terminal_cost"))
    return assembled(parts, definition)


def read_parts(store: Store) -> Parts:
    """Returns the stored problems, with no dynamics, and their slices."""
    slices = {name: each if store.header.get("on_demand") else list(each) for name, each in store.slices.items()}
    solved = [name for name, record in store.header["grids"].items() if "region_times" in record]
    return {name: (_problem(store, name), slices.get(name)) for name in solved}


def with_dynamics(parts: Parts, budgeted: Budgeted) -> Parts:
    """Returns stored `parts` with the user's dynamics put back."""
    tube = parts["tube"][0]
    solved_as = on_price_axis(budgeted, tube.priced, tube.final_time) if isinstance(tube, PriceProblem) else budgeted
    return {name: (dataclasses.replace(each, dynamics=solved_as), slices) for name, (each, slices) in parts.items()}


def _require_own_dynamics(store: Store) -> dict[str, Any]:
    if "scenario" in store.header:
        raise InputError(f"store: {store.path} holds the value function of a scenario. Open it with open_store.")
    return store.header


def _group(problem: Any, slices: Any, axis: str) -> Group:
    """Returns what is stored of `problem`. Each array over the grid is recorded with the times at which it is given."""
    target, penalty = (problem.target(), problem.penalty) if axis == "price" else (problem.target, None)
    fields = {"target": target, "obstacle": problem.obstacle} | ({"walls": penalty.walls} if penalty else {})
    if problem.terminal_cost is not None:
        fields["terminal_cost"] = Field.fixed(problem.terminal_cost)
    numbers = {name: getattr(problem, name) for name in _NUMBERS[axis]}
    numbers["region_times"] = {name: field.times for name, field in fields.items()}
    numbers["charge"] = penalty and {"clearance": penalty.clearance, "steered": penalty.steered}
    units = dict.fromkeys(own_axes(problem.state_axes, len(problem.lattice.shape), axis), "")
    return Group(problem, units, slices, {name: field.values for name, field in fields.items()}, numbers)


def _problem(store: Store, name: str) -> Problem:
    """Undoes `_group`. The problem has no dynamics."""
    record, axis, arrays = store.header["grids"][name], store.header["options"]["axis"], store.arrays(name)
    fields = {key: record[key] for key in _NUMBERS[axis]} | store.recorded(name)
    fields |= {"dynamics": None, "own_dynamics": True, "max_cost": record["max_cost"] or math.inf}
    fields |= {key: Field(np.array(times, float), arrays[key]) for key, times in record["region_times"].items()}
    if "terminal_cost" in fields:
        fields["terminal_cost"] = fields["terminal_cost"].values[0]
    if axis == "budget":
        return BudgetProblem(**fields)
    target, walls, lattice = fields["target"], fields.pop("walls", None), fields["lattice"]
    if record["charge"]:
        states = lattice.leading(len(lattice.shape) - record["priced"])
        fields["penalty"] = Penalty.of(fields["obstacle"], walls, states, **record["charge"])
    if store.header["options"].get("forward"):
        fields.update(forward=True, final_time=float(fields["times"][-1]))
    fields.update(target=lambda: target, slow_places=tuple(map(tuple, record["slow_places"])))
    return PriceProblem(**fields)
