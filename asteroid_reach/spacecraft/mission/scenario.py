"""The scenario, which states a transfer problem in SI units. A scenario is validated when it is constructed."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from asteroid_reach.errors import InputError, RangeError, checked, positive, whole
from asteroid_reach.names import COORDINATES, MAX_POINTS
from asteroid_reach.spacecraft.mission.constraint import Constraint, require_usable_constraint, require_usable_force
from asteroid_reach.spacecraft.mission.ends import (
    AnyTolerance,
    End,
    Orbit,
    body_states,
    inertial_state,
    require_possible,
    size_of,
    units_of,
)
from asteroid_reach.spacecraft.mission.obstacles import ApproachCone, Cone, KeepOut, Surface
from asteroid_reach.spacecraft.mission.solver_options import SolverOptions, require_ranges
from asteroid_reach.spacecraft.mission.target import MovingTarget, Target, target_of
from asteroid_reach.spacecraft.physics.body import Body, Spacecraft, is_inside_any_real_body, may_be_canonical
from asteroid_reach.spacecraft.physics.forces import Force, Sun, Sunlight
from asteroid_reach.spacecraft.physics.frames import ECCENTRICITY, RADIUS, SIZE, Chart, invariants, to_elements, turned
from asteroid_reach.spacecraft.physics.gravity import outermost_radius
from asteroid_reach.spacecraft.physics.propagation import CartesianEquations, Coast, Surroundings
from asteroid_reach.spacecraft.physics.surface import Shape
from asteroid_reach.units import IN_METRES, IN_METRES_NOT_AU, with_unit

# The limits on the duration of a flight, in periods of the lower of the start and the target. Beyond MAX_DIRECT_ORBITS,
# only a spiral has a fine enough mesh.
MAX_ORBITS, MAX_DIRECT_ORBITS = 500, 20
# Above this eccentricity, the phases at which a spiral's turn is sampled are too few to resolve the orbit.
_MAX_SPIRAL_ECCENTRICITY = 0.85
# A change of plane by more than this angle, in rad, counts as reversing the orbit.
_REVERSAL = 2.0
# A limit may be exceeded by this fraction, to allow for rounding.
ROUNDING = 1e-9
# What is derived from a scenario is cached for this many of the latest ones.
_SCENARIOS = 64


@checked
@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Scenario:
    """One transfer problem, which consists of a body, a spacecraft, a start and a target.

    A scenario is immutable. Use `dataclasses.replace` to make a modified copy.

    Attributes:
        body: The central body.
        spacecraft: The spacecraft.
        start: The `State` or `Orbit` of the spacecraft at time zero.
        target: The centre of the target, as a `State` or an `Orbit`.
        tolerance: The size of the target. Use a `Tolerance` for a state, an `OrbitTolerance` for a whole orbit, or a
            `RendezvousTolerance` for a site or for a point that moves along an orbit.
        min_radius: The least allowed distance from the body's centre, in m. The default is the body's enclosing radius
            if that is known, and otherwise a generous estimate of it from the gravity field. For a point mass with no
            enclosing radius, it is a tenth of the lowest radius or periapsis of the start and the target. The body's
            `shape` replaces the default if `min_altitude` is given, or if an end lies inside the enclosing sphere.
        max_radius: The greatest allowed distance from the body's centre, in m. The default is the radius of the sphere
            of influence if that is known, and otherwise there is no limit.
        times: The deadlines for which flights are wanted, in s. By default they are chosen automatically.
        max_time: The last of the automatic deadlines, in s. It cannot be combined with `times`. By default the
            deadlines run on until doubling the deadline saves under 10% of the propellant.
        points: The number of automatic deadlines. It is ignored if `times` is given.
        disturbance: The bound on an unknown acceleration, in m/s². The estimated front (Σ) then gives the propellant
            that is enough for any such disturbance.
        region: The starts that the value function must cover. It maps names of the start's own coordinates or elements
            to ranges (low, high), in SI units.
        solver: Settings that override the solver's automatic choices.
        name: The name that is shown in figures and messages.
        sun: The Sun, if it is modelled. Its radiation pressure and tide act on the flights, but Σ leaves them out.
        forces: Further forces, each an instance of your own subclass of `Force`.
        constraints: Further constraints, each a `KeepOut` or an instance of your own subclass of `Constraint`.
        min_altitude: The least allowed distance from the body's `shape`, in m. By default a flight may come as close as
            it likes, but may not touch it.
        approach: The cone in which a flight must approach the target, if there is one.
        planar_disturbance: Whether the disturbance keeps to the plane of a planar transfer. By default it may point
            anywhere.

    Raises:
        InputError: If a field is invalid or conflicts with another.
    """

    body: Body
    spacecraft: Spacecraft
    start: End
    target: End
    tolerance: AnyTolerance
    min_radius: float | None = None
    max_radius: float | None = None
    times: tuple[float, ...] = ()
    max_time: float | None = None
    points: int = 10
    disturbance: float = 0.0
    region: Mapping[str, tuple[float, float]] = dataclasses.field(default_factory=dict)
    solver: SolverOptions = dataclasses.field(default_factory=SolverOptions)
    name: str = "transfer"
    sun: Sun | None = None
    forces: tuple[Force, ...] = ()
    constraints: tuple[Constraint, ...] = ()
    min_altitude: float | None = None
    approach: ApproachCone | None = None
    planar_disturbance: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "times", tuple(sorted({float(time) for time in self.times})))
        for table, end in (("start", self.start), ("target", self.target)):
            require_possible(table, dict(zip(units_of(end), end.vector, strict=True)))
        optional = {"constraints.min_radius": self.min_radius, "constraints.max_radius": self.max_radius}
        for field, value in (*optional.items(), ("front.max_time", self.max_time)):
            if value is not None:
                positive(field, value)
        for time in self.times:
            positive("front.times", time)
        if self.times and self.max_time is not None:
            raise InputError("front: both times and max_time are set. Remove one of them.")
        if len(self.times) > MAX_POINTS:
            raise InputError(f"front.times: {len(self.times)} deadlines are too many. Give at most {MAX_POINTS}.")
        object.__setattr__(self, "points", whole("front.points", self.points, 1, MAX_POINTS))
        if not 0 <= self.disturbance < (limit := self.spacecraft.max_thrust / self.spacecraft.wet_mass):
            raise InputError(
                f"disturbance.acceleration: {with_unit(self.disturbance, 'm/s²')} is out of range. "
                f"Give a value of at least 0 and below the engine's acceleration, {with_unit(limit, 'm/s²', 3)}."
            )
        if self.sun and self.spacecraft.area is None:
            raise InputError(
                "spacecraft.area: missing. A scenario with a Sun needs it for the radiation pressure. "
                'Add area = "NUMBER m^2", or an area of 0 to model only the tide.'
            )
        if target_set(self).is_site and (chosen := paper_options(self)):
            raise InputError(f"solver.{chosen[0]}: the paper's grid cannot hold a Cartesian target. Remove this key.")
        self._require_usable_additions()
        self._require_above_surface()
        self._require_within_radii()
        self._require_clear_ends()
        self._require_short_enough()
        self._require_within_bounds()

    def _require_usable_additions(self) -> None:
        position = inertial_start(self)[:3]
        for force in self.forces:
            require_usable_force(force, position, self.spacecraft.wet_mass)
        for constraint in self.constraints:
            require_usable_constraint(constraint, position)

    def _require_above_surface(self) -> None:
        if self.min_altitude is not None and not 0 <= self.min_altitude < math.inf:
            raise InputError(f"constraints.min_altitude: {self.min_altitude:g} m is impossible. Give zero or more.")
        if self.min_altitude is not None:
            require_shape(self.body, "constraints.min_altitude", "constraints.min_radius")
        if not (shape := self.body.shape):
            return
        for field, position in (("start", inertial_start(self)[:3]), ("target", target_set(self).place)):
            if position is None or np.linalg.norm(position) > shape.radius:
                continue
            if (depth := -float(shape.altitude(position))) > ROUNDING * shape.radius:
                raise InputError(
                    f"{field}: it lies {with_unit(depth, 'm', 4)} under the surface of {self.body.name}. "
                    "Move it outward, or give its altitude, latitude and longitude."
                )

    def _require_clear_ends(self) -> None:
        start, target, site = inertial_start(self)[:3], target_set(self), target_set(self).place
        for constraint in constraints_of(self):
            if (depth := constraint.depth(start[None], np.zeros(1))[0]) > ROUNDING * np.linalg.norm(start):
                raise InputError(f"start: it is {with_unit(depth, 'm', 3)} inside the {constraint.name}. Move it.")
            # A constraint of the user's own may move away before the flight arrives.
            applies = isinstance(constraint, Surface | KeepOut) and target.is_site and site is not None
            if applies and (depth := constraint.depth(np.array([site]), 0.0)[0]) >= target.radius_tolerance:
                raise InputError(f"target: it is {with_unit(depth, 'm', 3)} inside the {constraint.name}. Move it.")

    def _require_within_radii(self) -> None:
        least, greatest = self.radii
        if least >= greatest:
            raise RangeError(
                f"constraints.max_radius: {with_unit(greatest, 'm')} is not above min_radius, {with_unit(least, 'm')}. "
                f"{self._about_max_radius}Set a greater max_radius under [constraints].",
                self._max_radius_hints,
            )
        require_ranges("region", self.region, units_of(self.start))
        size = next(iter(units_of(self.start)))
        self._require_allowed(f"start.{size}", body_states(self.body, self.start)[RADIUS], 0.0)
        if isinstance(self.target, Orbit):  # At least part of the orbit must lie within the radius limits.
            apsides = self.target.semi_major_axis * (1 + self.target.eccentricity * np.array([-1, 1]))
            nearest = np.clip(self.radii[0], *apsides)
            self._require_allowed("target.semi_major_axis", nearest, target_set(self).radius_tolerance)
        else:
            self._require_allowed("target.radius", self.target.radius, target_set(self).radius_tolerance)
        for ends in zip(*self.region.values(), strict=True):
            require_possible("region", dict(zip(self.region, ends, strict=True)))
        spans = (self.region.get(name, [getattr(self.start, name)]) for name in units_of(self.start))
        radii = body_states(self.body, self.start, np.array(list(itertools.product(*spans))))[:, RADIUS]
        for radius in (radii.min(), radii.max()) if self.region else ():
            self._require_allowed(f"region.{size}", radius, 0.0)

    def _require_allowed(self, field: str, radius: float, slack: float) -> None:
        least, greatest = self.radii
        subject = f"{field}: {'' if field.endswith('radius') else 'its radius of '}{with_unit(radius, 'm')}"
        hints = {field: IN_METRES}
        if radius < least * (1 - 1e-12) - slack:
            raise RangeError(
                f"{subject} is below min_radius, {with_unit(least, 'm')}. "
                f"{self._about_min_radius}Move it outward, or set a smaller min_radius under [constraints].",
                hints,
            )
        if radius > greatest * (1 + 1e-12) + slack:
            raise RangeError(
                f"{subject} is above max_radius, {with_unit(greatest, 'm')}. {self._about_max_radius}"
                f'To raise it, write max_radius = "{with_unit(1.25 * radius, "m", 2)}" under [constraints].',
                self._max_radius_hints | hints,
            )
        if is_inside_any_real_body(self.body, radius) and not may_be_canonical(self.body, self.spacecraft):
            raise RangeError(
                f"{subject} is inside any real body of this mass. Check this value and the body's mass. For canonical "
                "units, make gm and the spacecraft's mass 1.",
                hints,
            )

    @property
    def _about_min_radius(self) -> str:
        """A sentence that explains the default `min_radius`. It is empty if the user set the limit."""
        if self.min_radius or not self.trusted_radius:
            return ""
        if self.body.enclosing_radius:
            return "The default min_radius is the distance of the body's farthest point. "
        return (
            "A gravity field does not give the size of the body, whose surface may lie far beyond its reference "
            "radius, so the default min_radius is a generous estimate. Give the real size as body.enclosing_radius. "
        )

    @property
    def _about_max_radius(self) -> str:
        """A sentence that explains the default `max_radius`. It is empty if the user set the limit."""
        return "" if self.max_radius else "The default max_radius is the body's sphere of influence. "

    @property
    def _max_radius_hints(self) -> dict[str, str]:
        return {"constraints.max_radius": IN_METRES} if self.max_radius else {"body.semi_major_axis": IN_METRES_NOT_AU}

    def _require_short_enough(self) -> None:
        last = max((*self.times, self.max_time or 0.0))
        if last <= MAX_DIRECT_ORBITS * self.orbital_period:
            return
        if paper_options(self) and last <= MAX_ORBITS * self.orbital_period:
            raise InputError(
                f"solver.{paper_options(self)[0]}: this option selects the paper's single grid, which covers at most "
                f"{MAX_DIRECT_ORBITS} orbits. Remove the option, or give earlier deadlines under [front]."
            )
        orbits, unless = MAX_ORBITS, ""
        if obstacle := why_no_spiral(self):
            orbits = MAX_DIRECT_ORBITS
            unless = f" A spiral between two orbits may last up to {MAX_ORBITS}, but {obstacle}."
        require_within_orbits(self, "front.times" if self.times else "front.max_time", last, orbits, unless)

    def _require_within_bounds(self) -> None:
        if isinstance(self.target, Orbit):
            for name in paper_options(self)[:1]:
                raise InputError(
                    f"solver.{name}: this option selects the paper's single grid, which cannot represent a target "
                    "that is given by orbital elements. Remove the option, and use solver.accuracy instead."
                )
        for name, (low, high) in self.solver.bounds.items():
            if not all(low <= end <= high for end in self.region.get(name, ())):
                raise InputError(f"solver.bounds.{name}: this range excludes part of the region of starts. Widen it.")
            ends = (self.start,) if name == "longitude" else (self.start, self.target)
            if not all(low <= body_states(self.body, end)[COORDINATES.index(name)] <= high for end in ends):
                raise InputError(f"solver.bounds.{name}: this range excludes the start or the target. Widen it.")

    @functools.cached_property
    def radii(self) -> tuple[float, float]:
        """The radius limits `(min_radius, max_radius)` in m, with their defaults filled in."""
        lowest = min(size_of(end) * (1 - getattr(end, "eccentricity", 0.0)) for end in (self.start, self.target))
        gravity = self.body.gravity
        default = self.body.enclosing_radius or (outermost_radius(gravity) if gravity.degree else lowest / 10)
        if (shape := self.body.shape) and surface_is_limit(self):
            default = _radius_within(shape)
        return self.min_radius or default, self.max_radius or self.body.sphere_of_influence

    @property
    def orbital_period(self) -> float:
        """The period in s of a circular orbit at the start or the target, whichever is lower.

        The radius of that orbit is the radius of a `State` or the semi-major axis of an `Orbit`.
        """
        return 2 * math.pi * math.sqrt(min(size_of(self.start), size_of(self.target)) ** 3 / self.body.gravity.gm)

    @property
    def trusted_radius(self) -> float | None:
        """The radius in m below which a flight may hit the body or the gravity harmonics may diverge.

        It is the body's enclosing radius if that is known, and otherwise the reference radius of the gravity field. It
        is None for a point mass with no enclosing radius.
        """
        return self.body.enclosing_radius or (self.body.gravity.radius if self.body.gravity.degree else None)

    @property
    def semi_axes(self) -> np.ndarray:
        """The tolerance of each entry of `target.vector`, as an array `[6]` with the defaults filled in.

        The tolerance of a free entry is infinite. With a `RendezvousTolerance`, the array instead holds the tolerances
        of the three components of the position and the three of the velocity.
        """
        return np.array(target_set(self).semi_axes)

    def target_distance(self, states: Any, time: Any = 0.0) -> Any:
        """Returns the distance of states from the target's centre, measured in tolerances.

        Args:
            states: Body-fixed spherical states as `[..., 6]`, in the order of `State.vector`.
            time: The time of the states, in s. It matters only if the target moves, or has a tolerance on its node or
                its argument of periapsis.

        Returns:
            The distances, with the shape `[...]`. A distance is at most 1 inside the target.
        """
        return np.linalg.norm(target_set(self).miss(Chart(self.body.spin), np.asarray(states, float), time), axis=-1)


def require_within_orbits(scenario: Scenario, field: str, deadline: float, orbits: int, note: str = "") -> None:
    """Rejects a `deadline` that is later than the given number of `orbits`. The `note` ends the message."""
    if deadline > (latest := orbits * scenario.orbital_period):
        raise InputError(
            f"{field}: {with_unit(deadline, 's')} is over the limit of {orbits} orbits. "
            f"Give less than {with_unit(latest, 's')}.{note}"
        )


@functools.lru_cache(_SCENARIOS)
def target_set(scenario: Scenario) -> Target:
    """Returns the set that a flight must end in."""
    body, target = scenario.body, target_of(scenario.body, scenario.target, scenario.tolerance)
    if not isinstance(target, MovingTarget) or not (body.gravity.degree or body.shape or scenario.sun):
        return target
    period, latest = 2 * math.pi / target.mean_motion, 2 * MAX_ORBITS * scenario.orbital_period
    coast = Coast(target.states_at(0.0), period, latest, functools.partial(_around_target, scenario))
    return dataclasses.replace(target, coast=coast)


def _around_target(scenario: Scenario) -> Surroundings:
    """Returns what a moving target feels. Its area and mass are unknown, so that is gravity alone."""
    tide = [Sunlight(scenario.sun, push=0.0)] if scenario.sun else []
    surfaces = [each for each in constraints_of(scenario) if isinstance(each, Surface)]

    def depth(time: float, position: np.ndarray) -> float:
        fixed = turned(position[None], -scenario.body.spin * time)
        depths = scenario.radii[0] - np.linalg.norm(position), *(each.depth(fixed, time)[0] for each in surfaces)
        return float(max(depths)) - 2 * target_set(scenario).radius_tolerance

    return CartesianEquations(scenario.body, 1.0, "local", tide, uses_polyhedron(scenario)), depth


@functools.lru_cache(_SCENARIOS)
def inertial_start(scenario: Scenario) -> np.ndarray:
    """Returns the start's inertial position and velocity."""
    return inertial_state(scenario.body, scenario.start)


def forces_of(scenario: Scenario) -> tuple[Force, ...]:
    """Returns every force other than the body's gravity and the thrust."""
    sunlight = (Sunlight(scenario.sun, float(scenario.sun.force(scenario.spacecraft))),) if scenario.sun else ()
    return (*sunlight, *scenario.forces)


@functools.lru_cache(_SCENARIOS)
def constraints_of(scenario: Scenario) -> tuple[Constraint, ...]:
    """Returns every constraint other than the radius limits. The surface is left out if those keep flights off it."""
    found, shape, clearance = list(scenario.constraints), scenario.body.shape, scenario.min_altitude or 0.0
    if scenario.approach:
        found.append(Cone.at(target_set(scenario), scenario.approach, shape))
    if shape and scenario.radii[0] < shape.radius + clearance:
        found.append(Surface(shape, clearance))
    return tuple(found)


def has_end_in_sphere(scenario: Scenario) -> bool:
    """Returns whether the start, or the whole target, lies where the harmonics are not trusted."""
    target = size_of(scenario.target) * (1 + getattr(scenario.target, "eccentricity", 0.0))
    return bool(min(math.hypot(*inertial_start(scenario)[:3]), target) < (scenario.trusted_radius or 0.0))


def surface_is_limit(scenario: Scenario) -> bool:
    """Returns whether the body's surface replaces the default `min_radius`."""
    is_near = scenario.min_altitude is not None or has_end_in_sphere(scenario)
    return scenario.body.shape is not None and scenario.min_radius is None and is_near


@functools.lru_cache(_SCENARIOS)
def _radius_within(shape: Shape) -> float:
    """Returns a radius limit inside the body, where it has no effect. The optimiser asks for it at every step."""
    return max(-0.9 * float(shape.altitude(np.zeros(3))), 1e-3 * shape.radius)


def is_landing(scenario: Scenario) -> bool:
    """Returns whether the target is a site, or an end lies inside the enclosing sphere.

    If the shape is not known, such an end counts only if the target is at one place on the body.
    """
    target = target_set(scenario)
    return target.is_site or (has_end_in_sphere(scenario) and bool(scenario.body.shape or target.place is not None))


@functools.lru_cache(_SCENARIOS)
def uses_polyhedron(scenario: Scenario) -> bool:
    """Returns whether flights feel the exact gravity of the body's shape, in place of its harmonics.

    They do if they may enter the enclosing sphere. The exception is a transfer between orbits that begins and ends
    outside that sphere, because it may take hundreds of turns.
    """
    body = scenario.body
    may_enter = body.shape is not None and scenario.radii[0] < (body.enclosing_radius or 0.0)
    return may_enter and not body.harmonics_only and not can_spiral(scenario)


def require_shape(body: Body, field: str, instead: str) -> Shape:
    """Returns the body's shape, or raises an `InputError` that says that `field` needs one."""
    if body.shape is None:
        raise InputError(
            f"{field}: it is measured from the surface, but the shape of this body is not known. Give a mesh as "
            f"body.shape, or use {instead}."
        )
    return body.shape


def paper_options(scenario: Scenario) -> list[str]:
    """Returns the names of the solver options that are set and that select the paper's single grid."""
    solver = scenario.solver
    chosen = solver.nodes, solver.bounds, solver.scheme == "paper", solver.time_axis == "static"
    return list(itertools.compress(("nodes", "bounds", "scheme", "time_axis"), chosen))


def with_accuracy(scenario: Scenario, accuracy: str | None) -> Scenario:
    """Returns a copy of `scenario` with the given `accuracy`, or `scenario` itself if that is None."""
    if accuracy is None:
        return scenario
    return dataclasses.replace(scenario, solver=dataclasses.replace(scenario.solver, accuracy=accuracy))


def is_canonical(scenario: Scenario) -> bool:
    """Returns whether the scenario was accepted as being in canonical units, because no real body could fit it."""
    return is_inside_any_real_body(scenario.body, min(size_of(scenario.start), size_of(scenario.target)))


def has_elements(scenario: Scenario) -> bool:
    """Returns whether the start or the target is given by orbital elements."""
    return isinstance(scenario.start, Orbit) or isinstance(scenario.target, Orbit)


def has_inertial_target(scenario: Scenario) -> bool:
    """Returns whether the target is given by orbital elements or by an inertial velocity."""
    return getattr(scenario.target, "frame", "inertial") == "inertial"


def has_inertial_end(scenario: Scenario) -> bool:
    """Returns whether the start or the target is given by orbital elements or by an inertial velocity."""
    return has_inertial_target(scenario) or getattr(scenario.start, "frame", "inertial") == "inertial"


def starts_in_target(scenario: Scenario, start: End | None = None) -> bool:
    """Returns whether `start`, which defaults to the scenario's start, is already inside the target."""
    return bool(scenario.target_distance(body_states(scenario.body, start or scenario.start)) <= 1)


def changes_only_phase(scenario: Scenario) -> bool:
    """Returns whether the target is a point that moves along the orbit that the start is already on."""
    target = target_set(scenario)
    return target.moves and bool(np.linalg.norm(target.as_orbit().inertial_miss(inertial_start(scenario))) <= 1)


@functools.lru_cache(4)
def is_planar(scenario: Scenario) -> bool:
    """Returns whether the start, the target and the region of starts all lie in the equatorial plane.

    A transfer that reverses the orbit with a weak engine is not planar, because it has to rotate the orbit's plane.
    """
    if reverses(scenario) and has_weak_engine(scenario) and can_spiral(scenario) and not paper_options(scenario):
        return False
    named = {*scenario.region, *scenario.solver.nodes, *scenario.solver.bounds}
    states = np.array([inertial_start(scenario), *target_set(scenario).arrivals(inertial_start(scenario))[:2]])
    return not states[:, 2::3].any() and not named & {"latitude", "normal_velocity", "inclination"}


def can_spiral(scenario: Scenario) -> bool:
    """Returns whether the transfer can be treated as going from one orbit to another, over any number of turns."""
    return not why_no_spiral(scenario)


def has_weak_engine(scenario: Scenario) -> bool:
    """Returns whether gravity is stronger than the engine at both the start and the target."""
    craft, size = scenario.spacecraft, max(size_of(scenario.start), size_of(scenario.target))
    return craft.max_thrust / craft.wet_mass < scenario.body.gravity.gm / size**2


def why_no_spiral(scenario: Scenario) -> str:
    """Returns the reason why the transfer cannot be a spiral, for use in a message. It is empty if there is none."""
    if is_landing(scenario):
        return "this one begins or ends at a site, or close to the surface"
    (least, greatest), target = scenario.radii, target_set(scenario).as_orbit()
    ends = {
        "start": to_elements(target.gm, inertial_start(scenario)),
        "target": target.nearest(inertial_start(scenario)),
    }
    slacks = 1e-9 * least, target.radius_tolerance
    for (name, elements), slack in zip(ends.items(), slacks, strict=True):
        size, eccentricity = elements[SIZE], elements[ECCENTRICITY]
        periapsis, apoapsis = size * (1 - eccentricity), size * (1 + eccentricity)
        if not eccentricity < _MAX_SPIRAL_ECCENTRICITY:
            return f"the {name}'s orbit has an eccentricity of {eccentricity:.3g}, over {_MAX_SPIRAL_ECCENTRICITY}"
        if periapsis < least - slack:
            return f"the {name}'s periapsis, {with_unit(periapsis, 'm', 4)}, is below constraints.min_radius"
        if apoapsis > greatest + slack:
            return f"the {name}'s apoapsis, {with_unit(apoapsis, 'm', 4)}, is above constraints.max_radius"
    return ""


def plane_change(scenario: Scenario) -> float:
    """Returns the angle in rad between the angular momentum of the start and that of the target."""
    first = inertial_start(scenario)
    normals = invariants(scenario.body.gravity.gm, np.array([first, target_set(scenario).arrivals(first)[0]]))[2]
    return float(np.arccos(np.clip(normals[0] @ normals[1], -1.0, 1.0)))


def reverses(scenario: Scenario) -> bool:
    """Returns whether the start and the target move around the body in nearly opposite directions."""
    return plane_change(scenario) > _REVERSAL
