"""What the user asks for, in SI units. Building one checks it."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from asteroid_reach.errors import InputError, RangeError, numeric, positive
from asteroid_reach.mission.ends import (
    AnyTolerance,
    End,
    Orbit,
    body_states,
    inertial_state,
    require_possible,
    size_of,
    units_of,
)
from asteroid_reach.mission.target import Target, target_of
from asteroid_reach.names import ACCURACIES, AXES, COORDINATES, ELEMENTS, MAX_POINTS
from asteroid_reach.pareto.problem import TIME_AXES
from asteroid_reach.physics.body import Body, Spacecraft
from asteroid_reach.physics.elements import ECCENTRICITY, SIZE, invariants, to_elements
from asteroid_reach.physics.frames import Chart
from asteroid_reach.physics.gravity import GRAVITATIONAL_CONSTANT
from asteroid_reach.physics.motion import RADIUS
from asteroid_reach.physics.sun import Sun
from asteroid_reach.physics.units import IN_METRES, IN_METRES_NOT_AU, with_unit
from asteroid_reach.plugins.scheme import SCHEMES

MAX_NODES_PER_AXIS = 1024
MAX_NODES = 2**31
# The longest flight, in orbits at the lower end. Beyond the second, only a spiral has a fine enough mesh.
MAX_ORBITS, MAX_DIRECT_ORBITS = 500, 20
# Beyond this eccentricity the phases of a spiral's turn no longer resolve it.
_MAX_SPIRAL_ECCENTRICITY = 0.85
# A change of plane beyond this angle, in rad, counts as a reversal.
_REVERSAL = 2.0
# No rock or metal is denser, in kg/m³. A start inside a ball of this density was typed in the wrong unit.
_MAX_DENSITY = 25_000.0


@numeric
@dataclasses.dataclass(frozen=True, kw_only=True)
class SolverOptions:
    """Overrides of what the solver would choose.

    Attributes:
        accuracy: `"low"`, `"medium"` or `"high"`.
        scheme: `"accurate"` or `"paper"`.
        time_axis: `"swept"` or `"static"`.
        integrator: `"fused"` or `"stock"`.
        nodes: Nodes by axis name, and `"time"` for the stored times. Naming `longitude` makes it an axis.
        bounds: (low, high) by coordinate name.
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
            if getattr(self, name) not in tuple(allowed):
                raise InputError(f"solver.{name}: {getattr(self, name)!r} is unknown. Use one of {', '.join(allowed)}.")
        for name, count in self.nodes.items():
            if name not in (*AXES, "time"):
                raise InputError(f"solver.nodes.{name}: no such axis. Use one of {', '.join(AXES)}, time.")
            least = {"final_mass": 1, "budget": 8}.get(name, 6)
            _require_count(f"solver.nodes.{name}", count, least, MAX_NODES_PER_AXIS)
        if math.prod(count for name, count in self.nodes.items() if name != "time") > MAX_NODES:
            raise InputError(f"solver.nodes: the grid is over the limit of {MAX_NODES:.1e} nodes. Give fewer.")
        _require_ranges("solver.bounds", self.bounds, COORDINATES)


@numeric
@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Scenario:
    """One transfer problem. Change one with `dataclasses.replace`.

    Attributes:
        body: The asteroid.
        spacecraft: The spacecraft.
        start: Where it is at time zero: a `State` or an `Orbit`.
        target: The centre of the target, likewise.
        tolerance: The size of the target: a `Tolerance` for a state, an `OrbitTolerance` for a whole orbit, or a
            `RendezvousTolerance` for a point that moves along an orbit.
        min_radius: In m. By default the body's enclosing radius, else its field's reference radius, else, for a point
            mass, a tenth of the lower orbit.
        max_radius: In m. By default the sphere of influence, if known.
        times: The deadlines at which flights are wanted, in s.
        max_time: Without `times`, the last deadline. By default, one past the knee of the front.
        points: Without `times`, the number of deadlines.
        disturbance: The bound on an unknown acceleration that Σ must withstand, in m/s².
        region: (low, high) by the start's own coordinates or elements: the starts that the value function must cover.
        solver: Overrides of the automatic set-up.
        name: For figures and messages.
        sun: Its light and tide act on the flights. Σ leaves them out.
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
            raise InputError("front: it has both times and max_time. Keep one.")
        if len(self.times) > MAX_POINTS:
            raise InputError(f"front.times: {len(self.times)} is too many. Give at most {MAX_POINTS}.")
        _require_count("front.points", self.points, 1, MAX_POINTS)
        if not 0 <= self.disturbance < (limit := self.spacecraft.max_thrust / self.spacecraft.wet_mass):
            raise InputError(
                f"disturbance.acceleration: {with_unit(self.disturbance, 'm/s²')} cannot be withstood. "
                f"Give a value from 0 to below the engine's {with_unit(limit, 'm/s²', 3)}."
            )
        if self.sun and self.spacecraft.area is None:
            raise InputError(
                'spacecraft.area: missing, and sunlight needs it. Add area = "NUMBER m^2"; 0 leaves the tide.'
            )
        self._require_within_radii()
        self._require_short_enough()
        self._require_within_bounds()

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
        if isinstance(self.target, Orbit):  # Some part of it must be allowed.
            apsides = self.target.semi_major_axis * (1 + self.target.eccentricity * np.array([-1, 1]))
            nearest = np.clip(self.radii[0], *apsides)
            self._require_allowed("target.semi_major_axis", nearest, self._target.radius_tolerance)
        else:
            self._require_allowed("target.radius", self.target.radius, self._target.radius_tolerance)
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
        if radius < (3 * self.body.gravity.gm / (4 * math.pi * GRAVITATIONAL_CONSTANT * _MAX_DENSITY)) ** (1 / 3):
            raise RangeError(f"{subject} is inside any real body of this mass. Check it and the body's mass.", hints)

    @property
    def _about_min_radius(self) -> str:
        """A sentence on where the limit comes from, if the user did not set it."""
        if self.min_radius or not self.trusted_radius:
            return ""
        source = "the distance of the body's farthest point" if self.body.enclosing_radius else "the reference radius"
        return f"The default min_radius is {source}. "

    @property
    def _about_max_radius(self) -> str:
        """A sentence on where the limit comes from, if the user did not set it."""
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
                f"solver.{paper_options(self)[0]}: it sets the paper's grid, which holds at most "
                f"{MAX_DIRECT_ORBITS} orbits. Remove it, or shorten [front]."
            )
        orbits, unless = MAX_ORBITS, ""
        if obstacle := why_no_spiral(self):
            orbits = MAX_DIRECT_ORBITS
            unless = f" Up to {MAX_ORBITS} need a spiral between two orbits, but {obstacle}."
        if last > orbits * self.orbital_period:
            field = "front.times" if self.times else "front.max_time"
            raise InputError(
                f"{field}: {with_unit(last, 's')} is over the limit of {orbits} orbits. "
                f"Give less than {with_unit(orbits * self.orbital_period, 's')}.{unless}"
            )

    def _require_within_bounds(self) -> None:
        if isinstance(self.target, Orbit):
            for name in paper_options(self)[:1]:
                raise InputError(
                    f"solver.{name}: it sets the paper's grid, which holds no target given by elements. "
                    "Remove it, and use solver.accuracy."
                )
        for name, (low, high) in self.solver.bounds.items():
            if not all(low <= end <= high for end in self.region.get(name, ())):
                raise InputError(f"solver.bounds.{name}: it leaves out part of the region. Widen it.")
            ends = (self.start,) if name == "longitude" else (self.start, self.target)
            if not all(low <= body_states(self.body, end)[COORDINATES.index(name)] <= high for end in ends):
                raise InputError(f"solver.bounds.{name}: it leaves out the start or the target. Widen it.")

    @functools.cached_property
    def _target(self) -> Target:
        return target_of(self.body, self.target, self.tolerance)

    @functools.cached_property
    def _first(self) -> np.ndarray:
        return inertial_state(self.body, self.start)

    @functools.cached_property
    def radii(self) -> tuple[float, float]:
        """The least and greatest allowed radius in m, defaults filled in."""
        lowest = min(size_of(end) * (1 - getattr(end, "eccentricity", 0.0)) for end in (self.start, self.target))
        return self.min_radius or self.trusted_radius or lowest / 10, self.max_radius or self.body.sphere_of_influence

    @property
    def orbital_period(self) -> float:
        """The period in s of a circular orbit at the lower of the start and the target."""
        return 2 * math.pi * math.sqrt(min(size_of(self.start), size_of(self.target)) ** 3 / self.body.gravity.gm)

    @property
    def trusted_radius(self) -> float | None:
        """The radius in m inside which the body, or the divergence of its harmonics, may begin."""
        return self.body.enclosing_radius or (self.body.gravity.radius if self.body.gravity.degree else None)

    @property
    def semi_axes(self) -> np.ndarray:
        """The tolerance of each entry of `target.vector`, defaults filled in; infinite for a free one.

        For a rendezvous on an orbit, these are the tolerances of the inertial position and velocity.
        """
        return np.array(self._target.semi_axes)

    def target_distance(self, states: Any, time: Any = 0.0) -> Any:
        """Returns the distance in tolerances of body-fixed spherical `states[..., 6]`: at most 1 inside the target.

        `time`, in s, matters only to a target's node and periapsis, and to a target that moves.
        """
        return np.linalg.norm(self._target.miss(Chart(self.body.spin), np.asarray(states, float), time), axis=-1)


def target_set(scenario: Scenario) -> Target:
    """Returns the set that a flight must end in."""
    return scenario._target


def inertial_start(scenario: Scenario) -> np.ndarray:
    """Returns the start's inertial position and velocity."""
    return scenario._first


def paper_options(scenario: Scenario) -> list[str]:
    """Returns the names of the solver's options that are set and that apply only to the paper's grid."""
    solver = scenario.solver
    chosen = solver.nodes, solver.bounds, solver.scheme == "paper", solver.time_axis == "static"
    return list(itertools.compress(("nodes", "bounds", "scheme", "time_axis"), chosen))


def with_accuracy(scenario: Scenario, accuracy: str | None) -> Scenario:
    """Returns `scenario` with `accuracy`, if one is given."""
    if accuracy is None:
        return scenario
    return dataclasses.replace(scenario, solver=dataclasses.replace(scenario.solver, accuracy=accuracy))


def has_elements(scenario: Scenario) -> bool:
    """Tells whether either end is given by its elements."""
    return isinstance(scenario.start, Orbit) or isinstance(scenario.target, Orbit)


def has_inertial_target(scenario: Scenario) -> bool:
    """Tells whether the target is given by its elements, or by a velocity relative to the stars."""
    return getattr(scenario.target, "frame", "inertial") == "inertial"


def has_inertial_end(scenario: Scenario) -> bool:
    """Tells whether the start or the target is given so."""
    return has_inertial_target(scenario) or getattr(scenario.start, "frame", "inertial") == "inertial"


def starts_in_target(scenario: Scenario, start: End | None = None) -> bool:
    """Tells whether there is nothing to fly from `start`: by default, the scenario's."""
    return bool(scenario.target_distance(body_states(scenario.body, start or scenario.start)) <= 1)


def changes_only_phase(scenario: Scenario) -> bool:
    """Tells whether the target moves along the orbit that the start is already on."""
    target = scenario._target
    return target.moves and bool(np.linalg.norm(target.as_orbit().inertial_miss(scenario._first)) <= 1)


@functools.lru_cache(4)
def is_planar(scenario: Scenario) -> bool:
    """Tells whether the start, the target and the region of starts all lie in the equator.

    A weak engine that reverses the orbit has to turn its plane over, so that transfer is not planar.
    """
    if reverses(scenario) and has_weak_engine(scenario) and can_spiral(scenario) and not paper_options(scenario):
        return False
    named = {*scenario.region, *scenario.solver.nodes, *scenario.solver.bounds}
    states = np.array([scenario._first, *scenario._target.arrivals(scenario._first)[:2]])
    return not states[:, 2::3].any() and not named & {"latitude", "normal_velocity", "inclination"}


def can_spiral(scenario: Scenario) -> bool:
    """Tells whether the transfer can go from orbit to orbit, over any number of turns."""
    return not why_no_spiral(scenario)


def has_weak_engine(scenario: Scenario) -> bool:
    """Tells whether gravity is stronger than the engine at both the start and the target."""
    craft, size = scenario.spacecraft, max(size_of(scenario.start), size_of(scenario.target))
    return craft.max_thrust / craft.wet_mass < scenario.body.gravity.gm / size**2


def why_no_spiral(scenario: Scenario) -> str:
    """Returns the limit that keeps the transfer from being a spiral, in words, or nothing if none does."""
    (least, greatest), target = scenario.radii, scenario._target.as_orbit()
    ends = {"start": to_elements(target.gm, scenario._first), "target": target.nearest(scenario._first)}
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


def reverses(scenario: Scenario) -> bool:
    """Tells whether the start and the target go round the body in nearly opposite ways."""
    first = scenario._first
    normals = invariants(scenario.body.gravity.gm, np.array([first, scenario._target.arrivals(first)[0]]))[2]
    return bool(normals[0] @ normals[1] < math.cos(_REVERSAL))


def _require_count(field: str, count: Any, least: int, greatest: int) -> None:
    if isinstance(count, bool) or not isinstance(count, int | np.integer) or not least <= count <= greatest:
        raise InputError(f"{field}: {count!r} is not allowed. Give a whole number from {least} to {greatest}.")


def _require_ranges(table: str, ranges: Mapping[str, tuple[float, float]], names: Iterable[str]) -> None:
    for name, span in ranges.items():
        if name not in names:
            mixed = " It would mix elements and a state." * (table == "region" and name in (*COORDINATES, *ELEMENTS))
            raise InputError(f"{table}.{name}: no such coordinate.{mixed} Use one of {', '.join(names)}.")
        if len(span) != 2 or not -math.inf < span[0] < span[1] < math.inf:
            raise InputError(f"{table}.{name}: {list(span)} is no range. Give [low, high], finite, with low < high.")
