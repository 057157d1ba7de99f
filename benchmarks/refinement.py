"""`refined` with its default tolerance, from a `max_cost` that is 100 times too large, and on a very thin target."""

import warnings

import jax.numpy as jnp
import numpy as np

import asteroid_reach as ar
from benchmarks import exact
from benchmarks.common import header, row, span, timed
from benchmarks.problems import FAMILIES, problem

SEEDS = (300,)


def report(name, first, start, deadlines, costs):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        seconds, better = timed(first.refined, start)
    before, after = (100 * (each.sigma(start).least_cost(deadlines) / costs - 1) for each in (first, better))
    bar = 100 * np.max(better.sigma(start).cost_error(deadlines) / costs)
    grid, warned = "×".join(map(str, better.grid.shape)), any("limit of work" in str(each.message) for each in said)
    row(name, span(before), span(after), f"±{bar:.1f}%", "yes" if warned else "no", grid, f"{seconds:.0f} s")


def main():
    header("Problem", "Error before", "Error after", "Error bar", "Limit of work met", "Last grid", "Time")
    for family in FAMILIES:
        for seed in SEEDS:
            case = problem(family, seed)
            options = case.options | {"max_cost": 100 * case.exact.max()}
            first = ar.solve_trade_off(case.dynamics, case.grid, case.target, **options)
            report(f"`{family}` {seed}", first, case.start, case.deadlines, case.exact)

    def speck(state, time):
        return jnp.linalg.norm(state) - 1e-3

    grid, deadlines = exact.make_grid([-1.4, -0.4], [0.4, 1.3], (48, 48)), np.array([2.5, 3.0, 3.5])
    with warnings.catch_warnings(action="ignore"):
        options = {"running_cost": lambda x, u: jnp.abs(u), "axis": "budget", "max_cost": 2.5, "max_time": 3.5}
        first = ar.solve_trade_off(exact.DoubleIntegrator(), grid, speck, **options)
    costs = deadlines - np.sqrt(deadlines**2 - 4)
    report("Double integrator, to a twentieth of a cell", first, exact.CART_START, deadlines, costs)
