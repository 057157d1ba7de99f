"""The optimal-control problem that the optimiser solves: its set of controls, a schedule, and a trial solution."""

import abc
import copy
import dataclasses
import functools
import math
from typing import Any, Self

import hj_reachability as hj
import numpy as np
from scipy import sparse
from scipy.spatial import ConvexHull

from asteroid_reach.reach.numerics.players import middle_and_half, scaled, support
from asteroid_reach.shooting.spans import Model
from asteroid_reach.shooting.subproblem import Cone

# A control this close to the idle control is a coast, and the difference is numerical noise from the cone solver.
_NOISE = 1e-6
# The last two entries of every state are the cost so far and the time.
COST, TIME = -2, -1
# An iterate counts as feasible if it violates the tightened constraints by at most this fraction of the margin.
_USABLE_MARGIN = 0.5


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


@dataclasses.dataclass(frozen=True, eq=False)
class Schedule:
    """A control that is constant on each interval of a mesh.

    Attributes:
        edges: The values `[intervals + 1]` of the problem's independent variable at the edges of the intervals.
        controls: The scaled control `[intervals, size]` on each interval, as `ControlSet` defines it.
    """

    edges: np.ndarray
    controls: np.ndarray

    @classmethod
    def with_widths(cls, widths: np.ndarray, controls: np.ndarray) -> "Schedule":
        """Returns a schedule that begins at zero and whose intervals have the given `widths`."""
        return cls(np.append(0.0, np.cumsum(widths)), controls)

    def __len__(self) -> int:
        return len(self.controls)

    @property
    def widths(self) -> np.ndarray:
        """The length of each interval."""
        return np.diff(self.edges)

    @property
    def end(self) -> float:
        """The last edge."""
        return float(self.edges[-1])

    def ending_at(self, end: float) -> "Schedule":
        """Returns the schedule stretched uniformly, so that its last edge is exactly `end`."""
        return Schedule(self.edges / self.end * end, self.controls)

    def on(self, edges: np.ndarray) -> "Schedule":
        """Averages the controls onto a mesh with the given `edges`. They count as zero outside the original mesh."""
        totals = np.cumsum(self.controls * self.widths[:, None], axis=0)
        reached = np.column_stack([np.interp(edges, self.edges, np.append(0.0, column)) for column in totals.T])
        widths = np.maximum(np.diff(edges), np.finfo(float).tiny)
        return Schedule(edges, np.diff(reached, axis=0) / widths[:, None])

    def split(self, parts: np.ndarray) -> "Schedule":
        """Returns the same controls on a finer mesh, in which interval i is cut into `parts[i]` equal parts."""
        return Schedule.with_widths(np.repeat(self.widths / parts, parts), np.repeat(self.controls, parts, axis=0))

    def part(self, rows: slice | np.ndarray) -> "Schedule":
        """Returns the intervals that `rows` selects, joined into a schedule that begins at zero."""
        return Schedule.with_widths(self.widths[rows], self.controls[rows])

    def followed_by(self, later: "Schedule") -> "Schedule":
        """Returns this schedule with the intervals of `later` appended."""
        return Schedule(np.append(self.edges, self.end + later.edges[1:]), np.vstack([self.controls, later.controls]))


class ControlProblem(abc.ABC):
    """The problem of steering from `start` into a target without violating the path constraints.

    With a deadline, the objective is the least cost of arriving by that time, and `max_cost` is ignored. With a
    deadline of None, the objective is the least time of arrival at a cost of at most `max_cost`. The constraints are
    scaled so that the same `margin` suits them all.

    The control is constant on each *interval* of a mesh. Each interval is divided into equal *spans*, and the state is
    computed at the edges of the spans. In the shapes below, `size` is the length of a state.

    Attributes:
        start: The initial state.
        model: The equations of motion, as derivatives with respect to the independent variable.
        controls: The set of allowed controls.
        max_cost: The greatest allowed cost when there is no deadline.
        max_rate: The greatest cost per unit of time.
        max_time: The latest allowed arrival when there is no deadline.
        units: The scales of the limits on cost and time. Exceeding a limit by its unit counts as a violation of 1.
        margin: The amount by which each constraint is tightened, so that a solution stays valid despite the errors of
            the model.
        strictness: A higher value gives shorter integration steps, and may also widen the margin.
        runs_on_time: Whether the independent variable is time.
        round_target: If true, the target is ‖`miss`‖ ≤ 1. Otherwise every entry of `miss` must be at most zero.
        samples: The number of spans in each interval.
        iterations: The greatest number of steps in one descent.
        tolerance: A descent ends when the predicted gain of a step is below this fraction of the objective.
        first_damping: The damping of the first step of a descent. A higher value suits a guess that is nearly optimal.
        last_intervals: If the whole trajectory cannot be made feasible, its last intervals are optimised on their own.
            These are the numbers of intervals to try, in order.
        corrections: What to try, in order, when a solution fails verification. Each entry is a strictness and the
            number of final intervals to optimise again.
    """

    start: np.ndarray
    model: Model
    controls: ControlSet
    max_cost: float
    max_rate: float
    max_time: float
    units: np.ndarray
    margin: float
    strictness = 1
    runs_on_time = True
    round_target = True
    samples = 1
    iterations = 60
    tolerance = 5e-5
    first_damping = 0.02
    last_intervals: tuple[int, ...] = ()
    corrections: tuple[tuple[int, float], ...] = ((4, math.inf), (16, math.inf), (64, math.inf))

    @abc.abstractmethod
    def miss(self, arrival: np.ndarray) -> np.ndarray:
        """Returns the scaled miss of the target at the final state `arrival`. `round_target` says how to read it."""

    @abc.abstractmethod
    def miss_slopes(self, arrival: np.ndarray) -> np.ndarray:
        """Returns the Jacobian `[entries, size]` of `miss` with respect to the final state."""

    @abc.abstractmethod
    def path_constraints(self, states: np.ndarray) -> np.ndarray:
        """Returns the path constraints `[spans, count]`, including the margin. A positive entry is a violation."""

    @abc.abstractmethod
    def path_slopes(self, states: np.ndarray) -> np.ndarray:
        """Returns the derivatives of the path constraints with respect to the states at both ends of each span.

        The shape is `[spans, count, 2, size]`.
        """

    @abc.abstractmethod
    def max_step(self, schedule: Schedule, iterate: "Iterate | None" = None) -> float:
        """Returns the longest allowed Runge-Kutta step for `schedule`. Pass its `iterate` if it has been simulated."""

    @abc.abstractmethod
    def fly(self, iterate: "Iterate") -> Any:
        """Integrates the controls of `iterate` with an independent integrator.

        The result has the attributes `verified` and `faults`.
        """

    @abc.abstractmethod
    def stricter(self, strictness: int) -> Self:
        """Returns the same problem with a more accurate model."""

    def exact(self, iterate: "Iterate", deadline: float | None) -> "Iterate":
        """Returns `iterate` made ready to be verified. A problem whose search uses a coarse model corrects it here."""
        return iterate

    def explain_divergence(self, states: np.ndarray) -> None:
        """Is called with simulated `states` that are not all finite. It may raise an error that names the cause."""
        return

    def terminal_cost(self, arrival: np.ndarray) -> float:
        """Returns the cost that is paid at the final state `arrival`. The last state of an iterate includes it."""
        return 0.0

    def terminal_cost_slopes(self, arrival: np.ndarray) -> np.ndarray:
        """Returns the gradient `[size]` of `terminal_cost`."""
        return np.zeros(len(arrival))

    def prepared(self, guess: Schedule, deadline: float | None) -> Schedule:
        """Returns the schedule from which the optimiser starts. By default it is `guess` itself."""
        return guess

    def control_rows(self, states: np.ndarray) -> sparse.csr_array | None:
        """Returns a matrix whose product with the flattened controls must not be positive, or None if there is none.

        The matrix may vary slowly with the `states`. Each step of the optimiser treats it as constant.
        """
        return None

    def better_mesh(self, iterate: "Iterate") -> Schedule | None:
        """Returns the schedule of `iterate` on a more suitable mesh, or None if the present mesh is good enough."""
        return None

    def stretched(self, schedule: Schedule) -> np.ndarray:
        """Returns a mask of the intervals that grow or shrink when the optimiser moves the arrival."""
        return np.ones(len(schedule), bool)

    def cost_curvature(self, iterate: "Iterate") -> np.ndarray | float:
        """Returns the second derivatives of the cost with respect to each interval's lifted control.

        Negative ones are replaced by zero. `ControlSet` defines the lifted control.
        """
        return 0.0

    def flown_states(self, iterate: "Iterate", flight: Any) -> np.ndarray:
        """Returns the states of `iterate` according to `flight`, the result of `fly`.

        They are needed only when a correction leaves the earlier intervals unchanged.
        """
        return iterate.states

    def replace(self, **changes: Any) -> Self:
        """Returns a shallow copy in which the given attributes are changed."""
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed


@dataclasses.dataclass(frozen=True, eq=False)
class Iterate:
    """A trial solution: a schedule of controls, and the trajectory that it produces in the problem's model.

    Attributes:
        problem: The `ControlProblem` that is being solved.
        schedule: The controls and their mesh.
        states: The states `[spans + 1, size]` at the edges of the spans.
        miss: The miss of the target, whose norm must be at most 1 minus the margin. It is empty unless the problem has
            a `round_target`.
        excess: The values of the other constraints, none of which may be positive.
        violation: The greatest violation of any constraint. It is infinite if the schedule cannot be simulated.
    """

    problem: Any
    schedule: Schedule
    states: np.ndarray
    miss: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0))
    excess: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0))
    violation: float = math.inf

    @property
    def feasible(self) -> bool:
        """Whether, in the model, the trajectory ends in the target and satisfies the constraints."""
        return self.violation <= _USABLE_MARGIN * self.problem.margin

    @property
    def affordable(self) -> bool:
        """Whether the trajectory is feasible and costs at most the problem's `max_cost`."""
        return self.feasible and self.cost <= self.problem.max_cost

    @property
    def duration(self) -> float:
        """The time of arrival."""
        return float(self.states[-1, TIME])

    @property
    def cost(self) -> float:
        """The cost on arrival."""
        return float(self.states[-1, COST])

    @property
    def in_time(self) -> Schedule:
        """The schedule, with time as its independent variable."""
        return Schedule(self.states[:: self.problem.samples, TIME], self.schedule.controls)

    def objective(self, deadline: float | None) -> float:
        """Returns the objective, in units of time.

        With a deadline it is the cost divided by `max_rate`. With no deadline it is the time of flight.
        """
        change = self.states[-1] - self.states[0]
        return float(change[TIME] if deadline is None else change[COST] / self.problem.max_rate)
