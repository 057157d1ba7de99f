"""How the unknowns move a flight's states, with work and memory in proportion to its length."""

import dataclasses

import numpy as np
from scipy.linalg.lapack import dtbtrs


class Sensitivity:
    """The linear model δxᵢ₊₁ = Aᵢ δxᵢ + Bᵢ δuᵢ + cᵢ σ, which is one banded triangular system.

    The unknowns are the change δu of each interval's lifted control, and last the relative stretch σ of the mesh.

    Args:
        derivatives: What `Model.linearise` gives.
        samples: The spans in each interval.
        stretched: Marks the intervals that σ stretches.
    """

    def __init__(self, derivatives: np.ndarray, samples: int, stretched: np.ndarray) -> None:
        spans, size = derivatives.shape[:2]
        self.span_ends, self._samples = derivatives[..., -1], samples
        self._by_control = derivatives[..., size:-2]
        self._by_stretch = derivatives[..., -2] * np.repeat(stretched, samples)[:, None]
        bands = np.zeros((spans + 1, size, 2 * size))
        rows, columns = np.indices((size, size))
        bands[:-1, columns, size + rows - columns] = -derivatives[..., :size]
        self._bands = bands.reshape(-1, 2 * size).T

    def propagated(self, pushes: np.ndarray) -> np.ndarray:
        """Returns the change of the states `[spans + 1, size]` if each is pushed by as much, and carries that on."""
        return self._solve(pushes.reshape(-1, 1), "N").reshape(pushes.shape)

    def moved(self, change: np.ndarray) -> np.ndarray:
        """Returns the change of the states for a `change` of the unknowns."""
        controls = np.repeat(change[:-1].reshape(-1, self._by_control.shape[-1]), self._samples, axis=0)
        pushes = np.einsum("sij,sj->si", self._by_control, controls) + self._by_stretch * change[-1]
        return self.propagated(np.vstack([0 * pushes[0], pushes]))

    def gradients(self, spans: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Returns `[count, unknowns]` for functions with `slopes[count, 2, size]` in the two ends of their `spans`."""
        count, (length, size, width) = len(spans), self._by_control.shape
        weights = np.zeros((count, length + 1, size))
        weights[np.arange(count)[:, None], spans[:, None] + [0, 1]] = slopes
        costates = self._solve(weights.reshape(count, -1).T, "T").reshape(length + 1, size, count)[1:]
        by_span = np.swapaxes(self._by_control, 1, 2) @ costates
        by_control = by_span.reshape(-1, self._samples, width, count).sum(1).reshape(-1, count)
        return np.column_stack([by_control.T, np.tensordot(self._by_stretch, costates)])

    def _solve(self, right_sides: np.ndarray, transposed: str) -> np.ndarray:
        return dtbtrs(self._bands, right_sides, uplo="L", trans=transposed, diag="U")[0]


@dataclasses.dataclass(frozen=True, eq=False)
class ConstraintRows:
    """The derivatives of many constraints by the unknowns. Most never bind, so a row is formed only on demand.

    Each constraint has `slopes[count, 2, size]` in the states at the two ends of its one of `spans[count]`.
    """

    sensitivity: Sensitivity
    spans: np.ndarray
    slopes: np.ndarray

    def __matmul__(self, change: np.ndarray) -> np.ndarray:
        moved = self.sensitivity.moved(change)
        ends = np.stack([moved[:-1], moved[1:]], 1)
        return np.einsum("rei,rei->r", self.slopes, ends[self.spans])

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        return self.sensitivity.gradients(self.spans[rows], self.slopes[rows])
