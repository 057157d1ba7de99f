"""The package's exceptions, and the checks on arguments that all modules share.

A request fails either because its input is invalid or because no transfer was found. Each message says what to change.
"""

import contextlib
import difflib
import functools
import inspect
import itertools
import math
import numbers
import os
import re
import traceback
import types
import typing
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import asteroid_reach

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


@contextlib.contextmanager
def warnings_noted(messages: Iterable[str]) -> Iterator[None]:
    """Adds the warnings in `messages` as notes to an error that ends the block, because no result will hold them."""
    try:
        yield
    except (InputError, NoTransferError) as error:
        for warning in messages:
            error.add_note(warning)
        raise


def warn(message: str) -> None:
    """Issues a warning that points at the nearest caller outside this package."""
    frames = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    own = itertools.takewhile(lambda frame: frame.f_globals.get("__name__", "").startswith("asteroid_reach."), frames)
    warnings.warn(message, stacklevel=len(list(own)) + 1)


def suggestion(name: str, choices: Iterable[str]) -> str:
    """Returns " Did you mean ...?" if `name` is a misspelling of one of `choices`, and otherwise an empty string.

    Names that look alike often mean different things, as `min_thrust` and `max_thrust` do, or `altitude` and
    `latitude`. Each word must therefore be close to its counterpart, and begin with the same letter.
    """

    def is_close(typed: str, right: str) -> bool:
        return typed[:1] == right[:1] and bool(difflib.get_close_matches(typed, [right], cutoff=0.8))

    words = re.findall(r"[^\W_]+", name.lower())
    for choice in choices:
        right = re.findall(r"[^\W_]+", choice)
        if "".join(words) == "".join(right) or (len(words) == len(right) and all(map(is_close, words, right))):
            return f" Did you mean {choice!r}?"
    return ""


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """Returns `value`. Raises an `InputError` that mentions `name` unless it is one of `choices`."""
    if value not in tuple(choices):
        raise InputError(f"{name}: {value!r} is unknown. Use one of {', '.join(choices)}.")
    return str(value)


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


def whole(name: str, value: Any, least: int, greatest: float = math.inf) -> int:
    """Returns `value` as an int. Raises an `InputError` that mentions `name` unless it is a whole number in range.

    A float such as 16.0 or 1e3 is a whole number. A truth value is not.
    """
    number = value.item() if getattr(value, "shape", None) == () else value
    is_number = isinstance(number, numbers.Real) and not isinstance(number, bool)
    if not (is_number and number % 1 == 0 and least <= number <= greatest):
        allowed = f"from {least} to {greatest:,}" if math.isfinite(greatest) else f"of at least {least}"
        raise InputError(f"{name}: {number!r:.60} is not allowed. Give a whole number {allowed}.")
    return int(number)


def checked(public: _Public) -> _Public:
    """Decorates a function or a class so that an argument of the wrong kind raises an `InputError`.

    The annotations decide. An argument may contain text only if its annotation includes `str`. One that is annotated
    as a path or a public class must be that. A name or a path may stand for a `Scenario`, a name for a `Body`, a
    `Front` for its solution, and a single item for a sequence. For a class, the check applies to the constructor and
    the public methods.
    """
    original: Any = public
    if isinstance(original, type):
        for name, member in list(vars(original).items()):
            if name == "__init__" or not name.startswith("_"):
                if isinstance(member, classmethod):
                    setattr(original, name, classmethod(checked(member.__func__)))
                elif inspect.isfunction(member):
                    setattr(original, name, checked(member))
        return public
    annotations = {name: each.annotation for name, each in inspect.signature(original).parameters.items()}

    def conformed(name: str, value: Any) -> Any:
        return _conformed(name, value, annotations.get(name, str))

    @functools.wraps(original)
    def guarded(*arguments: Any, **keywords: Any) -> Any:
        arguments = (*map(conformed, annotations, arguments), *arguments[len(annotations) :])
        return original(*arguments, **{name: conformed(name, value) for name, value in keywords.items()})

    return guarded  # type: ignore[return-value]


def _conformed(name: str, value: Any, annotation: Any) -> Any:
    """Returns `value`, or what it stands for. Any object may be a number, because JAX passes its own in their place."""
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Iterable or (origin is tuple and parts[1:] == (...,)):
        value = (value,) if isinstance(value, numbers.Real) or _is_public(type(value)) else value
        if isinstance(value, list | tuple):
            return tuple(_conformed(name, item, parts[0]) for item in value)
    kinds = set(parts if origin in (types.UnionType, typing.Union) else [annotation])
    if value is None and types.NoneType in kinds:
        return None
    kinds.discard(types.NoneType)
    if all(map(_is_public, kinds)):
        return value if isinstance(value, tuple(kinds)) else _stood_for(name, value, {kind.__name__ for kind in kinds})
    if kinds == {str, Path} and not isinstance(value, str | os.PathLike):
        raise _wrong_kind(name, value, "a path")
    if kinds <= {int, float} and _is_public(type(value)):
        raise _wrong_kind(name, value, "a number")
    # In an annotation such as Mapping[str, float], `str` describes the keys. The values must be numbers.
    if _has_text(value) and not re.search(r"\bstr\b(?!, (int|float|tuple))", str(annotation)):
        raise InputError(f"{name}: {value!r:.60} has text in place of a number. Give a number, in SI units.")
    return value


def _stood_for(name: str, value: Any, kinds: set[str]) -> Any:
    if "Scenario" in kinds and isinstance(value, str | Path):
        return asteroid_reach.load_scenario(value)
    if "Body" in kinds and isinstance(value, str):
        return asteroid_reach.load_body(value)
    if isinstance(value, asteroid_reach.Front) and kinds == {"Solution"} and value.scenario:
        return value.solution
    raise _wrong_kind(name, value, f"an instance of {' or '.join(sorted(kinds))}")


def _is_public(kind: Any) -> bool:
    is_ours = isinstance(kind, type) and kind.__module__.startswith("asteroid_reach.")
    return is_ours and kind.__name__ in dir(asteroid_reach)


def _wrong_kind(name: str, value: Any, wanted: str) -> InputError:
    given = f"{value!r:.60}" if isinstance(value, str | numbers.Real | None) else f"this {type(value).__name__}"
    return InputError(f"{name}: {given} cannot be used here. Give {wanted}, and check the order of the arguments.")


def _has_text(value: Any) -> bool:
    if isinstance(value, list | tuple | Mapping):
        return any(map(_has_text, value.values() if isinstance(value, Mapping) else value))
    return isinstance(value, str)
