"""Flights, and their verification: a table of thrust is integrated in the full gravity field and then checked."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.integrate import DenseOutput

from asteroid_reach.reach.method.front import Reconstruction
from asteroid_reach.spacecraft.mission.constraint import greatest_depth
from asteroid_reach.spacecraft.mission.scenario import (
    ROUNDING,
    Scenario,
    constraints_of,
    forces_of,
    has_elements,
    inertial_start,
    require_shape,
    starts_in_target,
    target_set,
    uses_polyhedron,
)
from asteroid_reach.spacecraft.physics.body import Spacecraft
from asteroid_reach.spacecraft.physics.frames import (
    MASS,
    from_turning,
    held_frame,
    is_body_frame,
    local_frame,
    to_elements,
    to_spherical,
    turned,
    wrapped,
)
from asteroid_reach.spacecraft.physics.propagation import RELATIVE_ERROR, CartesianEquations, joined, propagate
from asteroid_reach.units import with_unit

# A constraint is checked along a flight to within this fraction of the target's tolerance.
_RESOLUTION = 1e-4
# A flight of more than this many turns is integrated a second time, with this relative error.
_LONG_FLIGHT_TURNS, _SECOND_RELATIVE_ERROR = 10, 1e-12
# The error in Δv, in tolerances, that one row may have because the two frames rotate relative to each other. A few
# hundred rows then use up a tenth of the optimiser's margin.
_ROW_ERROR = 2e-7
_MOST_PARTS, _MOST_ROWS = 8, 20_000
# The orbit's frame is ill-defined if the angular momentum falls below this fraction of its greatest value.
_STANDING = 0.03


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Flight(Reconstruction):
    """A spacecraft's trajectory, together with its table of thrust.

    The trajectory comes from integrating the thrust with SciPy, in three dimensions and in the body's full gravity
    field. As for any `Reconstruction`, it has `times`, `states`, `controls`, a `duration` and a `cost`. The states are
    the position, the velocity and the mass, the controls are the thrust, and the cost is the propellant. Every flight
    that `solve` returns is `verified`. Each array below has one row for each of the `times`.

    Attributes:
        scenario: The problem that was solved. Its `start` is the start of this flight.
        frame: The frame of `thrust`. For `"local"` the components are radial, eastward and northward. For `"orbit"`
            they are radial, transverse, and along the inertial angular momentum. For `"body"` they are along the body's
            x, y and z axes.
    """

    scenario: Scenario
    frame: str = "local"

    noun, time_unit, cost_unit = "flight", "s", "kg"

    @property
    def time(self) -> np.ndarray:
        """The times since the start, as `[rows]` in s. This is another name for `times`."""
        return self.times

    @property
    def position(self) -> np.ndarray:
        """The body-fixed Cartesian position, as `[rows, 3]` in m."""
        return self.states[:, :3]

    @property
    def velocity(self) -> np.ndarray:
        """The body-fixed Cartesian velocity, as `[rows, 3]` in m/s."""
        return self.states[:, 3:MASS]

    @property
    def mass(self) -> np.ndarray:
        """The mass of the spacecraft, as `[rows]` in kg."""
        return self.states[:, MASS]

    @property
    def thrust(self) -> np.ndarray:
        """The thrust vector, as `[rows, 3]` in N. Each row is held constant in `frame` until the next row."""
        return np.vstack([self.controls, np.zeros(3)])

    @property
    def cost(self) -> float:
        """The propellant used, in kg."""
        impulse = np.linalg.norm(self.controls, axis=1) @ np.diff(self.times)
        return float(impulse / self.scenario.spacecraft.exhaust_velocity)

    propellant = cost

    @property
    def delta_v(self) -> float:
        """The Δv that the engine delivers, in m/s."""
        return delta_v_of(self.scenario, self.propellant)

    @property
    def inertial(self) -> np.ndarray:
        """The Cartesian position and velocity in the inertial frame, as `[rows, 6]` in m and m/s.

        The inertial frame equals the body-fixed frame at time zero.
        """
        return from_turning(self.states[:, :MASS], self.scenario.body.spin, self.time)

    @property
    def elements(self) -> np.ndarray:
        """The osculating elements (a, e, i, Ω, ω, ν), as `[rows, 6]` in m and rad.

        They are in the order of the fields of `Orbit`. An unbound orbit has a negative semi-major axis. The node of an
        equatorial orbit is set to zero, and the periapsis of a circular orbit is placed at the node.
        """
        return to_elements(self.scenario.body.gravity.gm, self.inertial)

    @property
    def spherical(self) -> np.ndarray:
        """The body-fixed spherical state, as `[rows, 6]` in m, rad and m/s.

        The columns are the radius, the longitude and the latitude, and then the radial, tangential and normal
        velocities.
        """
        return to_spherical(self.states[:, :MASS])

    @property
    def target_distance(self) -> float:
        """The final offset from the target's centre, measured in tolerances. It is at most 1 inside the target.

        It is computed as ‖(final state − target)/tolerance‖.
        """
        return float(self.scenario.target_distance(self.spherical[-1], self.duration))

    @property
    def turns(self) -> float:
        """The number of revolutions around the body, measured in the inertial frame. It need not be an integer."""
        states = self.inertial
        rates = np.linalg.norm(np.cross(states[:, :3], states[:, 3:]), axis=1) / np.sum(states[:, :3] ** 2, 1)
        return float(np.trapezoid(rates, self.time) / (2 * np.pi))

    @property
    def drift(self) -> float:
        """The greatest distance from the equatorial plane, in m."""
        return float(np.abs(self.position[:, 2]).max())

    @property
    def altitude(self) -> np.ndarray:
        """The distance from the body's surface, as `[rows]` in m.

        Raises:
            InputError: If the body has no `shape`.
        """
        return require_shape(self.scenario.body, "altitude", "the radius in `spherical`").altitude(self.position)

    @property
    def thrust_angles(self) -> np.ndarray:
        """The thrust as the paper's two angles and magnitude (α, δ, T), as `[rows, 3]` in rad and N.

        The thrust vector is T (cos α, sin α sin δ, sin α cos δ), with `|δ| ≤ π/2`.
        """
        axes = local_frame(self.position) if self.frame == "body" else np.eye(3)
        radial, tangential, normal = (axes @ self.thrust[..., None])[..., 0].T
        side = np.where((normal < 0) | ((normal == 0) & (tangential < 0)), -1.0, 1.0)
        alpha = np.arctan2(side * np.hypot(tangential, normal), radial)
        delta = np.arctan2(side * tangential, np.abs(normal))
        return np.column_stack([alpha, delta, np.linalg.norm(self.thrust, axis=1)])


def delta_v_of(scenario: Scenario, propellant: float) -> float:
    """Returns the Δv in m/s from burning `propellant` kg. It is infinite if that is the spacecraft's whole mass."""
    craft = scenario.spacecraft
    if propellant >= craft.wet_mass:
        return math.inf
    return -craft.exhaust_velocity * math.log1p(-propellant / craft.wet_mass)


def propellant_for(craft: Spacecraft, delta_v: Any) -> Any:
    """Returns the propellant in kg that gives `delta_v`. This is the inverse of `delta_v_of`."""
    return -craft.wet_mass * np.expm1(-delta_v / craft.exhaust_velocity)


def mean_mass(craft: Spacecraft, delta_v: float) -> float:
    """Returns the spacecraft's mass in kg, averaged over burns that add up to `delta_v`."""
    return float(propellant_for(craft, delta_v)) * craft.exhaust_velocity / delta_v


def one_tolerance(scenario: Scenario) -> float:
    """Returns the propellant in kg that changes the speed by the target's tolerance."""
    craft = scenario.spacecraft
    return craft.wet_mass * target_set(scenario).speed_tolerance / craft.exhaust_velocity


def equations_of(scenario: Scenario, frame: Any) -> CartesianEquations:
    """Returns the equations of motion that are used to verify flights whose thrust is given in `frame`."""
    exhaust_velocity = scenario.spacecraft.exhaust_velocity
    return CartesianEquations(scenario.body, exhaust_velocity, frame, forces_of(scenario), uses_polyhedron(scenario))


def fly(scenario: Scenario, times: np.ndarray, thrusts: np.ndarray, frame: str = "local") -> Flight:
    """Integrates `thrusts[intervals, 3]` between `times` from the scenario's start, and records the flight's faults.

    A long flight can amplify the integrator's own errors, so it must also pass a second, more accurate integration.
    """
    flight = _flown(scenario, times, thrusts, frame, RELATIVE_ERROR)
    if flight.verified and flight.turns > _LONG_FLIGHT_TURNS:
        faults = _flown(scenario, times, thrusts, frame, _SECOND_RELATIVE_ERROR).faults
        return dataclasses.replace(flight, faults=tuple(f"{fault} when integrated more accurately" for fault in faults))
    return flight


def verified_again(flight: Flight) -> Flight:
    """Returns `flight` with the faults that its thrust has under the scenario's forces and constraints as they are."""
    faults = fly(flight.scenario, flight.time, flight.controls, flight.frame).faults
    return dataclasses.replace(flight, faults=faults)


def _flown(scenario: Scenario, times: np.ndarray, thrusts: np.ndarray, frame: str, error: float) -> Flight:
    craft, (least, greatest) = scenario.spacecraft, scenario.radii
    first = np.append(inertial_start(scenario), craft.wet_mass)
    steps = list[DenseOutput]()
    path = propagate(
        equations_of(scenario, frame), first, times, thrusts, error, steps.append if constraints_of(scenario) else None
    )
    fixed = from_turning(path.states, -scenario.body.spin, times)
    flight = Flight(
        times, np.column_stack([fixed[:, :MASS], path.states[:, MASS]]), thrusts, scenario, frame, faults=()
    )
    if not np.isfinite(path.states).all():
        return dataclasses.replace(flight, faults=("cannot be integrated to its end",))
    strongest = np.linalg.norm(flight.thrust, axis=1).max()
    lowest, highest = with_unit(path.least_radius, "m", 7), with_unit(path.greatest_radius, "m", 7)
    burnt = with_unit(flight.propellant, "kg", 4)
    holds = {
        f"misses the target ({flight.target_distance:.4g} tolerances from its centre)": flight.target_distance <= 1,
        f"falls to {lowest}, below min_radius": path.least_radius >= least * (1 - ROUNDING),
        f"climbs to {highest}, above max_radius": path.greatest_radius <= greatest * (1 + ROUNDING),
        f"needs {with_unit(strongest, 'N', 4)}, above max_thrust": strongest <= craft.max_thrust * (1 + ROUNDING),
        f"needs {burnt} of propellant, more than is on board": flight.propellant <= craft.propellant,
    }
    faults = (fault for fault, kept in holds.items() if not kept)
    return dataclasses.replace(flight, faults=(*faults, *_violations(scenario, steps)))


def _violations(scenario: Scenario, steps: list[DenseOutput]) -> Iterator[str]:
    """Yields a fault for each constraint that is violated anywhere along the integrator's `steps`."""
    if not (path := joined(steps)):
        return

    def positions(times: np.ndarray) -> np.ndarray:
        return turned(path(times)[:3].T, -scenario.body.spin * times)

    resolution = _RESOLUTION * target_set(scenario).radius_tolerance
    rounding = ROUNDING * float(np.linalg.norm(inertial_start(scenario)[:3]))  # A flight may start on the surface.
    for constraint in constraints_of(scenario):
        if not (depth := greatest_depth(constraint, positions, path.ts, resolution, rounding)) <= rounding:
            yield f"goes at least {with_unit(depth, 'm', 3)} into the {constraint.name}"


def stay(scenario: Scenario) -> Flight | None:
    """Returns a flight of zero duration and no propellant if the start is already in the target, and otherwise None."""
    return fly(scenario, np.zeros(1), np.empty((0, 3))) if starts_in_target(scenario) else None


def fly_held(scenario: Scenario, given: Any, times: np.ndarray, thrusts: np.ndarray, strictness: float = 1) -> Flight:
    """Converts `thrusts` from the frame `given` to the scenario's thrust frame, and returns the resulting flight.

    Thrust in the body's axes stays there. Otherwise the scenario's thrust frame is the orbit's frame if the start or
    the target is given by elements and the angular momentum never vanishes, and else the local frame. A row is split
    where the two frames rotate quickly relative to each other. At a pole, that rate of rotation is unbounded.
    """
    if isinstance(given, str) and given in ("body", "orbit" if has_elements(scenario) else "local"):
        return fly(scenario, times, thrusts, given)
    craft, target, source = scenario.spacecraft, target_set(scenario), equations_of(scenario, given)
    state = np.append(inertial_start(scenario), craft.wet_mass)
    frame = "orbit" if has_elements(scenario) and _orbits(propagate(source, state, times, thrusts).states) else "local"
    wanted = equations_of(scenario, frame)
    tolerance = min(target.speed_tolerance, target.radius_tolerance / min(times[-1], scenario.orbital_period / 6))
    allowed = _ROW_ERROR * tolerance / strictness

    rows, pending = list[Any](), list(zip(times[:-1], times[1:], thrusts, strict=True))[::-1]
    while pending:
        begin, end, thrust = pending.pop()
        if (horizontal := math.hypot(*thrust[1:])) and np.isfinite(state).all():
            path = propagate(source, state, np.linspace(begin, end, 3), np.array([thrust, thrust])).states
            twist = np.nan_to_num(_twist(given, frame, path))
            early, late = wrapped(np.diff(twist))
            lost = horizontal / state[MASS] * (end - begin) * ((early + late) ** 2 / 24 + abs(early - late) / 6)
            if lost > allowed and len(rows) + len(pending) < _MOST_ROWS + _MOST_PARTS * len(times):
                edges = np.linspace(begin, end, 1 + min(math.ceil(np.cbrt(lost / allowed)), _MOST_PARTS))
                pending += [(*span, thrust) for span in itertools.pairwise(edges)][::-1]
                continue
            thrust = _twisted(thrust, twist[1])
        if np.isfinite(state).all():
            state = propagate(wanted, state, np.array([begin, end]), thrust[None]).states[-1]
        rows.append((end, *thrust))
    table = np.reshape(rows, (-1, 4))
    return fly(scenario, np.append(0.0, table[:, 0]), table[:, 1:], frame)


def thrust_in(flight: Flight, frame: Any) -> np.ndarray:
    """Converts the thrust `[intervals, 3]` of `flight` approximately to `frame`."""
    if not (is_body_frame(frame) or is_body_frame(flight.frame)):
        return reheld(flight.controls, flight.frame, frame, flight.inertial)
    given, wanted = (
        held_frame(each, flight.inertial, flight.scenario.body.spin * flight.time) for each in (flight.frame, frame)
    )
    rotations = wanted @ given.swapaxes(1, 2)
    return np.einsum("nij,nj->ni", (rotations[:-1] + rotations[1:]) / 2, flight.controls)


def reheld(thrusts: np.ndarray, given: Any, wanted: Any, states: np.ndarray) -> np.ndarray:
    """Converts `thrusts[intervals, 3]` approximately from the frame `given` to the frame `wanted`.

    `states` holds the inertial states at the boundaries of the intervals.
    """
    twist = np.unwrap(_twist(given, wanted, states))
    return _twisted(thrusts, (twist[:-1] + twist[1:]) / 2)


def _twist(given: Any, wanted: Any, states: np.ndarray) -> np.ndarray:
    """Returns the angle of rotation about the radial direction from the frame `wanted` to the frame `given`."""
    _, cos, sin = np.einsum("nij,nj->in", held_frame(wanted, states), held_frame(given, states)[:, 1])
    return np.arctan2(sin, cos)


def _twisted(thrusts: np.ndarray, angle: Any) -> np.ndarray:
    horizontal = (thrusts[..., 1] + 1j * thrusts[..., 2]) * np.exp(1j * angle)
    # In floating point sin(π) is not exactly zero, and would give a planar flight some normal thrust.
    normal = np.where(np.abs(horizontal.imag) > 1e-12 * np.abs(horizontal), horizontal.imag, 0.0)
    return np.stack([thrusts[..., 0], horizontal.real, normal], -1)


def _orbits(states: np.ndarray) -> bool:
    """Returns whether the angular momentum along `states` neither comes close to zero nor reverses."""
    momentum = np.cross(states[:, :3], states[:, 3:6])
    size = np.linalg.norm(momentum, axis=1)
    return bool(size.min() > _STANDING * size.max() and np.sum(momentum[:-1] * momentum[1:], axis=1).min() > 0)
