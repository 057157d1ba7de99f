"""Tables of quantities, as spreadsheets in any locale save them."""

import csv
import dataclasses
import io
import itertools
import re
import warnings
from collections.abc import Callable, Iterator, Mapping

from asteroid_reach.errors import InputError
from asteroid_reach.files.units import to_si

# In a tie the first is taken. A lone column then keeps its decimal commas.
_DELIMITERS = (";", "\t", ",", "|", " ")
_LINES_ABOVE = 50
# Columns that are passed over, as is one that holds only text. Any other may be a mistyped name, and is refused.
_LABEL = re.compile(
    r"(id|name|label|note|comment|remark|description|index|start|case|row|number|n[or]\.?|#)s?|unnamed: \d+|least_.*"
)
# What else begins with # is a spreadsheet's error, a number too wide for its column, or a row's label.
_COMMENT = re.compile(r"#(?!N/[AV]|[A-Z/0¡]+[!?]|#+$|\d+$)")
_SUMMARY = re.compile(r"((grand|sub)[- ]?)?(totals?|sum|summe|gesamt|average):?", re.I)
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_CELL = re.compile(r"([-+]?)\s*([.,]?\d(?:[\d.,'’_]|\s(?=\d{3}))*)([eE][-+]?\d+)?\s*(.*)", re.DOTALL)
_DIGITS = {
    mark: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}'’_\s]\d{{3}})+)(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}

Unknown = Callable[[str, str], InputError]
_Row = tuple[int, list[str]]


@dataclasses.dataclass(frozen=True)
class _Cell:
    """A number's `readings` in SI, by the decimal mark that each assumes."""

    where: str
    name: str
    text: str
    readings: dict[str, float]

    def read(self, mark: str) -> float:
        """Returns the reading with that `mark`, or else the only one."""
        return self.readings[mark if mark in self.readings else min(self.readings)]


def read_table(
    text: str, units: Mapping[str, str], sizes: Mapping[str, float], where: str, unknown: Unknown
) -> dict[int, dict[str, float]]:
    """Returns each row's quantities in SI, by its line number.

    Args:
        text: The file.
        units: The names that may head a column, with their SI units.
        sizes: Roughly what some columns hold. It tells 5,200 from 5.2 where nothing else does.
        where: How messages begin.
        unknown: Makes the error for a heading, from where it is and its text.
    """
    delimiter, (line, headings), rows = _split(text.translate(_FULL_WIDTH), units, where)
    columns = _columns(headings, rows, units, f"{where}, line {line}", unknown)
    if rows and not any(_CELL.match(_bare(cell)) for cell in rows[0][1]) and len(rows) > 1:
        columns = _with_units(columns, rows.pop(0), units, where)
    cells = {}
    for line, row in _without_footer(rows, where):
        if len(row) <= max(columns) or any(row[len(headings) :]) or any(_strays(headings, row)):
            raise InputError(f"{where}, line {line}: give one value under each heading. Quote any that has a comma.")
        cells[line] = [
            _cell(row[index], name, unit, units[name], f"{where}, line {line}, {name}")
            for index, (name, unit) in columns.items()
        ]
    mark = _decimal_mark(list(itertools.chain(*cells.values())), delimiter, sizes)
    return {line: {cell.name: cell.read(mark) for cell in row} for line, row in cells.items()}


def _split(text: str, units: Mapping[str, str], where: str) -> tuple[str, _Row, list[_Row]]:
    """Finds the delimiter and the line under which most headings are known. What is above that line is a title."""

    def known(row: list[str]) -> int:
        found = filter(None, (_heading(cell, units) for cell in row))
        return sum(_is_unit(unit, units[name]) for name, unit in found)

    lines = text.split("\n", _LINES_ABOVE)[:_LINES_ABOVE]
    scores = {
        (index, delimiter): known(next(_rows(line[:10_000], delimiter, where), (0, []))[1])
        for index, line in enumerate(lines)
        for delimiter in _DELIMITERS
    }
    index, delimiter = max(scores, key=scores.__getitem__)
    if not scores[index, delimiter]:  # The line above the first number will be refused by name.
        numbered = next((at for at, line in enumerate(lines) if _CELL.match(line.strip('" '))), len(lines))
        index = max((at for at in range(numbered) if lines[at].strip(",; \t")), default=0)
        delimiter = max(_DELIMITERS[:-1], key=lines[index].count)
    rows = list(_rows("\n" * index + text.split("\n", index)[-1], delimiter, where))
    if not rows:
        raise InputError(f"{where} is empty. Give a line of headings, and rows below it.")
    return delimiter, rows[0], [row for row in rows[1:] if row[1] != rows[0][1] and not _COMMENT.match(row[1][0])]


def _rows(text: str, delimiter: str, where: str) -> Iterator[_Row]:
    if delimiter == " ":  # Columns that are lined up. One space stays in a heading, and before a unit.
        stripped = map(str.strip, text.split("\n"))
        lines = (re.split(r"\s{2,}" if "  " in line else r"\s(?![(\[])", line) for line in stripped)
        yield from ((number, row) for number, row in enumerate(lines, 1) if any(row))
        return
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        yield from ((reader.line_num, [cell.strip() for cell in row]) for row in reader if "".join(row).strip())
    except csv.Error as error:
        raise InputError(f"{where}, line {reader.line_num}: {error}. Save it again as CSV.") from None


def _heading(text: str, units: Mapping[str, str]) -> tuple[str, str] | None:
    """Returns the name in `text`, and its unit as written."""
    unit = r"[-_\s]*[\[(](?:in\s)?(.*)[\])]|(?:\s+in\s+|\s*[,/]\s*|[_\s]+)(.+)"
    for name in units:
        if match := re.fullmatch(rf"{name.replace('_', '[-_ ]*')}(?:{unit})?[:*]?", " ".join(text.split()), re.I):
            return name, _unit(match[1] or re.sub("_(per_)?", "/", match[2] or ""))
    return None


def _unit(text: str) -> str:
    text = text.strip("[]() ")
    return "" if text.lower() in ("-", "–", "1", "none", "unitless", "dimensionless") else text


def _is_unit(given: str, unit: str) -> bool:
    try:
        return bool(to_si(f"1 {given}", unit, ""))
    except InputError:
        return False


def _columns(
    headings: list[str], rows: list[_Row], units: Mapping[str, str], where: str, unknown: Unknown
) -> dict[int, tuple[str, str]]:
    """Returns the name and the unit of each column that is read."""
    columns: dict[int, tuple[str, str]] = {}
    for index, heading in enumerate(headings):
        cells = [_bare(row[index]) for _, row in rows if index < len(row)]
        if found := _heading(heading, units):
            if any(found[0] == name for name, _ in columns.values()):
                raise InputError(f"{where} has two columns of {found[0]}. Remove one.")
            to_si(f"1 {found[1]}", units[found[0]], f"{where}, {found[0]}")
            columns[index] = found
        elif heading and not _LABEL.fullmatch(heading.lower()) and any(map(_is_quantity, cells)):
            raise unknown(where, heading)
    if not columns:
        raise unknown(where, headings[0])
    return columns


def _is_quantity(cell: str) -> bool:
    """A date or a time of day begins with a number too."""
    match = _CELL.fullmatch(cell)
    return bool(match and not re.match(r"[-/:]\d", match[4]) and any(d.fullmatch(match[2]) for d in _DIGITS.values()))


def _with_units(
    columns: dict[int, tuple[str, str]], row: _Row, units: Mapping[str, str], where: str
) -> dict[int, tuple[str, str]]:
    """Takes the units from a row of them."""
    (line, cells), result = row, {}
    for index, (name, above) in columns.items():
        field, below = f"{where}, line {line}, {name}", _unit(cells[index]) if index < len(cells) else ""
        if not _is_unit(below, units[name]):
            raise InputError(f"{field}: {below!r} is no number and no unit. Write one that converts to {units[name]}.")
        result[index] = name, _agreed("1", above, below, units[name], field)
    return result


def _agreed(digits: str, above: str, own: str, unit: str, field: str) -> str:
    """Returns the unit of a number that has one `above` it, its `own`, or both."""
    if above and own and abs(to_si(f"1 {above}", unit, field) / to_si(f"1 {own}", unit, field) - 1) > 1e-9:
        raise InputError(f"{field}: is it {digits} {own}, or {digits} {above} as its heading says? Keep one unit.")
    return own or above


def _strays(headings: list[str], row: list[str]) -> list[str]:
    """Returns the numbers that have no heading. A first column without one holds the rows' own numbers."""
    unnamed = (cell for index, (heading, cell) in enumerate(zip(headings, row, strict=False)) if index and not heading)
    return [cell for cell in unnamed if _is_quantity(cell)]


def _without_footer(rows: list[_Row], where: str) -> list[_Row]:
    """Drops closing totals and lines of prose. One word may be a mistyped value, and stays."""
    while rows:
        first, *others = filter(None, rows[-1][1])
        is_prose = not others and re.match(r"[^\W\d]\S*\s+\S", first)
        if not is_prose and not (len(rows) > 1 and _SUMMARY.fullmatch(first)):
            break
        warnings.warn(
            f"{where}, line {rows.pop()[0]}: {first[:40]!r} is taken as a footer, and left out.", stacklevel=2
        )
    return rows


def _bare(cell: str) -> str:
    """Removes a spreadsheet's marks for text and for negative numbers."""
    cell = re.sub(r'^(?:=?"(.*)"|\'(.*))$', r"\1\2", cell).replace("−", "-").replace("–", "-")
    return re.sub(r"^(?:\((.*)\)|([\d.,]+)-)$", r"-\1\2", cell)


def _cell(text: str, name: str, above: str, unit: str, where: str) -> _Cell:
    readings = {}
    if match := _CELL.fullmatch(_bare(text)):
        sign, digits, exponent, own = match.groups("")
        written = _agreed(digits, above, own, unit, where)
        for mark in (mark for mark, pattern in _DIGITS.items() if pattern.fullmatch(digits)):
            plain = re.sub(rf"[^\d{mark}]", "", digits).replace(mark, ".")
            readings[mark] = to_si(f"{sign}{plain}{exponent} {written}", unit, where)
    if not readings:
        raise InputError(f"{where}: {text[:40]!r} is not a number. Write one, such as 1.5.")
    return _Cell(where, name, text, readings)


def _decimal_mark(cells: list[_Cell], delimiter: str, sizes: Mapping[str, float]) -> str:
    """Returns the mark by which to read numbers such as 5,200 and 5.200."""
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
        warnings.warn(f"{both} Only the {'second' if ',' in fitting else 'first'} fits, and is taken.", stacklevel=2)
        return fitting[0]
    if commas:
        raise InputError(f"{both} Write it with more or fewer decimals than three, and no separator for thousands.")
    if delimiter == ";" and len(fitting) != 1 and len({cell.name for cell in cells}) > 1:
        warnings.warn(f"{both} The first is taken.", stacklevel=2)
    return "."
