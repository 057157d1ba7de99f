"""A scenario as one grid sees it: in the body's coordinates, or in those of a plane that is fixed among the stars."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from asteroid_reach.mission.ends import body_states, units_of
from asteroid_reach.mission.scenario import Scenario, inertial_start, target_set
from asteroid_reach.optimiser.control_problem import Iterate
from asteroid_reach.physics.body import Body
from asteroid_reach.physics.frames import Chart
from asteroid_reach.physics.gravity import round_plane, to_degree
from asteroid_reach.physics.motion import LATITUDE, LONGITUDE, NORMAL, TANGENTIAL, wrapped
from asteroid_reach.refinement.spacecraft_problem import states_in

# No grid resolves higher harmonics. Refinement and verification still see them.
_GRID_DEGREE = 16


@dataclasses.dataclass(frozen=True, eq=False)
class GridFrame:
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

    @functools.cached_property
    def centre(self) -> np.ndarray:
        """A state in the middle of the target, at which cells are measured."""
        scenario = self.scenario
        if self.plane is None and (centre := target_set(scenario).body_centre) is not None:
            return centre
        arrivals = self.chart.from_inertial(target_set(scenario).arrivals(self._in_plane))
        return self._flattened(arrivals[np.argmax(np.abs(arrivals[:, TANGENTIAL]) - np.abs(arrivals[:, NORMAL]))])

    def starts(self, vectors: np.ndarray) -> np.ndarray:
        """Returns the states of `vectors[..., 6]` of the kind that the scenario's start is, on that one's turn."""
        body, start = self.scenario.body, self.scenario.start
        states, own = (self.chart.from_body(body_states(body, start, given)) for given in (vectors, None))
        if self.plane is not None or "longitude" not in units_of(start):
            states[..., LONGITUDE] = own[LONGITUDE] + wrapped(states[..., LONGITUDE] - own[LONGITUDE])
        return self._flattened(states)

    def path(self, flight: Iterate) -> np.ndarray:
        """Returns the states of `flight`."""
        return self._flattened(states_in(self.chart, flight))

    @functools.cached_property
    def miss(self) -> Callable[[np.ndarray], np.ndarray]:
        """The target's `miss`, as a function of its states."""
        return target_set(self.scenario).in_plane(self.chart, self._in_plane)

    @property
    def _in_plane(self) -> np.ndarray:
        """The inertial start, laid into the plane."""
        start = self.chart.from_inertial(inertial_start(self.scenario))
        return self.chart.to_inertial(dataclasses.replace(self, flat=True)._flattened(start))

    def _flattened(self, states: np.ndarray) -> np.ndarray:
        if self.plane is None or not self.flat:
            return states
        flat = states * ~np.isin(np.arange(6), (LATITUDE, NORMAL))
        flat[..., TANGENTIAL] = np.copysign(
            np.hypot(states[..., TANGENTIAL], states[..., NORMAL]), flat[..., TANGENTIAL]
        )
        return flat
