"""A trajectory, of a spacecraft or of any other dynamics."""

import dataclasses
from typing import ClassVar

import numpy as np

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
