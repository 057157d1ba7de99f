"""From rough trajectories of any dynamics to a locally optimal and verified one, or to the reason why there is none."""

import dataclasses
import functools
from collections.abc import Iterable

import numpy as np

from asteroid_reach.errors import NoTransferError
from asteroid_reach.optimiser.descent import descend
from asteroid_reach.trajectories.control_set import ControlSet
from asteroid_reach.trajectories.kinks import Kinks
from asteroid_reach.trajectories.task import Task
from asteroid_reach.trajectories.trajectory import Reconstruction, fly
from asteroid_reach.trajectories.transcription import Schedule, Shot, TaskTranscription

# The least of these meshes is used on which no interval crosses more than `_CELLS` cells. Each is compiled.
INTERVALS, _CELLS = (100, 200, 400), 2.0
# Where the cost is flat in the final time, as for the mountain car, the spacecraft's limits stop 0.5% short.
_descend = functools.partial(descend, iterations=150, converged=1e-5)
# To tell how far off a deadline is, the fastest trajectory may take this many times the longest time that was solved.
_OVERTIME = 4.0


def refined(task: Task, guesses: Iterable[Reconstruction], deadline: float | None, horizon: float) -> Reconstruction:
    """Returns the cheapest verified trajectory by `deadline`, or with None the fastest by `horizon`.

    Args:
        task: The problem.
        guesses: At least one, all from one start, each with steps of equal length.
        deadline: When to arrive by.
        horizon: The longest time that was solved for.

    Raises:
        NoTransferError: If none is found.
    """
    guesses, space = list(guesses), ControlSet.of(task.dynamics.control_space)
    states = guesses[0].states[:, :-1]
    kinks = Kinks.along(task, space, states[np.isfinite(states).all(1)])
    transcription = TaskTranscription(task, states[0], space, kinks, _OVERTIME * horizon)
    schedules = [_schedule(task, space, guess, deadline) for guess in guesses]
    shots = _ranked([_descend(transcription, schedule, deadline) for schedule in schedules], deadline)
    latest = deadline or horizon
    if not shots[0].feasible:
        # With any budget and more time, something may arrive: a better guess, or the sign of what binds.
        unlimited = dataclasses.replace(transcription, task=dataclasses.replace(task, max_cost=np.inf))
        fastest = _ranked([_descend(unlimited, shot.schedule, None) for shot in shots[:2]], None)[0]
        if not fastest.feasible:
            raise _why_never(unlimited, fastest, horizon)
        shots = [fastest]
        if fastest.duration <= latest:
            shots = [_descend(transcription, fastest.schedule, latest)]
        if deadline is None and shots[0].cost <= task.max_cost:
            # The cheapest trajectory is within the budget, so the fastest that is can be sought from there.
            shots = [_descend(transcription, shots[0].schedule, None)]
    if shots[0].duration > latest:
        raise NoTransferError(
            "time",
            f"time binds: the fastest trajectory that was found takes {shots[0].duration:.6g}, and {latest:.6g} is "
            f"allowed. Give a later {'deadline' if shots[0].duration <= horizon else 'max_time'}.",
        )
    if shots[0].cost > task.max_cost:
        raise NoTransferError(
            "propellant",
            f"the budget binds: arriving by {latest:.6g} costs {shots[0].cost:.4g}, and max_cost is "
            f"{task.max_cost:.4g}. Raise max_cost, or allow more time.",
        )
    return _verified(transcription, [shot for shot in shots if shot.feasible and shot.duration <= latest], deadline)


def _schedule(task: Task, space: ControlSet, guess: Reconstruction, deadline: float | None) -> Schedule:
    """Returns the mean controls of `guess` on a mesh, hurried if it ends after the `deadline`."""
    peak = np.nanmax(np.abs(np.diff(guess.states[:, :-1], axis=0)) / task.cells, initial=0.0) * len(guess.controls)
    count = next((count for count in INTERVALS if peak <= _CELLS * count), INTERVALS[-1])
    steps = np.repeat(np.nan_to_num(space.scaled(guess.controls)), count, axis=0)
    z = steps.reshape(count, -1, len(space.half)).mean(1)
    return Schedule(min(guess.duration, deadline or np.inf), space.inside(z))


def _ranked(shots: list[Shot], deadline: float | None) -> list[Shot]:
    """Returns those that arrive, best first, and then the misses, nearest first."""
    return sorted(shots, key=lambda s: (not s.feasible, s.objective(deadline) if s.feasible else s.violation))


def _verified(transcription: TaskTranscription, shots: list[Shot], deadline: float | None) -> Reconstruction:
    """Returns the first of `shots` that passes. One that the model's errors spoil is refined more strictly."""
    task, faults = transcription.task, tuple[str, ...]()
    for shot in shots:
        for strictness in (1, 4, 16):
            if strictness > 1:
                finer = np.repeat(shot.schedule.z, 2 if len(shot.schedule.z) < INTERVALS[-1] else 1, axis=0)
                stricter = dataclasses.replace(transcription, strictness=strictness)
                shot = _descend(stricter, Schedule(shot.duration, finer), deadline)
            first, controls = (
                np.append(transcription.start, task.max_cost),
                transcription.space.controls(shot.schedule.z),
            )
            path = fly(task, first, shot.schedule.times(), controls)
            if path.verified:  # It sets out with just what it spends.
                return dataclasses.replace(path, states=path.states - np.eye(len(first))[-1] * path.states[-1, -1])
            faults = path.faults
    raise NoTransferError(
        "numerics", f"the refined trajectory {' and '.join(faults)}. Widen the target, or solve on a finer grid."
    )


def _why_never(transcription: TaskTranscription, nearest: Shot, horizon: float) -> NoTransferError:
    """Blames the obstacle if a trajectory arrives without it."""
    if transcription.task.obstacle:
        free = dataclasses.replace(transcription, task=dataclasses.replace(transcription.task, obstacle=None))
        if _descend(free, nearest.schedule, None).feasible:
            return NoTransferError(
                "constraint",
                "a constraint binds: no trajectory was found that keeps out of the obstacle. Change the obstacle or "
                "the start, or solve with a greater max_time and max_cost.",
            )
    return NoTransferError(
        "time",
        f"time binds: no trajectory was found that arrives, and the value function ends at {horizon:.6g}. "
        "Solve with a greater max_time and max_cost, or widen the target.",
    )
