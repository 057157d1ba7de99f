"""Exports flights as CCSDS Orbit Ephemeris Messages (standard 502.0-B, in key-value form).

Programs that interpolate an ephemeris differ in the polynomial that they fit, and in the rows that they fit it to. No
polynomial follows a jump of the thrust, so the rows are made closer, by halving, until every such choice is accurate.
"""

import dataclasses
import datetime
import functools
import math
import re
from collections.abc import Callable
from pathlib import Path

import dateutil.parser
import numpy as np
from numpy.polynomial.polynomial import polyvander
from scipy.integrate import DenseOutput
from scipy.ndimage import binary_dilation
from scipy.spatial.transform import Rotation

from asteroid_reach.errors import InputError
from asteroid_reach.files.bodies.presets import oriented
from asteroid_reach.files.results.folder import add_files, load_flights, require_result
from asteroid_reach.files.swap import reserved, write_errors_reported
from asteroid_reach.spacecraft.mission.flight import Flight, equations_of
from asteroid_reach.spacecraft.mission.scenario import target_set
from asteroid_reach.spacecraft.physics.body import Body
from asteroid_reach.spacecraft.physics.forces import UnknownForce
from asteroid_reach.spacecraft.physics.frames import rotated
from asteroid_reach.spacecraft.physics.propagation import RELATIVE_ERROR, joined, propagate

# By how many seconds each time system lags behind TDB, to within 2 ms. That of UTC holds from 2017 on.
_LAGS = {"TDB": 0.0, "TT": 0.0, "TAI": 32.184, "GPS": 51.184, "UTC": 69.184}
_J2000 = datetime.datetime(2000, 1, 1, 12)
# The last leap second came just before this date. Later UTC dates can be computed by simply adding seconds.
_EVEN_UTC_SINCE = datetime.datetime(2017, 1, 1)
# Python would read 12.30 as a fraction of a second, and an offset after a bare date as a time, so only this is allowed.
_FORM = re.compile(rf"([\dW-]+)(?:[T ]([\d:]+|[\d:]{{6,8}}[.,]\d+)([-+][\d:]+)?)? *(Z|{'|'.join(_LAGS)})?")
# Our inertial frame equals the body-fixed frame at time zero. No standard frame name describes that.
_OWN_FRAME = "BODY_AXES_AT_START"
_NOT_ROTATED = "The axes are inertial. They are those of the central body at START_TIME, with z along its spin."
_ROTATED = "The states were rotated by the central body's pole and prime meridian at START_TIME."
# The standard allows only printable ASCII in a value, and at most 254 characters in a line.
_NOT_PRINTABLE, _LONGEST_NAME = re.compile(r"[^ -~]"), 200
# When a flight's thrust is integrated again, it must end within this many tolerances of the last row of its table. A
# larger gap means that the table was changed.
_SAME_FLIGHT = 0.1
# The frame bias of the IERS Conventions turns the ICRF by these angles about z, y and x, in milliarcseconds.
_BIAS = np.radians(np.array([-14.6, -16.617, 6.8192]) / 3.6e6)
# The axes of each frame, as the columns of a matrix in the ICRF. The GCRF differs from the ICRF only in its origin.
_CELESTIAL_FRAMES = {"ICRF": np.eye(3), "GCRF": np.eye(3), "EME2000": Rotation.from_euler("ZYX", _BIAS).as_matrix()}
# A function from times `[n]` in s to inertial states `[n, 6]`.
Motion = Callable[[np.ndarray], np.ndarray]

DEGREE = 3
# The error at the probes is kept below this fraction of the target's tolerance, so that it is under 1% between them.
_ERROR = 4e-3
# Each interval is probed at these fractions, where a cubic's errors peak, and wherever the thrust jumps.
_SHARES = (0.21, 0.5, 0.79)
_MOST_ROWS = 500_000
_LEAST_INTEGRATION_ERROR = 1e-13


@dataclasses.dataclass(frozen=True)
class Epoch:
    """The date of time zero, in one of CCSDS's time systems."""

    date: datetime.datetime
    system: str

    @classmethod
    def parse(cls, text: str) -> "Epoch":
        """Parses an ISO 8601 date. It is in TDB, unless it ends in the name of a time system or an offset from UTC."""
        try:
            if not (parts := _FORM.fullmatch(text.strip().upper())):
                raise ValueError("it has none of the allowed forms")
            day, time, offset, system = parts.groups()
            if offset and system not in (None, "UTC"):
                raise ValueError("an offset is allowed only with UTC")
            date = dateutil.parser.isoparse(f"{day}T{time or '00'}{offset or 'Z'}").astimezone(datetime.UTC)
        except (ValueError, OverflowError) as error:
            raise InputError(
                f"--epoch: {text!r} is not a date and time: {error}. Write it in the form 2031-05-17T12:00:00 or "
                "2031-137T12:00:00. The time system is TDB, unless you append one of TT, TAI, GPS and UTC."
            ) from None
        epoch = cls(date.replace(tzinfo=None), "UTC" if offset or system == "Z" else system or "TDB")
        if epoch.system == "UTC" and epoch.date < _EVEN_UTC_SINCE:
            raise InputError(
                "--epoch: UTC dates before 2017 are not supported, because leap seconds are not counted. Give the "
                "date in TDB or TAI."
            )
        return epoch

    @property
    def days(self) -> float:
        """The days of TDB since J2000."""
        return ((self.date - _J2000).total_seconds() + _LAGS[self.system]) / 86400

    def stamps(self, microseconds: np.ndarray) -> list[str]:
        """Returns the ISO 8601 dates that are the given numbers of `microseconds` after the epoch."""
        dates = np.datetime64(self.date, "us") + microseconds.astype("timedelta64[us]")
        if dates.max() > np.datetime64(datetime.datetime.max):
            raise InputError("--epoch: the flight would end after the year 9999. Give an earlier date.")
        return np.datetime_as_string(dates).tolist()


@dataclasses.dataclass(frozen=True, eq=False)
class _Frame:
    """A frame's name, the body's axes at time zero as rows in that frame, and the file's comment on them."""

    name: str
    body_axes: np.ndarray
    comment: str


@dataclasses.dataclass(frozen=True)
class _Options:
    """What all the files of one export have in common."""

    epoch: Epoch
    center: str
    frame: _Frame
    version: str
    interpolation: str


def export(
    folder: Path,
    epoch: str,
    center: str | None = None,
    frame: str | None = None,
    oem_version: str = "2.0",
    interpolation: str = "hermite",
) -> list[str]:
    """Writes an ephemeris file next to each flight's table in a result `folder`, and returns the names of the files."""
    start = Epoch.parse(epoch)
    for field, name in (("--center", center), ("--frame", frame)):
        if name is not None and (not name.strip() or _NOT_PRINTABLE.search(name) or len(name) > _LONGEST_NAME):
            raise InputError(
                f"{field}: {name!r} cannot be written in an ephemeris file. Give a short name in ASCII, on one line."
            )
    require_result(folder)
    with write_errors_reported("result", folder, "export from a copy of the folder"), reserved(folder):
        if not (flights := load_flights(folder)):
            raise InputError(f"result: no start in {folder} has a flight, so there is nothing to export.")
        body = oriented(next(iter(flights.values())).scenario.body, start.days)
        center = (center or _printable(body.name).upper()).strip()
        options = _Options(start, center, _frame_for(body, frame and frame.strip()), oem_version, interpolation)
        writers = {
            table.removesuffix(".csv") + ".oem": functools.partial(_write, flight, folder / table, options)
            for table, flight in flights.items()
        }
        add_files(folder, writers)
    return list(writers)


def _frame_for(body: Body, name: str | None) -> _Frame:
    """Returns the frame that the user has named, or by default the ICRF if the body's orientation is known."""
    axes = _body_axes(body)
    standard = (name or (_OWN_FRAME if axes is None else "ICRF")).upper()
    if standard == _OWN_FRAME:
        return _Frame(_OWN_FRAME, np.eye(3), _NOT_ROTATED)
    if axes is None:
        raise InputError(
            f"--frame: the orientation of {body.name} is not known, so the states cannot be rotated into {name}. Leave "
            "out --frame, or give pole_ra, pole_dec and prime_meridian under [body] and run the scenario again."
        )
    if standard not in _CELESTIAL_FRAMES:
        raise InputError(
            f"--frame: the states cannot be rotated into {name}. Give {', '.join(_CELESTIAL_FRAMES)} or {_OWN_FRAME}."
        )
    return _Frame(standard, axes @ _CELESTIAL_FRAMES[standard], _ROTATED)


def _write(flight: Flight, table: Path, options: _Options, path: Path) -> None:
    scenario, motion = flight.scenario, flown_again(flight)
    miss = np.linalg.norm(motion(flight.time[-1:])[0, :3] - flight.inertial[-1, :3])
    if not miss <= _SAME_FLIGHT * target_set(scenario).radius_tolerance:
        raise InputError(
            f"result: {table} is damaged: integrating its thrust does not lead to its last row. Run the scenario again."
        )
    microseconds, states = sampled(flight, motion)
    stamps, kilometres = options.epoch.stamps(microseconds), rotated(states, options.frame.body_axes) / 1e3
    metadata = {
        "OBJECT_NAME": _printable(scenario.name),
        "OBJECT_ID": _printable(table.stem),
        "CENTER_NAME": options.center,
        "REF_FRAME": options.frame.name,
        "TIME_SYSTEM": options.epoch.system,
        "START_TIME": stamps[0],
        "STOP_TIME": stamps[-1],
    }
    if len(stamps) > 1:
        metadata |= {"INTERPOLATION": options.interpolation.upper(), "INTERPOLATION_DEGREE": str(DEGREE)}
    lines = [
        f"CCSDS_OEM_VERS = {options.version}",
        f"CREATION_DATE = {datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR = ASTEROID-REACH",
        "",
        "META_START",
        f"COMMENT {options.frame.comment}",
        *(f"{key} = {value}" for key, value in metadata.items()),
        "META_STOP",
        "",
    ]
    for stamp, state in zip(stamps, kilometres.tolist(), strict=True):
        lines.append(" ".join([stamp, *(f"{number:.15e}" for number in state)]))
    path.write_text("\n".join(lines) + "\n", "ascii")


def _printable(name: str) -> str:
    return _NOT_PRINTABLE.sub("?", name)[:_LONGEST_NAME].strip() or "UNNAMED"


def _body_axes(body: Body) -> np.ndarray | None:
    """Returns the body's axes at time zero as rows in the ICRF, or None if its orientation is unknown."""
    if body.pole_ra is None or body.pole_dec is None or body.prime_meridian is None:
        return None
    angles = body.pole_ra + math.pi / 2, math.pi / 2 - body.pole_dec, body.prime_meridian
    return Rotation.from_euler("ZXZ", angles).as_matrix().T


def flown_again(flight: Flight) -> Motion:
    """Integrates `flight` again from its first row. The states are NaN if that fails."""
    if UnknownForce() in flight.scenario.forces and flight.duration:
        return _through_the_rows(flight)
    first, steps = np.append(flight.inertial[0], flight.mass[0]), list[DenseOutput]()
    equations, error = equations_of(flight.scenario, flight.frame), _integration_error(flight)
    last = propagate(equations, first, flight.time, flight.controls, error, steps.append).states[-1]
    if not (path := joined(steps)) or np.isnan(last).any():
        return lambda times: np.tile(last[:6], (len(times), 1))
    return lambda times: path(times)[:6].T


def _through_the_rows(flight: Flight) -> Motion:
    """Returns the motion under the known forces, plus the acceleration that leads from each row to the next.

    That acceleration stands for the unknown force. It is linear in time within each row.
    """
    rows, steps = np.column_stack([flight.inertial, flight.mass]), list[DenseOutput]()
    equations, error = equations_of(flight.scenario, flight.frame), _integration_error(flight)
    ends = [
        propagate(equations, row, flight.time[index : index + 2], flight.thrust[index, None], error, steps.append)
        for index, row in enumerate(rows[:-1])
    ]
    path, gaps = joined(steps), rows[1:] - [end.states[-1] for end in ends]
    assert path

    def motion(times: np.ndarray) -> np.ndarray:
        index = np.clip(np.searchsorted(flight.time, times) - 1, 0, len(gaps) - 1)
        width = np.diff(flight.time)[index, None]
        share, shift, kick = (times - flight.time[index])[:, None] / width, gaps[index, :3], gaps[index, 3:6]
        position = share**2 * ((3 - 2 * share) * shift + (share - 1) * width * kick)
        velocity = share * (6 * (1 - share) * shift / width + (3 * share - 2) * kick)
        return path(times)[:6].T + np.hstack([position, velocity])

    return motion


def sampled(flight: Flight, motion: Motion) -> tuple[np.ndarray, np.ndarray]:
    """Returns the times of the rows in whole microseconds, and the inertial states `[rows, 6]` at those times."""
    if not flight.duration:
        return np.zeros(1, np.int64), flight.inertial[:1]
    # The rows end just after the arrival, so that a program that rounds the arrival time still finds it in range.
    end = max(round(flight.duration * 1e6) + 1, DEGREE)
    ticks = np.unique(np.linspace(0, end, len(flight.time) + DEGREE).round().astype(np.int64))
    states, unchecked = motion(ticks / 1e6), np.ones(len(ticks) - 1, bool)
    while unchecked.any():
        errors = _errors(flight, motion, ticks / 1e6, states, unchecked)
        halved = (errors > _ERROR) & (np.diff(ticks) > 1)
        if len(ticks) + halved.sum() > _MOST_ROWS:
            raise InputError(
                f"result: an ephemeris needs over {_MOST_ROWS:,} rows to be accurate to 1% of the target's tolerance. "
                "Widen target.tolerance, or split the transfer."
            )
        after = np.flatnonzero(halved) + 1
        middles = (ticks[after - 1] + ticks[after]) // 2
        if len(after):
            ticks, states = np.insert(ticks, after, middles), np.insert(states, after, motion(middles / 1e6), axis=0)
        unchecked = binary_dilation(np.insert(halved, after, True), iterations=DEGREE - 1)
    return ticks, states


def _integration_error(flight: Flight) -> float:
    """Returns the relative error to integrate with. It is that of the flight's table, unless the target needs less.

    Within a step, the slope of the position strays from the velocity by a few hundred times this error. No number of
    rows could make up for that.
    """
    speed_ratio = np.linalg.norm(flight.inertial[:, 3:], axis=1).max() / target_set(flight.scenario).speed_tolerance
    return float(np.clip(1e-6 / max(speed_ratio, 1.0), _LEAST_INTEGRATION_ERROR, RELATIVE_ERROR))


def _errors(flight: Flight, motion: Motion, times: np.ndarray, states: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Returns the greatest error of interpolation in each `wanted` interval, measured in tolerances."""
    probes = np.append(times[:-1][wanted] + np.outer(_SHARES, np.diff(times)[wanted]), flight.time)
    intervals = np.minimum(np.searchsorted(times, probes, "right") - 1, len(times) - 2)
    probes, intervals = probes[wanted[intervals]], intervals[wanted[intervals]]
    real, target, worst = motion(probes), target_set(flight.scenario), np.zeros(len(wanted))
    tolerances = target.radius_tolerance, target.speed_tolerance
    for fit, count in _FITS:
        for rows_before in range(count - 1):
            rows = np.clip(intervals - rows_before, 0, len(times) - count)[:, None] + np.arange(count)
            misses = fit(times[rows] - probes[:, None], states[rows]) - real
            errors = np.linalg.norm(misses.reshape(-1, 2, 3), axis=2) / tolerances
            np.maximum.at(worst, intervals, errors.max(axis=1))
    return worst


def _lagrange(times: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Returns the states at time zero, from polynomials through `states[probes, rows, 6]` at `times[probes, rows]`."""
    span = times[:, -1:] - times[:, :1]
    return np.linalg.solve(polyvander(times / span, times.shape[1] - 1), states)[:, 0]


def _hermite(times: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Does the same with polynomials for the position alone, whose slopes are the velocities."""
    span, degree = times[:, -1:] - times[:, :1], 2 * times.shape[1] - 1
    powers = polyvander(times / span, degree)
    slopes = np.roll(powers, 1, axis=2) * np.arange(degree + 1)
    origin = states[:, :1, :3]  # Measuring from a row keeps the rounding of a large position out of the slope.
    known = np.hstack([states[..., :3] - origin, states[..., 3:] * span[..., None]])
    coefficients = np.linalg.solve(np.hstack([powers, slopes]), known)
    return np.hstack([origin[:, 0] + coefficients[:, 0], coefficients[:, 1] / span])


# Each way of interpolating, with its number of rows. A Hermite cubic needs two, but Orekit and ANISE take more.
_FITS = ((_lagrange, DEGREE + 1), (_hermite, 2), (_hermite, DEGREE + 1))
