"""Reading of a user's text file, whatever its encoding and line endings."""

import math
import re
from pathlib import Path

import charset_normalizer

from asteroid_reach.errors import InputError

MEGABYTE = 2**20
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"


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
    """Decodes the bytes of a text file, in any of the encodings that editors and spreadsheets save."""
    text = charset_normalizer.from_bytes(data, cp_isolation=_ENCODINGS, threshold=1.0).best()
    if text is None or "\0" in str(text):
        raise InputError(f"{where} is not a text file, or is cut short. Save it again as UTF-8.")
    return re.sub("\r\n?", "\n", str(text).strip("\ufeff\x1a").replace("\xa0", " "))


def number(word: str) -> float:
    """Parses a number, whose exponent may be written with Fortran's D. Returns NaN if `word` is not a number."""
    try:
        return float(word.lower().replace("d", "e"))
    except ValueError:
        return math.nan


def words_of(line: str) -> list[str]:
    """Splits a row at spaces, commas and semicolons. In a row with semicolons, commas are read as decimal marks."""
    return re.sub('[;"]', " ", line.replace(",", "." if ";" in line else " ")).split()
