"""Conversion of a scenario to and from JSON data, and checks on stored formats.

The record holds the whole scenario, so a result or a store depends on no other file. Infinity is stored as null,
except in the fields of a force or a constraint, where null is None.
"""

import base64
import contextlib
import dataclasses
import importlib.metadata
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from asteroid_reach.errors import InputError
from asteroid_reach.spacecraft.mission.constraint import Constraint
from asteroid_reach.spacecraft.mission.ends import Orbit, OrbitTolerance, RendezvousTolerance, State, Tolerance
from asteroid_reach.spacecraft.mission.obstacles import ApproachCone
from asteroid_reach.spacecraft.mission.scenario import Scenario
from asteroid_reach.spacecraft.mission.solver_options import SolverOptions
from asteroid_reach.spacecraft.physics.body import Body, Spacecraft
from asteroid_reach.spacecraft.physics.forces import Force, Sun, UnknownForce
from asteroid_reach.spacecraft.physics.gravity import Gravity
from asteroid_reach.spacecraft.physics.surface import Shape

# The version of result folders and of stores. `migrations` converts the earlier ones to it.
FORMAT_VERSION = 5
# Each kind of tolerance is recognised by a key that the other kinds do not have.
_TOLERANCES = {"radius": Tolerance, "eccentricity": OrbitTolerance, "position": RendezvousTolerance}
_FLOAT = "float"
_MESH = ("vertices", "<f8"), ("faces", "<i4")


def plain(value: Any) -> Any:
    """Converts dataclasses, arrays and tuples to the dictionaries and lists that `json` can write."""
    if isinstance(value, Force | Constraint):
        value = {"kind": type(value).__name__, "fields": _with_infinities(_fields(value))}
    if isinstance(value, Shape):  # As lists of numbers, a large mesh would take seconds to write and to read.
        return {name: base64.b64encode(getattr(value, name).astype(kind).tobytes()).decode() for name, kind in _MESH}
    if dataclasses.is_dataclass(value):
        value = _fields(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _fields(instance: Any) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in dataclasses.fields(instance)}


def _with_infinities(value: Any) -> Any:
    """Replaces each number that JSON cannot hold by a record such as `{"float": "-inf"}`."""
    if isinstance(value, dict):
        return {key: _with_infinities(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return tuple(map(_with_infinities, value))
    return {_FLOAT: str(value)} if isinstance(value, float) and not math.isfinite(value) else value


def _restored(value: Any) -> Any:
    """Undoes `_with_infinities` for one field."""
    if isinstance(value, tuple):
        return tuple(map(_restored, value))
    return float(value[_FLOAT]) if isinstance(value, dict) else value


def frozen(value: Any) -> Any:
    """Converts the lists in JSON data back to tuples."""
    if isinstance(value, dict):
        return {key: frozen(item) for key, item in value.items()}
    return tuple(map(frozen, value)) if isinstance(value, list) else value


def scenario_from(record: dict[str, Any], with_code: bool = True) -> Scenario:
    """Rebuilds a scenario from the record that `plain` made of it.

    Without `with_code`, the user's classes are not needed. The constraints are then left out, and each force is an
    `UnknownForce`.
    """
    fields = frozen(record)
    body = fields["body"]
    body |= {
        "gravity": Gravity(**body["gravity"]),
        "rotation_period": body["rotation_period"] or math.inf,
        "outline": body["outline"] and np.array(body["outline"]),
        "surface": body["surface"] and np.array(body["surface"]),
        "shape": body["shape"] and _shape_from(body["shape"]),
    }
    parts: dict[str, Any] = {"body": Body, "spacecraft": Spacecraft, "solver": SolverOptions, "sun": Sun}
    parts |= {"approach": ApproachCone}
    parts |= {name: State if "radius" in fields[name] else Orbit for name in ("start", "target")}
    parts["tolerance"] = next(kind for key, kind in _TOLERANCES.items() if key in fields["tolerance"])
    built = {
        name: kind(**fields[name]) for name, kind in parts.items() if name not in ("sun", "approach") or fields[name]
    }
    for name, base in (("forces", Force), ("constraints", Constraint)):
        built[name] = tuple(_addition(each, base) for each in fields[name] if with_code)
    if not with_code and fields["forces"]:
        built["forces"] = (UnknownForce(),)
    return Scenario(**fields | built)


def _addition(record: dict[str, Any], base: type) -> Any:
    """Rebuilds a force or a constraint."""
    return kind_named(record["kind"], base)(**{name: _restored(value) for name, value in record["fields"].items()})


def _shape_from(record: dict[str, str]) -> Shape:
    return Shape(*(np.frombuffer(base64.b64decode(record[name]), kind).reshape(-1, 3) for name, kind in _MESH))


class _UnknownKindError(LookupError):
    """A record names a force or a constraint whose class the program has not defined."""


def kind_named(name: str, base: Any) -> Any:
    """Returns the latest subclass of `base` that has this `name`. Nothing is imported, so a record runs no code."""
    kinds = base.__subclasses__()
    for kind in kinds:
        kinds += kind.__subclasses__()
    if not (named := [kind for kind in kinds if kind.__name__ == name]):
        raise _UnknownKindError(f"needs the {base.__name__.lower()} {name}. Define that class in Python first.")
    return named[-1]


def require_format(header: Any, name: str, where: str) -> None:
    """Rejects a `header` whose format is not `name`, or whose format version is newer than this release's."""
    if not isinstance(header, Mapping) or header.get("format") != name or type(header.get("format_version")) is not int:
        raise InputError(f"{where} is not an {name}. Check the path.")
    if header["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{where} has format version {header['format_version']}, but this release reads only up to version "
            f"{FORMAT_VERSION}. Upgrade asteroid-reach."
        )


@contextlib.contextmanager
def damage_reported(where: str, remedy: str) -> Iterator[None]:
    """Converts any exception from reading a broken file to an `InputError` that says that the file is damaged."""
    try:
        yield
    except _UnknownKindError as error:
        raise InputError(f"{where} {error}") from None
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError) as error:
        if isinstance(error, InputError) and str(error).startswith(where):
            raise
        for cause in (error, error.__context__):
            if isinstance(cause, PermissionError):
                raise InputError(f"{where} cannot be read: {cause}. Get permission to read it.") from None
        if isinstance(error, InputError):
            raise InputError(f"{where} is damaged: {error} {remedy}") from None
        raise InputError(f"{where} is damaged ({type(error).__name__}: {str(error)[:200]}). {remedy}") from None


def versions() -> dict[str, str]:
    """Returns the versions of the packages that affect the numerical results."""
    names = ("asteroid-reach", "hj-reachability", "jax", "numpy", "scipy", "clarabel")
    return {name: importlib.metadata.version(name) for name in names}
