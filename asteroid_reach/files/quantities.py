"""Conversion of the quantities that users write, such as "5.2 km", to numbers in SI units."""

import contextlib
import functools
import math
import re
from collections.abc import Container, Iterator
from typing import Any

from asteroid_reach.errors import InputError, RangeError, positive

_QUANTITY = re.compile(r"\s*([-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)
# Pint evaluates any arithmetic and drops commas, so it would read "1,5 km" as 15 km. We therefore parse the number
# ourselves, and pass Pint only products of units with small powers.
_FACTOR = r"\(?(?:[^\W\d]|°)++(?:\s*(?:\^|\*\*)\s*-?\d|⁻[¹²³])?\)?"
_UNIT = re.compile(rf"{_FACTOR}(?:\s*[*/·]?\s*{_FACTOR}){{0,5}}")
_MAX_LENGTH = 100
_FULL_TURN = 6.3  # In rad, rounded up.
# Units that are unambiguous in upper or lower case. The list leaves out mm and mN, because M means mega.
_ANY_CASE = {name: name for name in (
    "km", "m", "cm", "au", "meter", "meters", "metre", "metres", "kilometer", "kilometers", "kilometre", "kilometres",
    "kg", "g", "cc", "t", "tonne", "tonnes", "s", "sec", "secs", "seconds", "min", "mins", "minutes", "h", "hr", "hrs",
    "hour", "hours", "d", "day", "days", "deg", "degree", "degrees", "rad", "radians", "newton", "newtons",
)} | {"n": "N", "kn": "kN"}  # fmt: skip
# Units that Pint reads differently from what a user would mean. Each has Pint's reading and the spelling to use.
_TRAPS = {"mt": ("1 kg", "t for a tonne"), "mton": ("0.9 kg", "t for a tonne"), "gr": ("a grain", "g for a gram")}


@functools.cache
def _registry() -> Any:
    import pint  # The import takes half a second, and a file without units does not need it.

    return pint.UnitRegistry()


def to_si(value: Any, unit: str, field: str) -> float:
    """Converts a string with a unit, or a bare number in SI units, to a finite number in the SI `unit`.

    Error messages begin with `field`.
    """
    example = f'Write a number and a unit, such as "1.5 {unit}".' if unit else "Write a plain number, such as 0.1."
    shown = repr(value)[:_MAX_LENGTH]
    if isinstance(value, str):
        match = _QUANTITY.fullmatch(re.sub("[−–]", "-", value)) if len(value) <= _MAX_LENGTH else None
        given = _spelled_out(match[2]) if match else ""
        if not match or (given and not _UNIT.fullmatch(given)):
            comma = " Use a decimal point, and no thousands separator." if "," in value else ""
            raise InputError(f"{field}: {shown} is not a quantity. {example}{comma}")
        number = float(match[1].replace("_", ""))
        try:
            number *= _factor(given, unit) if given else 1.0
        except InputError as error:
            raise InputError(f"{field}: {error}") from None
    elif isinstance(value, int | float) and not isinstance(value, bool):
        number = float(value) if abs(value) < 1e300 else math.inf
    else:
        raise InputError(f"{field}: {shown} is not a quantity. {example}")
    if not math.isfinite(number):
        raise InputError(f"{field}: {shown} is not finite. {example}")
    # An angle in radians is seldom over a full turn, and seldom an integer above 1.
    if unit == "rad" and is_bare(value) and (abs(number) > _FULL_TURN or (isinstance(value, int) and abs(value) > 1)):
        raise InputError(
            f'{field}: {number:g} has no unit, so it could be in degrees or in radians. Write "{number:g} deg" or '
            f'"{number:g} rad".'
        )
    return number


def is_unit(given: str, unit: str) -> bool:
    """Returns whether `given` is empty, or a unit that converts to `unit`."""
    try:
        return bool(to_si(f"1 {given}", unit, ""))
    except InputError:
        return False


def is_bare(value: Any) -> bool:
    """Returns whether a quantity is a bare number, which is one without a unit. It may be a number or a string."""
    return not isinstance(value, str) or not (match := _QUANTITY.fullmatch(value)) or not match[2]


@contextlib.contextmanager
def bare_numbers_explained(bare_fields: Container[str]) -> Iterator[None]:
    """Adds a hint about units to a `RangeError`, if a field that may have caused it was written without a unit."""
    try:
        yield
    except RangeError as error:
        for field, hint in error.hints.items():
            if field in bare_fields:
                raise InputError(f"{error} {field} has no unit. {hint}") from None
        raise


def metres_in(length_unit: float | str | None) -> float | None:
    """Returns the length in metres of a unit such as `"km"`, `"10 m"` or 1000."""
    if isinstance(length_unit, str):
        counted = _QUANTITY.fullmatch(length_unit)
        length_unit = to_si(length_unit if counted else f"1 {length_unit}", "m", "body.length_unit")
    return None if length_unit is None else positive("body.length_unit", length_unit)


@functools.lru_cache(256)
def _spelled_out(given: str) -> str:
    """Rewrites a unit in a form that Pint accepts: m3, m³ and m^(3) become m^3, and ms-1 becomes m s^-1."""
    given = re.sub(r"\bmetric[ _]tons?\b", "tonne", given.replace("º", "°").replace("⋅", "·"), flags=re.IGNORECASE)
    given = re.sub("⁻?[¹²³]", lambda power: power[0].translate(str.maketrans("⁻¹²³", "-123")), given)
    given = re.sub(r"(?<=[^\W\d])(?:(?:\^|\*\*)[({](-?\d)[)}]|(-?\d))(?!\d)", r"^\1\2", given)
    given = re.sub(r"\b([ck]?m)s(?=(\^|\*\*)-)", r"\1 s", given)
    return re.sub(r"(?<=\w)\.(?=[^\W\d])", " ", given).removesuffix(".")


@functools.lru_cache(256)
def _factor(given: str, unit: str) -> float:
    if not unit:
        raise InputError(f"this value is dimensionless, so it cannot have the unit {given!r}. Write a plain number.")
    for word in re.findall(r"[^\W\d]+", given):
        if re.fullmatch("(kilo|mega|giga|k)?tons?", word, re.IGNORECASE):
            raise InputError("a ton could be a tonne of 1000 kg or a US short ton of 907.18 kg. Write t or short_ton.")
        if word != "Mt" and (trap := _TRAPS.get(word.lower().removesuffix("s"))):
            raise InputError(f"{word!r} would be read as {trap[0]}. Write {trap[1]}.")
    if given == unit:
        return 1.0
    recased = re.sub(r"[^\W\d]+", lambda word: _ANY_CASE.get(word[0].lower(), word[0]), given)
    try:
        one, wanted = (_registry().Quantity(1.0, each).to_root_units() for each in (recased, unit))
    except Exception:  # Pint can raise its own errors, those of the tokenizer, and several built-in ones.
        remedy = f"Use {unit} or a multiple of it. Prefixes are case-sensitive."
        raise InputError(f"the unit {given!r} is unknown. {remedy}") from None
    if one.units != wanted.units:  # Root units are compared, because Pint's dimensions leave out the radian.
        raise InputError(f"{given!r} has the wrong dimension. Use a unit that converts to {unit}.")
    return float(_registry().convert(1.0, recased, unit))
