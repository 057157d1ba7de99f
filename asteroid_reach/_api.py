"""Collects the public names from the modules that define them. It is imported when the first of them is used."""

import os

from asteroid_reach.errors import STAND_INS, InputError, NoTransferError
from asteroid_reach.files.harmonics import read_gravity
from asteroid_reach.files.mesh import read_shape
from asteroid_reach.files.presets import load_body
from asteroid_reach.files.results import load_front, save_front
from asteroid_reach.files.scenario_file import load_scenario
from asteroid_reach.files.store import open_store, solve_to_store
from asteroid_reach.files.value_function_store import load_value_function, save_value_function
from asteroid_reach.mission.ends import Orbit, OrbitTolerance, RendezvousTolerance, State, Tolerance
from asteroid_reach.mission.flight import Flight
from asteroid_reach.mission.scenario import Scenario, SolverOptions
from asteroid_reach.pareto.dominance import dominated
from asteroid_reach.pareto.kernel import viability_kernel
from asteroid_reach.pareto.sigma import Sigma
from asteroid_reach.pareto.trade_off import solve_trade_off
from asteroid_reach.pareto.value_function import ValueFunction
from asteroid_reach.pareto.verified_front import TrajectoryFront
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
from asteroid_reach.transfer.by_turns import flights_by_turns
from asteroid_reach.transfer.front import Front
from asteroid_reach.transfer.solution import Solution
from asteroid_reach.transfer.solve import solve

STAND_INS[Scenario] = str | os.PathLike, load_scenario
STAND_INS[Body] = str, load_body
STAND_INS[Solution] = Front, lambda front: front.solution
