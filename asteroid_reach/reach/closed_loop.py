"""Simulates many flights under a feedback policy, each with its own disturbance."""

import abc
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.reach.method.augmented import Budgeted
from asteroid_reach.reach.numerics.compiling import jit_with_options
from asteroid_reach.reach.numerics.players import is_disturbed
from asteroid_reach.reach.value_function import ValueFunction

# A new random disturbance is drawn this many times during each flight.
_GUSTS = 8
# The policy of a user's dynamics is evaluated at least `_LEAST_STEPS` times per flight, and at least `_STEPS_PER_CELL`
# times while the fastest state crosses one cell.
_LEAST_STEPS, _STEPS_PER_CELL = 400, 4


class ClosedLoop(abc.ABC):
    """A system that is controlled by its policy. The last entry of its state is the remaining budget.

    Attributes:
        first: The state at time zero.
        duration: The longest time that a flight may take.
        steps: The number of times that the policy is evaluated in that time.
        disturbances: The number of components of a random disturbance direction, or zero if there is no disturbance.
    """

    first: np.ndarray
    duration: float
    steps: int
    disturbances: int

    @abc.abstractmethod
    def advance(self, states: np.ndarray, time: float, directions: np.ndarray, opposed: np.ndarray) -> np.ndarray:
        """Takes one step. Flights marked in `opposed` get the worst disturbance, and others one along `directions`."""

    @abc.abstractmethod
    def target_distance(self, states: np.ndarray, time: float) -> np.ndarray:
        """Returns a measure of the distance to the target, which is at most 1 inside the target."""

    @abc.abstractmethod
    def is_allowed(self, before: np.ndarray, after: np.ndarray, time: float) -> np.ndarray:
        """Marks the flights that satisfied the constraints during the step that began at `time`."""

    def terminal_cost(self, states: np.ndarray) -> np.ndarray:
        """Returns the cost that each flight pays if it arrives at its present state."""
        return np.zeros(len(states))

    def fly(self, flights: int, worst: bool, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns, for each flight, whether it arrived, the cost that it spent, and its least `target_distance`.

        With `worst`, each flight has a random disturbance for a short random time before the worst one begins.
        Otherwise all the flights would be identical.
        """
        generator, count = np.random.default_rng(seed), flights if self.disturbances else 1
        gusts = generator.normal(size=(_GUSTS, count, max(self.disturbances, 1)))
        gusts /= np.linalg.norm(gusts, axis=-1, keepdims=True)
        openings = generator.uniform(0, self.steps / _GUSTS, count) if worst else np.full(count, np.inf)
        states, allowed = np.tile(self.first, (count, 1)), np.ones(count, bool)
        nearest, step = self.target_distance(states, 0.0), self.duration / self.steps
        for index in range(self.steps):
            if not (flying := allowed & (nearest > 1)).any():
                break
            moved = self.advance(states, index * step, gusts[index * _GUSTS // self.steps], index >= openings)
            allowed &= ~flying | np.isfinite(moved).all(1)
            moved = np.where((flying & allowed)[:, None], moved, states)
            allowed &= ~flying | self.is_allowed(states, moved, index * step)
            nearest = np.where(flying, np.fmin(nearest, self.target_distance(moved, (index + 1) * step)), nearest)
            states = moved
        arrived = allowed & (nearest <= 1)
        outcome = arrived, self.first[-1] - states[:, -1] + arrived * self.terminal_cost(states), nearest
        arrived, cost, distance = (np.resize(each, flights) for each in outcome)
        return arrived, cost, distance


class TubeLoop(ClosedLoop):
    """A user's own dynamics, controlled by the policy of their tube.

    The target distance is 1 on the boundary of the target, and 2 at one cell outside it.
    """

    def __init__(self, solved: ValueFunction, start: Any, budget: float, deadline: float) -> None:
        self._task = solved._definition_for("monte_carlo", "its Solution").task
        self._feedback = solved.tube.ending_at(deadline).feedback
        self.first, self.duration = solved.state(start, min(budget, solved._problem.max_cost)), deadline
        self.steps = max(_LEAST_STEPS, math.ceil(_STEPS_PER_CELL * deadline / self._task.cell_time))
        self.disturbances = solved.dynamics.disturbance_space.ndim * is_disturbed(solved.dynamics)

    def advance(self, states: np.ndarray, time: float, directions: np.ndarray, opposed: np.ndarray) -> np.ndarray:
        clock = np.array([time, self.duration - time, self.duration / self.steps])
        return states + np.asarray(_increments(self._task.dynamics, self._feedback, clock, states, directions, opposed))

    def target_distance(self, states: np.ndarray, time: float) -> np.ndarray:
        distance = 1 + self._task.target.at(states[:, :-1], time) / self._task.target.cell
        # A flight that cannot pay the terminal cost here has not arrived yet.
        unpaid = self._task.paid_on_arrival(states[:, :-1]) > np.maximum(states[:, -1], 0.0)
        return np.where(unpaid, np.maximum(distance, np.nextafter(1.0, 2.0)), distance)

    def terminal_cost(self, states: np.ndarray) -> np.ndarray:
        return self._task.paid_on_arrival(states[:, :-1])

    def is_allowed(self, before: np.ndarray, after: np.ndarray, time: float) -> np.ndarray:
        allowed = after[:, -1] >= -1e-6 * self.first[-1]
        if obstacle := self._task.obstacle:
            shares = np.linspace(0.25, 1, 4)[:, None]
            along = before + shares[..., None] * (after - before)
            allowed &= np.all(obstacle.at(along[..., :-1], time + shares * self.duration / self.steps) <= 0, axis=0)
        return allowed


@functools.partial(jit_with_options, options={}, static_argnums=0)
def _increments(dynamics: Budgeted, feedback: Any, clock: Any, *flights: Any) -> Any:
    time, time_to_go, step = clock

    def one(state: jax.Array, direction: jax.Array, opposed: jax.Array) -> jax.Array:
        control, worst = feedback(state, time_to_go - step / 2)
        disturbance = jnp.where(opposed, worst, dynamics.disturbance_space.extreme_point(direction + 0 * worst))
        affordable = state[-1] >= step * dynamics.cost_rate(state[:-1], control, time)
        control = jnp.where(affordable, control, dynamics.idle)
        halfway = state + step / 2 * dynamics(state, control, disturbance, time)
        return step * dynamics(halfway, control, disturbance, time + step / 2)

    return jax.vmap(one)(*flights)
