"""Compares Σ with the verified trajectories, and decides with which error bar it is shown, if at all."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from asteroid_reach.errors import InputError
from asteroid_reach.reach.method.front import Front
from asteroid_reach.reach.method.sigma import NO_SIGMA, Sigma, cost_along
from asteroid_reach.units import with_unit

# Σ is withheld if a trajectory is further from it than this fraction.
_TOO_FAR = 0.15
# Up to this multiple of the least time Σ is nearly vertical, so a gap there withholds only that part of it.
STEEP = 1.2
# A relative gap has no meaning for a cost below this fraction of the fastest trajectory's.
NEGLIGIBLE_COST = 0.05
# A gap below this fraction of the fastest trajectory's time, or of its cost, is within the optimiser's own accuracy.
_INEXACT = 0.005
# A widened bar is this much wider than the gap, so that it still holds the trajectory after rounding.
_SPARE = 1 + 1e-6
# Pairs of a time and a fraction of Σ's cost.
Shares = tuple[tuple[float, float], ...]


@dataclasses.dataclass(frozen=True)
class Audit:
    """What the trajectories from one start have shown about Σ. A store keeps it, and applies it to every start.

    Attributes:
        omitted: What the effects that the grid's model leaves out are worth on the flights.
        gaps: How far the trajectories lie from Σ. It is empty if the error bar already holds them.
        delay: How far the fastest one lies from Σ in time.
        begins: The time before which Σ is withheld.
        is_withheld: Whether all of Σ is withheld.
        is_for_one_start: Whether Σ is withheld for any other start, because it leaves out a moving target's phase.
        warning: The warning that describes the disagreement. It is empty unless a deadline's trajectory is outside
            the bar.
    """

    omitted: Shares = ()
    gaps: Shares = ()
    delay: float = 0.0
    begins: float = 0.0
    is_withheld: bool = False
    is_for_one_start: bool = False
    warning: str = ""

    def with_omissions(self, sigma: Sigma) -> Sigma:
        """Returns `sigma` with an error bar that allows for what its model leaves out."""
        if not self.omitted or sigma.error is None:
            return sigma
        return dataclasses.replace(sigma, error=np.hypot(sigma.error, _along(self.omitted, sigma.time) * sigma.cost))

    def applied(self, sigma: Sigma) -> Sigma:
        """Returns `sigma` as it may be shown."""
        if self.is_withheld:
            return NO_SIGMA
        sigma = dataclasses.replace(
            self.with_omissions(sigma), time_error=max(sigma.time_error or 0.0, self.delay) or None
        )
        if not sigma or not self.gaps:
            return sigma
        # The trajectories' own times become points of Σ, so that the bar holds them exactly.
        added = [time for time, _ in self.gaps if sigma.time[0] < time < sigma.time[-1]]
        places, error = np.searchsorted(sigma.time, added), 0 * sigma.cost if sigma.error is None else sigma.error
        time, cost, error = (
            np.insert(column, places, np.interp(added, sigma.time, column))
            for column in (sigma.time, sigma.cost, error)
        )
        error, kept = np.maximum(error, _SPARE * _along(self.gaps, time) * cost), time >= self.begins
        return dataclasses.replace(sigma, time=time[kept], cost=cost[kept], error=error[kept])

    def require_shown(self, time: float) -> None:
        """Raises `InputError` if Σ is withheld at `time`."""
        if self.is_withheld or time < self.begins:
            raise InputError(f"sigma: {self.warning} Use front_of or transfer, which give verified flights.")


UNCHECKED = Audit()


class _Point(NamedTuple):
    """Σ's cost and that of the best trajectory at one time. `gap` is how far the trajectory contradicts Σ."""

    time: float
    level: float
    flown: float
    gap: float

    @property
    def share(self) -> float:
        return self.gap / max(self.level, 1e-300)


def audited(
    sigma: Sigma,
    front: Front,
    *,
    negligible: float,
    max_cost: float,
    advice: Callable[[], str],
    disturbance: str | None = None,
    least_time: float | None = None,
    may_be_late: bool = False,
    known: Audit = UNCHECKED,
) -> Audit:
    """Compares `sigma` with the trajectories of `front`, at their own times and at its deadlines.

    Args:
        sigma: Σ from the trajectories' start, with the error bar of its grids.
        front: The trajectories.
        negligible: The cost below which a relative gap has no meaning.
        max_cost: The most that a trajectory may spend.
        advice: Returns a sentence about the cause of a gap, or its remedy.
        disturbance: `"max"` if a disturbance raises Σ, or `"min"` if one lowers it. The trajectories have none, so they
            may lie on that side of Σ.
        least_time: The least time, if the front's first trajectory is not the fastest.
        may_be_late: Whether Σ leaves out the fastest trajectories.
        known: What is known about the effects that Σ's model leaves out.
    """
    first, points = front.fastest, _compared(sigma, front, disturbance)
    least_time = first.duration if least_time is None else least_time

    def shown(time: float) -> str:
        return with_unit(time, first.time_unit, 4)

    def described(point: _Point) -> str:
        level, flown = (with_unit(cost, first.cost_unit, 4) for cost in (point.level, point.flown))
        return f"by {shown(point.time)} it gives {level}, but the best {first.noun} takes {flown}"

    def disagreement(gap: str, outcome: str) -> str:
        return f"The estimated front (Σ) and a verified {first.noun} disagree: {gap}. {outcome}"

    mistimed = f"its least time is {shown(sigma.time[0])}" if sigma else "it has no transfer"
    mistimed += f", but a {first.noun} takes {shown(first.duration)}"
    # Σ is vertical at the least time, so there it is compared in time.
    later, late = (
        [each for each in points if each.time > least_time],
        lateness(sigma, least_time, first.cost / max_cost),
    )
    late *= not (sigma and disturbance == ("max" if late > 0 else "min"))
    too_far = [point for point in later if point.gap > _TOO_FAR * max(point.flown, negligible)]
    far_off = too_far and (too_far[-1] is later[-1] or too_far[-1].time > STEEP * least_time)
    if far_off or not sigma or (abs(late) > _TOO_FAR and not later):
        gap = described(max(too_far, key=lambda point: point.share)) if far_off else mistimed
        return Audit(is_withheld=True, warning=disagreement(gap, f"Σ is therefore not shown. {advice()}"))
    barred = known.with_omissions(sigma)
    excess = {point: point.gap - barred.cost_error(min(point.time, sigma.horizon)) for point in points}
    begins, warning = 0.0, ""
    if too_far:
        begins, warning = later[later.index(too_far[-1]) + 1].time, described(too_far[-1])
    elif later and (late < -_TOO_FAR or (late > _TOO_FAR and not may_be_late)):
        begins, warning = later[0].time if late < 0 else sigma.time[0], mistimed
    elif missed := [point for point in later if excess[point] > _INEXACT / NEGLIGIBLE_COST * negligible]:
        warning = described(max(missed, key=lambda point: point.share))
    elif not later and (abs(late) - _INEXACT) * least_time > (sigma.time_error or math.inf):
        warning = mistimed
    outcome = f"Σ is therefore shown only from {shown(begins)}." if begins else "Its bar is widened for that."
    is_widened = begins or sigma.error is None or max(excess.values(), default=0.0) > 0
    return dataclasses.replace(
        known,
        gaps=tuple((point.time, point.share) for point in points) if is_widened else (),
        delay=abs(late) * least_time,
        begins=float(begins),
        warning=warning and disagreement(warning, outcome),
    )


def lateness(sigma: Sigma, least_time: float, spent: float) -> float:
    """Returns by what fraction Σ's least time exceeds that of a trajectory, which has `spent` a fraction of its limit.

    If that is nearly all, the front need not be steep there, and a small error of cost can be a large one of time. The
    costs are then compared instead, so this is zero.
    """
    if sigma and (spent > 1 - 2 * _INEXACT or not least_time):
        return 0.0
    return sigma.utopian_point[1] / (least_time or 1.0) - 1


def _compared(sigma: Sigma, front: Front, disturbance: str | None) -> list[_Point]:
    """Returns a point for each time at which both Σ and the trajectories have a cost."""
    points = []
    for time in sorted({*front.deadlines, *(path.duration for path in front.trajectories)}):
        if front.fastest.duration <= time * (1 + 1e-9) and np.isfinite(level := float(cost_along(sigma, time))):
            flown = front.cheapest(time).cost
            is_expected = disturbance == ("max" if level > flown else "min")
            points.append(_Point(time, level, flown, 0.0 if is_expected else abs(level - flown)))
    return points


def _along(shares: Shares, times: np.ndarray) -> np.ndarray:
    return np.interp(times, *np.transpose(shares))
