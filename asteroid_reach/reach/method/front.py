"""A trajectory, and the Pareto front of verified ones from one start, for a spacecraft or for any other dynamics."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from asteroid_reach.errors import InputError, NoTransferError, checked
from asteroid_reach.reach.method.sigma import NO_SIGMA, Sigma
from asteroid_reach.units import with_unit


@dataclasses.dataclass(frozen=True, eq=False)
class Reconstruction:
    """A trajectory that was computed from a value function, with the result of its verification.

    `ValueFunction.transfer` returns one that is polished and verified. `ValueFunction.follow` and
    `ValueFunction.reconstruct` return the unpolished trajectory of the policy. That ends near the target but not always
    inside it, so check `verified` before you rely on it. The units are those of the dynamics and the running cost.
    A spacecraft's `Flight` is a subclass.

    Attributes:
        times: The times from zero to the final time, with shape `[steps + 1]`.
        states: The state at each time, with shape `[steps + 1, grid axes]`. The last column is the remaining budget,
            or a flight's mass.
        controls: The controls, with shape `[steps, controls]`. Control `i` is applied from `times[i]` to `times[i +
            1]`.
        faults: A short description of each reason why the trajectory is not verified, such as missing the target. It is
            empty for a verified trajectory.
        terminal_cost: The cost that is paid on arrival. It has not been taken from the budget in `states`.
    """

    times: np.ndarray
    states: np.ndarray
    controls: np.ndarray
    faults: tuple[str, ...] = dataclasses.field(default=("has not been verified",), kw_only=True)
    terminal_cost: float = dataclasses.field(default=0.0, kw_only=True)
    # How messages and figures name a trajectory, and the SI units of its time and cost if it has any.
    noun: ClassVar[str] = "trajectory"
    time_unit: ClassVar[str] = ""
    cost_unit: ClassVar[str] = ""

    def __repr__(self) -> str:
        time, cost = with_unit(self.duration, self.time_unit), with_unit(self.cost, self.cost_unit)
        return f"{type(self).__name__}(time {time}, cost {cost}, {'; '.join(self.faults) or 'verified'})"

    @property
    def verified(self) -> bool:
        """Whether the trajectory passed verification, which means that it has no `faults`.

        Verification integrates the controls again with SciPy. The result must end in the target, avoid the obstacle and
        stay within the budget, and every control must lie in the control space.
        """
        return not self.faults

    @property
    def duration(self) -> float:
        """The final time, which is the duration of the trajectory."""
        return float(self.times[-1])

    @property
    def cost(self) -> float:
        """The total cost, which is the integral of the running cost plus the terminal cost."""
        return float(self.states[0, -1] - self.states[-1, -1]) + self.terminal_cost


Trajectory = TypeVar("Trajectory", bound=Reconstruction)


@checked
@dataclasses.dataclass(frozen=True, eq=False)
class Front(Generic[Trajectory]):
    """The trade-off between cost and time from one start.

    A front holds two answers. `trajectories` is the result: they have been polished and verified. `sigma` is Σ, the
    same trade-off as the value function estimates it. `solve`, `front_of`, `ValueFunction.front` and `load_front` each
    return a front. For a spacecraft, each trajectory is a `Flight`, times are in s and the cost is kg of propellant.

    Attributes:
        trajectories: The verified trajectories, fastest first. They are the fastest one and the cheapest for each
            deadline, without those that are dominated. There can therefore be fewer of them than deadlines.
        sigma: Σ. Its costs are never adjusted to match the trajectories, but its error bar holds them. It is empty if
            no grid was solved, or if a trajectory is more than 15% away from it. A warning then says why.
        deadlines: The latest times of arrival for which trajectories were sought.
        failures: A mapping from each deadline that has no trajectory to the reason why.
        warnings: Messages about the limits of this result. Read them before you rely on it.
        details: Facts about the run, such as the grids and the timings, in the form in which `summary.json` stores
            them.
    """

    trajectories: tuple[Trajectory, ...]
    sigma: Sigma = dataclasses.field(default=NO_SIGMA, repr=False)
    deadlines: tuple[float, ...] = dataclasses.field(default=(), repr=False)
    failures: Mapping[float, str] = dataclasses.field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    details: Mapping[str, Any] = dataclasses.field(default_factory=dict, repr=False)
    _solution: Any = dataclasses.field(default=None, repr=False)

    @property
    def flights(self) -> tuple[Trajectory, ...]:
        """Another name for `trajectories`."""
        return self.trajectories

    @property
    def scenario(self) -> Any:
        """A spacecraft's `Scenario`, or None for your own dynamics."""
        return getattr(self.fastest, "scenario", None)

    @property
    def solution(self) -> Any:
        """The `Solution` or the `ValueFunction` behind this front, which answers for other deadlines and starts.

        If `solve` skipped the grid because it was too coarse to be useful, the first access solves that grid.

        Raises:
            InputError: If there is no value function. That is the case if the front was loaded from a result folder, if
                the start is already in the target, or if no grid can cover the transfer.
        """
        if self._solution is None:
            raise InputError(
                "solution: this front has no value function. Either it was loaded from a result folder, or its start "
                "is already in the target, or no grid can cover the transfer. To get a value function for a loaded "
                "front, solve again or open a store."
            )
        return self._solution() if callable(self._solution) else self._solution

    @property
    def fastest(self) -> Trajectory:
        """The trajectory with the shortest duration."""
        return self.trajectories[0]

    def cheapest(self, deadline: float = math.inf) -> Trajectory:
        """Returns the cheapest of `trajectories` that arrives by `deadline`. By default there is no limit.

        This only chooses among the existing ones. To optimise a new one for the deadline, use `solution.transfer`.

        Raises:
            NoTransferError: If even the fastest trajectory arrives after the deadline.
        """
        if not (in_time := [path for path in self.trajectories if path.duration <= deadline * (1 + 1e-9)]):
            raise NoTransferError("time", f"{too_early_for(self.fastest)}. Give a later deadline.")
        return in_time[-1]


def too_early_for(fastest: Reconstruction) -> str:
    """Returns the reason why a deadline before the arrival of `fastest` has no trajectory."""
    return f"there is not enough time: the fastest transfer takes {with_unit(fastest.duration, fastest.time_unit)}"


def comparison(front: Front) -> list[tuple[float, float, float]]:
    """Returns (deadline, cost according to Σ, cost of the trajectory) for each deadline that has a trajectory."""
    reached = [deadline for deadline in front.deadlines if deadline >= front.fastest.duration]
    return [(time, float(front.sigma.least_cost(time)), front.cheapest(time).cost) for time in reached]
