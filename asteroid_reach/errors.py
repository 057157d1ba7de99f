"""The two ways a request fails, and the checks on numbers that every layer shares. Each message says what to change."""

import difflib
import functools
import inspect
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

_Public = TypeVar("_Public")


class InputError(ValueError):
    """A scenario, file or argument cannot be used. The command line exits with status 2."""


class RangeError(InputError):
    """A number is out of range, as it would be if its unit had been forgotten.

    Attributes:
        hints: For each field that may be at fault, what to say if it was written as a bare number.
    """

    def __init__(self, message: str, hints: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.hints = hints or {}


class NoTransferError(RuntimeError):
    """No verified transfer was found. The command line exits with status 3.

    Attributes:
        cause: What binds: `"propellant"`, `"time"`, `"constraint"`, or `"numerics"` when a flight fails verification.
    """

    def __init__(self, cause: str, message: str) -> None:
        super().__init__(cause, message)
        self.cause = cause

    def __str__(self) -> str:
        return str(self.args[1])


def positive(name: str, value: Any) -> float:
    """Returns the argument called `name` as a finite number above zero, or refuses it."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 < number < math.inf:
        shown = repr(value) if math.isnan(number) else f"{number:g}"
        raise InputError(f"{name}: {shown} is impossible. Give a finite number above zero.")
    return number


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Returns " Did you mean ...?" for the closest of `choices`, or nothing."""
    choices = list(choices)
    close = difflib.get_close_matches(word.lower(), choices, 1) or [c for c in choices if word.lower() in c.split("_")]
    return f" Did you mean {close[0]!r}?" if close else ""


def numeric(public: _Public) -> _Public:
    """Makes a function, or a class's constructor and public methods, refuse text wherever no `str` is annotated."""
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
                # A mapping's keys may be text, and its values still numbers.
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
