"""Sizes bands of deadlines, each a grid with a price axis round its own flights.

The fastest flight may need fifty times the speed of the cheapest, so no one box resolves both.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from asteroid_reach.grids.band import rounded_shape
from asteroid_reach.grids.box import LONGITUDE_CELL, Box, cost_to_hold, states_to_hold
from asteroid_reach.grids.inertial import Inertial
from asteroid_reach.grids.layout import Layout
from asteroid_reach.grids.price_band import PriceBand
from asteroid_reach.grids.velocity_circle import Elements
from asteroid_reach.grids.view import View
from asteroid_reach.mission.ends import size_of
from asteroid_reach.mission.flight import delta_v_of
from asteroid_reach.mission.scenario import Scenario, target_set
from asteroid_reach.pareto.lattice import Lattice
from asteroid_reach.pareto.price_problem import with_price_axis
from asteroid_reach.physics.body import Spacecraft
from asteroid_reach.physics.motion import RADIUS
from asteroid_reach.refinement.ladder import Rung

# Σ is read three cells from the target, so the box reaches this many cells beyond the flights.
PADDING = 4.0
# No axis has more than this many times the resolution in cells.
LONGEST = 2.0
# Stored times: the least, the most, and how many to an orbit.
_TIMES = 32, 96, 8


@dataclasses.dataclass(frozen=True, eq=False)
class _Sketch:
    """A band before its nodes are counted. `delta_v` is that of its dearest flight, in m/s."""

    rung: Rung
    view: View
    delta_v: float
    box: Box
    cells: np.ndarray

    @property
    def nodes(self) -> np.ndarray:
        return (self.box.hi - self.box.lo) / self.cells + 1


def mean_mass(craft: Spacecraft, delta_v: float) -> float:
    """Returns the mass in kg, averaged over burns of that `delta_v`."""
    burnt = delta_v / craft.exhaust_velocity
    return -craft.wet_mass * math.expm1(-burnt) / burnt


def price_bands(scenario: Scenario, layout: Layout, rungs: Sequence[Rung], resolution: float) -> tuple[PriceBand, ...]:
    """Plans a band for each of `rungs`, with `resolution` cells across its flights."""
    sketches = [_sketch(layout.view(scenario, rung.flights), layout.used, rung, resolution) for rung in rungs]
    flights = [flight for rung in rungs for flight in rung.flights]
    # Σ errs both ways, and the cost is no axis here, so there is room to spare.
    max_cost = min(1.3 * cost_to_hold(scenario, flights, rungs[-1].end), scenario.spacecraft.propellant)
    # Bands on one kind of axes share a shape, and so a compiled solver.
    bands = []
    for sketch in sketches:
        needed = np.max([other.nodes for other in sketches if other.box.axes == sketch.box.axes], axis=0)
        bands.append(_band(scenario, sketch, np.array(rounded_shape(needed)), resolution, max_cost))
    return tuple(bands)


def _sketch(view: View, used: tuple[int, ...], rung: Rung, resolution: float) -> _Sketch:
    """Takes the elements where they are regular and the band is long enough for gravity to turn the flight."""
    scenario, body, states = view.scenario, view.body, states_to_hold(view, rung.flights)
    delta_v = delta_v_of(scenario, max(flight.propellant for flight in rung.flights)) + scenario.disturbance * rung.end
    delta_v = max(delta_v, target_set(scenario).speed_tolerance)
    radian = math.sqrt(states[:, RADIUS].mean() ** 3 / body.gravity.gm)
    if rung.end > radian and (held := Box.around(Elements(body.gravity.gm, body.spin, used), states)).is_regular:
        sketch = _celled(view, held, rung, delta_v, radian, resolution)
        if sketch.box.is_regular:
            return sketch
    held = Box.around(Inertial(body.gravity.gm, body.spin, used), states)
    return _celled(view, held, rung, delta_v, min(rung.begin, radian), resolution)


def _celled(view: View, held: Box, rung: Rung, delta_v: float, lever: float, resolution: float) -> _Sketch:
    """Chooses cells that each cost about as much to cross. A change of speed moves the arrival by `lever` times it."""
    scenario, speeds = view.scenario, held.axes.speeds
    metres = np.where([name == "radius" for name in held.axes.names], 1.0, size_of(scenario.target))
    speed = np.clip(held.extent[speeds].max(), delta_v / 2, delta_v)
    cells = np.where(speeds, speed, speed * lever / metres) / resolution
    cells = np.maximum(cells, held.extent / (LONGEST * resolution))
    cells[held.longitude] = np.minimum(cells[held.longitude], LONGITUDE_CELL)
    if not view.fixes_longitude:
        cells[held.longitude] = LONGITUDE_CELL
    padding = PADDING * cells + speeds * scenario.disturbance * min(rung.end, lever) / 2
    return _Sketch(rung, view, delta_v, held.padded(padding, scenario, cells), cells)


def _band(scenario: Scenario, sketch: _Sketch, nodes: np.ndarray, resolution: float, max_cost: float) -> PriceBand:
    craft, box, rung = scenario.spacecraft, sketch.box, sketch.rung
    # The mean mass over the dearest flight's burns, which is the flight that the engine's strength binds most.
    mass = mean_mass(craft, sketch.delta_v)
    # Burns that last 1/resolution of the flight add half that share to its cost, an error of the grid's own order.
    thrust_limit = mass * resolution * sketch.delta_v / rung.begin
    step, cfl_number = box.time_step(nodes, min(craft.max_thrust, thrust_limit) / mass + scenario.disturbance)
    # The dearest cell to cross is one of speed, or one of radius in a hurry: there and stop.
    hurried = 2 * box.axes.radius_cell(sketch.view.centre, sketch.cells) / rung.begin
    cost_per_cell = mass / craft.exhaust_velocity * max(float(sketch.cells[box.axes.speeds].max()), hurried)
    lattice = with_price_axis(Lattice(box.lo, box.hi, tuple(nodes.tolist()), ()), cost_per_cell)
    least, most, per_orbit = _TIMES
    count = int(np.clip(per_orbit * rung.end / scenario.orbital_period, least, most))
    return PriceBand(
        axes=(*box.axes.names, "log_price"),
        lo=tuple(lattice.lo.tolist()),
        hi=tuple(lattice.hi.tolist()),
        shape=lattice.shape,
        periodic=box.periodic,
        times=tuple(np.linspace(0.0, rung.end, count).tolist()),
        max_cost=max_cost,
        final_mass=mass,
        steps=math.ceil(rung.end / step + count / 2),
        cfl_number=cfl_number,
        thrust_limit=thrust_limit,
        plane=sketch.view.plane,
    )
