"""Decides which of the six coordinates a grid needs, and from which plane they are measured."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from asteroid_reach.shooting.control_problem import Iterate
from asteroid_reach.shooting.optimiser import polish
from asteroid_reach.spacecraft.flights.spacecraft_problem import inertial_states
from asteroid_reach.spacecraft.grids.box import GridFrame
from asteroid_reach.spacecraft.mission.ends import inertial_state, turned_end
from asteroid_reach.spacecraft.mission.flight import reheld
from asteroid_reach.spacecraft.mission.scenario import (
    Scenario,
    inertial_start,
    is_planar,
    paper_options,
    target_set,
)
from asteroid_reach.spacecraft.mission.start_region import corners
from asteroid_reach.spacecraft.mission.target import OrbitTarget
from asteroid_reach.spacecraft.physics.frames import (
    INCLINATION,
    LATITUDE,
    LONGITUDE,
    NODE,
    NORMAL,
    PERIAPSIS,
    RADIAL,
    RADIUS,
    TANGENTIAL,
    Chart,
    plane_through,
    to_elements,
    wrapped,
)
from asteroid_reach.spacecraft.physics.gravity import varies_with_longitude, zonal
from asteroid_reach.spacecraft.physics.shape import unit
from asteroid_reach.spacecraft.search.presolve import Presolve

# Longitude becomes an axis if averaging gravity over it changes a flight's propellant by more than this fraction.
_LONGITUDE_MATTERS = 0.015
# A grid cannot cover a flight beyond the first angle of latitude in its own frame. A plane that is tilted by less than
# the second angle is solved in body-fixed coordinates.
_MAX_LATITUDE, _SLIGHT_TILT = math.radians(85), math.radians(10)
# If less than this fraction of a flight's impulse is normal to a plane, staying in the plane costs under 1% more.
_ACROSS = 0.12
# A flight that strays by more than this angle from a plane, in rad, feels forces that differ from those in the plane.
OFF_THE_PLANE = 0.05


@dataclasses.dataclass(frozen=True)
class Layout:
    """The coordinates of a grid.

    Attributes:
        used: The indices of the coordinates that are axes, in ascending order.
        tilted: Whether they are measured from the plane of the transfer instead of the body's equator.
    """

    used: tuple[int, ...]
    tilted: bool = False

    def frame(self, scenario: Scenario, flights: Sequence[Iterate]) -> GridFrame:
        """Returns the frame for a grid that covers `flights`. Those from the scenario's own start come first."""
        if not self.tilted:
            return GridFrame(scenario)
        slowest, flat = max(flights, key=lambda flight: flight.duration), LATITUDE not in self.used
        path = np.vstack([inertial_start(scenario), inertial_states(slowest)[1:]])
        return GridFrame(scenario, tuple(map(tuple, target_set(scenario).plane_for(path, flat).tolist())), flat)


def layout_for(scenario: Scenario, presolve: Presolve, long: bool) -> Layout | None:
    """Returns the layout for the presolved flights, or None if no grid can cover them.

    `long` says whether the front is long enough to need bands.
    """
    target, flights = target_set(scenario), presolve.flights
    has_apse = target.is_orbit and target.as_orbit().binds(PERIAPSIS)
    # A store's own start may have no flight. No plane can then be fitted, so use body-fixed coordinates.
    if not flights or (is_planar(scenario) and not has_apse):
        return _layout(is_planar(scenario), _longitude_matters(scenario, presolve))
    if target.is_orbit:
        if _share_a_plane(scenario, target.as_orbit()):
            return _layout(flat=True, longitude=has_apse, tilted=True)
        choice = _layout(flat=False, longitude=has_apse, tilted=True)
        # Two more axes are affordable only for a short hop.
        is_hop = all(flight.problem.runs_on_time for flight in flights) and not target.moves
        return choice if is_hop and _stays_low(choice.frame(scenario, flights).chart, flights) else None

    tilted = Layout((), tilted=True).frame(scenario, flights).chart
    flat = all(_share_across(flight, tilted) < _ACROSS for flight in flights)
    low = _stays_low(Chart(scenario.body.spin), flights)
    # In a fixed plane, a place on a spinning body is a moving target.
    may_tilt = not (paper_options(scenario) or (target.is_rendezvous and scenario.body.spin))
    worth_it = flat and long and abs(tilted.frame[2]) < math.cos(_SLIGHT_TILT)
    if may_tilt and (worth_it or not low) and _stays_low(tilted, flights):
        return _layout(flat, longitude=True, tilted=True)
    return _layout(flat=False, longitude=_longitude_matters(scenario, presolve)) if low else None


def common_plane(scenario: Scenario, flights: Sequence[Iterate]) -> Any:
    """Returns the axes of the inertial plane that all `flights` keep to, as `GridFrame` takes them, or None."""
    states = np.vstack([inertial_states(flight) for flight in flights])
    chart = Chart(scenario.body.spin, plane := plane_through(states, scenario.body.gravity.gm))
    is_flat = np.abs(chart.from_inertial(states)[:, LATITUDE]).max() < OFF_THE_PLANE
    is_flat = is_flat and all(_share_across(flight, chart) < _ACROSS for flight in flights)
    return tuple(map(tuple, plane.tolist())) if is_flat else None


def _layout(flat: bool, longitude: bool, tilted: bool = False) -> Layout:
    optional = [LATITUDE, NORMAL] * (not flat) + [LONGITUDE] * longitude
    return Layout(tuple(sorted([RADIUS, RADIAL, TANGENTIAL, *optional])), tilted)


def _share_a_plane(scenario: Scenario, target: OrbitTarget) -> bool:
    """Returns whether the orbital plane of every start is well within the target's tolerance."""
    starts = to_elements(target.gm, np.array([inertial_state(scenario.body, start) for start in corners(scenario)]))
    offsets = wrapped(starts - target.centre) / target.semi_axes
    return bool(np.hypot(offsets[:, INCLINATION], offsets[:, NODE]).max() < 0.7)


def _share_across(flight: Iterate, chart: Chart) -> float:
    throttle = reheld(flight.schedule.controls, flight.problem.frame, chart.frame, inertial_states(flight))
    burn_time = flight.cost / flight.problem.max_rate
    return float(np.abs(throttle[:, 2]) @ flight.schedule.widths / (burn_time or 1.0))


def _stays_low(chart: Chart, flights: Sequence[Iterate]) -> bool:
    """Returns whether `flights` stay away from the chart's poles, at their sample times and in between."""
    for flight in flights:
        up = unit(inertial_states(flight)[:, :3])
        between = np.vstack([up[:-1] + share * np.diff(up, axis=0) for share in np.linspace(0, 1, 9)])
        heights = between @ (np.eye(3) if chart.plane is None else chart.plane)[2] / np.linalg.norm(between, axis=1)
        if np.abs(heights).max() > math.sin(_MAX_LATITUDE) + 1e-9:
            return False
    return True


def _longitude_matters(scenario: Scenario, presolve: Presolve) -> bool:
    if target_set(scenario).is_rendezvous or "longitude" in {*scenario.solver.nodes, *scenario.solver.bounds}:
        return True
    if scenario.constraints:  # They are placed on the body by their longitude.
        return True
    if not varies_with_longitude(scenario.body.gravity):
        return False
    kind, gravity = type(presolve.fastest.problem), presolve.fastest.problem.gravity
    scenario = dataclasses.replace(scenario, body=dataclasses.replace(scenario.body, harmonics_only=True))
    others = [kind(scenario, zonal(gravity))]
    if scenario.region:  # A start at another longitude may feel a part of the field that this start happens to miss.
        turned = turned_end(scenario.start, np.pi / 4)
        others.append(kind(dataclasses.replace(scenario, start=turned), gravity))
    for problem in others:
        for deadline, flight in presolve.cheapest.items():
            if flight.feasible:
                other = polish(problem, flight.schedule, deadline)
                size = max(flight.cost, presolve.fastest.cost / 10)
                if not other.feasible or abs(other.cost - flight.cost) > _LONGITUDE_MATTERS * size:
                    return True
    return False
