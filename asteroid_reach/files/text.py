"""Reading a user's file, however it was saved."""

import codecs
import math
import re
from pathlib import Path

from asteroid_reach.errors import InputError

MEGABYTE = 2**20
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip


def read_bytes(path: Path, field: str, limit: int) -> bytes:
    """Returns the file's bytes, refusing more than `limit` of them. Errors name `field`."""
    try:
        if not path.is_file():
            raise InputError(f"{field}: {path} is {'not a file' if path.exists() else 'missing'}. Check the path.")
        if path.stat().st_size > limit:
            raise InputError(f"{field}: {path} is over the limit of {limit // MEGABYTE} MB. Use a smaller file.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{field}: cannot read {path}: {error.strerror}. Check the path and permissions.") from None


def read_text(path: Path, field: str, limit: int) -> str:
    """Returns the file's text with Unix line ends. Errors name `field`."""
    return decode(read_bytes(path, field, limit), f"{field}: {path}")


def decode(data: bytes, where: str) -> str:
    """Decodes UTF-8, UTF-16 or UTF-32 by its mark or its zero bytes, and anything else as Windows-1252."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Keys, numbers and units are ASCII but for µ, °, ² and ³, so another code page spoils only comments.
        text = "\0" if encoding else data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{where} is not text, or is cut short. Save it again as UTF-8.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def number(word: str) -> float:
    """Reads a number, also with Fortran's D for its exponent. Anything else is NaN."""
    try:
        return float(word.lower().replace("d", "e"))
    except ValueError:
        return math.nan


def words_of(line: str) -> list[str]:
    """Splits a row of numbers at spaces and commas, or at semicolons, where a comma is a decimal one."""
    return re.sub('[;"]', " ", line.replace(",", "." if ";" in line else " ")).split()
