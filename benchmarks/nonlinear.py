"""Σ on the price axis, for nonlinear systems that were not used to tune the scheme or its error bar."""

import sys
import warnings

import numpy as np

from benchmarks.common import OUT, cached, header, row, span, timed
from benchmarks.systems import System, distance


def from_origin(xp, state, scales):
    return xp.sqrt(sum((state[axis] / scale) ** 2 for axis, scale in enumerate(scales)) + 1e-12)


# A particle crosses the barrier between two wells.
DUFFING = System(
    rates=lambda xp, x, u, t: [x[1], x[0] - x[0] ** 3 - 0.2 * x[1] + 0.6 * u[0]],
    target=lambda xp, x, t: distance(xp, x, 1, 0) - 0.25,
    start=(-1.0, 0.0),
    box=([-1.8, -1.4], [1.8, 1.4]),
    shape=(61, 51),
    max_cost=6.0,
    deadlines=(6, 8, 11),
    power=2,
)
# Harvesting and stocking the predator damps the cycle of two populations.
LOTKA_VOLTERRA = System(
    rates=lambda xp, x, u, t: [x[0] * (1 - x[1]), x[1] * (x[0] - 1 + 0.4 * u[0])],
    target=lambda xp, x, t: distance(xp, x, 1, 1) - 0.12,
    start=(0.5, 0.7),
    box=([0.2, 0.2], [2.2, 2.2]),
    shape=(61, 61),
    max_cost=4.0,
    deadlines=(5, 8, 12),
)
# A boat makes a detour to where the current helps it.
ZERMELO = System(
    rates=lambda xp, x, u, t: [u[0] + 0.9 * xp.sin(x[1]), u[1]],
    target=lambda xp, x, t: distance(xp, x, -1.5, 0) - 0.2,
    start=(1.5, 0.3),
    box=([-2.2, -1.8], [2.2, 1.0]),
    shape=(61, 41),
    max_cost=4.0,
    deadlines=(3, 4.5, 7),
    power=2,
    controls=2,
)
# The third state changes only by the area that the first two sweep.
BROCKETT = System(
    rates=lambda xp, x, u, t: [u[0], u[1], x[0] * u[1] - x[1] * u[0]],
    target=lambda xp, x, t: from_origin(xp, x, (1, 1, 1)) - 0.25,
    start=(0.3, 0.1, 0.8),
    box=([-1.1, -1.1, -0.5], [1.1, 1.1, 1.2]),
    shape=(31, 31, 29),
    max_cost=3.0,
    deadlines=(2, 3, 4),
    power=2,
    controls=2,
)
# Two jets stop a tumbling body.
RIGID_BODY = System(
    rates=lambda xp, x, u, t: [x[1] * x[2] + 0.5 * u[0], 0.5 * u[1] - x[0] * x[2], 0.7 * x[0] * x[1]],
    target=lambda xp, x, t: from_origin(xp, x, (1, 1, 1)) - 0.2,
    start=(0.8, 0.6, -0.5),
    box=([-0.5, -0.5, -0.8], [1.2, 1.2, 0.5]),
    shape=(31, 31, 27),
    max_cost=4.0,
    deadlines=(2.5, 3.5, 5),
    controls=2,
)
# A trolley moves a hanging load, which must not swing on arrival.
CRANE = System(
    rates=lambda xp, x, u, t: [x[1], u[0], x[3], -2 * xp.sin(x[2]) - u[0] * xp.cos(x[2])],
    target=lambda xp, x, t: from_origin(xp, x, (0.25, 0.2, 0.2, 0.28)) - 1,
    start=(-1.5, 0.0, 0.0, 0.0),
    box=([-1.8, -0.4, -0.7, -0.9], [0.5, 1.2, 0.7, 0.9]),
    shape=(21, 19, 19, 19),
    max_cost=2.5,
    deadlines=(3.8, 4.4, 5),
    power=2,
)
SYSTEMS = {
    "Duffing oscillator, u²": DUFFING,
    "Predator and prey, \\|u\\|": LOTKA_VOLTERRA,
    "Boat in a shear, \\|u\\|²": ZERMELO,
    "Brockett integrator, \\|u\\|²": BROCKETT,
    "Tumbling body, \\|u\\|": RIGID_BODY,
    "Crane, u²": CRANE,
}


def main():
    from benchmarks.own_dynamics import direct

    header("System and cost", "Grid", "Solve", "Error of Σ", "Error bar", "Excess of the trajectories", "Warnings")
    covered = []
    for index, (name, system) in enumerate(SYSTEMS.items()):
        deadlines = np.array(system.deadlines, float)
        best = cached(OUT / f"nonlinear-{index}.json", lambda: [direct(system, time) for time in deadlines])  # noqa: B023
        with warnings.catch_warnings(record=True, action="always") as said:
            seconds, solved = timed(system.solve, axis="price", max_cost=None)
            paths = [solved.transfer(system.start, time) for time in deadlines]
        flown = np.array([path.cost if system.admits(path) else np.inf for path in paths])
        best, sigma = np.minimum(best, flown), solved.sigma(system.start)
        errors, bars = 100 * (sigma.least_cost(deadlines) / best - 1), 100 * sigma.cost_error(deadlines) / best
        covered.extend(np.isfinite(errors) & (np.abs(errors) <= bars))
        grid, bar = "×".join(map(str, system.shape)), f"±{bars.min():.0f} to {bars.max():.0f}%"
        row(name, grid, f"{seconds:.0f} s", span(errors), bar, span(100 * (flown / best - 1)), len(said))
    print(f"\nThe error bar covers {sum(covered)} of the {len(covered)} points.")
    if np.mean(covered) < 0.9:
        sys.exit("The error bar covers too few points.")
