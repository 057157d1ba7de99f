"""The loop that plans a grid, solves it, checks Σ, and refines the grid."""

import bisect
import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

# A grid that is finer by less than this factor is not worth another solve.
_LEAST_GAIN = 1.15


class Planned(Protocol):
    """The grids of one solve."""

    @property
    def resolution(self) -> float:
        """How fine they are, in their family's own measure."""

    def work(self) -> float:
        """Returns the number of WENO derivatives that solving them takes."""


P = TypeVar("P", bound=Planned)
Result = TypeVar("Result")


class Choice(NamedTuple):
    """Take the greatest resolution from `least` to `most` that needs no more than `work`."""

    work: float
    least: float
    most: float


@dataclasses.dataclass(frozen=True, eq=False)
class GridFamily(Generic[P]):
    """Grids of one kind and on the same ranges, at any resolution.

    Attributes:
        plan: Returns them at a resolution.
        choices: How to pick the resolution of a first solve. The first that can be met counts.
        fits: Tells whether a plan fits in the memory. It is not asked where the work is unlimited.
        rank: The family with the lowest is preferred.
    """

    plan: Callable[[float], P]
    choices: Sequence[Choice]
    fits: Callable[[P], bool]
    rank: int = 0

    def finest(self, work: float, least: float, most: float) -> P | None:
        """Returns the plan that meets this `Choice`, if there is one."""

        def too_large(resolution: float) -> bool:
            return math.isfinite(work) and ((plan := self.plan(resolution)).work() > work or not self.fits(plan))

        resolutions = np.unique(np.geomspace(least, max(least, most), 40)).tolist()
        affordable = bisect.bisect_left(resolutions, True, key=too_large)
        return self.plan(resolutions[affordable - 1]) if affordable else None


@dataclasses.dataclass(frozen=True, eq=False)
class Verdict(Generic[P]):
    """What the check of a solve found.

    Attributes:
        work: The most that all the solves together may take.
        instead: Families to begin afresh with, because their ranges or their kind suit better.
        excess: Σ's error over the error that is tolerated.
        family: That of the solved plan, to refine if the excess is above one.
        most_growth: The greatest factor by which one step may raise the resolution.
    """

    work: float = 0.0
    instead: Sequence[GridFamily[P]] = ()
    excess: float = 0.0
    family: GridFamily[P] | None = None
    most_growth: float = 1.5


def first_plan(families: Iterable[GridFamily[P]], work: float = math.inf) -> P | None:
    """Returns the plan of the first family that can meet one of its choices within `work`."""
    for family in sorted(families, key=lambda family: family.rank):
        for choice in family.choices:
            if plan := family.finest(min(choice.work, work), choice.least, choice.most):
                return plan
    return None


def adapt(plan: P, solve: Callable[[P], Result], check: Callable[[P, Result], Verdict[P]], most_solves: int) -> Result:
    """Solves `plan`, and then better plans while the check asks for one and work is left. Returns the last result."""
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
    # The error is of first order, so the resolution grows by a little more than the excess.
    growth = float(np.clip(1.1 * verdict.excess, 1.25, verdict.most_growth))
    return verdict.family.finest(work, _LEAST_GAIN * plan.resolution, growth * plan.resolution)
