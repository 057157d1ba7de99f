"""The kinks of a running cost at the idle control, as in Σ|uᵢ| or |u|.

A slope cannot describe a kink, and cheap trajectories coast on one for most of their time. Each is therefore a cone of
the convex problem. What is left of the cost is smooth.
"""

import dataclasses
import itertools

import numpy as np
from scipy.sparse.csgraph import connected_components

from asteroid_reach.optimiser.subproblem import Cone
from asteroid_reach.trajectories.control_set import ControlSet
from asteroid_reach.trajectories.task import Task

# The step from the idle control, in half-widths of the set, and the least kink as a share of the greatest cost.
_PROBE, _LEAST = 0.01, 1e-3
# Along the diagonal of two equal kinks, a sum rises 2 times as fast as along either, and a norm √2 times.
_ONE_NORM = 1.7


@dataclasses.dataclass(frozen=True, eq=False)
class Kinks:
    """Σ weightₖ(state) ‖shapesₖ ∘ (z − idle)‖, for the controls z of a `ControlSet`."""

    task: Task
    space: ControlSet
    idle: np.ndarray
    shapes: np.ndarray

    @classmethod
    def along(cls, task: Task, space: ControlSet, states: np.ndarray) -> "Kinks":
        """Finds the kinks that the cost has on `states[count, axes]`."""
        axes = np.eye(len(space.half))
        probe = cls(task, space, space.scaled(task.dynamics.idle), axes)
        sizes = probe.weights(states).mean(0)
        kinked = np.flatnonzero(sizes > _LEAST * task.max_rate)
        linked = np.eye(len(kinked), dtype=bool)
        for (a, i), (b, j) in itertools.combinations(enumerate(kinked), 2):
            least = min(sizes[i], sizes[j])
            diagonal = axes[i] * least / sizes[i] + axes[j] * least / sizes[j]
            linked[a, b] = probe._slopes(states, diagonal[None]).mean() < _ONE_NORM * least
        count, groups = connected_components(linked, directed=False)
        shapes = (groups == np.arange(count)[:, None]) @ (axes * sizes)[kinked]
        return dataclasses.replace(probe, shapes=shapes / shapes.max(1, keepdims=True, initial=0.0))

    def weights(self, states: np.ndarray) -> np.ndarray:
        """Returns `[count, kinks]`."""
        if not len(self.shapes):
            return np.empty((len(states), 0))
        return self._slopes(states, np.eye(len(self.idle))[self.shapes.argmax(1)])

    def norms(self, z: np.ndarray) -> np.ndarray:
        """Returns `[..., kinks]`."""
        return np.linalg.norm(self.shapes * (z - self.idle)[..., None, :], axis=-1)

    def cones(self) -> list[Cone]:
        """Returns sₖ ≥ each norm, on the unknowns (z, s)."""
        size, count = len(self.idle), len(self.shapes)
        cones = []
        for bound, shape in zip(np.eye(size + count)[size:], self.shapes, strict=True):
            scaled = np.diag(shape)[shape > 0]
            rows = np.vstack([bound, np.pad(scaled, ((0, 0), (0, count)))])
            cones.append(Cone(rows, np.append(0.0, -scaled @ self.idle), second_order=True))
        return cones

    def _slopes(self, states: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Returns `[count, directions]`: the mean of the slopes either way from idle, inside the set's box."""
        sides = np.array([np.where(side * self.idle > 1 - 2 * _PROBE, -side, side) for side in (1, -1)])
        steps = _PROBE * np.arange(3)[:, None, None, None] * sides[:, None] * directions
        costs = self.task.running_costs(states[:, None, None, None], self.space.controls(self.idle + steps))
        at_idle, near, far = np.moveaxis(costs.mean(2), 1, 0)
        return np.maximum((4 * near - far - 3 * at_idle) / (2 * _PROBE), 0.0)
