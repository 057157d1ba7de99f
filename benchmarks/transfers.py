"""The six built-in transfers, each as a whole process, against their references."""

import asteroid_reach as ar
from benchmarks.common import OUT, header, process, reference, row, score, span

# The limits in seconds and GB.
LIMITS = {
    "correction": (30, 1.5),
    "raise": (30, 1.5),
    "cold-gas": (120, 12),
    "flyby": (120, 12),
    "close": (600, 12),
    "plane-change": (1200, 12),
}


def main():
    header("Transfer", "Grid", "Solves", "Time", "Memory", "In limits", "Invalid flights", "Least time", "Front", "Σ")
    for name, (most_seconds, most_gigabytes) in LIMITS.items():
        seconds, memory, _ = process("-m", "asteroid_reach", "run", name, "--out", OUT / name)
        front = ar.load_front(OUT / name)
        invalid, late, excess, sigma = score(reference(name), front)
        grid = "×".join(str(axis["nodes"]) for axis in list(front.details["grid"].values())[:-1])
        in_limits = "yes" if seconds <= most_seconds and memory <= most_gigabytes * 1e9 else "NO"
        row(
            f"`{name}`",
            grid,
            front.details["solves"],
            f"{seconds:.0f} s",
            f"{memory / 1e9:.1f} GB",
            in_limits,
            invalid,
            f"{late:+.2f}%",
            f"{excess.max():+.2f}%",
            span(sigma),
        )
