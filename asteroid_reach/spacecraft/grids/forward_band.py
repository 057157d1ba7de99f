"""Grids that are swept forward from the start, for a planar transfer in which something depends on time.

The four states of the plane hold the phase of a rendezvous, the Sun, any other force, and any constraint.
"""

import dataclasses
import math
import weakref
from collections.abc import Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.reach.definition.subsets import Point
from asteroid_reach.reach.method.reversal import Reversed
from asteroid_reach.reach.method.sigma import Samples
from asteroid_reach.reach.numerics.interpolation import Field
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.price.arrivals import Arrivals
from asteroid_reach.reach.price.price_problem import PriceProblem
from asteroid_reach.reach.price.priced import Priced
from asteroid_reach.reach.value_function import ValueFunction
from asteroid_reach.shooting.control_problem import TIME
from asteroid_reach.spacecraft.flights.edelbaum import spiral_from
from asteroid_reach.spacecraft.flights.spacecraft_problem import Guess, SpacecraftProblem
from asteroid_reach.spacecraft.grids.axes import Axes, Table
from asteroid_reach.spacecraft.grids.band import numbers_of, rounded_shape
from asteroid_reach.spacecraft.grids.box import GRID_DEGREE, GridFrame
from asteroid_reach.spacecraft.grids.layout import common_plane
from asteroid_reach.spacecraft.grids.miss import nearest_in_target
from asteroid_reach.spacecraft.grids.moving import POLAR, Frozen, Moving, MovingDynamics
from asteroid_reach.spacecraft.grids.plan import RUN_WORK, Plan, Requirements
from asteroid_reach.spacecraft.grids.price_band import (
    WIDE_PADDING,
    PriceBand,
    delta_v_in,
    max_cost_for,
    with_price_axis,
)
from asteroid_reach.spacecraft.mission.constraint import depth_in
from asteroid_reach.spacecraft.mission.flight import mean_mass
from asteroid_reach.spacecraft.mission.scenario import Scenario, constraints_of, forces_of, target_set
from asteroid_reach.spacecraft.mission.start_region import box_corners
from asteroid_reach.spacecraft.physics.forces import Forces
from asteroid_reach.spacecraft.physics.frames import LONGITUDE, RADIUS, turned
from asteroid_reach.spacecraft.physics.gravity import to_degree
from asteroid_reach.spacecraft.search.presolve import DeadlineRange
from asteroid_reach.spacecraft.spiral.turn_search import OrbitalProblem

_NAMES = tuple(f"offset_{index + 1}" for index in range(len(POLAR)))
# The range of the number of cells across the flights, and the share of a run's work that the first solve may take.
_LEAST_RESOLUTION, _MOST_RESOLUTION, _FIRST_SHARE = 6.0, 10.0, 0.7
_STORED_TIMES = 48
# At each of those times, this many random nodes are moved into the target, in this many steps.
_SEEDS, _SEED_STEPS = 64, 5
# The constraints are tabulated at these numbers of times, radii and longitudes.
_TABLE = 256, 48, 48
# Entering a constraint by this many cells counts as a miss of one cell. A cell is often as large as a constraint.
_DIP = 0.3
# A coast may cross half of the grid this many times, and once more for every two radians that it turns.
_CROSSINGS = 3.0
# Thrust is bounded along each axis separately, so the CFL number is the true one.
_CFL_NUMBER = 1.4
# The flights cross their box along a diagonal or a bend, so a cell costs about this multiple of its share of their Δv.
_CELL_COST = 1.5
# A strong engine is throttled to this fraction of a backward band's limit, because these cells are larger.
_THROTTLE = 0.6
# A derivative takes this many times as long as on a fixed grid, because the coast depends on every axis.
_SLOWNESS = 3.0
_ARRIVALS = weakref.WeakKeyDictionary[ValueFunction, Arrivals]()


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class ForwardBand(PriceBand):
    """A band in `moving` coordinates, which answers only for the scenario's own start."""

    moving: Moving

    units = PriceBand.units | dict.fromkeys(_NAMES, "m/s")

    def problem(self, scenario: Scenario) -> PriceProblem:
        states = self.lattice.leading(len(POLAR))
        start = Point("start", self.locate(scenario, self.frame(scenario).starts(scenario.start.vector)), states)
        miss = Field.fixed(start.on(states.vectors, 0.0)[..., None].astype(np.float32))
        problem = super().problem(scenario)
        return dataclasses.replace(problem, target=lambda: miss, forward=True, final_time=self.times[-1])

    def omissions(self, scenario: Scenario) -> list[str]:
        return []

    def work(self) -> float:
        return _SLOWNESS * super().work()

    def state_axes(self, scenario: Scenario) -> Axes:
        return Axes(scenario.body.gravity.gm, 0.0, POLAR)

    def locate(self, scenario: Scenario, states: np.ndarray, times: Any = 0.0) -> np.ndarray:
        return self.moving.offsets(states[..., POLAR], times)

    def samples(self, function: ValueFunction, scenario: Scenario, starts: np.ndarray) -> Iterable[Samples]:
        return [self._arrivals(function, scenario).samples()]

    def guess(self, function: ValueFunction, problem: SpacecraftProblem, start: np.ndarray, z: Any) -> Guess:
        is_spiral = z[1] > spiral_from(problem.scenario)
        return super().guess(function, OrbitalProblem(problem.scenario) if is_spiral else problem, start, z)

    def _followed(self, function: ValueFunction, scenario: Scenario, start: np.ndarray, *aim: Any) -> Any:
        path = self._arrivals(function, scenario).traced_back(*aim)
        path.states[:, :-1] = self.moving.polar(path.states[:, :-1], path.times)
        return path

    def _arrivals(self, function: ValueFunction, scenario: Scenario) -> Arrivals:
        """Reads the target from `function`, which may be that of the coarse grid. That is done only once."""
        problem: Any = function._problem
        axes, chart, target = self.state_axes(scenario), self.frame(scenario).chart, target_set(scenario)

        def nearest(offsets: np.ndarray, times: np.ndarray) -> np.ndarray:
            def miss(at: np.ndarray) -> np.ndarray:
                clocks = times.reshape(-1, *[1] * (at.ndim - 2))
                return target.miss(chart, axes.states(self.moving.polar(at, clocks)), clocks)

            return nearest_in_target(miss, offsets, problem.lattice.spacings[:-1])

        if function not in _ARRIVALS:
            seeds = np.random.default_rng(0).uniform(self.lo[:-1], self.hi[:-1], (len(problem.times), _SEEDS, 4))
            for _ in range(_SEED_STEPS):
                seeds = nearest(seeds.clip(self.lo[:-1], self.hi[:-1]), problem.times)
            _ARRIVALS[function] = Arrivals.of(problem, function._slices, seeds, nearest)
        return _ARRIVALS[function]

    def _priced(self, scenario: Scenario) -> Priced:
        frame, craft, horizon = self.frame(scenario), scenario.spacecraft, self.times[-1]
        gravity = to_degree(scenario.body.gravity, GRID_DEGREE).series.trimmed()
        dynamics = MovingDynamics(
            self.moving,
            Forces(gravity, frame.chart, forces_of(scenario)),
            0.8 * scenario.radii[0],
            np.subtract(self.hi, self.lo)[:-1].mean() / 2 * (_CROSSINGS + self.moving.angle / 2) / horizon,
            frame.body,
            dataclasses.replace(craft, max_thrust=min(craft.max_thrust, self.thrust_limit)),
            (*self.state_axes(scenario).names, "budget"),
            final_mass=self.final_mass,
        )
        penalty = jax.tree_util.Partial(_depth_penalty, dynamics, self._depth_table(scenario), horizon)
        return Frozen(Reversed(dynamics, horizon), penalty)

    def _depth_table(self, scenario: Scenario) -> Table:
        """Returns the scaled depth in the constraints, and its derivatives by the time, radius and longitude."""
        moving, (least, greatest) = self.moving, scenario.radii
        corners = moving.polar(box_corners(self.lo[:-1], self.hi[:-1])[:, None], moving.times)[..., :2]
        lo = 0.0, max(corners[..., RADIUS].min(), 0.0), corners[..., LONGITUDE].min()
        hi = self.times[-1], *corners.max((0, 1))
        vectors = [np.linspace(*each) for each in zip(lo, hi, _TABLE, strict=True)]
        times, radii, longitudes = np.ix_(*vectors)
        depths = np.broadcast_to(np.maximum(least - radii, radii - greatest), _TABLE)
        for constraint in constraints_of(scenario):
            flat = np.stack(np.broadcast_arrays(radii * np.cos(longitudes), radii * np.sin(longitudes), 0.0), -1)
            positions = turned(flat @ np.array(self.plane), -scenario.body.spin * times)
            depths = np.maximum(depths, depth_in(constraint, positions, times))
        cell = np.linalg.norm(moving.matrices[:, RADIUS] * self.lattice.spacings[:-1], axis=1).mean()
        values = np.array([depths, *np.gradient(depths, *vectors)], np.float32) / (_DIP * cell)
        return Table(np.array(lo), np.subtract(hi, lo) / np.subtract(_TABLE, 1), values)


def _depth_penalty(dynamics: MovingDynamics, depths: Table, horizon: Any, state: jax.Array, time: Any) -> jax.Array:
    """Returns the penalty rate in a constraint. Going to the scaled depth d and back accumulates d²/2."""
    radius, longitude, radial, tangential = dynamics.polar(state, horizon - time)
    depth, *slopes = depths.at([horizon - time, radius, longitude])
    rise = slopes[0] + slopes[1] * radial + slopes[2] * tangential / jnp.maximum(radius, depths.spacings[1])
    return jnp.maximum(depth, 0.0) * jnp.abs(rise) / 2


def forward_plans(requirements: Requirements) -> Iterator[Plan | None]:
    """Yields the grids to try, if the flights keep to one plane."""
    scenario, spans = requirements.scenario, requirements.deadline_ranges
    flights = [flight for span in spans for flight in span.flights]
    if (plane := common_plane(scenario, flights)) is None:
        return
    frame = GridFrame(scenario, plane, flat=True)
    max_cost = max_cost_for(scenario, spans)
    fitted = [(span, *_fitted(frame, span)) for span in spans]

    def sized(resolution: float) -> list[ForwardBand]:
        # All the bands have the same shape, so that they share a compiled solver.
        widths = np.max([np.ptp(held, axis=0) / np.ptp(held, axis=0).max() for *_, held in fitted], axis=0)
        shape = rounded_shape(resolution * widths + 2 * WIDE_PADDING + 1)
        return [_band(frame, *each, shape, resolution, max_cost) for each in fitted]

    work = requirements.effort * RUN_WORK[len(POLAR)]
    most = _MOST_RESOLUTION * max(requirements.effort, 1.0) ** 0.25
    yield requirements.plan(sized, _FIRST_SHARE * work, _LEAST_RESOLUTION, most)
    yield requirements.plan(sized, max(work, RUN_WORK[len(POLAR)] / 2), _LEAST_RESOLUTION, _LEAST_RESOLUTION)


def _fitted(frame: GridFrame, span: DeadlineRange) -> tuple[Moving, np.ndarray]:
    """Returns coordinates that move with the slowest flight of `span`, and the offsets of all its flights."""
    paths = [(flight.states[:, TIME], frame.path(flight)[:, POLAR]) for flight in span.flights]
    moving = Moving.along(frame.body.gravity.gm, *paths[-1], span.end)
    held = np.vstack([moving.offsets(path, clocks) for clocks, path in paths])
    # The box is smallest along the principal axes of the offsets.
    turn = np.linalg.svd(held - held.mean(0), full_matrices=False)[2].T
    return dataclasses.replace(moving, matrices=moving.matrices @ turn), held @ turn


def _band(
    frame: GridFrame,
    span: DeadlineRange,
    moving: Moving,
    held: np.ndarray,
    shape: tuple[int, ...],
    resolution: float,
    max_cost: float,
) -> ForwardBand:
    craft, delta_v = frame.scenario.spacecraft, delta_v_in(frame.scenario, span)
    cell, mass = np.ptp(held, axis=0).max() / resolution, mean_mass(craft, delta_v)
    middle, half = (held.min(0) + held.max(0)) / 2, cell * (np.array(shape) - 1) / 2
    cost_per_cell = _CELL_COST * delta_v / resolution * mass / craft.exhaust_velocity
    thrust_limit = _THROTTLE * mass * resolution * delta_v / span.begin
    pushes = np.linalg.norm(np.linalg.inv(moving.matrices)[..., 2:], axis=2).sum(1).mean()
    crossed = pushes * min(craft.max_thrust, thrust_limit) / mass * span.end / cell
    crossed += sum(shape) / 2 * (_CROSSINGS + moving.angle / 2)
    return ForwardBand(
        axes=(*_NAMES, "log_price"),
        **numbers_of(with_price_axis(Lattice(middle - half, middle + half, shape, ()), cost_per_cell)),
        periodic=False,
        times=tuple(np.linspace(0.0, span.end, _STORED_TIMES).tolist()),
        max_cost=max_cost,
        final_mass=mass,
        steps=math.ceil(crossed / _CFL_NUMBER + _STORED_TIMES / 2),
        cfl_number=_CFL_NUMBER,
        thrust_limit=thrust_limit,
        plane=frame.plane,
        moving=moving,
    )
