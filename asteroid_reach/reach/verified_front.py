"""The front of verified trajectories from one start, for a user's own dynamics, and its comparison with Σ."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from asteroid_reach.errors import NoTransferError, checked
from asteroid_reach.reach.method.sigma import Sigma, dominated
from asteroid_reach.shooting.trajectory import Reconstruction

_DEADLINES = 7
# The default deadlines begin at this multiple of the least time, and end where Σ is within this factor of its end.
_FIRST, _FLAT = 1.05, 1.01
# A difference below this fraction of the cost or the time is within the optimiser's own accuracy.
_NEGLIGIBLE = 0.005
# Σ is withheld if it is further than this fraction from a trajectory that lies outside its error bar. Up to `_STEEP`
# times the least time Σ is nearly vertical, so only the gap in time counts there.
_TOO_FAR, _STEEP = 0.15, 1.2


@checked
@dataclasses.dataclass(frozen=True, eq=False)
class TrajectoryFront:
    """The trade-off between cost and time from one start, for your own dynamics. `ValueFunction.front` returns it.

    Attributes:
        trajectories: The verified trajectories, fastest first. They are the fastest trajectory and the cheapest one for
            each deadline, without those that are dominated. There can therefore be fewer of them than deadlines.
        sigma: Σ, the same trade-off as the value function estimates it. Its costs are never adjusted to match the
            trajectories, but its error bar is widened to hold them. If that would take more than 15%, it is None.
        deadlines: The latest times of arrival for which trajectories were sought.
        warnings: Messages about the limits of this result. Read them before you rely on it.
    """

    trajectories: tuple[Reconstruction, ...]
    sigma: Sigma | None = dataclasses.field(repr=False)
    deadlines: tuple[float, ...] = dataclasses.field(repr=False)
    warnings: tuple[str, ...] = ()

    @property
    def fastest(self) -> Reconstruction:
        """The trajectory with the shortest duration."""
        return self.trajectories[0]

    def cheapest(self, deadline: float = math.inf) -> Reconstruction:
        """Returns the cheapest of `trajectories` that arrives by `deadline`.

        This only chooses among the existing trajectories. To optimise a new one, use `ValueFunction.transfer`.

        Raises:
            NoTransferError: If even the fastest trajectory arrives after the deadline.
        """
        in_time = [path for path in self.trajectories if path.duration <= deadline * (1 + 1e-9)]
        if not in_time:
            raise NoTransferError(
                "time",
                f"there is not enough time: the fastest trajectory takes {self.fastest.duration:.6g}. "
                "Give a later deadline.",
            )
        return in_time[-1]


def front_from(
    transfer: Callable[[float | None], Reconstruction], sigma: Sigma, deadlines: Sequence[float] | None, horizon: float
) -> TrajectoryFront:
    """Collects the results of `transfer(deadline)`. The warnings name the deadlines that have no trajectory."""
    paths, failures = [], {}
    try:
        paths.append(transfer(None))
    except NoTransferError as error:
        failures[math.inf] = error
    if deadlines is None:
        deadlines = _default_deadlines(sigma, paths[0].duration if paths else sigma.utopian_point[1], horizon)
    for deadline in deadlines:
        try:
            paths.append(transfer(deadline))
        except NoTransferError as error:
            failures[deadline] = error
    if not paths:
        raise failures[math.inf]
    paths.sort(key=lambda path: (path.duration, path.cost))
    beaten = dominated([path.duration for path in paths], [path.cost for path in paths])
    kept = list(itertools.compress(paths, ~beaten))
    unmet = [deadline for deadline in deadlines if deadline < kept[0].duration]
    messages = [f"deadline: no trajectory arrives by {each:.6g}, because {failures[each]}" for each in unmet]
    return TrajectoryFront(tuple(kept), sigma, tuple(deadlines), tuple(messages))


def reconciled(
    sigma: Sigma, sought: Sequence[tuple[Reconstruction, float | None]], disturbance_mode: str | None
) -> tuple[Sigma | None, list[str]]:
    """Returns Σ with an error bar that holds the trajectories, or None if it is too far off, and a warning if need be.

    Args:
        sigma: Σ from the trajectories' start, with its error bar.
        sought: The cheapest trajectory that was found for each deadline, or the fastest one if that is None.
        disturbance_mode: `"max"` if a disturbance raises Σ, `"min"` if one lowers it, or None. The trajectories have no
            disturbance, so they may lie on that side of Σ.
    """

    def gap(estimated: float, flown: float) -> float:
        expected = disturbance_mode == ("max" if estimated > flown else "min")
        return 0.0 if expected else abs(estimated - flown)

    least_time, time_error, findings, widest, share = sigma.utopian_point[1], sigma.time_error or 0.0, [], 0.0, 0.0
    for path, deadline in sought:
        late = gap(least_time, path.duration) if deadline is None or path.duration < least_time else 0.0
        if late > time_error + _NEGLIGIBLE * path.duration:
            estimate = f"'s least time is {least_time:.4g} ± {time_error:.2g}" if len(sigma.time) else " has no route"
            findings.append(f"Σ{estimate}, but a trajectory takes {path.duration:.4g}")
            time_error, widest = late, max(widest, late / (path.duration or late))
        if deadline is None or deadline < least_time:
            continue
        cost, error = sigma.least_cost(deadline), sigma.cost_error(deadline)
        if (wrong := gap(cost, path.cost)) > error + _NEGLIGIBLE * sigma.cost[0]:
            findings.append(
                f"Σ's cost by time {deadline:.4g} is {cost:.4g} ± {error:.2g}, but a trajectory costs {path.cost:.4g}"
            )
            share = max(share, wrong / cost if cost else math.inf)
            if deadline > _STEEP * least_time or not cost:
                widest = max(widest, wrong / (path.cost or wrong))
    if not findings:
        return sigma, []
    message = f"the estimated front (Σ) and a verified trajectory disagree by more than the error bar. {findings[0]}."
    if not widest <= _TOO_FAR:
        return None, [f"{message} A front from this start therefore has no Σ."]
    error = None if sigma.error is None else np.maximum(sigma.error, share * sigma.cost)
    widened = dataclasses.replace(sigma, error=error, time_error=time_error)
    return widened, [f"{message} A front from this start therefore has a wider bar."]


def _default_deadlines(sigma: Sigma, least_time: float, horizon: float) -> list[float]:
    """Returns deadlines that cover the falling part of Σ, and the horizon."""
    if not math.isfinite(least_time):
        return [horizon]
    first = _FIRST * least_time or horizon / 100
    flat = min(sigma.least_time(_FLAT * sigma.utopian_point[0]), horizon)
    falling = np.geomspace(first, flat, _DEADLINES) if flat > _FIRST * first else [min(first, horizon)]
    return np.union1d(falling, [horizon]).tolist()
