"""Reading of tables of quantities, in the text formats that spreadsheets save in any locale."""

import csv
import dataclasses
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping

from asteroid_reach.errors import InputError, warn
from asteroid_reach.files.quantities import to_si
from asteroid_reach.files.scenarios.cells import agreed_unit, begins_with_number, decimal_mark, is_quantity, read_cell

# If several delimiters fit equally well, the first is used. The comma comes late, so that a table with a single column
# is not split at its decimal commas.
_DELIMITERS = (";", "\t", ",", "|", " ")
# The greatest number of lines in a title above the table, and in a footer below it.
_MARGIN = 50
# The headings of columns that are ignored. A column that holds only text is ignored too. Any other unknown heading may
# be a mistyped name, so it is rejected.
_LABEL = re.compile(
    r"(id|name|label|note|comment|remark|description|index|start|case|row|number|n[or]\.?|#)s?|unnamed: \d+|least_.*"
)
_UNITS_COLUMN = re.compile(r"(.*[\W_])?units?([\W_].*)?")
# Cells that begin with # but are not comments: a spreadsheet's error code, the #### of a number that is too wide for
# its column, and a row number.
_NO_COMMENT = re.compile(r"#(N/[AV]|[A-Z/0¡]+[!?]|#*$|\d+$)")
_SUMMARY = re.compile(r"((grand|sub)[- ]?)?(totals?|sum|summe|gesamt|average):?", re.I)
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}

_Row = tuple[int, list[str]]
# For each column that is read, this maps its index to its name and its unit as written.
_Columns = dict[int, tuple[str, str]]


@dataclasses.dataclass(frozen=True)
class Schema:
    """The columns that a table may have, and the limit on its length.

    Attributes:
        units: The allowed names of columns of quantities, each with its SI unit.
        words: The allowed names of columns of words, each with the words that it may hold.
        sizes: The typical values of some columns, in SI units. They decide whether "5,200" means 5200 or 5.2 when
            nothing else in the table does.
        max_rows: The greatest number of rows. A longer table is rejected before its cells are parsed.
        unknown: A function that makes the error for an unknown heading, given its location and its text.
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
        line: The row's line number in the file.
        values: The value in each column: a quantity in SI units, a word in lower case, or None for an empty cell.
        bare: The columns in which the number has no unit, either in the cell or in the heading.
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
            raise InputError(
                f"{where}, line {line}: the row does not match the headings. Give one value under each heading, and "
                "put quotes around any value that contains a comma."
            )
    return _records(rows, columns, delimiter, schema, where)


def _too_long(schema: Schema, where: str) -> InputError:
    return InputError(f"{where} is over the limit of {schema.max_rows:,} rows. Split it into several tables.")


def _records(rows: list[_Row], columns: _Columns, delimiter: str, schema: Schema, where: str) -> list[Record]:
    """Parses the cells. This takes two passes, because the decimal mark is chosen after all cells have been seen."""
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
    """Returns the delimiter, the row of headings, and the rows below it.

    The row of headings is the line with the most known names. Any lines above it are a title, and are ignored.
    """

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
    if not any(scores[index, delimiter]):
        # No heading is known. Take the line above the first number as the headings, so that the error can quote them.
        numbered = next((at for at, line in enumerate(lines) if begins_with_number(line.strip('" '))), len(lines))
        index = max((at for at in range(numbered) if lines[at].strip(",; \t")), default=0)
        delimiter = max(_DELIMITERS[:-1], key=lines[index].count)
    rows = _rows("\n" * index + text.split("\n", index)[-1], delimiter, where)
    header = next(rows, None)
    if header is None:
        raise InputError(f"{where} is empty. Give a line of headings, and rows below it.")
    return delimiter, header, (row for row in rows if row[1] != header[1])


def _rows(text: str, delimiter: str, where: str) -> Iterator[_Row]:
    """Yields the non-empty rows one at a time, so that an overlong table is rejected without parsing all of it."""
    if delimiter == " ":
        # The columns are aligned with spaces. In a line that has wider gaps, a single space does not separate columns.
        # A space before a unit in brackets never does.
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
    """Returns whether a quoted cell of several lines contains table rows, which means that its quote is not closed."""
    later_lines = (line for cell in row for line in cell.split("\n")[1:] if delimiter in line)
    return any(is_quantity(part.strip()) for line in later_lines for part in line.split(delimiter))


def _without_comments(rows: Iterable[_Row], columns: _Columns, where: str) -> Iterator[_Row]:
    """Yields the rows that are not comments. A row whose label begins with #, such as #1a or #run-1, is kept."""
    doubtful_lines = []
    for line, row in rows:
        first = row[0]
        if not first.startswith("#"):
            yield line, row
        elif 0 in columns:  # The first column holds values and not labels, so a # there comments out the row.
            if _NO_COMMENT.match(first):
                yield line, row
        elif not first[1:2].isspace():
            if any(_read_cells(row, columns)):
                yield line, row
        elif any(map(is_quantity, _read_cells(row, columns))):
            doubtful_lines.append(line)
    if doubtful_lines:
        others = f", as are {len(doubtful_lines) - 1} similar rows" if doubtful_lines[1:] else ""
        warn(
            f"{where}, line {doubtful_lines[0]}: the row is taken as a comment and left out{others}. If the # is part "
            "of the row's label, remove the space after it."
        )


def _read_cells(row: list[str], columns: Iterable[int]) -> list[str]:
    return [row[index] for index in columns if index < len(row)]


def _heading(text: str, schema: Schema) -> tuple[str, str] | None:
    """Returns the column name in the heading `text` and its unit as written, or None if the heading is unknown."""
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
                raise InputError(f"{where} has two columns for {name}. Remove one of them.")
            if name in schema.units:
                to_si(f"1 {unit}", schema.units[name], f"{where}, {name}")
            columns[index] = found
    return columns


def _require_none_overlooked(
    headings: list[str], columns: _Columns, rows: list[_Row], schema: Schema, where: str
) -> None:
    """Rejects an unknown column that seems meant to be read, because it holds numbers, known words or units."""
    for index, heading in enumerate(headings):
        if index in columns or _LABEL.fullmatch(heading.lower()):
            continue
        cells = {row[index].lower() for _, row in rows if index < len(row)} - {""}
        if heading and any(map(is_quantity, cells)):
            raise schema.unknown(where, heading)
        if cells and _UNITS_COLUMN.fullmatch(heading.lower()):
            raise InputError(
                f"{where}: the column {heading!r} is not read, because a separate column of units is not supported. "
                "Write each unit in the heading or the cell that it applies to."
            )
        for name, words in schema.words.items():
            if cells & set(words):
                raise InputError(
                    f"{where}: the column {heading!r} holds {min(cells & set(words))!r}, but its heading is unknown. "
                    f"Rename it to {name!r}, or to 'note' if it is only a remark."
                )
    if not columns:
        raise schema.unknown(where, headings[0])


def _is_row_of_units(row: list[str], columns: _Columns, schema: Schema) -> bool:
    """Returns whether `row` gives the columns' units, as opposed to being a row of data with missing values.

    A row of units has no numbers. It has text in a column of quantities, and none in the columns of words.
    """
    above_numbers = _read_cells(row, (index for index, (name, _) in columns.items() if name in schema.units))
    above_words = _read_cells(row, (index for index, (name, _) in columns.items() if name in schema.words))
    has_number = any(map(begins_with_number, row))
    return any(above_numbers) and not has_number and not any(map(_unit, above_words))


def _with_units(columns: _Columns, row: _Row, units: Mapping[str, str], where: str) -> _Columns:
    """Returns `columns` with the units that a `row` of units gives."""
    (line, cells), result = row, dict(columns)
    for index, (name, above) in columns.items():
        if name not in units:
            continue
        field, below = f"{where}, line {line}, {name}", _unit(cells[index]) if index < len(cells) else ""
        if not _is_unit(below, units[name]):
            raise InputError(
                f"{field}: {below!r} is neither a number nor a suitable unit. Write a number, or a unit that converts "
                f"to {units[name]}."
            )
        result[index] = name, agreed_unit("1", above, below, units[name], field)
    return result


def _strays(headings: list[str], row: list[str]) -> list[str]:
    """Returns the numbers that have no heading. The first column is exempt, because it may hold row numbers."""
    unnamed = (cell for index, (heading, cell) in enumerate(zip(headings, row, strict=False)) if index and not heading)
    return [cell for cell in unnamed if is_quantity(cell)]


def _without_footer(rows: list[_Row], where: str) -> list[_Row]:
    """Removes totals and lines of prose from the end of the table. A single word is kept, as it may be a typo."""
    while rows:
        first, *others = filter(None, rows[-1][1])
        is_prose = not others and re.match(r"[^\W\d]\S*\s+\S", first)
        if not is_prose and not (len(rows) > 1 and _SUMMARY.fullmatch(first)):
            break
        warn(f"{where}, line {rows.pop()[0]}: {first[:40]!r} is taken as a footer, and left out.")
    return rows
