"""Thirty seeded random transfers against the independent solver."""

import json

import numpy as np

import asteroid_reach as ar
from benchmarks import cases, peer
from benchmarks.common import OUT, header, row, score, span, timed


def reference(seed):
    """The peer's answer, which is kept between runs."""
    path = OUT / "sweep" / f"{seed}.json"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(peer.reference(cases.random_case(seed)), default=float))
    return json.loads(path.read_text())


def main(seeds=range(30), accuracy="medium"):
    header("Seed", "Body (m)", "Thrust/gravity", "Solves", "Time (s)", "Invalid", "Least time", "Front", "Σ")
    invalid, excess, sigma, seconds = 0, [], [], []
    for seed in seeds:
        if (case := reference(seed)) is None:
            row(seed, "the peer found no transfer")
            continue
        scenario = cases.scenario(case, times=[time for time, _ in case["front"]])
        try:
            took, front = timed(ar.solve, scenario, accuracy=accuracy)
        except ar.NoTransferError as error:
            row(seed, error)
            excess += [np.inf] * (len(case["front"]) + 1)
            continue
        ar.save_front(front, OUT / "sweep" / str(seed))
        wrong, late, dearer, error = score(case, front)
        widened = any("wider" in warning for warning in front.warnings)
        invalid, excess, seconds = invalid + wrong, [*excess, late, *dearer], [*seconds, took]
        sigma += [] if widened else list(error)
        ratio = case["thrust"] / case["dry"] * case["start"][0] ** 2 / case["gm"]
        row(
            seed,
            f"{2 * case['ref_radius']:.0f}",
            f"{ratio:.3g}",
            front.details["solves"],
            f"{took:.0f}",
            wrong,
            f"{late:+.2f}%",
            f"{dearer.min():+.2f} to {dearer.max():+.2f}%",
            span(error) + " (wider target)" * widened,
        )
    print(
        f"\n{invalid} invalid flights; {np.sum(np.array(excess) <= 0.5)} of {len(excess)} points within 0.5%;", end=" "
    )
    print(
        f"worst {max(excess):+.2f}%, best {min(excess):+.2f}%; "
        f"median time {np.median(seconds):.0f} s, longest {max(seconds):.0f} s\n"
    )
    header("Percentile", *(levels := (0, 5, 25, 50, 75, 90, 95, 100)))
    row(
        f"Σ's error, {len(sigma)} points",
        *(f"{value:+.1f}%" for value in np.percentile(sigma, levels, method="nearest")),
    )
    row("Its size", *(f"{value:.1f}%" for value in np.percentile(np.abs(sigma), levels, method="nearest")))
