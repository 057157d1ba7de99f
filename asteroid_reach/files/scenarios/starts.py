"""Reads the starts for a query, from the command line or from a table as a spreadsheet saves it in any locale.

A row with an `orbit` leaves its velocities and latitude empty, so one table can mix such rows with full states. A
velocity with no column stays physically the same as in the stored start, whatever the row's `frame`.
"""

import csv
import dataclasses
import itertools
import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from asteroid_reach.errors import InputError, suggestion
from asteroid_reach.files.quantities import bare_numbers_explained, is_bare, is_unit, to_si
from asteroid_reach.files.scenarios.scenario_tables import STATE_KEYS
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

# If several delimiters fit equally well, the first is used. The comma comes late, so that a table with a single column
# is not split at its decimal commas.
_DELIMITERS = ";\t,| "
_TITLE_LINES = 50
# The headings of columns that are ignored even if they hold numbers. Any other may be a mistyped name.
_LABEL = re.compile(r"(id|name|label|note|comment|remark|date|index|start|case|row|number|no\.?|#|)s?|least_.*", re.I)
_UNIT_IN_HEADING = r"(?:[-_\s]*[\[(](?:in\s)?(.*)[\])]|(?:\s+in\s+|\s*[,/]\s*|[_\s]+)(.+))?"
_NUMBER = re.compile(r"'?([-+]?)([.,]?\d(?:[\d.,'’]| (?=\d{3}))*)([eE][-+]?\d+)?\s*(.*)")
# For each decimal mark, the digits that it can explain, with or without thousands separators.
_DIGITS = {
    mark: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}'’ ]\d{{3}})+)(?:[{mark}]\d*)?") for mark, other in (".,", ",.")
}

_Row = tuple[int, list[str]]
MAX_STARTS = 100_000
MAX_BYTES = 64 * MEGABYTE

_UNITS = UNITS | ELEMENT_UNITS
_WORDS = {"frame": FRAMES, "orbit": SENSES}


class Record(NamedTuple):
    """One row of a table.

    Attributes:
        where: The file and the line, for messages.
        values: The value in each column: a quantity in SI units, a word in lower case, or None for an empty cell.
        bare: The columns in which the number has no unit, either in the cell or in the heading.
    """

    where: str
    values: dict[str, Any]
    bare: list[str]


def read_table(text: str, units: Mapping[str, str], words: Mapping[str, Collection[str]], where: str) -> list[Record]:
    """Returns the rows of the table in `text`. The headings are the line with the most known names.

    Args:
        text: The table. Titles above the headings, empty rows, comments and columns of text are ignored.
        units: The allowed names of columns of quantities, each with its SI unit.
        words: The allowed names of columns of words, each with the words that it may hold.
        where: The beginning of any error message.
    """
    lines, names = unicodedata.normalize("NFKC", text).replace("−", "-").splitlines(), [*units, *words]

    def known(choice: tuple[int, str]) -> int:
        cells = next(csv.reader([lines[choice[0]][:10_000]], delimiter=choice[1], skipinitialspace=True), [])
        headings = (_heading(cell, names) for cell in cells)
        count = sum(is_unit(unit, units[name]) if name in units else name in words for name, unit in headings)
        return 0 if choice[1] == " " and count < 2 else count  # A space may only separate a name from its unit.

    choices = itertools.product(range(min(len(lines), _TITLE_LINES)), _DELIMITERS)
    first, delimiter = max(choices, key=known, default=(0, ","))
    if not (rows := _rows(lines, first, delimiter, where)):
        raise InputError(f"{where} is empty. Give a line of headings, and rows below it.")
    (line, headings), *rows = rows
    columns = _columns(headings, [row for _, row in rows], names, words, f"{where}, line {line}")
    numbers = {index: (name, [unit]) for index, (name, unit) in columns.items() if name in units}
    if len(rows) > 1 and (below := [rows[0][1][index] for index in numbers]) and _are_units(below):
        for (_, above), unit in zip(numbers.values(), below, strict=True):
            above.append(unit.strip("[]()-"))
        rows.pop(0)
    cells = [match[2] for _, row in rows for index in numbers if (match := _NUMBER.fullmatch(row[index]))]
    marks, records = _decimal_marks(cells, delimiter if len(headings) > 1 else ""), []
    for line, row in rows:
        values = {name: row[index].lower() or None for index, (name, _) in columns.items()}
        records.append(record := Record(f"{where}, line {line}", values, []))
        for index, (name, above) in numbers.items():
            if row[index]:
                record.values[name] = _number(row[index], marks, above, units[name], f"{record.where}, {name}")
                record.bare.extend([] if any(above) or re.search(r"\D$", row[index]) else [name])
    return records


def _rows(lines: list[str], first: int, delimiter: str, where: str) -> list[_Row]:
    """Returns the rows from the line of index `first` on, with their line numbers. They all have the same length."""
    reader, rows = csv.reader(lines[first:], delimiter=delimiter, skipinitialspace=True, strict=True), list[_Row]()
    try:
        for cells in reader:
            line, row = first + reader.line_num, [cell.strip() for cell in cells]
            width = len(rows[0][1]) if rows else len(row)
            if not any(row) or (rows and re.match("#[ a-z]", row[0]) and not any(row[1:])):
                continue
            if any(row[width:]):
                raise csv.Error("the row has more values than there are headings")
            if any(cell.lower().strip(":") in ("total", "sum", "average") for cell in row):
                raise InputError(f"{where}, line {line}: it could be a start, or a footer. Remove it, or rename it.")
            rows.append((line, (row + [""] * width)[:width]))
    except csv.Error as error:
        remedy = "Put a pair of quotation marks around any value that contains the separator."
        raise InputError(f"{where}, line {rows[-1][0] + 1 if rows else 1}: {error}. {remedy}") from None
    return rows


def _heading(text: str, names: Iterable[str]) -> tuple[str, str]:
    """Returns the name and the unit in a heading. An unknown heading is its own name."""
    for name in names:
        if match := re.fullmatch(name.replace("_", "[-_ ]*") + _UNIT_IN_HEADING, text.strip(), re.IGNORECASE):
            return name, match[1] or re.sub("_(per_)?", "/", match[2] or "")
    return text, ""


def _columns(
    headings: list[str], rows: list[list[str]], names: list[str], words: Mapping[str, Collection[str]], where: str
) -> dict[int, tuple[str, str]]:
    """Returns the name and the unit of each known column. It rejects another one that seems meant to be read."""
    columns, meaningful = dict[int, tuple[str, str]](), {word for each in words.values() for word in each}
    for index, heading in enumerate(headings):
        name, unit = _heading(heading, names)
        if name in dict(columns.values()):
            raise InputError(f"{where} has two columns for {name}. Remove one of them.")
        is_read = any(_NUMBER.match(row[index]) or row[index].lower() in meaningful for row in rows)
        if name in names and not (unit and name in words):
            columns[index] = name, unit
        elif (is_read or "unit" in heading.lower()) and not (_LABEL.fullmatch(heading) and (heading or not index)):
            raise InputError(
                f"{where}: the column {heading!r} is not read.{suggestion(heading, names)} Use the headings "
                f"{', '.join(names)}, with any unit in brackets. Call a column 'note' to have it ignored."
            )
    if not columns:
        raise InputError(f"{where}: no heading is known. Use some of {', '.join(names)}.")
    return columns


def _are_units(cells: list[str]) -> bool:
    return any(cells) and not any(_NUMBER.match(cell) or cell.startswith("#") for cell in cells)


def _decimal_marks(cells: list[str], delimiter: str) -> set[str]:
    """Returns the decimal marks that the table may have, which decide the value of numbers such as 5,200 and 5.200."""
    shown = {mark for cell in cells for mark, other in (".,", ",.") if not _DIGITS[other].fullmatch(cell)}
    # A table with semicolons usually has decimal commas, so there a point may well separate thousands.
    return shown or ({".", ","} if delimiter == ";" or any("," in cell for cell in cells) else {"."})


def _number(text: str, marks: set[str], above: list[str], unit: str, where: str) -> float:
    """Converts a cell to the SI `unit`. `above` has the units that its column gives."""
    sign, digits, exponent, own = match.groups("") if (match := _NUMBER.fullmatch(text)) else ("", "?", "", "")
    readings = sorted(
        {
            to_si(f"{sign}{re.sub(f'[^0-9{mark}]', '', digits).replace(mark, '.')}{exponent} {written}", unit, where)
            for mark in marks
            for written in set(filter(None, [*above, own])) or [""]
            if _DIGITS[mark].fullmatch(digits)
        }
    )
    if not readings:
        raise InputError(f"{where}: {text[:40]!r} is not a number. Write a number such as 1.5.")
    if not math.isclose(readings[0], readings[-1]):
        raise InputError(
            f"{where}: {text!r} could be {readings[0]:g} or {readings[-1]:g} in SI units. Give only one unit, and "
            "write the number without a thousands separator, and with more or fewer than three decimals."
        )
    return readings[0]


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
