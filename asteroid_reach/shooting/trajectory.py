"""A trajectory of any dynamics, and its verification."""

import dataclasses
import itertools
import math

import numpy as np
from scipy.integrate import solve_ivp

from asteroid_reach.reach.controls.sets import ROUNDING, excess_over
from asteroid_reach.shooting.task import Task, between

# The integrator's absolute tolerance, in cells. It is about the best that single-precision dynamics allow.
_TOLERANCE = 1e-6
# The obstacle is checked at least this many times in each step, and at least this many times per cell crossed.
_LOOKS = 16
# A state that is this many cells inside the target is still inside it when the controls are integrated again.
_INSIDE = 0.02
# If a trajectory misses the target by at most this many cells, its closest approach is treated as its arrival.
_NEAR_MISS = 2.0


@dataclasses.dataclass(frozen=True, eq=False)
class Reconstruction:
    """A trajectory that was computed from a value function, with the result of its verification.

    `ValueFunction.transfer` returns one that is polished and verified. `ValueFunction.follow` and
    `ValueFunction.reconstruct` return the unpolished trajectory of the policy. That ends near the target but not always
    inside it, so check `verified` before you rely on it. The units are those of the dynamics and the running cost.

    Attributes:
        times: The times from zero to the final time, with shape `[steps + 1]`.
        states: The state at each time, with shape `[steps + 1, grid axes]`. The last column is the remaining budget.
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

    def __repr__(self) -> str:
        return f"Reconstruction(time {self.duration:.6g}, cost {self.cost:.6g}, {'; '.join(self.faults) or 'verified'})"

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


def judged(task: Task, path: Reconstruction) -> Reconstruction:
    """Returns `path` with its `faults` set. If its own states show none, its controls are integrated again to check."""
    path = _with_terminal_cost(task, path)
    faults = _faults(task, path, path.times, path.states)
    return dataclasses.replace(path, faults=faults or fly(task, path.states[0], path.times, path.controls).faults)


def until_arrival(task: Task, path: Reconstruction) -> Reconstruction:
    """Cuts `path` at its first state that is clearly inside the target, or else at its closest approach.

    With a terminal cost, the cut is at the state inside the target that gives the least total cost. A path that never
    comes near the target is returned whole.
    """
    finite = np.isfinite(path.states).all(1)
    states = np.nan_to_num(path.states[:, :-1])
    misses = np.where(finite, task.target.in_cells(states, path.times), np.inf)
    totals = task.paid_on_arrival(states) - path.states[:, -1] if task.terminal_cost else path.times
    last = int(np.lexsort((totals, np.maximum(misses, -_INSIDE)))[0])
    if misses[last] > (_NEAR_MISS if last else 0.0):
        return path
    return Reconstruction(path.times[: last + 1], path.states[: last + 1], path.controls[:last])


def fly(task: Task, first: np.ndarray, times: np.ndarray, controls: np.ndarray) -> Reconstruction:
    """Integrates `controls` from the full state `first` with SciPy's adaptive integrator, and verifies the result.

    The obstacle is also checked between the given `times`.
    """
    states, looks, seen = [first], [times[:1]], [first[None]]
    tolerance = _TOLERANCE * np.append(task.cells, task.max_rate * task.cell_time)
    for span, control in zip(itertools.pairwise(times), controls, strict=True):
        if span[0] == span[1]:
            states.append(states[-1])
            continue
        flown = solve_ivp(
            lambda time, state, control: np.asarray(task.rates(state, control, np.float64(time)), float),
            span,
            states[-1],
            args=(control,),
            rtol=1e-9,
            atol=tolerance,
            first_step=min(span[1] - span[0], task.cell_time),
            dense_output=True,
        )
        if not flown.success or not np.isfinite(flown.y).all():
            fault = f"cannot be integrated beyond time {span[0]:.4g}, where the dynamics are not finite"
            return Reconstruction(times[: len(states)], np.array(states), controls[: len(states) - 1], faults=(fault,))
        crossed = np.sum(np.max(np.abs(np.diff(flown.y[:-1])).T / task.cells, axis=1))
        looks.append(np.linspace(*span, _LOOKS * math.ceil(max(crossed, 1)) + 1)[1:])
        seen.append(flown.sol(looks[-1]).T)
        states.append(flown.y[:, -1])
    path = _with_terminal_cost(task, Reconstruction(times, np.array(states), controls))
    return dataclasses.replace(path, faults=_faults(task, path, np.concatenate(looks), np.vstack(seen)))


def _with_terminal_cost(task: Task, path: Reconstruction) -> Reconstruction:
    return dataclasses.replace(path, terminal_cost=float(task.paid_on_arrival(np.nan_to_num(path.states[-1, :-1]))))


def _faults(task: Task, path: Reconstruction, times: np.ndarray, states: np.ndarray) -> tuple[str, ...]:
    """Returns the faults of `path`. The obstacle is checked along the full `states` at `times`, which may be denser."""
    if not (np.isfinite(states).all() and np.isfinite(path.controls).all()):
        return ("reaches states where the dynamics are not finite",)
    faults = []
    if not (miss := task.target.at(path.states[-1, :-1], path.duration)) <= 0:
        faults.append(f"ends {miss:.3g} outside the target")
    if obstacle := task.obstacle:
        shares = obstacle.highest_between(states[:, :-1], times, obstacle.in_cells(states[:, :-1], times))
        states, times = np.vstack([states, between(states, shares)]), np.append(times, between(times, shares))
        if not (depths := obstacle.at(states[:, :-1], times)).max() <= 0:
            faults.append(f"goes {depths.max():.3g} into the obstacle at time {times[depths.argmax()]:.4g}")
    if (overspent := path.terminal_cost - path.states[-1, -1]) > ROUNDING * path.states[0, -1]:
        faults.append(f"overspends its budget by {overspent:.3g}")
    if (beyond := excess_over(task.dynamics.control_space, path.controls)) > ROUNDING:
        faults.append(f"leaves the control space by {beyond:.1%}")
    return tuple(faults)
