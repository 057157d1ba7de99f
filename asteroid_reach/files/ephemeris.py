"""Export of flights as CCSDS Orbit Ephemeris Messages (standard 502.0-B, in key-value form)."""

import datetime
import functools
import re
from pathlib import Path

import numpy as np

from asteroid_reach.errors import InputError
from asteroid_reach.files.epoch import Epoch
from asteroid_reach.files.folder import add_files
from asteroid_reach.files.results import load_flights
from asteroid_reach.files.swap import write_errors_reported
from asteroid_reach.mission.flight import Flight
from asteroid_reach.mission.sampling import sampled
from asteroid_reach.mission.scenario import target_set

# Our inertial frame equals the body-fixed frame at time zero. No standard frame name describes that.
DEFAULT_FRAME = "BODY_AXES_AT_START"
# The standard allows only printable ASCII in a value, and at most 254 characters in a line.
_NOT_PRINTABLE, _LONGEST_NAME = re.compile(r"[^ -~]"), 200
# When a flight's thrust is integrated again, it must end within this many tolerances of the last row of its table. A
# larger gap means that the table was changed.
_SAME_FLIGHT = 0.1


def export(folder: Path, epoch: str, center: str | None = None, frame: str | None = None) -> list[str]:
    """Writes an ephemeris file next to each flight's table in a result `folder`, and returns the names of the files."""
    start = Epoch.parse(epoch)
    for field, name in (("--center", center), ("--frame", frame)):
        if name is not None and (not name.strip() or _NOT_PRINTABLE.search(name) or len(name) > _LONGEST_NAME):
            raise InputError(
                f"{field}: {name!r} cannot be written in an ephemeris file. Give a short name in ASCII, on one line."
            )
    writers = {
        table.removesuffix(".csv") + ".oem": functools.partial(_write, flight, folder / table, start, center, frame)
        for table, flight in load_flights(folder).items()
    }
    with write_errors_reported("result", folder, "export from a copy of the folder"):
        add_files(folder, writers)
    return list(writers)


def _write(flight: Flight, table: Path, epoch: Epoch, center: str | None, frame: str | None, path: Path) -> None:
    scenario, (microseconds, states) = flight.scenario, sampled(flight)
    off = np.linalg.norm(states[-1, :3] - flight.inertial[-1, :3]) / target_set(scenario).radius_tolerance
    if not off <= _SAME_FLIGHT:
        raise InputError(
            f"result: {table} is damaged: integrating its thrust does not lead to its last row. Run the scenario again."
        )
    stamps = epoch.stamps(microseconds)
    metadata = {
        "OBJECT_NAME": _printable(scenario.name),
        "OBJECT_ID": _printable(table.stem),
        "CENTER_NAME": (center or _printable(scenario.body.name).upper()).strip(),
        "REF_FRAME": (frame or DEFAULT_FRAME).strip(),
        "TIME_SYSTEM": epoch.system,
        "START_TIME": stamps[0],
        "STOP_TIME": stamps[-1],
    }
    if len(stamps) > 1:
        metadata |= {"INTERPOLATION": "HERMITE", "INTERPOLATION_DEGREE": "3"}
    lines = [
        "CCSDS_OEM_VERS = 2.0",
        f"CREATION_DATE = {datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR = ASTEROID-REACH",
        "",
        "META_START",
        "COMMENT The axes are inertial. They are those of the central body at START_TIME, with z along its spin.",
        *(f"{key} = {value}" for key, value in metadata.items()),
        "META_STOP",
        "",
    ]
    for stamp, state in zip(stamps, (states / 1e3).tolist(), strict=True):
        lines.append(" ".join([stamp, *(f"{number:.15e}" for number in state)]))
    path.write_text("\n".join(lines) + "\n", "ascii")


def _printable(name: str) -> str:
    return _NOT_PRINTABLE.sub("?", name)[:_LONGEST_NAME].strip() or "UNNAMED"
