"""One stored solve against CasADi with IPOPT, warm-started along the front, for 1, 10 and 100 starts."""

import dataclasses
import tempfile

import numpy as np

import asteroid_reach as ar
from benchmarks.common import header, reference, row, span, timed
from benchmarks.peer import Peer

REGION = {"radius": (5000, 5300), "radial_velocity": (-0.05, 0.1), "tangential_velocity": (-2.45, -2.35)}
DEADLINES = (2600, 2700, 2800, 2900, 3000, 3100)


def main(count=100):
    scenario = dataclasses.replace(ar.load_scenario("raise"), region=REGION, times=DEADLINES)
    draws = np.random.default_rng(0).uniform(*np.array(list(REGION.values())).T, (1000, 3))
    starts = [dataclasses.replace(scenario.start, **dict(zip(REGION, draw, strict=True))) for draw in draws]
    with tempfile.TemporaryDirectory() as folder:
        solve, _ = timed(ar.solve_to_store, scenario, folder)
        batch = {n: timed(lambda n=n: ar.open_store(folder).sigmas(starts[:n])) for n in (1, 10, count, 1000)}
        solution = ar.open_store(folder)
        ours = [timed(ar.front_of, solution, start) for start in starts[:count]]
        single = [timed(solution.transfer, 2800, start)[0] for start in starts[:count]]
    build, peer = timed(Peer, reference("raise"), 48)
    theirs = [timed(peer.front, start.vector, DEADLINES) for start in starts[:count]]

    print(f"Solve and store: {solve:.1f} s. Σ for 1,000 starts from a cold store: {batch[1000][0]:.2f} ms a start.")
    print(
        f"One verified transfer, warm: median {1e3 * np.median(single):.0f} ms, "
        f"95th percentile {1e3 * np.percentile(single, 95):.0f} ms.\n"
    )
    flown, direct = (np.cumsum([seconds for seconds, _ in runs]) for runs in (ours, theirs))
    header("Starts", "CasADi", "Ours: Σ only", "Ours: verified fronts")
    for n in (1, 10, count):
        row(n, f"{build + direct[n - 1]:.1f} s", f"{solve + batch[n][0]:.1f} s", f"{solve + flown[n - 1]:.1f} s")
    each = direct[-1] / count
    for label, fixed, ours_each in (
        ("Σ only", solve, batch[1000][0] / 1000),
        ("verified fronts", solve + flown[0], (flown[-1] - flown[0]) / (count - 1)),
    ):
        even = f"{(fixed - build) / (each - ours_each):.0f} starts" if ours_each < each else "never"
        print(f"\nBreak-even for {label}: {even} ({ours_each:.3f} s a start against {each:.3f} s).", end="")

    pairs = [
        (front.cheapest(deadline).propellant / point[1], sigma.least_cost(deadline) / point[1])
        for (_, front), (_, points), sigma in zip(ours, theirs, batch[count][1], strict=True)
        for deadline, point in zip(DEADLINES, points[1:], strict=True)
        if point
    ]
    flights, sigmas = 100 * (np.array(pairs).T - 1)
    print(
        f"\nAgainst CasADi's {len(pairs)} of {count * len(DEADLINES)} converged points: "
        f"flights {span(flights)}, Σ {span(sigmas)}."
    )
