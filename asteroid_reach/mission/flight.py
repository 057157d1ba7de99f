"""A thrust schedule flown in the full field, and judged."""

import dataclasses
import math
from typing import Any

import numpy as np

from asteroid_reach.mission.scenario import Scenario, inertial_start, starts_in_target, target_set
from asteroid_reach.physics.body import Spacecraft
from asteroid_reach.physics.elements import to_elements
from asteroid_reach.physics.frames import from_turning
from asteroid_reach.physics.motion import MASS, to_spherical
from asteroid_reach.physics.propagation import CartesianEquations, propagate
from asteroid_reach.physics.units import with_unit

_ROUNDING = 1e-9


@dataclasses.dataclass(frozen=True, eq=False)
class Flight:
    """One trajectory, as SciPy's integrator flew it in three dimensions and the body's whole field.

    Attributes:
        scenario: The problem, with the start that was flown from.
        time: `[rows]` in s.
        position: `[rows, 3]` in m, body-fixed.
        velocity: `[rows, 3]` in m/s, body-fixed.
        mass: `[rows]` in kg.
        thrust: `[rows, 3]` in N. Each holds in `frame` until the next row.
        faults: Why it is not a valid transfer. Empty for every flight of a `Front`.
        frame: `"local"`: radial, eastward, northward. Or `"orbit"`: radial, transverse, and along the inertial angular
            momentum.
    """

    scenario: Scenario = dataclasses.field(repr=False)
    time: np.ndarray = dataclasses.field(repr=False)
    position: np.ndarray = dataclasses.field(repr=False)
    velocity: np.ndarray = dataclasses.field(repr=False)
    mass: np.ndarray = dataclasses.field(repr=False)
    thrust: np.ndarray = dataclasses.field(repr=False)
    faults: tuple[str, ...] = ()
    frame: str = "local"

    def __repr__(self) -> str:
        verdict = "; ".join(self.faults) or "verified"
        return f"Flight({with_unit(self.duration, 's')}, {with_unit(self.propellant, 'kg')}, {verdict})"

    @property
    def verified(self) -> bool:
        """Whether it ends in the target and keeps every constraint."""
        return not self.faults

    @property
    def duration(self) -> float:
        """t_f, in s."""
        return float(self.time[-1])

    @property
    def propellant(self) -> float:
        """The propellant used, in kg."""
        impulse = np.linalg.norm(self.thrust[:-1], axis=1) @ np.diff(self.time)
        return float(impulse / self.scenario.spacecraft.exhaust_velocity)

    @property
    def delta_v(self) -> float:
        """The engine's Δv, in m/s."""
        return delta_v_of(self.scenario, self.propellant)

    @property
    def inertial(self) -> np.ndarray:
        """Position and velocity as `[rows, 6]`, in the inertial frame that is the body's frame at time zero."""
        return from_turning(np.hstack([self.position, self.velocity]), self.scenario.body.spin, self.time)

    @property
    def elements(self) -> np.ndarray:
        """The osculating (a, e, i, Ω, ω, ν) as `[rows, 6]`, in m and rad. An unbound orbit has a negative a.

        An equatorial orbit has its node at zero, and a circular one its periapsis at the node.
        """
        return to_elements(self.scenario.body.gravity.gm, self.inertial)

    @property
    def spherical(self) -> np.ndarray:
        """(ρ, θ, ψ, v_ρ, v_t, v_n) as `[rows, 6]`."""
        return to_spherical(np.hstack([self.position, self.velocity]))

    @property
    def target_distance(self) -> float:
        """‖(arrival − target)/tolerance‖: at most 1 inside the target."""
        return float(self.scenario.target_distance(self.spherical[-1], self.duration))

    @property
    def turns(self) -> float:
        """How many times it goes round the body, as the stars see it."""
        states = self.inertial
        rates = np.linalg.norm(np.cross(states[:, :3], states[:, 3:]), axis=1) / np.sum(states[:, :3] ** 2, 1)
        return float(np.trapezoid(rates, self.time) / (2 * np.pi))

    @property
    def drift(self) -> float:
        """The greatest distance from the equatorial plane, in m."""
        return float(np.abs(self.position[:, 2]).max())

    @property
    def thrust_angles(self) -> np.ndarray:
        """The paper's (α, δ, T) as `[rows, 3]`: thrust = T (cos α, sin α sin δ, sin α cos δ), with |δ| ≤ π/2."""
        radial, tangential, normal = self.thrust.T
        side = np.where((normal < 0) | ((normal == 0) & (tangential < 0)), -1.0, 1.0)
        alpha = np.arctan2(side * np.hypot(tangential, normal), radial)
        delta = np.arctan2(side * tangential, np.abs(normal))
        return np.column_stack([alpha, delta, np.linalg.norm(self.thrust, axis=1)])


def delta_v_of(scenario: Scenario, propellant: float) -> float:
    """Returns the Δv in m/s of burning `propellant` kg; infinite if that is the whole spacecraft."""
    craft = scenario.spacecraft
    if propellant >= craft.wet_mass:
        return math.inf
    return -craft.exhaust_velocity * math.log1p(-propellant / craft.wet_mass)


def propellant_for(craft: Spacecraft, delta_v: Any) -> Any:
    """Undoes `delta_v_of`."""
    return -craft.wet_mass * np.expm1(-delta_v / craft.exhaust_velocity)


def mean_mass(craft: Spacecraft, delta_v: float) -> float:
    """Returns the mass in kg, averaged over burns of that `delta_v`."""
    return float(propellant_for(craft, delta_v)) * craft.exhaust_velocity / delta_v


def one_tolerance(scenario: Scenario) -> float:
    """Returns the propellant in kg that changes the speed by the target's tolerance."""
    craft = scenario.spacecraft
    return craft.wet_mass * target_set(scenario).speed_tolerance / craft.exhaust_velocity


def equations_of(scenario: Scenario, frame: Any) -> CartesianEquations:
    """Returns the equations that flights are judged by, for thrust that is held in `frame`."""
    craft, sun = scenario.spacecraft, scenario.sun
    return CartesianEquations(scenario.body, craft.exhaust_velocity, frame, sun, sun.force(craft) if sun else 0.0)


def fly(scenario: Scenario, times: np.ndarray, thrusts: np.ndarray, frame: str = "local") -> Flight:
    """Flies `thrusts[intervals, 3]` between `times` from the scenario's start, and lists what is wrong with it."""
    craft, (least, greatest) = scenario.spacecraft, scenario.radii
    path = propagate(equations_of(scenario, frame), np.append(inertial_start(scenario), craft.wet_mass), times, thrusts)
    fixed, held = from_turning(path.states, -scenario.body.spin, times), np.vstack([thrusts, np.zeros(3)])
    flight = Flight(scenario, times, fixed[:, :3], fixed[:, 3:], path.states[:, MASS], held, frame=frame)
    if not np.isfinite(path.states).all():
        return dataclasses.replace(flight, faults=("cannot be integrated to its end",))
    strongest = np.linalg.norm(flight.thrust, axis=1).max()
    lowest, highest = with_unit(path.least_radius, "m", 7), with_unit(path.greatest_radius, "m", 7)
    burnt = with_unit(flight.propellant, "kg", 4)
    holds = {
        f"misses the target at {flight.target_distance:.4g} tolerances": flight.target_distance <= 1,
        f"falls to {lowest}, below min_radius": path.least_radius >= least * (1 - _ROUNDING),
        f"climbs to {highest}, above max_radius": path.greatest_radius <= greatest * (1 + _ROUNDING),
        f"needs {with_unit(strongest, 'N', 4)}, above max_thrust": strongest <= craft.max_thrust * (1 + _ROUNDING),
        f"needs {burnt}, more than is on board": flight.propellant <= craft.propellant,
    }
    return dataclasses.replace(flight, faults=tuple(fault for fault, kept in holds.items() if not kept))


def stay(scenario: Scenario) -> Flight | None:
    """Returns the flight of no time and no propellant, if the start is in the target."""
    return fly(scenario, np.zeros(1), np.empty((0, 3))) if starts_in_target(scenario) else None
