"""The field's published transfers, each as a whole process with no solver options and no compilation cache."""

import asteroid_reach as ar
from benchmarks.common import OUT, header, process, reference, row, scenario_source, score, span
from benchmarks.transfers import COMMAND

NAMES = ("gto-60n", "gto-10n", "eros-tilt", "earth-mars", "earth-venus", "earth-dionysus", "leo-geo", "molniya")


def main():
    header(
        "Transfer", "Time", "Memory", "Least time (h)", "Propellant (kg)", "Turns",
        "Invalid flights", "Least time", "Front", "Σ",
    )  # fmt: skip
    for name in NAMES:
        seconds, memory, _ = process(*COMMAND, "run", scenario_source(name), "--out", OUT / name)
        front, scores = ar.load_front(OUT / name), [""] * 4
        if case := reference(name):
            invalid, late, excess, sigma = score(case, front)
            least_time = f"{late:+.2f}%" if case["min_time"] else ""
            scores = [invalid, least_time, f"{excess.max():+.2f}%", span(sigma) if len(front.sigma.time) else ""]
        costs = ", ".join(f"{flight.propellant:.6g}" for flight in front.flights)
        turns = ", ".join(f"{flight.turns:.1f}" for flight in front.flights)
        resources = f"{seconds:.0f} s", f"{memory / 1e9:.1f} GB"
        row(f"`{name}`", *resources, f"{front.fastest.duration / 3600:.6g}", costs, turns, *scores)
