"""The gravity of a uniform polyhedron for verification. It shares no code with the optimiser's.

By the divergence theorem, the acceleration is −Gρ Σ n ∫ dS/r, where the sum runs over the faces and n is a face's
normal. Each of those integrals has a closed form.
"""

import functools

import numpy as np

from asteroid_reach.spacecraft.physics.surface import Shape

# The arrays of this many faces stay in the processor's cache.
_FACES_AT_ONCE = 2048


class FaceIntegrals:
    """The gravity field of `shape`, whose gravitational parameter is `gm`."""

    def __init__(self, shape: Shape, gm: float) -> None:
        self._vertices = np.ascontiguousarray(shape.vertices.T)
        self._density = 6 * gm / np.linalg.det(shape.vertices[shape.faces]).sum()
        firsts = range(0, len(shape.faces), _FACES_AT_ONCE)
        self._blocks = [_Block(shape.vertices, shape.faces[first : first + _FACES_AT_ONCE]) for first in firsts]

    def acceleration(self, position: np.ndarray) -> np.ndarray:
        """Returns the acceleration `[3]` at a body-fixed `position[3]`."""
        distances = np.sqrt(np.square(self._vertices - position[:, None]).sum(0))
        return -self._density * np.sum([block.total(position, distances) for block in self._blocks], axis=0)


@functools.lru_cache(2)
def face_integrals(shape: Shape, gm: float) -> FaceIntegrals:
    """Returns the field of `shape`. It is cached, because a large mesh takes a second to prepare."""
    return FaceIntegrals(shape, gm)


class _Block:
    """Some faces. In each array, the first axis runs over the three sides of a face and the last over the faces."""

    def __init__(self, vertices: np.ndarray, faces: np.ndarray) -> None:
        self._corners = np.ascontiguousarray(faces.T[[0, 1, 2, 0, 1]])
        points = vertices[self._corners]
        sides = points[1:4] - points[:3]
        self._lengths = np.maximum(np.linalg.norm(sides, axis=-1), 1e-300)
        twice_areas = np.cross(sides[0], sides[1])
        self._sizes = np.maximum(np.linalg.norm(twice_areas, axis=-1), 1e-300)
        self._normals = twice_areas / self._sizes[:, None]
        # These are the outward directions of the three sides in the face's plane, and then the face's normal.
        directions = np.concatenate([np.cross(sides, self._normals) / self._lengths[..., None], self._normals[None]])
        self._offsets = np.sum(directions * points[:4], -1)
        self._directions = np.ascontiguousarray(directions.reshape(-1, 3).T)

    def total(self, position: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """Returns Σ n ∫ dS/r, given the `distances` from `position` to every vertex."""
        gaps = self._offsets - (position @ self._directions).reshape(4, -1)
        radii, lengths = distances.take(self._corners), self._lengths
        near, far, opposite = radii[:3], radii[1:4], radii[2:]
        logarithms = np.log(1 + 2 * lengths / np.maximum(near + far - lengths, 1e-16 * lengths))
        # The product of two rays follows from the law of cosines.
        cosine = near.prod(0) + np.sum((near * near + far * far - lengths * lengths) * opposite, 0) / 2
        solid_angles = 2 * np.arctan2(self._sizes * gaps[3], cosine)
        return (np.sum(gaps[:3] * logarithms, 0) - gaps[3] * solid_angles) @ self._normals
