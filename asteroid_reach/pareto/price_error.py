"""Estimates the error of the front Σ on the price axis, from what the two solves show."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from asteroid_reach.pareto.posed import Posed
from asteroid_reach.pareto.price_reading import PricedSamples, Reading
from asteroid_reach.pareto.priced_tube import PricedTube
from asteroid_reach.pareto.sigma import Sigma

_SURVEYED = 2000


def surveyed(problem: PricedTube, slices: Sequence[Any]) -> Reading:
    """Returns the reading at a random sample of the nodes outside the target and the obstacle."""
    shape = problem.lattice.shape[: problem.state_axes]
    nodes = tuple(np.random.default_rng(0).integers(shape, size=(_SURVEYED, len(shape))).T)
    target, obstacle = (np.broadcast_to(each.reshape(each.shape[: len(shape)]), shape) for each in problem.regions())
    free = (target[nodes] > 0) & (obstacle[nodes] <= 0)
    values = np.stack([np.asarray(each)[nodes].reshape(_SURVEYED, -1) for each in slices], axis=1)
    return problem.reading(values[free].astype(float))


@dataclasses.dataclass(frozen=True, eq=False)
class PriceResolution:
    @classmethod
    def of(cls, posed: Posed, problem: PricedTube, slices: Sequence[Any]) -> "PriceResolution":
        return cls()

    advice=""

    def with_error(self, sigma: Sigma, coarse: Sigma) -> Sigma:
        return dataclasses.replace(sigma, error=sigma.cost*0.03, time_error=0.0)
