"""Describes a control space by the constraints that a second-order cone program accepts."""

import dataclasses
import functools
from typing import Any

import hj_reachability as hj
import numpy as np
from scipy.spatial import ConvexHull

from asteroid_reach.reach.numerics.players import middle_and_half, scaled, support
from asteroid_reach.shooting.subproblem import Cone

# A control this close to the idle control is a coast, and the difference is numerical noise from the cone solver.
_NOISE = 1e-6


@dataclasses.dataclass(frozen=True, eq=False)
class ControlSet:
    """The controls `middle + half * z`, where z is any scaled control that satisfies `cone`.

    A cost such as |u| has a kink at the idle control, so it cannot be linearised there. For each such norm, the
    optimiser therefore adds an unknown s that bounds the norm from above. The cost is then a smooth function of the
    *lifted* control (z, s).

    Attributes:
        middle: The centre of the bounding box of the controls.
        half: The half-widths of that box. In scaled controls, the box is |zᵢ| ≤ 1.
        cone: The constraint that keeps z inside the set.
        inner: A z that lies well inside the set.
        idle: The z at which the norms are zero.
        shapes: The weights `[norms, size]` of the norms. Each norm is ‖shape ∘ (z − idle)‖, where ∘ is the elementwise
            product.
    """

    middle: np.ndarray
    half: np.ndarray
    cone: Cone
    inner: np.ndarray
    idle: np.ndarray
    shapes: np.ndarray

    @classmethod
    def of(cls, space: Any, idle: np.ndarray) -> "ControlSet":
        """Converts an `hj.sets.BoundedSet` to a `ControlSet` that has no norms."""
        middle, half = middle_and_half(space)
        size, axes = len(middle), np.eye(len(middle))
        inner = np.zeros(size)
        if isinstance(space, hj.sets.Box) or np.count_nonzero(half) < 2:
            cone = Cone(np.vstack([axes, -axes]), np.ones(2 * size))
        elif isinstance(space, hj.sets.Ball):
            cone = _unit_ball(size)
        else:
            # Any other set is approximated by the convex hull of a sample of its extreme points.
            points = support(space)[1]
            hull = ConvexHull(np.unique(points.round(6), axis=0)[:, half > 0], qhull_options="QJ")
            facets = np.unique(hull.equations.round(7), axis=0)
            cone, inner = Cone(-facets[:, :-1] @ axes[half > 0], -facets[:, -1]), points.mean(0)
        return cls(middle, half, cone, inner, scaled(idle, middle, half), np.empty((0, size)))

    @classmethod
    def ball(cls, half: np.ndarray) -> "ControlSet":
        """Returns the unit ball, with ‖z‖ as its only norm. `half` is 1 on the ball's axes, and 0 on the others."""
        zero = np.zeros(len(half))
        return cls(zero, half, _unit_ball(len(half)), zero, zero, half[None])

    def controls(self, z: np.ndarray) -> np.ndarray:
        """Converts the scaled controls `z[..., size]` to controls in their own units."""
        return self.middle + self.half * z

    def scaled(self, controls: np.ndarray) -> np.ndarray:
        """Converts controls to scaled controls. It is the inverse of the method `controls`."""
        return scaled(controls, self.middle, self.half)

    def norms(self, z: np.ndarray) -> np.ndarray:
        """Returns the norms `[..., norms]` of the scaled controls `z[..., size]`."""
        return np.linalg.norm(self.shapes * (z - self.idle)[..., None, :], axis=-1)

    def lifted(self, z: np.ndarray) -> np.ndarray:
        """Returns `z[..., size]` with its norms appended."""
        return np.concatenate([z, self.norms(z)], -1)

    def inside(self, z: np.ndarray) -> np.ndarray:
        """Moves any row of `z[count, size]` that lies outside the set to its boundary.

        A row that differs from the idle control only by numerical noise becomes exactly idle.
        """
        offsets = z * (self.half > 0) - self.inner
        if self.cone.second_order:
            reach = np.linalg.norm(offsets, axis=1)
        else:
            offsets = np.clip(offsets, -1 - self.inner, 1 - self.inner)
            reach = np.max(-offsets @ self.cone.rows.T / (self.cone.rows @ self.inner + self.cone.offset), axis=1)
        z = self.inner + offsets / np.maximum(reach, 1.0)[:, None]
        return np.where(np.linalg.norm(z - self.idle, axis=1, keepdims=True) > _NOISE, z, self.idle)

    @functools.cached_property
    def free(self) -> np.ndarray:
        """The indices of the entries of a lifted control that can change."""
        return np.flatnonzero(np.append(self.half, np.ones(len(self.shapes))))

    @functools.cached_property
    def cones(self) -> list[Cone]:
        """The constraints on a lifted control (z, s): z lies in the set, and each s is at least its norm."""
        size, count = len(self.half), len(self.shapes)
        unknowns = np.eye(size + count)
        if self.cone.second_order and not self.idle.any() and np.array_equal(self.shapes, [self.half > 0]):
            cones = [Cone(-unknowns[size:], np.ones(1))]  # s ≤ 1 keeps z in the ball, and is cheaper to solve.
        else:
            cones = [dataclasses.replace(self.cone, rows=self.cone.rows @ unknowns[:size])]
        for bound, shape in zip(unknowns[size:], self.shapes, strict=True):
            weights = np.diag(shape)[shape > 0]
            rows = np.vstack([bound, weights @ unknowns[:size]])
            cones.append(Cone(rows, np.append(0.0, -weights @ self.idle), second_order=True))
        return cones


def _unit_ball(size: int) -> Cone:
    return Cone(np.eye(size + 1, size, -1), np.eye(size + 1)[0], second_order=True)
