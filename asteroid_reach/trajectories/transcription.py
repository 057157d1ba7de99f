"""A `Task` as a finite problem: controls that are held on even intervals, and the constraints on samples of each."""

import dataclasses
import functools
import math

import numpy as np

from asteroid_reach.optimiser.calculus import slopes
from asteroid_reach.optimiser.subproblem import (
    STRETCH_DAMPING,
    Cone,
    Controls,
    Subproblem,
    stretch_within,
    stretched,
)
from asteroid_reach.trajectories.control_set import ControlSet
from asteroid_reach.trajectories.kinks import Kinks
from asteroid_reach.trajectories.task import Level, Task, between

# Trajectories aim this many cells inside the target and clear of the obstacle, and count with half of it left. That
# exceeds the error of interpolating a disc whose radius is three cells.
_MARGIN = 0.006
_SAMPLES = 4
# The steps of the differences: in cells, in half-widths of the control set, and as a share of the time. Differences,
# because a norm at zero or a table has no derivative.
_STATE_STEP, _CONTROL_STEP, _TIME_STEP = 0.03, 0.01, 1e-3
# The target is described by its tangent planes at the arrival and this many cells either way along each axis. One plane
# knows neither a corner nor a curve, and the arrival would zigzag.
_TANGENTS = np.array([0.1, 0.4, 1.2])


@dataclasses.dataclass(frozen=True, eq=False)
class Schedule:
    """The controls `z[intervals, size]` of a `ControlSet`, each held for an equal share of the `duration`."""

    duration: float
    z: np.ndarray

    def times(self, samples: int = 1) -> np.ndarray:
        """Returns the times that cut each interval into that many `samples`."""
        return np.linspace(0.0, self.duration, samples * len(self.z) + 1)


@dataclasses.dataclass(frozen=True, eq=False)
class Shot:
    """A schedule flown in the model: a `Trial`.

    Attributes:
        states: The state at every sample.
        effort: The time at the greatest running cost that costs as much.
        peaks: Where the obstacle is nearest from each sample to the next, as a share of the way.
        depths: The distance into the obstacle in cells, as `[2, spans]`: at each peak, and at the sample after it.
    """

    schedule: Schedule
    states: np.ndarray
    cost: float
    effort: float
    violation: float = math.inf
    feasible: bool = False
    peaks: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0))
    depths: np.ndarray = dataclasses.field(default_factory=lambda: np.empty((2, 0)))

    @property
    def duration(self) -> float:
        return self.schedule.duration

    def objective(self, deadline: float | None) -> float:
        return self.duration if deadline is None else self.effort


@dataclasses.dataclass(frozen=True, eq=False)
class TaskTranscription:
    """A `Transcription` from one `start`. A greater `strictness` takes shorter steps and wider margins.

    The unknowns of an interval are its controls z, and a bound on each of the cost's `kinks`. With no deadline, a
    trajectory ends by the `latest` time.
    """

    task: Task
    start: np.ndarray
    space: ControlSet
    kinks: Kinks
    latest: float
    strictness: int = 1

    def step_for(self, schedule: Schedule, iterate: Shot | None = None) -> float:
        return self.task.cell_time / self.strictness

    def judge(self, schedule: Schedule, deadline: float | None, step: float) -> Shot:
        controls, begins, length, substeps = self._spans(schedule, step)
        increments = self.task.shoot(self.start, controls, begins, np.full(len(begins), length), substeps)
        moved = np.cumsum(np.asarray(increments, float), axis=0)
        cost = -float(moved[-1, -1])
        shot = Shot(schedule, np.vstack([self.start, self.start + moved[:, :-1]]), cost, cost / self.task.max_rate)
        if not np.isfinite(moved).all():
            return shot
        if obstacle := self.task.obstacle:
            times = schedule.times(_SAMPLES)
            at_samples = obstacle.in_cells(shot.states, times)
            peaks = obstacle.highest_between(shot.states, times, at_samples)
            at_peaks = obstacle.in_cells(between(shot.states, peaks), between(times, peaks))
            shot = dataclasses.replace(shot, peaks=peaks, depths=np.array([at_peaks, at_samples[1:]]))
        violation = np.nan_to_num(self.residuals(shot, deadline)[1].max(initial=0.0), nan=np.inf)
        return dataclasses.replace(shot, violation=float(violation), feasible=bool(violation <= self._margin / 2))

    def residuals(self, iterate: Shot, deadline: float | None) -> tuple[np.ndarray, np.ndarray]:
        """Returns no miss, and in cells the excess of the budget, of the target's planes and of the `depths`."""
        overspent = (iterate.cost - self.task.max_cost) / self._cost_cell if deadline is None else -np.inf
        excess = [[overspent + self._margin], self._tangents(iterate)[0] + self._margin]
        if self.task.obstacle:
            # A start on the obstacle's edge can gain its distance only gradually.
            gained = self._margin * np.arange(len(iterate.peaks)) / (4 * _SAMPLES) - self._first_depth
            excess.append((iterate.depths + np.minimum(self._margin, gained)).ravel())
        return np.empty(0), np.concatenate(excess)

    def subproblem(
        self, iterate: Shot, deadline: float | None, step: float, scale: float, damping: float
    ) -> Subproblem | None:
        schedule, (count, size) = iterate.schedule, iterate.schedule.z.shape
        moves, spends, bends = self._linearised(iterate, step)
        rows = [spends[None] / self._cost_cell, self._tangents(iterate)[1] @ moves[-1]]
        if obstacle := self.task.obstacle:
            times, peaks = schedule.times(_SAMPLES), iterate.peaks
            at_peaks = self._gradients(obstacle, between(iterate.states, peaks), between(times, peaks))
            at_samples = self._gradients(obstacle, iterate.states[1:], times[1:])
            rows.append(np.einsum("si,sij->sj", at_peaks, between(moves, peaks)))
            rows.append(np.einsum("si,sij->sj", at_samples, moves[1:]))
        if not np.isfinite(excess_rows := np.vstack(rows)).all():
            return None
        unknowns = np.column_stack([schedule.z, self.kinks.norms(schedule.z)])
        curvature = damping * np.append(np.full(unknowns.size, schedule.duration / count / scale), STRETCH_DAMPING)
        if deadline is None:
            gradient = np.append(np.zeros(unknowns.size), schedule.duration / scale)
        else:
            gradient = spends / (self.task.max_rate * scale)
            curvature += bends / (self.task.max_rate * scale)
        own = self.space.cone
        in_set = Cone(np.pad(own.rows, ((0, 0), (0, unknowns.shape[1] - size))), own.offset, own.second_order)
        return Subproblem(
            controls=Controls(unknowns, range(unknowns.shape[1]), [in_set, *self.kinks.cones()]),
            gradient=gradient,
            curvature=curvature,
            miss=np.empty(0),
            miss_rows=np.empty((0, len(gradient))),
            aim=1.0,
            excess=self.residuals(iterate, deadline)[1],
            excess_rows=excess_rows,
            stretch=stretch_within(schedule.duration, deadline or self.latest),
        )

    def changed(self, schedule: Schedule, change: np.ndarray, deadline: float | None) -> Schedule:
        count, size = schedule.z.shape
        z = self.space.inside(schedule.z + change[:-1].reshape(count, -1)[:, :size])
        return Schedule(stretched(schedule.duration, change, deadline), z)

    @property
    def _margin(self) -> float:
        return _MARGIN * self.strictness

    @functools.cached_property
    def _first_depth(self) -> float:
        return float(self.task.obstacle.in_cells(self.start, 0.0)) if self.task.obstacle else -math.inf

    @property
    def _cost_cell(self) -> float:
        return min(self.task.max_rate * self.task.cell_time, self.task.max_cost / 32)

    def _spans(self, schedule: Schedule, step: float) -> tuple[np.ndarray, np.ndarray, float, int]:
        """Returns the control and the first time of each sample's span, their length, and the steps across one."""
        times = schedule.times(_SAMPLES)
        controls = np.repeat(self.space.controls(schedule.z), _SAMPLES, axis=0)
        return controls, times[:-1], times[1], max(math.ceil(times[1] / step), self.strictness)

    def _gradients(self, level: Level, states: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Returns the slopes of `level`, in cells, along the state and the time."""
        steps = _STATE_STEP * np.append(self.task.cells, self.task.cell_time)
        points = np.column_stack([states, times])
        return slopes(lambda at: level.in_cells(at[..., :-1], at[..., -1])[..., None], points, steps)[:, 0]

    def _tangents(self, iterate: Shot) -> tuple[np.ndarray, np.ndarray]:
        """Returns the value at the arrival of each of the target's planes, and its `_gradients`."""
        axes = np.diag(self.task.cells)
        offsets = np.vstack([0 * axes[:1], *(cells * side * axes for cells in _TANGENTS for side in (1, -1))])
        points, times = iterate.states[-1] + offsets, np.full(len(offsets), iterate.duration)
        gradients = self._gradients(self.task.target, points, times)
        planes = self.task.target.in_cells(points, times) - np.sum(gradients[:, :-1] * offsets, axis=1)
        # Where the target is not convex a plane lies above it. It is lowered, and by more, so that it does not bind.
        above = planes - planes[0]
        return planes[0] + np.where(above > 0, -10 * above, above), gradients

    def _linearised(self, iterate: Shot, step: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns how the unknowns move each sample's state and time, and the cost's slope and curvature in them."""
        schedule, (count, size), axes = iterate.schedule, iterate.schedule.z.shape, len(self.start)
        _, begins, length, substeps = self._spans(schedule, step)
        z = np.repeat(schedule.z, _SAMPLES, axis=0)

        # Each span is flown with one of its state, its controls and the duration moved back, not at all, and ahead.
        steps = np.concatenate([_STATE_STEP * self.task.cells, np.full(size, _CONTROL_STEP), [_TIME_STEP]])
        points = np.column_stack([iterate.states[:-1], z, np.ones(len(z))])
        inward = np.zeros_like(points)  # The user's functions may be undefined beyond the control's bounds.
        inward[:, axes:-1] = np.clip(z, _CONTROL_STEP - 1, 1 - _CONTROL_STEP) - z
        shifts = inward + np.array([-1, 0, 1])[:, None, None] * steps
        moved = points[:, None] + shifts[..., None] * np.eye(len(steps))
        states, controls, stretch = moved[..., :axes], moved[..., axes:-1], moved[..., -1]
        increments = self.task.increments(
            states, self.space.controls(controls), begins[:, None] * stretch, length * stretch, substeps
        )
        weights = length * self.kinks.weights((iterate.states[:-1] + iterate.states[1:]) / 2)
        increments[..., -1] = -increments[..., -1] - np.sum(weights[:, None] * self.kinks.norms(controls), axis=-1)
        behind, middle, ahead = np.swapaxes(increments, -1, -2)
        bends = (behind + ahead - 2 * middle) / steps**2
        local = (ahead - behind) / (2 * steps) - bends * inward[:, None]

        # The last row is first the cost so far, and then the time.
        width = size + weights.shape[1]
        moves = np.zeros((len(z) + 1, axes + 1, count * width + 1))
        for index, jacobian in enumerate(local):
            following, first = moves[index + 1], index // _SAMPLES * width
            following[:] = moves[index] + jacobian[:, :axes] @ moves[index, :axes]
            following[:, first : first + size] += jacobian[:, axes:-1]
            following[:, -1] += jacobian[:, -1]
            following[-1, first + size : first + width] += weights[index]
        spends = moves[-1, -1].copy()
        moves[:, -1] = 0.0
        moves[:, -1, -1] = schedule.times(_SAMPLES)
        by_interval = np.maximum(bends[:, -1, axes:-1].reshape(count, _SAMPLES, size).sum(1), 0.0)
        return moves, spends, np.append(np.pad(by_interval, ((0, 0), (0, width - size))), 0.0)
