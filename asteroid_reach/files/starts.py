"""Starts for a query: from the command line, or from a CSV file."""

import dataclasses
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from asteroid_reach.errors import InputError, suggestion
from asteroid_reach.files.spreadsheet import read_table
from asteroid_reach.files.text import MEGABYTE, decode, read_bytes
from asteroid_reach.files.units import to_si
from asteroid_reach.mission.ends import End, Orbit, State, require_possible, restated, size_of
from asteroid_reach.names import COORDINATES, ELEMENT_UNITS, ELEMENTS, UNITS
from asteroid_reach.physics.body import Body

MAX_STARTS = 100_000
MAX_BYTES = 64 * MEGABYTE

_UNITS = UNITS | ELEMENT_UNITS


def parse_start(assignments: Iterable[str], default: End, body: Body) -> End:
    """Returns `default` changed by texts such as `radius=5.2 km`."""
    changes = {}
    for assignment in assignments:
        name, _, value = (part.strip() for part in assignment.partition("="))
        if name not in _UNITS:
            raise _unknown("--start", name)
        changes[name] = to_si(value, _UNITS[name], f"--start {name}")
    return _changed(_of_kind(default, body, changes, "--start"), changes, "--start")


def read_starts(path: Path, default: End, body: Body) -> list[End]:
    """Reads one start a row.

    A heading is a coordinate or an element, with or without a unit: `radius`, `radius_km`, `radius (km)`. Those
    without a column come from `default`.
    """
    where, data = f"--starts: {path}", read_bytes(path, "--starts", MAX_BYTES)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{where} is a workbook. Save its sheet as CSV.")
    sizes = dict.fromkeys(("radius", "semi_major_axis"), size_of(default))
    rows = read_table(decode(data, where), _UNITS, sizes, where, _unknown)
    if not 0 < len(rows) <= MAX_STARTS:
        raise InputError(f"{where} has {len(rows)} starts. Give a line of headings, then 1 to {MAX_STARTS}.")
    default = _of_kind(default, body, next(iter(rows.values())), where)
    return [_changed(default, values, f"{where}, line {line}") for line, values in rows.items()]


def _of_kind(default: End, body: Body, names: Iterable[str], where: str) -> End:
    """Returns `default` as a state or as an orbit, whichever has those `names`."""
    elements, coordinates = ([name for name in names if name in kind] for kind in (ELEMENTS, COORDINATES))
    if elements and coordinates:
        raise InputError(f"{where}: {coordinates[0]} and {elements[0]} mix a state and elements. Give one kind.")
    if elements:
        return restated(body, default, Orbit(semi_major_axis=1.0))
    return (
        restated(body, default, State.from_vector([1.0] * 6)) if coordinates and isinstance(default, Orbit) else default
    )


def _changed(default: End, values: dict[str, Any], where: str) -> End:
    try:
        require_possible("start", values)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return dataclasses.replace(default, **values)


def _unknown(where: str, name: str) -> InputError:
    return InputError(
        f"{where}: {name!r} is no coordinate.{suggestion(name, _UNITS)} "
        f"Use {', '.join(COORDINATES)}; or {', '.join(ELEMENTS)}."
    )
