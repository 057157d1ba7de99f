"""Parsing of the numbers in a spreadsheet's cells, with any locale's decimal mark and thousands separator."""

import dataclasses
import re
from collections.abc import Mapping

from asteroid_reach.errors import InputError, warn
from asteroid_reach.files.quantities import to_si

_CELL = re.compile(r"([-+]?)\s*([.,]?\d(?:[\d.,'’_]|\s(?=\d{3}))*)([eE][-+]?\d+)?\s*(.*)", re.DOTALL)
_DIGITS = {
    mark: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}'’_\s]\d{{3}})+)(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


@dataclasses.dataclass(frozen=True)
class Cell:
    """A cell that holds a number. `readings` maps each possible decimal mark to the SI value that it would give."""

    where: str
    name: str
    text: str
    readings: dict[str, float]
    has_unit: bool

    def read(self, mark: str) -> float:
        """Returns the value for the decimal `mark`. If the cell has only one reading, returns that reading."""
        return self.readings[mark if mark in self.readings else min(self.readings)]


def begins_with_number(cell: str) -> bool:
    """Returns whether `cell` begins with a number, ignoring a spreadsheet's marks for text and negative numbers."""
    return bool(_CELL.match(_unmarked(cell)))


def is_quantity(cell: str) -> bool:
    """Returns whether `cell` is a number, with or without a unit. Dates and times of day do not count."""
    match = _CELL.fullmatch(_unmarked(cell))
    return bool(match and not re.match(r"[-/:]\d", match[4]) and any(d.fullmatch(match[2]) for d in _DIGITS.values()))


def agreed_unit(digits: str, above: str, own: str, unit: str, field: str) -> str:
    """Returns a number's unit, from its column (`above`) or its cell (`own`). If both are given, they must agree."""
    if above and own and abs(to_si(f"1 {above}", unit, field) / to_si(f"1 {own}", unit, field) - 1) > 1e-9:
        raise InputError(
            f"{field}: the value could be {digits} {own}, or {digits} {above} as its heading says. Give only one unit."
        )
    return own or above


def _unmarked(cell: str) -> str:
    """Removes a spreadsheet's marks for text and for negative numbers."""
    cell = re.sub(r'^(?:=?"(.*)"|\'(.*))$', r"\1\2", cell).replace("−", "-").replace("–", "-")
    return re.sub(r"^(?:\((.*)\)|([\d.,]+)-)$", r"-\1\2", cell)


def read_cell(text: str, name: str, above: str, unit: str, where: str) -> Cell:
    """Parses `text` and converts it to the SI `unit`. `above` is the unit in the column's heading, if there is one."""
    readings = {}
    if match := _CELL.fullmatch(_unmarked(text)):
        sign, digits, exponent, own = match.groups("")
        written = agreed_unit(digits, above, own, unit, where)
        for mark in (mark for mark, pattern in _DIGITS.items() if pattern.fullmatch(digits)):
            plain = re.sub(rf"[^\d{mark}]", "", digits).replace(mark, ".")
            readings[mark] = to_si(f"{sign}{plain}{exponent} {written}", unit, where)
    if not readings:
        raise InputError(f"{where}: {text[:40]!r} is not a number. Write a number such as 1.5.")
    return Cell(where, name, text, readings, has_unit=bool(written))


def decimal_mark(cells: list[Cell], delimiter: str, sizes: Mapping[str, float]) -> str:
    """Returns the table's decimal mark, which decides the value of ambiguous numbers such as 5,200 and 5.200.

    The unambiguous cells decide if they all use one mark. Otherwise the typical `sizes` of the columns are used.
    """
    doubtful = [cell for cell in cells if len(set(cell.readings.values())) > 1]
    shown = {mark for cell in cells if len(cell.readings) == 1 for mark in cell.readings}
    if len(shown) == 1 or not doubtful:
        return min(shown, default=".")
    cell, commas = doubtful[0], shown or any("," in cell.text for cell in doubtful)
    both = f"{cell.where}: {cell.text!r} is {cell.readings['.']:g} in SI with a decimal point, and "
    both += f"{cell.readings[',']:g} with a decimal comma."
    sized = [cell for cell in doubtful if cell.name in sizes]
    fitting = [mark for mark in ".," if all(1 / 30 < c.readings[mark] / sizes[c.name] < 30 for c in sized)]
    if len(fitting) == 1 and not shown and (commas or fitting != ["."]):
        warn(f"{both} Only the {'second' if ',' in fitting else 'first'} value has a plausible size, so it is used.")
        return fitting[0]
    # A table with semicolons usually has decimal commas, so there a point may well separate thousands.
    if commas or (delimiter == ";" and len(fitting) != 1 and len({cell.name for cell in cells}) > 1):
        raise InputError(
            f"{both} Write the number without a thousands separator, and with more or fewer than three decimals."
        )
    return "."
