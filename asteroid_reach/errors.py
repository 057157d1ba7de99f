"""The package's exceptions, and the checks on numeric arguments that all modules share.

A request fails either because its input is invalid or because no transfer was found. Each message says what to change.
"""

import functools
import inspect
import math
import re
from collections.abc import Mapping
from typing import Any, TypeVar

_Public = TypeVar("_Public")


class InputError(ValueError):
    """Raised when a scenario, a file or an argument is invalid.

    The message names the field and says how to correct it. The command line exits with status 2.
    """


class RangeError(InputError):
    """Raised when a number is out of range, possibly because its unit was left out.

    Attributes:
        hints: For each field that may be at fault, the hint to add to the message if that field has no unit.
    """

    def __init__(self, message: str, hints: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.hints = hints or {}


class NoTransferError(RuntimeError):
    """Raised when no verified transfer was found. The command line exits with status 3.

    Attributes:
        cause: The limit that prevents the transfer, which is `"propellant"`, `"time"` or `"constraint"`. It is
            `"numerics"` if a flight was found but failed verification.
    """

    def __init__(self, cause: str, message: str) -> None:
        super().__init__(cause, message)
        self.cause = cause

    def __str__(self) -> str:
        return str(self.args[1])


def positive(name: str, value: Any) -> float:
    """Returns `value` as a float. Raises an `InputError` that mentions `name` unless it is finite and above zero."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 < number < math.inf:
        shown = repr(value) if math.isnan(number) else f"{number:g}"
        raise InputError(f"{name}: {shown} is impossible. Give a finite number above zero.")
    return number


def numeric(public: _Public) -> _Public:
    """Decorates a function or a class so that text in place of a number raises an `InputError`.

    An argument may contain text only if its annotation includes `str`. For a class, the check applies to the
    constructor and the public methods.
    """
    original: Any = public
    if isinstance(original, type):
        for name, member in list(vars(original).items()):
            if name == "__init__" or not name.startswith("_"):
                if isinstance(member, classmethod):
                    setattr(original, name, classmethod(numeric(member.__func__)))
                elif inspect.isfunction(member):
                    setattr(original, name, numeric(member))
        return public

    @functools.wraps(original)
    def guarded(*arguments: Any, **keywords: Any) -> Any:
        if any(map(_has_text, (*arguments, *keywords.values()))):
            signature = inspect.signature(original)
            for name, value in signature.bind_partial(*arguments, **keywords).arguments.items():
                # In an annotation such as Mapping[str, float], `str` describes the keys. The values must be numbers.
                takes_text = re.search(r"\bstr\b(?!, (int|float|tuple))", str(signature.parameters[name].annotation))
                if _has_text(value) and not takes_text:
                    raise InputError(
                        f"{name}: {value!r:.60} has text in place of a number. Give a number, in SI units."
                    )
        return original(*arguments, **keywords)

    return guarded  # type: ignore[return-value]


def _has_text(value: Any) -> bool:
    if isinstance(value, list | tuple | Mapping):
        return any(map(_has_text, value.values() if isinstance(value, Mapping) else value))
    return isinstance(value, str)
