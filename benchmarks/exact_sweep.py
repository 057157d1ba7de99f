"""Σ on 25 random problems of each family in `problems.py`, whose answers are exact."""

import json
import sys

import numpy as np

from benchmarks.common import header, process, row, timed

SEEDS = range(25)
# None of these was used to tune the scheme.
UNSEEN_SEEDS = range(400, 404)


def probe(family, seeds):
    """Prints each point's error and error bar, as shares of the exact cost, and the time that the solves took."""
    import asteroid_reach as ar
    from benchmarks.problems import problem

    def solve(case):
        return ar.solve_trade_off(case.dynamics, case.grid, case.target, **case.options).sigma(case.start)

    found = {"errors": [], "bars": [], "seconds": 0.0, "problems": len(seeds)}
    for case in (problem(family, seed) for seed in seeds):
        seconds, sigma = timed(solve, case)
        found["errors"] += (sigma.least_cost(case.deadlines) / case.exact - 1).tolist()
        found["bars"] += (sigma.cost_error(case.deadlines) / case.exact).tolist()
        found["seconds"] += seconds
    print(json.dumps(found))


def report(name, runs):
    """Prints one row. Returns whether it meets the limits that the whole sweep is held to."""
    errors, bars = (100 * np.concatenate([run[key] for run in runs]) for key in ("errors", "bars"))
    close, covered = np.mean(np.abs(errors) <= 5), np.mean(np.isfinite(errors) & (np.abs(errors) <= bars))
    seconds = f"{np.mean([run['seconds'] / run['problems'] for run in runs]):.1f} s"
    spread = ", ".join(f"{error:+.1f}" for error in np.percentile(errors, [0, 50, 100], method="nearest"))
    row(name, len(errors), f"{close:.0%}", f"{spread}%", f"{covered:.0%}", f"±{np.median(bars):.1f}%", seconds)
    return (
        close >= 0.9 and errors.min() >= -3 and np.isfinite(errors).all() and covered >= 0.95 and np.median(bars) <= 6
    )


def run(family, tree=None, seeds=SEEDS):
    """Runs `probe` in a new process, on the package in the folder `tree` if one is given."""
    return json.loads(process("-c", f"import {__name__} as m; m.probe({family!r}, {seeds})", cwd=tree)[2])


def main():
    from benchmarks.problems import FAMILIES

    header("Family", "Points", "Within 5%", "Least, median, greatest error", "Covered", "Median bar", "Mean solve")
    runs = []
    for family in FAMILIES:
        runs.append(run(family))
        report(f"`{family}`", runs[-1:])
    meets_limits = report("All", runs)
    report("Unseen seeds", [run(family, seeds=UNSEEN_SEEDS) for family in FAMILIES])
    if not meets_limits:
        sys.exit("Σ misses its limits.")
