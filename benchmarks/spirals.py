"""`vesta-spiral` beside pyqlaw's Q-law, swept over its coasting threshold; and how our cost grows with the turns.

Each Q-law flight is cut where it first enters our target. For each threshold the best of several weights counts.
"""

import dataclasses
import itertools
import re
from pathlib import Path

import numpy as np
import pyqlaw

import asteroid_reach as ar
from benchmarks.common import OUT, header, process, row, scenario_source, timed

THRESHOLDS = (0.0, 0.4, 0.6, 0.75, 0.85)
# The weight of the inclination, where those of the size and the eccentricity are 1.
WEIGHTS = (0.1, 0.3, 1.0)
DAY = 86_400


def q_law(law, scenario, threshold, weight):
    """Returns the time in s and the propellant in kg, or None if it does not arrive within 45 days."""
    craft, length = scenario.spacecraft, scenario.target.semi_major_axis
    second = np.sqrt(length**3 / scenario.body.gravity.gm)
    thrust = craft.max_thrust / craft.wet_mass * second**2 / length
    # Its equinoctial elements need a node: the start's, which is the cheapest. Its gradient is singular at e = 0.
    start, target = (
        np.array([end.semi_major_axis / length, 1e-4, 1e-4, np.tan(end.inclination / 2), 1e-4, 0])
        for end in (scenario.start, scenario.target)
    )
    law.converge, law.exitcode = False, 0
    flow = craft.max_thrust / craft.exhaust_velocity * second / craft.wet_mass
    law.set_problem(start, target, 1.0, thrust, flow, 45 * DAY / second, t_step=0.1, woe=[1, 1, 1, weight, weight])
    law.solve(eta_a=threshold)
    size, f, g, h, k, _ = np.transpose(law.states)
    elements = np.column_stack([size * length, np.hypot(f, g), 2 * np.arctan(np.hypot(h, k))])
    offsets = (elements - scenario.target.vector[:3]) / scenario.semi_axes[:3]
    for index in np.flatnonzero(np.linalg.norm(offsets, axis=1) <= 1)[:1]:
        return law.times[index] * second, (1 - law.masses[index]) * craft.wet_mass
    return None


def against_q_law(scenario):
    options = {"verbosity": 0, "anomaly_grid_size": 12, "tol_oe": [4e-3] * 5}
    setup, law = timed(pyqlaw.QLaw, wp=0.0, **options)  # The least radius does not bind, so it needs no penalty.
    law.exit_at_relaxed = np.inf
    runs = {pair: timed(q_law, law, scenario, *pair) for pair in itertools.product(THRESHOLDS, WEIGHTS)}
    arrived = {pair: (*found, seconds) for pair, (seconds, found) in runs.items() if found}
    beaten = ar.dominated(*np.array(list(arrived.values())).T[:2])
    kept = dict(sorted(itertools.compress(arrived.items(), ~beaten), key=lambda item: item[1]))
    seconds, front = timed(ar.solve, dataclasses.replace(scenario, times=tuple(time for time, _, _ in kept.values())))

    header("Threshold", "Weight", "Time", "Q-law", "Ours by then", "Q-law's excess", "Q-law's wall time")
    for pair, (time, theirs, wall) in kept.items():
        ours = front.cheapest(time).propellant
        row(
            *pair,
            f"{time / DAY:.1f} d",
            f"{theirs:.3f} kg",
            f"{ours:.3f} kg",
            f"{theirs / ours - 1:+.1%}",
            f"{wall:.1f} s",
        )
    print(
        f"\nLeast time: Q-law {min(kept.values())[0] / DAY:.2f} d, ours {front.fastest.duration / DAY:.2f} d. "
        f"{len(arrived)} of {len(runs)} Q-law flights arrive. Wall time: {setup:.0f} s to set the Q-law up and "
        f"{sum(wall for wall, _ in runs.values()):.0f} s for its sweep; "
        f"{seconds:.0f} s for our {len(front.flights)} flights.\n"
    )


def against_turns():
    header("Thrust", "Turns of the cheapest flight", "Solve", "Whole run", "Memory")
    text = Path(scenario_source("vesta-spiral")).read_text()
    OUT.mkdir(parents=True, exist_ok=True)
    for thrust in (0.24, 0.06, 0.015):
        changed = text.replace('"0.06 N"', f'"{thrust} N"')
        (path := OUT / "turns.toml").write_text(re.sub("times = .*", f'times = ["{1.35 / thrust} day"]', changed))
        seconds, memory, _ = process("-m", "asteroid_reach", "run", path, "--out", OUT / "turns")
        front = ar.load_front(OUT / "turns")
        turns, solve = front.cheapest().turns, front.details["timings"]["solve_s"]
        row(f"{1e3 * thrust:g} mN", f"{turns:.0f}", f"{solve:.0f} s", f"{seconds:.0f} s", f"{memory / 1e9:.1f} GB")


def main():
    against_q_law(ar.load_scenario(scenario_source("vesta-spiral")))
    against_turns()
