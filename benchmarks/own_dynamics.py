"""`solve_trade_off` and `transfer` against closed forms, or the best of many CasADi solves from random guesses."""

import casadi as ca
import numpy as np

from benchmarks.common import header, row, span, timed
from benchmarks.systems import SYSTEMS

INTERVALS, GUESSES = 150, 12


def direct(system, deadline, guesses=GUESSES):
    """Returns the least cost by multiple shooting. With no deadline, the least time."""
    size, count = len(system.start), INTERVALS
    x, u, t, h = ca.SX.sym("x", size), ca.SX.sym("u", system.controls), ca.SX.sym("t"), ca.SX.sym("h")
    f = ca.Function("f", [x, u, t], [ca.vertcat(*system.rates(ca, x, u, t))])
    k1 = f(x, u, t)
    k2 = f(x + h / 2 * k1, u, t + h / 2)
    k3 = f(x + h / 2 * k2, u, t + h / 2)
    step = ca.Function("step", [x, u, t, h], [x + h * (k1 + 2 * k2 + 2 * k3 + f(x + h * k3, u, t + h)) / 6])

    program, latest, scale = ca.Opti(), deadline or system.deadlines[-1], np.ptp(system.box, axis=0)
    scaled, us, bounds = (
        program.variable(size, count + 1),
        program.variable(system.controls, count),
        program.variable(1, count),
    )
    share = program.variable()
    xs, h = ca.diag(scale) @ scaled, share * latest / count
    times = h * ca.DM(np.arange(count + 1)).T
    program.subject_to(ca.diag(1 / scale) @ (step.map(count)(xs[:, :-1], us, times[:-1], h) - xs[:, 1:]) == 0)
    program.subject_to([xs[:, 0] == system.start, program.bounded(0.05, share, 1), bounds <= 1])
    in_ball = [ca.sum1(us**2) <= bounds ** (2 / system.power), bounds >= 0]
    program.subject_to([us <= bounds, -us <= bounds] if system.controls == 1 else in_ball)
    program.subject_to(system.target(ca, xs[:, -1], times[-1]) <= 0)
    if system.obstacle:
        program.subject_to([system.obstacle(ca, xs[:, k], times[k]) <= 0 for k in range(1, count + 1)])
    cost = h * (ca.sumsqr(us) if system.power == 2 else ca.sum2(bounds))
    program.minimize(cost / system.max_cost if deadline else share)
    program.solver("ipopt", {"print_time": False, "expand": True}, {"print_level": 0, "sb": "yes", "max_iter": 500})

    found, random = [], np.random.default_rng(0)
    for _ in range(guesses):
        phases = np.linspace(0, random.uniform(0, 8 * np.pi), count) + random.uniform(0, 7, (system.controls, 1))
        controls, length = 0.7 * np.sin(phases), random.uniform(0.7, 1)
        dt = length * latest / count
        flown = step.mapaccum(count)(system.start, controls, dt * np.arange(count)[None], dt)
        for variable, value in (
            (scaled, np.column_stack([system.start, flown.full()]) / scale[:, None]),
            (us, controls),
        ):
            program.set_initial(variable, value)
        program.set_initial(bounds, 0.8)
        program.set_initial(share, length)
        try:
            found.append(program.solve().value(cost if deadline else times[-1]))
        except RuntimeError:
            continue
    return min(found)


def main():
    header("Problem", "Grid", "Deadlines", "Reference", "Solve", "Trajectories", "Invalid", "Their excess", "Σ")
    for name, system in SYSTEMS.items():
        deadlines = np.array(system.deadlines, float)
        truth = system.truth(deadlines) if system.truth else np.array([direct(system, time) for time in deadlines])
        solving, solved = timed(system.solve)
        flying, paths = timed(lambda: [solved.transfer(system.start, time) for time in deadlines])  # noqa: B023
        invalid = sum(not (system.admits(p) and p.duration <= t) for p, t in zip(paths, deadlines, strict=True))
        excess = 100 * (np.array([path.cost for path in paths]) / truth - 1)
        row(
            name,
            "×".join(map(str, solved.grid.shape)),
            f"{len(deadlines)}, from {deadlines[0]:g} to {deadlines[-1]:g}",
            "Closed form" if system.truth else "CasADi",
            f"{solving:.0f} s",
            f"{flying:.0f} s",
            invalid,
            f"{excess.min():+.2f} to {excess.max():+.2f}%",
            span(100 * (solved.sigma(system.start).least_cost(deadlines) / truth - 1)),
        )
