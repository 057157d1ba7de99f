"""A grid with a price axis in place of the budget."""

import dataclasses
import functools
import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.grids.axes import Axes
from asteroid_reach.grids.band import Band
from asteroid_reach.grids.miss import Miss, cells_to_target
from asteroid_reach.mission.scenario import Scenario
from asteroid_reach.pareto.estimate import COARSENING
from asteroid_reach.pareto.price_problem import EPSILON, PriceProblem
from asteroid_reach.physics.motion import RADIAL, RADIUS
from asteroid_reach.plugins.price import Priced
from asteroid_reach.plugins.scheme import Scheme


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class PriceBand(Band):
    """It serves deadlines within a factor of about three, and its cells need not resolve the target.

    The mass is `final_mass` throughout, so the grid counts Δv, and the rocket equation turns that into propellant.

    Attributes:
        thrust_limit: The most thrust that the time step allows for, in N. A stronger engine is throttled to it, which
            lengthens the burns and errs on the dear side.
    """

    thrust_limit: float

    def problem(self, scenario: Scenario) -> PriceProblem:
        craft = scenario.spacecraft
        return PriceProblem(
            dynamics=self._priced(scenario),
            lattice=self.lattice,
            times=np.array(self.times),
            scheme=Scheme(EPSILON, self.cfl_number),
            max_cost=self.max_cost,
            miss=functools.cache(lambda: cells_to_target(self._miss(scenario), self.lattice)),
            to_cost=lambda spent: -craft.wet_mass * np.expm1(-spent / self.final_mass),
        )

    def coarser(self) -> Self:
        # A longer cell costs more to cross, and the thrust limit follows the cells so that its error shows too.
        lo, hi = ((*ends[:-1], ends[-1] - math.log(COARSENING)) for ends in (self.lo, self.hi))
        shape, steps = (*self._coarser_shape(), self.shape[-1]), math.ceil(COARSENING * self.steps)
        limit = COARSENING * self.thrust_limit
        return dataclasses.replace(self, lo=lo, hi=hi, shape=shape, steps=steps, thrust_limit=limit)

    @property
    def control_steps(self) -> int:
        # A burn at the thrust limit crosses the grid in a few stored times, and must stop within a cell.
        return max(len(self.times), self.steps // 8)

    def _priced(self, scenario: Scenario) -> Priced:
        axes, thrust = self.state_axes(scenario), min(scenario.spacecraft.max_thrust, self.thrust_limit)
        radius_cell = axes.radius_cell(self.view(scenario).centre, self.lattice.spacings[:-1])
        trespass = jax.tree_util.Partial(_trespass, axes, scenario.radii, radius_cell)
        return Priced(self._dynamics(scenario, ("budget",), thrust), trespass)

    def _miss(self, scenario: Scenario) -> Miss:
        """Returns the target's miss as a function of the grid's states."""
        axes, view = self.state_axes(scenario), self.view(scenario)
        return lambda nodes: view.miss(axes.states(nodes))


def _trespass(axes: Axes, radii: tuple[Any, Any], cell: Any, state: jax.Array) -> jax.Array:
    """The rate that charges a dip of d cells beyond a radius, in and out, d²/2: as much as a miss of the target."""
    spherical = axes.from_grid(list(state), jnp)
    depth = jnp.maximum(jnp.maximum(radii[0] - spherical[RADIUS], spherical[RADIUS] - radii[1]), 0.0)
    return depth * jnp.abs(spherical[RADIAL]) / (2 * cell**2)
