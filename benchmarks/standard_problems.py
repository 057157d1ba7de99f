"""The field's published transfers, each as a whole process with no solver options and no compilation cache.

Those that the previous release could solve are timed beside it, in turn.
"""

import tempfile

import asteroid_reach as ar
from benchmarks.common import OUT, PREVIOUS, ROOT, header, process, reference, release, row, score, span
from benchmarks.transfers import COMMAND

NAMES = ("gto-60n", "gto-10n", "eros-tilt", "earth-mars", "earth-venus", "earth-dionysus", "leo-geo", "molniya")
COMPARED = ("gto-10n", "eros-tilt", "leo-geo")


def main():
    header(
        "Transfer", "Time", "Previous release", "Least time (h)", "Propellant (kg)", "Turns",
        "Invalid flights", "Least time", "Front", "Σ",
    )  # fmt: skip
    with release(PREVIOUS) as old, tempfile.TemporaryDirectory() as scratch:
        for name in NAMES:
            source = next(ROOT.glob(f"[bd]*/scenarios/{name}.toml"))
            seconds, before = process(*COMMAND, "run", source, "--out", OUT / name)[0], ""
            if name in COMPARED:
                theirs = process(*COMMAND, "run", source, "--out", f"{scratch}/{name}", cwd=old)[0]
                before = f"{theirs:.0f} s, {theirs / seconds:.1f} times as long"
            front, scores = ar.load_front(OUT / name), [""] * 4
            if case := reference(name):
                invalid, late, excess, sigma = score(case, front)
                scores = [invalid, f"{late:+.2f}%" * bool(case["min_time"]), f"{excess.max():+.2f}%", span(sigma)]
            costs = ", ".join(f"{flight.propellant:.5g}" for flight in front.flights)
            turns = ", ".join(f"{flight.turns:.1f}" for flight in front.flights)
            row(f"`{name}`", f"{seconds:.0f} s", before, f"{front.fastest.duration / 3600:.6g}", costs, turns, *scores)
