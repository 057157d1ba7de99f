"""Reads the least cost from the values at a few prices, by maximising the Lagrangian dual over the price.

Let W be the value at the price K, and d the miss of the route that is best at that price. The total J = K W is that
route's cost plus K d²/2. It is concave in K, and its slope is d²/2. The least cost of ending within a distance c is the
maximum of J − K c²/2, which lies at the price where d = c.

Between the stored prices the miss is taken to be d = A/(K + k). That is exact both for a cost that is linear in the
distance covered, where k = 0, and for a quadratic one. It needs three prices, and gives the maximum in closed form.
"""

from typing import NamedTuple

import numpy as np

# The bounds on k, as multiples of the lowest of the three prices. They matter only where the miss falls abruptly, or
# does not fall at all.
_OFFSETS = (-0.5, 1e3)


class Dual(NamedTuple):
    """The maximum of the dual function. Each field is an array.

    Attributes:
        cost: The least cost. It is infinite if even the route at the highest price misses.
        price: The price at which the maximum lies.
        stiffness: How little the miss falls at the prices just below, from 0 where it falls as 1/K to 1 where it stays
            the same. A duality gap needs a route that keeps the same miss until it is abandoned, so it has a stiffness
            near 1.
    """

    cost: np.ndarray
    price: np.ndarray
    stiffness: np.ndarray

    def where(self, allowed: np.ndarray) -> "Dual":
        """Returns the same maximum, with an infinite cost wherever it is not `allowed`."""
        return Dual(np.where(allowed, self.cost, np.inf), self.price, self.stiffness)


def maximised(values: np.ndarray, prices: np.ndarray, distance: float) -> Dual:
    """Maximises the dual of `values[..., prices]` for an arrival within `distance` cells of the target's core."""
    totals, allowed = values * prices, distance**2 / 2
    best = np.argmax(totals - prices * allowed, axis=-1)
    middle = np.clip(best, 1, len(prices) - 2)
    total, scale, offset = _fitted(totals, prices, middle)
    wanted = scale / distance - offset
    # Below the lowest price the model is continued to zero, where the target does not bind at all.
    price = np.clip(wanted, np.where(middle > 1, prices[middle - 1], 0.0), prices[middle + 1])
    spans = (price + offset) * (prices[middle] + offset)
    gain = scale**2 / 2 * (price - prices[middle]) / np.maximum(spans, np.finfo(float).tiny)
    cost = np.maximum(total + gain - price * allowed, _at(totals, best) - prices[best] * allowed)
    missed = ((best == len(prices) - 1) & (wanted > prices[-1])) | np.isnan(cost)
    below = np.maximum(_fitted(totals, prices, np.maximum(middle - 1, 1))[2], 0.0)
    stiffness = below / np.maximum(below + price, np.finfo(float).tiny)
    return Dual(np.where(missed, np.inf, np.maximum(cost, 0.0)), price, stiffness)


def _fitted(totals: np.ndarray, prices: np.ndarray, middle: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns J at the price of index `middle`, and the A and k that fit J there and at the two prices beside it."""
    low, mid, high = (prices[middle + shift] for shift in (-1, 0, 1))
    lower, total, higher = (_at(totals, middle + shift) for shift in (-1, 0, 1))
    left, right = np.maximum((total - lower) / (mid - low), 0.0), np.maximum((higher - total) / (high - mid), 0.0)
    # The slope of a chord is A²/2, divided by K + k at each of its ends.
    offset = (high * right - low * left) / np.maximum(left - right, 1e-12)
    offset = np.clip(offset, _OFFSETS[0] * low, _OFFSETS[1] * low)
    return total, np.sqrt(2 * left * (low + offset) * (mid + offset)), offset


def _at(totals: np.ndarray, index: np.ndarray) -> np.ndarray:
    return np.take_along_axis(totals, index[..., None], -1)[..., 0]
