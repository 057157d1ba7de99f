"""The trade-off between propellant and time near an asteroid, from one Hamilton-Jacobi solve.

The names in `__all__`, and those of `asteroid_reach.plots`, are the public API. The modules behind them may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from asteroid_reach.errors import InputError, NoTransferError
from asteroid_reach.files.bundled import load_body
from asteroid_reach.files.harmonics import read_gravity
from asteroid_reach.files.mesh import read_shape
from asteroid_reach.files.results import load_front, save_front
from asteroid_reach.files.scenario import load_scenario
from asteroid_reach.files.store import open_store, solve_to_store
from asteroid_reach.mission.ends import Orbit, OrbitTolerance, State, Tolerance
from asteroid_reach.mission.flight import Flight
from asteroid_reach.mission.scenario import Scenario, SolverOptions
from asteroid_reach.pareto.dominance import dominated
from asteroid_reach.pareto.kernel import viability_kernel
from asteroid_reach.pareto.sigma import Sigma
from asteroid_reach.pareto.trade_off import solve_trade_off
from asteroid_reach.pareto.value_function import ValueFunction
from asteroid_reach.physics.averaged import AveragedDynamics
from asteroid_reach.physics.body import Body, Spacecraft
from asteroid_reach.physics.dynamics import AsteroidDynamics
from asteroid_reach.physics.gravity import Gravity
from asteroid_reach.physics.sun import Sun
from asteroid_reach.plugins.budget import Budgeted
from asteroid_reach.plugins.free_final_time import FreeFinalTime
from asteroid_reach.plugins.integrator import fused_settings
from asteroid_reach.plugins.thrust_set import ThrustSet
from asteroid_reach.plugins.upwind import upwind_dissipation
from asteroid_reach.plugins.weno import Weno5
from asteroid_reach.safety.robustness import MonteCarlo, monte_carlo
from asteroid_reach.safety.viability import Viability, viability
from asteroid_reach.trajectories.trajectory import Reconstruction
from asteroid_reach.transfer.assembly import front_of
from asteroid_reach.transfer.front import Front
from asteroid_reach.transfer.solution import Solution
from asteroid_reach.transfer.solve import solve

if TYPE_CHECKING:
    from asteroid_reach import plots

__all__ = [
    "AsteroidDynamics", "AveragedDynamics", "Body", "Budgeted", "Flight", "FreeFinalTime", "Front", "Gravity",
    "InputError", "MonteCarlo", "NoTransferError", "Orbit", "OrbitTolerance", "Reconstruction", "Scenario", "Sigma",
    "Solution", "SolverOptions", "Spacecraft", "State", "Sun", "ThrustSet", "Tolerance", "ValueFunction", "Viability",
    "Weno5", "dominated", "front_of", "fused_settings", "load_body", "load_front", "load_scenario", "monte_carlo",
    "open_store", "plots", "read_gravity", "read_shape", "save_front", "solve", "solve_to_store", "solve_trade_off",
    "upwind_dissipation", "viability", "viability_kernel",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    """Imports Matplotlib only when a figure is wanted."""
    if name == "plots":
        return importlib.import_module("asteroid_reach.plots")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
