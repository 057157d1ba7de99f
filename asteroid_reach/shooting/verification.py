"""Verifies a trajectory of a user's own dynamics, with an integrator that the optimiser does not use."""

import dataclasses
import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.integrate import solve_ivp

from asteroid_reach.reach.definition.task import Task, between
from asteroid_reach.reach.method.front import Reconstruction
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.numerics.players import ROUNDING, excess_over

# The integrator's absolute tolerance, in cells. It is about the best that single-precision dynamics allow.
_TOLERANCE = 1e-6
# The obstacle is checked at least this many times in each step, and at least this many times per cell crossed.
_LOOKS = 16
# A state that is this many cells inside the target is still inside it when the controls are integrated again.
_INSIDE = 0.02
# If a trajectory misses the target by at most this many cells, its closest approach is treated as its arrival.
_NEAR_MISS = 2.0


# A trajectory counts as touching the edge of the grid if it comes within this many cells of the edge.
_TOUCHING = 0.5
_BEYOND_THE_START = 0.01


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


def edge_warnings(lattice: Lattice, paths: Sequence[Reconstruction]) -> list[str]:
    """Returns a warning if `paths` touch or leave the grid, because Σ ignores the routes beyond the grid."""
    findings = []
    for axis, column in enumerate(np.vstack([path.states[:, :-1] for path in paths]).T):
        ends = ("lower", lattice.lo[axis], column.min(), -1), ("upper", lattice.hi[axis], column.max(), 1)
        for side, end, farthest, outward in () if lattice.periodic[axis] else ends:
            cells = outward * (farthest - end) / lattice.spacings[axis]
            # A route that only begins at the edge, and moves inward from there, is not held back by it.
            beyond_start = outward * (farthest - column[0]) / lattice.spacings[axis]
            if cells > -_TOUCHING and beyond_start > _BEYOND_THE_START:
                verb = "leaves" if cells > 0 else "touches"
                findings.append(
                    f"{verb} the grid at the {side} end of axis {axis} ({end:.4g}), reaching {farthest:.4g}"
                )
    if not findings:
        return []
    return [
        f"grid: the trajectory {'; it '.join(findings)}. The estimated front (Σ) counts only routes inside the "
        "grid, so a better route may lie beyond that edge. Widen the grid there and solve again."
    ]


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
