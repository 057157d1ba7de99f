"""The price axis against the budget axis on the same grids, and a map against its solve. Each runs in a new process."""

import importlib
import json

import numpy as np

from benchmarks.common import header, process, row, timed

MAP_STARTS = 30_000


def systems():
    from benchmarks.nonlinear import CRANE, DUFFING
    from benchmarks.systems import DUBINS

    return {"Duffing oscillator": DUFFING, "Dubins car in wind": DUBINS, "Crane": CRANE}


def probe(name, axis):
    """Prints the time of the solve, and of the slower of two maps from random starts that are not nodes."""
    system = systems()[name]
    importlib.import_module(
        "asteroid_reach.own_dynamics"
    )  # The package loads lazily, and that time is not the solve's.
    seconds, solved = timed(system.solve, **({"axis": "price", "max_cost": None} if axis == "price" else {}))
    starts = np.random.default_rng(0).uniform(*system.box, (MAP_STARTS, len(system.start)))
    maps = [timed(question, starts)[0] for question in (solved.least_cost, solved.least_time)]
    print(json.dumps({"solve": seconds, "map": max(maps), "nodes": solved.grid.shape[-1]}))


def run(name, axis):
    _, memory, output = process("-c", f"import {__name__} as m; m.probe({name!r}, {axis!r})")
    return json.loads(output) | {"memory": memory}


def main():
    header(
        "System", "Grid", "Budget nodes", "Solve: budget, price", "Ratio", "Memory: budget, price", "Map: budget, price"
    )
    for name, system in systems().items():
        budget, price = run(name, "budget"), run(name, "price")
        row(
            name,
            "×".join(map(str, system.shape)),
            budget["nodes"],
            f"{budget['solve']:.1f} s, {price['solve']:.1f} s",
            f"{budget['solve'] / price['solve']:.1f}",
            f"{budget['memory'] / 1e9:.2f} GB, {price['memory'] / 1e9:.2f} GB",
            f"{budget['map']:.1f} s, {price['map']:.1f} s",
        )
