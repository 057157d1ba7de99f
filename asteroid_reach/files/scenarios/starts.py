"""Reads the starts for a query, from the command line or from a table.

A row with an `orbit` leaves its velocities and latitude empty, so one table can mix such rows with full states. A
velocity with no column stays physically the same as in the stored start, whatever the row's `frame`.
"""

import dataclasses
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from asteroid_reach.errors import InputError, suggestion
from asteroid_reach.files.quantities import bare_numbers_explained, is_bare, to_si
from asteroid_reach.files.scenarios.scenario_tables import STATE_KEYS
from asteroid_reach.files.scenarios.spreadsheet import Record, read_table
from asteroid_reach.files.text import MEGABYTE, decode, read_bytes
from asteroid_reach.names import ELEMENT_UNITS, ELEMENTS, UNITS
from asteroid_reach.spacecraft.mission.ends import (
    FRAMES,
    SENSES,
    End,
    Orbit,
    State,
    changed_state,
    require_possible,
    restated,
)
from asteroid_reach.spacecraft.physics.body import Body

MAX_STARTS = 100_000
MAX_BYTES = 64 * MEGABYTE

_UNITS = UNITS | ELEMENT_UNITS
_WORDS = {"frame": FRAMES, "orbit": SENSES}


def parse_start(assignments: Iterable[str], default: End, body: Body) -> End:
    """Returns the start `default`, changed by `assignments` such as `radius=5.2 km` and `orbit=prograde`."""
    changes, bare = dict[str, Any](), []
    for assignment in assignments:
        name, _, value = (part.strip() for part in assignment.partition("="))
        if name not in _UNITS and name not in _WORDS:
            raise InputError(
                f"--start: {name!r} is neither a coordinate nor an orbital element.{suggestion(name, _UNITS)} For a "
                f"state, use {', '.join(STATE_KEYS)}. For an orbit, use {', '.join(ELEMENTS)}."
            )
        changes[name] = value.lower() if name in _WORDS else to_si(value, _UNITS[name], f"--start {name}")
        if is_bare(value):
            bare.append(name)
    return _changed(_of_kind(default, body, changes, "--start"), body, changes, bare, "--start")


def read_starts(path: Path, default: End, body: Body) -> list[End]:
    """Reads a CSV file that has one start in each row.

    Each heading names a coordinate or an orbital element, with or without a unit, as in `radius`, `radius_km` or
    `radius (km)`. Any coordinate or element that has no column is taken from `default`. The columns `frame` and `orbit`
    have the same meaning as those keys under `[start]` in a scenario file.
    """
    where, data = f"--starts: {path}", read_bytes(path, "--starts", MAX_BYTES)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{where} is a spreadsheet workbook, which cannot be read. Save the sheet as CSV.")
    if not (records := read_table(decode(data, where), _UNITS, _WORDS, where)):
        raise InputError(f"{where} has 0 starts. Give a line of headings, and one start on each line below it.")
    if len(records) > MAX_STARTS:
        raise InputError(f"{where} is over the limit of {MAX_STARTS:,} rows. Split it into several tables.")
    default = _of_kind(default, body, records[0].values, where)
    return [_changed(default, body, _filled_cells(record), record.bare, record.where) for record in records]


def _filled_cells(record: Record) -> dict[str, Any]:
    """Returns the row's values. Rejects an empty cell, unless `orbit` or `tangential_velocity` makes it unnecessary."""
    filled = {name: value for name, value in record.values.items() if value is not None}
    for name in record.values:
        is_set_by_orbit = "orbit" in filled and name not in ("radius", "longitude")
        is_replaced = name == "orbit" and "tangential_velocity" in filled
        if not (name in filled or is_set_by_orbit or is_replaced):
            raise InputError(f"{record.where}, {name}: the cell is empty. Fill it in.")
    return filled


def _of_kind(default: End, body: Body, names: Iterable[str], where: str) -> End:
    """Returns `default` as a state if `names` are coordinates, or as an orbit if they are orbital elements."""
    elements, coordinates = ([name for name in names if name in kind] for kind in (ELEMENTS, STATE_KEYS))
    if elements and coordinates:
        raise InputError(
            f"{where}: {coordinates[0]} and {elements[0]} mix a state with orbital elements. Give only the "
            "coordinates of a state, or only elements."
        )
    if elements:
        return restated(body, default, Orbit(semi_major_axis=1.0))
    return (
        restated(body, default, State.from_vector([1.0] * 6)) if coordinates and isinstance(default, Orbit) else default
    )


def _changed(default: End, body: Body, changes: dict[str, Any], bare: Iterable[str], where: str) -> End:
    try:
        with bare_numbers_explained([f"start.{name}" for name in bare]):
            require_possible("start", {name: value for name, value in changes.items() if name in _UNITS})
        if isinstance(default, Orbit):
            return dataclasses.replace(default, **changes)
        return changed_state(body, default, changes)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
