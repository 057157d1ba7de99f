"""Reads tables of gravity coefficients, bare or in an ICGEM `.gfc` file, and checks that they are whole.

A table counts as truncated if it ends before its stated degree, or partway through a table with no gaps, whether it is
sorted by degree or by order.
"""

import math
import re
from collections.abc import Sequence

import numpy as np

from asteroid_reach.errors import InputError, warn
from asteroid_reach.files.bodies.conventions import NORMALISATION
from asteroid_reach.files.text import number

MAX_DEGREE = 360
# A table with up to this many rows may have been typed by hand, with its zero coefficients left out.
_TYPED = 6

# The number of a line in the file, and the words on that line, starting with the degree.
Row = tuple[int, list[str]]
_NUMBER = r"[-+.\d]\S*"
# The pattern of a well-formed value for each keyword.
_KEYWORDS = {
    "product_type": r"gravity_field|topography",
    "modelname": r"\S+",
    "gravity_constant": _NUMBER,
    "radius": _NUMBER,
    "max_degree": _NUMBER,
    "norm": r"(?:fully_|un)normali[sz]ed",
}
_NORM_LINE = re.compile(r"^[ \t]*norm\b[ \t:=]*([^#%!(\[\n]*).*", re.MULTILINE | re.IGNORECASE)
_FIRST_ROW = re.compile(r"^[ \t]*gfct?[ \t]+\d", re.MULTILINE | re.IGNORECASE)
_END_OF_HEAD = re.compile(r"^[ \t]*end_of_head", re.MULTILINE | re.IGNORECASE)


def is_coefficient(words: list[str]) -> bool:
    """Returns whether `words` are a degree, an order, C and S.

    The header of a PDS SHADR table does not pass, because its fourth number is a degree of 1 or more.
    """
    n, m, cosine, sine = _numbers(words)
    return n % 1 == m % 1 == 0 and 0 <= m <= n and abs(cosine) < 1.5 and abs(sine) < 1


def kept_degree(highest: int, degree: int | None, where: str) -> int:
    """Returns the degree at which the field is truncated.

    Call this before parsing the rows, so that a very large field is rejected without delay.
    """
    kept = highest if degree is None else min(degree, highest)
    if not 0 <= kept <= MAX_DEGREE:
        raise InputError(f"{where} has degree {kept}. Set body.degree to at most {MAX_DEGREE}.")
    return kept


def table_of(rows: Sequence[Row], stated: tuple[int, int] | None, degree: int | None, where: str) -> np.ndarray:
    """Returns the coefficients up to `degree`, as an array `[C or S, degree, order]`.

    `stated` is the highest degree and order according to the file's header or label, if it gives them.
    """
    values = np.array([_numbers(words) for _, words in rows]).reshape(-1, 4)
    n, m = values.T[:2]
    highest = stated[0] if stated else int(np.max(n, where=np.isfinite(n), initial=0))
    kept = kept_degree(highest, degree, where)
    with np.errstate(invalid="ignore"):
        good = np.isfinite(values).all(1) & (n % 1 == 0) & (m % 1 == 0) & (m >= 0) & (m <= n) & (n <= highest)
    for index in np.flatnonzero(~good)[:1]:
        raise InputError(
            f"{where}, line {rows[index][0]}: the row is not valid. Write the degree (up to {highest}), the order, C "
            "and S as numbers."
        )
    firsts = np.unique(n * (highest + 1) + m, return_index=True)[1]
    for index in np.setdiff1d(np.arange(len(n)), firsts)[:1]:
        raise InputError(
            f"{where}, line {rows[index][0]}: degree {n[index]:g}, order {m[index]:g} appears twice. Remove one of "
            "the two rows."
        )
    _require_whole(values, *(stated or (highest, highest)), where)
    table, used = np.zeros((2, kept + 1, kept + 1)), n <= kept
    table[0, 0, 0] = 1.0
    table[:, n[used].astype(int), m[used].astype(int)] = values[used, 2:].T
    return table


def require_last_row(rows: Sequence[Row], text: str, where: str) -> None:
    """Rejects a file that is cut off inside its last S coefficient, where 1.5e-03 could be read as 1.5."""
    if len(rows) <= _TYPED or rows[-1][0] <= text.count("\n") or len(rows[-1][1]) > 4:
        return
    widths = [len(words[3].lstrip("+-")) for _, words in rows[-_TYPED:]]
    if len(set(widths[:-1])) == 1 and widths[-1] < widths[0]:
        raise InputError(
            f"{where} seems to be cut off inside line {rows[-1][0]}. Download it again, or add a line break if that "
            "line is complete."
        )


def _numbers(words: list[str]) -> tuple[float, ...]:
    return (*map(number, words[:4]), *[math.nan] * 4)[:4]


def _require_whole(values: np.ndarray, degree: int, order: int, where: str) -> None:
    """Rejects a table that is only the first part of a full one, whether it is sorted by degree or by order."""
    n, m = values[values[:, 0] >= 2, :2].astype(int).T
    last = values[-1, :2].astype(int) if len(values) else (0, 0)
    end = f"{where} states degree {degree} but ends at degree {last[0]}, order {last[1]}"
    if values[:, 0].max(initial=0) < degree:
        raise InputError(f"{end}. Download it again, or correct its header.")
    if degree < 2 or np.any((n == degree) & (m >= order)):
        return
    next_by_degree = np.where(m < np.minimum(n, order), [n, m + 1], [n + 1, 0 * m])
    next_by_order = np.where(n < degree, [n + 1, m], [np.maximum(m + 1, 2), m + 1])
    gapless = any(np.array_equal(step[:, :-1], [n[1:], m[1:]]) for step in (next_by_degree, next_by_order))
    if not (gapless and (n[0], m[0]) == (2, 0)):
        return
    remedy = f"If the remaining coefficients are zero, add a row of zeros for degree {degree}, order {order}."
    if len(values) > _TYPED or not values[:, 2:].any(1).all():
        raise InputError(f"{end}, so it seems to be cut short. Download it again. {remedy}")
    if len(n) > 1:
        warn(f"{end}, and may be cut short. {remedy}")


def is_icgem(text: str) -> bool:
    """Returns whether `text` is in the ICGEM format."""
    return bool(_END_OF_HEAD.search(text) or _FIRST_ROW.search(text))


def read_icgem(
    text: str, degree: int | None, unit: float | None, normalised: bool | None, where: str
) -> tuple[float, float, bool, np.ndarray]:
    """Returns GM and the reference radius in SI units, whether the field is normalised, and its coefficients.

    Args:
        text: The content of the file.
        degree: The degree at which to truncate the field, or None to keep all of it.
        unit: The header's unit of length in metres, if the user gave it.
        normalised: The user's setting, if any. It is used if the file does not state the normalisation clearly.
        where: The text with which each message begins.
    """
    first = _FIRST_ROW.search(text)
    ends = list(_END_OF_HEAD.finditer(text, 0, first.start() if first else len(text)))
    if not ends:
        raise InputError(f"{where} has no end_of_head line. Add one between the header and the coefficients.")
    head, body = text[: ends[-1].start()], text[ends[-1].end() :]
    header = _header(head, where)
    numbers = [number(header.get(name, "")) for name in ("gravity_constant", "radius", "max_degree")]
    for name, value in zip(("gravity_constant", "radius", "max_degree"), numbers, strict=True):
        if not 0 <= value < math.inf:
            raise InputError(f"{where} has no readable {name} in its header. Add the line '{name} NUMBER'.")
        if unit is None and re.search(rf"{name}[ \t]+{re.escape(header[name])}[ \t#(\[]+km", head, re.IGNORECASE):
            raise InputError(f'{where} gives its {name} in km, but ICGEM is in metres. Set body.length_unit to "km".')
    if header.get("product_type", "gravity_field") != "gravity_field":
        raise InputError(f"{where} has a product_type other than gravity_field. Use a gravity model.")
    (gm, radius, highest), metres = numbers, unit or 1.0
    kept_degree(int(highest), degree, where)
    rows = _rows(text, ends[-1].end(), where)
    table = table_of(rows, (int(highest), int(highest)), degree, where)
    require_last_row(rows, text, where)
    try:
        stated = NORMALISATION.stated_in(_about_norm(head, body), where)
    except InputError:
        if normalised is None:
            raise
        stated = None
    return gm * metres**3, radius * metres, (normalised is not False if stated is None else stated), table


def _header(head: str, where: str) -> dict[str, str]:
    """Returns each keyword's value. Prose may also begin with a keyword, so the most header-like lines are used."""
    head = re.split(r"^[ \t]*begin_of_head", head.lower(), flags=re.MULTILINE)[-1]
    lines = re.findall(rf"^[ \t]*(?:\w+_(?=grav))?({'|'.join(_KEYWORDS)})[ \t]+(\S+)[ \t]*(.*)", head, re.MULTILINE)
    found, begun = dict[str, dict[int, list[str]]](), False
    for name, value, rest in lines:
        formed, alone = bool(re.fullmatch(_KEYWORDS[name], value)), not re.match(r"[^#%!(\[]", rest)
        begun |= formed and alone
        numeric = _KEYWORDS[name] == _NUMBER
        if (formed and (begun or numeric)) or (alone and begun):
            found.setdefault(name, {}).setdefault(4 * formed + 2 * alone + begun, []).append(value)
    likeliest = {name: ranks[max(ranks)] for name, ranks in found.items() if name not in ("modelname", "norm")}
    for name, values in likeliest.items():
        if len(set(values)) > 1:
            raise InputError(f"{where} gives both {values[0]} and {values[-1]} for {name}. Remove one of them.")
    return {name: values[0] for name, values in likeliest.items()}


def _about_norm(head: str, body: str) -> str:
    """Returns the text that may state the normalisation: the header's `norm` lines, or all the prose if it has none.

    Above the first keyword, a line that begins with `norm` may be prose, so it is not taken as a header line.
    """
    keyword_lines = "|".join(rf"\w*{name}[ \t]+(?:{value})[ \t]*$" for name, value in _KEYWORDS.items())
    first_keyword = re.search(rf"^[ \t]*(?:begin_of_head|{keyword_lines})", head, re.MULTILINE | re.IGNORECASE)
    values = _NORM_LINE.findall(head, first_keyword.start() if first_keyword else 0)
    if values:
        return "\n".join(f"norm = {value}" for value in values)
    comments = re.findall(r"^(?![ \t]*gfc).+", body, re.MULTILINE | re.IGNORECASE)
    return "\n".join([_NORM_LINE.sub(r"\nnorm \1\n", head), "", *comments])


def _rows(text: str, begin: int, where: str) -> list[Row]:
    """Returns the rows of coefficients. Any line that does not look like such a row is treated as a comment."""
    rows = []
    for line, content in enumerate(text[begin:].split("\n"), text.count("\n", 0, begin) + 1):
        key, *words = content.split() or [""]
        if key.lower() == "gfc" and (not words or not words[0].isalpha()):
            rows.append((line, words))
        elif key.isalnum() and len(words) >= 3 and all(math.isfinite(number(word)) for word in words[:3]):
            raise InputError(
                f"{where}, line {line}: rows of the type {key[:20]!r} are not supported. Use a static model, which "
                "has only gfc rows."
            )
    return rows
