"""Flies a tube's policy against a disturbance."""

import functools

import jax
import jax.numpy as jnp
import numpy as np


def closed_loop(tube, start, budget, deadline, steps=1500, opponent=None):
    """Returns the full states `[steps, axes]`. `opponent(state, time)` is by default the tube's own worst case."""
    first, feedback = jnp.asarray(tube.state(start, budget)), tube.ending_at(deadline).feedback
    return np.asarray(_fly(tube.dynamics, opponent, steps, feedback, first, deadline), float)


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _fly(dynamics, opponent, steps, feedback, first, deadline):
    step = deadline / steps

    def advance(state, time):
        control, worst = feedback(state, deadline - time)
        push = worst if opponent is None else opponent(state, time)
        halfway = state + step / 2 * dynamics(state, control, push, time)
        state = state + step * dynamics(halfway, control, push, time + step / 2)
        return state, state

    return jax.lax.scan(advance, first, step * jnp.arange(steps))[1]


def arrives(states, target, obstacle=None):
    """Tells whether full `states` enter the target before they overspend or meet the obstacle. Each is a function."""
    allowed = states[:, -1] >= -1e-6
    if obstacle is not None:
        allowed &= np.asarray(obstacle(states[:, :-1])) <= 0
    return bool(np.any(np.logical_and.accumulate(allowed) & (np.asarray(target(states[:, :-1])) <= 0)))
