"""Warnings about scenarios that are valid but may give misleading results."""

import math

from asteroid_reach.spacecraft.mission.canonical import is_surely_canonical
from asteroid_reach.spacecraft.mission.ends import Orbit, size_of
from asteroid_reach.spacecraft.mission.osculating import straying_target
from asteroid_reach.spacecraft.mission.scenario import Scenario, is_canonical, target_set
from asteroid_reach.spacecraft.physics.elements import SIZE
from asteroid_reach.spacecraft.physics.sun import SUN_RADIUS, Sun
from asteroid_reach.spacecraft.physics.units import IN_METRES, with_unit

# The model of a fixed Sun is poor if the real Sun moves by more than this angle during a flight.
_SUN_MOVES = math.radians(10)
# The area per unit mass, in m²/kg, that is assumed if the spacecraft has no area. It is about that of OSIRIS-REx, NEAR
# or Hayabusa.
_USUAL_AREA = 1 / 60


def cautions(scenario: Scenario, duration: float = 0.0) -> list[str]:
    """Returns the warnings that apply to `scenario`, for flights of up to `duration` seconds."""
    about_time = *_about_sun(scenario, duration), *straying_target(scenario, duration)
    return [*_about_units(scenario), *_about_radii(scenario), *about_time]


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
    if trusted and least < trusted:
        sphere = "enclosing" if scenario.body.enclosing_radius else "reference"
        found.append(
            f"constraints.min_radius is {with_unit(least, 'm')}, so flights may enter the body's {sphere} sphere, "
            f"whose radius is {with_unit(trusted, 'm', 4)}. Inside that sphere the gravity harmonics are not trusted, "
            "and collisions with the surface are not checked."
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
