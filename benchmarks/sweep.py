"""Eighteen seeded random transfers, with no solver options, against the independent solver.

The truth at a deadline is the cheaper of that solver's flight and ours, once the independent judge has passed ours.
The error bar is the one before it was widened to hold our flights. A point at which Σ is withheld is counted apart.
"""

import collections

import numpy as np

import asteroid_reach as ar
from benchmarks import cases, peer
from benchmarks.common import OUT, cached, header, least_propellant, row, span, timed

# No rule or constant was chosen on these. Tune on seeds below 1000.
BLIND_SEEDS = range(1400, 1418)


def reference(seed):
    """The peer's answer, which is kept between runs."""
    return cached(OUT / "sweep" / f"{seed}.json", lambda: peer.reference(cases.random_case(seed)))


def outcome(seed):
    """Returns one case's figures, with errors in percent at each deadline; None if the peer finds no flight."""
    if (case := reference(seed)) is None:
        return None
    times, theirs = np.array(case["front"]).T
    found = {"seed": seed, "ratio": case["thrust"] / case["dry"] * case["start"][0] ** 2 / case["gm"]}
    try:
        seconds, front = timed(ar.solve, cases.scenario(case, times=times))
    except ar.NoTransferError:
        missing = [np.inf] * len(times)
        return found | {"seconds": np.nan, "invalid": 0, "front": missing, "sigma": missing, "estimate": missing}
    ar.save_front(front, OUT / "sweep" / str(seed))
    valid = [flight for flight in front.flights if peer.judge(case, flight.time, flight.thrust)]
    ours = least_propellant(valid, times)
    truth = np.minimum(ours, theirs)
    return found | {
        "seconds": seconds,
        "invalid": len(front.flights) - len(valid),
        "front": (100 * (ours / theirs - 1)).tolist(),
        "sigma": (100 * (front.sigma.least_cost(times) / truth - 1)).tolist(),
        "estimate": (100 * np.array(front.details.get("sigma_error_before_widening_kg", np.inf)) / truth).tolist(),
        "reconstructions": [entry["outcome"] for entry in front.details.get("reconstructions", ())],
    }


def report(outcomes):
    header("Seed", "Kind", "Thrust/gravity", "Time", "Invalid", "Front against the peer", "Σ", "Estimated error")
    for one in outcomes:
        cells = f"{one['ratio']:.3g}", f"{one['seconds']:.0f} s", one["invalid"], span(one["front"]), span(one["sigma"])
        row(one["seed"], cases.kind(one["seed"]), *cells, f"{np.median(one['estimate']):.0f}%")
    print()
    header(
        "Kind", "Transfers", "Invalid flights", "Front within 0.5%", "Σ is shown", "Σ: least, median, greatest",
        "Estimate covers", "Median estimate", "Reconstruction won, tied, lost, failed", "Median, longest time",
    )  # fmt: skip
    for kind in cases.KINDS:
        _summarise(kind, [one for one in outcomes if cases.kind(one["seed"]) == kind])
    _summarise("all", outcomes)


def _summarise(label, outcomes):
    front, sigma, estimate = (np.concatenate([one[key] for one in outcomes]) for key in ("front", "sigma", "estimate"))
    sigma, estimate = sigma[np.isfinite(sigma)], estimate[np.isfinite(sigma)]
    fates = collections.Counter(fate for one in outcomes for fate in one.get("reconstructions", ()))
    seconds = [one["seconds"] for one in outcomes]
    row(
        label,
        len(outcomes),
        sum(one["invalid"] for one in outcomes),
        f"{np.sum(front <= 0.5)} of {len(front)}",
        f"{len(sigma)} of {len(front)}",
        ", ".join(f"{value:+.1f}%" for value in np.percentile(sigma, [0, 50, 100], method="nearest")),
        f"{np.mean(np.isfinite(estimate) & (np.abs(sigma) <= estimate)):.0%}",
        f"{np.median(estimate):.0f}%",
        ", ".join(str(fates[fate]) for fate in ("won", "tied", "lost", "failed")),
        f"{np.nanmedian(seconds):.0f} s, {np.nanmax(seconds):.0f} s",
    )


def main():
    outcomes = {seed: outcome(seed) for seed in BLIND_SEEDS}
    if unsolved := [seed for seed, found in outcomes.items() if found is None]:
        print(f"The peer found no transfer for seeds {unsolved}.\n")
    report([found for found in outcomes.values() if found])
