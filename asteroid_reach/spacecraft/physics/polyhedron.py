"""The exact gravity of a uniform polyhedron in JAX, after Werner and Scheeres (1996).

Each edge has a logarithm and each face a solid angle. The potential is a quadratic form in the position, whose
coefficients are sums of those weights. The derivatives of the weights cancel, so the same sums also give the
acceleration and its gradient.
"""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from asteroid_reach.spacecraft.physics.shape import normals_of, unit, volume


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Polyhedron:
    """A gravity field, as a JAX pytree with the methods of `Gravity`. It is valid outside, on and inside the surface.

    Attributes:
        edges: The two ends of each edge, as `[2, xyz, edges]`.
        corners: The corners of each face, as `[3, xyz, faces]`.
        dyads: The symmetric 4 × 4 matrix of each edge and then of each face, as `[16, edges + faces]`.
    """

    edges: Any
    corners: Any
    dyads: Any

    @classmethod
    def of(cls, vertices: np.ndarray, faces: np.ndarray, gm: float) -> "Polyhedron":
        """Returns the field of the solid inside the outward `faces`, whose gravitational parameter is `gm`."""
        triangles = vertices[faces]
        normals = normals_of(triangles)
        outward = unit(np.cross(np.roll(triangles, -1, 1) - triangles, normals[:, None]))
        # With p = (x, y, z, 1), the product of p and one of these is minus the distance beyond that plane.
        planes = np.column_stack([-normals, np.sum(normals * triangles[:, 0], -1)])
        sides = np.concatenate([-outward, np.sum(outward * triangles, -1, keepdims=True)], -1)
        pairs = np.sort(np.stack([faces, np.roll(faces, -1, 1)], -1).reshape(-1, 2), axis=1)
        ends, edge_of_side = np.unique(pairs, axis=0, return_inverse=True)
        of_edges = np.zeros((len(ends), 4, 4))
        np.add.at(of_edges, edge_of_side.reshape(-1, 3), planes[:, None, :, None] * sides[:, :, None, :])
        dyads = np.concatenate([of_edges, -planes[:, :, None] * planes[:, None, :]]) * (gm / volume(triangles))
        return cls(np.moveaxis(vertices[ends], 0, -1), np.moveaxis(triangles, 0, -1), dyads.reshape(-1, 16).T)

    def potential(self, position: Any) -> jax.Array:
        """Returns the potential U in m²/s² at a body-fixed `position[3]` in m."""
        point = jnp.append(jnp.asarray(position, float), 1.0)
        return point @ _form(self, point[:3]) @ point / 2

    def acceleration(self, position: Any) -> jax.Array:
        """Returns the acceleration ∇U, as `[3]` in m/s², at a body-fixed `position[3]` in m."""
        return _acceleration(self, jnp.asarray(position, float))


def _form(field: Polyhedron, position: jax.Array) -> jax.Array:
    """Returns the 4 × 4 matrix of the quadratic form."""

    def dot(a: Any, b: Any) -> jax.Array:
        return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]

    begin, end = field.edges - position[:, None]
    length = jnp.sqrt(dot(end - begin, end - begin))
    detour = jnp.sqrt(dot(begin, begin)) + jnp.sqrt(dot(end, end)) - length
    # On an edge itself the logarithm is infinite, but its term of the acceleration is zero.
    logarithms = jnp.log(1 + 2 * length / jnp.maximum(detour, jnp.finfo(length.dtype).eps * length))

    a, b, c = field.corners - position[:, None]
    to_a, to_b, to_c = (jnp.sqrt(dot(ray, ray)) for ray in (a, b, c))
    cosine = to_a * to_b * to_c + to_a * dot(b, c) + to_b * dot(c, a) + to_c * dot(a, b)
    solid_angles = 2 * jnp.arctan2(dot(a, jnp.cross(b, c, axis=0)), cosine)
    return (field.dyads @ jnp.concatenate([logarithms, solid_angles])).reshape(4, 4)


def _plain_acceleration(field: Polyhedron, position: jax.Array) -> jax.Array:
    return _form(field, position)[:3] @ jnp.append(position, 1.0)


_acceleration = jax.custom_jvp(_plain_acceleration)


@functools.partial(_acceleration.defjvp, symbolic_zeros=True)
def _acceleration_jvp(primals: tuple[Polyhedron, jax.Array], tangents: tuple[Polyhedron, Any]) -> tuple[Any, Any]:
    """Differentiates in closed form if only the position varies, and otherwise term by term."""
    (field, position), (field_change, displacement) = primals, tangents
    if all(isinstance(change, SymbolicZero) for change in vars(field_change).values()):
        form = _form(field, position)[:3]
        return form @ jnp.append(position, 1.0), form[:, :3] @ displacement
    filled = jax.tree.map(
        lambda value, change: jnp.zeros_like(value) if isinstance(change, SymbolicZero) else change, primals, tangents
    )
    return jax.jvp(_plain_acceleration, primals, filled)
