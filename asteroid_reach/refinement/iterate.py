"""A thrust schedule flown in a model: what the descent works on."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from asteroid_reach.physics.frames import Chart
from asteroid_reach.physics.motion import MASS
from asteroid_reach.refinement.schedule import ThrustSchedule

# Flights aim this far inside the target and the limits, in tolerances, and count as there with a quarter of it left.
MARGIN = 4e-4


@dataclasses.dataclass(frozen=True, eq=False)
class Iterate:
    """A schedule, its states `[intervals + 1, 7]` in a model's `chart`, and how far it breaks the constraints."""

    schedule: ThrustSchedule
    states: np.ndarray
    chart: Chart
    violation: float
    margin: float = MARGIN

    @property
    def feasible(self) -> bool:
        """Whether, in the model, it ends in the target and keeps the limits that it was refined under."""
        return self.violation <= 0.75 * self.margin

    @property
    def duration(self) -> float:
        """t_f, in s."""
        return self.schedule.duration

    @property
    def propellant(self) -> float:
        """The propellant used, in kg."""
        return float(self.states[0, MASS] - self.states[-1, MASS])

    @property
    def inertial(self) -> np.ndarray:
        """The inertial positions and velocities `[intervals + 1, 6]`."""
        return self.chart.to_inertial(self.states, self.schedule.times[: len(self.states)])

    def path(self, chart: Chart) -> np.ndarray:
        """Returns the states `[intervals + 1, 6]` in another chart."""
        return chart.path_from(self.chart, self.states, self.schedule.times[: len(self.states)])

    def objective(self, deadline: float | None) -> float:
        """Returns seconds of full thrust, or with no deadline seconds of flight."""
        return self.duration if deadline is None else self.schedule.burn_time


def best(iterates: Iterable[Iterate], deadline: float | None) -> Iterate:
    """Returns the cheapest that arrives, or with no deadline the fastest; failing both, the nearest miss."""

    def rank(iterate: Iterate) -> tuple[bool, float]:
        objective = iterate.duration if deadline is None else iterate.propellant
        return not iterate.feasible, objective if iterate.feasible else iterate.violation

    return min(iterates, key=rank)
