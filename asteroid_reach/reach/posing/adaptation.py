"""The loop that plans a grid, solves on it, checks the estimated front Σ, and refines the grid."""

import bisect
import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

# A grid that is finer by less than this factor is not worth another solve.
_LEAST_GAIN = 1.15


class Planned(Protocol):
    """A plan, which describes the grids of one solve."""

    @property
    def resolution(self) -> float:
        """How fine the grids are. Each `GridFamily` defines its own measure of this."""

    def work(self) -> float:
        """Returns the number of WENO derivatives that the solve evaluates."""


P = TypeVar("P", bound=Planned)
Result = TypeVar("Result")


class Choice(NamedTuple):
    """A rule that picks the greatest resolution between `least` and `most` whose solve takes at most `work`."""

    work: float
    least: float
    most: float


@dataclasses.dataclass(frozen=True, eq=False)
class GridFamily(Generic[P]):
    """Grids of one kind that cover the same ranges and differ only in resolution.

    Attributes:
        plan: Returns the plan for a given resolution.
        choices: The rules for the resolution of a first solve. The first rule that can be met is used.
        fits: Returns whether a plan fits in memory. It is not called if the work is unlimited.
        rank: The family with the lowest rank is preferred.
    """

    plan: Callable[[float], P]
    choices: Sequence[Choice]
    fits: Callable[[P], bool]
    rank: int = 0

    def finest(self, work: float, least: float, most: float) -> P | None:
        """Returns the finest plan that satisfies `Choice(work, least, most)`, or None if there is none."""

        def too_large(resolution: float) -> bool:
            return math.isfinite(work) and ((plan := self.plan(resolution)).work() > work or not self.fits(plan))

        resolutions = np.unique(np.geomspace(least, max(least, most), 40)).tolist()
        affordable = bisect.bisect_left(resolutions, True, key=too_large)
        return self.plan(resolutions[affordable - 1]) if affordable else None


@dataclasses.dataclass(frozen=True, eq=False)
class Verdict(Generic[P]):
    """The result of checking a solve, which decides what is solved next.

    Attributes:
        work: The limit on the total work of all the solves.
        instead: Families to start again with, because their ranges or their kind suit the problem better.
        excess: The error of Σ, divided by the tolerated error.
        family: The family of the solved plan. A finer plan is taken from it if `excess` is above one.
        most_growth: The greatest factor by which one step may raise the resolution.
    """

    work: float = 0.0
    instead: Sequence[GridFamily[P]] = ()
    excess: float = 0.0
    family: GridFamily[P] | None = None
    most_growth: float = 1.5


def first_plan(families: Iterable[GridFamily[P]], work: float = math.inf) -> P | None:
    """Returns a plan from the best-ranked family that can meet one of its choices within `work`, or None."""
    for family in sorted(families, key=lambda family: family.rank):
        for choice in family.choices:
            if plan := family.finest(min(choice.work, work), choice.least, choice.most):
                return plan
    return None


def adapt(plan: P, solve: Callable[[P], Result], check: Callable[[P, Result], Verdict[P]], most_solves: int) -> Result:
    """Solves `plan`, then better plans while `check` asks for one and work remains. Returns the last result."""
    spent = 0.0
    while True:
        result = solve(plan)
        verdict = check(plan, result)
        spent, most_solves = spent + plan.work(), most_solves - 1
        if most_solves < 1 or (better := _better(plan, verdict, verdict.work - spent)) is None:
            return result
        plan = better
        del result  # The next grid needs the memory.


def _better(plan: P, verdict: Verdict[P], work: float) -> P | None:
    if fresh := first_plan(verdict.instead, work):
        return fresh
    if verdict.family is None or not verdict.excess > 1:
        return None
    # The error is of first order in the cell size, so the resolution must grow by a little more than the excess.
    growth = float(np.clip(1.1 * verdict.excess, 1.25, verdict.most_growth))
    return verdict.family.finest(work, _LEAST_GAIN * plan.resolution, growth * plan.resolution)
