"""Corrects a flight that was optimised in the gravity of a coarse polyhedron, so that it holds in the real one.

The difference between the two fields is measured along the flight, and added to the model as a function of time. The
flight is then polished again. It hardly moves, so a few rounds are enough, and the real mesh may be large.
"""

import math

import jax
import numpy as np
from scipy.interpolate import CubicSpline

from asteroid_reach.shooting.control_problem import Iterate
from asteroid_reach.shooting.transcription import simulate
from asteroid_reach.spacecraft.flights.spacecraft_problem import inertial_states, modelled_shape
from asteroid_reach.spacecraft.physics.face_integrals import face_integrals
from asteroid_reach.spacecraft.physics.forces import Residual
from asteroid_reach.spacecraft.physics.frames import turned

_TABLE_ROWS = 8192


def residual_along(iterate: Iterate | None) -> Residual:
    """Returns the real gravity minus the model's along `iterate`, from one sample for each Runge-Kutta step."""
    accelerations, duration = np.zeros((_TABLE_ROWS, 3)), 1.0
    if iterate is not None:
        problem, schedule, duration = iterate.problem, iterate.schedule, iterate.duration
        body, step = problem.scenario.body, problem.max_step(schedule, iterate)
        parts = np.ceil(schedule.widths / step).astype(int) * math.isqrt(problem.strictness)
        dense = simulate(problem, schedule.split(parts), None, step)
        times = dense.schedule.edges
        positions = turned(inertial_states(dense)[:, :3], -body.spin * times)
        real, coarse = (
            face_integrals(each, body.gravity.gm) for each in (body.shape, modelled_shape(problem.scenario))
        )
        differences = [real.acceleration(position) - coarse.acceleration(position) for position in positions]
        accelerations = CubicSpline(times, differences)(np.linspace(0.0, duration, _TABLE_ROWS))
    with jax.enable_x64():
        return jax.device_put(Residual(accelerations, duration / (_TABLE_ROWS - 1)))
