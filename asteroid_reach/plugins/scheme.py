"""The two numerical schemes: how distances become level functions, and the settings that advance them."""

import dataclasses
from typing import Any

import hj_reachability as hj
import numpy as np

from asteroid_reach.errors import InputError
from asteroid_reach.plugins.integrator import fused_settings
from asteroid_reach.plugins.weno import Weno5


@dataclasses.dataclass(frozen=True)
class Scheme:
    """A level function with the WENO ε and CFL number that suit it.

    Squaring, ((ω + 1)² − 1)/2, keeps the zero set and, as H is homogeneous in the costate, the equation too. It removes
    the kink at the target's centre. The result is not monotone, so it can err on either side.
    """

    squared: bool
    epsilon: float
    cfl_number: float

    def level(self, distance: Any) -> Any:
        """Maps a signed distance, which is −1 at the centre of the target, to the level function."""
        return (np.square(np.maximum(distance, -1.0) + 1) - 1) / 2 if self.squared else distance

    def settings(self, obstacle: Any, fused: bool = True) -> hj.SolverSettings:
        """Returns settings that apply ω ← max(ω, obstacle) after each step. `obstacle` is a level function."""
        return (fused_settings if fused else hj.SolverSettings)(
            upwind_scheme=Weno5(self.epsilon),
            value_postprocessor=hj.solver.static_obstacle(obstacle),
            CFL_number=self.cfl_number,
        )


SCHEMES = {
    # ε = 10 keeps the weights near linear round the target. At 100 the control feeds on the undershoots beside each
    # kink, and Σ fell 20% short on a long flight; much lower, and the kinks smear and Σ rises.
    "accurate": Scheme(squared=True, epsilon=10.0, cfl_number=1.2),
    "paper": Scheme(squared=False, epsilon=1e-6, cfl_number=0.75),
}


def scheme_named(name: str) -> Scheme:
    """Returns the scheme called `name`."""
    if name not in SCHEMES:
        raise InputError(f"scheme: {name!r} is unknown. Use one of {', '.join(SCHEMES)}.")
    return SCHEMES[name]
