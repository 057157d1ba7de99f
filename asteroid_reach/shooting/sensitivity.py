"""Derivatives of a trajectory's states with respect to the unknowns, in time and memory linear in its length."""

import dataclasses

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dtbtrs


class Sensitivity:
    """The linearised dynamics δxᵢ₊₁ = Aᵢ δxᵢ + Bᵢ δuᵢ + cᵢ σ, stored as one banded triangular system.

    Here δxᵢ is the change of the state at the start of span i. The unknowns are the change δu of each interval's lifted
    control, followed by the relative stretch σ of the mesh.

    Args:
        derivatives: The result of `Model.linearise`.
        samples: The number of spans in each interval.
        stretched: A mask of the intervals that σ stretches.
    """

    def __init__(self, derivatives: np.ndarray, samples: int, stretched: np.ndarray) -> None:
        spans, size = derivatives.shape[:2]
        self.span_ends, self._samples = derivatives[..., -1], samples
        self._by_control = derivatives[..., size:-2]
        self.unknowns = spans // samples * self._by_control.shape[-1] + 1
        self._by_stretch = derivatives[..., -2] * np.repeat(stretched, samples)[:, None]
        bands = np.zeros((spans + 1, size, 2 * size))
        rows, columns = np.indices((size, size))
        bands[:-1, columns, size + rows - columns] = -derivatives[..., :size]
        self._bands = bands.reshape(-1, 2 * size).T

    def propagated(self, pushes: np.ndarray) -> np.ndarray:
        """Returns the change `[spans + 1, size]` of the states when each one is displaced by its row of `pushes`.

        The linearised dynamics carry each displacement forward to all the later states.
        """
        return self._solve(pushes.reshape(-1, 1), "N").reshape(pushes.shape)

    def moved(self, change: np.ndarray) -> np.ndarray:
        """Returns the change of the states for a `change` of the unknowns."""
        controls = np.repeat(change[:-1].reshape(-1, self._by_control.shape[-1]), self._samples, axis=0)
        pushes = np.einsum("sij,sj->si", self._by_control, controls) + self._by_stretch * change[-1]
        return self.propagated(np.vstack([0 * pushes[0], pushes]))

    def gradients(self, spans: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Returns the gradients `[count, unknowns]` of `count` functions of the states.

        Function i depends only on the states at the two ends of the span `spans[i]`. `slopes[count, 2, size]` holds its
        derivatives with respect to those two states.
        """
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
    """The Jacobian of many constraints with respect to the unknowns.

    Most constraints are never active, so a row is computed only on demand. Constraint i depends on the states at the
    two ends of the span `spans[i]`, and `slopes[count, 2, size]` holds its derivatives with respect to those states.
    Constraints on the controls alone follow those, with the rows `on_controls`.
    """

    sensitivity: Sensitivity
    spans: np.ndarray
    slopes: np.ndarray
    on_controls: sparse.csr_array | None = None

    @property
    def sparse_rows(self) -> np.ndarray:
        """The indices of the rows `on_controls`."""
        return len(self.spans) + np.arange(0 if self.on_controls is None else self.on_controls.shape[0])

    def __matmul__(self, change: np.ndarray) -> np.ndarray:
        moved = self.sensitivity.moved(change)
        ends = np.stack([moved[:-1], moved[1:]], 1)
        on_states = np.einsum("rei,rei->r", self.slopes, ends[self.spans])
        return on_states if self.on_controls is None else np.append(on_states, self.on_controls @ change)

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        on_states = rows < len(self.spans)
        found = np.empty((len(rows), self.sensitivity.unknowns))
        if on_states.any():
            found[on_states] = self.sensitivity.gradients(self.spans[rows[on_states]], self.slopes[rows[on_states]])
        if self.on_controls is not None:
            found[~on_states] = self.on_controls[rows[~on_states] - len(self.spans)].toarray()
        return found
