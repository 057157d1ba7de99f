"""Saving and loading the value function of a user's own dynamics. The Zarr store holds only data, and no code."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import InputError, numeric
from asteroid_reach.files.record import plain
from asteroid_reach.files.results import versions
from asteroid_reach.files.swap import replacing, write_errors_reported
from asteroid_reach.files.zarr_arrays import (
    METADATA,
    add_array,
    add_values,
    consolidate,
    damage_in,
    listed_files,
    open_array,
    read,
    read_header,
    require_space,
    zarr,
)
from asteroid_reach.pareto.budget_problem import LEVEL_FUNCTION, BudgetProblem
from asteroid_reach.pareto.distances import Field
from asteroid_reach.pareto.lattice import Lattice
from asteroid_reach.pareto.regions import Region, region
from asteroid_reach.pareto.speeds import Drift
from asteroid_reach.pareto.timed import TimedProblem
from asteroid_reach.pareto.trade_off import Options, TradeOff, assembled
from asteroid_reach.pareto.tube_error import Resolution
from asteroid_reach.pareto.value_function import ValueFunction, parts_of
from asteroid_reach.plugins.boundary import Closed, RampBelow, extrapolate_upward
from asteroid_reach.plugins.budget import Budgeted, search_options, with_search_options
from asteroid_reach.plugins.scheme import Scheme

FORMAT, FORMAT_VERSION = "asteroid-reach trade-off", 1

_REMEDY = "Give a folder that was written by save_value_function."
_GROUPS, _REGIONS = ("", "tube", "coarse"), ("target", "obstacle")
_NUMBERS = ("times", "max_cost", "budget_scale", "allowance", "tube", "time_axis")
# The boundary conditions by their stored names: first those that take a `step` parameter, then those that do not.
_STEPPED: dict[str, Any] = {"closed": Closed, "ramp": RampBelow}
_PLAIN: dict[str, Any] = {"periodic": hj.boundary_conditions.periodic, "upward": extrapolate_upward}


def save_value_function(solved: ValueFunction, path: str | Path) -> None:
    """Saves a value function of your own dynamics as a Zarr store, which `load_value_function` can read.

    The store holds only data. The dynamics, the running cost and any other functions are not saved. If the exact-time
    `values` have not been computed yet, they are computed first.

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
    header = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "versions": versions(),
        "problems": {name: _problem_record(problem) for name, (problem, _) in parts.items()},
        "resolution": resolution,
        "options": origin.options,
        "first_grid": _lattice_record(origin.target.lattice.closed(0.0)),
        "arrays": {name: str(array.dtype) for name, array in arrays.items()},
        "search": search_options(origin.dynamics),
        "samples": _samples(origin.dynamics, origin.target, origin.obstacle, origin.states),
    }
    with write_errors_reported("path", path), replacing(path, METADATA, lambda: _earlier_files(path)) as draft:
        require_space(draft, sum(len(problem.times) * problem.lattice.size for problem, _ in parts.values()), path)
        root = zarr().create_group(draft, zarr_format=3, attributes=plain(header))
        for name, (problem, slices) in parts.items():
            _write_problem(root.create_group(name) if name else root, problem, slices)
        for name, array in arrays.items():
            _write(root, f"given_{name}", array[None].astype(float))
        consolidate(draft)


@numeric
def load_value_function(
    path: str | Path,
    dynamics: hj.Dynamics | None = None,
    running_cost: Callable[[jax.Array, jax.Array], jax.Array] | None = None,
    *,
    target: Callable[[jax.Array, Any], Any] | None = None,
    obstacle: Callable[[jax.Array, Any], Any] | None = None,
) -> ValueFunction:
    """Reads a saved value function of your own dynamics into memory.

    The store holds no code, so what the result can do depends on the arguments:

    - With `path` alone, it gives the `values`, the estimated front Σ and the error of Σ.
    - With `dynamics` and `running_cost` as well, it also gives the policy and the trajectories that follow it.
    - To verify trajectories or to refine, it also needs the target and the obstacle. Pass them again if they were
      functions. If they were arrays, they are read from the store.

    Each function that you pass is compared with samples that were saved from the original.

    Args:
        path: A folder that `save_value_function` wrote.
        dynamics: The dynamics that the value function was solved for. Pass it together with `running_cost`.
        running_cost: The running cost that the value function was solved for.
        target: The target function, if the target was given as a function.
        obstacle: The obstacle function, if the obstacle was given as a function.

    Returns:
        The value function.

    Raises:
        InputError: If the store is missing, damaged or in a newer format, if only one of `dynamics` and `running_cost`
            is given, or if a function differs from the original.
    """
    path = Path(path)
    header = read_header(path, FORMAT, FORMAT_VERSION, _REMEDY)
    if (dynamics is None) != (running_cost is None):
        raise InputError("dynamics, running_cost: only one of these was given. Pass both, or neither.")
    with damage_in(path):
        parts = {name: _read_problem(path / name, header["problems"][name]) for name in _groups(header)}
        resolution = _resolution_from(header["resolution"])
        arrays = {name: _read(path / f"given_{name}")[0].astype(dtype) for name, dtype in header["arrays"].items()}
        first_grid, options = _lattice_from(header["first_grid"]), Options(**header["options"])
        samples, search = dict(header["samples"]), dict(header["search"])
    if dynamics is None or running_cost is None:
        return assembled(parts, resolution, None)

    full = parts["tube"][0].lattice
    states = Lattice(full.lo[:-1], full.hi[:-1], full.shape[:-1], full.boundary_conditions[:-1])
    budgeted = with_search_options(dynamics, running_cost, search)
    given = {name: value for name, value in {"target": target, "obstacle": obstacle}.items() if value is not None}
    regions = {name: region(name, value, first_grid, options.max_time) for name, value in (arrays | given).items()}
    _require_same(samples, budgeted, regions, states)
    parts = {name: (dataclasses.replace(each, dynamics=budgeted), slices) for name, (each, slices) in parts.items()}
    whole = all(name in regions for name in _REGIONS if name in samples)
    origin = TradeOff(regions["target"], regions.get("obstacle"), budgeted, states, options) if whole else None
    return assembled(parts, resolution, origin)


def _samples(dynamics: Budgeted, target: Region | None, obstacle: Region | None, states: Lattice) -> dict[str, Any]:
    """Evaluates the user's functions at fixed points, so that loading can check that it is given the same ones."""
    shares = np.linspace(0.1, 0.9, 5)[:, None]
    points = states.lo + (states.hi - states.lo) * (shares * np.arange(1, len(states.shape) + 1) % 1)
    spaces = dynamics.control_space, dynamics.disturbance_space

    def rates(point: jax.Array, share: jax.Array) -> jax.Array:
        corners = (space.extreme_point((share - 0.45) * np.ones(space.ndim)) for space in spaces)
        control = dynamics.idle + share * (next(corners) - dynamics.idle)
        return dynamics(jnp.append(point, 0.0), control, next(corners), share[0])

    found = np.asarray(jax.jit(jax.vmap(rates))(points, shares), float)
    samples = {each.name: each.at(points, shares[:, 0]) for each in (target, obstacle) if each}
    return samples | {"dynamics": found[:, :-1], "running_cost": found[:, -1]}


def _require_same(stored: dict[str, Any], dynamics: Budgeted, regions: dict[str, Region], states: Lattice) -> None:
    try:
        found = _samples(dynamics, regions.get("target"), regions.get("obstacle"), states)
    except (TypeError, ValueError, IndexError):
        found = {"dynamics": np.empty(0)}
    for name, values in found.items():
        expected = np.array(stored.get(name, []), float)
        allowed = 1e-4 * np.nanmax(np.abs(expected), axis=0, initial=0.0)
        if values.shape != expected.shape or np.any(np.abs(values - expected) > allowed):
            raise InputError(
                f"{name}: it differs from the one that the stored value function was solved for. Pass the original, "
                "or solve again."
            )


def _groups(header: dict[str, Any]) -> list[str]:
    return [name for name in _GROUPS if name or name in header["problems"]]


def _axes(count: int) -> list[str]:
    return ["time_to_go", *(f"state_{axis}" for axis in range(count - 1)), "budget"]


def _earlier_files(path: Path) -> list[str]:
    if not (path / METADATA).exists():
        return []
    header = read_header(path, FORMAT, FORMAT_VERSION, _REMEDY)
    with damage_in(path):
        own = ["value", *_REGIONS, *_axes(len(header["first_grid"]["shape"]) + 1)]
        given = [f"given_{name}" for name in _REGIONS if name in header["arrays"]]
        arrays = dict.fromkeys(_groups(header), own)
    return listed_files(path, arrays | {"": [*arrays.get("", ()), *given]})


def _moving_regions(problem: Any) -> dict[str, Field]:
    if problem.depends_on_time:
        return {name: getattr(problem, f"moving_{name}") for name in _REGIONS}
    return {name: Field(np.zeros(1), getattr(problem, name)[None]) for name in _REGIONS}


def _problem_record(problem: BudgetProblem) -> dict[str, Any]:
    return {name: getattr(problem, name) for name in (*_NUMBERS, "scheme")} | {
        "lattice": _lattice_record(problem.lattice),
        "region_times": {name: field.times for name, field in _moving_regions(problem).items()},
        "longest_step": getattr(problem, "longest_step", None),
    }


def _write_problem(group: Any, problem: BudgetProblem, slices: Any) -> None:
    lattice = problem.lattice
    nodes = dict(zip(_axes(len(lattice.shape)), (problem.times, *lattice.vectors), strict=True))
    values = add_values(group, nodes, {}, lattice.shape, LEVEL_FUNCTION)
    for index, each in enumerate(slices):
        values[index] = np.asarray(each)
    for name, field in _moving_regions(problem).items():
        _write(group, name, field.values)


def _read_problem(path: Path, record: dict[str, Any]) -> tuple[BudgetProblem, list[jax.Array]]:
    lattice, times = _lattice_from(record["lattice"]), np.array(record["times"], float)
    fields: dict[str, Any] = {name: record[name] for name in _NUMBERS}
    fields |= {"dynamics": None, "lattice": lattice, "times": times, "scheme": Scheme(**record["scheme"])}
    moving = {name: Field(np.array(record["region_times"][name], float), _read(path / name)) for name in _REGIONS}
    fields |= {name: field.values[0] for name, field in moving.items()} | {"own_dynamics": True}
    slices = list(map(jnp.asarray, _read(path / "value", (len(times), *lattice.shape))))
    if record["longest_step"] is None:
        return BudgetProblem(**fields), slices
    fields |= {f"moving_{name}": field for name, field in moving.items()}
    return TimedProblem(**fields, longest_step=record["longest_step"]), slices


def _write(group: Any, name: str, data: np.ndarray) -> None:
    shape = {f"{name}_axis_{axis}": size for axis, size in enumerate(data.shape)}
    add_array(group, name, shape, data.shape[1:], data.dtype)[:] = data


def _read(path: Path, shape: tuple[int, ...] | None = None) -> np.ndarray:
    array = open_array(path, "r", shape)
    return np.stack([read(array, index) for index in range(array.shape[0])])


def _lattice_record(lattice: Lattice) -> dict[str, Any]:
    names = {condition: name for name, condition in (_STEPPED | _PLAIN).items()}
    edges = [
        (names.get(type(each)) or names[each], getattr(each, "step", None)) for each in lattice.boundary_conditions
    ]
    return {"lo": lattice.lo, "hi": lattice.hi, "shape": lattice.shape, "edges": edges}


def _lattice_from(record: dict[str, Any]) -> Lattice:
    conditions = tuple(_PLAIN[name] if step is None else _STEPPED[name](step) for name, step in record["edges"])
    return Lattice(np.array(record["lo"], float), np.array(record["hi"], float), tuple(record["shape"]), conditions)


def _resolution_from(record: dict[str, Any]) -> Resolution:
    fields: dict[str, Any] = record | {"drift": Drift(**record["drift"]), "times": np.array(record["times"], float)}
    return Resolution(**fields)
