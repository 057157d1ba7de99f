"""Writes and reads one solve of a user's own dynamics, as a Zarr group and a record of its numbers."""

import math
from pathlib import Path
from typing import Any

import hj_reachability as hj
import numpy as np

from asteroid_reach.files.stores.earlier_trade_offs import penalty_from
from asteroid_reach.files.stores.stored_slices import storable
from asteroid_reach.files.stores.zarr_arrays import add_array, add_values, open_array, read
from asteroid_reach.reach.method.budget_problem import LEVEL_FUNCTION, BudgetProblem
from asteroid_reach.reach.method.problem import Problem
from asteroid_reach.reach.method.scheme import Scheme
from asteroid_reach.reach.numerics.boundary import Closed, RampBelow, Rising, extrapolate_upward
from asteroid_reach.reach.numerics.field import Field
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.price.penalty import Penalty
from asteroid_reach.reach.price.priced_tube import PRICED_VALUE, PricedTube

_NUMBERS = {
    "budget": ("times", "max_cost", "tube", "time_axis", "budget_scale", "allowance"),
    "price": ("times", "max_cost", "tube", "time_axis", "rim", "window", "priced", "slow_places"),
}
# The boundary conditions by their stored names: first those that take a `step` parameter, then those that do not.
_STEPPED: dict[str, Any] = {"closed": Closed, "ramp": RampBelow, "rising": Rising}
_PLAIN: dict[str, Any] = {"periodic": hj.boundary_conditions.periodic, "upward": extrapolate_upward}


def problem_record(problem: Problem, slices: Any) -> dict[str, Any]:
    """Returns the numbers of `problem` that are not arrays over its grid."""
    axis, penalty = ("price", problem.penalty) if isinstance(problem, PricedTube) else ("budget", None)
    return {name: getattr(problem, name) for name in (*_NUMBERS[axis], "scheme")} | {
        "axis": axis,
        "has_values": slices is not None,
        "lattice": lattice_record(problem.lattice),
        "region_times": {name: field.times for name, field in _fields(problem).items()},
        "longest_step": problem.longest_step,
        "greatest_rate": problem.greatest_rate,
        "charge": penalty and {"clearance": penalty.clearance, "steered": penalty.steered},
    }


def array_names(record: dict[str, Any]) -> list[str]:
    """Returns the names of the arrays in the group of the problem that has this `record`."""
    return [*record["region_times"], *(["value", *_axes(record)] if record["has_values"] else [])]


def write_problem(group: Any, problem: Problem, slices: Any, chunk: tuple[int, ...], samples: Any) -> None:
    """Writes the arrays of `problem` to `group`, with the `slices` that are solved so far. None means no values.

    `samples` is the fingerprint of the user's functions.
    """
    lattice, record = problem.lattice, problem_record(problem, slices)
    if slices is not None:
        nodes = dict(zip(_axes(record), (problem.times, *lattice.vectors), strict=True))
        meaning = PRICED_VALUE if record["axis"] == "price" else LEVEL_FUNCTION
        values = add_values(group, nodes, {}, chunk, meaning, [record, samples])
        for index, each in enumerate(slices):
            values[index] = storable(problem, each)
    for name, field in _fields(problem).items():
        write_array(group, name, field.values)


def shape_of(record: dict[str, Any]) -> tuple[int, ...]:
    """Returns the shape of the values of the problem that has this `record`."""
    return len(record["times"]), *record["lattice"]["shape"]


def read_problem(path: Path, record: dict[str, Any]) -> Problem:
    """Returns the problem in the group at `path`, with no dynamics."""
    lattice, times, axis = lattice_from(record["lattice"]), np.array(record["times"], float), record["axis"]
    numbers: dict[str, Any] = {name: record[name] for name in _NUMBERS[axis]}
    numbers |= {"dynamics": None, "lattice": lattice, "times": times, "scheme": Scheme(**record["scheme"])}
    numbers |= {"own_dynamics": True, "max_cost": record["max_cost"] or math.inf}
    numbers |= {
        name: Field(np.array(at, float), read_array(path / name)) for name, at in record["region_times"].items()
    }
    numbers["greatest_rate"] = record["greatest_rate"]
    if "terminal_cost" in numbers:
        numbers["terminal_cost"] = numbers["terminal_cost"].values[0]
    if axis == "budget":
        return BudgetProblem(**numbers, longest_step=record["longest_step"])
    states, penalty = lattice.leading(len(lattice.shape) - record["priced"]), None
    if record["charge"]:
        penalty = Penalty.of(numbers["obstacle"], numbers.pop("walls"), states, **record["charge"])
    elif "penalty" in numbers:
        penalty = penalty_from(numbers["penalty"], numbers["obstacle"], states)
    numbers |= {"penalty": penalty, "slow_places": tuple(map(tuple, record["slow_places"]))}
    return PricedTube(**numbers, longest_step=record["longest_step"])


def write_array(group: Any, name: str, data: np.ndarray) -> None:
    """Writes `data` to `group`, with one chunk for each index of its first axis."""
    shape = {f"{name}_axis_{axis}": size for axis, size in enumerate(data.shape)}
    add_array(group, name, shape, data.shape[1:], data.dtype)[:] = data


def read_array(path: Path) -> np.ndarray:
    """Reads a whole array."""
    array = open_array(path)
    return np.stack([read(array, index) for index in range(array.shape[0])])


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


def _axes(record: dict[str, Any]) -> list[str]:
    last = ["budget"] if record["axis"] == "budget" else ["log_price"] * record["priced"]
    return ["time_to_go", *(f"state_{axis}" for axis in range(len(record["lattice"]["shape"]) - len(last))), *last]


def _fields(problem: Any) -> dict[str, Field]:
    """Returns the arrays over the grid that the solve used, each with the times at which it is given."""
    fields = {name: value for name, value in vars(problem).items() if isinstance(value, Field)}
    if penalty := getattr(problem, "penalty", None):
        fields["walls"] = penalty.walls
    if problem.terminal_cost is not None:
        fields["terminal_cost"] = Field.fixed(problem.terminal_cost)
    return fields
