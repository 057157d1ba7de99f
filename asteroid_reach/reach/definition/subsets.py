"""A user's target and obstacle, which are subsets of the state space, and terminal cost, each as it was given.

A trajectory must bring ν to zero or below, and keep g there. An interpolant that is too low would therefore accept a
trajectory that misses the target or cuts a corner of the obstacle, and cubic interpolation is too low next to every
kink. The rule here is exact for a parabola and for a kink between two straight lines. In other cases it takes the
higher estimate.
"""

import abc
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import ndimage

from asteroid_reach.errors import InputError
from asteroid_reach.reach.definition.snapshot import traced
from asteroid_reach.reach.method.at_starts import on_the_grid
from asteroid_reach.reach.method.augmented import time_parameter
from asteroid_reach.reach.numerics import broadcast
from asteroid_reach.reach.numerics.calculus import batched
from asteroid_reach.reach.numerics.compiling import depends_on, recorded
from asteroid_reach.reach.numerics.lattice import Lattice

# The offsets of the nodes that are used, counted from the node at the lower end of the cell.
STENCIL = np.arange(-2, 4)
# A curve still counts as smooth if its curvature in the neighbouring cells is lower by up to this factor.
_LEEWAY = 1.25
# Anything that depends on time is sampled at this many evenly spaced times.
TIME_SAMPLES = 129
# A function jumps if this many bisections find no value between two of its values.
_BISECTIONS = 24
# A state is at a point if it is within this many cells of it.
_AT_A_POINT = 0.01


def upper_interpolant(nodes: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Interpolates the values `nodes[6, ...]` on `STENCIL`, at a fraction `share[...]` across the middle cell."""
    concavities = -np.diff(nodes, 2, axis=0)
    left, right = concavities[1:3]
    # The curvature that all four inner nodes have in common is attributed to a parabola. The rest may be a kink.
    concavities[::3] *= _LEEWAY
    smooth = np.maximum(concavities.min(0), 0.0) + np.minimum(concavities.max(0), 0.0)
    kink = np.maximum(np.minimum(share * (left - smooth), (1 - share) * (right - smooth)), 0.0)
    straight = nodes[2] + share * (nodes[3] - nodes[2])
    return straight + smooth * (share * (1 - share) / 2) + kink


def peaks(line: np.ndarray) -> np.ndarray:
    """Returns the greatest value between each pair of neighbours on the first axis, allowing for a kink there."""
    ends = [(1, 1)] + [(0, 0)] * (line.ndim - 1)
    concavity = np.pad(np.maximum(-np.diff(line, 2, axis=0), 0.0), ends)
    left, right = concavity[:-1], concavity[1:]
    share = right / np.maximum(left + right, np.finfo(line.dtype).tiny)
    kink = line[:-1] + share * (line[1:] - line[:-1] + left)
    return np.maximum(kink, np.maximum(line[:-1], line[1:]))


class Subset(abc.ABC):
    """The target function ν or the constraint function g.

    A valid trajectory has ν ≤ 0 at its end, and g ≤ 0 throughout.

    Attributes:
        name: `"target"`, `"obstacle"`, or `"start"`, which is the target of a forward sweep.
        lattice: The user's grid.
        times: The times at which the function is sampled. There is only one if the subset does not move.
        is_distance: Whether `at` is known to return a signed distance in cells.
        array: The array that the user gave, or None if the user gave a function.
    """

    array: np.ndarray | None = None
    is_distance = False

    def __init__(self, name: str, lattice: Lattice, horizon: float | None = None) -> None:
        self.name, self.lattice = name, lattice
        self.times = np.zeros(1) if horizon is None else np.linspace(0.0, horizon, TIME_SAMPLES)

    @abc.abstractmethod
    def on(self, vectors: Sequence[np.ndarray], time: float) -> np.ndarray:
        """Evaluates the function on the grid spanned by `vectors`. An axis that it does not use has length one."""

    @abc.abstractmethod
    def at(self, states: np.ndarray, times: Any) -> np.ndarray:
        """Evaluates the function at `states[..., axes]` and `times[...]`."""


def subset_of(name: str, given: Any, lattice: Lattice, horizon: float) -> Subset:
    """Checks the user's argument `name`, and returns it as a `Subset` on `lattice` from time zero to `horizon`."""
    if callable(given):
        return _Function(name, given, lattice, horizon)
    try:
        values = np.asarray(given, float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if name != "obstacle" and values.shape == (len(lattice.shape),):
        return Point(name, values, lattice)
    if values.shape != lattice.shape:
        raise InputError(
            f"{name}: give one finite number per node, in an array of shape {lattice.shape}, "
            f"or a function of (state, time){', or one state' * (name != 'obstacle')}."
        )
    if not np.isfinite(values).all():
        raise InputError(f"{name}: give a finite number at every node.")
    least, greatest = values.min(), values.max()
    two_valued = np.all((values == least) | (values == greatest))
    result: Subset
    if np.asarray(given).dtype == bool:
        result = _Occupancy(name, values == (name == "obstacle"), lattice)
    elif two_valued and least <= 0 <= greatest:
        if name != "obstacle" and least == 0:
            raise _ambiguous(name, greatest)
        # Such values do not say where between two nodes the boundary lies, so it is put halfway.
        result = _Occupancy(name, values > 0, lattice)
    else:
        result = Table(name, values, lattice)
    result.array = np.array(given)
    return result


def _ambiguous(name: str, greatest: float) -> InputError:
    return InputError(
        f"{name}: its only values are 0{f' and {greatest:g}' * bool(greatest)}. A map of marks is outside the {name} "
        f"where it is 0, but a {name} function is inside there. Give booleans that are true inside the {name}, or "
        "numbers that are negative inside it."
    )


class Point(Subset):
    """A single state. The function is the distance from it, in cells."""

    is_distance = True

    def __init__(self, name: str, state: np.ndarray, lattice: Lattice) -> None:
        super().__init__(name, lattice)
        self.array = self.state = on_the_grid(name, lattice, np.array([state]))[0]

    def offsets(self, states: np.ndarray) -> np.ndarray:
        """Returns by how many cells `states[..., axes]` differ from the point, along each axis."""
        cells, nodes = (states - self.state) / self.lattice.spacings, np.array(self.lattice.shape)
        return np.where(self.lattice.periodic, (cells + nodes / 2) % nodes - nodes / 2, cells)

    def on(self, vectors: Sequence[np.ndarray], time: float) -> np.ndarray:
        along = (self.offsets(vector[:, None])[:, axis] for axis, vector in enumerate(vectors))
        return np.sqrt(sum(np.square(each) for each in np.ix_(*along))) - _AT_A_POINT

    def at(self, states: np.ndarray, times: Any) -> np.ndarray:
        return np.linalg.norm(self.offsets(states), axis=-1) - _AT_A_POINT


class Table(Subset):
    """A function that is given at the nodes. Between them, `upper_interpolant` is applied along each axis in turn."""

    def __init__(self, name: str, values: np.ndarray, lattice: Lattice) -> None:
        super().__init__(name, lattice)
        self._values = _without_constant_axes(values)
        self._axes = np.flatnonzero(np.array(self._values.shape) > 1).tolist()
        self._padded = lattice.padded(self._values, STENCIL[-1], mode="reflect", reflect_type="odd")
        self._steps = [np.abs(np.diff(self._values, axis=axis)).max(initial=0.0) for axis in range(values.ndim)]

    def on(self, vectors: Sequence[np.ndarray], time: float) -> np.ndarray:
        values = self._padded
        for axis in sorted(self._axes, key=lambda axis: len(vectors[axis]) / self.lattice.shape[axis]):
            indices, share = self._stencil(axis, vectors[axis])
            nodes, share = np.moveaxis(values, axis, 0)[indices], share.reshape(-1, *[1] * (values.ndim - 1))
            values = np.moveaxis(upper_interpolant(nodes, share), 0, axis)
        return values

    def at(self, states: np.ndarray, times: Any) -> np.ndarray:
        """Evaluates the function at `states[..., axes]`.

        Beyond the grid it rises at its steepest slope, so that unknown states are not assumed to be safe or in the
        target.
        """
        lattice, points = self.lattice, states.reshape(-1, states.shape[-1])
        stencils = [self._stencil(axis, points[:, axis]) for axis in self._axes]
        rows = np.zeros(len(points), int)
        for axis, (indices, _) in zip(self._axes, stencils, strict=True):
            rows = rows[..., None, :] * self._padded.shape[axis] + indices
        values = self._padded.ravel()[rows]
        for _, share in stencils:
            values = upper_interpolant(values, share)
        return values.reshape(states.shape[:-1]) + lattice.cells_beyond(states) @ self._steps

    def _stencil(self, axis: int, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the indices `[6, count]` into the padded values, and the fraction of the way across each cell."""
        position = self.lattice.position(axis, coordinates)
        lower = np.minimum(position.astype(int), self.lattice.shape[axis] - 1)
        return lower + STENCIL[:, None] + STENCIL[-1], position - lower


class _Occupancy(Subset):
    """An occupancy map, in which each node represents the cell centred on it.

    The function is the signed distance in cells, and is positive in the `excluded` cells.
    """

    is_distance = True

    def __init__(self, name: str, excluded: np.ndarray, lattice: Lattice) -> None:
        super().__init__(name, lattice)
        self._excluded = _without_constant_axes(excluded)
        self._varies = np.array(self._excluded.shape) > 1
        modes = np.where(lattice.periodic, "wrap", "nearest").tolist()
        # For each side of the boundary, a search tree holds the adjacent nodes on the other side. No other node can be
        # the nearest one across the boundary.
        self._trees = {}
        for side in (False, True):
            touching = ndimage.maximum_filter(self._excluded == side, 3, mode=modes) & (self._excluded != side)
            self._trees[side] = lattice.tree(np.argwhere(touching))

    def on(self, vectors: Sequence[np.ndarray], time: float) -> np.ndarray:
        """Returns ±0.5 for the side of the boundary that each point is on, which is all that `Distance` needs."""
        used = [vector if varies else vector[:1] for vector, varies in zip(vectors, self._varies, strict=True)]
        nearest = [self._nearest(axis, vector) for axis, vector in enumerate(used)]
        return np.where(self._excluded[np.ix_(*nearest)], 0.5, -0.5)

    def at(self, states: np.ndarray, times: Any) -> np.ndarray:
        lattice, points = self.lattice, states.reshape(-1, states.shape[-1])
        positions = np.column_stack([lattice.position(axis, x) for axis, x in enumerate(points.T)]) * self._varies
        excluded = self._excluded[tuple(self._nearest(axis, x) for axis, x in enumerate(points.T))]
        distances = np.full(len(points), float(max(lattice.shape)))
        for side, tree in self._trees.items():
            if tree.n and (own := positions[excluded == side]).size:
                candidates = np.arange(1, min(tree.n, 2 ** np.count_nonzero(self._varies)) + 1)
                gaps = np.abs(tree.data[tree.query(own, candidates)[1]] - own[:, None])
                gaps = np.where(lattice.periodic, np.minimum(gaps, lattice.shape - gaps), gaps)
                distances[excluded == side] = np.linalg.norm(np.maximum(gaps - 0.5, 0.0), axis=-1).min(-1)
        signed = np.where(excluded, distances, -distances).reshape(states.shape[:-1])
        # The outermost cells reach half a cell beyond the grid.
        return signed + np.maximum(lattice.cells_beyond(states) - 0.5, 0.0) @ self._varies

    def _nearest(self, axis: int, coordinates: np.ndarray) -> np.ndarray:
        return np.rint(self.lattice.position(axis, coordinates)).astype(int) % self._excluded.shape[axis]


class _Function(Subset):
    """A function of (state, time). If it returns booleans, then true means inside."""

    def __init__(self, name: str, function: Callable[[Any, Any], Any], lattice: Lattice, horizon: float) -> None:
        def level(state: jax.Array, time: jax.Array) -> jax.Array:
            value = jnp.asarray(function(state, jnp.zeros(()) if name == "start" else time))
            return 0.5 - value if name != "obstacle" and value.dtype == bool else value

        with traced(name, "(state, time)"):
            scalar = recorded(_as_scalar(level), lattice.lo, 0.0)
        super().__init__(name, lattice, horizon if depends_on(lambda time: scalar(lattice.lo, time), 0.0) else None)
        self._on, self._at = _on_grids(scalar), batched(scalar, (1, 0))
        if name != "obstacle":
            self._require_a_level_function()

    def on(self, vectors: Sequence[np.ndarray], time: float) -> np.ndarray:
        values = np.asarray(self._on(list(vectors), np.float64(time)), float)
        if not np.isfinite(values).all():
            when = f", including at time {time:g}" if len(self.times) > 1 else ""
            raise InputError(f"{self.name}: give a finite number at every node and between the nodes{when}.")
        return values

    def at(self, states: np.ndarray, times: Any) -> np.ndarray:
        return self._at(self.lattice.wrapped(states), times)

    def _require_a_level_function(self) -> None:
        """Refuses a function that jumps between zero and one other value. A distance that saturates does not jump."""
        ends: dict[float, np.ndarray] = {}
        for time in self.times:
            values = self.on(self.lattice.vectors, time)
            levels, places = np.unique(values, return_index=True)
            if levels[0] < 0 or len({*ends, *levels[:3]}) > 2:
                return
            nodes = self.lattice.lo + self.lattice.spacings * np.transpose(np.unravel_index(places, values.shape))
            ends |= {level: np.append(node, time) for level, node in zip(levels, nodes, strict=True)}
        if 0 not in ends:
            return
        low, high = ends[0], ends[greatest := max(ends)]
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if (value := float(self.at(middle[:-1], middle[-1]))) not in ends:
                return
            low, high = (low, middle) if value else (middle, high)
        raise _ambiguous(self.name, greatest)


class TerminalCost:
    """The cost that is paid on arrival, as a `function` of the state."""

    def __init__(self, function: Callable[[Any], Any], lattice: Lattice) -> None:
        with traced("terminal_cost", "the state"):
            scalar = recorded(_as_scalar(function), lattice.lo)
        if time := time_parameter("terminal_cost", function, 1):
            raise InputError(
                f"terminal_cost: it takes {time.name}, but it may depend only on the state. Charge for time in "
                "running_cost, or make the time a state."
            )
        self._on, self._at, self._lattice = _on_grids(scalar), batched(scalar, (1,)), lattice
        self.on(lattice)

    def on(self, lattice: Lattice) -> np.ndarray:
        """Evaluates the cost at the nodes of `lattice`. An axis that it does not use has length one."""
        values = np.asarray(self._on(lattice.vectors), float)
        if not np.all((values >= 0) & (values < np.inf)):
            raise InputError(
                "terminal_cost: it is negative or not finite at some node of the grid. Give a finite cost that is "
                "never below zero, if necessary by adding a constant."
            )
        return values

    def at(self, states: np.ndarray) -> np.ndarray:
        """Evaluates the cost at `states[..., axes]`."""
        return self._at(self._lattice.wrapped(states))


def _as_scalar(function: Callable[..., Any]) -> Callable[..., jax.Array]:
    return lambda *arguments: jnp.reshape(jnp.asarray(function(*arguments), float), ())


def _on_grids(scalar: Callable[..., jax.Array]) -> Callable[..., jax.Array]:
    """Returns `scalar(state, ...)` as a function that takes the coordinate vectors of a grid in place of the state."""

    def on(vectors: Sequence[Any], *others: Any) -> jax.Array:
        values = broadcast.on_nodes(lambda state: scalar(state, *others), broadcast.axes(vectors))
        return jnp.reshape(values, jnp.shape(values) or (1,) * len(vectors))

    return jax.jit(on)


def _without_constant_axes(values: np.ndarray) -> np.ndarray:
    """Reduces to length one each axis along which `values` are constant."""
    for axis in range(values.ndim):
        if np.all(values == (first := np.take(values, [0], axis))):
            values = first
    return values
