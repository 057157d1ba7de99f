"""From which states can the spacecraft still avoid impact and escape?"""

import dataclasses
import math
from typing import Any

import hj_reachability as hj
import numpy as np
from scipy.interpolate import interpn

from asteroid_reach.errors import InputError, numeric, positive
from asteroid_reach.mission.flight import delta_v_of
from asteroid_reach.mission.scenario import Scenario
from asteroid_reach.pareto.budget_problem import with_budget_axis
from asteroid_reach.pareto.lattice import Lattice
from asteroid_reach.physics.dynamics import INERTIAL, AsteroidDynamics
from asteroid_reach.plugins.integrator import fused_settings

_AXES = ("radius", "radial_velocity", INERTIAL, "budget")


@numeric
@dataclasses.dataclass(frozen=True, eq=False)
class Viability:
    """The viability kernel of the radius and propellant limits, in the equator and the longitude-averaged field.

    Attributes:
        grid: Over radius, radial velocity, inertial tangential velocity and the propellant on board, in SI units.
        values: On the grid: at most zero on the kernel. Where a radius binds, minus the best clearance in m.
        horizon: How long the limits must hold, in s.
    """

    grid: hj.Grid
    values: Any
    horizon: float
    _spin: float = dataclasses.field(repr=False)

    def clearance(self, radius: Any, radial_velocity: Any, tangential_velocity: Any, propellant: Any = None) -> Any:
        """Returns minus the value, for arguments that broadcast together: not negative where the state is viable.

        The velocity is body-fixed. `propellant` is in kg, and by default the most that was solved for.
        """
        vectors = [np.asarray(vector, float) for vector in self.grid.coordinate_vectors]
        inertial = np.add(tangential_velocity, np.multiply(self._spin, radius))
        columns = radius, radial_velocity, inertial, vectors[-1][-2] if propellant is None else propellant
        for name, column, vector in zip((*_AXES[:3], "propellant"), columns, vectors, strict=True):
            if not np.all((np.asarray(column) >= vector[0]) & (np.asarray(column) <= vector[-1])):
                raise InputError(f"{name}: it is off the grid. Give values from {vector[0]:g} to {vector[-1]:g}.")
        points = np.stack(np.broadcast_arrays(*columns), -1)
        return -interpn(vectors, np.asarray(self.values, float), points).reshape(points.shape[:-1])[()]


@numeric
def viability(scenario: Scenario, horizon: float | None = None, shape: tuple[int, ...] = (33, 33, 21, 16)) -> Viability:
    """Solves for the states from which the scenario's radii can be kept, against its disturbance if it has one.

    Args:
        scenario: Its body, spacecraft, radii and disturbance are used.
        horizon: In s. By default twice the time to stop from the grid's greatest speed, and at most one low orbit.
        shape: The nodes along radius, radial velocity, tangential velocity and propellant.
    """
    body, craft, (least, greatest) = scenario.body, scenario.spacecraft, scenario.radii
    if not math.isfinite(greatest):
        raise InputError("constraints.max_radius: escape has no meaning without it. Set it, or body.semi_major_axis.")
    if len(shape) != 4 or min(shape) < 8:
        raise InputError(f"shape: {shape} is not allowed. Give four numbers of nodes, each at least 8.")
    acceleration, orbital = craft.max_thrust / craft.dry_mass, math.sqrt(body.gravity.gm / least)
    delta_v = delta_v_of(scenario, craft.propellant)
    # No faster state can be stopped between the two radii.
    speed = 1.1 * (min(math.sqrt(2 * acceleration * (greatest - least)), delta_v) + math.sqrt(2) * orbital)
    horizon = min(2 * speed / acceleration, 2 * math.pi * least / orbital) if horizon is None else horizon
    cell = (greatest - least) / (shape[0] - 5)
    lo = [max(least - 2 * cell, 0.8 * least), -speed, -speed / 2]
    hi = [greatest + 2 * cell, speed, speed / 2]
    states = Lattice(np.array(lo), np.array(hi), shape[:3], (hj.boundary_conditions.extrapolate,) * 3)
    usable = min(craft.propellant, 1.2 * craft.max_thrust * horizon / craft.exhaust_velocity)
    grid = with_budget_axis(states, usable, shape[3]).grid()

    radius, budget = np.asarray(grid.states[..., 0]), np.asarray(grid.states[..., 3])
    # A full tank weighs as much as the whole gap between the radii, so clearance, not propellant, sets the value.
    obstacle = np.maximum(np.maximum(least - radius, radius - greatest), -budget / usable * (greatest - least))
    dynamics = AsteroidDynamics(
        body, craft, _AXES, final_mass=craft.wet_mass - usable, disturbance=scenario.disturbance
    )
    # Unlike `viability_kernel`, this keeps the obstacle as it is on any grid, so the values stay clearances in m.
    settings = fused_settings(value_postprocessor=hj.solver.static_obstacle(obstacle))
    values = hj.step(settings, dynamics, grid, positive("horizon", horizon), obstacle, 0.0, progress_bar=False)
    return Viability(grid, values, horizon, body.spin)
