"""A trajectory of any dynamics, and its verification."""

import dataclasses
import itertools
import math

import numpy as np
from scipy.integrate import solve_ivp

from asteroid_reach.plugins.sets import ROUNDING, excess_over
from asteroid_reach.trajectories.task import Task, between

# The integrator's tolerance in cells, which is about what rates in single precision allow.
_TOLERANCE = 1e-6
# The obstacle is looked at this many times in each step, and as often in each cell that is crossed.
_LOOKS = 16
# The share by which rounding may take the cost beyond the budget.
_ROUNDING = 1e-5
# A row this many cells inside the target is still inside it when the controls are flown again.
_INSIDE = 0.02
# A trajectory that passes within this many cells of the target was aiming to arrive there.
_NEAR_MISS = 2.0


@dataclasses.dataclass(frozen=True, eq=False)
class Reconstruction:
    """A trajectory from a value function. Feedback alone ends near the target, and not always inside it.

    Attributes:
        times: `[steps + 1]`, from zero to t_f.
        states: `[steps + 1, grid axes]`. The last column is the budget left.
        controls: `[steps, controls]`, each held for one step.
        faults: Why it is not a valid trajectory.
    """

    times: np.ndarray
    states: np.ndarray
    controls: np.ndarray
    faults: tuple[str, ...] = dataclasses.field(default=("has not been verified",), kw_only=True)

    def __repr__(self) -> str:
        return f"Reconstruction(time {self.duration:.6g}, cost {self.cost:.6g}, {'; '.join(self.faults) or 'verified'})"

    @property
    def verified(self) -> bool:
        """Whether, flown again by SciPy's integrator, it ends in the target and keeps every constraint."""
        return not self.faults

    @property
    def duration(self) -> float:
        """t_f."""
        return float(self.times[-1])

    @property
    def cost(self) -> float:
        """The integral of the running cost."""
        return float(self.states[0, -1] - self.states[-1, -1])


def judged(task: Task, path: Reconstruction) -> Reconstruction:
    """Returns `path` with its faults. If its own states show none, they are those of flying its controls again."""
    faults = _faults(task, path, path.times, path.states)
    return dataclasses.replace(path, faults=faults or fly(task, path.states[0], path.times, path.controls).faults)


def until_arrival(task: Task, path: Reconstruction) -> Reconstruction:
    """Returns `path` up to its first row that is clearly inside the target, or else up to any near miss."""
    finite = np.isfinite(path.states).all(1)
    misses = np.where(finite, task.target.in_cells(np.nan_to_num(path.states[:, :-1]), path.times), np.inf)
    last = int(np.argmin(np.maximum(misses, -_INSIDE)))
    if misses[last] > (_NEAR_MISS if last else 0.0):
        return path
    return Reconstruction(path.times[: last + 1], path.states[: last + 1], path.controls[:last])


def fly(task: Task, first: np.ndarray, times: np.ndarray, controls: np.ndarray) -> Reconstruction:
    """Flies `controls` from a full state with SciPy's adaptive integrator, and judges that, also between the rows."""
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
            fault = f"cannot be flown beyond time {span[0]:.4g}, where the dynamics are not finite"
            return Reconstruction(times[: len(states)], np.array(states), controls[: len(states) - 1], faults=(fault,))
        crossed = np.sum(np.max(np.abs(np.diff(flown.y[:-1])).T / task.cells, axis=1))
        looks.append(np.linspace(*span, _LOOKS * math.ceil(max(crossed, 1)) + 1)[1:])
        seen.append(flown.sol(looks[-1]).T)
        states.append(flown.y[:, -1])
    path = Reconstruction(times, np.array(states), controls)
    return dataclasses.replace(path, faults=_faults(task, path, np.concatenate(looks), np.vstack(seen)))


def _faults(task: Task, path: Reconstruction, times: np.ndarray, states: np.ndarray) -> tuple[str, ...]:
    """Judges `path`, with the obstacle looked at on the full `states` at `times`."""
    if not (np.isfinite(states).all() and np.isfinite(path.controls).all()):
        return ("meets states where the dynamics are not finite",)
    faults = []
    if not (miss := task.target.at(path.states[-1, :-1], path.duration)) <= 0:
        faults.append(f"ends {miss:.3g} outside the target")
    if obstacle := task.obstacle:
        shares = obstacle.highest_between(states[:, :-1], times, obstacle.in_cells(states[:, :-1], times))
        states, times = np.vstack([states, between(states, shares)]), np.append(times, between(times, shares))
        if not (depths := obstacle.at(states[:, :-1], times)).max() <= 0:
            faults.append(f"goes {depths.max():.3g} into the obstacle at time {times[depths.argmax()]:.4g}")
    if (overspent := -path.states[-1, -1]) > _ROUNDING * path.states[0, -1]:
        faults.append(f"overspends its budget by {overspent:.3g}")
    if (beyond := excess_over(task.dynamics.control_space, path.controls)) > ROUNDING:
        faults.append(f"leaves the control space by {beyond:.1%}")
    return tuple(faults)
