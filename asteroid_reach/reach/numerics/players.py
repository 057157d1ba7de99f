"""The two players of a game: their sets, which offer only extreme points and a bounding box, and their modes."""

import itertools
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import nnls

from asteroid_reach.errors import InputError, warn
from asteroid_reach.reach.numerics.upwind import greater, lesser, rough_reciprocal

# A set is probed in this many random directions.
_DIRECTIONS = 256
_MOST_ROUNDS = 30
# The relative error that rounding may cause in single precision, as in a control on a set's boundary or in a cost.
ROUNDING = 1e-5
_OTHER = {"min": "max", "max": "min"}
# A scaled costate is clipped to this size. Only an entry that the player cannot act on gets so large.
_GREATEST = 1e30


def is_box_or_ball(space: Any) -> bool:
    """Returns whether `space` is one of the two sets whose shape is known exactly."""
    return isinstance(space, hj.sets.Box | hj.sets.Ball)


def middle_and_half(space: Any) -> tuple[np.ndarray, np.ndarray]:
    """Returns the centre and the half-widths of the bounding box. In *scaled* coordinates z, that box is |zᵢ| ≤ 1."""
    with jax.ensure_compile_time_eval():
        lo, hi = (np.asarray(corner, float) for corner in (space.bounding_box.lo, space.bounding_box.hi))
    return (lo + hi) / 2, (hi - lo) / 2


def scaled(points: np.ndarray, middle: np.ndarray, half: np.ndarray) -> np.ndarray:
    """Returns the scaled coordinates of `points[..., size]`."""
    return (points - middle) / np.where(half > 0, half, 1.0)


def support(space: Any, extra: Any = ()) -> tuple[np.ndarray, np.ndarray]:
    """Returns unit directions, and the point of `space` that lies farthest along each, both in scaled coordinates.

    The directions are both ways along each axis, many random ones, and those in `extra`.
    """
    middle, half = middle_and_half(space)
    axes = np.eye(len(middle))
    directions = _unit(np.vstack([axes, -axes, np.random.default_rng(0).normal(size=(_DIRECTIONS, len(axes))), *extra]))
    with jax.ensure_compile_time_eval():
        points = jax.vmap(space.extreme_point)(_unit(scaled(directions, 0 * middle, half)))
    return directions, scaled(np.asarray(points, float), middle, half)


def support_points(space: Any) -> np.ndarray:
    """Returns many points `[count, size]` on the boundary of `space`, in its own coordinates."""
    middle, half = middle_and_half(space)
    return middle + half * support(space)[1]


def lattice_in(space: Any, origin: np.ndarray, levels: int) -> np.ndarray:
    """Returns points `[count, size]` that fill `space`, with `levels` evenly spaced ones from `origin` to each side."""
    (middle, half), shares = middle_and_half(space), np.linspace(0, 1, levels)
    steps = np.array(list(itertools.product(np.union1d(-shares, shares), repeat=len(origin))))
    sizes = np.abs(steps)
    if isinstance(space, hj.sets.Box):
        return np.unique(origin + sizes * (middle + np.sign(steps) * half - origin), axis=0)
    # Each ring of the box's lattice becomes a smaller copy of the set's boundary.
    ends = middle + half * support(space, steps)[1][-len(steps) :]
    return origin + sizes.max(1, keepdims=True) * (ends - origin)


def excess_over(space: Any, points: np.ndarray) -> float:
    """Returns the greatest distance by which any of `points[count, size]` lies outside `space`, in half-widths.

    The result is exact for a box and a ball. Any other set is tested along a finite number of directions, so a point
    that is slightly outside may go unnoticed.
    """
    z = scaled(points, *middle_and_half(space))
    directions, farthest = support(space, z)
    return float(np.max(z @ directions.T - np.sum(farthest * directions, axis=1), initial=0.0))


def contains(space: Any, point: np.ndarray) -> bool:
    """Returns whether `point` lies in the convex hull of `space`. It detects even a point that is barely outside.

    The point is projected onto the hull of a growing set of extreme points. The search ends when a plane separates the
    point from the set, or when the distance to the hull is negligible.
    """
    if not np.isfinite(z := scaled(point, *middle_and_half(space))).all():
        return False
    directions, farthest = support(space, [z])
    for _ in range(_MOST_ROUNDS):
        offsets = farthest - z
        if np.sum(offsets * directions, axis=1).min() < -ROUNDING:
            return False
        # The last row asks for weights that sum to about one. Normalising them gives the nearest point of the hull.
        weights = nnls(np.vstack([offsets.T, np.ones(len(offsets))]), np.eye(len(z) + 1)[-1])[0]
        if np.linalg.norm(gap := weights @ offsets / weights.sum()) <= 10 * ROUNDING:
            break
        directions, farthest = support(space, [*directions[-_MOST_ROUNDS:], -gap])
    return True


def nearest_to_rest(space: Any) -> np.ndarray:
    """Returns zero if it lies in `space`, and otherwise a point in the middle of `space`."""
    middle, half = middle_and_half(space)
    if contains(space, 0 * middle):
        return 0 * middle
    return middle if contains(space, middle) else support_points(space).mean(0)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)


def minimising(dynamics: hj.Dynamics, forward: bool = False) -> hj.Dynamics:
    """Returns the same game, stated so that the control minimises the value.

    The solvers in this package use that convention both for reaching a target and for staying safe. A
    `forward` sweep needs a disturbance to have the control's mode.
    """
    if isinstance(dynamics, Minimising):
        return dynamics
    for name in ("control_mode", "disturbance_mode"):
        if getattr(dynamics, name, None) not in _OTHER:
            raise InputError(f'dynamics: {name} must be "min" or "max". Pass an instance of hj.Dynamics.')
    helps = dynamics.control_mode == dynamics.disturbance_mode
    if forward and not helps and is_disturbed(dynamics):
        raise InputError(
            "dynamics: the disturbance opposes the control, and a forward sweep cannot tell what a feedback law "
            f'guarantees against it. Use solve_trade_off for that, or set disturbance_mode="{dynamics.control_mode}" '
            "to find everything that can happen."
        )
    if helps and not forward and is_disturbed(dynamics):
        warn(
            f'dynamics: control_mode and disturbance_mode are both "{dynamics.control_mode}", so the disturbance helps '
            f'the control. To make it oppose the control, use disturbance_mode="{_OTHER[dynamics.control_mode]}".'
        )
    return _Minimising(dynamics)


def is_disturbed(dynamics: hj.Dynamics) -> bool:
    """Returns whether the disturbance set holds more than one point."""
    box = dynamics.disturbance_space.bounding_box
    return bool(np.any(np.less(box.lo, box.hi)))


def resting(dynamics: hj.Dynamics) -> jax.Array:
    """Returns the disturbance at the centre of the disturbance set's bounding box."""
    box = dynamics.disturbance_space.bounding_box
    return (box.lo + box.hi) / 2


class Minimising(hj.Dynamics):
    """Dynamics that are already in the form that `minimising` returns."""


class _Minimising(Minimising):
    """The same dynamics. If their control maximises, the value is negated, so that both players swap their modes."""

    def __init__(self, dynamics: hj.Dynamics) -> None:
        self.dynamics, self._sign = dynamics, 1 if dynamics.control_mode == "min" else -1
        opposed = dynamics.control_mode != dynamics.disturbance_mode
        super().__init__("min", "max" if opposed else "min", dynamics.control_space, dynamics.disturbance_space)
        self._balls = [_has_a_rim(space) for space in (self.control_space, self.disturbance_space)]

    def __call__(self, state: jax.Array, control: jax.Array, disturbance: jax.Array, time: Any) -> jax.Array:
        return self.dynamics(state, control, disturbance, time)

    def optimal_control_and_disturbance(self, state: jax.Array, time: Any, grad_value: jax.Array) -> Any:
        costate, optimum = grad_value if self._sign > 0 else -grad_value, self.dynamics.optimal_control_and_disturbance
        if not any(self._balls):
            return optimum(state, time, costate)
        return tuple(optimum(state, time, self._scaled(player, state, time, costate))[player] for player in (0, 1))

    def hamiltonian(self, state: jax.Array, time: Any, value: Any, grad_value: jax.Array) -> jax.Array:
        if type(self.dynamics).hamiltonian is hj.Dynamics.hamiltonian:
            return super().hamiltonian(state, time, value, grad_value)
        return self._sign * self.dynamics.hamiltonian(state, time, self._sign * value, self._sign * grad_value)

    def partial_max_magnitudes(self, state: jax.Array, time: Any, value: Any, grad_value_box: Any) -> jax.Array:
        box = grad_value_box if self._sign > 0 else hj.sets.Box(-grad_value_box.hi, -grad_value_box.lo)
        return self.dynamics.partial_max_magnitudes(state, time, self._sign * value, box)

    def _scaled(self, player: int, state: jax.Array, time: Any, costate: jax.Array) -> jax.Array:
        """Scales `costate` so that one unit of a player's input changes the Hamiltonian by about one.

        The optimal input does not depend on that scale. However, `hj.sets.Ball` takes a direction shorter than 1e-7 for
        zero, which in some units is every direction. The control is `player` 0, and the disturbance is 1.
        """
        if not self._balls[player]:
            return costate
        centres, halves = zip(*map(middle_and_half, (self.control_space, self.disturbance_space)), strict=True)
        radii = halves[player]
        at_centre, size = self(state, centres[0], centres[1], time), jnp.zeros(())
        for axis in np.eye(len(radii)):
            inputs = [centre + radii * axis if index == player else centre for index, centre in enumerate(centres)]
            size += jnp.abs(costate) @ (jnp.abs(self(state, inputs[0], inputs[1], time) - at_centre) / radii[0])
        factor = jnp.where(size > 0, rough_reciprocal(jax.lax.stop_gradient(size)), 1)
        return lesser(greater(factor * costate, -_GREATEST), _GREATEST)


def _has_a_rim(space: Any) -> bool:
    return isinstance(space, hj.sets.Ball) and bool(space.radius > 0)
