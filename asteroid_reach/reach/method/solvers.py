"""Solves problems side by side, each by one sweep in the time to go, or with the paper's axis of final times."""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Protocol

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np
import tqdm

from asteroid_reach.background import Background
from asteroid_reach.reach.method.augmented import FreeFinalTime
from asteroid_reach.reach.method.problem import MESH_AXIS, Problem, as_argument, from_argument
from asteroid_reach.reach.numerics.boundary import Halo
from asteroid_reach.reach.numerics.compiling import compiled_step, grid_jit
from asteroid_reach.reach.numerics.interpolation import Field
from asteroid_reach.reach.numerics.lattice import Lattice

# By default, the progress bar appears only after this many seconds.
_DELAY = 2.0


def time_slices(
    problem: Problem, sharding: jax.sharding.Sharding, done: int = 0, last: jax.Array | None = None
) -> Iterator[jax.Array]:
    """Yields the values at each of the problem's stored times. Every solve is this loop.

    To resume, give the number of slices that are `done`, and the `last` of them.
    """
    if problem.has_separate_final_times:
        yield from (at_time_zero(problem, final_time, sharding) for final_time in problem.times[done:])
    elif problem.time_axis == "static" and not problem.depends_on_time:
        yield from solve_static(problem)[done:]
    elif last is None:
        yield (terminal := problem.terminal_values(sharding))
        yield from sweep(problem, terminal)
    else:
        yield from sweep(problem, last, done - 1)


def at_time_zero(problem: Problem, final_time: float, sharding: jax.sharding.Sharding) -> jax.Array:
    """Returns the values at time zero for one final time of a problem that depends on time."""
    ending = dataclasses.replace(problem, times=np.array([0.0, final_time]), final_time=final_time)
    return next(sweep(ending, ending.terminal_values(sharding)))


def solve_static(problem: Problem) -> list[jax.Array]:
    """Returns ω(0, ·, t_f) for each of the evenly spaced `problem.times`, from `hj.step` with t_f as a grid axis."""
    lattice = problem.lattice.extended(0.0, problem.times[-1], len(problem.times))
    terminal = problem.terminal_values(problem.sharding(jax.local_devices()))
    terminal = jnp.broadcast_to(terminal[..., None], lattice.shape).astype(float)
    target, *floors = (level[..., None] for level in problem.levels())
    floor = functools.reduce(np.maximum, floors)
    settings = problem.scheme.settings(floor, problem.fused, target if problem.tube else None)
    dynamics = FreeFinalTime(problem.dynamics)
    values = compiled_step(settings, dynamics, lattice.grid(), 0.0, terminal, -1.0)
    return list(jnp.moveaxis(values, -1, 0))


def sweep(problem: Problem, values: jax.Array, index: int = 0) -> Iterator[jax.Array]:
    """Takes the values at `problem.times[index]`, and yields those at each later time to go, with the same sharding.

    If the problem is autonomous, the value depends only on the time to go. In the paper's notation, ω(κ, r, z₁, t_f) =
    W((1 − κ) t_f, r, z₁). One pass then covers every final time t_f.
    """
    numbers = as_argument(problem.dynamics), problem.lattice, problem.rules()
    # The stock integrator cannot exchange ghost nodes between devices itself, so XLA moves the data in that case.
    fused = problem.fused
    mesh = values.sharding.mesh if fused and isinstance(values.sharding, jax.NamedSharding) else None
    for times in itertools.pairwise((problem.final_time - problem.times[index:]).astype(np.float32)):
        yield (values := _advance(fused, mesh, numbers, times, values).block_until_ready())


@functools.partial(grid_jit, static_argnums=(0, 1))
def _advance(fused: bool, mesh: Any, numbers: Any, times: Any, values: jax.Array) -> jax.Array:
    """Does the job of `hj.step`, but traces the dynamics and the obstacle, so new parameters need no recompilation."""

    def advance(numbers: tuple[Any, Lattice, Any], times: Any, values: jax.Array) -> jax.Array:
        dynamics, lattice, rules = jax.tree.map(lambda x: jnp.asarray(x, values.dtype), numbers)
        grid, (start, target) = lattice.grid(), times
        if mesh is not None:
            grid, rules = _own_part(grid, rules, len(values))
        settings = rules(fused)

        def step(time_values: tuple[Any, Any]) -> tuple[Any, Any]:
            time, stepped = settings.time_integrator(settings, from_argument(dynamics), grid, *time_values, target)
            return time.astype(target.dtype), stepped.astype(values.dtype)

        return jax.lax.while_loop(lambda time_values: time_values[0] > target, step, (start, values))[1]

    if mesh is None:
        return advance(numbers, times, values)
    split, whole = jax.P(MESH_AXIS), jax.P()
    shared = jax.shard_map(advance, mesh=mesh, in_specs=(whole, whole, split), out_specs=split, check_vma=False)
    return shared(numbers, times, values)


def _own_part(grid: hj.Grid, rules: Any, rows: int) -> tuple[hj.Grid, Any]:
    """Returns this device's part of the grid and of the arrays in `rules`, which is `rows` of the first axis."""

    def cut(array: jax.Array, axis: int = 0) -> jax.Array:
        return jax.lax.dynamic_slice_in_dim(array, jax.lax.axis_index(MESH_AXIS) * rows, rows, axis)

    def cut_if_it_varies(array: Any) -> Any:
        if isinstance(array, Field):
            return Field(array.times, cut_if_it_varies(array.values))
        axis = array.ndim - grid.ndim
        return cut(array, axis) if axis >= 0 and array.shape[axis] > 1 else array

    part = grid.replace(
        states=cut(grid.states),
        coordinate_vectors=(cut(grid.coordinate_vectors[0]), *grid.coordinate_vectors[1:]),
        boundary_conditions=(Halo(MESH_AXIS, grid.boundary_conditions[0]), *grid.boundary_conditions[1:]),
    )
    return part, jax.tree.map(cut_if_it_varies, rules, is_leaf=lambda part: isinstance(part, Field))


class Sink(Protocol):
    """Receives the time slices of a solve, not always in order. A list that keeps them all is the usual one."""

    def __setitem__(self, index: int, values: jax.Array, /) -> None: ...


class Solves(Background):
    """A context manager that solves `problems` in the background, together with the `coarse` ones for their error bar.

    On one device the problems are solved side by side, because a small grid cannot keep several cores busy. On several
    devices, `problems` are split over them and solved in turn, because two threads must not exchange ghost nodes at the
    same time. The slices of a problem in `sinks` go to its sink, and are not kept.
    """

    def __init__(
        self, problems: Sequence[Problem], coarse: Sequence[Problem] = (), sinks: Mapping[Problem, Sink] | None = None
    ) -> None:
        self._sinks: dict[Problem, Any] = {problem: [None] * len(problem.times) for problem in (*coarse, *problems)}
        self._sinks.update(sinks or {})
        devices = jax.local_devices()
        # The last problem is usually the longest, so it starts first. The coarse ones follow, and compile meanwhile.
        groups = [[each] for each in reversed(problems)] if len(devices) == 1 else [problems]
        first, *others = (self._jobs_for(group, devices) for group in groups)
        super().__init__([*first, *self._jobs_for(coarse, devices[:1]), *itertools.chain(*others)])

    def result(self, report: Callable[[float], None], works: Sequence[float]) -> list[Any]:
        """Waits for the solves, and returns each problem's values at its stored times. The coarse problems come first.

        Args:
            report: Called with the fraction of the work that is done.
            works: The work of each problem, in any unit, with the coarse problems first.
        """
        weights, done = dict(zip(self._sinks, np.divide(works, sum(works)), strict=True)), 0.0
        for problem, index in self:
            report(min(done := done + shares_of_work(problem)[index] * weights[problem], 1.0))
        return list(self._sinks.values())

    def _jobs_for(self, problems: Sequence[Problem], devices: Sequence[Any]) -> list[Iterator[Any]]:
        """Returns jobs that solve `problems` one after another. Separate final times go to different jobs."""

        def sunk(problem: Problem, slices: Iterable[jax.Array], first: int = 0) -> Iterator[tuple[Problem, int]]:
            for index, values in enumerate(slices, first):
                self._sinks[problem][index] = jax.device_put(values, devices[0]).block_until_ready()
                yield problem, index

        def whole(problem: Problem) -> Iterator[tuple[Problem, int]]:
            yield from sunk(problem, time_slices(problem, problem.sharding(devices)))

        def alone(problem: Problem, index: int) -> Iterator[tuple[Problem, int]]:
            yield from sunk(
                problem, [at_time_zero(problem, problem.times[index], problem.sharding(devices[:1]))], index
            )

        parts = (
            [alone(each, index) for index in range(len(each.times))] if each.has_separate_final_times else [whole(each)]
            for each in problems
        )
        return [itertools.chain(*job) for job in itertools.zip_longest(*parts, fillvalue=())]


def solve_all(
    problem: Problem, coarse: Sequence[Problem], progress_bar: bool | None, sinks: Mapping[Problem, Sink] | None = None
) -> list[Any]:
    """Solves `problem` and the `coarse` ones, and returns their values as `Solves.result` does."""
    works = [each.lattice.size * each.times[-1] for each in (*coarse, problem)]
    with progress_shown(progress_bar) as report, Solves([problem], coarse, sinks) as solves:
        return solves.result(report, works)


@contextlib.contextmanager
def progress_shown(progress_bar: bool | None) -> Iterator[Callable[[float], Any]]:
    """Yields a function that shows the fraction of a solve that is done.

    With `progress_bar=None`, a bar is shown only on a terminal, and only for a long solve.
    """
    options: Any = {"disable": None, "delay": _DELAY, "leave": False}
    if progress_bar is not None:
        options = {"disable": not progress_bar}
    style = "solve {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left"
    with tqdm.tqdm(total=1.0, bar_format=style, **options) as bar:
        yield lambda done: bar.update(done - bar.n)


def shares_of_work(problem: Problem) -> np.ndarray:
    """Returns the fraction of the solve that each stored time takes."""
    lengths = problem.times if problem.has_separate_final_times else np.diff(problem.times, prepend=0.0)
    return lengths / lengths.sum()


def is_finite(slices: Sequence[Any]) -> bool:
    """Returns whether a solve stayed finite. A value that does not spreads to all the later times."""
    return bool(np.isfinite(slices[-1]).all())
