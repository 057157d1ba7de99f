"""A user's running cost, in the one form that the solver and the optimiser call."""

import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp


def no_running_cost(state: jax.Array, control: jax.Array) -> jax.Array:
    """The running cost of a problem that has none."""
    return jnp.zeros(())


class CostRate:
    """A running cost as a function of `(state, control, time)`.

    Attributes:
        is_given: Whether the problem has a running cost.
        is_timed: Whether the user's function requires the time as a third argument.
    """

    def __init__(self, running_cost: Callable[..., jax.Array]) -> None:
        self._running_cost = running_cost
        self.is_given, self.is_timed = running_cost is not no_running_cost, _needs_time(running_cost)

    def __call__(self, state: jax.Array, control: jax.Array, time: Any) -> jax.Array:
        """Returns a scalar, even if a cost such as `control**2` has the shape `[1]`."""
        arguments = (state, control, time) if self.is_timed else (state, control)
        return jnp.reshape(jnp.asarray(self._running_cost(*arguments), float), ())


def _needs_time(running_cost: Callable[..., jax.Array]) -> bool:
    """Returns whether `running_cost` requires a third argument. A parameter with a default keeps its default."""
    try:
        parameters = inspect.signature(running_cost).parameters.values()
    except (TypeError, ValueError):
        return False
    positional = [each for each in parameters if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)]
    return len(positional) > 2 and positional[2].default is inspect.Parameter.empty
