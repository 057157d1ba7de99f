"""Collects the public names from the modules that define them. It is imported when the first of them is used."""

import os

from asteroid_reach.errors import STAND_INS, InputError, NoTransferError
from asteroid_reach.files.bodies.harmonics import read_gravity
from asteroid_reach.files.bodies.mesh import read_shape
from asteroid_reach.files.bodies.presets import load_body
from asteroid_reach.files.results.result_tables import load_front, save_front
from asteroid_reach.files.scenarios.scenario_file import load_scenario
from asteroid_reach.files.stores.store import open_store, solve_to_store
from asteroid_reach.files.stores.value_function_store import load_value_function, save_value_function
from asteroid_reach.own_dynamics import solve_trade_off
from asteroid_reach.reach.kernel import viability_kernel
from asteroid_reach.reach.method.budget import Budgeted
from asteroid_reach.reach.method.free_final_time import FreeFinalTime
from asteroid_reach.reach.method.sigma import Sigma, dominated
from asteroid_reach.reach.numerics.integrator import fused_settings
from asteroid_reach.reach.numerics.upwind import upwind_dissipation
from asteroid_reach.reach.numerics.weno import Weno5
from asteroid_reach.reach.value_function import ValueFunction
from asteroid_reach.reach.verified_front import TrajectoryFront
from asteroid_reach.shooting.trajectory import Reconstruction
from asteroid_reach.spacecraft.mission.constraint import Constraint
from asteroid_reach.spacecraft.mission.ends import Orbit, OrbitTolerance, RendezvousTolerance, State, Tolerance
from asteroid_reach.spacecraft.mission.flight import Flight
from asteroid_reach.spacecraft.mission.obstacles import ApproachCone, KeepOut
from asteroid_reach.spacecraft.mission.scenario import Scenario
from asteroid_reach.spacecraft.mission.solver_options import SolverOptions
from asteroid_reach.spacecraft.physics.body import Body, Spacecraft
from asteroid_reach.spacecraft.physics.dynamics import AsteroidDynamics
from asteroid_reach.spacecraft.physics.forces import Force
from asteroid_reach.spacecraft.physics.gravity import Gravity
from asteroid_reach.spacecraft.physics.propelled import ThrustSet
from asteroid_reach.spacecraft.physics.sun import Sun
from asteroid_reach.spacecraft.physics.surface import Shape
from asteroid_reach.spacecraft.run.assembly import front_of
from asteroid_reach.spacecraft.run.by_turns import flights_by_turns
from asteroid_reach.spacecraft.run.front import Front
from asteroid_reach.spacecraft.run.robustness import MonteCarlo, monte_carlo
from asteroid_reach.spacecraft.run.solution import Solution
from asteroid_reach.spacecraft.run.solve import solve
from asteroid_reach.spacecraft.run.viability import Viability, viability
from asteroid_reach.spacecraft.spiral.averaged import AveragedDynamics

STAND_INS[Scenario] = str | os.PathLike, load_scenario
STAND_INS[Body] = str, load_body
STAND_INS[Solution] = Front, lambda front: front.solution
