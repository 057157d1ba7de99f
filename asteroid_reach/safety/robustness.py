"""Flies the feedback policy through disturbances."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import InputError, NoTransferError, numeric
from asteroid_reach.grids.axes import Axes
from asteroid_reach.mission.ends import End, body_states
from asteroid_reach.mission.scenario import target_set
from asteroid_reach.mission.target import Target
from asteroid_reach.physics.forces import Forces
from asteroid_reach.physics.gravity import truncated
from asteroid_reach.physics.motion import LONGITUDE, MASS, RADIAL, RADIUS
from asteroid_reach.physics.units import with_unit
from asteroid_reach.transfer.solution import Solution

DISTURBANCES = ("random", "worst")
# The policy is evaluated this many times per control step, and a random disturbance drawn this many times a flight.
_STEPS_PER_CONTROL, _GUSTS = 8, 8


@dataclasses.dataclass(frozen=True, eq=False)
class MonteCarlo:
    """The outcome of each flight.

    Attributes:
        budget: The propellant that each was allowed, in kg.
        arrived: Whether it entered the target by the deadline, within the radii and the budget.
        propellant: What it had used on arrival, or at the deadline, in kg.
        target_distance: Its nearest approach, in tolerances, up to its arrival.
    """

    budget: float
    arrived: np.ndarray
    propellant: np.ndarray
    target_distance: np.ndarray

    @property
    def share(self) -> float:
        """The share of flights that arrived."""
        return float(self.arrived.mean())

    def __str__(self) -> str:
        low, median, high = (with_unit(mass, "kg", 4) for mass in np.percentile(self.propellant, [5, 50, 95]))
        return (
            f"{self.share:.1%} of {len(self.arrived)} flights arrive; propellant {median} "
            f"(5th to 95th percentile: {low} to {high}) of {with_unit(self.budget, 'kg', 4)} allowed"
        )


@numeric
def monte_carlo(
    solution: Solution,
    deadline: float,
    *,
    margin: float = 0.1,
    disturbance: str = "random",
    bound: float | None = None,
    flights: int = 1000,
    seed: int = 0,
    start: End | None = None,
) -> MonteCarlo:
    """Flies the policy in three dimensions, the body's field and any sunlight. The engine stops with the budget.

    Args:
        solution: The solved scenario.
        deadline: In s.
        margin: The budget is Σ's propellant at the deadline times (1 + margin), or all that was solved for.
        disturbance: `"random"`: of full size, in a direction that is drawn eight times a flight. `"worst"`: the value
            function's own adversary, after a random opening of up to an eighth of the flight, so that flights differ.
            Both act along the grid's velocity axes.
        bound: The disturbance's size in m/s². By default the scenario's.
        flights: How many to fly.
        seed: For the random directions.
        start: By default the scenario's.
    """
    if disturbance not in DISTURBANCES:
        raise InputError(f"disturbance: {disturbance!r} is unknown. Use one of {', '.join(DISTURBANCES)}.")
    bound = solution.scenario.disturbance if bound is None else bound
    if not (0 <= margin < np.inf and 0 <= bound < np.inf and 1 <= flights <= 100_000):
        raise InputError("margin, bound, flights: give a margin and a bound from 0, and 1 to 100,000 flights.")
    solution = solution.band(deadline)
    if deadline > solution._plan.direct_until:
        raise InputError("deadline: the flight is a spiral. Use solution.reconstruct to fly it.")
    scenario = solution._from(start)
    sigma = solution.sigma(start)
    if not np.isfinite(least := sigma.least_cost(deadline)):
        raise NoTransferError("time", f"time binds: Σ has no transfer by {with_unit(deadline, 's')}. Allow more time.")
    if disturbance == "worst" and bound and not scenario.disturbance:
        raise InputError("disturbance: this value function has no adversary. Set the scenario's disturbance and solve.")
    final_time = sigma.final_time((least, deadline))
    solution = solution.band(final_time or deadline)
    band = solution._plan.bands[-1]
    axes, chart = band.state_axes(scenario), band.view(scenario).chart
    budget = min(least * (1 + margin), band.max_cost)

    generator, steps = np.random.default_rng(seed), _STEPS_PER_CONTROL * band.control_steps
    gusts = generator.normal(size=(flights, _GUSTS, 3)) * [1, 1, "latitude" in band.axes]
    gusts *= bound / np.linalg.norm(gusts, axis=-1, keepdims=True)
    openings = generator.uniform(0, steps / _GUSTS, flights) if disturbance == "worst" else np.full(flights, np.inf)
    first = np.append(chart.from_body(body_states(scenario.body, scenario.start)), scenario.spacecraft.wet_mass)
    if "longitude" in band.axes:  # On the turn that the grid holds.
        first[LONGITUDE] = solution.state(budget, start)[LONGITUDE]
    forces = Forces.of(
        truncated(scenario.body.gravity, scenario.radii[0], 1e-6), chart, scenario.sun, scenario.spacecraft
    )
    numbers = {
        **dataclasses.asdict(scenario.spacecraft), "forces": forces, "radii": scenario.radii, "budget": budget,
        "final_time": final_time, "first": first, "adversary": bound / (scenario.disturbance or 1.0),
    }  # fmt: skip
    feedback = solution.value_function.feedback
    with jax.enable_x64():
        outcome = _fly(feedback, axes, numbers, gusts, openings, "final_mass" in band.axes, steps, target_set(scenario))
    arrived, propellant, distance = map(np.asarray, outcome)
    return MonteCarlo(float(budget), arrived, propellant, distance)


@functools.partial(jax.jit, static_argnums=(5, 6, 7))
def _fly(
    feedback: Any,
    axes: Axes,
    numbers: dict[str, Any],
    gusts: Any,
    openings: Any,
    with_mass: bool,
    steps: int,
    target: Target,
) -> tuple[jax.Array, jax.Array, jax.Array]:
    step, final_mass = numbers["final_time"] / steps, numbers["first"][MASS] - numbers["budget"]

    def rates(state: jax.Array, thrust: jax.Array, push: jax.Array, time: jax.Array) -> jax.Array:
        coast = numbers["forces"].coast(state, time)
        flow = jnp.linalg.norm(thrust) / numbers["exhaust_velocity"]
        return jnp.append(coast.at[RADIAL:].add(thrust / state[MASS] + push), -flow)

    def one(gust: jax.Array, opening: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        def advance(index: jax.Array, carry: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
            state, nearest, safe = carry
            left = state[MASS] - final_mass
            masses = jnp.array([final_mass, left] if with_mass else [left])
            node = jnp.append(axes.to_grid(state[:MASS], jnp), masses)
            control, worst = feedback(node, numbers["final_time"] - (index + 0.5) * step)
            thrust, worst = (jnp.pad(vector, (0, 3 - len(worst))) for vector in (control[:-1], worst))
            thrust *= jnp.clip(left * numbers["exhaust_velocity"] / (numbers["max_thrust"] * step), 0, 1)
            push = jnp.where(index >= opening, numbers["adversary"] * worst, gust[index * _GUSTS // steps])
            halfway = state + step / 2 * rates(state, thrust, push, index * step)
            moved = state + step * rates(halfway, thrust, push, (index + 0.5) * step)
            state = jnp.where(safe & (nearest > 1), moved, state)
            safe &= (state[RADIUS] >= numbers["radii"][0]) & (state[RADIUS] <= numbers["radii"][1])
            distance = jnp.linalg.norm(target.miss(numbers["forces"].chart, state[:MASS], (index + 1) * step, jnp))
            return state, jnp.where(nearest > 1, jnp.fmin(nearest, distance), nearest), safe

        state, nearest, safe = jax.lax.fori_loop(0, steps, advance, (numbers["first"], jnp.inf, True))
        return safe & (nearest <= 1), numbers["first"][MASS] - state[MASS], nearest

    return jax.vmap(one)(gusts, openings)
