"""Tables of quantities, as spreadsheets in any locale save them."""

import csv
import dataclasses
import io
import itertools
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping

from asteroid_reach.errors import InputError
from asteroid_reach.files.cells import agreed_unit, begins_with_number, decimal_mark, is_quantity, read_cell
from asteroid_reach.files.quantities import to_si

# In a tie the first is taken. A lone column then keeps its decimal commas.
_DELIMITERS = (";", "\t", ",", "|", " ")
# The most lines that a title may have, and also a footer.
_MARGIN = 50
# Columns that are passed over, as is one that holds only text. Any other may be a mistyped name, and is refused.
_LABEL = re.compile(
    r"(id|name|label|note|comment|remark|description|index|start|case|row|number|n[or]\.?|#)s?|unnamed: \d+|least_.*"
)
_UNITS_COLUMN = re.compile(r"(.*[\W_])?units?([\W_].*)?")
# A spreadsheet's error, a number too wide for its column, or a row's number. They begin with # and are no comment.
_NO_COMMENT = re.compile(r"#(N/[AV]|[A-Z/0¡]+[!?]|#*$|\d+$)")
_SUMMARY = re.compile(r"((grand|sub)[- ]?)?(totals?|sum|summe|gesamt|average):?", re.I)
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}

_Row = tuple[int, list[str]]
# The name of each column that is read, and its unit as written, by its index.
_Columns = dict[int, tuple[str, str]]


@dataclasses.dataclass(frozen=True)
class Schema:
    """What a table may hold.

    Attributes:
        units: The names that may head a column of quantities, with their SI units.
        words: The names that may head a column of words, with the words that belong there.
        sizes: Roughly what some columns hold. It tells 5,200 from 5.2 where nothing else does.
        max_rows: A longer table is refused before its cells are read.
        unknown: Makes the error for a heading, from where it is and its text.
    """

    units: Mapping[str, str]
    words: Mapping[str, tuple[str, ...]]
    sizes: Mapping[str, float]
    max_rows: int
    unknown: Callable[[str, str], InputError]


@dataclasses.dataclass(frozen=True)
class Record:
    """One row of a table.

    Attributes:
        line: Its number in the file.
        values: By column, a quantity in SI, a word in lower case, or None for an empty cell.
        bare: The columns whose number has no unit, either in the cell or above it.
    """

    line: int
    values: dict[str, float | str | None]
    bare: list[str]


def read_table(text: str, schema: Schema, where: str) -> list[Record]:
    """Returns the rows of the table in `text`. Messages begin with `where`."""
    delimiter, (heading_line, headings), below = _split(text.translate(_FULL_WIDTH), schema, where)
    columns = _columns(headings, schema, f"{where}, line {heading_line}")
    rows = list(itertools.islice(_without_comments(below, columns, where), schema.max_rows + _MARGIN))
    if len(rows) == schema.max_rows + _MARGIN:
        raise _too_long(schema, where)
    _require_none_overlooked(headings, columns, rows, schema, f"{where}, line {heading_line}")
    if len(rows) > 1 and _is_row_of_units(rows[0][1], columns, schema):
        columns = _with_units(columns, rows.pop(0), schema.units, where)
    rows = _without_footer(rows, where)
    if len(rows) > schema.max_rows:
        raise _too_long(schema, where)
    for line, row in rows:
        if len(row) <= max(columns) or any(row[len(headings) :]) or any(_strays(headings, row)):
            raise InputError(f"{where}, line {line}: give one value under each heading. Quote any that has a comma.")
    return _records(rows, columns, delimiter, schema, where)


def _too_long(schema: Schema, where: str) -> InputError:
    return InputError(f"{where} is over the limit of {schema.max_rows:,} rows. Split it into several tables.")


def _records(rows: list[_Row], columns: _Columns, delimiter: str, schema: Schema, where: str) -> list[Record]:
    """Reads the cells. The decimal mark is known only when all of them have been seen."""
    numbers = [
        [
            read_cell(row[index], name, unit, schema.units[name], f"{where}, line {line}, {name}")
            for index, (name, unit) in columns.items()
            if name in schema.units and row[index]
        ]
        for line, row in rows
    ]
    mark = decimal_mark(list(itertools.chain.from_iterable(numbers)), delimiter, schema.sizes)
    records = []
    for (line, row), cells in zip(rows, numbers, strict=True):
        words = {name: row[index].lower() or None for index, (name, _) in columns.items()}
        quantities = {cell.name: cell.read(mark) for cell in cells}
        records.append(Record(line, {**words, **quantities}, [cell.name for cell in cells if not cell.has_unit]))
    return records


def _split(text: str, schema: Schema, where: str) -> tuple[str, _Row, Iterator[_Row]]:
    """Finds the delimiter and the line under which most headings are known. What is above that line is a title."""

    def known(row: list[str]) -> tuple[int, int]:
        found = list(filter(None, (_heading(cell, schema) for cell in row)))
        quantities = sum(name in schema.units and _is_unit(unit, schema.units[name]) for name, unit in found)
        return quantities, sum(name in schema.words for name, _ in found)

    lines = text.split("\n", _MARGIN)[:_MARGIN]
    scores = {
        (index, delimiter): known(next(_rows(line[:10_000], delimiter, where), (0, []))[1])
        for index, line in enumerate(lines)
        for delimiter in _DELIMITERS
    }
    index, delimiter = max(scores, key=scores.__getitem__)
    if not any(scores[index, delimiter]):  # The line above the first number will be refused by name.
        numbered = next((at for at, line in enumerate(lines) if begins_with_number(line.strip('" '))), len(lines))
        index = max((at for at in range(numbered) if lines[at].strip(",; \t")), default=0)
        delimiter = max(_DELIMITERS[:-1], key=lines[index].count)
    rows = _rows("\n" * index + text.split("\n", index)[-1], delimiter, where)
    header = next(rows, None)
    if header is None:
        raise InputError(f"{where} is empty. Give a line of headings, and rows below it.")
    return delimiter, header, (row for row in rows if row[1] != header[1])


def _rows(text: str, delimiter: str, where: str) -> Iterator[_Row]:
    """Yields the rows that are not empty, one at a time, so that a table that is too long is never split whole."""
    if delimiter == " ":  # Columns that are lined up. One space stays in a heading, and before a unit.
        for number, line in enumerate(map(str.strip, io.StringIO(text)), 1):
            if line:
                yield number, re.split(r"\s{2,}" if "  " in line else r"\s(?![(\[])", line)
        return
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        number = 1
        for row in reader:
            if reader.line_num > number and _holds_rows(row, delimiter):
                raise InputError(f"{where}, line {number}: a quotation mark is not closed. Close it, or remove it.")
            if "".join(row).strip():
                yield number, [cell.strip() for cell in row]
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{where}, line {reader.line_num}: {error}. Save it again as CSV.") from None


def _holds_rows(row: list[str], delimiter: str) -> bool:
    """Tells a quoted cell that has swallowed the rows below it from a remark of several lines."""
    later_lines = (line for cell in row for line in cell.split("\n")[1:] if delimiter in line)
    return any(is_quantity(part.strip()) for line in later_lines for part in line.split(delimiter))


def _without_comments(rows: Iterable[_Row], columns: _Columns, where: str) -> Iterator[_Row]:
    """Leaves out the comments. A label such as #1a or #run-1 also begins with #, but its row holds values."""
    doubtful_lines = []
    for line, row in rows:
        first = row[0]
        if not first.startswith("#"):
            yield line, row
        elif 0 in columns:  # The first column holds no labels, so a # there comments out the row.
            if _NO_COMMENT.match(first):
                yield line, row
        elif not first[1:2].isspace():
            if any(_read_cells(row, columns)):
                yield line, row
        elif any(map(is_quantity, _read_cells(row, columns))):
            doubtful_lines.append(line)
    if doubtful_lines:
        others = f", as are {len(doubtful_lines) - 1} more like it" if doubtful_lines[1:] else ""
        warnings.warn(
            f"{where}, line {doubtful_lines[0]}: the row is taken as a comment and left out{others}. "
            "If the # is part of its label, remove the space after it.",
            stacklevel=2,
        )


def _read_cells(row: list[str], columns: Iterable[int]) -> list[str]:
    return [row[index] for index in columns if index < len(row)]


def _heading(text: str, schema: Schema) -> tuple[str, str] | None:
    """Returns the name in `text`, and its unit as written. A column of words has no unit."""
    unit = r"[-_\s]*[\[(](?:in\s)?(.*)[\])]|(?:\s+in\s+|\s*[,/]\s*|[_\s]+)(.+)"
    for name in (*schema.units, *schema.words):
        if match := re.fullmatch(rf"{name.replace('_', '[-_ ]*')}(?:{unit})?[:*]?", " ".join(text.split()), re.I):
            written = _unit(match[1] or re.sub("_(per_)?", "/", match[2] or ""))
            return None if name in schema.words and written else (name, written)
    return None


def _unit(text: str) -> str:
    text = text.strip("[]() ")
    return "" if text.lower() in ("-", "–", "1", "none", "unitless", "dimensionless") else text


def _is_unit(given: str, unit: str) -> bool:
    try:
        return bool(to_si(f"1 {given}", unit, ""))
    except InputError:
        return False


def _columns(headings: list[str], schema: Schema, where: str) -> _Columns:
    columns: _Columns = {}
    for index, heading in enumerate(headings):
        if found := _heading(heading, schema):
            name, unit = found
            if any(name == other for other, _ in columns.values()):
                raise InputError(f"{where} has two columns of {name}. Remove one.")
            if name in schema.units:
                to_si(f"1 {unit}", schema.units[name], f"{where}, {name}")
            columns[index] = found
    return columns


def _require_none_overlooked(
    headings: list[str], columns: _Columns, rows: list[_Row], schema: Schema, where: str
) -> None:
    """Refuses a column that is not read although it seems meant to be: one of numbers, known words or units."""
    for index, heading in enumerate(headings):
        if index in columns or _LABEL.fullmatch(heading.lower()):
            continue
        cells = {row[index].lower() for _, row in rows if index < len(row)} - {""}
        if heading and any(map(is_quantity, cells)):
            raise schema.unknown(where, heading)
        if cells and _UNITS_COLUMN.fullmatch(heading.lower()):
            raise InputError(
                f"{where}: the column {heading!r} is not read. Write each unit in its heading or its cell."
            )
        for name, words in schema.words.items():
            if cells & set(words):
                raise InputError(
                    f"{where}: the column {heading!r} holds {min(cells & set(words))!r}, but is not read. "
                    f"Head it {name!r}, or 'note' if it is only a remark."
                )
    if not columns:
        raise schema.unknown(where, headings[0])


def _is_row_of_units(row: list[str], columns: _Columns, schema: Schema) -> bool:
    """Tells it from a first row whose values are missing: it has text above the quantities and none above the words."""
    above_numbers = _read_cells(row, (index for index, (name, _) in columns.items() if name in schema.units))
    above_words = _read_cells(row, (index for index, (name, _) in columns.items() if name in schema.words))
    has_number = any(map(begins_with_number, row))
    return any(above_numbers) and not has_number and not any(map(_unit, above_words))


def _with_units(columns: _Columns, row: _Row, units: Mapping[str, str], where: str) -> _Columns:
    """Takes the units from a row of them."""
    (line, cells), result = row, dict(columns)
    for index, (name, above) in columns.items():
        if name not in units:
            continue
        field, below = f"{where}, line {line}, {name}", _unit(cells[index]) if index < len(cells) else ""
        if not _is_unit(below, units[name]):
            raise InputError(f"{field}: {below!r} is no number and no unit. Write one that converts to {units[name]}.")
        result[index] = name, agreed_unit("1", above, below, units[name], field)
    return result


def _strays(headings: list[str], row: list[str]) -> list[str]:
    """Returns the numbers that have no heading. A first column without one holds the rows' own numbers."""
    unnamed = (cell for index, (heading, cell) in enumerate(zip(headings, row, strict=False)) if index and not heading)
    return [cell for cell in unnamed if is_quantity(cell)]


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
