"""Monte Carlo flights of the robust policy, with and without a margin over Σ."""

import dataclasses

import numpy as np

import asteroid_reach as ar
from benchmarks.common import header, row

DEADLINE = 2900


def main():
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
