"""The guidance of a spiral: following a law on mean elements, and a law for the last turns.

In the last turns the target is smaller than the grid's cells. The terminal law predicts the miss at the closest
approach on the present orbit, and removes it with the least control energy. It aims just inside the target's boundary,
because reaching the centre can cost much more.
"""

import math
from collections.abc import Callable

import numpy as np

from asteroid_reach.reach.numerics.calculus import nearest_in_ellipsoid, slopes
from asteroid_reach.shooting.control_problem import COST, TIME, Schedule
from asteroid_reach.spacecraft.mission.target import Target
from asteroid_reach.spacecraft.physics.frames import ANOMALY, SIZE, Chart, from_elements, to_elements
from asteroid_reach.spacecraft.spiral.orbital import ANGLE, EquinoctialProblem
from asteroid_reach.spacecraft.spiral.turn_mesh import INTERVAL, PER_TURN, coast_for, even

# A law takes the mean inertial state, the time, the mass, and some angles ahead along the orbit. It returns the thrust
# at each of those angles, in N and in the orbit frame.
Law = Callable[[np.ndarray, float, float, np.ndarray], np.ndarray]
# The law is evaluated at least twice per turn, and at least this many times in a flight.
_LEAST_UPDATES = 24
# The law aims for this target distance, and plans to reach it in this fraction of the remaining time.
_AIM, _HURRY = 0.8, 0.25
_ROUND = np.linspace(0.0, 2 * np.pi, 24, endpoint=False)
_NEARBY = _ROUND[1] * np.linspace(-0.5, 0.5, 5)


def steered(problem: EquinoctialProblem, law: Law, duration: float) -> Schedule:
    """Returns the schedule of thrust that `law` produces in a flight of `duration` seconds."""
    state, coast = problem.start, coast_for(1)
    throttles, times = list[np.ndarray](), [np.zeros(1)]
    held = int(np.clip(duration / problem.mean_period * PER_TURN / _LEAST_UPDATES, 1, PER_TURN // 2))
    step, ahead = problem.max_step(coast), INTERVAL * (np.arange(held) + 0.5)

    def flown(throttle: np.ndarray) -> np.ndarray:
        return problem.model.shoot(state, problem.controls.lifted(throttle), coast.widths[: len(throttle)], step)

    while state[TIME] < duration:
        mean = state.copy()
        if problem.gravity.degree:  # Averaging over one turn of coasting removes the field's short-period terms.
            mean[:ANGLE] = flown(coast.controls)[:-1, :ANGLE].mean(0)
        mass = problem.scenario.spacecraft.wet_mass - state[COST]
        thrust = law(problem.chart.to_inertial(problem.spherical(mean)), state[TIME], mass, ahead)
        throttle = problem.controls.inside(np.nan_to_num(thrust) / problem.max_thrust)
        states = flown(throttle)
        is_bound = np.isfinite(states).all() and np.hypot(*states[-1, 1:3]) < 1
        if throttles and not is_bound:
            break
        state = states[-1]
        throttles.append(throttle)
        times.append(states[1:, TIME])
    count = max(int(np.abs(np.concatenate(times) - duration).argmin()), 1)
    return even(np.vstack(throttles)[:count])


def terminal_acceleration(target: Target, states: np.ndarray, time_left: float) -> np.ndarray:
    """Returns the inertial acceleration `[count, 3]` for the inertial `states[count, 6]`."""
    angles = np.zeros(len(states))
    for offsets in () if target.any_phase else (_ROUND, _NEARBY, _NEARBY / 4):
        misses = _miss_ahead(target, states[:, None], angles[:, None] + offsets)
        angles += offsets[np.linalg.norm(misses, axis=-1).argmin(1)]
    misses = _miss_ahead(target, states, angles)

    # The Gramian measures how well each direction of the miss can be controlled on the remaining arc. It is computed
    # for the first flight only, and is used for all of them.
    arc = _ROUND * min(time_left / period_of(target), 1.0)
    along_arc = _by_velocity(target, _coasted(target.gm, states[0], arc), angles[0] - arc)
    gramian = np.mean(along_arc @ np.swapaxes(along_arc, 1, 2), axis=0)
    authority, directions = np.linalg.eigh(gramian)
    roots, misses = np.sqrt(np.maximum(authority, 1e-12 * authority.max())), misses @ directions
    # In units of Δv the target is an ellipsoid, and the cheapest correction leads to its nearest point.
    corrections = nearest_in_ellipsoid(misses / roots, _AIM / roots) - misses / roots
    multipliers = (corrections / roots) @ directions.T
    return np.einsum("nki,nk->ni", _by_velocity(target, states, angles), multipliers) / (_HURRY * time_left)


def period_of(target: Target) -> float:
    """Returns the period of the target's orbit, in s."""
    return 2 * math.pi * math.sqrt(target.as_orbit().centre[SIZE] ** 3 / target.gm)


def _coasted(gm: float, states: np.ndarray, angles: np.ndarray) -> np.ndarray:
    return from_elements(gm, to_elements(gm, states) + np.multiply.outer(angles, np.arange(6) == ANOMALY))


def _miss_ahead(target: Target, states: np.ndarray, angles: np.ndarray) -> np.ndarray:
    chart = Chart(target.spin)
    return target.miss(chart, chart.from_inertial(_coasted(target.gm, states, angles)))


def _by_velocity(target: Target, states: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Returns the derivatives `[count, entries, 3]` of `_miss_ahead` with respect to the velocity."""

    def miss(velocities: np.ndarray) -> np.ndarray:
        pushed = np.concatenate(np.broadcast_arrays(states[:, None, :3], velocities), -1)
        return _miss_ahead(target, pushed, angles[:, None])

    return slopes(miss, states[:, 3:], np.full(3, 1e-3 * target.speed_tolerance))
