"""Telling a problem in canonical units from one whose lengths were given in the wrong unit.

Both put the spacecraft closer to the centre than any real body of that mass would allow. A problem in canonical units
also has a normalised GM, a normalised mass, or both.
"""

import math

from asteroid_reach.spacecraft.physics.body import Body, Spacecraft
from asteroid_reach.spacecraft.physics.gravity import GRAVITATIONAL_CONSTANT

# No rock or metal is denser than this, in kg/m³.
_MAX_DENSITY = 25_000.0
# The GM of the unit circular orbit if it has unit speed or a unit period, and the Sun's GM in au and days.
_NORMALISED_GM = (1.0, 4 * math.pi**2, 0.01720209895**2)
# Normalising makes the wet or the dry mass 1.
_MAX_NORMALISED_MASS = 2.0
# A rotation period above this is in seconds. In canonical units, it would be over a hundred orbits.
_REAL_PERIOD = 1000.0


def is_inside_any_real_body(body: Body, radius: float) -> bool:
    """Returns whether no real body of this mass would fit within `radius`."""
    return radius**3 < 3 * body.gravity.gm / (4 * math.pi * GRAVITATIONAL_CONSTANT * _MAX_DENSITY)


def is_surely_canonical(body: Body, craft: Spacecraft) -> bool:
    """Returns whether both the GM and the spacecraft's mass are normalised."""
    return all(_normalised(body, craft))


def may_be_canonical(body: Body, craft: Spacecraft) -> bool:
    """Returns whether the GM or the spacecraft's mass is normalised, and nothing outweighs that."""
    is_real = body.semi_major_axis is not None or _REAL_PERIOD < body.rotation_period < math.inf
    return is_surely_canonical(body, craft) or (any(_normalised(body, craft)) and not is_real)


def _normalised(body: Body, craft: Spacecraft) -> tuple[bool, bool]:
    has_normalised_gm = any(math.isclose(body.gravity.gm, gm, rel_tol=2e-3) for gm in _NORMALISED_GM)
    return has_normalised_gm, craft.wet_mass <= _MAX_NORMALISED_MASS
