"""Σ's error on three grids for five problems, with the greatest error that it estimates for itself."""

import dataclasses
import math

import numpy as np

import asteroid_reach as ar
from asteroid_reach.reach.method.front import comparison
from asteroid_reach.spacecraft.run.planner import planned, prepare
from asteroid_reach.spacecraft.run.solve import solved
from benchmarks import exact
from benchmarks.common import header, reference, row, scenario_source, span


def disc():
    times = np.array([3.5, 5, 20])
    for shape, budgets in (((41, 32), 32), ((61, 47), 48), ((81, 62), 64)):
        function = exact.solve_disc(shape, cost_nodes=budgets)
        yield function.grid.shape, function.sigma(exact.DISC_START), times, exact.disc_length()


def cart():
    times = np.geomspace(1.9, 9.1, 12)
    for shape, budgets in (((24, 72), 80), ((34, 102), 112), ((48, 144), 160)):
        function = exact.solve_cart(shape, cost_nodes=budgets, max_time=times[-1], time_nodes=81)
        yield function.grid.shape, function.sigma(exact.CART_START), times, exact.cart_cost(times)


def transfer(name):
    """The automatic grid, between one with 0.7 times its resolution and one with 1.4 times."""
    scenario, (times, costs) = ar.load_scenario(scenario_source(name)), np.array(reference(name)["front"]).T
    request = prepare(scenario)
    automatic = planned(request)
    for factor in (0.7, 1.0, 1.4):
        plan = request.plan(automatic.bands_at, math.inf, *[factor * automatic.resolution] * 2)
        yield max((band.shape for band in plan.bands), key=math.prod), solved(scenario, plan).sigma(), times, costs


def longer_deadlines():
    """Prints the error of Σ as the deadline of a strong engine grows, from the bands into the mean elements."""
    hohmann, orbits = ar.load_scenario(scenario_source("hohmann")), (1, 2, 3, 4, 6)
    front = ar.solve(dataclasses.replace(hohmann, times=tuple(count * hohmann.orbital_period for count in orbits)))
    header("Deadline of `hohmann`, in orbits", "First axis", "Σ over the flight")
    for count, (deadline, estimate, flown) in zip(orbits, comparison(front), strict=True):
        row(count, front.solution.band(deadline).axes[0], f"{estimate / flown - 1:+.1%}")


def main():
    header("Problem", "Grid", "Error of Σ", "Its own estimate")
    problems = {"Round a disc": disc(), "Double integrator": cart()}
    for label, grids in (problems | {f"`{name}`": transfer(name) for name in ("raise", "flyby", "spiral")}).items():
        for shape, sigma, times, costs in grids:
            errors, estimates = 100 * (sigma.least_cost(times) / costs - 1), 100 * sigma.cost_error(times) / costs
            row(label, "×".join(map(str, shape)), span(errors), f"{estimates.min():.0f} to {estimates.max():.0f}%")
    print()
    longer_deadlines()
