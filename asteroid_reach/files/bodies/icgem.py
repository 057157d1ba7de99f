"""Reading of ICGEM `.gfc` gravity files, which may have prose above the header and comments below it."""

import math
import re

import numpy as np

from asteroid_reach.errors import InputError
from asteroid_reach.files.bodies.coefficients import Row, kept_degree, require_last_row, table_of
from asteroid_reach.files.bodies.conventions import NORMALISATION
from asteroid_reach.files.text import number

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
