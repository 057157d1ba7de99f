"""Monte Carlo simulation of the feedback policy under disturbances."""

import dataclasses
from typing import Any

import numpy as np

from asteroid_reach.errors import InputError, NoTransferError, checked, one_of, whole
from asteroid_reach.reach.closed_loop import ClosedLoop, TubeLoop
from asteroid_reach.reach.front import Front
from asteroid_reach.reach.method.sigma import Sigma
from asteroid_reach.reach.value_function import ValueFunction, within
from asteroid_reach.spacecraft.run.solution import Solution
from asteroid_reach.spacecraft.run.spacecraft_loop import SpacecraftLoop
from asteroid_reach.units import with_unit


@dataclasses.dataclass(frozen=True, eq=False)
class MonteCarlo:
    """The outcomes of the flights that `monte_carlo` simulated. Each array has the shape `[flights]`.

    Attributes:
        budget: The cost that each flight was allowed to spend. For a spacecraft this is propellant, in kg.
        arrived: Whether each flight entered the target by the deadline, within the constraints and the budget.
        propellant: The cost that each flight had spent when it arrived, or when it ended if it did not arrive.
        target_distance: The least distance of each flight from the target, up to its arrival. It is at most 1 inside
            the target. For a spacecraft it is measured from the target's centre, in tolerances. For other dynamics it
            is 1 plus the distance from the target's boundary, in grid cells.
    """

    budget: float
    arrived: np.ndarray
    propellant: np.ndarray
    target_distance: np.ndarray
    _of_spacecraft: bool = dataclasses.field(default=True, repr=False)

    @property
    def cost(self) -> np.ndarray:
        """The cost that each flight spent. This is another name for `propellant`."""
        return self.propellant

    @property
    def share(self) -> float:
        """The fraction of the flights that arrived, from 0 to 1."""
        return float(self.arrived.mean())

    def __str__(self) -> str:
        costs = self.budget, *np.percentile(self.cost, [5, 50, 95])
        budget, low, median, high = (
            with_unit(cost, "kg", 4) if self._of_spacecraft else f"{cost:.4g}" for cost in costs
        )
        name, spread = "propellant" if self._of_spacecraft else "cost", f"5th to 95th percentile: {low} to {high}"
        return (
            f"{self.share:.1%} of {len(self.arrived)} flights arrive. "
            f"The median {name} is {median} ({spread}), and the budget is {budget}."
        )


@checked
def monte_carlo(
    solution: Solution | ValueFunction | Front,
    deadline: float,
    *,
    margin: float = 0.1,
    disturbance: str = "random",
    bound: float | None = None,
    flights: int = 1000,
    seed: int = 0,
    start: Any = None,
) -> MonteCarlo:
    """Simulates many flights of the feedback policy, each under its own disturbance.

    A spacecraft is simulated in three dimensions, in the body's gravity field, and with the Sun if the scenario has
    one. Other dynamics follow the policy of their reach-avoid tube. Once a flight has spent its budget, its control is
    idle.

    Args:
        solution: The `Solution` of a scenario, or the `ValueFunction` that `solve_trade_off` returned. A `Front`
            stands for its own solution and start.
        deadline: The latest allowed time of arrival. For a spacecraft it is in s.
        margin: The extra budget, as a fraction. The budget is (1 + margin) times the cost that the estimated front (Σ)
            gives for the deadline, but no more than the greatest cost that the value function covers.
        disturbance: `"random"` or `"worst"`. A random disturbance always has its full size, and its direction is drawn
            eight times per flight. The worst disturbance is the one that is optimal against the value function. It
            starts after a random phase of up to an eighth of the flight, so that the flights differ. On a spacecraft,
            both kinds act in three dimensions, unless the scenario has a `planar_disturbance`. If the grid lies in a
            plane, the engine cancels the part that is normal to it.
        bound: The size of the disturbance in m/s², for a spacecraft only. The default is the scenario's `disturbance`.
        flights: The number of flights, from 1 to 100,000.
        seed: The seed of the random numbers.
        start: For a spacecraft, a `State` or an `Orbit`, which defaults to the scenario's start. For other dynamics it
            is required unless `solution` is a front, and has one number for each axis of the state.

    Returns:
        The outcome of each flight.

    Raises:
        InputError: If an argument is invalid, or if the target is a point that moves along an orbit.
        NoTransferError: If Σ has no transfer that arrives by the deadline.
    """
    one_of("disturbance", disturbance, ("random", "worst"))
    for name, value in (("deadline", deadline), ("margin", margin), ("bound", bound or 0)):
        if value is None or not 0 <= value < np.inf:
            raise InputError(f"{name}: {value} is impossible. Give a finite number that is not negative.")
    flights = whole("flights", flights, 1, 100_000)
    if np.isscalar(seed):  # NumPy also takes a generator or a sequence.
        seed = whole("seed", seed, 0)
    if isinstance(solution, Front):
        own = solution.scenario.start if solution.scenario else solution.fastest.states[0, :-1]
        solution, start = solution.solution, own if start is None else start
    loop: ClosedLoop
    if isinstance(solution, Solution):
        solved_for = solution.scenario.disturbance
        if disturbance == "worst" and bound and not solved_for:
            raise InputError(
                "disturbance: this scenario was solved without a disturbance, so the worst one is unknown. "
                "Set the scenario's disturbance and solve it again."
            )
        budget = _budget(solution.band(deadline)._estimates([start])[0], deadline, margin)
        loop = SpacecraftLoop(solution, start, deadline, budget, solved_for if bound is None else bound)
    else:
        if start is None or bound is not None:
            raise InputError(
                "start, bound: for a ValueFunction, give a start and no bound. "
                "Its dynamics already set the size of the disturbance."
            )
        budget = _budget(solution.sigma(start), within("deadline", deadline, np.ptp(solution.times)), margin)
        loop = TubeLoop(solution, start, budget, deadline)
    outcome = loop.fly(flights, disturbance == "worst", seed)
    return MonteCarlo(float(loop.first[-1]), *outcome, isinstance(solution, Solution))


def _budget(sigma: Sigma, deadline: float, margin: float) -> float:
    if not np.isfinite(least := sigma.least_cost(deadline)):
        raise NoTransferError(
            "time",
            "there is not enough time: the estimated front (Σ) has no transfer that arrives by that deadline. "
            "Allow more time.",
        )
    return float(least * (1 + margin))
