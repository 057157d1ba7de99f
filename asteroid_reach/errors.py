"""The two ways a request fails. Each message says what to change."""

import math
from typing import Any


class InputError(ValueError):
    """A scenario, file or argument cannot be used. The command line exits with status 2."""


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
        raise InputError(f"{name}: {value!r} is impossible. Give a finite number above zero.")
    return number
