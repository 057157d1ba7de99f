"""Finds the price at which a policy should steer, so that it spends exactly its budget."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from asteroid_reach.pareto.lattice import Lattice


class BindingPrice(NamedTuple):
    """The price K that maximises W − budget/K.

    Attributes:
        value: The maximum, which is half the squared miss of the best route within the budget.
        worth: 1/K, the amount by which one more unit of budget lowers that value.
        index: The node of the price axis just below K.
        share: The fraction of the way from that node to the next, measured in 1/K.
    """

    value: jax.Array
    worth: jax.Array
    index: jax.Array
    share: jax.Array


def binding_price(lattice: Lattice, values: jax.Array, budget: Any) -> BindingPrice:
    """Returns the binding price, given W at each node of the price axis.

    Between the nodes, W is taken to be a parabola in 1/K. It is exactly that if the cost is linear in the distance.
    """
    worths = jnp.exp(-lattice.coordinates(-1))
    duals = values - jnp.minimum(budget * worths, jnp.finfo(values.dtype).max / 1e10)
    middle = jnp.clip(jnp.argmax(duals), 1, len(worths) - 2)
    (most, centre, least), (first, second, third) = (each[middle + jnp.arange(-1, 2)] for each in (worths, duals))
    lower_chord, upper_chord = (second - third) / (centre - least), (first - second) / (most - centre)
    bend = jnp.minimum((upper_chord - lower_chord) / (most - least), -1e-9 / centre**2)
    slope = lower_chord + bend * (centre - least)
    worth = jnp.clip(centre - slope / (2 * bend), least, most)
    value = second + (worth - centre) * (slope + bend * (worth - centre))
    index = middle - (worth > centre)
    share = (worths[index] - worth) / (worths[index] - worths[index + 1])
    return BindingPrice(jnp.maximum(value, jnp.max(duals)), worth, index, share)
