"""The text that the commands print."""

import contextlib
import math
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import tqdm

from asteroid_reach.reach.method.front import Front
from asteroid_reach.reach.method.resources import bytes_for
from asteroid_reach.reach.method.sigma import Sigma
from asteroid_reach.spacecraft.grids.plan import Plan
from asteroid_reach.spacecraft.mission.ends import body_states, units_of
from asteroid_reach.spacecraft.mission.flight import delta_v_of, equations_of
from asteroid_reach.spacecraft.mission.scenario import (
    Scenario,
    inertial_start,
    is_planar,
    surface_is_limit,
    uses_polyhedron,
)
from asteroid_reach.spacecraft.physics.frames import turned
from asteroid_reach.spacecraft.physics.gravity import keeps_plane
from asteroid_reach.spacecraft.physics.propagation import coast
from asteroid_reach.spacecraft.run.assembly import Progress
from asteroid_reach.spacecraft.run.solution import Solution
from asteroid_reach.units import range_with_unit, readable, rounded, with_unit

_COASTED_ORBITS = 10
# Without a terminal, a stage prints how far it is once it has been silent for this many seconds.
_SILENCE = 15.0
_COLUMN_WIDTHS = (12, 18, 12, 22, 18)
_STAGES = {
    "survey": "estimating the flights and planning the grid",
    "refine": "optimising the flights",
    "solve": "solving on the grid",
    "verify": "verifying the flights",
    "fly": "finding each start's flights",
}


def progress_bar() -> contextlib.AbstractContextManager[Progress]:
    """Shows progress on standard error: as a bar in a terminal, and otherwise as plain lines."""
    return _bars() if sys.stderr.isatty() else contextlib.nullcontext(_lines())


def _lines() -> Progress:
    current, printed = None, 0.0

    def update(stage: str, done: int, total: int) -> None:
        nonlocal current, printed
        if stage != current or (done < total and time.monotonic() > printed + _SILENCE):
            news = f"{done / total:.0%}" if stage == current else _STAGES.get(stage, "working")
            print(f"{stage}: {news}", file=sys.stderr, flush=True)
            current, printed = stage, time.monotonic()

    return update


@contextlib.contextmanager
def _bars() -> Iterator[Progress]:
    shown: list[tuple[tuple[str, int], tqdm.tqdm]] = []

    def update(stage: str, done: int, total: int) -> None:
        # Each stage gets a new bar, so that the time left is estimated from that stage's own rate. No bar is shown
        # before the first update, so that an error about bad input is printed on its own.
        if shown and shown[0][0] != (stage, total):
            shown.pop()[1].close()
        if not shown:
            style = "{desc:<7}{percentage:3.0f}%|{bar}| {elapsed}, {remaining} left" if total > 1 else "{desc}"
            bar = tqdm.tqdm(
                desc=stage, total=total, initial=done, bar_format=style, leave=False, miniters=0, smoothing=0
            )
            shown.append(((stage, total), bar))
        shown[0][1].update(done - shown[0][1].n)

    try:
        yield update
    finally:
        for _, bar in shown:
            bar.close()


def warn(warnings: Iterable[str]) -> None:
    """Prints warnings on standard error."""
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def front(result: Front) -> None:
    """Prints a table of the flights and the estimated front Σ, followed by the deadlines that have no flight."""
    second, time_unit = readable(result.flights[-1].duration, "s")
    kilogram, mass_unit = readable(result.fastest.propellant, "kg")
    speed, speed_unit = readable(result.fastest.delta_v, "m/s")
    _row(
        f"time ({time_unit})",
        f"propellant ({mass_unit})",
        f"Δv ({speed_unit})",
        f"estimate Σ ({mass_unit})",
        "target distance",
    )
    flights = result.flights
    columns = (
        _aligned([flight.duration / second for flight in flights], 5),
        _aligned([flight.propellant / kilogram for flight in flights], 4),
        _aligned([flight.delta_v / speed for flight in flights], 4),
        [_estimate(result.sigma, flight.duration, kilogram) for flight in flights],
        [f"{flight.target_distance:.4f}" for flight in flights],
    )
    for cells in zip(*columns, strict=True):
        _row(*cells)
    if is_planar(result.scenario) and not keeps_plane(result.scenario.body.gravity):
        drift = max(flight.drift for flight in result.flights)
        print(f"Drift out of the plane: up to {with_unit(drift, 'm', 2)}")
    for deadline, reason in result.failures.items():
        print(f"No flight by {with_unit(deadline, 's')}: {reason}")
    warn(result.warnings)


def _row(*cells: str) -> None:
    print("".join(cell.rjust(width) for cell, width in zip(cells, _COLUMN_WIDTHS, strict=True)))


def _aligned(values: list[float], digits: int) -> list[str]:
    """Formats `values` with equal decimals, enough to show the smallest value to `digits` significant digits."""
    smallest = min(filter(None, values), default=1.0)
    decimals = np.clip(digits - 1 - math.floor(math.log10(abs(smallest))), 0, digits + 1)
    return [f"{value:.{decimals}f}" for value in values]


def _estimate(sigma: Sigma, deadline: float, kilogram: float) -> str:
    """Formats the propellant that Σ estimates for `deadline`, with its error. `kilogram` is the printed unit, in kg."""
    level, error = sigma.least_cost(deadline) / kilogram, sigma.cost_error(deadline) / kilogram
    if not math.isfinite(level):
        return "-"
    return rounded(level, 4) if sigma.error is None else f"{rounded(level, 4)} ± {rounded(error, 2)}"


def scenario(checked: Scenario) -> None:
    """Prints a summary of the scenario, and what happens to the spacecraft if it never thrusts."""
    body, craft, (least, greatest) = checked.body, checked.spacecraft, checked.radii
    start = body_states(body, checked.start)
    spin = f"rotation period {with_unit(body.rotation_period, 's', 4)}" if body.spin else "no spin"
    field = f"gravity field of degree {body.gravity.degree}"
    if body.shape and uses_polyhedron(checked):
        field = f"gravity of a polyhedron of {len(body.shape.faces):,} faces"
    print(f"Body: {body.name}, GM {body.gravity.gm:.6g} m³/s², {field}, {spin}")
    thrust = with_unit(craft.max_thrust / craft.wet_mass, "m/s²", 3)
    gravity = with_unit(body.gravity.gm / start[0] ** 2, "m/s²", 3)
    delta_v = with_unit(delta_v_of(checked, craft.propellant), "m/s", 4)
    print(f"Spacecraft: thrust acceleration {thrust}, gravity at the start {gravity}, available Δv {delta_v}")
    if checked.sun:
        print(f"Acceleration from sunlight: {with_unit(checked.sun.force(craft) / craft.wet_mass, 'm/s²', 3)}")
    upper = f"to {with_unit(greatest, 'm')}" if math.isfinite(greatest) else "and above"
    lower = f"{with_unit(checked.min_altitude or 0.0, 'm')} over the surface" if surface_is_limit(checked) else None
    print(f"Allowed radii: {lower or with_unit(least, 'm')} {upper}")
    print(f"With no thrust, the spacecraft {_fate(checked)}.")


def _fate(checked: Scenario) -> str:
    body, craft, (least, greatest) = checked.body, checked.spacecraft, checked.radii
    start = body_states(body, checked.start)
    duration = _COASTED_ORBITS * 2 * math.pi * math.sqrt(start[0] ** 3 / body.gravity.gm)
    times, states = coast(
        equations_of(checked, "local"),
        np.append(inertial_start(checked), craft.wet_mass),
        duration,
        checked.radii,
        samples=4000,
    )
    radii, when = np.linalg.norm(states[:, :3], axis=1), with_unit(times[-1], "s", 4)
    positions = turned(states[:, :3], -body.spin * times)
    if body.shape and least < body.shape.radius and (hits := body.shape.altitude(positions) < 0).any():
        return f"hits the surface after {with_unit(times[hits][0], 's', 3)}"
    if times[-1] >= duration:
        lowest, highest = with_unit(radii.min(), "m", 5), with_unit(radii.max(), "m", 5)
        return f"stays at radii between {lowest} and {highest} for {_COASTED_ORBITS} orbits ({when})"
    if radii[-1] - least < greatest - radii[-1]:
        return f"falls toward the body, passing min_radius after {when}"
    return f"escapes, passing max_radius after {when}"


def deadlines(times: tuple[float, ...], least_time: float) -> None:
    """Prints the estimated least time, the number of deadlines and the last deadline."""
    print(
        f"Least time: about {with_unit(least_time, 's', 4)}; {len(times)} deadlines up to {with_unit(times[-1], 's')}"
    )


def plan(checked: Scenario, planned: Plan) -> None:
    """Prints the planned grids, and estimates of the memory and the time that the solve needs."""
    for band in planned.bands:
        which = f", for deadlines up to {with_unit(band.times[-1], 's')}" if len(planned.bands) > 1 else ""
        print(f"Grid: {math.prod(band.shape):,} nodes, about {band.steps} time steps{which}")
        for name, axis in band.description().items():
            span = range_with_unit(axis["low"], axis["high"], axis["unit"]).removesuffix(" 1")
            print(f"  {name:<30}{axis['nodes']:>5} nodes from {span}")
    print(f"Memory: about {bytes_for(planned.floats(checked)) / 1e9:.1f} GB")
    spiral = planned.direct_until < planned.bands[-1].times[-1]
    rest = (
        "5 to 15 s for each flight"
        if spiral
        else "10 s for the other stages; it takes longer if the grid has to be refined"
    )
    seconds = max(round(planned.seconds(checked)), 1)
    print(f"Time: about {with_unit(seconds, 's', 3)} for the solve, plus {rest}")


def store(solution: Solution, path: Path) -> None:
    """Prints the deadlines and the region of starts that a store covers."""
    print(f"Wrote {path}")
    print(f"The store covers deadlines up to {with_unit(solution.horizon, 's')}, and starts in these ranges:")
    for name, (low, high) in solution.region.items():
        print(f"  {name:<20} from {range_with_unit(low, high, units_of(solution.scenario.start)[name])}")
    warn(solution.warnings)
