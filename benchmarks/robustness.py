"""Monte Carlo flights of the policy: a short hop at several margins over Σ, spirals, and other dynamics."""

import dataclasses

import numpy as np

import asteroid_reach as ar
from benchmarks.common import header, row, scenario_source, span
from benchmarks.problems import problem

DEADLINE = 2900


def solve_disturbed(scenario, share):
    """Solves with a disturbance that is `share` of the engine's acceleration."""
    push = share * scenario.spacecraft.max_thrust / scenario.spacecraft.wet_mass
    return ar.solve(dataclasses.replace(scenario, disturbance=push))


def arrivals(solution, deadline):
    """Returns how many of 100 flights arrive under a random disturbance, and under the worst one."""
    kinds = ("random", "worst")
    return [ar.monte_carlo(solution, deadline, disturbance=kind, flights=100).arrived.sum() for kind in kinds]


def short_hop():
    front = ar.solve(dataclasses.replace(ar.load_scenario("raise"), disturbance=4e-5))
    print(
        f"By {DEADLINE} s: robust Σ {1e3 * front.sigma.least_cost(DEADLINE):.1f} g, "
        f"undisturbed flight {1e3 * front.cheapest(DEADLINE).propellant:.1f} g.\n"
    )
    header("Margin over Σ", "Disturbance", "Arrivals of 1,000", "Propellant used: 5th, 50th, 95th percentile")
    for margin in (0, 0.05, 0.1, 0.2):
        for disturbance in ("random", "worst"):
            flown = ar.monte_carlo(front.solution, DEADLINE, margin=margin, disturbance=disturbance)
            grams = ", ".join(f"{value:.1f}" for value in 1e3 * np.percentile(flown.propellant, [5, 50, 95]))
            row(f"{margin:.0%}", disturbance, f"{flown.share:.1%}", f"{grams} g")


def spirals():
    """The disturbance is 3% of the engine's acceleration."""
    vesta, eros = (ar.load_scenario(scenario_source(name)) for name in ("vesta-spiral", "spiral"))
    stronger = dataclasses.replace(vesta.spacecraft, max_thrust=0.48)
    cases = {
        "`vesta-spiral`": dataclasses.replace(vesta, times=vesta.times[1:2]),
        "The same with 8 times the thrust": dataclasses.replace(vesta, spacecraft=stronger, times=(72 * 3600,)),
        "`spiral`": dataclasses.replace(eros, times=eros.times[2:3]),
        "`spiral`, by its earliest deadline": dataclasses.replace(eros, times=eros.times[:1]),
    }
    header("Transfer", "Turns", "Axes", "Random: arrivals of 100", "Worst case: arrivals of 100")
    for name, scenario in cases.items():
        front = solve_disturbed(scenario, 0.03)
        axes = "mean" if "mean_speed" in front.solution.axes else "osculating"
        row(name, f"{front.cheapest().turns:.0f}", axes, *arrivals(front.solution, scenario.times[-1]))


def tube_and_exact_time():
    """Compares a spacecraft's Σ with that of its tube, and flies the policy with a margin of 10%."""
    flyby, hop = ar.load_scenario("flyby"), ar.load_scenario("raise")
    through = dataclasses.replace(hop, target=dataclasses.replace(hop.target, radial_velocity=0.3))
    cases = [("`flyby`", flyby, share) for share in (0.05, 0.3, 0.5)] + [("`raise`, climbing", through, 0.05)]
    header("Transfer", "Disturbance", "Σ above the tube's", "Random: arrivals of 100", "Worst case: arrivals of 100")
    for name, scenario, share in cases:
        solution = solve_disturbed(dataclasses.replace(scenario, planar_disturbance=True), share).solution
        deadlines, gap = np.array(scenario.times), "A band"
        if "budget" in solution.axes:
            as_tube = dataclasses.replace(solution.value_function._problem, tube=True)
            tube = ar.ValueFunction(as_tube).sigma(solution.state(0.0)[:-1])
            costs = np.array([sigma.least_cost(deadlines) for sigma in (solution.sigma(), tube)])
            exact_time, earlier = costs[:, np.isfinite(costs).all(0)]
            gap = span(100 * (exact_time / earlier - 1))
        row(name, f"{share:.0%}", gap, *arrivals(solution, deadlines[-1]))


def gusty(seeds=range(300, 305)):
    shares = []
    for case in (problem("gusty", seed) for seed in seeds):
        solved = ar.solve_trade_off(case.dynamics, case.grid, case.target, **case.options)
        for deadline in case.deadlines:
            shares.append(ar.monte_carlo(solved, deadline, start=case.start, disturbance="worst", flights=100).share)
    print(f"\n`gusty`, {len(shares)} deadlines, against the worst gusts: at least {min(shares):.0%} arrive.")


def main():
    short_hop()
    print()
    spirals()
    print()
    tube_and_exact_time()
    gusty()
