"""Twenty seeded random transfers of one to ten turns in three dimensions, with no solver options.

The reference is CasADi's best over the numbers of turns. A point is the least time, or the propellant by one deadline.
"""

import numpy as np

import asteroid_reach as ar
from benchmarks import orbit_cases, orbit_peer
from benchmarks.common import OUT, cached, header, row, score, span, timed

# No rule or constant was chosen on these. Tune on seeds below 2100.
BLIND_SEEDS = range(2100, 2120)


def reference(seed):
    """The peer's answer, which is kept between runs."""
    return cached(OUT / "orbit_sweep" / f"{seed}.json", lambda: orbit_peer.reference(orbit_cases.random_case(seed)))


def outcome(seed, case):
    """Prints one case's row, and returns its figures. Errors are in percent."""
    times, theirs = np.array(case["front"]).T
    seconds, front = timed(ar.solve, orbit_cases.scenario(case, times=times))
    ar.save_front(front, OUT / "orbit_sweep" / str(seed))
    invalid, late, excess, _ = score(case, front)
    truth, has_sigma = theirs * np.minimum(1 + excess / 100, 1), bool(front.sigma)
    sigma, bar = 100 * (front.sigma.least_cost(times) / truth - 1), 100 * front.sigma.cost_error(times) / truth
    turns = ", ".join(f"{flight.turns:.1f}" for flight in front.flights)
    errors = (span(sigma), span(bar)) if has_sigma else ("", "")
    row(
        seed,
        turns,
        f"{seconds:.0f} s",
        invalid,
        f"{late:+.2f}%",
        ", ".join(f"{each:+.2f}%" for each in excess),
        *errors,
    )
    return {
        "seconds": [seconds],
        "invalid": [invalid],
        "points": [late, *excess],
        "has_sigma": [has_sigma],
        "sigma": sigma if has_sigma else [],
        "bar": bar if has_sigma else [],
    }


def main():
    header("Seed", "Turns", "Time", "Invalid flights", "Least time", "Front", "Σ", "Estimated error")
    outcomes = [outcome(seed, case) for seed in BLIND_SEEDS if (case := reference(seed))]
    found = {key: np.concatenate([each[key] for each in outcomes]) for key in outcomes[0]}
    print()
    header(
        "Transfers", "Invalid flights", "Points within 0.5%", "Best, worst point", "With a Σ",
        "Σ: least, median, greatest", "Estimate covers", "Median estimate", "Median, longest time",
    )  # fmt: skip
    row(
        len(outcomes),
        found["invalid"].sum(),
        f"{np.sum(found['points'] <= 0.5)} of {len(found['points'])}",
        f"{found['points'].min():+.2f}%, {found['points'].max():+.2f}%",
        found["has_sigma"].sum(),
        ", ".join(f"{value:+.1f}%" for value in np.percentile(found["sigma"], [0, 50, 100], method="nearest")),
        f"{np.mean(np.isfinite(found['bar']) & (np.abs(found['sigma']) <= found['bar'])):.0%}",
        f"{np.median(found['bar']):.1f}%",
        f"{np.median(found['seconds']):.0f} s, {found['seconds'].max():.0f} s",
    )
