"""The viability kernel of a spacecraft: the states from which it can still avoid both impact and escape.

A state is safe for ever only if the spacecraft can reach an orbit that keeps to the limits without thrust. Those orbits
can be far slower than one cell of a grid that holds the states from which the engine can brake, so no level-set solve
resolves both. Each state is therefore flown, under several manoeuvres, and is safe only if one of them succeeds.

A manoeuvre first thrusts in a fixed direction until the radius turns round, and then makes the orbit circular.
"""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import InputError, checked, positive, whole
from asteroid_reach.reach.numerics.calculus import batches, runge_kutta
from asteroid_reach.spacecraft.mission.flight import delta_v_of
from asteroid_reach.spacecraft.mission.scenario import Scenario, forces_of
from asteroid_reach.spacecraft.physics.gravity import Gravity, pull_by_degree, zonal
from asteroid_reach.units import with_unit

# The first direction of each manoeuvre, from against the radial velocity towards the motion along the orbit. NaN skips
# that part. Infinity stands for a coast, which may be enough until a finite horizon.
_ANGLES = np.radians([np.inf, np.nan, -80, -40, 0, 20, 45, 70, 90])
# A step is at most this many radians of the motion, and a manoeuvre has at most this many steps.
_STEP, _MOST_STEPS = 0.08, 400
# A step makes at most this part of a large change of velocity, so that the engine can be cut off at any point of it.
_PART = 0.1
# The body's spin does not pump up an orbit that lies beyond `_RESONANCES` times the synchronous radius, or where the
# field's variation with longitude is below `_SLIGHT` of gravity.
_RESONANCES, _SLIGHT = 2.5, 1e-3
# A manoeuvre from below climbs towards this multiple of that radius, which leaves room for the margin of its orbit.
_ABOVE = 1.5
_STATES_AT_ONCE = 512


class _Model(NamedTuple):
    """The numbers of a scenario, in units of `min_radius` and of the circular speed there.

    Attributes:
        pulls: The bound on the harmonics of each degree at `min_radius`. The engine cancels them while it manoeuvres.
        parking: The least periapsis of an orbit that stays as it is.
        gap: The distance between the radius limits.
    """

    pulls: Any
    parking: Any
    gap: Any
    disturbance: Any
    exhaust_velocity: Any
    horizon: Any


@checked
@dataclasses.dataclass(frozen=True, eq=False)
class Viability:
    """The states from which a spacecraft can stay within the radius limits, using only the propellant that it has.

    This set lies inside the viability kernel, and close to its boundary. `viability` computes it, for motion in the
    equatorial plane.

    Attributes:
        grid: The grid, in SI units. Its axes are the radius, the radial velocity, the inertial tangential velocity and
            the propellant on board.
        horizon: The time for which the limits must be met, in s. By default it is infinite.
    """

    grid: hj.Grid
    horizon: float
    _scenario: Scenario = dataclasses.field(repr=False)

    @functools.cached_property
    def values(self) -> jax.Array:
        """Minus the clearance at the nodes of the grid, in m. It is at most zero at the safe nodes.

        Every node is flown with the acceleration of a full tank, so `clearance` can be a little greater.
        """
        states, tanks = np.asarray(self.grid.states[..., 0, :3], float), np.asarray(self.grid.coordinate_vectors[-1])
        return jnp.asarray(-self._flown(states, self._scenario.spacecraft.wet_mass, tanks))

    def clearance(self, radius: Any, radial_velocity: Any, tangential_velocity: Any, propellant: Any = None) -> Any:
        """Returns the distance from the radius limits that can be kept, in m. It is at least zero if a state is safe.

        The arguments may be numbers or arrays that broadcast together. A state need not be on the grid.

        Args:
            radius: The distance from the body's centre, in m.
            radial_velocity: The outward velocity, in m/s.
            tangential_velocity: The eastward velocity in the body-fixed frame, in m/s.
            propellant: The propellant on board, in kg. The default is the scenario's.

        Raises:
            InputError: If a number is not finite, or if a radius or the propellant is negative.
        """
        craft = self._scenario.spacecraft
        given = radius, radial_velocity, tangential_velocity, craft.propellant if propellant is None else propellant
        columns = np.stack(np.broadcast_arrays(*given), -1, dtype=float)
        for index, name in enumerate(("radius", "radial_velocity", "tangential_velocity", "propellant")):
            is_amount = name in ("radius", "propellant")
            if not np.isfinite(columns[..., index]).all() or (is_amount and np.any(columns[..., index] < 0)):
                raise InputError(f"{name}: a value is impossible. Give finite numbers{' of 0 or more' * is_amount}.")
        columns[..., 2] += self._scenario.body.spin * columns[..., 0]
        return self._flown(columns[..., :3], craft.dry_mass + columns[..., 3], columns[..., 3:])[..., 0][()]

    def _flown(self, states: np.ndarray, masses: Any, tanks: np.ndarray) -> np.ndarray:
        """Returns the clearance `[..., tanks]` of the inertial `states[..., 3]`, with each amount of propellant."""
        scenario, craft, shape = self._scenario, self._scenario.spacecraft, (*states.shape[:-1], tanks.shape[-1])
        least, greatest = _limits(scenario)
        speed, gravity = math.sqrt(scenario.body.gravity.gm / least), scenario.body.gravity.gm / least**2
        model = _Model(
            pull_by_degree(scenario.body.gravity, least)[1:],
            _parking_radius(scenario, least) / least,
            greatest / least - 1,
            scenario.disturbance / gravity,
            craft.exhaust_velocity / speed,
            self.horizon * speed / least,
        )
        reserve = scenario.disturbance * self.horizon if scenario.disturbance else 0.0
        budgets = np.broadcast_to(craft.exhaust_velocity * np.log1p(tanks / craft.dry_mass) - reserve, shape) / speed
        pushes = np.broadcast_to(craft.max_thrust / masses / gravity, shape[:-1]).ravel()
        cases = [states.reshape(-1, 3) / [least, speed, speed], pushes, budgets.reshape(-1, shape[-1])]
        found = [_clearances(model, *group) for group in batches(cases, _STATES_AT_ONCE)] if len(pushes) else [[]]
        return least * np.concatenate(found, dtype=float)[: len(pushes)].reshape(shape)


@checked
def viability(scenario: Scenario, horizon: float | None = None, shape: tuple[int, ...] = (33, 33, 21, 16)) -> Viability:
    """Finds the states from which the spacecraft can stay within the scenario's radius limits.

    A state counts as safe only if a manoeuvre from it is found to be. That manoeuvre allows for the whole gravity field
    and for any disturbance of the scenario's size.

    Args:
        scenario: The scenario that supplies the body, the spacecraft, the radius limits and the disturbance.
        horizon: The time for which the limits must be met, in s. By default they must be met for ever.
        shape: The numbers of nodes along the radius, the radial velocity, the tangential velocity and the propellant.
            Each must be at least 8.

    Returns:
        The safe states.

    Raises:
        InputError: If the scenario has no upper radius limit, if `horizon` or `shape` is invalid, or if the scenario
            has something that is not modelled. That is a Sun, a further force or constraint, a disturbance with no
            `horizon`, or harmonics that are stronger than the engine.
    """
    _require_modelled(scenario, horizon)
    if len(shape) != 4:
        raise InputError(f"shape: {shape} is not allowed. Give four numbers of nodes, each at least 8.")
    shape = tuple(whole("shape", count, 8) for count in shape)
    craft, (least, greatest) = scenario.spacecraft, _limits(scenario)
    # A spacecraft that is faster than this cannot stop between the two radius limits.
    braking = math.sqrt(2 * craft.max_thrust / craft.dry_mass * (greatest - least))
    escape = math.sqrt(2 * scenario.body.gravity.gm / least)
    speed, cell = (
        1.1 * (min(braking, delta_v_of(scenario, craft.propellant)) + escape),
        (greatest - least) / (shape[0] - 5),
    )
    along = max(speed / 2, escape)
    lo, hi = (
        [max(least - 2 * cell, 0.8 * least), -speed, -along, 0.0],
        [greatest + 2 * cell, speed, along, craft.propellant],
    )
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(hj.sets.Box(np.array(lo), np.array(hi)), shape)
    return Viability(grid, math.inf if horizon is None else positive("horizon", horizon), scenario)


def _require_modelled(scenario: Scenario, horizon: float | None) -> None:
    if not math.isfinite(scenario.radii[1]):
        raise InputError(
            "constraints.max_radius: the viability kernel needs this limit to define escape. "
            "Set it, or set body.semi_major_axis so that the sphere of influence is used."
        )
    for name in [force.name for force in forces_of(scenario)] + [each.name for each in scenario.constraints]:
        raise InputError(
            f"scenario: viability does not model the {name}. Remove it. A bound on a force can be given as the "
            "disturbance instead."
        )
    if scenario.disturbance and horizon is None:
        raise InputError("horizon: no tank can withstand a disturbance for ever. Give the time to stay safe for.")
    gravity, craft, (least, greatest) = scenario.body.gravity, scenario.spacecraft, _limits(scenario)
    radii = np.geomspace(least, greatest, 200)
    harmonics = np.array([pull_by_degree(gravity, radius)[1:].sum() for radius in radii]) * gravity.gm / radii**2
    if (too_weak := harmonics + scenario.disturbance >= craft.max_thrust / craft.wet_mass).any():
        raise InputError(
            f"constraints.min_radius: viability does not model harmonics that are stronger than the engine, as they "
            f"may be up to {with_unit(1.03 * radii[too_weak][-1], 'm', 3)}. Raise min_radius above that."
        )


def _limits(scenario: Scenario) -> tuple[float, float]:
    """Returns the radius limits. A state has no longitude by which to place the surface, so its sphere is used."""
    shape, (least, greatest) = scenario.body.shape, scenario.radii
    return max(least, shape.radius + (scenario.min_altitude or 0.0)) if shape else least, greatest


def _parking_radius(scenario: Scenario, least: float) -> float:
    gravity, spin = scenario.body.gravity, scenario.body.spin
    table = gravity.coefficients - zonal(gravity).coefficients
    table[0, 0, 0] = 1.0
    varying, radius = Gravity(gravity.gm, gravity.radius, table), least
    beyond = _RESONANCES * np.cbrt(gravity.gm / spin**2) if spin else math.inf
    while radius < beyond and pull_by_degree(varying, radius)[1:].sum() > _SLIGHT:
        radius *= 1.02
    return radius


@jax.jit
@functools.partial(jax.vmap, in_axes=(None, 0, 0, 0))
def _clearances(model: _Model, first: jax.Array, push: jax.Array, budgets: jax.Array) -> jax.Array:
    """Returns the best clearance for each of the `budgets` of Δv. `push` is the engine's first acceleration."""
    return jax.vmap(functools.partial(_manoeuvre, model, first, push, budgets))(jnp.array(_ANGLES)).max(0)


def _manoeuvre(model: _Model, first: jax.Array, push: jax.Array, budgets: jax.Array, angle: jax.Array) -> jax.Array:
    """Flies one manoeuvre, and returns the clearance if it is cut off at the best moment that each budget allows."""
    sense, outward = jnp.where(first[2] < 0, -1, 1), jnp.sign(first[1])
    braking = jnp.array([-outward * jnp.cos(angle), sense * jnp.sin(angle)])

    def room(lowest: jax.Array, highest: jax.Array) -> jax.Array:
        return jnp.minimum(lowest - 1, 1 + model.gap - highest)

    def with_cut_off(best: jax.Array, state: jax.Array, kept: jax.Array, spent: Any, time: Any) -> jax.Array:
        periapsis, apoapsis = _apsides(model, state)
        coasting = room(periapsis, apoapsis)
        coasting = jnp.where(periapsis < model.parking, jnp.minimum(coasting, periapsis - model.parking), coasting)
        clearance = jnp.where(time >= model.horizon, kept, jnp.minimum(kept, coasting))
        return jnp.where(spent <= budgets, jnp.fmax(best, clearance), best)

    def can_improve(flown: Any) -> jax.Array:
        state, kept, spent, _, _, steps, best = flown
        is_useful = ~(jnp.isinf(angle) & jnp.isinf(model.horizon))
        return is_useful & (kept > best[-1]) & (spent <= budgets[-1]) & (steps < _MOST_STEPS) & (state[0] > 0.5)

    def advance(flown: Any) -> Any:
        state, kept, spent, time, is_braking, steps, best = flown
        (radius, climb, along), circular = state, state[0] ** -0.5
        cancelled = _harmonics(model, jnp.maximum(radius * (1 - _STEP), 1.0)) * circular**4
        engine = jnp.maximum(
            push * jnp.exp(spent / model.exhaust_velocity) - cancelled - model.disturbance, 1e-9 * push
        )
        is_braking &= climb * outward > 0
        rise = circular * jnp.clip(_ABOVE - radius / model.parking, 0.0, 0.5) * (model.parking > 1)
        wanted = jnp.array([rise - climb, sense * circular - along]) * ~jnp.isinf(angle)
        needed = jnp.linalg.norm(wanted)
        step = _STEP * radius / jnp.maximum(jnp.hypot(climb, along), circular)
        step = jnp.where(is_braking, jnp.minimum(step, (jnp.abs(climb) + 0.1 * circular) / engine / 4), step)
        is_large = ~is_braking & (needed > _PART * circular)
        step = jnp.where(is_large, jnp.minimum(step, _PART * needed / engine), step)
        thrust = jnp.where(is_braking, engine * braking, wanted / jnp.maximum(needed / engine, step))

        def rates(at: jax.Array) -> jax.Array:
            pull = jnp.array([at[2] ** 2 - 1 / at[0], -at[1] * at[2]]) / at[0]
            return step * jnp.append(at[1], pull + thrust)

        moved = runge_kutta(rates, state, 1)
        # Between two steps the radius can bulge past both.
        bulge = jnp.abs(moved[1] - climb) * step / 8 * (moved[1] * climb < 0)
        kept = jnp.minimum(kept, room(jnp.minimum(radius, moved[0]), jnp.maximum(radius, moved[0])) - bulge)
        spent, time = spent + step * (jnp.linalg.norm(thrust) + cancelled), time + step
        return moved, kept, spent, time, is_braking, steps + 1, with_cut_off(best, moved, kept, spent, time)

    kept, zero = room(first[0], first[0]), jnp.zeros(())
    best = with_cut_off(jnp.full(budgets.shape, -model.gap), first, kept, zero, zero)
    return jax.lax.while_loop(can_improve, advance, (first, kept, zero, zero, jnp.isfinite(angle), 0, best))[-1]


def _harmonics(model: _Model, radius: jax.Array) -> jax.Array:
    """Returns the bound on the harmonics at `radius`, as a fraction of gravity there."""
    return jnp.polyval(jnp.append(model.pulls[::-1], 0.0), 1 / radius)


def _apsides(model: _Model, state: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Returns the least and the greatest radius of a coast, with a margin for the harmonics."""
    radius, climb, along = state
    parameter = (radius * along) ** 2
    eccentricity = jnp.hypot(parameter / radius - 1, climb * radius * along)
    periapsis = parameter / (1 + eccentricity)
    apoapsis = jnp.where(eccentricity < 1, parameter / (1 - eccentricity), jnp.inf)
    swing = 2 * _harmonics(model, jnp.maximum(periapsis, 1.0))
    return periapsis * (1 - swing), apoapsis * (1 + swing * jnp.minimum(apoapsis / periapsis, 1e6))
