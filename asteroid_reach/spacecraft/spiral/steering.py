"""Simulates a feedback law on mean elements in an `OrbitalProblem`, which gives an initial guess for a spiral."""

from collections.abc import Callable

import numpy as np

from asteroid_reach.shooting.control_problem import COST, TIME
from asteroid_reach.shooting.schedule import Schedule
from asteroid_reach.spacecraft.spiral.orbital import ANGLE, OrbitalProblem
from asteroid_reach.spacecraft.spiral.turn_mesh import INTERVAL, PER_TURN, coast_for, even

# A law takes the mean inertial state, the time, the mass, and some angles ahead along the orbit. It returns the thrust
# at each of those angles, in N and in the orbit frame.
Law = Callable[[np.ndarray, float, float, np.ndarray], np.ndarray]
# The law is evaluated at least twice per turn, and at least this many times in a flight.
_LEAST_UPDATES = 24


def steered(problem: OrbitalProblem, law: Law, duration: float) -> Schedule:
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
