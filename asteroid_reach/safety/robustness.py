"""Flies the feedback policy through disturbances."""

import dataclasses
from typing import Any

import numpy as np

from asteroid_reach.errors import InputError, NoTransferError, numeric
from asteroid_reach.pareto.closed_loop import ClosedLoop, TubeLoop
from asteroid_reach.pareto.sigma import Sigma
from asteroid_reach.pareto.value_function import ValueFunction, problem_of, within
from asteroid_reach.physics.units import with_unit
from asteroid_reach.transfer.solution import Solution
from asteroid_reach.transfer.spacecraft_loop import SpacecraftLoop

DISTURBANCES = ("random", "worst")


@dataclasses.dataclass(frozen=True, eq=False)
class MonteCarlo:
    """The outcome of each flight.

    Attributes:
        budget: The cost that each was allowed. For a spacecraft it is propellant, in kg.
        arrived: Whether it entered the target by the deadline, within the constraints and the budget.
        propellant: The cost that it had run up on arrival, or at its end.
        target_distance: Its nearest approach up to its arrival: at most 1 in the target. It is in tolerances for a
            spacecraft, and otherwise 1 plus the distance in cells.
    """

    budget: float
    arrived: np.ndarray
    propellant: np.ndarray
    target_distance: np.ndarray
    _of_spacecraft: bool = dataclasses.field(default=True, repr=False)

    @property
    def cost(self) -> np.ndarray:
        """Another name for `propellant`."""
        return self.propellant

    @property
    def share(self) -> float:
        """The share of flights that arrived."""
        return float(self.arrived.mean())

    def __str__(self) -> str:
        costs = self.budget, *np.percentile(self.cost, [5, 50, 95])
        budget, low, median, high = (
            with_unit(cost, "kg", 4) if self._of_spacecraft else f"{cost:.4g}" for cost in costs
        )
        name, spread = "propellant" if self._of_spacecraft else "cost", f"5th to 95th percentile: {low} to {high}"
        return f"{self.share:.1%} of {len(self.arrived)} flights arrive; {name} {median} ({spread}) of {budget} allowed"


@numeric
def monte_carlo(
    solution: Solution | ValueFunction,
    deadline: float,
    *,
    margin: float = 0.1,
    disturbance: str = "random",
    bound: float | None = None,
    flights: int = 1000,
    seed: int = 0,
    start: Any = None,
) -> MonteCarlo:
    """Flies the policy many times. The control goes idle when the budget is spent.

    A spacecraft flies in three dimensions, the body's field and any sunlight. Other dynamics fly their tube's policy.

    Args:
        solution: A solved scenario, or what `solve_trade_off` returned.
        deadline: When to arrive by, in s for a spacecraft.
        margin: The budget is Σ's cost at the deadline times (1 + margin), or all that was solved for.
        disturbance: `"random"`: of full size, in a direction that is drawn eight times a flight. `"worst"`: the value
            function's own adversary, after a random opening of up to an eighth of the flight, so that flights differ.
            On a spacecraft, both act along the grid's velocity axes.
        bound: For a spacecraft, the disturbance's size in m/s². By default the scenario's.
        flights: How many to fly.
        seed: For the random directions.
        start: For a spacecraft a `State` or an `Orbit`, by default the scenario's. Otherwise one number per state axis.
    """
    if disturbance not in DISTURBANCES:
        raise InputError(f"disturbance: {disturbance!r} is unknown. Use one of {', '.join(DISTURBANCES)}.")
    if not (0 <= margin < np.inf and 0 <= (bound or 0) < np.inf and 1 <= flights <= 100_000):
        raise InputError("margin, bound, flights: give a margin and a bound from 0, and 1 to 100,000 flights.")
    loop: ClosedLoop
    if isinstance(solution, Solution):
        solved_for = solution.scenario.disturbance
        if disturbance == "worst" and bound and not solved_for:
            raise InputError(
                "disturbance: this value function has no adversary. Set the scenario's disturbance and solve."
            )
        budget = _budget(solution.band(deadline).sigma(start), deadline, margin)
        loop = SpacecraftLoop(solution, start, deadline, budget, solved_for if bound is None else bound)
    else:
        if start is None or bound is not None:
            raise InputError(
                "start, bound: for a ValueFunction, give a start and no bound. Its dynamics set the bound."
            )
        problem = problem_of(solution)
        budget = _budget(solution.sigma(start), within("deadline", deadline, problem.times[-1]), margin)
        loop = TubeLoop(solution, start, min(budget, problem.max_cost), deadline)
    outcome = loop.fly(flights, disturbance == "worst", seed)
    return MonteCarlo(float(loop.first[-1]), *outcome, isinstance(solution, Solution))


def _budget(sigma: Sigma, deadline: float, margin: float) -> float:
    if not np.isfinite(least := sigma.least_cost(deadline)):
        raise NoTransferError("time", "time binds: Σ has no transfer by that deadline. Allow more time.")
    return float(least * (1 + margin))
