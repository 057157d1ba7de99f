"""The rules by which stores of format version 3 or earlier are solved and read.

A store holds only its values and its grids, so its answers depend on these rules. Never change them.
"""

import dataclasses

import numpy as np

from asteroid_reach.reach.method.sigma import Sigma, cost_along

# The bands were solved by WENO with this ε, and with no fence. An unfinished store resumes in the same way.
EPSILON = 0.2
# Their cost is extrapolated from this one pair of distances, in cells.
PAIRS = ((1.5, 3.0),)
# A first-order error is this many times the difference from a grid that has 0.7 times as many cells.
_RICHARDSON = 0.7 / (1 - 0.7)
# The greatest gap within this factor of each time is used.
_WINDOW = 1.5
# The relative error of the cost of the part of a flight that a timing error corresponds to.
_MISJUDGED = 0.5


def with_error(sigma: Sigma, coarse: Sigma) -> Sigma:
    """Returns `sigma` with its `error` set from its gap to the `coarse` grid's front."""
    time, cost = sigma.time, sigma.cost
    if not len(time) or not len(coarse.time):
        return dataclasses.replace(sigma, error=cost)
    delay = coarse.time[0] - time[0]
    on_both = time >= max(time[0], coarse.time[0]) + abs(delay)
    gap = np.abs(cost_along(coarse, np.maximum(time, coarse.time[0])) - cost)
    size = np.maximum(cost, gap) + np.finfo(float).tiny
    shares = np.where(on_both, gap / size, 0.0)
    nearby = (time[:, None] <= _WINDOW * time) & (time <= _WINDOW * time[:, None])
    error = _RICHARDSON * size * np.max(nearby * shares, axis=1)
    delayed = cost - cost_along(sigma, time + _RICHARDSON * abs(delay))
    return dataclasses.replace(sigma, error=np.where(on_both, error, np.maximum(error, np.maximum(delayed, gap))))


def with_timing_error(sigma: Sigma, delay: float, since: float) -> Sigma:
    """Returns `sigma` with the error of an arrival that is mistimed by `delay`, from the time `since` onward."""
    if sigma.error is None or not len(sigma.time) or not delay:
        return sigma
    time, cost = sigma.time, sigma.cost
    earlier, later = (cost_along(sigma, np.maximum(time + shift, time[0])) for shift in (-delay, delay))
    shifted = np.maximum(earlier - cost, cost - later)
    misjudged = _MISJUDGED * cost * delay / np.maximum(time, delay)
    added = np.hypot(shifted, misjudged) * (time >= since)
    return dataclasses.replace(sigma, error=np.hypot(sigma.error, added))
