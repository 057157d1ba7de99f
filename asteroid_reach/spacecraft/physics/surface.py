"""The real surface of a body: distances to it, and a coarse copy whose gravity is quick to compute."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from asteroid_reach.errors import InputError, checked, positive
from asteroid_reach.spacecraft.physics.frames import to_cartesian
from asteroid_reach.spacecraft.physics.shape import Polyhedron, centre_of_mass, normals_of, surface, unit, volume

# The search for the nearest face begins with this many, and measures at most this many distances at once.
_FIRST_FACES, _PAIRS_AT_ONCE = 6, 2**17


@checked
@dataclasses.dataclass(frozen=True, eq=False)
class Shape:
    """The surface of a body, as a closed mesh of triangles in the body-fixed frame. `read_shape` reads one from a file.

    Attributes:
        vertices: The coordinates of the vertices, as `[count, 3]` in m.
        faces: The indices of each triangle's vertices, as `[count, 3]`. They run anticlockwise as seen from outside.
    """

    vertices: np.ndarray = dataclasses.field(repr=False)
    faces: np.ndarray = dataclasses.field(repr=False)

    def __post_init__(self) -> None:
        vertices, faces = np.array(self.vertices, float), np.array(self.faces)
        are_tables = vertices.shape[1:] == faces.shape[1:] == (3,) and faces.dtype.kind in "iu" and faces.size
        if not (are_tables and np.isfinite(vertices).all() and 0 <= faces.min() <= faces.max() < len(vertices)):
            raise InputError("shape: give finite vertices [count, 3], and faces [count, 3] that count them from 0.")
        begins, ends = faces.astype(np.int64), np.roll(faces, -1, 1).astype(np.int64)
        forth, back = (np.sort(a * len(vertices) + b, None) for a, b in ((begins, ends), (ends, begins)))
        if not (np.array_equal(forth, back) and volume(vertices[faces]) > 0):
            raise InputError("shape: the mesh is open, or some faces point inward. Repair it in a mesh editor.")
        for name, array in (("vertices", vertices), ("faces", begins)):
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    @functools.cached_property
    def radius(self) -> float:
        """The distance from the centre to the farthest point of the surface, in m."""
        return float(np.linalg.norm(self.vertices[self.faces], axis=-1).max())

    def altitude(self, positions: Any) -> np.ndarray:
        """Returns the distance in m from body-fixed `positions[..., 3]` to the surface. It is negative inside."""
        return nearest(self, np.asarray(positions, float))[0][()]

    def radius_at(self, latitude: float, longitude: float) -> float:
        """Returns the distance in m from the centre to the outermost surface at these angles, which are in rad."""
        direction = to_cartesian(np.array([1.0, longitude, latitude, 0.0, 0.0, 0.0]))[:3]
        return float(surface(self.vertices[self.faces], direction))

    def gravity(self, gm: float) -> Polyhedron:
        """Returns the exact gravity of this shape at uniform density, for a gravitational parameter `gm` in m³/s².

        The result is a JAX pytree with the `potential` and `acceleration` methods of `Gravity`, which can be
        differentiated. Its terms nearly cancel, so use double precision.
        """
        return Polyhedron.of(self.vertices, self.faces, positive("gm", gm))

    @functools.cached_property
    def _tiles(self) -> "_Tiles":
        return _Tiles(self.vertices[self.faces])


def shape_of(triangles: np.ndarray) -> Shape:
    """Returns the shape of outward-facing `triangles[face, corner, xyz]`."""
    vertices, faces = np.unique(triangles.reshape(-1, 3), axis=0, return_inverse=True)
    return Shape(vertices, faces.reshape(-1, 3))


@functools.lru_cache(4)
def coarsened(shape: Shape, most_faces: int) -> Shape:
    """Returns a shape of at most `most_faces` faces, with the same volume and the same centre of mass.

    The vertices in each cell of a lattice become one. The result is closed, but it may fold, so it serves only for
    gravity and for figures.
    """
    coarse, cell = shape, shape.radius / math.sqrt(most_faces)
    while len(coarse.faces) > most_faces:
        cell *= 1.1
        keys = np.floor(shape.vertices / cell).astype(int) @ [2**40, 2**20, 1]
        _, cluster, counts = np.unique(keys, return_inverse=True, return_counts=True)
        faces = cluster[shape.faces]
        faces = faces[np.all(faces != np.roll(faces, 1, 1), axis=1)]
        if len(faces) <= most_faces:
            vertices = np.column_stack([np.bincount(cluster, column) for column in shape.vertices.T]) / counts[:, None]
            real, rough = shape.vertices[shape.faces], vertices[faces]
            if not volume(rough) > volume(real) / 4:  # The shape is thinner than the cells.
                return coarsened(shape, 2 * most_faces)
            centred = (vertices - centre_of_mass(rough)) * np.cbrt(volume(real) / volume(rough))
            coarse = Shape(centred + centre_of_mass(real), faces)
    return coarse


def nearest(shape: Shape, positions: np.ndarray, exact_within: float = math.inf) -> tuple[np.ndarray, np.ndarray]:
    """Returns the signed distance `[...]` from `positions[..., 3]` to the surface, and its gradient `[..., 3]`.

    A distance of more than `exact_within` may be too great by up to the size of a face.
    """
    tiles, points = shape._tiles, positions.reshape(-1, 3)
    distances, normals = np.full(len(points), np.nan), np.zeros(points.shape)
    pending, count = np.flatnonzero(np.isfinite(points).all(1)), _FIRST_FACES
    while len(pending):
        count, doubtful = min(count, tiles.tree.n), []
        for rows in np.array_split(pending, math.ceil(len(pending) * count / _PAIRS_AT_ONCE)):
            to_centres, candidates = tiles.tree.query(points[rows], count)
            distances[rows], normals[rows] = tiles.nearest(points[rows], candidates)
            # No other face can be nearer than its centre minus the tiles' radius.
            doubtful.append(to_centres[:, -1] - tiles.radius < np.minimum(np.abs(distances[rows]), exact_within))
        pending, count = pending[np.concatenate(doubtful) & (count < tiles.tree.n)], 4 * count
    return distances.reshape(positions.shape[:-1]), normals.reshape(positions.shape)


class _Tiles:
    """The faces of a surface, cut until none is much larger than the mean, with a search tree of their centres."""

    def __init__(self, triangles: np.ndarray) -> None:
        sides = np.diff(triangles, axis=1)
        longest = 2 * math.sqrt(np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).mean())
        normals = normals_of(triangles)
        while (lengths := np.linalg.norm(np.roll(triangles, -1, 1) - triangles, axis=-1)).max() > longest:
            cut = lengths.max(1) > longest
            order = (lengths[cut].argmax(1)[:, None] + np.arange(3)) % 3
            a, b, c = np.take_along_axis(triangles[cut], order[..., None], 1).swapaxes(0, 1)
            halves = np.stack([a, (a + b) / 2, c], 1), np.stack([(a + b) / 2, b, c], 1)
            triangles = np.concatenate([triangles[~cut], *halves])
            normals = np.concatenate([normals[~cut], normals[cut], normals[cut]])
        self._corners, self._normals, self._sides = triangles, normals, np.roll(triangles, -1, 1) - triangles
        self._inward = np.cross(normals[:, None], self._sides)
        self._squares = np.maximum(lengths**2, 1e-300)
        self.tree = KDTree(triangles.mean(1))
        self.radius = float(np.linalg.norm(triangles - triangles.mean(1, keepdims=True), axis=-1).max())

    def nearest(self, points: np.ndarray, candidates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the signed distance from each of `points` to the nearest of its `candidates`, and its gradient."""
        rays, sides = points[:, None, None] - self._corners[candidates], self._sides[candidates]
        normals = self._normals[candidates]
        along = np.clip(_dot(rays, sides) / self._squares[candidates], 0.0, 1.0)
        from_sides, heights = rays - along[..., None] * sides, _dot(rays[:, :, 0], normals)
        to_sides, is_over = _dot(from_sides, from_sides), np.all(_dot(rays, self._inward[candidates]) > 0, axis=-1)
        squares = np.where(is_over, heights**2, to_sides.min(-1))
        # Among the faces that share the nearest edge or corner, the one that faces the point most gives the sign.
        best = np.arange(len(points)), np.argmin(squares - 1e-6 * heights**2, axis=1)
        signs, from_side = np.where(heights[best] < 0, -1.0, 1.0), from_sides[(*best, to_sides[best].argmin(1))]
        is_normal = is_over[best] | (squares[best] < 1e-18 * self.radius**2)
        gradients = np.where(is_normal[:, None], normals[best], signs[:, None] * unit(from_side))
        return signs * np.sqrt(squares[best]), gradients


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i", first, second)
