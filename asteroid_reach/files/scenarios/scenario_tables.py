"""Parsing of a scenario file into tables, with a check that every key is known.

This module must not import JAX, so that a mistyped key is reported without waiting for that import.
"""

import tomllib
from pathlib import Path
from typing import Any

from asteroid_reach.errors import InputError, positive, suggestion
from asteroid_reach.files.bundled import DATA, scenario_names
from asteroid_reach.files.quantities import is_bare, to_si
from asteroid_reach.files.text import MEGABYTE, read_text
from asteroid_reach.names import AXES, COORDINATES, ELEMENT_UNITS, ELEMENTS, MAX_POINTS, RENDEZVOUS_UNITS, UNITS

STATE_KEYS = (*COORDINATES, "orbit", "frame")
PLACE_KEYS = ("position", "velocity", "altitude")
# A bare number below this was almost certainly meant to be in km/s or in hours, unless the units are canonical.
_LEAST_BARE = 100
_KEYS = {
    "": ("body", "spacecraft", "start", "target", "sun", "constraints", "front", "disturbance", "region", "solver"),
    "body": (
        "name", "gm", "mass", "density", "gravity", "shape", "length_unit", "degree", "rotation_period",
        "semi_major_axis", "enclosing_radius", "reference_radius", "normalised", "longitudes",
        "pole_ra", "pole_dec", "prime_meridian",
    ),
    "spacecraft": ("dry_mass", "propellant", "max_thrust", "exhaust_velocity", "isp", "area", "reflectivity"),
    "start": (*STATE_KEYS, *PLACE_KEYS, *ELEMENTS),
    "target": (*STATE_KEYS, *PLACE_KEYS, *ELEMENTS, "tolerance", "approach"),
    "target.approach": ("half_angle", "direction", "distance"),
    "target.tolerance": (*COORDINATES, *ELEMENTS, *RENDEZVOUS_UNITS),
    "sun": ("distance", "longitude", "latitude"),
    "constraints": ("min_radius", "max_radius", "min_altitude", "keep_out"),
    "constraints.keep_out": ("position", "radius"),
    "front": ("times", "max_time", "points"),
    "disturbance": ("acceleration", "planar"),
    "region": (*COORDINATES, *ELEMENTS),
    "solver": ("accuracy", "scheme", "time_axis", "integrator", "nodes", "bounds"),
    "solver.nodes": (*AXES, "time"),
    "solver.bounds": COORDINATES,
}  # fmt: skip


def read_tables(source: str | Path) -> tuple["Table", Path]:
    """Returns the root table and the path of a TOML file or a built-in scenario."""
    path = Path(source)
    if str(source) in scenario_names() and not path.is_file():
        path = DATA / "scenarios" / f"{source}.toml"
    elif path.name == str(source) and not path.suffix and len(path.name) < 100 and not path.exists():
        raise InputError(
            f"scenario: {str(source)!r} is neither a file nor a built-in "
            f"scenario.{suggestion(str(source), scenario_names())} Give a TOML file or one of "
            f"{', '.join(scenario_names())}."
        )
    text = read_text(path, "scenario", MEGABYTE)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"scenario: {path} is not valid TOML: {error}. Put each quantity in straight quotes, as in "
            'radius = "6.1 km", and write paths with forward slashes.'
        ) from None
    return Table(document, ""), path


class Table:
    """One table of a scenario file. Its error messages name the field at fault.

    The constructor checks the keys of this table and of all the tables inside it.
    """

    def __init__(self, entries: Any, name: str) -> None:
        self.entries, self.name, keys = entries, name, _KEYS[name]
        if not isinstance(entries, dict):
            raise InputError(f"{name}: this must be a table. Write [{name}] on a line of its own, with its keys below.")
        for key in entries:
            if key not in keys:
                raise InputError(
                    f"{self.field(key)}: this key is unknown.{suggestion(key, keys)} The allowed keys "
                    f"are {', '.join(keys)}."
                )
            if self.field(key) in _KEYS:
                self.tables(key)

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def field(self, key: str) -> str:
        return f"{self.name}.{key}".lstrip(".")

    def table(self, key: str) -> "Table":
        return Table(self.entries.get(key, {}), self.field(key))

    def tables(self, key: str) -> list["Table"]:
        """Returns the tables under `key`. Only keep-out balls may be repeated, as `[[constraints.keep_out]]`."""
        entries = self.entries.get(key, [])
        listed = entries if key == "keep_out" and isinstance(entries, list) else [entries]
        return [Table(each, self.field(key)) for each in listed]

    def bare_fields(self) -> set[str]:
        """Returns the fields of this table and its subtables that hold a number without a unit."""
        fields = set[str]()
        for key, value in self.entries.items():
            if self.field(key) in _KEYS:
                fields.update(*(table.bare_fields() for table in self.tables(key)))
            elif any(map(is_bare, value if isinstance(value, list) else [value])):
                fields.add(self.field(key))
        return fields

    def required(self, key: str, unit: str) -> float:
        if key not in self:
            shown = f"NUMBER {unit}".strip()
            raise InputError(f'{self.field(key)}: missing. Add {key} = "{shown}" under [{self.name}].')
        return to_si(self.entries[key], unit, self.field(key))

    def require_unit_if_small(self, key: str, unit: str, likely: str) -> None:
        """Rejects a bare number that is so small in the SI `unit` that it was probably meant in the `likely` one."""
        if key in self and is_bare(value := self.entries[key]) and 0 < self.required(key, unit) < _LEAST_BARE:
            raise InputError(
                f"{self.field(key)}: without a unit, {value} means {value} {unit}, which is unusually small. Write "
                f'"{value} {likely}" or "{value} {unit}".'
            )

    def quantities(self, **units: str) -> dict[str, Any]:
        return {key: self.required(key, unit) for key, unit in units.items() if key in self}

    def positive(self, key: str, unit: str) -> float:
        return positive(self.field(key), self.required(key, unit))

    def sequence(self, key: str, unit: str) -> tuple[float, ...]:
        values = self.entries[key]
        if not isinstance(values, list) or not 0 < len(values) <= MAX_POINTS:
            raise InputError(
                f'{self.field(key)}: give a list of 1 to {MAX_POINTS} values, such as ["1 {unit}", "2 {unit}"].'
            )
        return tuple(to_si(value, unit, self.field(key)) for value in values)

    def vector(self, key: str, unit: str) -> tuple[float, ...]:
        if not isinstance(values := self.entries.get(key), list) or len(values) != 3:
            example = ", ".join(f'"{number} {unit}"' if unit else str(number) for number in (1, 0, 2))
            raise InputError(f"{self.field(key)}: give three components, as in {key} = [{example}].")
        return self.sequence(key, unit)

    def ranges(self) -> dict[str, Any]:
        return {key: self.sequence(key, (UNITS | ELEMENT_UNITS)[key]) for key in self.entries}

    def text(self, key: str) -> str:
        if not isinstance(self.entries[key], str):
            raise InputError(f"{self.field(key)}: the value must be text. Put it in quotes.")
        return self.entries[key].strip()

    def flag(self, key: str) -> bool:
        if not isinstance(value := self.entries.get(key, False), bool):
            raise InputError(f"{self.field(key)}: {value!r} is not allowed. Write true or false, without quotes.")
        return value

    def one_of(self, *keys: str) -> str:
        given = [key for key in keys if key in self]
        if len(given) != 1:
            problem = f"{' and '.join(given)} conflict" if given else "a required key is missing"
            raise InputError(f"{self.name}: {problem}. Give exactly one of {', '.join(keys)} under [{self.name}].")
        return given[0]
