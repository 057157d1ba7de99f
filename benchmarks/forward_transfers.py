"""Random planar transfers with a phase, sunlight or a force: Σ against the verified flights.

Run `python -m benchmarks.forward_transfers FIRST_SEED COUNT`. Each transfer is a process of its own.
"""

import dataclasses
import json
import sys

import numpy as np

import asteroid_reach as ar
from benchmarks.common import OUT, header, process, row, span

KINDS = ("phase", "sunlight", "force")


@dataclasses.dataclass(frozen=True)
class Jet(ar.Force):
    """Gas that pushes outward as 1/r², more strongly on one side and at some times."""

    push: float
    side: float
    period: float

    def acceleration(self, position, time, mass, xp):
        radius = xp.linalg.norm(position)
        uneven = 1 + self.side * position[0] / radius * xp.cos(2 * np.pi * time / self.period)
        return self.push * uneven * position / radius**3


def scenario(seed):
    """Returns a transfer in a random plane. Half of the bodies spin, and those have an elliptical equator."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    size = 10 ** rng.uniform(3, 4.7)
    radius = size / rng.uniform(4, 10)
    gm, is_round = 6e-7 * radius**3, rng.random() < 0.5
    speed, period = (gm / size) ** 0.5, 2 * np.pi * (size**3 / gm) ** 0.5
    cosines = np.array([[1, 0, 0], [0, 0, 0], [-0.03, 0, 0.03]])
    body = ar.Body(
        ar.Gravity(gm) if is_round else ar.Gravity(gm, radius, np.array([cosines, 0 * cosines])),
        np.inf if is_round else 2e4,
    )
    plane = {"inclination": rng.uniform(0, 1.4) * (is_round and kind != "sunlight")}
    start = ar.Orbit(
        semi_major_axis=size, eccentricity=rng.uniform(0, 0.15), true_anomaly=rng.uniform(0, 2 * np.pi), **plane
    )
    target = ar.Orbit(
        semi_major_axis=size * rng.uniform(1.1, 1.4) ** rng.choice([-1, 1]),
        eccentricity=rng.uniform(0.02, 0.15),
        **plane,
    )
    mass, gravity, share = 10 ** rng.uniform(1, 3), gm / size**2, 10 ** rng.uniform(-2.5, -1.8)
    craft = ar.Spacecraft(mass, mass / 20, mass * gravity * 10 ** rng.uniform(-1.3, 0.3), 2000 * speed)
    options = {"tolerance": ar.OrbitTolerance(semi_major_axis=share * size, eccentricity=share)}
    if kind == "phase":
        target = dataclasses.replace(target, true_anomaly=(start.true_anomaly + rng.uniform(-0.8, 0.8)) % (2 * np.pi))
        options["tolerance"] = ar.RendezvousTolerance(position=share * size, velocity=share * speed)
    elif kind == "sunlight":
        options["sun"] = ar.Sun(1.5e11 * rng.uniform(1, 2.5), rng.uniform(0, 2 * np.pi))
        craft = dataclasses.replace(craft, area=mass * gravity * rng.uniform(0.005, 0.03) / options["sun"].pressure)
    else:
        options["forces"] = (Jet(gm * rng.uniform(0.02, 0.1), rng.uniform(0, 1), period * rng.uniform(0.5, 2)),)
    return ar.Scenario(body=body, spacecraft=craft, start=start, target=target, **options)


def one(seed):
    front = ar.solve(scenario(seed))
    later = [time for time in front.deadlines if time > front.fastest.duration and front.sigma]
    gaps = [100 * (front.sigma.least_cost(time) / front.cheapest(time).propellant - 1) for time in later]
    omits = any("ignores" in each for each in front.warnings)
    found = {"gaps": gaps, "omits": omits, "solves": front.details["solves"], "turns": front.flights[-1].turns}
    (OUT / f"forward-{seed}.json").write_text(json.dumps(found))


def main(first=100, count=15):
    header("Seed", "Kind", "Turns", "Solves", "Time", "Memory", "Σ")
    OUT.mkdir(parents=True, exist_ok=True)
    for seed in range(int(first), int(first) + int(count)):
        seconds, memory, _ = process("-c", f"from benchmarks.forward_transfers import one; one({seed})")
        found = json.loads((OUT / f"forward-{seed}.json").read_text())
        sigma = span(np.array(found["gaps"])) + ", with omissions" * found["omits"] if found["gaps"] else "none"
        cells = f"{found['turns']:.1f}", found["solves"], f"{seconds:.0f} s", f"{memory / 1e9:.1f} GB", sigma
        row(seed, KINDS[seed % len(KINDS)], *cells)


if __name__ == "__main__":
    main(*sys.argv[1:])
