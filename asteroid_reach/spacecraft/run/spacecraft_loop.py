"""Simulates the spacecraft under its policy in three dimensions, with the body's gravity and any other forces."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import InputError
from asteroid_reach.reach.closed_loop import ClosedLoop
from asteroid_reach.shooting.calculus import runge_kutta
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

# The policy is evaluated at least this many times per control step of its band, and this many times per orbit.
_STEPS_PER_CONTROL, _STEPS_PER_ORBIT = 8, 64
# A flight of more orbits than this may end under terminal guidance.
_LEAST_ORBITS = 2.0
# Terminal guidance lasts for this many orbits or this fraction of the deadline, whichever is longer. On a spiral of few
# turns, the mean elements leave a large miss, and with 1.5 orbits only half of the flights could remove it.
_TERMINAL_ORBITS, _TERMINAL_SHARE = 2.5, 0.15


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
        self._pilot, self._frame = band.pilot(solution._functions[band], scenario, self._final_mass + self._reserve)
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
            thrust, worst, normal = self._pilot(without_reserve, time, self._handover - time - step / 2)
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
