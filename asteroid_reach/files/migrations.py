"""Converts what earlier releases stored to the current formats. No other module knows of an earlier version.

Only headers and records are converted. The files are never changed, and neither are the stored values.
"""

import contextlib
import dataclasses
import itertools
import math
import re
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.stats import qmc

from asteroid_reach.files.record import FORMAT_VERSION, kind_named
from asteroid_reach.files.stores.fingerprint import Functions, differing, require_same
from asteroid_reach.names import band_groups, own_axes
from asteroid_reach.reach.definition.pricing import walls_of
from asteroid_reach.reach.definition.subsets import Subset
from asteroid_reach.reach.method.augmented import Budgeted
from asteroid_reach.reach.method.budget_problem import WALL
from asteroid_reach.reach.method.problem import Problem
from asteroid_reach.reach.method.solvers import time_slices
from asteroid_reach.reach.numerics.boundary import Edge
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.price.price_problem import PriceProblem
from asteroid_reach.reach.trade_off import Parts
from asteroid_reach.spacecraft.mission.constraint import Constraint
from asteroid_reach.spacecraft.physics.forces import Force
from asteroid_reach.spacecraft.physics.gravity import Gravity

_STORE, _FORMER_TRADE_OFF = "asteroid-reach value function", "asteroid-reach trade-off"
# The schemes of the stores that had others than their bands have today.
_FIRST_BUDGET_SCHEME, _FIRST_PRICE_EPSILON = {"epsilon": 10.0, "upwind": False}, 0.2
_POINTS = 256
# An obstacle's penalty was different, and within the first stored interval it affects the nodes up to this many cells
# away.
_REACH = 5.0
# When that interval is solved again, the first number is the share of the nodes whose change may differ by more than
# the second. The budget axis had another scheme, which changes most nodes alike but a few very differently.
_ON_PRICE_AXIS, _ON_BUDGET_AXIS = (0.1, 0.01), (0.5, 0.05)


def store_header(header: Any) -> Any:
    """Returns the attributes of a store in the current format. Anything that no release wrote is returned as it is."""
    kind, version = (header.get("format"), header.get("format_version")) if isinstance(header, dict) else (None, None)
    if kind == _STORE and version in (1, 2, 3, 4):
        return _scenario_store(header, version) | {"is_resumable": False}
    if kind == _FORMER_TRADE_OFF and version in (1, 3):
        return _trade_off_store(header) | {"format": _STORE, "is_resumable": False}
    return header


def scenario_record(record: dict[str, Any], version: int) -> dict[str, Any]:
    """Returns the record of a scenario, from a result folder or a store of that `version`, in the current format."""
    if version >= FORMAT_VERSION:
        return record
    record = {"sun": None, "approach": None, "forces": [], "constraints": []} | record
    body = record["body"] = {"surface": None, "shape": None, "enclosing_radius": None} | record["body"]
    # A disturbance kept to the grid's plane, and the reference radius of a field was the default limit.
    record["planar_disturbance"] = bool(record["disturbance"])
    if not (record["min_radius"] or body["enclosing_radius"] or body["shape"]) and Gravity(**body["gravity"]).degree:
        record["min_radius"] = body["gravity"]["radius"]
    for name, base in (("forces", Force), ("constraints", Constraint)):
        for each in record[name]:
            with contextlib.suppress(LookupError):  # A class that is missing is reported when it is needed.
                for field in dataclasses.fields(kind_named(each["kind"], base)):
                    each["fields"][field.name] = _with_infinity(each["fields"][field.name], field)
    return record


def arrays(stored: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Returns the further arrays of a group. An obstacle's `penalty`, which was a rate, becomes its `walls`."""
    if "penalty" not in stored:
        return stored
    depths = stored["obstacle"]
    states = Lattice(
        np.zeros(depths.ndim - 1), np.ones(depths.ndim - 1), depths.shape[1:], (Edge(),) * (depths.ndim - 1)
    )
    # Outside the obstacle, only the nodes beside a thin wall had a penalty.
    thin = (stored["penalty"] > 0) & (depths <= 0)
    return stored | {
        "walls": np.array([walls_of(*each, states) for each in zip(depths, thin, strict=True)], np.float32)
    }


def given(header: Mapping[str, Any], stored: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Returns the arrays that the user gave. A target of zeros and one other number was inside at that number."""
    target = stored.get("target", -np.ones(1))
    is_map = header["format_version"] < FORMAT_VERSION and target.min() == 0 and len(np.unique(target)) <= 2
    return stored | {"target": target > 0} if is_map else stored


def require_same_problem(header: Mapping[str, Any], parts: Parts, *problem: Any) -> None:
    """Raises `InputError` unless the stored `parts` are those of `problem`, the arguments of `fingerprint`."""
    if header["format_version"] == FORMAT_VERSION:
        require_same(header["samples"], *problem)
    else:
        _require_same_samples(header, *problem)
        _require_same_solve(*parts["coarse"])


def _with_infinity(value: Any, field: dataclasses.Field[Any]) -> Any:
    """Restores an infinity, which was stored as null like None. The field's default and its type tell them apart."""
    if isinstance(value, list):
        return [_with_infinity(item, field) for item in value]
    if value is None and isinstance(field.default, float) and math.isinf(field.default):
        return {"float": str(field.default)}
    is_optional = field.default is None or re.search("None|Optional", str(field.type))
    return {"float": "inf"} if value is None and not is_optional else value


def _scenario_store(header: dict[str, Any], version: int) -> dict[str, Any]:
    plan, warnings = header["plan"], header.get("findings", [])
    if version == 1:  # It has one grid, no coarse grid and no check against flights.
        band = plan | {"cfl_number": 1.2}
        plan = {"deadlines": band.pop("deadlines"), "covered": band.pop("covered"), "bands": [band], "coarse": []}
    grids, is_accurate = {}, header["scenario"]["solver"]["scheme"] == "accurate"
    for name, band in zip(
        band_groups(len(plan["bands"]), len(plan["coarse"])), plan["coarse"] + plan["bands"], strict=True
    ):
        scheme = _FIRST_BUDGET_SCHEME if band.pop("version_1", version == 1) and is_accurate else None
        if version <= 3 and "log_price" in band["axes"]:
            scheme = {"epsilon": _FIRST_PRICE_EPSILON, "cfl_number": band["cfl_number"]}
        for key in ("before_version_4", "padding"):
            band.pop(key, None)
        edges: list[Any] = [
            ["periodic" if band["periodic"] and axis in ("longitude", "node") else "upward", None]
            for axis in band["axes"]
        ]
        if "budget" in band["axes"] and is_accurate and not scheme:
            edges[-1] = ["wall", WALL.step]
        lattice = {"lo": band["lo"], "hi": band["hi"], "shape": band["shape"], "edges": edges}
        grids[name] = {"axes": ["time_to_go", *band["axes"]], "arrays": [], "times": band["times"]}
        grids[name] |= {"lattice": lattice, "scheme": scheme}
    # The check left only warnings, so Σ is shown as it was stored.
    outcome = None if warnings is None else {"warning": " ".join(warnings)}
    return header | {
        "scenario": scenario_record(header["scenario"], version),
        "plan": plan,
        "grids": grids,
        "outcome": outcome,
    }


def _trade_off_store(header: dict[str, Any]) -> dict[str, Any]:
    search = header["search"] | {"method": "levels" if header["search"]["levels"] else "lines", "halvings": 4}
    options = {"axis": "budget", "forward": False} | header["options"]
    grids: dict[str, Any] = {"": {"axes": [], "arrays": []}}
    for name, record in header["problems"].items():
        lattice, arrays = record["lattice"], list(record["region_times"])
        axes = own_axes(len(lattice["shape"]) - record.get("priced", True), len(lattice["shape"]), options["axis"])
        record["scheme"] = {key: value for key, value in record["scheme"].items() if key != "guarded_above"}
        if lattice["edges"][-1][0] == "ramp":
            lattice["edges"][-1] = ["wall", WALL.step] if record["scheme"]["upwind"] else ["upward", None]
        record["erosion"] = record.pop("rim", None)
        if "penalty" in arrays:
            record["region_times"]["walls"] = record["region_times"]["obstacle"]
            del record["region_times"]["penalty"]
        charge = {"clearance": 0.0, "steered": True} if "obstacle" in header["samples"] else None
        grids[name] = {"greatest_rate": None, "widening": 0.0, "slow_places": [], "charge": charge} | record
        grids[name] |= {"axes": axes * record.get("has_values", True), "arrays": arrays}
    grids[""]["arrays"] += [f"given_{name}" for name in header["arrays"]]
    changes = {"search": search | ({"lines": [-1]} if search["levels"] else {}), "options": options, "grids": grids}
    return {"has_running_cost": True} | header | changes | {"given": header["arrays"], "outcome": header["resolution"]}


def _require_same_samples(
    header: Mapping[str, Any], functions: Functions, dynamics: Budgeted, states: Lattice, horizon: float
) -> None:
    """Raises `InputError` unless the functions agree with the few samples that these versions stored."""
    count, spaces = len(states.shape), (dynamics.control_space, dynamics.disturbance_space)
    if header["format_version"] == 1:
        shares = times = np.linspace(0.1, 0.9, 5)
        places = shares[:, None] * np.arange(1, count + 1) % 1
    else:
        halton = (qmc.Halton(count + 2, scramble=False).random(_POINTS) + np.pi / 1e3) % 1
        times, shares, places = horizon * halton[:, 0], halton[:, 1], halton[:, 2:]
    points = states.lo + (states.hi - states.lo) * places

    def rates(point: jax.Array, share: jax.Array, time: jax.Array) -> jax.Array:
        corners = (space.extreme_point((share - 0.45) * np.ones(space.ndim)) for space in spaces)
        control = dynamics.idle + share * (next(corners) - dynamics.idle)
        return dynamics(jnp.append(point, 0.0), control, next(corners), time)

    sampled = np.asarray(jax.jit(jax.vmap(rates))(points, shares, times), float)
    found = {
        name: each.at(points, times) if isinstance(each, Subset) else each.at(points)
        for name, each in functions.items()
    }
    for name, values in (found | {"dynamics": sampled[:, :-1], "running_cost": sampled[:, -1]}).items():
        expected = np.array(header["samples"].get(name, []), float)
        allowed = 1e-4 * np.nanmax(np.abs(expected), axis=0, initial=0.0)
        values = np.where(np.isfinite(values), values, np.nan)  # That is how such a sample was stored.
        if values.shape != expected.shape or not np.isclose(values, expected, 0.0, allowed, equal_nan=True).all():
            raise differing(name)


def _require_same_solve(coarse: Problem, slices: Any) -> None:
    """Raises `InputError` unless solving the first interval of `coarse` again gives its stored `slices`.

    The samples of these versions leave out the modes and most of the controls, but the values depend on both.
    """
    first, second = np.asarray(slices[0]), np.asarray(slices[1])
    share, tolerance = _ON_PRICE_AXIS if isinstance(coarse, PriceProblem) else _ON_BUDGET_AXIS
    compared = np.abs(second - first) > 0.01 * (1 + np.abs(first))
    if isinstance(coarse, PriceProblem):
        compared &= coarse.obstacle.values.max(0) < -_REACH
        coarse = dataclasses.replace(coarse, penalty=None)
    again = next(itertools.islice(time_slices(coarse, coarse.sharding(jax.local_devices()[:1])), 1, None))
    disagreeing = ~(np.abs(np.asarray(again) - second) <= tolerance * np.abs(second - first))
    if np.count_nonzero(disagreeing & compared) > share * np.count_nonzero(compared):
        raise differing("dynamics, running_cost")
