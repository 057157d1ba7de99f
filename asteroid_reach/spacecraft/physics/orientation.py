"""The rotation from our inertial axes, which are the body's at time zero, to the standard celestial frames."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from asteroid_reach.spacecraft.physics.body import Body

# The frame bias of the IERS Conventions turns the ICRF by these angles about z, y and x, in milliarcseconds.
_BIAS = np.radians(np.array([-14.6, -16.617, 6.8192]) / 3.6e6)
# The axes of each frame, as the columns of a matrix in the ICRF. The GCRF differs from the ICRF only in its origin.
CELESTIAL_FRAMES = {"ICRF": np.eye(3), "GCRF": np.eye(3), "EME2000": Rotation.from_euler("ZYX", _BIAS).as_matrix()}


def body_axes(body: Body) -> np.ndarray | None:
    """Returns the body's axes at time zero as rows in the ICRF, or None if its orientation is unknown."""
    if body.pole_ra is None or body.pole_dec is None or body.prime_meridian is None:
        return None
    angles = body.pole_ra + math.pi / 2, math.pi / 2 - body.pole_dec, body.prime_meridian
    return Rotation.from_euler("ZXZ", angles).as_matrix().T
