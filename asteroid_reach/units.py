"""Chooses readable units for messages, printed output and figures. Files and arguments always use SI units."""

import math

import numpy as np

from asteroid_reach.errors import RangeError

ASTRONOMICAL_UNIT = 1.495978707e11  # m
# The hints that are added to an error when a number is out of range and was written without a unit.
IN_METRES = 'A bare number is in metres: write kilometres as "6.1 km".'
IN_RADIANS = 'A bare number is in radians: write degrees as "5 deg".'
IN_METRES_NOT_AU = 'A bare number is in metres: write astronomical units as "1.1 au".'

# The multiples of each SI unit, from the largest to the smallest. Each entry holds the least value that is shown in
# that multiple, the size of the multiple, and its name.
_MULTIPLES = {
    "kg": ((1.0, 1.0, "kg"), (1e-3, 1e-3, "g"), (0.0, 1e-6, "mg")),
    "m": ((1e10, ASTRONOMICAL_UNIT, "au"), (1e3, 1e3, "km"), (0.1, 1.0, "m"), (0.0, 1e-3, "mm")),
    "m/s": ((1e3, 1e3, "km/s"), (0.01, 1.0, "m/s"), (0.0, 1e-3, "mm/s")),
    "m/s²": ((0.1, 1.0, "m/s²"), (1e-4, 1e-3, "mm/s²"), (0.0, 1e-6, "µm/s²")),
    "N": ((0.5, 1.0, "N"), (0.0, 1e-3, "mN")),
    "rad": ((0.0, math.pi / 180, "deg"),),
    "s": ((3 * 86400.0, 86400.0, "days"), (3 * 3600.0, 3600.0, "h"), (0.0, 1.0, "s")),
}


def readable(size: float, unit: str) -> tuple[float, str]:
    """Returns the size and the name of the multiple of the SI `unit` that best suits values up to `size`."""
    if size == 0 and unit != "rad":
        return 1.0, unit
    fitting = ((multiple, name) for least, multiple, name in _MULTIPLES.get(unit, ()) if abs(size) >= least)
    return next(fitting, (1.0, unit))


def rounded(number: float, digits: int) -> str:
    """Formats a number to `digits` significant digits. Only a very large or very small number gets an exponent."""
    if 1e-5 <= abs(number) < 1e9:
        return np.format_float_positional(number, digits, fractional=False, trim="-")
    return f"{number:.{digits}g}"


def with_unit(value: float, unit: str, digits: int = 6) -> str:
    """Formats a `value` in the SI `unit` as text that a scenario accepts. For example, 1.2e6 s is "13.8889 days"."""
    multiple, name = readable(value, unit)
    return f"{rounded(value / multiple, digits)} {name}".rstrip()


def range_with_unit(low: float, high: float, unit: str) -> str:
    """Formats a range with one unit for both ends, such as "0.9 to 6.1 km"."""
    multiple, name = readable(max(abs(low), abs(high)), unit)
    return f"{rounded(low / multiple, 6)} to {rounded(high / multiple, 6)} {name}".rstrip()


def require_angle(field: str, angle: float, greatest: float) -> None:
    """Rejects an `angle` beyond ±`greatest`, which was probably meant in degrees."""
    if not abs(angle) <= greatest * (1 + 1e-12):
        raise RangeError(
            f"{field}: {with_unit(angle, 'rad')} is impossible. Give an angle within ±{math.degrees(greatest):.0f}°.",
            {field: IN_RADIANS},
        )
