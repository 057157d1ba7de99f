"""Σ on ten random problems of each family in `problems.py`, whose answers are exact, on both axes."""

import json
import sys

import numpy as np

from benchmarks.common import header, process, row, timed

# None of these was used to tune the scheme.
SEEDS = range(400, 410)
# For each axis: an error in percent, the share of the points that must be within it, and the share that the bar covers.
LIMITS = {"price": (5, 0.9, 0.95), "budget": (10, 0.8, 0.9)}


def probe(family, seeds, axis):
    """Prints each point's error and error bar, as shares of the exact cost, and the time that the solves took.

    On the price axis it also prints how often the policy arrives against the worst disturbance, on Σ plus its error.
    """
    import asteroid_reach as ar
    from benchmarks.problems import problem

    def solve(case):
        options = case.options | ({"axis": "price", "max_cost": None} if axis == "price" else {})
        return ar.solve_trade_off(case.dynamics, case.grid, case.target, **options)

    found = {"errors": [], "bars": [], "arrivals": [], "seconds": 0.0, "problems": len(seeds)}
    for case in (problem(family, seed) for seed in seeds):
        seconds, solved = timed(solve, case)
        sigma = solved.sigma(case.start)
        found["errors"] += (sigma.least_cost(case.deadlines) / case.exact - 1).tolist()
        found["bars"] += (sigma.cost_error(case.deadlines) / case.exact).tolist()
        found["seconds"] += seconds
        for deadline in case.deadlines if axis == "price" else ():
            margin = sigma.cost_error(deadline) / sigma.least_cost(deadline)
            flights = ar.monte_carlo(
                solved, deadline, start=case.start, margin=margin, disturbance="worst", flights=100
            )
            found["arrivals"].append(flights.share)
    print(json.dumps(found))


def report(name, runs, axis):
    """Prints one row. Returns whether it meets the limits that the whole sweep is held to."""
    errors, bars = (100 * np.concatenate([run[key] for run in runs]) for key in ("errors", "bars"))
    tolerance, least_close, least_covered = LIMITS[axis]
    close, covered = np.mean(np.abs(errors) <= tolerance), np.mean(np.isfinite(errors) & (np.abs(errors) <= bars))
    seconds = f"{np.mean([run['seconds'] / run['problems'] for run in runs]):.1f} s"
    spread = ", ".join(f"{error:+.1f}" for error in np.percentile(errors, [0, 50, 100], method="nearest"))
    arrivals = np.concatenate([run["arrivals"] for run in runs])
    policy = f"{np.mean(arrivals >= 0.99):.0%}" if len(arrivals) else ""
    row(name, len(errors), f"{close:.0%}", f"{spread}%", f"{covered:.0%}", f"±{np.median(bars):.1f}%", seconds, policy)
    is_safe = errors.min() >= -0.6 * tolerance and np.isfinite(errors).all()
    return is_safe and close >= least_close and covered >= least_covered and np.median(bars) <= 1.2 * tolerance


def run(family, tree=None, seeds=SEEDS, axis="budget"):
    """Runs `probe` in a new process, on the package in the folder `tree` if one is given."""
    return json.loads(process("-c", f"import {__name__} as m; m.probe({family!r}, {seeds}, {axis!r})", cwd=tree)[2])


def sweep(axis):
    """Prints the table of one axis. Returns a list that names the axis if it misses the limits."""
    from benchmarks.problems import FAMILIES

    errors, bar = (f"Within {LIMITS[axis][0]}%", "Least, median, greatest error"), ("Covered", "Median bar")
    header(f"The {axis} axis", "Points", *errors, *bar, "Mean solve", "The policy arrives")
    runs = []
    for family in FAMILIES:
        runs.append(run(family, axis=axis))
        report(f"`{family}`", runs[-1:], axis)
    meets_limits = report("All", runs, axis)
    print()
    return [] if meets_limits else [f"on the {axis} axis"]


def main():
    if missed := sweep("price") + sweep("budget"):
        sys.exit(f"Σ misses its limits: {', '.join(missed)}.")
