"""Σ with the default settings, for random problems whose best route comes to rest against an obstacle.

`swing`, `lander`, `kiln` and `lock` were used to choose the obstacle's penalty, on other seeds. The rest were not.
"""

import dataclasses
import sys
import warnings

import numpy as np

from benchmarks.common import OUT, cached, header, row, span
from benchmarks.systems import System, distance

SEEDS = range(910, 914)


def swing(random):
    """A pendulum would swing into a stop. It must turn round there, on its way back to a given speed."""
    stop, speed = random.uniform([0.75, 1.15], [0.9, 1.3])
    return System(
        rates=lambda xp, x, u, t: [x[1], u[0] - xp.sin(x[0])],
        target=lambda xp, x, t: distance(xp, x, -0.3, -0.9) - 0.2,
        obstacle=lambda xp, x, t: x[0] - stop,
        start=(0.0, speed),
        box=([-1.0, -1.6], [1.3, 1.6]),
        shape=(55, 55),
        max_cost=2.0,
        deadlines=(2.9, 3.5, 5),
        power=2,
    )


def lander(random):
    """A falling drone must stop just above the floor, and then take a run-up to pass a ledge at speed."""
    weight, height, sink = random.uniform([0.15, 0.5, 0.7], [0.25, 0.6, 0.8])
    return System(
        rates=lambda xp, x, u, t: [x[1], u[0] - weight],
        target=lambda xp, x, t: distance(xp, x, 0.45, 0.8) - 0.15,
        obstacle=lambda xp, x, t: -x[0],
        start=(height, -sink),
        box=([-0.3, -1.2], [1.2, 1.2]),
        shape=(51, 55),
        max_cost=3.0,
        deadlines=(3.0, 3.5, 5),
        power=2,
    )


def kiln(random):
    """A kiln heats a load through its air, which is held steady at the greatest allowed temperature."""
    limit, loss = random.uniform([0.85, 0.2], [0.95, 0.3])
    return System(
        rates=lambda xp, x, u, t: [1.5 * u[0] - loss * x[0] - 0.5 * (x[0] - x[1]), 0.3 * (x[0] - x[1])],
        target=lambda xp, x, t: 0.6 - x[1],
        obstacle=lambda xp, x, t: x[0] - limit,
        start=(0.1, 0.1),
        box=([-0.1, 0.0], [1.2, 0.75]),
        shape=(53, 45),
        max_cost=3.0,
        deadlines=(4.3, 4.5, 4.8),
        power=2,
    )


def lock(random):
    """A current pushes a boat against a lock's gate, where it must wait until the gate slides open."""
    current, opens = random.uniform([0.35, 3.4], [0.5, 4.0])
    return System(
        rates=lambda xp, x, u, t: [current + u[0], u[1]],
        target=lambda xp, x, t: distance(xp, x, 1.3, 0.4) - 0.25,
        obstacle=lambda xp, x, t: x[0] - 1.5 * (1 + xp.tanh(2 * (t - opens))),
        start=(-0.5, -0.4),
        box=([-1.2, -0.9], [1.9, 1.0]),
        shape=(51, 31),
        max_cost=3.0,
        deadlines=(5, 6, 7),
        power=2,
        controls=2,
    )


def tanks(random):
    """A pump fills one tank through another, whose level is held at its brim."""
    brim, outlet = random.uniform([0.44, 0.285], [0.45, 0.295])
    return System(
        rates=lambda xp, x, u, t: [1.2 * u[0] - xp.tanh(x[0]), xp.tanh(x[0]) - outlet * xp.tanh(x[1])],
        target=lambda xp, x, t: 1.2 - x[1],
        obstacle=lambda xp, x, t: x[0] - brim,
        start=(0.2, 0.1),
        box=([0.0, 0.0], [0.6, 1.4]),
        shape=(49, 51),
        max_cost=3.0,
        deadlines=(4.8, 5.0, 5.2),
        power=2,
    )


def siding(random):
    """A wagon with drag must stop before the buffer at the end of a siding, and then roll back out of it."""
    drag, buffer, speed = random.uniform([0.15, 0.6, 0.95], [0.3, 0.75, 1.05])
    return System(
        rates=lambda xp, x, u, t: [x[1], u[0] - drag * x[1] - 0.1],
        target=lambda xp, x, t: x[0] + 0.8,
        obstacle=lambda xp, x, t: x[0] - buffer,
        start=(0.0, speed),
        box=([-1.1, -1.3], [1.1, 1.3]),
        shape=(57, 53),
        max_cost=3.0,
        deadlines=(6, 7, 9),
        power=2,
    )


def magnet(random):
    """A magnet pulls a moving ball towards a pane. The ball must stop short of it, and be parked further back."""
    pull, pane, speed = random.uniform([0.15, 0.48, 0.76], [0.25, 0.52, 0.8])
    return System(
        rates=lambda xp, x, u, t: [x[1], u[0] + pull / (1 + (x[0] - 1) ** 2) ** 2],
        target=lambda xp, x, t: distance(xp, x, -0.3, 0.0) - 0.15,
        obstacle=lambda xp, x, t: x[0] - pane,
        start=(0.0, speed),
        box=([-0.7, -0.8], [0.8, 1.1]),
        shape=(55, 51),
        max_cost=3.0,
        deadlines=(7, 9, 12),
        power=2,
    )


def references(system):
    """Returns the least costs by CasADi, with the obstacle and without it."""
    from benchmarks.own_dynamics import direct

    cases = system, dataclasses.replace(system, obstacle=None)
    return [[direct(case, deadline, guesses=4) for deadline in system.deadlines] for case in cases]


def main():
    header("Family", "Points", "The obstacle adds", "Σ within 4%", "Error of Σ", "The bar covers", "Median bar")
    everything = []
    for family in swing, lander, kiln, lock, tanks, siding, magnet:
        rows = []
        for seed in SEEDS:
            system = family(np.random.default_rng(seed))
            best, free = cached(OUT / f"at-rest-{family.__name__}-{seed}.json", lambda: references(system))  # noqa: B023
            with warnings.catch_warnings(action="ignore"):
                solved = system.solve(axis=None, max_cost=None)
                paths = [solved.transfer(system.start, deadline) for deadline in system.deadlines]
                sigma = solved.sigma(system.start)
            best = np.minimum(best, [path.cost if system.admits(path) else np.inf for path in paths])
            found = sigma.least_cost(system.deadlines) - best, sigma.cost_error(system.deadlines), best - free
            rows.append(100 * np.array(found) / best)
        errors, bars, added = np.hstack(rows)
        everything.append([errors, bars])
        shares = (f"{np.mean(np.abs(errors) <= limit):.0%}" for limit in (4, bars))
        worth = f"{added.min():.0f} to {added.max():.0f}% of the cost"
        row(
            f"`{family.__name__}`",
            len(errors),
            worth,
            next(shares),
            span(errors),
            next(shares),
            f"±{np.median(bars):.1f}%",
        )
    errors, bars = np.hstack(everything)
    close, too_low = np.mean(np.abs(errors) <= 4), np.sum(errors < -bars)
    print(f"\n{close:.0%} of the {len(errors)} points are within 4%, and {too_low} are too low beyond the bar.")
    if close < 0.85 or too_low:
        sys.exit("Σ is not accurate enough.")
