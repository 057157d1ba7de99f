"""The viability kernel of a spacecraft: the states from which it can still avoid both impact and escape."""

import dataclasses
import math
from typing import Any

import hj_reachability as hj
import numpy as np
from scipy.interpolate import interpn

from asteroid_reach.errors import InputError, numeric, positive, whole
from asteroid_reach.reach.method.budget_problem import with_budget_axis
from asteroid_reach.reach.numerics.compiling import compiled_step
from asteroid_reach.reach.numerics.integrator import fused_settings
from asteroid_reach.reach.numerics.lattice import Lattice
from asteroid_reach.spacecraft.mission.flight import delta_v_of
from asteroid_reach.spacecraft.mission.scenario import Scenario, surface_is_limit
from asteroid_reach.spacecraft.physics.dynamics import INERTIAL, AsteroidDynamics

_AXES = ("radius", "radial_velocity", INERTIAL, "budget")


@numeric
@dataclasses.dataclass(frozen=True, eq=False)
class Viability:
    """The states from which a spacecraft can stay within the radius limits, using only the propellant that it has.

    This set is the viability kernel, which `viability` computes. It assumes motion in the equatorial plane, in the
    gravity field averaged over longitude.

    Attributes:
        grid: The grid, in SI units. Its axes are the radius, the radial velocity, the inertial tangential velocity and
            the propellant on board.
        values: The value function at the nodes of the grid. It is at most zero inside the kernel. Where a radius limit
            is the active constraint, it is minus the greatest clearance from the limits that can be maintained, in m.
        horizon: The time for which the limits must be met, in s.
    """

    grid: hj.Grid
    values: Any
    horizon: float
    _spin: float = dataclasses.field(repr=False)

    def clearance(self, radius: Any, radial_velocity: Any, tangential_velocity: Any, propellant: Any = None) -> Any:
        """Returns minus the value function at the given states. The result is at least zero if a state is viable.

        The arguments may be numbers or arrays that broadcast together.

        Args:
            radius: The distance from the body's centre, in m.
            radial_velocity: The outward velocity, in m/s.
            tangential_velocity: The eastward velocity in the body-fixed frame, in m/s.
            propellant: The propellant on board, in kg. The default is the greatest amount that was solved for.

        Returns:
            An array of the broadcast shape. Where a radius limit is the active constraint, its entry is the greatest
            clearance from the limits that can be maintained, in m.

        Raises:
            InputError: If a state lies outside the grid.
        """
        vectors = [np.asarray(vector, float) for vector in self.grid.coordinate_vectors]
        inertial = np.add(tangential_velocity, np.multiply(self._spin, radius))
        columns = radius, radial_velocity, inertial, vectors[-1][-2] if propellant is None else propellant
        for name, column, vector in zip((*_AXES[:3], "propellant"), columns, vectors, strict=True):
            if not np.all((np.asarray(column) >= vector[0]) & (np.asarray(column) <= vector[-1])):
                raise InputError(f"{name}: a value is off the grid. Give values from {vector[0]:g} to {vector[-1]:g}.")
        points = np.stack(np.broadcast_arrays(*columns), -1)
        return -interpn(vectors, np.asarray(self.values, float), points).reshape(points.shape[:-1])[()]


@numeric
def viability(scenario: Scenario, horizon: float | None = None, shape: tuple[int, ...] = (33, 33, 21, 16)) -> Viability:
    """Finds the states from which the spacecraft can stay within the scenario's radius limits.

    If the scenario has a disturbance, the limits must be met whatever that disturbance does.

    Args:
        scenario: The scenario that supplies the body, the spacecraft, the radius limits and the disturbance.
        horizon: The time for which the limits must be met, in s. The default is twice the time needed to stop from the
            greatest speed on the grid, but at most the period of a circular orbit at the lower radius limit.
        shape: The numbers of nodes along the radius, the radial velocity, the tangential velocity and the propellant.
            Each must be at least 8.

    Returns:
        The viability kernel.

    Raises:
        InputError: If the scenario has no upper radius limit, or if `horizon` or `shape` is invalid.
    """
    body, craft, (least, greatest) = scenario.body, scenario.spacecraft, scenario.radii
    if body.shape and surface_is_limit(scenario):  # This grid has no longitude by which to place the surface.
        least = body.shape.radius + (scenario.min_altitude or 0.0)
    if not math.isfinite(greatest):
        raise InputError(
            "constraints.max_radius: the viability kernel needs this limit to define escape. "
            "Set it, or set body.semi_major_axis so that the sphere of influence is used."
        )
    if len(shape) != 4:
        raise InputError(f"shape: {shape} is not allowed. Give four numbers of nodes, each at least 8.")
    shape = tuple(whole("shape", count, 8) for count in shape)
    acceleration, orbital = craft.max_thrust / craft.dry_mass, math.sqrt(body.gravity.gm / least)
    delta_v = delta_v_of(scenario, craft.propellant)
    # A spacecraft that is faster than this cannot stop between the two radius limits.
    speed = 1.1 * (min(math.sqrt(2 * acceleration * (greatest - least)), delta_v) + math.sqrt(2) * orbital)
    horizon = min(2 * speed / acceleration, 2 * math.pi * least / orbital) if horizon is None else horizon
    cell = (greatest - least) / (shape[0] - 5)
    lo = [max(least - 2 * cell, 0.8 * least), -speed, -speed / 2]
    hi = [greatest + 2 * cell, speed, speed / 2]
    states = Lattice(np.array(lo), np.array(hi), shape[:3], (hj.boundary_conditions.extrapolate,) * 3)
    usable = min(craft.propellant, 1.2 * craft.max_thrust * horizon / craft.exhaust_velocity)
    grid = with_budget_axis(states, usable, shape[3]).grid()

    radius, budget = np.asarray(grid.states[..., 0]), np.asarray(grid.states[..., 3])
    # The budget is scaled so that a full tank equals the whole gap between the radius limits. The value is then set by
    # the clearance rather than by the propellant.
    obstacle = np.maximum(np.maximum(least - radius, radius - greatest), -budget / usable * (greatest - least))
    dynamics = AsteroidDynamics(
        body, craft, _AXES, final_mass=craft.wet_mass - usable, disturbance=scenario.disturbance
    )
    # Unlike `viability_kernel`, this does not adapt the obstacle to the grid, so the values remain clearances in m.
    settings = fused_settings(value_postprocessor=hj.solver.static_obstacle(obstacle))
    values = compiled_step(settings, dynamics, grid, positive("horizon", horizon), obstacle, 0.0)
    return Viability(grid, values, horizon, body.spin)
