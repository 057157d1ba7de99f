"""Expresses a scenario in a grid's reference frame, which is either body-fixed or based on an inertial plane."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from asteroid_reach.shooting.control_problem import TIME, Iterate
from asteroid_reach.spacecraft.mission.ends import body_states, units_of
from asteroid_reach.spacecraft.mission.scenario import Scenario, inertial_start, target_set
from asteroid_reach.spacecraft.physics.body import Body
from asteroid_reach.spacecraft.physics.frames import Chart
from asteroid_reach.spacecraft.physics.gravity import round_plane, to_degree
from asteroid_reach.spacecraft.physics.motion import LATITUDE, LONGITUDE, NORMAL, TANGENTIAL, wrapped

# No grid can resolve harmonics above this degree. Polishing and verification still include them.
_GRID_DEGREE = 16


@dataclasses.dataclass(frozen=True, eq=False)
class GridFrame:
    """The reference frame of a grid. States in this frame are the spherical coordinates of `chart`.

    Attributes:
        scenario: The transfer problem.
        plane: The inertial axes of the reference plane, as rows, or None for body-fixed coordinates.
        flat: Whether the grid has no latitude axis. If there is also a `plane`, the whole horizontal speed is treated
            as tangential.
    """

    scenario: Scenario
    plane: Any = None
    flat: bool = False

    @functools.cached_property
    def chart(self) -> Chart:
        """The coordinate system of this frame."""
        return Chart(self.scenario.body.spin, None if self.plane is None else np.array(self.plane))

    @property
    def body(self) -> Body:
        """The body as the grid's dynamics model it.

        If there is a `plane`, the body does not spin, and its field is averaged around that plane.
        """
        body, gravity = self.scenario.body, to_degree(self.scenario.body.gravity, _GRID_DEGREE)
        if self.plane is None:
            return dataclasses.replace(body, gravity=gravity)
        return Body(round_plane(gravity, self.plane[2][2]))

    @functools.cached_property
    def centre(self) -> np.ndarray:
        """A state at the centre of the target, at which the sizes of the cells are measured."""
        scenario = self.scenario
        if self.plane is None and (centre := target_set(scenario).body_centre) is not None:
            return centre
        arrivals = self.chart.from_inertial(target_set(scenario).arrivals(self._in_plane))
        return self._flattened(arrivals[np.argmax(np.abs(arrivals[:, TANGENTIAL]) - np.abs(arrivals[:, NORMAL]))])

    def starts(self, vectors: np.ndarray) -> np.ndarray:
        """Converts `vectors[..., 6]`, which have the same form as the scenario's start, to states in this frame.

        Unless the vectors give the frame's longitude directly, it is wrapped to within half a turn of that start's.
        """
        body, start = self.scenario.body, self.scenario.start
        states, own = (self.chart.from_body(body_states(body, start, given)) for given in (vectors, None))
        if self.plane is not None or "longitude" not in units_of(start):
            states[..., LONGITUDE] = own[LONGITUDE] + wrapped(states[..., LONGITUDE] - own[LONGITUDE])
        return self._flattened(states)

    def path(self, flight: Iterate) -> np.ndarray:
        """Returns the states of `flight` in this frame."""
        problem, states = flight.problem, flight.states
        return self._flattened(self.chart.path_from(problem.chart, problem.spherical(states), states[:, TIME]))

    @functools.cached_property
    def miss(self) -> Callable[[np.ndarray], np.ndarray]:
        """The target's `miss`, as a function of states in this frame."""
        return target_set(self.scenario).in_plane(self.chart, self._in_plane)

    @property
    def _in_plane(self) -> np.ndarray:
        """The inertial start, moved into the reference plane."""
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
