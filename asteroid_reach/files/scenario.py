"""Scenario files."""

import dataclasses
import math
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from asteroid_reach.errors import InputError
from asteroid_reach.files.bundled import DATA, load_body, scenario_names, suggestion
from asteroid_reach.files.harmonics import read_gravity
from asteroid_reach.files.mesh import read_shape
from asteroid_reach.files.text import MEGABYTE, read_text
from asteroid_reach.files.units import is_bare, metres_in, to_si
from asteroid_reach.mission.ends import End, Orbit, OrbitTolerance, State, Tolerance, restated
from asteroid_reach.mission.scenario import MAX_POINTS, Scenario, SolverOptions
from asteroid_reach.physics.body import Body, Spacecraft, require_positive
from asteroid_reach.physics.dynamics import AXES
from asteroid_reach.physics.elements import ELEMENT_UNITS, ELEMENTS
from asteroid_reach.physics.gravity import GRAVITATIONAL_CONSTANT, Gravity
from asteroid_reach.physics.motion import COORDINATES, UNITS
from asteroid_reach.physics.sun import Sun

MAX_BYTES = MEGABYTE
STANDARD_GRAVITY = 9.80665  # m/s², which turns a specific impulse into an exhaust velocity
# Bare numbers below these are almost surely in km/s and in hours.
_LEAST_BARE = {"exhaust_velocity": (100, "km/s"), "rotation_period": (100, "h")}

_TABLES = ("body", "spacecraft", "start", "target", "sun", "constraints", "front", "disturbance", "region", "solver")
_SPACECRAFT_KEYS = ("dry_mass", "propellant", "max_thrust", "exhaust_velocity", "isp", "area", "reflectivity")
_STATE_KEYS = (*COORDINATES, "orbit", "frame")
_BODY_KEYS = (
    "name", "gm", "mass", "density", "gravity", "shape", "length_unit", "degree", "rotation_period", "semi_major_axis",
    "enclosing_radius", "reference_radius", "normalised", "longitudes",
)  # fmt: skip
# The keys that go with each kind of file.
_FILE_KEYS = {
    "gravity": ("gm", "mass", "reference_radius", "normalised", "length_unit", "degree"),
    "shape": ("mass", "density", "longitudes", "length_unit", "degree"),
}


def load_scenario(source: str | Path) -> Scenario:
    """Reads and checks a scenario: a TOML file, or the name of a built-in one such as `"raise"`."""
    path = Path(source)
    if str(source) in scenario_names() and not path.is_file():
        path = DATA / "scenarios" / f"{source}.toml"
    elif path.name == str(source) and not path.suffix and len(path.name) < 100 and not path.exists():
        raise InputError(
            f"scenario: {str(source)!r} is no file and no built-in.{suggestion(str(source), scenario_names())} "
            f"Give a TOML file or one of {', '.join(scenario_names())}."
        )
    text = read_text(path, "scenario", MAX_BYTES)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"scenario: {path} is not valid TOML: {error}. Put each quantity in straight quotes, as in "
            'radius = "6.1 km", and write paths with forward slashes.'
        ) from None
    return _scenario(_Table(document, "", _TABLES), path)


class _Table:
    """One TOML table, whose errors name the field."""

    def __init__(self, entries: Any, name: str, keys: Iterable[str]) -> None:
        self.entries, self.name, keys = entries, name, list(keys)
        if not isinstance(entries, dict):
            raise InputError(f"{name}: must be a table. Write [{name}] on a line of its own, with its keys below.")
        for key in entries:
            if key not in keys:
                raise InputError(f"{self.field(key)}: unknown key.{suggestion(key, keys)} Use {', '.join(keys)}.")

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def field(self, key: str) -> str:
        return f"{self.name}.{key}".lstrip(".")

    def table(self, key: str, keys: Iterable[str]) -> "_Table":
        return _Table(self.entries.get(key, {}), self.field(key), keys)

    def required(self, key: str, unit: str) -> float:
        if key not in self:
            shown = f"NUMBER {unit}".strip()
            raise InputError(f'{self.field(key)}: missing. Add {key} = "{shown}" under [{self.name}].')
        value = self.entries[key]
        number = to_si(value, unit, self.field(key))
        least, likely = _LEAST_BARE.get(key, (0, ""))
        if is_bare(value) and 0 < number < least:
            raise InputError(
                f'{self.field(key)}: a bare {value} means {value} {unit}. Write "{value} {likely}" or "{value} {unit}".'
            )
        return number

    def quantities(self, **units: str) -> dict[str, Any]:
        return {key: self.required(key, unit) for key, unit in units.items() if key in self}

    def positive(self, key: str, unit: str) -> float:
        require_positive(self.field(key), value := self.required(key, unit))
        return value

    def sequence(self, key: str, unit: str) -> tuple[float, ...]:
        values = self.entries[key]
        if not isinstance(values, list) or not 0 < len(values) <= MAX_POINTS:
            raise InputError(
                f'{self.field(key)}: give a list of 1 to {MAX_POINTS} values, like ["1 {unit}", "2 {unit}"].'
            )
        return tuple(to_si(value, unit, self.field(key)) for value in values)

    def ranges(self) -> dict[str, Any]:
        return {key: self.sequence(key, (UNITS | ELEMENT_UNITS)[key]) for key in self.entries}

    def text(self, key: str) -> str:
        if not isinstance(self.entries[key], str):
            raise InputError(f"{self.field(key)}: must be text. Put it in quotes.")
        return self.entries[key].strip()

    def one_of(self, *keys: str) -> str:
        given = [key for key in keys if key in self]
        if len(given) != 1:
            problem = f"{' and '.join(given)} conflict" if given else "something is missing"
            raise InputError(f"{self.name}: {problem}. Give exactly one of {', '.join(keys)} under [{self.name}].")
        return given[0]


def _scenario(root: _Table, path: Path) -> Scenario:
    spacecraft = _spacecraft(root.table("spacecraft", _SPACECRAFT_KEYS))
    start = root.table("start", (*_STATE_KEYS, *ELEMENTS))
    target = root.table("target", (*_STATE_KEYS, *ELEMENTS, "tolerance"))
    front = root.table("front", ("times", "max_time", "points"))
    if "times" in front and "points" in front:
        raise InputError("front: it has both times and points. Give times, or max_time and points.")
    options: dict[str, Any] = {
        "tolerance": _tolerance(target),
        **root.table("constraints", ("min_radius", "max_radius")).quantities(min_radius="m", max_radius="m"),
        **front.quantities(max_time="s"),
        **({"times": front.sequence("times", "s")} if "times" in front else {}),
        **({"points": front.entries["points"]} if "points" in front else {}),
        "region": root.table("region", (*COORDINATES, *ELEMENTS)).ranges(),
        "solver": _solver(root.table("solver", (field.name for field in dataclasses.fields(SolverOptions)))),
    }
    if "disturbance" in root:
        options["disturbance"] = root.table("disturbance", ["acceleration"]).required("acceleration", "m/s^2")
    if "sun" in root:
        sun = root.table("sun", ("distance", "longitude", "latitude"))
        options["sun"] = Sun(sun.required("distance", "m"), **sun.quantities(longitude="rad", latitude="rad"))
    body = _body(root.table("body", _BODY_KEYS), path.parent)
    return Scenario(
        body=body,
        spacecraft=spacecraft,
        start=_end(start, body),
        target=_end(target, body),
        name=path.stem,
        **options,
    )


def _spacecraft(table: _Table) -> Spacecraft:
    masses = table.required("dry_mass", "kg"), table.required("propellant", "kg")
    by_isp = table.one_of("exhaust_velocity", "isp") == "isp"
    exhaust = table.positive("isp", "s") * STANDARD_GRAVITY if by_isp else table.required("exhaust_velocity", "m/s")
    return Spacecraft(
        *masses, table.required("max_thrust", "N"), exhaust, **table.quantities(area="m^2", reflectivity="")
    )


def _by_elements(*tables: _Table) -> bool:
    """Tells whether `tables` give an orbit's elements and not a state. Refuses a mix."""
    elements, state = (
        [table.field(key) for table in tables for key in table.entries if key in keys]
        for keys in (ELEMENTS, _STATE_KEYS)
    )
    if elements and state:
        raise InputError(
            f"{state[0]}: it mixes a state with elements such as {elements[0]}. "
            f"Give either {', '.join(ELEMENTS)}, or {', '.join(COORDINATES)}."
        )
    return bool(elements)


def _tolerance(target: _Table) -> Tolerance | OrbitTolerance:
    table = target.table("tolerance", (*COORDINATES, *ELEMENTS))
    if _by_elements(target, table):
        for place in (place for place in (target, table) if "true_anomaly" in place):
            raise InputError(f"{place.field('true_anomaly')}: a target is a whole orbit. Remove it, or give a state.")
        return OrbitTolerance(**table.quantities(**ELEMENT_UNITS))
    if ("longitude" in target) != ("longitude" in table):
        raise InputError(
            "target.longitude, target.tolerance.longitude: only one is given. "
            "Give both for a rendezvous, or neither to arrive at any longitude."
        )
    needed = {key: table.required(key, UNITS[key]) for key in ("radius", "radial_velocity", "tangential_velocity")}
    return Tolerance(**needed | table.quantities(**UNITS))


def _end(table: _Table, body: Body) -> End:
    if _by_elements(table):
        return Orbit(**{"semi_major_axis": table.required("semi_major_axis", "m")} | table.quantities(**ELEMENT_UNITS))
    radius, given = table.positive("radius", "m"), table.quantities(**UNITS)
    circular = table.one_of("tangential_velocity", "orbit") == "orbit"
    for key in given.keys() - {"radius", "longitude"} if circular else ():
        raise InputError(f"{table.field(key)}: orbit means a circle in the equator. Give tangential_velocity instead.")
    words = {key: table.text(key).lower() for key in ("frame", "orbit") if key in table}
    try:
        state = State(**{"tangential_velocity": 0.0} | given, frame=words.get("frame", "body"))
        return (
            restated(body, State.circular(body, radius, words["orbit"], longitude=state.longitude), state)
            if circular
            else state
        )
    except InputError as error:
        raise InputError(f"{table.name}.{error}") from None


def _solver(table: _Table) -> SolverOptions:
    words = {key: table.text(key) for key in table.entries if key not in ("nodes", "bounds")}
    nodes, bounds = table.table("nodes", (*AXES, "time")).entries, table.table("bounds", COORDINATES).ranges()
    return SolverOptions(**words, nodes=nodes, bounds=bounds)


def _body(table: _Table, folder: Path) -> Body:
    files = [key for key in _FILE_KEYS if key in table]
    sources = tuple(_FILE_KEYS) if files else ("gm", "mass", *_FILE_KEYS)
    source = "name" if "name" in table and not any(key in table for key in sources) else table.one_of(*sources)
    for key in (*_FILE_KEYS["gravity"], *_FILE_KEYS["shape"]):
        if key in table and key not in _FILE_KEYS.get(source, (source,)):
            raise InputError(f"body.{key}: it has no meaning beside body.{source}. Remove it.")
    changes = table.quantities(semi_major_axis="m", enclosing_radius="m")
    if source != "name" or "rotation_period" in table:
        still = table.entries.get("rotation_period") in ("none", "inf", math.inf)
        changes["rotation_period"] = math.inf if still else table.required("rotation_period", "s")
    if source == "name":
        return dataclasses.replace(load_body(table.text("name")), **changes)
    if "name" in table:
        raise InputError(f"body: name and {source} conflict. Give a preset's name or your own body, not both.")
    if source == "gm":
        return Body(Gravity(table.positive("gm", "m^3/s^2")), **changes)
    if source == "mass":
        return Body(Gravity(GRAVITATIONAL_CONSTANT * table.positive("mass", "kg")), **changes)

    path, options = folder / table.text(source).replace("\\", "/"), _file_options(table)
    if source == "shape":
        return dataclasses.replace(read_shape(path, **options), **changes)
    if "mass" in options:
        options["gm"] = GRAVITATIONAL_CONSTANT * options.pop(table.one_of("gm", "mass"))
    return Body(read_gravity(path, **options), name=path.stem, **changes)


def _file_options(table: _Table) -> dict[str, Any]:
    options = table.quantities(mass="kg", density="kg/m^3", gm="m^3/s^2", reference_radius="m")
    options |= {key: table.entries[key] for key in ("degree", "normalised") if key in table}
    if "length_unit" in table:
        options["length_unit"] = metres_in(table.text("length_unit"))
    if "longitudes" in table:
        options["longitudes"] = table.text("longitudes").lower()
    if type(degree := options.get("degree", 0)) is not int or degree < 0:
        raise InputError(f"body.degree: {degree!r} is not allowed. Give a whole number from 0.")
    if type(options.get("normalised", True)) is not bool:
        raise InputError(f"body.normalised: {options['normalised']!r} is not allowed. Write true or false, unquoted.")
    return options
