"""The optimal-control problem that the optimiser solves, and a trial solution of it."""

import abc
import copy
import dataclasses
import math
from typing import Any, NamedTuple, Self

import numpy as np

from asteroid_reach.optimiser.control_set import ControlSet
from asteroid_reach.optimiser.schedule import Schedule
from asteroid_reach.optimiser.shooting import Model

# Every state ends in the cost so far and the time.
COST, TIME = -2, -1
# An iterate counts as feasible while it uses up no more than this share of its problem's margin.
_USABLE_MARGIN = 0.5


class ControlProblem(abc.ABC):
    """Steer from `start` into a target while keeping the path constraints.

    With a deadline, the objective is the least cost of arriving by then, whatever `max_cost` is. With a deadline of
    None, it is the least time of arriving within `max_cost`. Constraints are scaled so that `margin` suits them all.

    Attributes:
        start: The first state.
        model: The equations of motion, against the independent variable.
        controls: The controls that are allowed.
        max_cost: The budget.
        max_rate: The greatest cost per unit of time.
        max_time: The latest arrival, where there is no deadline.
        units: The excess of cost and the lateness that each count as breaking a constraint by one.
        margin: How far inside each constraint a solution aims, so that it survives the model's errors.
        strictness: A greater one takes shorter steps, and may keep a wider margin.
        runs_on_time: Whether the independent variable is time.
        round_target: Whether the target is ‖`miss`‖ ≤ 1. Otherwise every entry of `miss` must be at most zero.
        samples: The spans into which each interval is cut. States are known at their edges.
        iterations: The most steps of one descent.
        tolerance: A descent ends when a step promises less than this share of the objective.
        first_damping: The damping of a descent's first step. A guess that is nearly optimal gains from a greater one.
        last_intervals: If the whole flight cannot be made feasible, this many of its last intervals are tried alone.
        corrections: For a solution that fails verification: each strictness to try, with the last intervals to change.
    """

    start: np.ndarray
    model: Model
    controls: ControlSet
    max_cost: float
    max_rate: float
    max_time: float
    units: np.ndarray
    margin: float
    strictness = 1
    runs_on_time = True
    round_target = True
    samples = 1
    iterations = 60
    tolerance = 5e-5
    first_damping = 0.02
    last_intervals: tuple[int, ...] = ()
    corrections: tuple[tuple[int, float], ...] = ((4, math.inf), (16, math.inf), (64, math.inf))

    @abc.abstractmethod
    def miss(self, arrival: np.ndarray) -> np.ndarray:
        """Returns the vector that tells whether the last state lies in the target."""

    @abc.abstractmethod
    def miss_slopes(self, arrival: np.ndarray) -> np.ndarray:
        """Returns the derivatives `[entries, size]` of `miss`."""

    @abc.abstractmethod
    def path_constraints(self, states: np.ndarray) -> np.ndarray:
        """Returns `[spans, count]`, which must not be positive, with the margin included."""

    @abc.abstractmethod
    def path_slopes(self, states: np.ndarray) -> np.ndarray:
        """Returns their derivatives `[spans, count, 2, size]` by the states at the two ends of each span."""

    @abc.abstractmethod
    def max_step(self, schedule: Schedule, iterate: "Iterate | None" = None) -> float:
        """Returns the longest Runge-Kutta step for `schedule`, given its `iterate` if it has been flown."""

    @abc.abstractmethod
    def fly(self, iterate: "Iterate") -> Any:
        """Flies `iterate` with an independent integrator. The result has `verified` and `faults`."""

    @abc.abstractmethod
    def stricter(self, strictness: int) -> Self:
        """Returns the problem with a more exact model."""

    def prepared(self, guess: Schedule, deadline: float | None) -> Schedule:
        """Returns the schedule to begin from."""
        return guess

    def better_mesh(self, iterate: "Iterate") -> Schedule | None:
        """Returns the schedule of `iterate` on a mesh that suits it better, if there is one."""
        return None

    def stretched(self, schedule: Schedule) -> np.ndarray:
        """Marks the intervals that grow or shrink to move the arrival."""
        return np.ones(len(schedule), bool)

    def cost_curvature(self, iterate: "Iterate") -> np.ndarray | float:
        """Returns the cost's second derivatives by each interval's lifted control, where they are positive."""
        return 0.0

    def flown_states(self, iterate: "Iterate", flight: Any) -> np.ndarray:
        """Returns the states of `iterate` as `fly` found them. They matter only if some intervals are kept."""
        return iterate.states

    def replace(self, **changes: Any) -> Self:
        """Returns a copy with other attributes."""
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed


@dataclasses.dataclass(frozen=True, eq=False)
class Iterate:
    """A schedule, flown in its problem's model.

    Attributes:
        problem: A `ControlProblem`.
        states: At the edge of every span.
        miss: Its length must be at most one less the margin.
        excess: The other constraints, none of which may be positive.
        violation: How far the worst constraint is broken; infinity if the schedule cannot be flown.
    """

    problem: Any
    schedule: Schedule
    states: np.ndarray
    miss: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0))
    excess: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0))
    violation: float = math.inf

    @property
    def feasible(self) -> bool:
        """Whether, in the model, it ends in the target and keeps the constraints."""
        return self.violation <= _USABLE_MARGIN * self.problem.margin

    @property
    def affordable(self) -> bool:
        """Whether it is feasible, and within the budget."""
        return self.feasible and self.cost <= self.problem.max_cost

    @property
    def duration(self) -> float:
        """The time of arrival."""
        return float(self.states[-1, TIME])

    @property
    def cost(self) -> float:
        """The cost on arrival."""
        return float(self.states[-1, COST])

    @property
    def in_time(self) -> Schedule:
        """The schedule, with time as its independent variable."""
        return Schedule(self.states[:: self.problem.samples, TIME], self.schedule.controls)

    def objective(self, deadline: float | None) -> float:
        """Returns the time at `max_rate` that costs as much, or with no deadline the time of flight."""
        change = self.states[-1] - self.states[0]
        return float(change[TIME] if deadline is None else change[COST] / self.problem.max_rate)


class Guess(NamedTuple):
    """A rough schedule, and the problem whose controls and independent variable it is given in."""

    problem: ControlProblem
    schedule: Schedule
