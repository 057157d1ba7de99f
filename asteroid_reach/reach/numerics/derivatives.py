"""Upwind derivatives: WENO in the form of Jiang and Peng (2000), and schemes with a limiter that has no scale.

WENO's ε separates smooth values from kinks by their size. On the price axis no single ε suits all the values, because
they range from the shallow bowl of a high price to the steep slopes of a low one. A limiter compares each second
difference with its neighbours instead, as the monotonicity-preserving scheme of Suresh and Huynh (1997) does. It also
needs no division, which makes it faster than WENO.
"""

import dataclasses
import functools

import jax
import jax.numpy as jnp

from asteroid_reach.errors import checked
from asteroid_reach.reach.numerics.boundary import BoundaryCondition, differences, stencil
from asteroid_reach.reach.numerics.upwind import greater, lesser, rough_reciprocal

# With `guarded`, a downhill slope is at most this many times the first-order difference on the same side.
_STEEPEST = 6


@checked
@dataclasses.dataclass(frozen=True)
class Weno5:
    """Fifth-order weighted essentially non-oscillatory (WENO) derivatives, for use with hj_reachability.

    Pass an instance as the `upwind_scheme` of `hj.SolverSettings`. Its smoothness parameter ε is compared with
    differences that are not divided by the grid spacing, so the result does not depend on the units of the axes.

    Attributes:
        epsilon: The parameter ε. Where the second differences of the values are well below √ε, the values count as
            smooth and get the linear fifth-order weights.
        guarded: Whether to limit the derivatives wherever the value is positive, so that they slope downhill only
            towards a neighbour that really is lower. Without this limit, a valley that is two nodes wide can sink below
            zero, because a minimising control keeps steering for an apparent low point between the two nodes.
    """

    epsilon: float = 1e-6
    guarded: bool = dataclasses.field(default=False, kw_only=True)

    def __call__(
        self, values: jax.Array, spacing: jax.Array, boundary_condition: BoundaryCondition
    ) -> tuple[jax.Array, jax.Array]:
        """Returns the left and right derivatives of a 1D array, each with the same shape as the array."""
        return weno5(stencil(values, 0, boundary_condition), spacing, self.epsilon, self.guarded)


def weno5(
    nodes: list[jax.Array], spacing: jax.Array, epsilon: float | jax.Array, guarded: bool = False
) -> tuple[jax.Array, jax.Array]:
    """Returns the left and right derivatives at the middle of the seven `nodes` of a `stencil`."""
    first = differences(nodes)
    second = differences(first)
    third = differences(second)
    fourth = differences(third)
    # The smoothness indicators are computed four times too large. The common factor cancels in the weights.
    shared = [(13 / 3) * d * d + 4 * epsilon for d in third]
    central = 7 * (first[2] + first[3]) - (first[1] + first[4])
    # Use each quotient only once, because XLA does not fuse a division whose result is used twice.
    left = central + fourth[1] - _correction(shared[:3], second[:4], fourth[0], fourth[1])
    right = central - fourth[1] + _correction(shared[:0:-1], second[:0:-1], fourth[2], fourth[1])
    if guarded:
        left = jnp.where(nodes[3] > 0, jnp.minimum(left, jnp.maximum(12 * _STEEPEST * first[2], 0)), left)
        right = jnp.where(nodes[3] > 0, jnp.maximum(right, jnp.minimum(12 * _STEEPEST * first[3], 0)), right)
    scale = 1 / (12 * spacing)
    return left * scale, right * scale


def _correction(shared: list[jax.Array], second: list[jax.Array], outer: jax.Array, inner: jax.Array) -> jax.Array:
    a, b, c, d = second
    roughness = [s + x * x for s, x in zip(shared, (a - 3 * b, b + c, 3 * c - d), strict=True)]
    # Over a common denominator, the weights are fourth powers of the roughness. Scaling the roughness first keeps them
    # within the range of float32.
    scale = rough_reciprocal(roughness[0] + roughness[1] + roughness[2])
    r0, r1, r2 = (jnp.square(r * scale) for r in roughness)
    w0, w2 = r1 * r2, r0 * r1
    return (4 * w0 * outer + 6 * w2 * inner) / (w0 + 6 * r0 * r2 + 3 * w2 + jnp.finfo(a.dtype).tiny)


def limited_fifth_order(
    values: jax.Array, spacing: jax.Array, boundary_condition: BoundaryCondition
) -> tuple[jax.Array, jax.Array]:
    """Returns the left and right derivatives of a 1D array. It is an `upwind_scheme` for `hj.SolverSettings`."""
    return limited_slopes(stencil(values, 0, boundary_condition), spacing)


def minmod_second_order(
    values: jax.Array, spacing: jax.Array, boundary_condition: BoundaryCondition
) -> tuple[jax.Array, jax.Array]:
    """An `upwind_scheme` that smears the values more than `limited_fifth_order` does, but never sharpens them.

    That scheme leaves small ripples. If the control can move the state across the grid lines at no cost, it steers from
    one ripple to the next, and the values sink without end.
    """
    return minmod_slopes(stencil(values, 0, boundary_condition), spacing)


def minmod_slopes(nodes: list[jax.Array], spacing: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Does the job of `limited_slopes` for `minmod_second_order`."""
    first = differences(nodes)
    behind, here, ahead = differences(first)[1:4]
    left, right = (greater(lesser(here, side), 0) + lesser(greater(here, side), 0) for side in (behind, ahead))
    scale = 1 / spacing
    return (first[2] + left / 2) * scale, (first[3] - right / 2) * scale


def limited_slopes(nodes: list[jax.Array], spacing: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Returns the left and right derivatives at the middle of the seven `nodes` of a `stencil`."""
    first = differences(nodes)
    second = differences(first)
    straightest = functools.reduce(lesser, second[1:4])
    left = _from_one_side(first[2], second[:4], lesser(straightest, second[0]))
    right = _from_one_side(-first[3], second[:0:-1], lesser(straightest, second[4]))
    scale = 1 / spacing
    return left * scale, right * -scale


def _from_one_side(rise: jax.Array, second: list[jax.Array], convexity: jax.Array) -> jax.Array:
    """Returns the slope at a node, from the `rise` towards it and the second differences in the order of approach.

    `convexity` is the least of those second differences.
    """
    far, behind, here, ahead = second
    correction = -2 / 60 * far + 11 / 60 * behind + 24 / 60 * here - 3 / 60 * ahead
    # On a parabola the correction is half of the second difference. It may be up to twice that, and it is zero where
    # the curvature changes sign.
    least = lesser(greater(here, 2 * behind), 0)
    most = greater(lesser(here, 2 * behind), 0)
    slope = rise + lesser(greater(correction, least), most)
    # A minimising control exploits any slope that is too favourable. Unless the whole stencil is convex, the way down
    # to a neighbour is therefore at most twice as steep as the plain difference, and the way up at least half as steep.
    # Otherwise a state could sink towards a low point that does not exist, or lean on an obstacle for nothing.
    return lesser(slope, greater(2 * rise, rise / 2) + greater(convexity, 0) / 2)
