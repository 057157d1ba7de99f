"""The grids for a flight close to the surface, which have a price axis and the real surface as their obstacle."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from asteroid_reach.reach.price.priced import Priced
from asteroid_reach.reach.value_function import ValueFunction
from asteroid_reach.shooting.control_problem import TIME, Iterate, Schedule
from asteroid_reach.spacecraft.flights.spacecraft_problem import Guess, SpacecraftProblem, inertial_states
from asteroid_reach.spacecraft.grids.axes import Aligned, AlignedDynamics, Table
from asteroid_reach.spacecraft.grids.band import fixed_to_body, in_three_dimensions
from asteroid_reach.spacecraft.grids.box import Box, GridFrame
from asteroid_reach.spacecraft.grids.plan import RUN_WORK, Plan, Requirements
from asteroid_reach.spacecraft.grids.price_band import (
    PADDING,
    GridSpec,
    PriceBand,
    bands_of,
    delta_v_in,
    padding_for,
    with_cells,
)
from asteroid_reach.spacecraft.mission.constraint import Constraint, depth_in
from asteroid_reach.spacecraft.mission.flight import Flight, fly
from asteroid_reach.spacecraft.mission.scenario import Scenario, constraints_of, is_planar, target_set, uses_polyhedron
from asteroid_reach.spacecraft.mission.start_region import corners
from asteroid_reach.spacecraft.physics.dynamics import length
from asteroid_reach.spacecraft.physics.frames import RADIUS, from_turning, held_frame, to_cartesian, turned
from asteroid_reach.spacecraft.physics.shape import unit
from asteroid_reach.spacecraft.physics.surface import coarsened
from asteroid_reach.spacecraft.search.presolve import DeadlineRange

_IN_A_PLANE: tuple[int, ...] = (0, 1, 3, 4)
_IN_SPACE = (0, 1, 2, 3, 4, 5)
# A plane is enough if its grid omits less than this fraction of each flight's impulse.
_OMITTED = 0.02
# The range of the number of cells across the flights.
_LEAST_RESOLUTION, _MOST_RESOLUTION = 10.0, 32.0
# Six states are affordable only with this many cells across the flights, and the narrower padding.
_SPACE_RESOLUTION = 8.0
# The work of a first solve in a plane, in WENO derivatives.
_PLANE_WORK = 3e9
# The table of gravity comes from a shape of at most this many faces. A grid cannot resolve smaller ones.
_FACES = 2000


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class LandingBand(PriceBand):
    """A band on `Aligned` axes, which have this `origin` and `basis`."""

    origin: tuple[float, ...]
    basis: tuple[tuple[float, ...], ...]

    own_axis, units = "position_along", PriceBand.units | Aligned.UNITS

    def constraints(self, scenario: Scenario) -> list[Constraint]:
        moving = set(scenario.constraints) - {*fixed_to_body(scenario, self._positions(scenario), self.times)}
        return [each for each in constraints_of(scenario) if each not in moving]

    def state_axes(self, scenario: Scenario) -> Aligned:
        used = _IN_SPACE if "position_normal" in self.axes else _IN_A_PLANE
        return Aligned(scenario.body.gravity.gm, scenario.body.spin, used, np.array(self.origin), np.array(self.basis))

    def ignored(self, scenario: Scenario) -> set[str]:
        return set()

    def guess(self, function: ValueFunction, problem: SpacecraftProblem, start: np.ndarray, z: Any) -> Guess:
        spin, axes = problem.scenario.body.spin, self.state_axes(problem.scenario)
        times, nodes, thrust = self._feedback(function, problem.scenario, start, z, self.guess_steps)
        states = from_turning(to_cartesian(axes.states(nodes[1:, :-1])), spin, times[1:])
        frame = held_frame(problem.frame, states, spin * times[1:])
        thrust = np.einsum("nij,nj->ni", frame, turned(thrust, spin * times[1:]))
        return Guess(problem, Schedule(times, np.nan_to_num(thrust) / problem.max_thrust))

    def _held(self, scenario: Scenario, nodes: np.ndarray, thrust: np.ndarray) -> np.ndarray:
        return in_three_dimensions(thrust) @ np.array(self.basis)

    def _flown(self, scenario: Scenario, times: np.ndarray, thrust: np.ndarray) -> Flight:
        return fly(scenario, times, thrust, "body")

    def _priced(self, scenario: Scenario) -> Priced:
        axes, positions = self.state_axes(scenario), self._positions(scenario)
        pull = (_gravity_at(scenario, positions) + axes.centrifugal(positions)) @ axes.directions.T
        thrust = min(scenario.spacecraft.max_thrust, self.thrust_limit)
        dynamics = AlignedDynamics(
            scenario.body,
            dataclasses.replace(scenario.spacecraft, max_thrust=thrust),
            axes,
            self._table(np.moveaxis(pull, -1, 0)),
            final_mass=self.final_mass,
            disturbance=scenario.disturbance,
            out_of_plane=self.cancels(scenario),
        )
        depths, cell = self._depths(scenario).reshape(1, *positions.shape[:-1]), self.lattice.spacings[0]
        weights = self._table(np.maximum(depths, 0.0) / (2 * cell**2))
        return Priced(dynamics, jax.tree_util.Partial(_depth_penalty, weights))

    def _table(self, values: np.ndarray) -> Table:
        return Table(self.lattice.lo[: values.ndim - 1], self.lattice.spacings[: values.ndim - 1], values)

    def _positions(self, scenario: Scenario) -> np.ndarray:
        """Returns the body-fixed position `[*nodes, 3]` of each node of the position axes."""
        vectors = self.lattice.vectors[: len(self.axes) // 2]
        return self.state_axes(scenario).positions(np.stack(np.meshgrid(*vectors, indexing="ij"), -1))

    def _depths(self, scenario: Scenario) -> np.ndarray:
        positions, (least, greatest) = self._positions(scenario), scenario.radii
        radii = np.linalg.norm(positions, axis=-1)
        depths = [
            least - radii,
            radii - greatest,
            *(depth_in(each, positions, 0.0) for each in self.constraints(scenario)),
        ]
        return np.max(depths, axis=0).reshape(radii.shape + (1,) * (radii.ndim + 1))


def landing_plans(requirements: Requirements) -> Iterator[Plan | None]:
    """Yields grids of four states if the flights keep to a plane. Six states need a high accuracy."""
    scenario, presolve = requirements.scenario, requirements.presolve
    if not (presolve and presolve.fastest in presolve.flights) or target_set(scenario).moves:
        return
    # Splitting the front takes more flights, so the ones that are known are tested first.
    each_is_flat = all(_omitted(scenario, [flight]) < _OMITTED for flight in presolve.flights)
    if each_is_flat and all(_omitted(scenario, span.flights) < _OMITTED for span in requirements.deadline_ranges):
        sized = functools.partial(_sized, requirements, _IN_A_PLANE)
        yield requirements.plan(sized, requirements.effort * _PLANE_WORK, _LEAST_RESOLUTION, _MOST_RESOLUTION)
        yield requirements.plan(sized, RUN_WORK[4], _LEAST_RESOLUTION, _LEAST_RESOLUTION)
    elif scenario.solver.accuracy == "high":
        sized = functools.partial(_sized, requirements, _IN_SPACE)
        yield requirements.plan(sized, requirements.effort * RUN_WORK[6], _SPACE_RESOLUTION, _SPACE_RESOLUTION)


def _sized(requirements: Requirements, used: tuple[int, ...], resolution: float) -> list[LandingBand]:
    """Plans a band for each range of deadlines, with `resolution` cells across its flights."""
    frames = [_axes_for(requirements.scenario, span.flights, used) for span in requirements.deadline_ranges]
    spans = zip(frames, requirements.deadline_ranges, strict=True)
    bands = bands_of(
        requirements.scenario,
        [_spec(requirements.scenario, axes, span, resolution) for axes, span in spans],
        resolution,
    )
    return [
        LandingBand(**vars(band), origin=tuple(axes.origin.tolist()), basis=tuple(map(tuple, axes.basis.tolist())))
        for band, axes in zip(bands, frames, strict=True)
    ]


def _spec(scenario: Scenario, axes: Aligned, span: DeadlineRange, resolution: float) -> GridSpec:
    frame = GridFrame(scenario)
    starts = frame.starts(np.array([start.vector for start in corners(scenario)]))
    states = np.vstack([starts, *map(frame.path, span.flights)])
    radian = math.sqrt(states[:, RADIUS].mean() ** 3 / axes.gm)
    held, padding = Box.around(axes, states), PADDING if axes.used == _IN_SPACE else padding_for(span, radian)
    return with_cells(frame, held, span, delta_v_in(scenario, span), min(span.begin, radian), resolution, padding)


def _axes_for(scenario: Scenario, flights: Sequence[Iterate], used: tuple[int, ...]) -> Aligned:
    """Returns axes from the target to the start. The third is the one along which `flights` thrust the least."""
    slowest, place = max(flights, key=lambda flight: flight.duration), target_set(scenario).place
    path = to_cartesian(GridFrame(scenario).path(slowest))
    origin = path[-1, :3] if place is None else place
    planar = is_planar(scenario) and place is None  # A tilted plane would miss most of such a target.
    origin = origin * [1.0, 1.0, not planar]
    offset = path[0, :3] - origin
    along = unit(offset if offset.any() else origin)
    others = np.linalg.svd(along[None])[2][1:]
    impulses = np.vstack([_impulses(flight) for flight in flights])
    weighted = unit(impulses) * np.sqrt(np.linalg.norm(impulses, axis=1, keepdims=True))
    normal = np.array([0.0, 0.0, 1.0]) if planar else np.linalg.svd(weighted @ others.T, False)[2][-1] @ others
    basis = np.array([along, np.cross(normal, along), normal])
    return Aligned(scenario.body.gravity.gm, scenario.body.spin, used, origin, basis)


def _omitted(scenario: Scenario, flights: Sequence[Iterate]) -> float:
    """Returns the greatest fraction of a flight's impulse that is lost if the thrust keeps to the best plane."""
    directions = _axes_for(scenario, flights, _IN_A_PLANE).directions
    kept = (np.linalg.norm(_impulses(flight) @ directions.T, axis=1).sum() for flight in flights if flight.cost)
    return 1 - min(kept, default=1.0)


def _impulses(flight: Iterate) -> np.ndarray:
    """Returns the impulse of each interval along the body's axes, as a fraction of the whole flight's."""
    turn = flight.problem.scenario.body.spin * flight.states[1:, TIME]
    frame = held_frame(flight.problem.frame, inertial_states(flight)[1:], turn)
    impulses = turned(np.einsum("ni,nij->nj", flight.schedule.controls[:, :3], frame), -turn)
    impulses *= flight.schedule.widths[:, None]
    return impulses / (np.linalg.norm(impulses, axis=1).sum() or 1.0)


def _gravity_at(scenario: Scenario, positions: np.ndarray) -> np.ndarray:
    body, points = scenario.body, positions.reshape(-1, 3)
    field: Any = body.gravity.series
    if uses_polyhedron(scenario):
        field = coarsened(body.shape, _FACES).gravity(body.gravity.gm)
    else:  # Harmonics grow without bound below the least radius.
        radii = np.linalg.norm(points, axis=1, keepdims=True)
        points = np.where(radii > 0, unit(points), [1.0, 0.0, 0.0]) * np.maximum(radii, scenario.radii[0])
    with jax.enable_x64():
        return np.asarray(_accelerations(field, points)).reshape(positions.shape)


@jax.jit
def _accelerations(field: Any, points: jax.Array) -> jax.Array:
    return jax.lax.map(field.acceleration, points)


def _depth_penalty(weights: Table, state: jax.Array, time: Any) -> jax.Array:
    """Returns the penalty rate inside the obstacle, which grows with the depth and the speed.

    Going d cells straight in and back accumulates d²/2, as a miss of d cells does. Sliding along inside must cost
    something too, or Σ is 7% too low for a descent along the side of its cone.
    """
    return weights.at(state)[0] * length(state[len(weights.lo) :])
