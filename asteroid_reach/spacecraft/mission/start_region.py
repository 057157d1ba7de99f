"""The region of starts that a value function should cover."""

import dataclasses
import itertools
import math
from typing import Any

import numpy as np

from asteroid_reach.names import ELEMENTS
from asteroid_reach.spacecraft.mission.ends import End, Orbit, State, body_states, units_of
from asteroid_reach.spacecraft.mission.scenario import Scenario, is_planar, target_set
from asteroid_reach.spacecraft.physics.frames import LATITUDE, NORMAL, RADIUS

Ranges = dict[str, tuple[float, float]]

# A range of an orbit's angle traces an arc, which its two ends do not bound. It is sampled at this spacing, in rad.
_ARC = math.pi / 4


def corners(scenario: Scenario) -> list[End]:
    """Returns the scenario's start, followed by the corners of the region of starts."""
    samples = (
        np.linspace(low, high, 1 + (math.ceil((high - low) / _ARC) if name in ELEMENTS[3:] else 1)).tolist()
        for name, (low, high) in scenario.region.items()
    )
    ends = itertools.product(*samples) if scenario.region else ()
    changes = (dict[str, Any](zip(scenario.region, end, strict=True)) for end in ends)
    return [scenario.start, *(dataclasses.replace(scenario.start, **change) for change in changes)]


def near_start(scenario: Scenario, tolerances: float) -> Ranges:
    """Returns a region around the scenario's start, as (low, high) for each coordinate or element.

    The region extends by up to `tolerances` times the target's tolerance. It contains only allowed starts, and does not
    leave the plane of a planar transfer or of a start that is an `Orbit`.
    """
    start, target = scenario.start, target_set(scenario)
    length, speed = target.radius_tolerance, target.speed_tolerance
    angle = length / start.vector[0]
    if isinstance(start, Orbit):
        widths = tolerances * np.array([length, angle, 0.0, 0.0, 0.0, 0.05])
    else:
        own = scenario.semi_axes if isinstance(scenario.target, State) else [length, np.inf, 0.0, speed, speed, 0.0]
        own = [length, angle, angle, speed, speed, speed] if target.is_site else own
        widths = tolerances * np.minimum(own, [np.inf, 0.05, 0.05, np.inf, np.inf, np.inf])
        widths[[LATITUDE, NORMAL]] *= not is_planar(scenario)
    lo, hi = start.vector - widths, start.vector + widths
    if isinstance(start, Orbit):
        lo[1], hi[1] = max(lo[1], 0.0), min(hi[1], (1 + start.eccentricity) / 2)
        radii = body_states(scenario.body, start, box_corners(lo, hi))[:, RADIUS]
        if tolerances and not scenario.radii[0] <= radii.min() <= radii.max() <= scenario.radii[1]:
            return near_start(scenario, tolerances / 2 if tolerances > 0.1 else 0.0)
    else:
        for index, limits in ((RADIUS, scenario.radii), (LATITUDE, (-np.pi / 2, np.pi / 2))):
            lo[index], hi[index] = np.clip([lo[index], hi[index]], *limits)
    return {name: (float(low), float(high)) for name, low, high in zip(units_of(start), lo, hi, strict=True)}


def box_corners(lo: Any, hi: Any) -> np.ndarray:
    """Returns the corners `[count, axes]` of a box."""
    return np.array(list(itertools.product(*zip(lo, hi, strict=True))))
