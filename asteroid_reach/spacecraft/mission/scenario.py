"""The scenario, which states a transfer problem in SI units. A scenario is validated when it is constructed."""

import dataclasses
import functools
import itertools
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from asteroid_reach.errors import InputError, RangeError, numeric, one_of, positive, whole
from asteroid_reach.names import ACCURACIES, AXES, COORDINATES, ELEMENTS, MAX_POINTS
from asteroid_reach.reach.method.problem import TIME_AXES
from asteroid_reach.reach.method.scheme import SCHEMES
from asteroid_reach.spacecraft.mission.constraint import Constraint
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
from asteroid_reach.spacecraft.mission.target import Target, target_of
from asteroid_reach.spacecraft.physics.body import Body, Spacecraft, is_inside_any_real_body, may_be_canonical
from asteroid_reach.spacecraft.physics.elements import ECCENTRICITY, SIZE, invariants, to_elements
from asteroid_reach.spacecraft.physics.forces import Force
from asteroid_reach.spacecraft.physics.frames import Chart
from asteroid_reach.spacecraft.physics.motion import RADIUS
from asteroid_reach.spacecraft.physics.sun import Sun, Sunlight
from asteroid_reach.spacecraft.physics.units import IN_METRES, IN_METRES_NOT_AU, with_unit

MAX_NODES_PER_AXIS = 1024
MAX_NODES = 2**31
# The limits on the duration of a flight, in periods of the lower of the start and the target. Beyond MAX_DIRECT_ORBITS,
# only a spiral has a fine enough mesh.
MAX_ORBITS, MAX_DIRECT_ORBITS = 500, 20
# Above this eccentricity, the phases at which a spiral's turn is sampled are too few to resolve the orbit.
_MAX_SPIRAL_ECCENTRICITY = 0.85
# A change of plane by more than this angle, in rad, counts as reversing the orbit.
_REVERSAL = 2.0
# What is derived from a scenario is cached for this many of the latest ones.
_SCENARIOS = 64


@numeric
@dataclasses.dataclass(frozen=True, kw_only=True)
class SolverOptions:
    """Optional settings that override the solver's automatic choices.

    If you set `nodes`, `bounds`, `scheme="paper"` or `time_axis="static"`, the solver uses a single grid in spherical
    coordinates, as in the paper. That grid cannot represent a target that is an `Orbit`, and covers at most 20 orbits.

    Attributes:
        accuracy: `"low"`, `"medium"` or `"high"`. A higher accuracy allows a finer grid, which takes longer to solve.
        scheme: The numerical scheme. `"accurate"` uses a squared level function and an upwind flux. `"paper"` uses
            signed distances and the Lax-Friedrichs flux, as in the paper.
        time_axis: How the final time is handled. `"swept"` covers all final times in one sweep over the time to go.
            `"static"` makes the final time an axis of the grid, as in the paper, which multiplies the work and the
            memory by the number of stored times.
        integrator: `"fused"` for this package's time integrator, or `"stock"` for that of hj_reachability.
        nodes: The number of nodes for each named axis. The key `"time"` sets the number of stored times. Naming an
            optional coordinate, such as `longitude`, makes it an axis.
        bounds: The range (low, high) of the grid for each named coordinate, in SI units.
    """

    accuracy: str = "medium"
    scheme: str = "accurate"
    time_axis: str = "swept"
    integrator: str = "fused"
    nodes: Mapping[str, int] = dataclasses.field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        choices = {"accuracy": ACCURACIES, "scheme": SCHEMES, "time_axis": TIME_AXES, "integrator": ("fused", "stock")}
        for name, allowed in choices.items():
            one_of(f"solver.{name}", getattr(self, name), allowed)
        nodes = {}
        for name, count in self.nodes.items():
            if name not in (*AXES, "time"):
                raise InputError(f"solver.nodes.{name}: there is no such axis. Use one of {', '.join(AXES)}, time.")
            least = {"final_mass": 1, "budget": 8}.get(name, 6)
            nodes[name] = whole(f"solver.nodes.{name}", count, least, MAX_NODES_PER_AXIS)
        object.__setattr__(self, "nodes", nodes)
        if math.prod(count for name, count in self.nodes.items() if name != "time") > MAX_NODES:
            raise InputError(f"solver.nodes: the grid is over the limit of {MAX_NODES:.1e} nodes. Give fewer nodes.")
        _require_ranges("solver.bounds", self.bounds, COORDINATES)


@numeric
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
            `RendezvousTolerance` for a point that moves along an orbit.
        min_radius: The least allowed distance from the body's centre, in m. The default is the body's enclosing radius
            if that is known, and otherwise the reference radius of its gravity field. For a point mass with no
            enclosing radius, it is a tenth of the lowest radius or periapsis of the start and the target.
        max_radius: The greatest allowed distance from the body's centre, in m. The default is the radius of the sphere
            of influence if that is known, and otherwise there is no limit.
        times: The deadlines for which flights are wanted, in s. By default they are chosen automatically.
        max_time: The last of the automatic deadlines, in s. It cannot be combined with `times`. By default the
            deadlines end beyond the knee of the front, or for a spiral at twice the least time.
        points: The number of automatic deadlines. It is ignored if `times` is given.
        disturbance: The bound on an unknown acceleration, in m/s². The estimated front (Σ) then gives the propellant
            that is enough for any such disturbance.
        region: The starts that the value function must cover. It maps names of the start's own coordinates or elements
            to ranges (low, high), in SI units.
        solver: Settings that override the solver's automatic choices.
        name: The name that is shown in figures and messages.
        sun: The Sun, if it is modelled. Its radiation pressure and tide act on the flights, but Σ ignores them.
        forces: Further forces, each an instance of your own subclass of `Force`.
        constraints: Further constraints, each an instance of your own subclass of `Constraint`.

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
        self._require_usable_additions()
        self._require_within_radii()
        self._require_short_enough()
        self._require_within_bounds()

    def _require_usable_additions(self) -> None:
        position = inertial_start(self)[:3]
        for force in self.forces:
            _require_recordable("forces", force)
            acceleration = force.acceleration(position, 0.0, self.spacecraft.wet_mass, np)
            if np.shape(acceleration) != (3,) or not np.isfinite(acceleration).all():
                raise InputError(f"forces: the {force.name} gives {acceleration} at the start. Return three numbers.")
        for constraint in self.constraints:
            _require_recordable("constraints", constraint)
            depths = constraint.depth(np.tile(position, (2, 1)), np.zeros(2))
            if np.shape(depths) != (2,) or not np.isfinite(depths).all():
                raise InputError(f"constraints: the {constraint.name} must return one finite depth for each position.")
            if depths[0] > 0:
                raise InputError(f"start: it is {with_unit(depths[0], 'm', 3)} inside the {constraint.name}. Move it.")

    def _require_within_radii(self) -> None:
        least, greatest = self.radii
        if least >= greatest:
            raise RangeError(
                f"constraints.max_radius: {with_unit(greatest, 'm')} is not above min_radius, {with_unit(least, 'm')}. "
                f"{self._about_max_radius}Set a greater max_radius under [constraints].",
                self._max_radius_hints,
            )
        _require_ranges("region", self.region, units_of(self.start))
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
        source = "the distance of the body's farthest point" if self.body.enclosing_radius else "the reference radius"
        return f"The default min_radius is {source}. "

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
        return self.min_radius or self.trusted_radius or lowest / 10, self.max_radius or self.body.sphere_of_influence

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

        The tolerance of a free entry is infinite. For a rendezvous on an orbit, the array instead holds the tolerances
        of the three components of the inertial position and the three of the velocity.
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
    return target_of(scenario.body, scenario.target, scenario.tolerance)


@functools.lru_cache(_SCENARIOS)
def inertial_start(scenario: Scenario) -> np.ndarray:
    """Returns the start's inertial position and velocity."""
    return inertial_state(scenario.body, scenario.start)


def forces_of(scenario: Scenario) -> tuple[Force, ...]:
    """Returns every force other than the body's gravity and the thrust."""
    sunlight = (Sunlight(scenario.sun, float(scenario.sun.force(scenario.spacecraft))),) if scenario.sun else ()
    return (*sunlight, *scenario.forces)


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


def _require_recordable(field: str, added: Force | Constraint) -> None:
    """Results record the fields of a force or a constraint, and compiled programs are looked up by them."""
    try:
        json.dumps(dataclasses.astuple(added))  # type: ignore[call-overload]
        hash(added)
    except TypeError:
        raise InputError(f"{field}: make the {added.name} a frozen dataclass of numbers and tuples.") from None


def _require_ranges(table: str, ranges: Mapping[str, tuple[float, float]], names: Iterable[str]) -> None:
    for name, span in ranges.items():
        if name not in names:
            mixed = " It would mix elements and a state." * (table == "region" and name in (*COORDINATES, *ELEMENTS))
            raise InputError(f"{table}.{name}: this coordinate is not available.{mixed} Use one of {', '.join(names)}.")
        if len(span) != 2 or not -math.inf < span[0] < span[1] < math.inf:
            raise InputError(
                f"{table}.{name}: {list(span)} is not a valid range. Give finite [low, high] with low < high."
            )
