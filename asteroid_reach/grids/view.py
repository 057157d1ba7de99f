"""A scenario as one grid sees it: in the body's coordinates, or in those of a plane that is fixed among the stars."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from asteroid_reach.mission.ends import body_states
from asteroid_reach.mission.scenario import Scenario, inertial_start, target_set
from asteroid_reach.mission.target import OrbitTarget
from asteroid_reach.physics.body import Body
from asteroid_reach.physics.elements import INCLINATION, NODE, PERIAPSIS, from_elements, invariants
from asteroid_reach.physics.frames import Chart
from asteroid_reach.physics.gravity import round_plane, to_degree
from asteroid_reach.physics.motion import LATITUDE, LONGITUDE, NORMAL, TANGENTIAL, wrapped
from asteroid_reach.refinement.iterate import Iterate

# No grid resolves higher harmonics. Refinement and verification still see them.
_GRID_DEGREE = 16


@dataclasses.dataclass(frozen=True, eq=False)
class View:
    """Its states are the spherical ones of its `chart`.

    Attributes:
        scenario: The problem.
        plane: The inertial axes of the plane, as rows. None for the body's coordinates.
        flat: Whether the grid has no latitude. On a plane, the whole horizontal speed then counts as tangential.
    """

    scenario: Scenario
    plane: Any = None
    flat: bool = False

    @functools.cached_property
    def chart(self) -> Chart:
        """The coordinates."""
        return Chart(self.scenario.body.spin, None if self.plane is None else np.array(self.plane))

    @property
    def body(self) -> Body:
        """The body as the grid's dynamics take it. On a plane it stands still, with its mean field round that plane."""
        body, gravity = self.scenario.body, to_degree(self.scenario.body.gravity, _GRID_DEGREE)
        if self.plane is None:
            return dataclasses.replace(body, gravity=gravity)
        return Body(round_plane(gravity, self.plane[2][2]))

    @property
    def fixes_longitude(self) -> bool:
        """Whether the target lies at certain longitudes of the chart."""
        target = target_set(self.scenario)
        if isinstance(target, OrbitTarget):
            return target.binds(PERIAPSIS)
        return target.is_rendezvous or self.plane is not None

    @functools.cached_property
    def centre(self) -> np.ndarray:
        """A state in the middle of the target, at which cells are measured."""
        scenario = self.scenario
        if self.plane is None and not isinstance(target_set(scenario), OrbitTarget):
            return body_states(scenario.body, scenario.target)
        arrivals = self.chart.from_inertial(target_set(scenario).arrivals(self._in_plane))
        return self._flattened(arrivals[np.argmax(np.abs(arrivals[:, TANGENTIAL]) - np.abs(arrivals[:, NORMAL]))])

    def starts(self, vectors: np.ndarray) -> np.ndarray:
        """Returns the states of `vectors[..., 6]` of the kind that the scenario's start is, on that one's turn."""
        body, start = self.scenario.body, self.scenario.start
        states, own = (self.chart.from_body(body_states(body, start, given)) for given in (vectors, None))
        if self.plane is not None or not hasattr(start, "longitude"):
            states[..., LONGITUDE] = own[LONGITUDE] + wrapped(states[..., LONGITUDE] - own[LONGITUDE])
        return self._flattened(states)

    def path(self, flight: Iterate) -> np.ndarray:
        """Returns the states of `flight`."""
        return self._flattened(flight.path(self.chart))

    def miss(self, states: np.ndarray) -> np.ndarray:
        """Returns the target's `miss`. A target orbit is taken to lie in the plane."""
        target = target_set(self.scenario)
        if self.plane is None or not isinstance(target, OrbitTarget):
            return target.miss(self.chart, states)
        return self._orbit_in_plane.miss(Chart(0.0), states)

    @property
    def _in_plane(self) -> np.ndarray:
        """The inertial start, laid into the plane."""
        start = self.chart.from_inertial(inertial_start(self.scenario))
        return self.chart.to_inertial(dataclasses.replace(self, flat=True)._flattened(start))

    @functools.cached_property
    def _orbit_in_plane(self) -> OrbitTarget:
        target = target_set(self.scenario).as_orbit()
        widths, centre = target.semi_axes, target.nearest(self._in_plane)
        apse = self.chart.plane @ invariants(target.gm, from_elements(target.gm, centre))[1]
        tilt = min(widths[INCLINATION], widths[NODE] * max(math.sin(centre[INCLINATION]), 1e-9), 1.0)
        elements = *target.centre[:2], 0.0, 0.0, math.atan2(apse[1], apse[0]), 0.0
        return OrbitTarget(target.gm, 0.0, elements, (*widths[:2], tilt, math.inf, *widths[PERIAPSIS:]))

    def _flattened(self, states: np.ndarray) -> np.ndarray:
        if self.plane is None or not self.flat:
            return states
        flat = states * ~np.isin(np.arange(6), (LATITUDE, NORMAL))
        flat[..., TANGENTIAL] = np.copysign(
            np.hypot(states[..., TANGENTIAL], states[..., NORMAL]), flat[..., TANGENTIAL]
        )
        return flat
