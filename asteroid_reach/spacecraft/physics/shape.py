"""A polyhedron of uniform density: its harmonics, its outline, its inside, and its exact gravity in JAX.

Each edge has a logarithm and each face a solid angle. The potential is a quadratic form in the position, whose
coefficients are sums of those weights. The derivatives of the weights cancel, so the same sums also give the
acceleration and its gradient.
"""

import dataclasses
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from scipy.special import roots_jacobi

from asteroid_reach.spacecraft.physics.gravity import Gravity, solid_harmonics

_POINTS_AT_ONCE = 2048
# The allowed error in the mean of a harmonic over the largest face, as a fraction of that harmonic's greatest value.
_QUADRATURE_ERROR = 1e-7
_OUTLINE_DIRECTIONS = 180
_LINES_ACROSS = 256
_PAIRS_AT_ONCE = 2**20


def volume(triangles: np.ndarray) -> float:
    """Returns the volume inside outward-facing `triangles[face, corner, xyz]`."""
    return float(np.linalg.det(triangles).sum() / 6)


def centre_of_mass(triangles: np.ndarray) -> np.ndarray:
    """Returns the centre of mass of the uniform solid inside `triangles`."""
    return np.linalg.det(triangles) @ triangles.sum(1) / (24 * volume(triangles))


def unit(vectors: np.ndarray) -> np.ndarray:
    """Returns `vectors[..., 3]` scaled to length one. A zero vector stays zero."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def normals_of(triangles: np.ndarray) -> np.ndarray:
    """Returns the outward unit normal of each of `triangles`."""
    return unit(np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]))


def polyhedron_gravity(triangles: np.ndarray, gm: float, radius: float, degree: int) -> Gravity:
    """Returns the spherical harmonics of a uniform polyhedron about the origin.

    A solid harmonic of degree n is a homogeneous polynomial. Its integral over the cone from the origin to a face is
    therefore 3/(n + 3) times the cone's volume times the harmonic's mean over the face. Gaussian quadrature gives that
    mean exactly with n/2 + 1 points in each direction. A mesh of small faces needs fewer.
    """
    waves = degree * np.linalg.norm(np.roll(triangles, 1, 1) - triangles, axis=-1).max() / radius
    errors = ((count, (waves / 4) ** (2 * count) / math.factorial(2 * count)) for count in range(1, degree // 2 + 1))
    count = next((count for count, error in errors if error < _QUADRATURE_ERROR), degree // 2 + 1)
    (s, s_weights), (t, t_weights) = roots_jacobi(count, 1, 0), roots_jacobi(count, 0, 0)
    s, t = np.meshgrid((s + 1) / 2, (t + 1) / 2, indexing="ij")
    corners = np.stack([s, (1 - s) * t, (1 - s) * (1 - t)], -1).reshape(-1, 3)
    rule = np.outer(s_weights, t_weights).ravel() / 4
    shares = np.linalg.det(triangles) / (6 * volume(triangles))

    def cone(face: Any) -> Any:
        harmonics = jax.vmap(lambda point: solid_harmonics(point, degree + 1))(corners @ face[0])
        return face[1] * jax.numpy.tensordot(rule, harmonics, 1)

    block = max(1, _POINTS_AT_ONCE // len(rule))
    spare = -len(triangles) % block
    faces = np.pad(triangles / radius, ((0, spare), (0, 0), (0, 0))).reshape(-1, block, 3, 3)
    with jax.enable_x64():
        total = jax.lax.scan(
            lambda so_far, blocks: (so_far + jax.vmap(cone)(blocks).sum(0), None),
            np.zeros((degree + 1, 2, degree + 1)),
            (faces, np.pad(shares, (0, spare)).reshape(-1, block)),
        )[0]
    n = np.arange(degree + 1)[:, None]
    return Gravity(gm, radius, np.moveaxis(np.asarray(total), 1, 0) * 3 / ((n + 3) * (2 * n + 1)))


def outline(triangles: np.ndarray) -> np.ndarray:
    """Returns the silhouette seen from the north, as the farthest point `[x, y]` in each of 180 directions."""
    begin, end = triangles[..., :2].reshape(-1, 2), np.roll(triangles, 1, 1)[..., :2].reshape(-1, 2)
    points = []
    for angle in np.linspace(0, 2 * np.pi, _OUTLINE_DIRECTIONS, endpoint=False):
        along, across = np.array([np.cos(angle), np.sin(angle)]), np.array([-np.sin(angle), np.cos(angle)])
        a, b = begin @ across, end @ across
        cut = (a <= 0) & (b > 0)
        crossings = (begin[cut] @ along * b[cut] - end[cut] @ along * a[cut]) / (b[cut] - a[cut])
        points.append(crossings.max(initial=0.0) * along)
    return np.array(points)


def surface_directions(latitudes: int = 19, longitudes: int = 36) -> np.ndarray:
    """Returns the unit vectors `[latitudes, longitudes, 3]` along which `Body.surface` is measured."""
    latitude = np.linspace(-np.pi / 2, np.pi / 2, latitudes)[:, None]
    longitude = np.linspace(0, 2 * np.pi, longitudes, endpoint=False)
    x, y = np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude)
    return np.stack(np.broadcast_arrays(x, y, np.sin(latitude)), -1)


def surface(triangles: np.ndarray, directions: np.ndarray | None = None) -> np.ndarray:
    """Returns the distance to the farthest face along each of the unit `directions`, or zero if there is none.

    By default they are the `surface_directions`.
    """
    volumes = np.linalg.det(triangles)
    faces, volumes = triangles[volumes > 0], volumes[volumes > 0]
    # These rows write a direction as a weighted sum of a face's corners. It meets the face if no weight is negative.
    to_weights = np.cross(np.roll(faces, -1, 1), np.roll(faces, -2, 1)) / volumes[:, None, None]
    to_weights = np.swapaxes(to_weights, 0, 1).reshape(-1, 3)

    def distance(direction: np.ndarray) -> float:
        weights = (to_weights @ direction).reshape(3, -1)
        total = weights.sum(0)
        meets = weights.min(0) >= -1e-9 * total
        return 1 / total[meets].min(initial=np.inf)

    return np.apply_along_axis(distance, -1, surface_directions() if directions is None else directions)


def with_cavities(triangles: np.ndarray, shells: np.ndarray) -> tuple[np.ndarray, float]:
    """Orients each shell (connected surface) of a mesh to face outward, or inward if it bounds a cavity in another.

    Args:
        triangles: The faces as `[face, corner, xyz]`. All faces of one shell must have the same winding.
        shells: The index of the shell that each face belongs to, counted from zero.

    Returns:
        The oriented triangles, and the fraction of the volume that is still not counted exactly once. That fraction is
        above zero if surfaces cross.
    """
    count = shells.max() + 1
    signs = np.sign(np.bincount(shells, np.linalg.det(triangles - triangles.mean((0, 1)))))
    faces, heights, entering = _crossings(triangles)
    shell = shells[faces]
    # A line leaves every shell that it enters, so the sum returns to zero after each line and one running sum is
    # enough.
    steps = entering * signs[shell]
    outside = np.cumsum(steps) - (steps > 0)
    depths = np.bincount(shell, outside, count) / np.maximum(np.bincount(shell, minlength=count), 1)
    signs = signs * (-1) ** np.round(depths)
    triangles = np.where(signs[shells, None, None] < 0, triangles[:, ::-1], triangles)
    counted, lengths = np.cumsum(entering * signs[shell])[:-1], np.diff(heights)
    whole, wrong = lengths[counted != 0].sum(), lengths[(counted < 0) | (counted > 1)].sum()
    return triangles, float(wrong / whole) if whole > 0 and volume(triangles) > 0 else 1.0


def _crossings(triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Finds where the vertical lines cross the faces, sorted by line and then by height.

    Returns each crossing's face, its height, and a sign that is 1 if the face points down and −1 if it points up.
    """
    flat = triangles[..., :2]
    # The lines lie at integer coordinates. An irrational offset keeps them off the edges of a regular mesh.
    size = np.maximum(np.ptp(flat, axis=(0, 1)), np.finfo(float).tiny)
    flat = (flat - flat.min((0, 1))) / size * _LINES_ACROSS + [2**-0.5, np.pi / 10]
    first = np.ceil(flat.min(1)).astype(int)
    spans = np.floor(flat.max(1)).astype(int) - first + 1
    counts, found = spans.prod(1), []
    ends = np.cumsum(counts)
    for begin in range(0, max(ends[-1], 1), _PAIRS_AT_ONCE):
        pairs = np.arange(begin, min(begin + _PAIRS_AT_ONCE, ends[-1]))
        face = np.searchsorted(ends, pairs, "right")
        lines = first[face] + np.column_stack(np.divmod(pairs - (ends - counts)[face], spans[face, 1]))
        x, y = np.moveaxis(flat[face] - lines[:, None], -1, 0)
        weights = np.roll(x, -1, 1) * np.roll(y, 1, 1) - np.roll(y, -1, 1) * np.roll(x, 1, 1)
        hit = (weights > 0).all(1) | (weights < 0).all(1)
        face, weights = face[hit], weights[hit]
        heights = np.sum(weights * triangles[face, :, 2], 1) / weights.sum(1)
        found.append((lines[hit] @ [2 * _LINES_ACROSS, 1], face, heights, -np.sign(weights[:, 0])))
    line, face, heights, entering = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((entering, heights, line))
    return face[order], heights[order], entering[order]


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
