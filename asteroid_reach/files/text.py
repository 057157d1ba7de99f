"""Reading of a user's text file, whatever its encoding and line endings."""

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


def read_bytes(path: Path, field: str, limit: int = 256 * MEGABYTE) -> bytes:
    """Returns the file's bytes. Rejects a file of more than `limit` bytes. Error messages begin with `field`."""
    try:
        if not path.is_file():
            raise InputError(f"{field}: {path} is {'not a file' if path.exists() else 'missing'}. Check the path.")
        if path.stat().st_size > limit:
            raise InputError(f"{field}: {path} is over the limit of {limit // MEGABYTE} MB. Use a smaller file.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{field}: cannot read {path}: {error.strerror}. Check the path and permissions.") from None


def read_text(path: Path, field: str, limit: int = 256 * MEGABYTE) -> str:
    """Returns the file's text with Unix line endings. Error messages begin with `field`."""
    return decode(read_bytes(path, field, limit), f"{field}: {path}")


def decode(data: bytes, where: str) -> str:
    """Decodes the bytes of a text file.

    The encoding is detected from a byte-order mark, or for UTF-16 from a zero byte at the start. Otherwise UTF-8 is
    tried, and then Windows-1252.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Keys, numbers and units are ASCII except for µ, °, ² and ³, so guessing the wrong code page garbles only
        # comments.
        text = "\0" if encoding else data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{where} is not a text file, or is cut short. Save it again as UTF-8.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def number(word: str) -> float:
    """Parses a number, whose exponent may be written with Fortran's D. Returns NaN if `word` is not a number."""
    try:
        return float(word.lower().replace("d", "e"))
    except ValueError:
        return math.nan


def words_of(line: str) -> list[str]:
    """Splits a row at spaces, commas and semicolons. In a row with semicolons, commas are read as decimal marks."""
    return re.sub('[;"]', " ", line.replace(",", "." if ";" in line else " ")).split()
