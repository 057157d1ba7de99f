"""A relaxed transfer problem, which converges even when the initial guess is a coast with no thrust."""

import math

import numpy as np

from asteroid_reach.shooting.calculus import slopes
from asteroid_reach.shooting.control_problem import TIME, Iterate
from asteroid_reach.shooting.descent import descend
from asteroid_reach.shooting.optimiser import polish
from asteroid_reach.shooting.schedule import Schedule
from asteroid_reach.spacecraft.mission.scenario import Scenario, inertial_start
from asteroid_reach.spacecraft.physics.elements import from_elements
from asteroid_reach.spacecraft.physics.frames import rotated
from asteroid_reach.spacecraft.physics.gravity import Gravity
from asteroid_reach.spacecraft.physics.motion import wrapped
from asteroid_reach.spacecraft.spiral.equinoctial import from_equinoctial
from asteroid_reach.spacecraft.spiral.orbital import ANGLE, EquinoctialProblem
from asteroid_reach.spacecraft.spiral.turn_mesh import TURN

# The tolerance of the relaxed problem is `_LOOSENESS` times the total change of the elements, and at most
# `_MOST_TOLERANCE`.
_LOOSENESS, _MOST_TOLERANCE = 0.01, 2e-3
# Each stage changes the elements by at most `_STAGE`, and takes at most `_STAGE_ITERATIONS` optimiser steps.
_STAGE, _STAGE_ITERATIONS = 0.4, 5


class Approach(EquinoctialProblem):
    """A transfer whose miss is the difference in equinoctial elements from the nearest orbit of the target.

    That difference is nearly linear in the thrust, however far from the target the flight ends. The true miss is not:
    its angles wrap around, and have no derivative on a circular or an equatorial orbit. For a moving target the miss
    has one more entry, which measures how much later than the target the spacecraft reaches the longitude of arrival.

    Attributes:
        laps: The number of whole turns that the spacecraft gains on a moving target.
    """

    laps = 0
    last_intervals = ()

    def __init__(self, scenario: Scenario, gravity: Gravity | None = None, shaping: bool = False) -> None:
        super().__init__(scenario, gravity, shaping)
        self.margin, self._orbit, self._width = 0.01, self.target.as_orbit(), 1.0
        self._first_longitude = self.elements_of(self.target.arrivals(inertial_start(scenario))[0])[ANGLE]
        self._change = float(np.linalg.norm(self.miss(self.start)[:ANGLE]))
        change = np.linalg.norm(self.replace(laps=self.laps_at(self.start)).miss(self.start))
        finest = self.target.radius_tolerance / self._orbit.centre[0]
        self._width = min(max(_LOOSENESS * change, finest), _MOST_TOLERANCE)

    def from_coast(self, coast: Schedule, deadline: float | None) -> Iterate:
        """Returns the local optimum that is found from the initial guess `coast`.

        A large change of orbit is made in stages, with a target that starts wide and shrinks. When the fastest spiral
        is being shaped, the flight also starts short and lengthens from stage to stage.
        """
        stages, schedule = max(math.ceil(self._change / _STAGE), 1), coast
        grows = self.shaping and deadline is None
        if grows:
            schedule = coast.ending_at(coast.end / stages)
        for width in np.linspace(self._change, 0.0, stages + 1)[1:-1]:
            wider = self.replace(_width=width, iterations=_STAGE_ITERATIONS, fixed_end=not self.shaping)
            schedule = descend(wider, schedule, None if grows else deadline or self.max_time).schedule
        return polish(self, schedule, deadline)

    def laps_at(self, arrival: np.ndarray) -> int:
        """Returns the value of `laps` that puts the final state `arrival` nearest to the target."""
        if not self.target.moves:
            return 0
        return round((arrival[ANGLE] - self._first_longitude - self.target.angle_at(arrival[TIME])) / TURN)

    def turns_until(self, time: float) -> float:
        """Returns the number of turns of a flight that meets a moving target at `time`."""
        return (self._first_longitude + self.target.angle_at(time) - self.start[ANGLE]) / TURN + self.laps

    def miss(self, arrival: np.ndarray) -> np.ndarray:
        return self._offsets(self._aim(arrival), arrival)

    def miss_slopes(self, arrival: np.ndarray) -> np.ndarray:
        aim = self._aim(arrival)
        return slopes(lambda states: self._offsets(aim, states), arrival, self._difference_steps)

    @property
    def tolerance_length(self) -> float:
        return self._width * self._orbit.centre[0]

    def _aim(self, arrival: np.ndarray) -> np.ndarray:
        inertial = rotated(from_equinoctial(self.gravity.gm, arrival), self.chart.plane)
        return self.elements_of(from_elements(self.gravity.gm, self._orbit.nearest(inertial)))

    def _offsets(self, aim: np.ndarray, states: np.ndarray) -> np.ndarray:
        lateness = []
        if self.target.moves:  # Its elements vary, so they are taken where it passes the longitude of arrival.
            passing = self.target.time_at(states[..., ANGLE] - self._first_longitude - TURN * self.laps)
            aim = self.elements_of(self.target.states_at(passing))
            ahead = wrapped(aim[..., ANGLE] - states[..., ANGLE])
            lateness = [(self.target.mean_motion * (states[..., TIME] - passing) + ahead)[..., None]]
        offsets = [np.log(states[..., :1] / aim[..., :1]), states[..., 1:ANGLE] - aim[..., 1:ANGLE], *lateness]
        return np.concatenate(offsets, -1) / self._width
