"""Our flights at the published times, for our tolerances and for a tenth of them."""

import dataclasses

import asteroid_reach as ar
from benchmarks.common import header, row

# Time in s to propellant in g: Fig. 1 of arXiv:2103.08813, and the authors' follow-up.
PUBLISHED = {
    "correction": {20.4: 36.4, 23.6: 31.1, 26.9: 18.2, 30.2: 12.9, 33.5: 11.6, 36.7: 11.4, 40: 9.7},
    "raise": {2757: 24.89},
}


def main():
    header("Transfer", "Time (s)", "Published (g)", "Our Σ (g)", "Our flight (g)", "At a tenth of the tolerance (g)")
    for name, points in PUBLISHED.items():
        scenario = dataclasses.replace(ar.load_scenario(name), times=tuple(points))
        tenth = ar.Tolerance(**{key: value / 10 for key, value in vars(scenario.tolerance).items() if value})
        ours, tight = ar.solve(scenario), ar.solve(dataclasses.replace(scenario, tolerance=tenth), accuracy="low")
        for time, grams in points.items():
            found = ours.sigma.least_cost(time), ours.cheapest(time).propellant, tight.cheapest(time).propellant
            row(f"`{name}`", time, grams, *(f"{1e3 * kilograms:.2f}" for kilograms in found))
        print(
            f"Least time: {ours.fastest.duration:.5g} s, "
            f"and {tight.fastest.duration:.5g} s at a tenth of the tolerance."
        )
