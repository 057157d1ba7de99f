"""Grids with a price axis in place of the budget axis, one for each range of deadlines.

The fastest flight may need fifty times the speed of the cheapest, so no single grid can resolve both.
"""

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.reach.method.error_bar import COARSENING
from asteroid_reach.reach.method.problem import Scheme
from asteroid_reach.reach.numerics.interpolation import Field
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.price.price_problem import PriceProblem
from asteroid_reach.reach.price.priced import BOWL_EPSILON, PRICE_NODES, BoundaryPenalty, Priced
from asteroid_reach.spacecraft.grids.axes import Axes, Cartesian, Elements, Inertial
from asteroid_reach.spacecraft.grids.band import Band, numbers_of, rounded_shape
from asteroid_reach.spacecraft.grids.box import LONGITUDE_CELL, Box, GridFrame, cost_to_hold, states_to_hold
from asteroid_reach.spacecraft.grids.layout import Layout
from asteroid_reach.spacecraft.grids.miss import Miss, cells_to_target
from asteroid_reach.spacecraft.grids.plan import RUN_WORK, Plan, Requirements
from asteroid_reach.spacecraft.mission.ends import size_of
from asteroid_reach.spacecraft.mission.flight import delta_v_of, mean_mass, propellant_for
from asteroid_reach.spacecraft.mission.scenario import Scenario, paper_options, target_set
from asteroid_reach.spacecraft.physics.body import Spacecraft
from asteroid_reach.spacecraft.physics.frames import LATITUDE, LONGITUDE, RADIAL, RADIUS
from asteroid_reach.spacecraft.search.presolve import DeadlineRange

# Σ is read up to three cells from the target, so the box extends this many cells beyond the flights.
PADDING = 3.0
# A long coast spreads the values further, so it needs this many.
WIDE_PADDING = 4.0
# The number of cells across the flights on any axis is at most this multiple of the resolution.
LONGEST = 2.0
# The least and the greatest number of stored times, and the number per orbit.
_TIMES = 32, 96, 8
# A straight flight that spans more than this longitude, in rad, is noticeably curved on polar axes.
_CURVED = 0.5
# A band uses `Elements` only if an orbit turns by more than this angle, in rad, before the band ends. On those axes the
# thrust acts along a diagonal, so the scheme lets a burn change the radius a little. A shorter flight exploits that.
_LONG_COAST = math.pi / 2
# The range of prices, as multiples of the typical cost of crossing one cell. At a price K, a flight misses by its own
# cost per cell divided by K. That cost ranges from a third of the typical one, on a band's slowest flight, to several
# times the typical one near the least time.
_PRICES = 0.07, 5.0
# A delay below this fraction of the flight is lost between the times at which Σ is sampled.
_SLIGHT_DELAY = 2e-3
# The range of the number of cells across the flights. Below it Σ is inaccurate, and above it Σ improves little.
_LEAST_RESOLUTION, _MOST_RESOLUTION = 10.0, 64.0


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class PriceBand(Band):
    """A band with a price axis, whose deadlines span a factor of about three. Its cells need not resolve the target.

    The mass is fixed at `final_mass`, so the grid in effect counts Δv. The rocket equation converts that to propellant.

    Attributes:
        thrust_limit: The greatest thrust that the time step allows for, in N. A stronger engine is throttled to this
            value, which lengthens the burns and overestimates the cost.
        earliest: The deadline in s before which the band's model does not apply.
    """

    thrust_limit: float
    earliest: float = 0.0

    own_axis = "log_price"

    def problem(self, scenario: Scenario) -> PriceProblem:
        craft, lattice, priced = scenario.spacecraft, self.lattice, self._priced(scenario)
        return PriceProblem(
            dynamics=type(priced)(
                priced.budgeted, priced.penalty, BoundaryPenalty.around(lattice, cost_per_cell_of(lattice))
            ),
            lattice=lattice,
            times=np.array(self.times),
            scheme=Scheme(BOWL_EPSILON, self.cfl_number, limited=self._is_on_elements),
            max_cost=self.max_cost,
            greatest_rate=craft.max_thrust / craft.exhaust_velocity,
            target=functools.cache(lambda: Field.fixed(cells_to_target(self._miss(scenario), lattice))),
            obstacle=Field.fixed(self._depths(scenario)),
            capped=True,
            reported=functools.partial(self._propellant, craft),
        )

    def coarser(self) -> Self:
        # A larger cell costs more to cross, so the prices rise. The thrust limit falls with the resolution, so that the
        # error estimate includes its effect too.
        lo, hi = ((*ends[:-1], ends[-1] - math.log(COARSENING)) for ends in (self.lo, self.hi))
        shape, steps = (*self._coarser_shape(), self.shape[-1]), math.ceil(COARSENING * self.steps)
        limit = COARSENING * self.thrust_limit
        return dataclasses.replace(self, lo=lo, hi=hi, shape=shape, steps=steps, thrust_limit=limit)

    @property
    def control_steps(self) -> int:
        # A burn at the thrust limit crosses the grid within a few stored times, yet it must stop accurately to a cell.
        return max(len(self.times), self.steps // 8)

    @property
    def _is_on_elements(self) -> bool:
        """Whether the axes are orbital elements.

        Their flights are long, so WENO's undershoot adds up, and the limited scheme is better. On the other axes that
        scheme's diffusion is the greater error.
        """
        return self.axes[0] in ("circular_speed", "mean_speed")

    def _propellant(self, craft: Spacecraft, times: np.ndarray, spent: np.ndarray) -> np.ndarray:
        """Converts the kg that the grid has `spent` by each of the `times` of arrival to those of the real spacecraft.

        The grid's mass is the mean for the band's most expensive flight. A cheaper flight stays heavier, so its burns
        last longer, and it arrives later. The earliest flight burns all the time.
        """
        result, reached = np.full(len(times), np.inf), np.isfinite(spent) & (times >= self.earliest)
        if not reached.any():
            return result
        times, spent = times[reached], spent[reached]
        flow = min(craft.max_thrust, self.thrust_limit) / craft.exhaust_velocity
        arrivals, costs = np.append(times[0], times), np.append(max(flow * times[0], spent[0]), spent)
        burnt = propellant_for(craft, craft.exhaust_velocity * costs / self.final_mass)
        delays = self._delays(arrivals, costs / flow, burnt * craft.exhaust_velocity / craft.max_thrust)
        arrivals = np.maximum.accumulate(arrivals + np.where(delays > _SLIGHT_DELAY * arrivals, delays, 0.0))
        result[reached] = np.interp(times, arrivals, burnt, left=np.inf)
        return result

    def _depths(self, scenario: Scenario) -> np.ndarray:
        """Returns the obstacle g in m, if the grid has one. It broadcasts to the grid."""
        return -np.ones(1)

    def _delays(self, arrivals: np.ndarray, on_grid: np.ndarray, real: np.ndarray) -> np.ndarray:
        """Returns how much later flights arrive if their burns take the `real` time in place of that `on_grid`.

        A burn is centred on the place of its impulse, so half of its extra time is added to the flight.
        """
        return (real - on_grid) / 2

    def _priced(self, scenario: Scenario) -> Priced:
        axes, thrust = self.state_axes(scenario), min(scenario.spacecraft.max_thrust, self.thrust_limit)
        radius_cell = axes.radius_cell(self.frame(scenario).centre, self.lattice.spacings[:-1])
        penalty = jax.tree_util.Partial(_radius_penalty, axes, scenario.radii, radius_cell)
        return Priced(self._dynamics(scenario, ("budget",), thrust), penalty)

    def _miss(self, scenario: Scenario) -> Miss:
        """Returns the target's miss as a function of the grid's states."""
        axes, frame = self.state_axes(scenario), self.frame(scenario)
        return lambda nodes: frame.miss(axes.states(nodes))


@dataclasses.dataclass(frozen=True, eq=False)
class GridSpec:
    """A band whose node counts are not yet chosen. `delta_v` is the Δv of its most expensive flight, in m/s."""

    span: DeadlineRange
    frame: GridFrame
    delta_v: float
    box: Box
    cells: np.ndarray
    padding: float

    def is_like(self, other: "GridSpec") -> bool:
        return (self.box.axes.names, self.padding) == (other.box.axes.names, other.padding)

    @property
    def nodes(self) -> np.ndarray:
        return (self.box.hi - self.box.lo) / self.cells + 1


def suits_price_bands(requirements: Requirements) -> bool:
    """Returns whether price bands can cover the flights. They are built around those from the scenario's own start."""
    presolve = requirements.presolve
    return bool(
        requirements.layout
        and presolve
        and presolve.fastest in presolve.flights
        and not paper_options(requirements.scenario)
    )


def price_plans(requirements: Requirements) -> Iterator[Plan | None]:
    """Yields the grids to try for the deadlines that do not need a spiral.

    If a longitude axis is too expensive, and the target does not constrain the longitude, gravity is averaged over the
    longitude instead.
    """
    if not ((layout := requirements.layout) and suits_price_bands(requirements)):
        return
    layouts = [layout]
    if LONGITUDE in layout.used and not (layout.tilted or target_set(requirements.scenario).is_rendezvous):
        layouts.append(Layout(tuple(index for index in layout.used if index != LONGITUDE)))
    for layout in layouts:
        run, sized = requirements.effort * RUN_WORK[len(layout.used)], functools.partial(_sized, requirements, layout)
        yield requirements.plan(
            sized, run / 4, _LEAST_RESOLUTION, _MOST_RESOLUTION * min(requirements.effort / 2, 1.0) + 1
        )
        yield requirements.plan(sized, max(run, RUN_WORK[3] / 2), _LEAST_RESOLUTION, _LEAST_RESOLUTION)


def _sized(requirements: Requirements, layout: Layout, resolution: float) -> list[PriceBand]:
    """Plans a band for each range of deadlines, with `resolution` cells across its flights."""
    scenario, spans = requirements.scenario, requirements.deadline_ranges
    specs = [_spec(layout.frame(scenario, span.flights), layout.used, span, resolution) for span in spans]
    return bands_of(scenario, specs, resolution)


def max_cost_for(scenario: Scenario, spans: Sequence[DeadlineRange]) -> float:
    """Returns the propellant in kg at which the Σ of the bands for `spans` is cut off."""
    flights = [flight for span in spans for flight in span.flights]
    # Σ can be too high as well as too low. The cost is not an axis here, so a generous limit adds no nodes.
    return min(1.3 * cost_to_hold(scenario, flights, spans[-1].end), scenario.spacecraft.propellant)


def bands_of(scenario: Scenario, specs: Sequence[GridSpec], resolution: float) -> list[PriceBand]:
    """Returns the band of each of `specs`."""
    max_cost = max_cost_for(scenario, [spec.span for spec in specs])
    # Bands with the same axes and padding are given the same shape, so that they share a compiled solver.
    bands = []
    for spec in specs:
        needed = np.max([other.nodes for other in specs if other.is_like(spec)], axis=0)
        bands.append(_band(scenario, spec, np.array(rounded_shape(needed)), resolution, max_cost))
    return bands


def _spec(frame: GridFrame, used: tuple[int, ...], span: DeadlineRange, resolution: float) -> GridSpec:
    """Chooses the axes and the cells for one range of deadlines.

    It uses `Elements` if they are regular and the band is long enough for gravity to bend the flight.
    """
    scenario, body, states = frame.scenario, frame.body, states_to_hold(frame, span.flights)
    delta_v = delta_v_in(scenario, span)
    radian = math.sqrt(states[:, RADIUS].mean() ** 3 / body.gravity.gm)
    padding = padding_for(span, radian)
    held = Box.around(Elements(body.gravity.gm, body.spin, used), states)
    if span.end > _LONG_COAST * radian and held.is_regular:
        spec = with_cells(frame, held, span, delta_v, radian, resolution, padding)
        if spec.box.is_regular:
            return spec
    held = Box.around(Inertial(body.gravity.gm, body.spin, used), states)
    to_one_place = target_set(scenario).is_rendezvous and frame.plane is None and LATITUDE not in used
    if to_one_place and np.ptp(states[:, LONGITUDE]) > _CURVED:
        held = Box.around(Cartesian(body.gravity.gm, body.spin, used), states)
    return with_cells(frame, held, span, delta_v, min(span.begin, radian), resolution, padding)


def padding_for(span: DeadlineRange, radian: float) -> float:
    """Returns the cells by which the box extends beyond the flights. An orbit turns by 1 rad in `radian` seconds."""
    return WIDE_PADDING if span.end > _LONG_COAST * radian else PADDING


def delta_v_in(scenario: Scenario, span: DeadlineRange) -> float:
    """Returns the greatest Δv that the grid of `span` must allow for, in m/s."""
    delta_v = delta_v_of(scenario, max(flight.cost for flight in span.flights)) + scenario.disturbance * span.end
    return max(delta_v, target_set(scenario).speed_tolerance)


def with_cells(
    frame: GridFrame,
    held: Box,
    span: DeadlineRange,
    delta_v: float,
    lever: float,
    resolution: float,
    padding: float,
) -> GridSpec:
    """Chooses cells that all cost about the same to cross.

    `lever` is a time in s. A change of speed shifts the point of arrival by `lever` times that change. The box
    extends `padding` cells beyond the flights.
    """
    scenario, speeds = frame.scenario, held.axes.speeds
    metres = np.where([held.axes.UNITS[name] == "m" for name in held.axes.names], 1.0, size_of(scenario.target))
    speed = np.clip(held.extent[speeds].max(), delta_v / 2, delta_v)
    cells = np.where(speeds, speed, speed * lever / metres) / resolution
    # On Cartesian axes, size the position cells from the extent of the flights.
    if not held.longitude.any() and LONGITUDE in held.axes.used:
        cells[~speeds] = held.extent[~speeds].max() / resolution
    cells = np.maximum(cells, held.extent / (LONGEST * resolution))
    cells[held.longitude] = np.minimum(cells[held.longitude], LONGITUDE_CELL)
    if not target_set(scenario).fixes_longitude(frame.chart):
        cells[held.longitude] = LONGITUDE_CELL
    margin = padding * cells + speeds * scenario.disturbance * min(span.end, lever) / 2
    return GridSpec(span, frame, delta_v, held.padded(margin, scenario, cells), cells, padding)


def _band(scenario: Scenario, spec: GridSpec, nodes: np.ndarray, resolution: float, max_cost: float) -> PriceBand:
    craft, box, span = scenario.spacecraft, spec.box, spec.span
    # Use the mean mass during the burns of the most expensive flight, because the thrust limits that flight the most.
    mass = mean_mass(craft, spec.delta_v)
    # Burns that last 1/resolution of the flight add half that fraction to its cost, which is of the same order as the
    # grid's own error.
    thrust_limit = mass * resolution * spec.delta_v / span.begin
    step, cfl_number = box.time_step(nodes, min(craft.max_thrust, thrust_limit) / mass + scenario.disturbance)
    # The most expensive cell to cross is either a speed cell, or a radius cell in the shortest time, which takes one
    # burn to start and another to stop.
    hurried = 2 * box.axes.radius_cell(spec.frame.centre, spec.cells) / span.begin
    cost_per_cell = mass / craft.exhaust_velocity * max(float(spec.cells[box.axes.speeds].max()), hurried)
    lattice = with_price_axis(Lattice(box.lo, box.hi, tuple(nodes.tolist()), ()), cost_per_cell)
    least, most, per_orbit = _TIMES
    count = int(np.clip(per_orbit * span.end / scenario.orbital_period, least, most))
    return PriceBand(
        axes=(*box.axes.names, "log_price"),
        **numbers_of(lattice),
        periodic=box.periodic,
        times=tuple(np.linspace(0.0, span.end, count).tolist()),
        max_cost=max_cost,
        final_mass=mass,
        steps=math.ceil(span.end / step + count / 2),
        cfl_number=cfl_number,
        thrust_limit=thrust_limit,
        plane=spec.frame.plane,
    )


def _radius_penalty(axes: Axes, radii: tuple[Any, Any], cell: Any, state: jax.Array, time: Any) -> jax.Array:
    """Returns the penalty rate beyond a radius limit.

    Going d cells beyond the limit and back accumulates d²/2, which is the same as missing the target by d cells.
    """
    spherical = axes.from_grid(list(state), jnp)
    depth = jnp.maximum(jnp.maximum(radii[0] - spherical[RADIUS], spherical[RADIUS] - radii[1]), 0.0)
    return depth * jnp.abs(spherical[RADIAL]) / (2 * cell**2)


def with_price_axis(lattice: Lattice, cost_per_cell: float) -> Lattice:
    """Appends the price axis, which holds ln K."""
    low, high = np.log(cost_per_cell * np.array(_PRICES))
    return lattice.extended(low, high, PRICE_NODES)


def cost_per_cell_of(lattice: Lattice) -> float:
    """Returns the typical cost of crossing one cell, from which `with_price_axis` chose the prices."""
    return float(np.exp(lattice.lo[-1]) / _PRICES[0])
