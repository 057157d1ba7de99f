"""Seeded random planar transfers, in the format of the reference files."""

import numpy as np

import asteroid_reach as ar

G = 6.6743e-11


def random_case(seed):
    """Returns SI parameters. Bodies run from 100 m to 20 km across, thrust from 0.1 to 1,000 times local gravity."""
    rng = np.random.default_rng(seed)

    def log_uniform(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    size = log_uniform(50, 10_000)
    gm = G * rng.uniform(1200, 3000) * 4 / 3 * np.pi * size**3
    period = np.inf if rng.random() < 0.15 else 3600 * log_uniform(3, 30)
    first = size * rng.uniform(2, 8)
    second = first * log_uniform(1.08, 1.7) ** rng.choice([1, 1, -1])
    second = max(second, 1.6 * size)
    sense, spin, speed = rng.choice([1, 1, -1]), 2 * np.pi / period, np.sqrt(gm / first)
    acceleration, dry = gm / first**2 * log_uniform(0.1, 1000), log_uniform(10, 2000)

    # The tolerances are shares of the manoeuvre, so that none is trivial and none is a needle.
    distance = abs(second - first)
    dash = np.sqrt(distance * acceleration)
    velocity_tolerance = max(dash, spin * distance / 2) / rng.uniform(8, 20)
    exhaust = log_uniform(300, 40_000) if rng.random() < 0.8 else (dash + speed) * rng.uniform(10, 30)
    lumpy = rng.random() < 0.3
    return {
        "gm": gm,
        "period": period,
        "dry": dry,
        "propellant": dry * np.expm1(6 * (dash + speed) / exhaust),
        "thrust": acceleration * dry,
        "exhaust": exhaust,
        "start": [first, rng.uniform(-3, 3), 0, speed * rng.uniform(-0.1, 0.1),
                  sense * speed * rng.uniform(0.9, 1.1) - spin * first, 0],
        "target": [second, 0, 0, sense * np.sqrt(gm / second) - spin * second, 0],
        "tol": [distance / rng.uniform(8, 20), 0.01, *[velocity_tolerance] * 3],
        "rho_min": max(1.1 * size, min(first, second) * rng.uniform(0.5, 0.95)),
        "rho_max": 3 * max(first, second),
        "c20": -rng.uniform(0.02, 0.1) * lumpy,
        "c22": rng.uniform(0.01, 0.04) * lumpy,
        "ref_radius": size,
    }  # fmt: skip


def scenario(case, **options):
    """Returns the scenario of a case."""
    table = np.zeros((2, 3, 3))
    table[0, 0, 0], table[0, 2, 0], table[0, 2, 2] = 1, case["c20"], case["c22"]
    radius, latitude, radial, tangential, normal = case["tol"]
    return ar.Scenario(
        body=ar.Body(ar.Gravity.from_unnormalised(case["gm"], case["ref_radius"], table), case["period"]),
        spacecraft=ar.Spacecraft(case["dry"], case["propellant"], case["thrust"], case["exhaust"]),
        start=ar.State.from_vector(case["start"]),
        target=ar.State.from_vector(np.insert(case["target"], 1, 0)),
        tolerance=ar.Tolerance(
            radius=radius,
            latitude=latitude,
            radial_velocity=radial,
            tangential_velocity=tangential,
            normal_velocity=normal,
        ),
        min_radius=case["rho_min"],
        max_radius=case["rho_max"],
        **options,
    )
