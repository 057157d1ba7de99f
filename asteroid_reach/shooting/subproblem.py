"""The convex problem of one polishing step, solved by Clarabel, and the derivatives that it is built from."""

import dataclasses
from collections.abc import Sequence

import clarabel
import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dtbtrs

# The penalty for violating a constraint by one unit, where the objective is scaled to about 1. Allowing violations at
# this penalty keeps the subproblem feasible.
PENALTY = 300.0
# A path constraint is added to the subproblem only once it is violated, because its row is dense and most trajectories
# need none. A step makes do with the first number of rounds, and a thorough one may take the second. Sparse rows cost
# little, so they are always included.
_ROWS_PER_ROUND, _ROUNDS, _THOROUGH_ROUNDS = 12, 5, 40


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


@dataclasses.dataclass(frozen=True, eq=False)
class Cone:
    """A conic constraint on the vector `rows @ unknowns + offset`.

    If `second_order` is true, the first entry must be at least the norm of the others. Otherwise no entry may be
    negative.
    """

    rows: np.ndarray
    offset: np.ndarray
    second_order: bool = False


@dataclasses.dataclass(frozen=True, eq=False)
class Subproblem:
    """The second-order cone program whose solution is one step d of the optimiser.

    The vector d holds the changes of the `unknowns[intervals, width]`, followed by the relative stretch of the mesh.
    The program minimises gradient·d + Σᵢ curvatureᵢ dᵢ²/2, subject to three hard constraints:

    - Only the `free` columns of the unknowns change.
    - Each row of the unknowns stays in the `cones`.
    - The last entry of d stays between the two bounds in `stretch`.

    It also has two soft constraints, which it may violate at a cost of `PENALTY` per unit: ‖miss + miss_rows d‖ ≤ aim,
    and excess + excess_rows d ≤ 0. `miss` may be empty.
    """

    unknowns: np.ndarray
    free: np.ndarray
    cones: Sequence[Cone]
    gradient: np.ndarray
    curvature: np.ndarray
    miss: np.ndarray
    miss_rows: np.ndarray
    aim: float
    excess: np.ndarray
    excess_rows: ConstraintRows
    stretch: tuple[float, float]

    def breach(self, change: np.ndarray) -> np.ndarray:
        """Returns the violations of the two soft constraints that the linear model predicts after `change`."""
        return breach(self.miss + self.miss_rows @ change, self.excess + self.excess_rows @ change, self.aim)

    def solve(self, working: np.ndarray, thorough: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """Solves the program, adding rows of `excess` as they are found to be violated.

        Args:
            working: The indices of the rows of `excess` to include from the start.
            thorough: Whether to allow many more rounds. Otherwise the step may still violate rows that were not added.

        Returns:
            The step d, the two Lagrange multipliers of the soft constraints, and the indices of the active rows of
            `excess`. The result is None if Clarabel fails.
        """
        working = np.union1d(working, self.excess_rows.sparse_rows)
        for _ in range(_THOROUGH_ROUNDS if thorough else _ROUNDS):
            if (solved := self._solve_with(working)) is None:
                return None
            change, target_multiplier, multipliers = solved
            excess = self.excess + self.excess_rows @ change
            broken = _overlooked(excess, working)
            binding = working[multipliers > 1e-6 * multipliers.max(initial=0.0) + 1e-9]
            if not len(broken):
                break
            # The time grows with the square of the number of dense rows, so those that turned out slack are dropped.
            worst = [part[excess[part].argmax()] for part in np.array_split(broken, min(len(broken), _ROWS_PER_ROUND))]
            working = np.unique([*self.excess_rows.sparse_rows, *binding, *worst])
        return change, np.array([target_multiplier, multipliers.sum()]), binding

    def overlooks_rows(self, change: np.ndarray, active: np.ndarray) -> bool:
        """Returns whether the step and the active rows that `solve` returned leave other rows violated."""
        return bool(len(_overlooked(self.excess + self.excess_rows @ change, active)))

    def _solve_with(self, rows: np.ndarray) -> tuple[np.ndarray, float, np.ndarray] | None:
        unknowns, free = self.unknowns, self.free
        count, width = unknowns.shape
        used = np.append((width * np.arange(count)[:, None] + free).ravel(), unknowns.size)
        size = len(used) + 2  # The last two unknowns are the slack variables of the two soft constraints.

        # Each block of rows has the form Ax + s = b, with s in a cone. The rows that involve the whole trajectory come
        # first, followed by the rows of each interval.
        dense = np.zeros((len(rows) + 5 + len(self.miss), size))
        excess, ends, target = np.split(dense, [len(rows), len(rows) + 4])
        if len(rows):
            excess[:, :-2], excess[:, -1] = self.excess_rows[rows][:, used], -1
        ends[range(4), [-3, -3, -2, -1]] = 1, -1, -1, -1
        target[0, -2], target[1:, :-2] = -1, -self.miss_rows[:, used]
        blocks = [(*np.nonzero(dense), dense[dense != 0])]
        bounds = [-self.excess[rows], [self.stretch[1], -self.stretch[0], 0, 0, self.aim], self.miss]
        target_cone = clarabel.SecondOrderConeT if len(self.miss) else clarabel.NonnegativeConeT
        cones = [clarabel.NonnegativeConeT(len(rows) + 4), target_cone(len(target))]
        for cone in self.cones:
            height, (i, j), interval = len(cone.rows), np.nonzero(cone.rows[:, free]), np.arange(count)[:, None]
            entries = np.tile(-cone.rows[:, free][i, j], count)
            blocks.append((sum(map(len, bounds)) + height * interval + i, len(free) * interval + j, entries))
            bounds.append((unknowns @ cone.rows.T + cone.offset).ravel())
            if cone.second_order:
                cones += [clarabel.SecondOrderConeT(height)] * count
            else:
                cones.append(clarabel.NonnegativeConeT(height * count))
        i, j, entries = (np.concatenate(part, axis=None) for part in zip(*blocks, strict=True))
        limits = np.concatenate(bounds)
        matrix = sparse.csc_matrix((entries, (i, j)), (len(limits), size))

        settings = clarabel.DefaultSettings()
        settings.verbose, settings.direct_solve_method = False, "qdldl"
        quadratic = sparse.csc_matrix((np.append(self.curvature[used], [0, 0]), np.arange(size), np.arange(size + 1)))
        linear = np.append(self.gradient[used], [PENALTY, PENALTY])
        # Iterative refinement doubles the time, and only a few badly scaled problems need it.
        for careful in (False, True):
            settings.iterative_refinement_enable = careful
            solution = clarabel.DefaultSolver(quadratic, linear, matrix, limits, cones, settings).solve()
            if str(solution.status).endswith("Solved"):
                break
        else:
            return None
        change, duals = np.zeros(len(self.gradient)), np.array(solution.z)
        change[used] = solution.x[:-2]
        return change, float(duals[len(rows) + 4]), duals[: len(rows)]


def _overlooked(excess: np.ndarray, included: np.ndarray) -> np.ndarray:
    """Returns the rows of `excess` that are violated by more than any of the `included` ones."""
    return np.flatnonzero(excess > excess[included].max(initial=0.0) + 1e-5)


def breach(miss: np.ndarray, excess: np.ndarray, aim: float) -> np.ndarray:
    """Returns two violations: by how much the norm of `miss` exceeds `aim`, and the greatest positive `excess`."""
    return np.maximum([np.linalg.norm(miss) - aim, excess.max()], 0.0)
