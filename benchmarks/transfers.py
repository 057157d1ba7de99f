"""The named transfers, each as a whole process, against their references and with no compilation cache."""

import os
import tempfile

import asteroid_reach as ar
from benchmarks.common import OUT, header, process, reference, row, scenario_source, score, span

NAMES = ("correction", "raise", "cold-gas", "flyby", "close", "plane-change")
NAMES += ("hohmann", "hover", "spiral", "descent", "polar", "sunlit", "capture", "vesta-spiral", "dawn")
COMMAND = ("-m", "asteroid_reach")


def main():
    header(
        "Transfer", "Last grid", "Bands", "Solves", "Time", "Memory", "`check`",
        "Invalid flights", "Least time", "Front", "Σ",
    )  # fmt: skip
    for name in NAMES:
        source = scenario_source(name)
        seconds, memory, _ = process(*COMMAND, "run", source, "--out", OUT / name)
        check, front = process(*COMMAND, "check", source)[0], ar.load_front(OUT / name)
        details = front.details
        grid = "×".join(str(axis["nodes"]) for axis in list(details.get("grid", {}).values())[:-1])
        scores = [""] * 4
        if case := reference(name):
            invalid, late, excess, sigma = score(case, front)
            scores = [invalid, f"{late:+.2f}%", f"{excess.max():+.2f}%", span(sigma)]
        counts = len(details.get("earlier_bands", ())) + bool(grid), details["solves"]
        row(f"`{name}`", grid, *counts, f"{seconds:.0f} s", f"{memory / 1e9:.1f} GB", f"{check:.0f} s", *scores)

    print()
    header("`run raise` with the compilation cache", "Time")
    with tempfile.TemporaryDirectory() as cache:
        os.environ |= {"JAX_ENABLE_COMPILATION_CACHE": "true", "XDG_CACHE_HOME": cache}
        for label in ("First run", "Second run"):
            row(label, f"{process(*COMMAND, 'run', 'raise', '--out', OUT / 'raise')[0]:.1f} s")
