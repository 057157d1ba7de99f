"""Fifth-order WENO derivatives in the form of Jiang and Peng (2000): a central difference and a weighted correction."""

import dataclasses

import jax
import jax.numpy as jnp

from asteroid_reach.errors import checked
from asteroid_reach.reach.numerics.boundary import BoundaryCondition
from asteroid_reach.reach.numerics.stencil import differences, stencil
from asteroid_reach.reach.numerics.upwind import rough_reciprocal


@checked
@dataclasses.dataclass(frozen=True)
class Weno5:
    """Fifth-order weighted essentially non-oscillatory (WENO) derivatives, for use with hj_reachability.

    Pass an instance as the `upwind_scheme` of `hj.SolverSettings`. Its smoothness parameter ε is compared with
    differences that are not divided by the grid spacing, so the result does not depend on the units of the axes.

    Attributes:
        epsilon: The parameter ε. Where the second differences of the values are well below √ε, the values count as
            smooth and get the linear fifth-order weights.
    """

    epsilon: float = 1e-6

    def __call__(
        self, values: jax.Array, spacing: jax.Array, boundary_condition: BoundaryCondition
    ) -> tuple[jax.Array, jax.Array]:
        """Returns the left and right derivatives of a 1D array, each with the same shape as the array."""
        return weno5(stencil(values, 0, boundary_condition), spacing, self.epsilon)


def weno5(nodes: list[jax.Array], spacing: jax.Array, epsilon: float | jax.Array) -> tuple[jax.Array, jax.Array]:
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
