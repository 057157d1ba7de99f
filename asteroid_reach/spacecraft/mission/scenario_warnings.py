"""Warnings about scenarios that are valid but may give misleading results."""

import math
from collections.abc import Sequence

import numpy as np

from asteroid_reach.errors import InputError
from asteroid_reach.spacecraft.mission.ends import Orbit, size_of
from asteroid_reach.spacecraft.mission.flight import Flight, equations_of
from asteroid_reach.spacecraft.mission.scenario import (
    Scenario,
    forces_of,
    has_end_in_sphere,
    inertial_start,
    is_canonical,
    is_landing,
    is_planar,
    target_set,
    uses_polyhedron,
)
from asteroid_reach.spacecraft.physics.body import Body, is_surely_canonical
from asteroid_reach.spacecraft.physics.forces import SUN_RADIUS, Sun
from asteroid_reach.spacecraft.physics.frames import SIZE, to_elements
from asteroid_reach.spacecraft.physics.gravity import to_degree
from asteroid_reach.spacecraft.physics.propagation import CartesianEquations, coast
from asteroid_reach.units import IN_METRES, with_unit

# The model of a fixed Sun is poor if the real Sun moves by more than this angle during a flight.
_SUN_MOVES = math.radians(10)
# The area per unit mass, in m²/kg, that is assumed if the spacecraft has no area. It is about that of OSIRIS-REx, NEAR
# or Hayabusa.
_USUAL_AREA = 1 / 60
# An optimal flight ends on the target's boundary, so its mean orbit is often just outside. A warning needs this many
# tolerances.
_FAR = 1.5


def scenario_warnings(scenario: Scenario, duration: float = 0.0) -> list[str]:
    """Returns the warnings that apply to `scenario`, for flights of up to `duration` seconds."""
    return [*_about_units(scenario), *_about_radii(scenario), *_about_sun(scenario, duration)]


def require_converging(scenario: Scenario) -> None:
    """Rejects a scenario whose harmonics diverge at the start or the target, because no flight there means anything."""
    gravity, first = scenario.body.gravity, inertial_start(scenario)
    if uses_polyhedron(scenario) or not has_end_in_sphere(scenario) or gravity.degree < 4:
        return
    equations = (CartesianEquations(Body(each), 1.0) for each in (gravity, to_degree(gravity, gravity.degree // 2)))
    ends = np.vstack([first, target_set(scenario).arrivals(first)])
    whole, half = ([each.rates((0, 0, 0), 0.0, np.append(end, 1))[3:6] for end in ends] for each in equations)
    central = gravity.gm / np.sum(ends[:, :3] ** 2, 1)
    # In a series that converges, the upper half of the degrees adds far less than the first term.
    excess = np.linalg.norm(np.subtract(whole, half), axis=1) / central
    if excess[worst := 0 if excess[0] > 1 else 1 + excess[1:].argmin()] > 1:
        remedy = (
            "Remove body.degree, to use the shape's gravity" if scenario.body.shape else "Give a mesh as body.shape"
        )
        raise InputError(
            f"body: its gravity harmonics diverge at the {'target' if worst else 'start'}, where they give "
            f"{with_unit(float(np.linalg.norm(whole[worst])), 'm/s²', 3)} and a point mass gives "
            f"{with_unit(central[worst], 'm/s²', 3)}. {remedy}, or move outside the enclosing sphere."
        )


def _about_units(scenario: Scenario) -> list[str]:
    if not is_canonical(scenario) or is_surely_canonical(scenario.body, scenario.spacecraft):
        return []
    size = min(size_of(scenario.start), size_of(scenario.target))
    return [
        f"A radius of {with_unit(size, 'm')} is inside any real body of this mass, so the scenario is taken to be in "
        f"canonical units. If it is not, check the radii and the body's mass. {IN_METRES}"
    ]


def _about_radii(scenario: Scenario) -> list[str]:
    found, target = [], scenario.target
    trusted, (least, greatest) = scenario.trusted_radius, scenario.radii
    if uses_polyhedron(scenario):
        found.append(
            f"Flights may enter the body's enclosing sphere, so they feel the exact gravity of its shape, a uniform "
            f"polyhedron of {len(getattr(scenario.body.shape, 'faces', ())):,} faces."
        )
    elif trusted and least < trusted:
        sphere = "enclosing" if scenario.body.enclosing_radius else "reference"
        cause = f"constraints.min_radius is {with_unit(least, 'm')}, so flights" if scenario.min_radius else "Flights"
        unchecked = ", and collisions with the surface are not checked. For both, give a mesh as body.shape"
        found.append(
            f"{cause} may enter the body's {sphere} sphere, whose radius is {with_unit(trusted, 'm', 4)}. Inside that "
            f"sphere the gravity harmonics are not trusted{'' if scenario.body.shape else unchecked}."
        )
    if greatest > 1.01 * scenario.body.sphere_of_influence and not scenario.sun:
        found.append(
            f"constraints.max_radius is {with_unit(greatest, 'm')}, so flights may leave the sphere of influence, "
            f"whose radius is {with_unit(scenario.body.sphere_of_influence, 'm', 4)}. "
            "The Sun's gravity is not modelled unless you add [sun]."
        )
    periapsis = target.semi_major_axis * (1 - target.eccentricity) if isinstance(target, Orbit) else math.inf
    if periapsis < least and target_set(scenario).binds(SIZE):
        found.append(
            f"The target's periapsis, {with_unit(periapsis, 'm', 4)}, is below min_radius, {with_unit(least, 'm')}. "
            "Flights respect that limit only until they arrive, and may fall below it afterwards."
        )
    return found


def _about_sun(scenario: Scenario, duration: float) -> list[str]:
    if scenario.sun:
        if (angle := math.sqrt(scenario.sun.tide) * duration) <= _SUN_MOVES:
            return []
        return [
            f"The Sun is held fixed, but in {with_unit(duration, 's', 3)} it moves by about "
            f"{math.degrees(angle):.0f}°. Split the transfer, or shorten it."
        ]
    if (distance := scenario.body.semi_major_axis) is None or not duration:
        return []
    craft, size = scenario.spacecraft, max(size_of(scenario.start), size_of(scenario.target))
    sun = Sun(max(distance, SUN_RADIUS))
    area = _USUAL_AREA * craft.wet_mass if craft.area is None else craft.area
    push = sun.pressure * craft.reflectivity * area / craft.wet_mass + 2 * sun.tide * size
    # A constant acceleration displaces a free body in proportion to t²/2. After a fraction of a turn, it instead
    # distorts the orbit in proportion to 3t/(2n), where n is the mean motion.
    moved = push * duration * min(duration / 2, 1.5 * math.sqrt(size**3 / scenario.body.gravity.gm))
    if moved <= target_set(scenario).radius_tolerance:
        return []
    return [
        f"The Sun is left out of the model. With an area of {area:.3g} m², its radiation pressure and tide would move "
        f"the spacecraft by about {with_unit(moved, 'm', 2)}, which is more than the target's tolerance. "
        "Add [sun] and spacecraft.area."
    ]


def brief_arrivals(flights: Sequence[Flight]) -> list[str]:
    """Returns a warning if a flight meets a target orbit only in a passing swing of its osculating elements."""
    scenario = flights[0].scenario
    if not target_set(scenario).any_phase or _is_keplerian(scenario):
        return []
    distance, size, duration = max((*_mean_orbit(flight), flight.duration) for flight in flights)
    if distance <= _FAR:
        return []
    return [
        f"The target applies to the osculating elements, and the flight of {with_unit(duration, 's', 4)} meets it only "
        f"in passing. Averaged over the next orbit, its elements are {distance:.1f} tolerances from the target's "
        f"centre, with a semi-major axis of {with_unit(size, 'm', 4)}. To end nearer to a given mean orbit, move the "
        "target against this offset."
    ]


def _is_keplerian(scenario: Scenario) -> bool:
    return not (scenario.body.gravity.degree or scenario.sun or uses_polyhedron(scenario))


def _mean_orbit(flight: Flight) -> tuple[float, float]:
    """Returns the distance in tolerances and the semi-major axis of the mean elements over the orbit after arrival.

    The distance is zero if the spacecraft escapes or falls within that orbit.
    """
    scenario, arrival = flight.scenario, flight.inertial[-1]
    gm = scenario.body.gravity.gm
    if (size := to_elements(gm, arrival)[SIZE]) <= 0:
        return 0.0, size
    period, limits = 2 * math.pi * math.sqrt(size**3 / gm), (scenario.trusted_radius or 0.0, math.inf)
    first = np.append(arrival, flight.mass[-1])
    times, states = coast(equations_of(scenario, flight.frame), first, period, limits, begin=flight.duration)
    if times[-1] < flight.duration + period:
        return 0.0, size
    misses = target_set(scenario).as_orbit().inertial_miss(states[1:, :6])
    return float(np.linalg.norm(misses.mean(axis=0))), float(to_elements(gm, states[1:, :6])[:, SIZE].mean())


def drifting(flights: Sequence[Flight]) -> list[str]:
    """Returns a warning if flights that the grid keeps in the equator leave it."""
    scenario, drift = flights[0].scenario, max(flight.drift for flight in flights)
    # The grid of a landing lies in the plane of its flights, which need not be the equator.
    if not is_planar(scenario) or is_landing(scenario) or drift <= 0.01 * target_set(scenario).radius_tolerance:
        return []
    names = [force.name for force in forces_of(scenario)] + [constraint.name for constraint in scenario.constraints]
    causes = " or the ".join([*names, "gravity field"])
    return [
        f"The {causes} pulls the spacecraft out of the plane of the transfer. "
        "The estimated front (Σ) ignores that motion. The flights are verified in three dimensions, and drift up to "
        f"{with_unit(drift, 'm', 3)} from the plane."
    ]
