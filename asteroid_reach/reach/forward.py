"""The value function of a forward sweep, from which any target and any deadline are read."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any, NoReturn

import numpy as np

from asteroid_reach.errors import InputError, checked, warn
from asteroid_reach.reach.definition.distances import Distance
from asteroid_reach.reach.definition.subsets import subset_of
from asteroid_reach.reach.method.error_bar import with_error
from asteroid_reach.reach.method.front import Front, Reconstruction
from asteroid_reach.reach.method.sigma import Sigma
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.reach.price.arrivals import Arrivals
from asteroid_reach.reach.price.price_problem import PriceProblem
from asteroid_reach.reach.reachable import first_times
from asteroid_reach.reach.value_function import ValueFunction, within
from asteroid_reach.shooting.task_search import TaskSearch


@checked
class ForwardValueFunction(ValueFunction):
    """The least cost of arriving at every state of a grid at every time, from one start.

    `solve_forward` returns one, and `load_value_function` opens a saved one. It is the `ValueFunction` of the reversed
    dynamics, so `least_cost`, `least_time` and `sigmas` take states of arrival, and `sigma`, `front` and `transfer`
    take a target. A target is one state, or a set in any form that `solve_trade_off` takes. It may move, and it may be
    thinner than a cell.

    `values[i]` belongs to an arrival at the time `max_time - times[i]`. There is no policy, because a feedback law
    needs the cost of the rest of a route.
    """

    _problem: PriceProblem

    def sigma(self, target: Any) -> Sigma:
        """Returns Σ, the estimated front for an arrival in `target`, with its error bar."""
        sigma = self._read(self._distance(target))[0]
        for message in self._too_coarse(sigma):
            warn(message)
        return sigma

    def transfer(self, target: Any, deadline: float | None = None, arrive: str = "by") -> Reconstruction:
        """Returns the cheapest verified trajectory to `target` by `deadline`, or the fastest if there is no deadline.

        It is traced back through the values, and then polished and verified as in `ValueFunction.transfer`. If the
        start is a set, the values also choose the state in it from which the trajectory begins.
        """
        return super().transfer(target, deadline, arrive)

    def front(self, target: Any, deadlines: Iterable[float] | None = None) -> Front[Reconstruction]:
        """Returns the verified trajectories of the Pareto front to `target`, and Σ. See `ValueFunction.front`."""
        return super().front(target, deadlines)

    def reachable(self, time: float | None = None) -> np.ndarray:
        """Marks the nodes that can be reached by `time`, at any cost. The default is `max_time`.

        The set errs outward, by about a cell. It comes from a sweep of its own, without the price axis, which the first
        call runs. Only routes that stay on the grid count, so a warning says if the set has reached an edge.

        Returns:
            Booleans, with the shape of the grid that was given to `solve_forward`.
        """
        reached = self._first_times <= within("time", time, self._horizon)
        if edges := [axis for axis in np.flatnonzero(~self._states.periodic) if reached.take([0, -1], axis).any()]:
            warn(
                f"grid: the reachable set touches an end of axis {edges[0]}, and leaves out any route that goes beyond "
                "it and returns. Widen the grid there, if such a route may exist."
            )
        return reached

    @functools.cached_property
    def _first_times(self) -> np.ndarray:
        return first_times(self._definition_for("reachable", ""))

    def _refused(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            "solve_forward: its result has no policy, and cannot be refined. Use transfer for a trajectory, or "
            "solve_trade_off for a feedback law."
        )

    follow = reconstruct = refined = _bound = _refused

    @property
    def _states(self) -> Lattice:
        return self._problem.lattice.leading(self._problem.state_axes)

    def _distance(self, target: Any) -> Distance:
        distance = Distance(subset_of("target", target, self._states, self._horizon), self._states)
        distance.require_on_grid()
        return distance

    def _read(self, target: Distance) -> tuple[Sigma, Arrivals]:
        """Returns Σ with its error bar, and the arrivals on the main grid."""
        fine, coarse = (_arrivals(each._problem, each._slices, target) for each in (self, self._coarse) if each)
        return with_error(fine.samples().sigma(), coarse.samples().sigma()), fine

    def _search(self, target: Any) -> tuple[Sigma, TaskSearch]:
        definition, distance = self._definition_for("front", ""), self._distance(target)
        (sigma, arrivals), cells = self._read(distance), self._states.spacings
        start, task = definition.task.target, dataclasses.replace(definition.task, target=distance.level)
        # If the start meets the target, this state is in both. It also stands in for a state that cannot be found.
        seeds = start.nearest(definition.target_distance.seeds(0.0), 0.0, cells)
        first = seeds[np.nanargmin(task.target.at(seeds, 0.0))]

        def follow(budget: float, final_time: float, steps: int) -> Reconstruction:
            path = arrivals.traced_back(budget, final_time, steps)
            begin = path.states[0, :-1]
            # A route that stops short of the eroded start would gain by beginning further out, on the boundary.
            moved = start.nearest(begin, 0.0, cells, start.in_cells(begin, 0.0) > -0.9 * self._problem.erosion)
            is_allowed = np.isfinite(moved).all() and not (task.obstacle and task.obstacle.at(moved, 0.0) > 0)
            begin[:] = moved if is_allowed else first
            return path

        return sigma, TaskSearch(task, first, sigma, follow, self._horizon)


def _arrivals(problem: Any, slices: Any, target: Distance) -> Arrivals:
    seeds = map(target.seeds, problem.times) if target.moves else [target.seeds(0.0)] * len(slices)
    return Arrivals.of(problem, slices, seeds, functools.partial(target.level.nearest, cells=target.lattice.spacings))
