"""What the commands print."""

import contextlib
import math
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import tqdm

from asteroid_reach.grids.plan import Plan
from asteroid_reach.mission.ends import body_states, units_of
from asteroid_reach.mission.flight import delta_v_of, equations_of
from asteroid_reach.mission.scenario import Scenario, is_planar
from asteroid_reach.physics.gravity import keeps_plane
from asteroid_reach.physics.propagation import coast
from asteroid_reach.transfer.assembly import Progress
from asteroid_reach.transfer.front import Front, is_meaningful
from asteroid_reach.transfer.solution import Solution

_COASTED_ORBITS = 10
_STAGES = {
    "survey": "estimating the flights and planning the grid",
    "refine": "optimising the flights",
    "coarse": "solving on the coarser grid",
    "solve": "solving on the grid",
    "verify": "verifying the flights",
    "fly": "finding each start's flights",
}


def progress_bar() -> contextlib.AbstractContextManager[Progress]:
    """Shows progress on standard error: as a bar in a terminal, and otherwise as one plain line for each stage."""
    return _bars() if sys.stderr.isatty() else contextlib.nullcontext(_lines())


def _lines() -> Progress:
    current = None

    def update(stage: str, done: int, total: int) -> None:
        nonlocal current
        if stage != current:
            print(f"{stage}: {_STAGES.get(stage, 'working')}", file=sys.stderr, flush=True)
        current = stage

    return update


@contextlib.contextmanager
def _bars() -> Iterator[Progress]:
    shown: list[tuple[tuple[str, int], tqdm.tqdm]] = []

    def update(stage: str, done: int, total: int) -> None:
        # A new bar for each stage, so that its rate is that stage's. None sooner, so that bad input prints alone.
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
    """Prints the flights beside Σ, then the deadlines that have none."""
    print(f"{'time (s)':>12}{'propellant (kg)':>18}{'Δv (m/s)':>12}{'Σ (kg)':>22}{'target distance':>18}")
    shown = is_meaningful(result)
    for flight in result.flights:
        level, error = result.sigma.least_cost(flight.duration), result.sigma.cost_error(flight.duration)
        estimate = f"{level:.4g}" + f" ± {error:.2g}" * math.isfinite(error) if shown and math.isfinite(level) else "-"
        flown = f"{flight.duration:12.6g}{flight.propellant:18.6g}{flight.delta_v:12.5g}"
        print(f"{flown}{estimate:>22}{flight.target_distance:18.4f}")
    if is_planar(result.scenario) and not keeps_plane(result.scenario.body.gravity):
        print(f"Drift out of the plane: up to {max(flight.drift for flight in result.flights):.2g} m")
    for deadline, reason in result.failures.items():
        print(f"No flight by {deadline:g} s: {reason}")
    warn(result.warnings)


def scenario(checked: Scenario) -> None:
    """Prints the problem as it was understood, and what happens with no thrust."""
    body, craft, (least, greatest) = checked.body, checked.spacecraft, checked.radii
    start = body_states(body, checked.start)
    spin = f"turns in {body.rotation_period / 3600:.4g} h" if body.spin else "does not spin"
    print(f"Body: {body.name}, GM {body.gravity.gm:.6g} m³/s², degree {body.gravity.degree}, {spin}")
    print(
        f"Spacecraft: {craft.max_thrust / craft.wet_mass:.3g} m/s² against gravity of "
        f"{body.gravity.gm / start[0] ** 2:.3g} m/s², "
        f"Δv {delta_v_of(checked, craft.propellant):.4g} m/s"
    )
    if checked.sun:
        print(f"Sunlight: {checked.sun.force(craft) / craft.wet_mass:.3g} m/s²")
    print(f"Allowed radii: {least:.6g} m " + (f"to {greatest:.6g} m" if math.isfinite(greatest) else "and above"))
    duration = _COASTED_ORBITS * 2 * math.pi * math.sqrt(start[0] ** 3 / body.gravity.gm)
    times, states = coast(
        equations_of(checked, "local"), np.append(checked._first, craft.wet_mass), duration, checked.radii, samples=4000
    )
    radii, when = np.linalg.norm(states[:, :3], axis=1), f"{times[-1]:.0f} s ({times[-1] / 3600:.3g} h)"
    if times[-1] >= duration:
        fate = f"stays between {radii.min():.5g} m and {radii.max():.5g} m for {_COASTED_ORBITS} orbits, {when}"
    elif radii[-1] - least < greatest - radii[-1]:
        fate = f"falls toward the body, passing min_radius after {when}"
    else:
        fate = f"escapes, passing max_radius after {when}"
    print(f"With no thrust: it {fate}")


def deadlines(times: tuple[float, ...], least_time: float) -> None:
    """Prints the times that the front spans."""
    print(f"Least time: about {least_time:.4g} s; {len(times)} deadlines up to {times[-1]:.6g} s")


def plan(checked: Scenario, planned: Plan) -> None:
    """Prints the grids and their cost."""
    for band in planned.bands:
        which = f", for deadlines up to {band.times[-1]:.6g} s" if len(planned.bands) > 1 else ""
        print(f"Grid: {math.prod(band.shape):,} nodes, about {band.steps} steps{which}")
        for name, axis in band.description().items():
            span = f"{axis['low']:.6g} to {axis['high']:.6g} {axis['unit']}".removesuffix(" 1")
            print(f"  {name:<30}{axis['nodes']:>5} nodes from {span}")
    print(f"Memory: about {planned.memory(checked) / 1e9:.1f} GB")
    spiral = planned.is_averaged()
    rest = "10 s for each hundred turns that are flown" if spiral else "10 s around it; more if Σ needs a finer grid"
    print(f"Time: about {max(planned.seconds(checked), 1):.0f} s for the solve on two cores, and {rest}")


def store(solution: Solution, path: Path) -> None:
    """Prints what a store answers for."""
    print(f"Wrote {path}. It answers for deadlines up to {solution.horizon:.6g} s, and starts with")
    for name, (low, high) in solution.region.items():
        print(f"  {name:<20} from {low:.6g} to {high:.6g} {units_of(solution.scenario.start)[name]}".rstrip())
    warn(solution.warnings)
