"""The two states that the paper adds to any dynamics: the budget for a running cost, and the final time."""

import functools
import inspect
import numbers
from collections.abc import Callable
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import InputError, checked, whole
from asteroid_reach.reach.method.control_search import ControlSearch
from asteroid_reach.reach.numerics import upwind
from asteroid_reach.reach.numerics.players import contains, is_box_or_ball, is_disturbed, minimising, resting


def no_running_cost(state: jax.Array, control: jax.Array) -> jax.Array:
    """The running cost of a problem that has none."""
    return jnp.zeros(())


class CostRate:
    """A running cost as a function of `(state, control, time)`.

    Attributes:
        is_given: Whether the problem has a running cost.
        is_timed: Whether the user's function takes the time as well.
    """

    def __init__(self, running_cost: Callable[..., jax.Array]) -> None:
        self._running_cost, self._time = running_cost, time_parameter("running_cost", running_cost, 2)
        self.is_given, self.is_timed = running_cost is not no_running_cost, self._time is not None

    def __call__(self, state: jax.Array, control: jax.Array, time: Any) -> jax.Array:
        """Returns a scalar, even if a cost such as `control**2` has the shape `[1]`."""
        if self._time is None:
            cost = self._running_cost(state, control)
        elif self._time.kind is self._time.POSITIONAL_ONLY:
            cost = self._running_cost(state, control, time)
        else:
            cost = self._running_cost(state, control, **{self._time.name: time})
        return jnp.reshape(jnp.asarray(cost, float), ())


def time_parameter(name: str, function: Callable[..., Any], others: int) -> inspect.Parameter | None:
    """Returns the parameter through which a user's `function` takes the time, after its first `others`, or None.

    That is the next parameter if it has no default, or else one that is called `time` or `t`.

    Raises:
        InputError: If the next parameter has another name, and a default that could stand for the time.
    """
    try:
        parameters = list(inspect.signature(function).parameters.values())[others:]
    except (TypeError, ValueError):
        return None
    bound = getattr(function, "keywords", ())  # `functools.partial` has fixed these.
    free = [each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    if not (free := [each for each in free if each.name not in bound]) or free[0].default is free[0].empty:
        return next(iter(free), None)
    if named := [each for each in free if each.name in ("time", "t")]:
        return named[0]
    if free[0].default is None or (isinstance(free[0].default, numbers.Real) and free[0].default == 0):
        raise InputError(
            f"{name}: its parameter {free[0]} could be the time or a constant. Call it time if it is the time, and "
            "otherwise fix it with functools.partial."
        )
    return None


@checked
class Budgeted(hj.Dynamics):
    """Dynamics with one extra state, the budget b, which is the cost that may still be spent.

    The budget is the last entry of the state, and falls at the rate `running_cost(state, control)`. The control always
    minimises the value function, whichever `control_mode` the wrapped dynamics have. The methods take the arguments of
    those of `hj.Dynamics`, with the budget as the last entry of the state and of the costate.

    The optimal control is found by a numerical search. It is right for control-affine dynamics with any convex cost,
    if the control space is a box or a ball. For anything else, give `levels`.

    Args:
        dynamics: The `hj.Dynamics` to wrap.
        running_cost: The cost per unit of time, as a function of the wrapped state and the control. It may take the
            time as a third argument. It must never be negative.
        idle: The cheapest control, which is zero by default. It must lie in the control space.
        levels: If given, the search tries only this many values for each component of the control, evenly spaced from
            `idle` to the optimal control of the wrapped dynamics. Two levels are exact if the cost is the sum of the
            `|uᵢ|` on a box, or `|u|` on a ball. Use many levels for a cost that is not convex.

    Raises:
        InputError: If `levels` is below 2, `idle` is outside the control space, or a mode of `dynamics` is neither
            `"min"` nor `"max"`.
    """

    def __init__(
        self,
        dynamics: hj.Dynamics,
        running_cost: Callable[..., jax.Array],
        *,
        idle: Any = None,
        levels: int | None = None,
    ) -> None:
        self.dynamics, self.running_cost = minimising(dynamics), running_cost
        levels = None if levels is None else whole("levels", levels, 2)
        box = dynamics.control_space.bounding_box
        self.idle = np.zeros(box.ndim) if idle is None else np.array(idle, float)
        if self.idle.shape != (box.ndim,) or not contains(dynamics.control_space, self.idle):
            raise InputError(f"idle: {self.idle} is outside the control space. Pass the cheapest allowed control.")
        self.cost_rate, self._disturbed = CostRate(running_cost), is_disturbed(dynamics)
        self.search = ControlSearch(self.idle, "levels" if levels else "ellipsoid", levels)
        if not (levels or is_box_or_ball(dynamics.control_space)):
            self.search = ControlSearch(self.idle, "lines")
        super().__init__("min", self.dynamics.disturbance_mode, dynamics.control_space, dynamics.disturbance_space)

    def __call__(self, state: jax.Array, control: jax.Array, disturbance: jax.Array, time: Any) -> jax.Array:
        """Returns the time derivative of `state`. Its last entry is minus the running cost."""
        rates = self.dynamics(state[:-1], control, disturbance, time)
        return jnp.append(rates, -self.cost_rate(state[:-1], control, time))

    def optimal_control_and_disturbance(self, state: jax.Array, time: Any, grad_value: jax.Array) -> Any:
        """Returns the optimal control and the optimal disturbance at one state."""
        return self._optimum(state, time, grad_value)[:2]

    def hamiltonian(self, state: jax.Array, time: Any, value: Any, grad_value: jax.Array) -> jax.Array:
        """Returns the Hamiltonian: the costate times the dynamics, under the optimal control and disturbance."""
        return self._optimum(state, time, grad_value)[2]

    def upwind_hamiltonian(self, state: jax.Array, time: Any, left: jax.Array, right: jax.Array) -> jax.Array:
        """Returns the upwind numerical Hamiltonian, which `upwind_dissipation` needs.

        `left` and `right` are the one-sided derivatives of the value function, each of the shape of `state`. Along each
        axis it uses the one on the side that the state moves towards.
        """
        return self.upwind_optimum(state, time, left, right)[2]

    def upwind_optimum(self, state: jax.Array, time: Any, left: jax.Array, right: jax.Array) -> tuple[Any, Any, Any]:
        """Returns the control, the disturbance and the upwind numerical Hamiltonian."""
        inner, downhill = state[:-1], upwind.descent_slopes(left[:-1], right[:-1])
        uphill = -upwind.descent_slopes(-left[:-1], -right[:-1])
        pushed = self.dynamics.optimal_disturbance(inner, time, uphill if self.disturbance_mode == "max" else downhill)
        flux = functools.partial(self.upwind_flux, state, time, left, right, disturbance=pushed)
        rate = functools.partial(self._rate, state, time, jnp.append(downhill, jnp.minimum(left[-1], 0)), pushed)
        bang = self.dynamics.optimal_control(inner, time, downhill)
        control, least = self.search.minimum(self.control_space, flux, rate, bang)
        return control, pushed, least

    def upwind_flux(self, state: Any, time: Any, left: Any, right: Any, control: Any, disturbance: Any) -> jax.Array:
        """Returns the upwind numerical Hamiltonian under one control and disturbance."""
        # On a ridge of the value function any push lowers the value, so an opposing disturbance may do best by not
        # pushing at all.
        disturbances = [disturbance, resting(self)] if self._disturbed else [disturbance]
        rates = [self.dynamics(state[:-1], control, each, time) for each in disturbances]
        motions = [upwind.along(each, left[:-1], right[:-1]) for each in rates]
        motion = functools.reduce(jnp.maximum if self.disturbance_mode == "max" else jnp.minimum, motions)
        # The true value never rises with the budget, so a positive slope is a numerical ripple. If it were kept, the
        # control would spend budget just to exploit it.
        return motion - self.cost_rate(state[:-1], control, time) * jnp.minimum(left[-1], 0)

    def partial_max_magnitudes(self, state: jax.Array, time: Any, value: Any, grad_value_box: Any) -> jax.Array:
        """Returns the speed bounds of the wrapped dynamics, and then the greatest cost among the extreme controls."""

        def saving(control: jax.Array) -> jax.Array:
            return -jnp.abs(self.cost_rate(state[:-1], control, time))

        # A convex cost is greatest at an extreme point. Try the extreme points along each axis, and the corner that
        # lies on the more expensive side of every axis.
        extreme, axes = self.control_space.extreme_point, np.eye(len(self.idle))
        ahead, behind = (jnp.array([saving(extreme(side * axis)) for axis in axes]) for side in (1, -1))
        corner = extreme(jnp.where(behind < ahead, -1.0, 1.0))
        greatest = jnp.minimum(jnp.min(jnp.minimum(ahead, behind)), saving(corner))
        bound = self.dynamics.partial_max_magnitudes(state[:-1], time, value, without_last_axis(grad_value_box))
        return jnp.append(bound, -greatest)

    def _optimum(self, state: jax.Array, time: Any, costate: jax.Array) -> tuple[Any, Any, jax.Array]:
        """Returns the control, the disturbance and the Hamiltonian."""
        bang, disturbance = self.dynamics.optimal_control_and_disturbance(state[:-1], time, costate[:-1])
        rate = functools.partial(self._rate, state, time, costate, disturbance)
        control, least = self.search.minimum(self.control_space, rate, rate, bang)
        return control, disturbance, least

    def _rate(self, state: jax.Array, time: Any, costate: jax.Array, disturbance: Any, control: Any) -> jax.Array:
        return costate @ self(state, control, disturbance, time)


def without_last_axis(box: hj.sets.Box) -> hj.sets.Box:
    """Removes the last state from a box of costates.

    Under `local_lax_friedrichs` the box has one row for each state, so the last row is removed as well.
    """
    kept = (slice(-1),) * jnp.ndim(box.lo)
    return hj.sets.Box(box.lo[kept], box.hi[kept])


class FreeFinalTime(hj.Dynamics):
    """Dynamics in rescaled time, with the final time t_f as an extra state that stays constant.

    The final time is the last entry of the state. The wrapped dynamics run t_f times as fast, so every trajectory lasts
    one unit of rescaled time. Solve from time 0 back to −1. The solver's time is then κ − 1, where κ is the paper's
    rescaled time, which runs from 0 to 1. The wrapped dynamics receive minus the time to go as their `time`.

    Args:
        dynamics: The `hj.Dynamics` to wrap. Their modes, control space and disturbance space are kept.
    """

    def __init__(self, dynamics: hj.Dynamics) -> None:
        self.dynamics = dynamics
        super().__init__(
            dynamics.control_mode, dynamics.disturbance_mode, dynamics.control_space, dynamics.disturbance_space
        )

    def __call__(self, state: jax.Array, control: jax.Array, disturbance: jax.Array, time: Any) -> jax.Array:
        """Returns the derivative of `state` with respect to rescaled time. Its last entry is zero."""
        return jnp.append(state[-1] * self.dynamics(state[:-1], control, disturbance, state[-1] * time), 0.0)

    def optimal_control_and_disturbance(self, state: jax.Array, time: Any, grad_value: jax.Array) -> Any:
        """Returns the optimal control and the optimal disturbance of the wrapped dynamics."""
        return self.dynamics.optimal_control_and_disturbance(state[:-1], state[-1] * time, grad_value[:-1])

    def hamiltonian(self, state: jax.Array, time: Any, value: Any, grad_value: jax.Array) -> jax.Array:
        """Returns the Hamiltonian of the wrapped dynamics, multiplied by the final time."""
        return state[-1] * self.dynamics.hamiltonian(state[:-1], state[-1] * time, value, grad_value[:-1])

    def upwind_hamiltonian(self, state: jax.Array, time: Any, left: jax.Array, right: jax.Array) -> jax.Array:
        """Returns the upwind numerical Hamiltonian of the wrapped dynamics, multiplied by the final time.

        The wrapped dynamics must have an `upwind_hamiltonian` method, as `Budgeted` does.
        """
        return state[-1] * self.dynamics.upwind_hamiltonian(state[:-1], state[-1] * time, left[:-1], right[:-1])

    def partial_max_magnitudes(self, state: jax.Array, time: Any, value: Any, grad_value_box: Any) -> jax.Array:
        """Returns the speed bounds of the wrapped dynamics times the final time, and then a zero."""
        box = without_last_axis(grad_value_box)
        bound = self.dynamics.partial_max_magnitudes(state[:-1], state[-1] * time, value, box)
        return jnp.append(jnp.abs(state[-1]) * bound, 0.0)
