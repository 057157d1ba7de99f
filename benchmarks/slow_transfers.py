"""The six slowest transfers, and `raise`, by the previous release and by today's code. The two take turns.

The truth at a deadline is the cheapest of the reference, if there is one, and the flights of both releases.
"""

import numpy as np

import asteroid_reach as ar
from benchmarks.common import (
    OUT,
    PREVIOUS,
    ROOT,
    header,
    least_propellant,
    process,
    reference,
    release,
    row,
    scenario_source,
    span,
)
from benchmarks.transfers import COMMAND

NAMES = ("hohmann", "close", "dawn", "molniya", "descent", "plane-change")
# `raise` is short, so its time is the median of this many runs.
ROUNDS = 3


def run(name, tree, label):
    """Returns the wall time of a run, and its front."""
    folder = (OUT / "slow_transfers" / label / name).resolve()
    return process(*COMMAND, "run", scenario_source(name), "--out", folder, cwd=tree)[0], ar.load_front(folder)


def errors(name, fronts):
    """Returns, for each front, its worst flight's error and the range of Σ's error."""
    deadlines = [time for time in fronts[0].deadlines if time >= fronts[0].fastest.duration]
    known = dict(case["front"]) if (case := reference(name)) else {}
    costs = [least_propellant(front.flights, deadlines) for front in fronts]
    truth = np.min([*costs, [known.get(time, np.inf) for time in deadlines]], axis=0)
    least_time = min(front.fastest.duration for front in fronts)
    cells = []
    for front, cost in zip(fronts, costs, strict=True):
        worst = max(*cost / truth, front.fastest.duration / least_time) - 1
        sigma = span(100 * (front.sigma.least_cost(deadlines) / truth - 1)) if len(front.sigma.time) else "No Σ"
        cells.append((f"{100 * worst:+.2f}%", sigma))
    return [", then ".join(pair) for pair in zip(*cells, strict=True)]


def compare(name, old, rounds=1):
    """Prints a transfer's row, and returns the two times."""
    runs = [(run(name, old, "previous"), run(name, ROOT, "today")) for _ in range(rounds)]
    before, after = np.median([[seconds for seconds, _ in pair] for pair in runs], axis=0)
    accuracy = errors(name, [front for _, front in runs[-1]])
    row(f"`{name}`", f"{before:.0f} s", f"{after:.0f} s", f"{before / after:.2f}×", *accuracy)
    return before, after


def main():
    header("Transfer", "Previous release", "Today", "Speed-up", "Worst flight", "Error of Σ")
    with release(PREVIOUS) as old:
        before, after = np.sum([compare(name, old) for name in NAMES], axis=0)
        row(f"All {len(NAMES)}", f"{before:.0f} s", f"{after:.0f} s", f"{before / after:.2f}×", "", "")
        compare("raise", old, ROUNDS)
