"""The package's exceptions, and the checks on arguments that all modules share.

A request fails either because its input is invalid or because no transfer was found. Each message says what to change.
"""

import contextlib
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
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import asteroid_reach

_Public = TypeVar("_Public")

# For a public class, the types that can only mean one of its instances, and the function that returns that instance.
# `_api.py` fills this in, because those functions lie in higher packages than the ones that check their arguments.
STAND_INS: dict[type, tuple[Any, Callable[[Any], Any]]] = {}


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


def numeric(public: _Public) -> _Public:
    """Decorates a function or a class so that an argument of the wrong kind raises an `InputError`.

    The annotations decide. An argument may contain text only if its annotation includes `str`. One that is annotated
    as a path or a public class must be that, or one of its `STAND_INS`. A single item may stand for a sequence. For a
    class, the check applies to the constructor and the public methods.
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

    signature = inspect.signature(original)
    names = list(signature.parameters)
    checks = {name: _check_for(parameter.annotation) for name, parameter in signature.parameters.items()}

    def checked(name: str, value: Any) -> Any:
        return check(name, value) if (check := checks.get(name)) else value

    @functools.wraps(original)
    def guarded(*arguments: Any, **keywords: Any) -> Any:
        arguments = (*map(checked, names, arguments), *arguments[len(names) :])
        keywords = {name: checked(name, value) for name, value in keywords.items()}
        if any(map(_has_text, (*arguments, *keywords.values()))):
            for name, value in signature.bind_partial(*arguments, **keywords).arguments.items():
                # In an annotation such as Mapping[str, float], `str` describes the keys. The values must be numbers.
                takes_text = re.search(r"\bstr\b(?!, (int|float|tuple))", str(signature.parameters[name].annotation))
                if _has_text(value) and not takes_text:
                    raise InputError(
                        f"{name}: {value!r:.60} has text in place of a number. Give a number, in SI units."
                    )
        return original(*arguments, **keywords)

    return guarded  # type: ignore[return-value]


def _check_for(annotation: Any) -> Callable[[str, Any], Any] | None:
    """Returns the function that checks and converts an argument with this `annotation`, if there is one."""
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Iterable or (origin is tuple and parts[1:] == (...,)):
        return functools.partial(_as_sequence, _check_for(parts[0]))
    kinds = set(parts if origin in (types.UnionType, typing.Union) else [annotation])
    required = kinds - {types.NoneType}
    if required == {str, Path}:
        return functools.partial(_as_path, types.NoneType in kinds)
    if required <= {int, float}:
        return _as_number
    return functools.partial(_as_one_of, tuple(kinds)) if all(map(_is_public, required)) else None


def _is_public(kind: Any) -> bool:
    is_ours = isinstance(kind, type) and kind.__module__.startswith("asteroid_reach.")
    return is_ours and kind.__name__ in asteroid_reach.__all__


def _as_sequence(check: Callable[[str, Any], Any] | None, name: str, value: Any) -> Any:
    if isinstance(value, numbers.Real) or _is_public(type(value)):
        value = (value,)
    return tuple(check(name, item) for item in value) if check and isinstance(value, list | tuple) else value


def _as_path(is_optional: bool, name: str, value: Any) -> Any:
    if not isinstance(value, str | os.PathLike) and not (is_optional and value is None):
        raise _wrong_kind(name, value, "a path")
    return value


def _as_number(name: str, value: Any) -> Any:
    """Refuses only the package's own objects, because JAX passes tracers and placeholders in place of numbers."""
    if _is_public(type(value)):
        raise _wrong_kind(name, value, "a number")
    return value


def _as_one_of(kinds: tuple[type, ...], name: str, value: Any) -> Any:
    if isinstance(value, kinds):
        return value
    for kind, (stand_in, convert) in STAND_INS.items():
        if kind in kinds and isinstance(value, stand_in):
            return convert(value)
    wanted = " or ".join(sorted(kind.__name__ for kind in kinds if _is_public(kind)))
    raise _wrong_kind(name, value, f"an instance of {wanted}")


def _wrong_kind(name: str, value: Any, wanted: str) -> InputError:
    given = f"{value!r:.60}" if isinstance(value, str | numbers.Real | None) else f"this {type(value).__name__}"
    return InputError(f"{name}: {given} cannot be used here. Give {wanted}, and check the order of the arguments.")


def _has_text(value: Any) -> bool:
    if isinstance(value, list | tuple | Mapping):
        return any(map(_has_text, value.values() if isinstance(value, Mapping) else value))
    return isinstance(value, str)
