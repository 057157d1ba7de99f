"""A running cost as one more state, for any dynamics."""

import functools
from collections.abc import Callable
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import InputError, numeric
from asteroid_reach.plugins import upwind
from asteroid_reach.plugins.control_search import Objective, all_lines, among_levels, best_of, convex_minimum
from asteroid_reach.plugins.modes import is_disturbed, minimising
from asteroid_reach.plugins.sets import contains


@numeric
class Budgeted(hj.Dynamics):
    """Appends the budget left, b, to the state of `dynamics`, with b′ = −running_cost(state, control).

    Its control minimises the value, whichever mode the wrapped dynamics have. For control-affine dynamics the search
    for it is exact if the cost is convex, and is a sum of one term for each component on a box, or a function of |u| on
    a ball. Otherwise it errs on the high side.

    Args:
        dynamics: Any dynamics.
        running_cost: The non-negative cost rate, as a function of the wrapped state and the control.
        idle: The cheapest control; zero by default. It must lie in the control space.
        levels: If given, each component takes one of this many even steps from `idle` to the wrapped dynamics' own
            optimal control. Two are exact for Σ|uᵢ| on a box and |u| on a ball. Many suit a cost that is not convex.
    """

    def __init__(
        self,
        dynamics: hj.Dynamics,
        running_cost: Callable[[jax.Array, jax.Array], jax.Array],
        *,
        idle: Any = None,
        levels: int | None = None,
    ) -> None:
        self.dynamics, self.running_cost, self._levels = minimising(dynamics), running_cost, levels
        if levels is not None and levels < 2:
            raise InputError(f"levels: {levels} leaves no choice of control. Use 2 or more.")
        box = dynamics.control_space.bounding_box
        self.idle = np.zeros(box.ndim) if idle is None else np.asarray(idle, float)
        if self.idle.shape != (box.ndim,) or not contains(dynamics.control_space, self.idle):
            raise InputError(f"idle: {self.idle} is outside the control space. Pass the cheapest allowed control.")
        self._disturbed, self._lines = is_disturbed(dynamics), all_lines(dynamics.control_space)
        super().__init__("min", self.dynamics.disturbance_mode, dynamics.control_space, dynamics.disturbance_space)

    def __call__(self, state: jax.Array, control: jax.Array, disturbance: jax.Array, time: Any) -> jax.Array:
        return jnp.append(self.dynamics(state[:-1], control, disturbance, time), -cost_rate(self, state[:-1], control))

    def optimal_control_and_disturbance(self, state: jax.Array, time: Any, grad_value: jax.Array) -> Any:
        return self._optimum(state, time, grad_value)[:2]

    def hamiltonian(self, state: jax.Array, time: Any, value: Any, grad_value: jax.Array) -> jax.Array:
        return self._optimum(state, time, grad_value)[2]

    def upwind_hamiltonian(self, state: jax.Array, time: Any, left: jax.Array, right: jax.Array) -> jax.Array:
        """Returns the upwind flux from the one-sided derivatives."""
        inner, downhill = state[:-1], upwind.descent_slopes(left[:-1], right[:-1])
        opposed = self.disturbance_mode == "max"
        uphill = -upwind.descent_slopes(-left[:-1], -right[:-1])
        disturbances = [self.dynamics.optimal_disturbance(inner, time, uphill if opposed else downhill)]
        if self._disturbed:  # On a ridge every push leads down, and an opponent does best to rest.
            disturbances.append(resting(self))
        # More budget never hurts. A slope that says so is a ripple, and spending would feed on it.
        budget_slope = jnp.minimum(left[-1], 0)

        def flux(control: jax.Array) -> jax.Array:
            rates = [self.dynamics(inner, control, disturbance, time) for disturbance in disturbances]
            motions = [upwind.along(each, left[:-1], right[:-1]) for each in rates]
            motion = functools.reduce(jnp.maximum if opposed else jnp.minimum, motions)
            return motion - cost_rate(self, inner, control) * budget_slope

        rate = functools.partial(self._rate, state, time, jnp.append(downhill, budget_slope), disturbances[0])
        return self._search(flux, rate, self.dynamics.optimal_control(inner, time, downhill))[1]

    def partial_max_magnitudes(self, state: jax.Array, time: Any, value: Any, grad_value_box: Any) -> jax.Array:
        def saving(control: jax.Array) -> jax.Array:
            return -jnp.abs(cost_rate(self, state[:-1], control))

        # A convex cost is greatest at an extreme point: one along an axis, or the corner that costs more along each.
        extreme, axes = self.control_space.extreme_point, np.eye(len(self.idle))
        ahead, behind = (jnp.array([saving(extreme(side * axis)) for axis in axes]) for side in (1, -1))
        corner = extreme(jnp.where(behind < ahead, -1.0, 1.0))
        greatest = jnp.minimum(jnp.min(jnp.minimum(ahead, behind)), saving(corner))
        bound = self.dynamics.partial_max_magnitudes(state[:-1], time, value, without_last_axis(grad_value_box))
        return jnp.append(bound, -greatest)

    def _optimum(self, state: jax.Array, time: Any, costate: jax.Array) -> tuple[Any, Any, jax.Array]:
        """Returns the control, the disturbance and the Hamiltonian."""
        boldest, disturbance = self.dynamics.optimal_control_and_disturbance(state[:-1], time, costate[:-1])
        rate = functools.partial(self._rate, state, time, costate, disturbance)
        control, least = self._search(rate, rate, boldest)
        return control, disturbance, least

    def _rate(self, state: jax.Array, time: Any, costate: jax.Array, disturbance: Any, control: Any) -> jax.Array:
        return costate @ self(state, control, disturbance, time)

    def _search(self, objective: Objective, smooth: Objective, boldest: jax.Array) -> tuple[Any, jax.Array]:
        """Returns the control with the least `objective`, and that. Slopes are taken of `smooth` in its place."""
        idle, boldest = jnp.asarray(self.idle), jnp.asarray(boldest, float)
        if self._levels is not None:
            return among_levels(objective, self.control_space, idle, boldest, self._levels)
        found = convex_minimum(smooth, self.control_space, idle, boldest, self._lines)
        return best_of(objective, [idle, boldest, found])


def cost_rate(dynamics: Budgeted, state: jax.Array, control: jax.Array) -> jax.Array:
    """Returns the running cost as a scalar. With one control, `control**2` has the shape `[1]`."""
    return jnp.reshape(jnp.asarray(dynamics.running_cost(state, control), float), ())


def is_bang_off(dynamics: Budgeted) -> bool:
    """Tells whether each optimal control is either idle or full."""
    return dynamics._levels == 2


def search_options(dynamics: Budgeted) -> dict[str, Any]:
    """Returns, as plain numbers, how `dynamics` search for their control."""
    return {"idle": dynamics.idle, "levels": dynamics._levels, "lines": dynamics._lines}


def with_search_options(dynamics: hj.Dynamics, running_cost: Any, options: dict[str, Any]) -> Budgeted:
    """Undoes `search_options`."""
    budgeted = Budgeted(dynamics, running_cost, idle=options["idle"], levels=options["levels"])
    budgeted._lines = tuple(options["lines"])
    return budgeted


def resting(dynamics: hj.Dynamics) -> jax.Array:
    """Returns the disturbance in the middle of its set."""
    box = dynamics.disturbance_space.bounding_box
    return (box.lo + box.hi) / 2


def without_last_axis(box: hj.sets.Box) -> hj.sets.Box:
    """Returns the costates' box without the last state. Under `local_lax_friedrichs` it has a row for each state."""
    kept = (slice(-1),) * jnp.ndim(box.lo)
    return hj.sets.Box(box.lo[kept], box.hi[kept])
