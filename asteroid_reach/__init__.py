"""Finds the trade-off between propellant and time near an asteroid, from one Hamilton-Jacobi solve.

The public API consists of the names in `__all__` and those in `asteroid_reach.plots`. The modules that define them are
internal and may change.

`_api`, and with it JAX, is imported only when a public name is first used. The command line prints its help and reports
a mistyped key using only `names`, `cli.parser` and `files.scenarios.scenario_tables`, so those must import nothing
slow.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from asteroid_reach import plots
    from asteroid_reach._api import *

__all__ = [
    "ApproachCone", "AsteroidDynamics", "AveragedDynamics", "Body", "Budgeted", "Constraint", "Flight", "Force",
    "FreeFinalTime", "Front", "Gravity", "InputError", "KeepOut", "MonteCarlo", "NoTransferError", "Orbit",
    "OrbitTolerance", "Reconstruction", "RendezvousTolerance", "Scenario", "Shape", "Sigma", "Solution",
    "SolverOptions", "Spacecraft", "State", "Sun", "ThrustSet", "Tolerance", "TrajectoryFront", "ValueFunction",
    "Viability", "Weno5", "dominated", "flights_by_turns", "front_of", "fused_settings", "load_body", "load_front",
    "load_scenario", "load_value_function", "monte_carlo", "open_store", "plots", "read_gravity", "read_shape",
    "save_front", "save_value_function", "solve", "solve_to_store", "solve_trade_off", "upwind_dissipation",
    "viability", "viability_kernel",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    """Imports a public name on first use, so that JAX and Matplotlib are loaded only when they are needed."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name == "plots":
        return importlib.import_module("asteroid_reach.plots")
    return getattr(importlib.import_module("asteroid_reach._api"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
