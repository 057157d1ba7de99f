"""Monte Carlo simulation of the feedback policy under disturbances, for a spacecraft in three dimensions."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import InputError, NoTransferError, checked, one_of, whole
from asteroid_reach.reach.closed_loop import ClosedLoop, TubeLoop
from asteroid_reach.reach.method.front import Front
from asteroid_reach.reach.method.sigma import Sigma
from asteroid_reach.reach.numerics.calculus import runge_kutta
from asteroid_reach.reach.value_function import ValueFunction, within
from asteroid_reach.spacecraft.flights.spacecraft_problem import NEGLIGIBLE_PULL, modelled_shape
from asteroid_reach.spacecraft.grids.band import NORMAL_AXIS
from asteroid_reach.spacecraft.mission.ends import End
from asteroid_reach.spacecraft.mission.scenario import can_spiral, constraints_of, forces_of, inertial_start, target_set
from asteroid_reach.spacecraft.physics.forces import Forces
from asteroid_reach.spacecraft.physics.frames import Chart, held_frame, pole_of, turned
from asteroid_reach.spacecraft.physics.gravity import truncated
from asteroid_reach.spacecraft.physics.shape import unit
from asteroid_reach.spacecraft.run.solution import Solution
from asteroid_reach.spacecraft.spiral.guidance import period_of, terminal_acceleration
from asteroid_reach.units import with_unit

# The policy is evaluated at least this many times per control step of its band, and this many times per orbit.
_STEPS_PER_CONTROL, _STEPS_PER_ORBIT = 8, 64
# A flight of more orbits than this may end under terminal guidance.
_LEAST_ORBITS = 2.0
# Terminal guidance lasts for this many orbits or this fraction of the deadline, whichever is longer. On a spiral of few
# turns, the mean elements leave a large miss, and with 1.5 orbits only half of the flights could remove it.
_TERMINAL_ORBITS, _TERMINAL_SHARE = 2.5, 0.15


@dataclasses.dataclass(frozen=True, eq=False)
class MonteCarlo:
    """The outcomes of the flights that `monte_carlo` simulated. Each array has the shape `[flights]`.

    Attributes:
        budget: The cost that each flight was allowed to spend. For a spacecraft this is propellant, in kg.
        arrived: Whether each flight entered the target by the deadline, within the constraints and the budget.
        propellant: The cost that each flight had spent when it arrived, or when it ended if it did not arrive.
        target_distance: The least distance of each flight from the target, up to its arrival. It is at most 1 inside
            the target. For a spacecraft it is measured from the target's centre, in tolerances. For other dynamics it
            is 1 plus the distance from the target's boundary, in grid cells.
    """

    budget: float
    arrived: np.ndarray
    propellant: np.ndarray
    target_distance: np.ndarray
    _of_spacecraft: bool = dataclasses.field(default=True, repr=False)

    @property
    def cost(self) -> np.ndarray:
        """The cost that each flight spent. This is another name for `propellant`."""
        return self.propellant

    @property
    def share(self) -> float:
        """The fraction of the flights that arrived, from 0 to 1."""
        return float(self.arrived.mean())

    def __str__(self) -> str:
        costs = self.budget, *np.percentile(self.cost, [5, 50, 95])
        budget, low, median, high = (
            with_unit(cost, "kg", 4) if self._of_spacecraft else f"{cost:.4g}" for cost in costs
        )
        name, spread = "propellant" if self._of_spacecraft else "cost", f"5th to 95th percentile: {low} to {high}"
        return (
            f"{self.share:.1%} of {len(self.arrived)} flights arrive. "
            f"The median {name} is {median} ({spread}), and the budget is {budget}."
        )


@checked
def monte_carlo(
    solution: Solution | ValueFunction | Front,
    deadline: float,
    *,
    margin: float = 0.1,
    disturbance: str = "random",
    bound: float | None = None,
    flights: int = 1000,
    seed: int = 0,
    start: Any = None,
) -> MonteCarlo:
    """Simulates many flights of the feedback policy, each under its own disturbance.

    A spacecraft is simulated in three dimensions, in the body's gravity field, and with the Sun if the scenario has
    one. Other dynamics follow the policy of their reach-avoid tube. Once a flight has spent its budget, its control is
    idle.

    Args:
        solution: The `Solution` of a scenario, or the `ValueFunction` that `solve_trade_off` returned. A `Front`
            stands for its own solution and start.
        deadline: The latest allowed time of arrival. For a spacecraft it is in s.
        margin: The extra budget, as a fraction. The budget is (1 + margin) times the cost that the estimated front (Σ)
            gives for the deadline, but no more than the greatest cost that the value function covers.
        disturbance: `"random"` or `"worst"`. A random disturbance always has its full size, and its direction is drawn
            eight times per flight. The worst disturbance is the one that is optimal against the value function. It
            starts after a random phase of up to an eighth of the flight, so that the flights differ. On a spacecraft,
            both kinds act in three dimensions, unless the scenario has a `planar_disturbance`. If the grid lies in a
            plane, the engine cancels the part that is normal to it.
        bound: The size of the disturbance in m/s², for a spacecraft only. The default is the scenario's `disturbance`.
        flights: The number of flights, from 1 to 100,000.
        seed: The seed of the random numbers.
        start: For a spacecraft, a `State` or an `Orbit`, which defaults to the scenario's start. For other dynamics it
            is required unless `solution` is a front, and has one number for each axis of the state.

    Returns:
        The outcome of each flight.

    Raises:
        InputError: If an argument is invalid, or if the target is a point that moves along an orbit.
        NoTransferError: If Σ has no transfer that arrives by the deadline.
    """
    one_of("disturbance", disturbance, ("random", "worst"))
    for name, value in (("deadline", deadline), ("margin", margin), ("bound", bound or 0)):
        if value is None or not 0 <= value < np.inf:
            raise InputError(f"{name}: {value} is impossible. Give a finite number that is not negative.")
    flights = whole("flights", flights, 1, 100_000)
    if np.isscalar(seed):  # NumPy also takes a generator or a sequence.
        seed = whole("seed", seed, 0)
    if isinstance(solution, Front):
        own = solution.scenario.start if solution.scenario else solution.fastest.states[0, :-1]
        solution, start = solution.solution, own if start is None else start
    loop: ClosedLoop
    if isinstance(solution, Solution):
        solved_for = solution.scenario.disturbance
        if disturbance == "worst" and bound and not solved_for:
            raise InputError(
                "disturbance: this scenario was solved without a disturbance, so the worst one is unknown. "
                "Set the scenario's disturbance and solve it again."
            )
        budget = _budget(solution.band(deadline)._estimates([start])[0], deadline, margin)
        loop = SpacecraftLoop(solution, start, deadline, budget, solved_for if bound is None else bound)
    else:
        if start is None or bound is not None:
            raise InputError(
                "start, bound: for a ValueFunction, give a start and no bound. "
                "Its dynamics already set the size of the disturbance."
            )
        budget = _budget(solution.sigma(start), within("deadline", deadline, np.ptp(solution.times)), margin)
        loop = TubeLoop(solution, start, budget, deadline)
    outcome = loop.fly(flights, disturbance == "worst", seed)
    return MonteCarlo(float(loop.first[-1]), *outcome, isinstance(solution, Solution))


def _budget(sigma: Sigma, deadline: float, margin: float) -> float:
    if not np.isfinite(least := sigma.least_cost(deadline)):
        raise NoTransferError(
            "time",
            "there is not enough time: the estimated front (Σ) has no transfer that arrives by that deadline. "
            "Allow more time.",
        )
    return float(least * (1 + margin))


class SpacecraftLoop(ClosedLoop):
    """The spacecraft in closed loop. Its state is the inertial position, the velocity and the remaining `budget`.

    A grid with a price axis steers only to within a cell or two of the target, and a grid on mean elements omits some
    elements. For a spiral, the policy is therefore given only the propellant that Σ predicts, and aims to arrive early.
    `terminal_acceleration` then uses the remaining propellant and time to reach the target.
    """

    def __init__(self, solution: Solution, start: End | None, deadline: float, budget: float, bound: float) -> None:
        self._scenario = scenario = solution._from(start)
        if target_set(scenario).moves:
            raise InputError(
                "solution: the value function ignores the target's position along its orbit, so the policy "
                "cannot fly a rendezvous. Give the target as a whole orbit, or use the front's verified flights."
            )
        sigma, craft, period = solution._estimates([start])[0], scenario.spacecraft, scenario.orbital_period
        least, band = sigma.least_cost(deadline), solution._plan.band(deadline)
        between_orbits = can_spiral(scenario) and not target_set(scenario).is_rendezvous
        if between_orbits and deadline > _LEAST_ORBITS * period and not band.resolves_target:
            spare = deadline - sigma.utopian_point[1]
            wanted = max(_TERMINAL_ORBITS * period_of(target_set(scenario)), _TERMINAL_SHARE * deadline)
            self._handover = deadline - min(wanted, spare)
            self.duration, planned = deadline, least
        else:
            self.duration = self._handover = sigma.final_time((least, deadline)) or deadline
            planned = budget
        band, budget = solution._plan.band(self._handover), min(budget, band.max_cost)
        self._reserve, self._bound = max(budget - planned, 0.0), bound
        self._final_mass = craft.wet_mass - budget
        self._guidance, self._frame = band.guidance_law(
            solution._functions[band], scenario, self._final_mass + self._reserve
        )
        self.first = np.append(inertial_start(scenario), budget)
        self.steps = math.ceil(max(_STEPS_PER_CONTROL * band.control_steps, _STEPS_PER_ORBIT * self.duration / period))
        self.disturbances, self._cancels = 3 if bound else 0, band.cancels(scenario)
        self._is_planar = band.is_flat and scenario.planar_disturbance
        gravity = truncated(scenario.body.gravity, scenario.radii[0], NEGLIGIBLE_PULL)
        field = shape.gravity(gravity.gm) if (shape := modelled_shape(scenario)) else gravity.series
        self._forces = Forces(field, Chart(scenario.body.spin, np.eye(3)), forces_of(scenario))

    def advance(self, states: np.ndarray, time: float, directions: np.ndarray, opposed: np.ndarray) -> np.ndarray:
        scenario, craft, step = self._scenario, self._scenario.spacecraft, self.duration / self.steps
        axes = held_frame(self._frame, states)
        if time < self._handover:
            without_reserve = np.column_stack([states[:, :-1], states[:, -1] - self._reserve])
            thrust, worst, normal = self._guidance(without_reserve, time, self._handover - time - step / 2)
            worst = worst / (scenario.disturbance or 1.0)
            if self._cancels:  # What the worst disturbance does not spend in the plane, it spends out of it.
                worst = worst + normal * np.sqrt(np.maximum(1 - np.sum(worst**2, 1, keepdims=True), 0.0))
        else:
            acceleration = terminal_acceleration(target_set(scenario), states[:, :6], self.duration - time)
            thrust = craft.wet_mass * np.einsum("nij,nj->ni", axes, acceleration)
            worst, normal = -unit(thrust), NORMAL_AXIS
        push = np.where(opposed[:, None], worst, directions if self._bound else 0.0)
        across = normal * np.sum(push * normal, 1, keepdims=True)
        push = self._bound * (unit(push - across) if self._is_planar else push)
        if self._cancels and time < self._handover:  # An accelerometer measures the disturbance.
            thrust = thrust - (self._final_mass + states[:, -1:]) * self._bound * across
        limit = np.clip(states[:, -1:] * craft.exhaust_velocity / step, 0.0, craft.max_thrust)
        thrust = thrust * np.minimum(limit / np.maximum(np.linalg.norm(thrust, axis=1, keepdims=True), 1e-300), 1.0)
        poles = axes[:, 2] if (pole := pole_of(self._frame)) is None else np.tile(pole, (len(states), 1))
        numbers = self._forces, self._final_mass, craft.exhaust_velocity, time, step
        with jax.enable_x64():
            return np.asarray(_step(*numbers, states, thrust, push, poles))

    def target_distance(self, states: np.ndarray, time: float) -> np.ndarray:
        return self._scenario.target_distance(Chart(self._scenario.body.spin).from_inertial(states, time), time)

    def is_allowed(self, before: np.ndarray, after: np.ndarray, time: float) -> np.ndarray:
        radii, (least, greatest) = np.linalg.norm(after[:, :3], axis=1), self._scenario.radii
        end = time + self.duration / self.steps
        positions = turned(after[:, :3], -self._scenario.body.spin * end)
        clear = [each.depth(positions, end) <= 0 for each in constraints_of(self._scenario)]
        return np.all([radii >= least, radii <= greatest, *clear], axis=0)


@jax.jit
def _step(forces: Forces, final_mass: Any, exhaust_velocity: Any, time: Any, step: Any, *flights: Any) -> jax.Array:
    """Advances each flight by one step, with its thrust and disturbance constant in the local frame about its pole."""

    def one(state: jax.Array, thrust: jax.Array, push: jax.Array, pole: jax.Array) -> jax.Array:
        def rates(at: jax.Array) -> jax.Array:
            position, velocity, (left, now) = at[:3], at[3:6], at[6:]
            up, ahead = (each / jnp.linalg.norm(each) for each in (position, jnp.cross(pole, position)))
            held = (thrust / (final_mass + left) + push) @ jnp.array([up, ahead, jnp.cross(up, ahead)])
            acceleration = forces.acceleration(position, now, final_mass + left) + held
            return step * jnp.concatenate([velocity, acceleration, jnp.array([-flow, 1.0])])

        flow = jnp.linalg.norm(thrust) / exhaust_velocity
        return runge_kutta(rates, jnp.append(state, time), 1)[:-1]

    return jax.vmap(one)(*flights)
