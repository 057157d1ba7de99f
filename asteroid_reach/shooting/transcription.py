"""Discretises a `ControlProblem` by single shooting: evaluates its constraints on a mesh, and linearises them."""

import math

import numpy as np
from scipy import sparse

from asteroid_reach.shooting.control_problem import COST, TIME, ControlProblem, Iterate, Schedule
from asteroid_reach.shooting.subproblem import ConstraintRows, Sensitivity, Subproblem, breach

# One step stretches the mesh by at most `_MAX_STRETCH` of its length. The stretch is damped `_STRETCH_DAMPING` times as
# strongly as the controls are.
_MAX_STRETCH, _STRETCH_DAMPING = 0.3, 10.0


def simulate(problem: ControlProblem, schedule: Schedule, deadline: float | None, step: float = 0.0) -> Iterate:
    """Integrates `schedule` in the problem's model, and returns the iterate.

    The Runge-Kutta steps are at most `step` long. By default the problem chooses that limit.
    """
    states = problem.model.shoot(problem.start, *_spans(problem, schedule), step or problem.max_step(schedule))
    if problem.runs_on_time:  # Take the times from the mesh, so that rounding cannot make an arrival late.
        edges = np.arange(len(schedule) + 1)
        states[:, TIME] = np.interp(np.arange(len(states)) / problem.samples, edges, schedule.edges)
    if np.isfinite(states[-1]).all():
        states[-1, COST] += problem.terminal_cost(states[-1])
    else:
        problem.explain_divergence(states)
    return evaluate(problem, schedule, states, deadline)


def evaluate(problem: ControlProblem, schedule: Schedule, states: np.ndarray, deadline: float | None) -> Iterate:
    """Evaluates the constraints on the given `states`, and returns the iterate."""
    if not np.isfinite(states).all() or np.diff(states[:, TIME]).min() < 0:
        return Iterate(problem, schedule, states)
    max_cost = problem.max_cost if deadline is None else np.inf
    # If the independent variable is time, the bound on the stretch of the mesh already enforces the deadline.
    max_time = np.inf if problem.runs_on_time else deadline or problem.max_time
    limits = (states[-1, COST:] - [max_cost, max_time]) / problem.units
    with np.errstate(invalid="ignore", over="ignore"):  # An iterate that diverges gets an infinite violation below.
        miss, planes = _split(problem, problem.miss(states[-1]))
        excess = np.concatenate([np.append(planes, limits) + problem.margin, problem.path_constraints(states).ravel()])
        if (rows := problem.control_rows(states)) is not None:
            excess = np.append(excess, rows @ schedule.controls.ravel())
        violation = float(breach(miss, excess, 1 - problem.margin).max())
    return Iterate(problem, schedule, states, miss, excess, math.inf if math.isnan(violation) else violation)


def linearise(problem: ControlProblem, schedule: Schedule, states: np.ndarray, step: float) -> Sensitivity:
    """Linearises the model about `states`, which need not be the trajectory that `schedule` produces."""
    derivatives = problem.model.linearise(states[:-1], *_spans(problem, schedule), step)
    return Sensitivity(derivatives, problem.samples, problem.stretched(schedule))


def convexify(
    iterate: Iterate, sensitivity: Sensitivity, deadline: float | None, scale: float, damping: float
) -> Subproblem | None:
    """Returns the convex problem of one step, or None if a derivative is not finite.

    The objective is divided by `scale`.
    """
    problem, states = iterate.problem, iterate.states
    cost_and_time = np.eye(states.shape[1])[COST:]
    cost_and_time[COST] += problem.terminal_cost_slopes(states[-1])
    objective = cost_and_time[TIME] if deadline is None else cost_and_time[COST] / problem.max_rate
    miss_slopes, plane_slopes = _split(problem, problem.miss_slopes(states[-1]))
    at_end = sensitivity.gradients(*_at_arrival(states, np.vstack([objective / scale, miss_slopes])))

    spans, slopes = _at_arrival(states, np.vstack([plane_slopes, cost_and_time / problem.units[:, None]]))
    along_path = problem.path_slopes(states)
    spans = np.append(spans, np.repeat(np.arange(len(along_path)), along_path.shape[1]))
    slopes = np.vstack([slopes, along_path.reshape(-1, *slopes.shape[1:])])
    if not (np.isfinite(at_end).all() and np.isfinite(slopes).all()):
        return None

    unknowns = problem.controls.lifted(iterate.schedule.controls)
    weights = iterate.in_time.widths / scale
    curvature = damping * weights[:, None] * np.ones(unknowns.shape)
    if deadline is not None:
        curvature += problem.cost_curvature(iterate) / (problem.max_rate * scale)
    room = (deadline or problem.max_time) / iterate.duration - 1 if problem.runs_on_time else np.inf
    return Subproblem(
        unknowns=unknowns,
        free=problem.controls.free,
        cones=problem.controls.cones,
        gradient=at_end[0],
        curvature=np.append(curvature, damping * _STRETCH_DAMPING * weights @ problem.stretched(iterate.schedule)),
        miss=iterate.miss,
        miss_rows=at_end[1:],
        aim=1 - problem.margin,
        excess=iterate.excess,
        excess_rows=ConstraintRows(sensitivity, spans, slopes, _on_unknowns(iterate, unknowns)),
        stretch=(-_MAX_STRETCH, min(room, _MAX_STRETCH)),
    )


def apply_change(problem: ControlProblem, schedule: Schedule, change: np.ndarray, deadline: float | None) -> Schedule:
    """Returns `schedule` after applying `change`, the solution of a subproblem."""
    count, size = schedule.controls.shape
    controls = problem.controls.inside(schedule.controls + change[:-1].reshape(count, -1)[:, :size])
    changed = Schedule.with_widths(schedule.widths * (1 + change[-1] * problem.stretched(schedule)), controls)
    at_deadline = problem.runs_on_time and deadline is not None and changed.end > deadline * (1 - 1e-6)
    return changed.ending_at(deadline) if deadline and at_deadline else changed


def _spans(problem: ControlProblem, schedule: Schedule) -> tuple[np.ndarray, np.ndarray]:
    """Returns the lifted control and the width of each span."""
    controls = np.repeat(problem.controls.lifted(schedule.controls), problem.samples, axis=0)
    return controls, np.repeat(schedule.widths / problem.samples, problem.samples)


def _on_unknowns(iterate: Iterate, unknowns: np.ndarray) -> sparse.csr_array | None:
    """Returns the problem's `control_rows` with zero columns for the other `unknowns` and for the stretch."""
    if (rows := iterate.problem.control_rows(iterate.states)) is None:
        return None
    interval, component = np.divmod(rows.indices, iterate.schedule.controls.shape[1])
    columns = interval * unknowns.shape[1] + component
    return sparse.csr_array((rows.data, columns, rows.indptr), (rows.shape[0], unknowns.size + 1))


def _split(problem: ControlProblem, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the target's `rows` as a pair: those whose norm is bounded, and those that are bounded one by one."""
    return (rows, rows[:0]) if problem.round_target else (rows[:0], rows)


def _at_arrival(states: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Converts derivatives `[count, size]` at the final state to the arguments of `Sensitivity.gradients`."""
    return np.full(len(slopes), len(states) - 2), np.stack([0 * slopes, slopes], 1)
