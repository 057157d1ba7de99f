"""The numerical schemes. Each one maps signed distances to level functions, and provides the solver settings."""

import dataclasses
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from asteroid_reach.errors import one_of
from asteroid_reach.reach.numerics.integrator import fused_runge_kutta
from asteroid_reach.reach.numerics.limited import limited_fifth_order, minmod_second_order
from asteroid_reach.reach.numerics.upwind import upwind_dissipation
from asteroid_reach.reach.numerics.weno import Weno5

SCHEMES = ("accurate", "paper")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Scheme:
    """A form of level function, together with the numerical flux, WENO ε and CFL number that suit it.

    Attributes:
        epsilon: The ε of `Weno5`.
        cfl_number: The Courant-Friedrichs-Lewy number, which scales the time step.
        squared: Whether a signed distance ω is replaced by ((ω + 1)² − 1)/2, which removes the kink at the target's
            centre. The zero level set does not change. Nor does the Hamilton-Jacobi equation, because the Hamiltonian
            is homogeneous in the costate.
        upwind: Whether to use the upwind flux instead of Lax-Friedrichs.
        limited: Whether to use `limited_fifth_order` in place of `Weno5`. It has no ε.
        minmod: Whether the limited scheme is `minmod_second_order` instead.
    """

    epsilon: float
    cfl_number: float = 1.2
    squared: bool = dataclasses.field(default=True, metadata={"static": True})
    upwind: bool = dataclasses.field(default=True, metadata={"static": True})
    limited: bool = dataclasses.field(default=False, metadata={"static": True})
    minmod: bool = dataclasses.field(default=False, metadata={"static": True})

    def level(self, distance: Any, xp: Any = np) -> Any:
        """Maps a signed distance, which is −1 at the centre of the target, to the level function."""
        return (xp.square(xp.maximum(distance, -1.0) + 1) - 1) / 2 if self.squared else distance

    def settings(self, obstacle: Any, fused: bool = True, target: Any = None) -> hj.SolverSettings:
        """Returns settings that apply `reach_avoid` after each step. `obstacle` and `target` are level functions."""
        lax_friedrichs = hj.artificial_dissipation.global_lax_friedrichs
        limited = minmod_second_order if self.minmod else limited_fifth_order
        settings = hj.SolverSettings(
            upwind_scheme=limited if self.limited else Weno5(self.epsilon),
            artificial_dissipation_scheme=upwind_dissipation if self.upwind else lax_friedrichs,
            value_postprocessor=lambda time, values: reach_avoid(values, obstacle, target),
            CFL_number=self.cfl_number,
        )
        return settings.replace(time_integrator=fused_runge_kutta) if fused else settings


def reach_avoid(values: jax.Array, obstacle: Any, target: Any = None) -> jax.Array:
    """Returns max(min(values, target), obstacle), the update of a reach-avoid tube.

    Without a `target`, it is the update for an arrival at exactly the final time.
    """
    return jnp.maximum(values if target is None else jnp.minimum(values, target), obstacle)


PAPER_SCHEME = Scheme(1e-6, cfl_number=0.75, squared=False, upwind=False)


def scheme_named(name: str, cell: float, cfl_number: float = Scheme.cfl_number) -> Scheme:
    """Returns the scheme called `name`. `cell` is the size of a grid cell, divided by the target's half-width."""
    if one_of("scheme", name, SCHEMES) == "paper":
        return PAPER_SCHEME
    # WENO's smoothness indicators scale as cell⁴ in the smooth bowl around the target, and as cell² at a kink. With ε
    # near cell⁴, the bowl gets nearly linear weights, and kinks are detected more clearly as the grid is refined. With
    # a fixed ε they are detected less clearly, and the control exploits the undershoots beside them. A target that is
    # less than a cell wide is itself a kink, so `cell` is capped at 1.
    return Scheme(2.0 * min(cell, 1.0) ** 4, cfl_number)
