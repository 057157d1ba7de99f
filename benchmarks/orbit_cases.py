"""Seeded random transfers between orbits in three dimensions, in the format of the reference files."""

import numpy as np

import asteroid_reach as ar
from benchmarks.orbit_peer import mean_period

# The deadlines, over the least time. The fastest flight takes about 1 to 6.5 turns, and so the slowest up to ten.
STRETCHES, TURNS = (1.15, 1.55), (1.0, 6.5)


def random_case(seed):
    """Returns SI parameters. A third of the orbits are circles, and a quarter of the targets lie in the equator."""
    rng = np.random.default_rng(seed)

    def log_uniform(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    size = log_uniform(1e3, 3e7)
    gm = 6e-7 * (size / rng.uniform(3, 10)) ** 3
    tilt, equatorial = np.radians(log_uniform(4, 40)), rng.random() < 0.25
    start = {
        "semi_major_axis": size,
        "eccentricity": rng.uniform(0, 0.6) * (rng.random() < 0.67),
        "inclination": tilt if equatorial else np.radians(rng.uniform(45, 110)),
        **dict(zip(("node", "periapsis_argument", "true_anomaly"), rng.uniform(0, 2 * np.pi, 3), strict=True)),
    }
    target = {
        "semi_major_axis": size * log_uniform(0.55, 1.8),
        "eccentricity": rng.uniform(0.05, 0.4) * (rng.random() < 0.4),
        "inclination": 0.0 if equatorial else start["inclination"] + tilt * rng.choice([-1, 1]),
        "node": 0.0 if equatorial else start["node"],
        "periapsis_argument": start["periapsis_argument"] + start["node"] * equatorial,
    }
    share = log_uniform(1e-3, 1e-2)
    tolerance = {"semi_major_axis": share * target["semi_major_axis"], "eccentricity": share, "inclination": share}
    if not equatorial and rng.random() < 0.4:
        tolerance["node"] = share
        target["node"] += np.radians(rng.uniform(-20, 20))
    if target["eccentricity"] and rng.random() < 0.4:
        tolerance["periapsis_argument"] = 3 * share
        target["periapsis_argument"] += np.radians(rng.uniform(-60, 60))
    for name in ("node", "periapsis_argument"):
        target[name] %= 2 * np.pi

    speeds = np.sqrt(gm / np.array([size, target["semi_major_axis"]]))
    plane = np.hypot(tilt, np.sin(start["inclination"]) * np.sin(target["node"] - start["node"]) * (not equatorial))
    edelbaum = abs(speeds[0] - speeds[1] * np.exp(0.5j * np.pi * plane))
    delta_v = np.hypot(edelbaum, 0.65 * speeds.mean() * (start["eccentricity"] - target["eccentricity"]))
    wet, turns = log_uniform(20, 3000), log_uniform(*TURNS)
    exhaust = delta_v * log_uniform(5, 1000)
    apsides = [end["semi_major_axis"] * (1 - end["eccentricity"]) for end in (start, target)]
    case = {"gm": gm, "period": np.inf, "start": start, "target": target, "tol": tolerance, "turns": turns}
    return case | {
        "dry": wet / 2,
        "propellant": wet / 2,
        "thrust": wet * delta_v / (turns * mean_period(case)),
        "exhaust": exhaust,
        "rho_min": 0.6 * min(apsides),
        "rho_max": 10 * size,
        "stretches": STRETCHES,
    }


def scenario(case, **options):
    """Returns the scenario of a case."""
    return ar.Scenario(
        body=ar.Body(ar.Gravity(case["gm"])),
        spacecraft=ar.Spacecraft(case["dry"], case["propellant"], case["thrust"], case["exhaust"]),
        start=ar.Orbit(**case["start"]),
        target=ar.Orbit(**case["target"]),
        tolerance=ar.OrbitTolerance(**case["tol"]),
        min_radius=case["rho_min"],
        max_radius=case["rho_max"],
        **options,
    )
