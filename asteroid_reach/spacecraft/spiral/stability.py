"""Keeps a long, eccentric spiral flyable from a table of thrust against time.

Suppose that the spacecraft runs slightly late. The table then applies each thrust at a slightly earlier place on the
orbit, which changes the energy gained in that turn, and so the period. If that makes the spacecraft later still, the
delay grows exponentially, and after some tens of turns even a rounding error spoils the flight.

With the thrust acceleration f, the eccentricity vector e and the true anomaly ν, the delay grows by a factor exp(λ) in
one turn, where λ² = −6π a²/(GM √(1 − e²)) ∮ f·e dν. It only oscillates if that integral is not negative. The integral
weights the short passage of the periapsis as much as the rest of the orbit, so that constraint costs little propellant.
"""

import numpy as np
from scipy import sparse

from asteroid_reach.spacecraft.spiral.turn_mesh import PER_TURN


def apsidal_rows(states: np.ndarray) -> sparse.csr_array:
    """Returns the matrix that gives ∮ u·e dν for each turn, from the flattened controls u `[intervals, 3]`.

    `states[intervals + 1]` begin with the equinoctial elements. The turns are counted back from the arrival, so that
    they stay the same when only the last few are optimised.
    """
    _, f, g, _, _, longitude = (states[:-1, :6] + states[1:, :6]).T / 2
    radial = f * np.cos(longitude) + g * np.sin(longitude)
    transverse = g * np.cos(longitude) - f * np.sin(longitude)
    weights = np.column_stack([radial, transverse, 0 * radial]) * np.diff(states[:, 5])[:, None]
    turns, skipped = divmod(len(weights), PER_TURN)
    columns = np.arange(3 * skipped, weights.size)
    rows = np.repeat(np.arange(turns), 3 * PER_TURN)
    return sparse.csr_array((weights[skipped:].ravel(), (rows, columns)), (turns, weights.size))


def growth_exponent(gm: float, states: np.ndarray, accelerations: np.ndarray) -> float:
    """Returns the logarithm of the growth of a delay over a flight with these `accelerations[intervals, 3]`."""
    p, f, g = states[:-1, :3].T
    one_less_e_squared = np.maximum(1 - f**2 - g**2, 1e-2)
    gain = 6 * np.pi * p**2 / (gm * one_less_e_squared**2.5)
    squared_rates = -apsidal_rows(states) @ (gain[:, None] * accelerations).ravel()
    return float(np.sqrt(np.maximum(squared_rates, 0)).sum())
