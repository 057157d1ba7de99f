"""Building a `Scenario` from the tables of a TOML file."""

import dataclasses
import math
from pathlib import Path
from typing import Any

from asteroid_reach.errors import InputError, checked, positive, whole
from asteroid_reach.files.bodies.harmonics import read_gravity
from asteroid_reach.files.bodies.mesh import read_shape
from asteroid_reach.files.bodies.presets import load_body
from asteroid_reach.files.quantities import bare_numbers_explained, metres_in
from asteroid_reach.files.scenarios.scenario_tables import PLACE_KEYS, STATE_KEYS, Table, read_tables
from asteroid_reach.names import COORDINATES, ELEMENT_UNITS, ELEMENTS, RENDEZVOUS_UNITS, UNITS
from asteroid_reach.spacecraft.mission.ends import (
    AnyTolerance,
    End,
    Orbit,
    OrbitTolerance,
    RendezvousTolerance,
    State,
    Tolerance,
    changed_state,
    require_possible,
    size_of,
)
from asteroid_reach.spacecraft.mission.obstacles import ApproachCone, KeepOut
from asteroid_reach.spacecraft.mission.scenario import Scenario, require_shape
from asteroid_reach.spacecraft.mission.solver_options import SolverOptions
from asteroid_reach.spacecraft.physics.body import Body, Spacecraft, is_inside_any_real_body, may_be_canonical
from asteroid_reach.spacecraft.physics.forces import Sun
from asteroid_reach.spacecraft.physics.gravity import GRAVITATIONAL_CONSTANT, Gravity, to_degree

STANDARD_GRAVITY = 9.80665  # In m/s². It converts a specific impulse to an exhaust velocity.
_RENDEZVOUS = (
    "For a rendezvous on an orbit, give the elements and true_anomaly under [target], "
    "and only position and velocity under [target.tolerance]."
)
# The keys of [body] that may accompany a gravity file or a shape file.
_FILE_KEYS = {
    "gravity": ("gm", "mass", "reference_radius", "normalised", "length_unit", "degree"),
    "shape": ("mass", "density", "longitudes", "length_unit", "degree"),
}


@checked
def load_scenario(source: str | Path) -> Scenario:
    """Reads a scenario from a TOML file, and checks it.

    Args:
        source: The path of a TOML file, or the name of a built-in scenario such as `"raise"`. Relative paths inside the
            file start from the file's folder.

    Returns:
        The scenario, in SI units. It is named after the file.

    Raises:
        InputError: If the file cannot be read, or a key is unknown, missing or invalid. The message names the key.
    """
    root, path = read_tables(source)
    with bare_numbers_explained(root.bare_fields()):
        return _scenario(root, path)


def _scenario(root: Table, path: Path) -> Scenario:
    spacecraft = _spacecraft(root.table("spacecraft"))
    start = root.table("start")
    target = root.table("target")
    front = root.table("front")
    if "times" in front and "points" in front:
        raise InputError("front: times and points cannot both be given. Give either times, or max_time and points.")
    options: dict[str, Any] = {
        "tolerance": _tolerance(target),
        **root.table("constraints").quantities(min_radius="m", max_radius="m", min_altitude="m"),
        "constraints": tuple(map(_keep_out, root.table("constraints").tables("keep_out"))),
        **front.quantities(max_time="s"),
        **({"times": front.sequence("times", "s")} if "times" in front else {}),
        **({"points": front.entries["points"]} if "points" in front else {}),
        "region": root.table("region").ranges(),
        "solver": _solver(root.table("solver")),
    }
    if "disturbance" in root:
        options["disturbance"] = root.table("disturbance").required("acceleration", "m/s^2")
        options["planar_disturbance"] = root.table("disturbance").flag("planar")
    if "approach" in target:
        options["approach"] = _approach(target.table("approach"))
    if "sun" in root:
        sun = root.table("sun")
        options["sun"] = Sun(sun.required("distance", "m"), **sun.quantities(longitude="rad", latitude="rad"))
    body = _body(root.table("body"), path.parent)
    ends = _end(start, body), _end(target, body)
    if not (may_be_canonical(body, spacecraft) and is_inside_any_real_body(body, min(map(size_of, ends)))):
        root.table("spacecraft").require_unit_if_small("exhaust_velocity", "m/s", "km/s")
        if body.spin:
            root.table("body").require_unit_if_small("rotation_period", "s", "h")
    return Scenario(body=body, spacecraft=spacecraft, start=ends[0], target=ends[1], name=path.stem, **options)


def _spacecraft(table: Table) -> Spacecraft:
    masses = table.required("dry_mass", "kg"), table.required("propellant", "kg")
    by_isp = table.one_of("exhaust_velocity", "isp") == "isp"
    exhaust = table.positive("isp", "s") * STANDARD_GRAVITY if by_isp else table.required("exhaust_velocity", "m/s")
    return Spacecraft(
        *masses, table.required("max_thrust", "N"), exhaust, **table.quantities(area="m^2", reflectivity="")
    )


def _keep_out(table: Table) -> KeepOut:
    return KeepOut(table.vector("position", "m"), table.required("radius", "m"))


def _approach(table: Table) -> ApproachCone:
    direction = table.vector("direction", "") if "direction" in table else None
    return ApproachCone(table.required("half_angle", "rad"), direction, **table.quantities(distance="m"))


def _by_elements(*tables: Table) -> bool:
    """Returns whether `tables` give orbital elements rather than a state. Rejects a mixture of the two."""
    elements, state = (
        [table.field(key) for table in tables for key in table.entries if key in keys]
        for keys in (ELEMENTS, (*STATE_KEYS, *PLACE_KEYS))
    )
    if elements and state:
        raise InputError(
            f"{state[0]}: the scenario mixes the coordinates of a state with orbital elements such as {elements[0]}. "
            f"Give either the elements ({', '.join(ELEMENTS)}) or the coordinates ({', '.join(COORDINATES)})."
        )
    return bool(elements)


def _tolerance(target: Table) -> AnyTolerance:
    table = target.table("tolerance")
    if "true_anomaly" in target or any(key in each for key in RENDEZVOUS_UNITS for each in (target, table)):
        return _rendezvous_tolerance(target, table) if _by_elements(target) else _site_tolerance(target, table)
    if _by_elements(target, table):
        if "true_anomaly" in table:
            raise InputError(
                f"{table.field('true_anomaly')}: a target with tolerances on its elements is a whole orbit, so the "
                f"true anomaly cannot have a tolerance. {_RENDEZVOUS}"
            )
        return OrbitTolerance(**table.quantities(**ELEMENT_UNITS))
    if ("longitude" in target) != ("longitude" in table):
        raise InputError(
            "target.longitude, target.tolerance.longitude: only one of these is given. Give both for a rendezvous, or "
            "neither to arrive at any longitude."
        )
    needed = {key: table.required(key, UNITS[key]) for key in ("radius", "radial_velocity", "tangential_velocity")}
    return Tolerance(**needed | table.quantities(**UNITS))


def _site_tolerance(target: Table, table: Table) -> RendezvousTolerance:
    for key in table.entries:
        if key not in RENDEZVOUS_UNITS:
            raise InputError(
                f"{table.field(key)}: the tolerance of a site has only position and velocity. Remove this key, or give "
                "the target and its tolerance in spherical coordinates alone."
            )
    if "position" not in target and "longitude" not in target and "latitude" not in target:
        raise InputError(
            "target.tolerance.position: this tolerance applies only to a target that is one point. Give "
            f"target.position, or the latitude and the longitude of a site. {_RENDEZVOUS}"
        )
    return RendezvousTolerance(**{key: table.required(key, unit) for key, unit in RENDEZVOUS_UNITS.items()})


def _rendezvous_tolerance(target: Table, table: Table) -> RendezvousTolerance:
    if "true_anomaly" not in target:
        raise InputError(f"target.true_anomaly: missing. {_RENDEZVOUS}")
    for key in table.entries:
        if key not in RENDEZVOUS_UNITS:
            raise InputError(
                f"target.true_anomaly, {table.field(key)}: they cannot both be given. {_RENDEZVOUS} To arrive "
                "anywhere on the orbit, remove true_anomaly and give tolerances for the elements."
            )
    return RendezvousTolerance(**{key: table.required(key, unit) for key, unit in RENDEZVOUS_UNITS.items()})


def _end(table: Table, body: Body) -> End:
    if _by_elements(table):
        return Orbit(**{"semi_major_axis": table.required("semi_major_axis", "m")} | table.quantities(**ELEMENT_UNITS))
    if "position" in table or "velocity" in table:
        return _cartesian(table)
    given = table.quantities(**UNITS)
    radius = _radius_at_altitude(table, body, given) if "altitude" in table else table.positive("radius", "m")
    table.one_of("tangential_velocity", "orbit")
    words = {key: table.text(key).lower() for key in ("frame", "orbit") if key in table}
    try:
        return changed_state(body, State(radius=radius, tangential_velocity=0.0), given | words)
    except InputError as error:
        raise InputError(f"{table.name}.{error}") from None


def _cartesian(table: Table) -> State:
    for key in (*COORDINATES, "orbit", "altitude"):
        if key in table:
            raise InputError(
                f"{table.field(key)}: it mixes spherical coordinates with Cartesian ones. Give either position and "
                "velocity, or the spherical coordinates."
            )
    vectors = table.vector("position", "m"), table.vector("velocity", "m/s")
    frame = table.text("frame").lower() if "frame" in table else "body"
    try:
        return State.from_cartesian(*vectors, frame)
    except InputError as error:
        raise InputError(f"{table.name}.{error}") from None


def _radius_at_altitude(table: Table, body: Body, angles: dict[str, float]) -> float:
    table.one_of("radius", "altitude")
    shape, altitude = require_shape(body, table.field("altitude"), "radius"), table.required("altitude", "m")
    require_possible(table.name, angles)
    latitude, longitude = angles.get("latitude", 0.0), angles.get("longitude", 0.0)
    if table.name == "target" and "longitude" not in table and not math.isclose(abs(latitude), math.pi / 2):
        raise InputError("target.longitude: missing. The height of the surface depends on it, so altitude needs it.")
    return positive(
        table.field("altitude") + " plus the surface's radius", shape.radius_at(latitude, longitude) + altitude
    )


def _solver(table: Table) -> SolverOptions:
    words = {key: table.text(key) for key in table.entries if key not in ("nodes", "bounds")}
    nodes, bounds = table.table("nodes").entries, table.table("bounds").ranges()
    return SolverOptions(**words, nodes=nodes, bounds=bounds)


def _body(table: Table, folder: Path) -> Body:
    files = [key for key in _FILE_KEYS if key in table]
    sources = tuple(_FILE_KEYS) if files else ("gm", "mass", *_FILE_KEYS)
    source = "name" if "name" in table and not any(key in table for key in sources) else table.one_of(*sources)
    for key in (*_FILE_KEYS["gravity"], *_FILE_KEYS["shape"]):
        if key in table and key not in (_FILE_KEYS | {"name": ("degree",)}).get(source, (source,)):
            raise InputError(f"body.{key}: this key cannot be used together with body.{source}. Remove it.")
    changes = table.quantities(semi_major_axis="m", enclosing_radius="m")
    changes |= table.quantities(pole_ra="rad", pole_dec="rad", prime_meridian="rad")
    if source != "name" or "rotation_period" in table:
        still = table.entries.get("rotation_period") in ("none", "inf", math.inf)
        changes["rotation_period"] = math.inf if still else table.required("rotation_period", "s")
    if source == "name":
        preset = load_body(table.text("name"))
        if "degree" in table:
            changes |= {"gravity": to_degree(preset.gravity, _file_options(table)["degree"]), "harmonics_only": True}
        return dataclasses.replace(preset, **changes)
    if "name" in table:
        raise InputError(
            f"body: name and {source} conflict. Give either the name of a built-in body or a description of your own "
            "body."
        )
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


def _file_options(table: Table) -> dict[str, Any]:
    options = table.quantities(mass="kg", density="kg/m^3", gm="m^3/s^2", reference_radius="m")
    if "normalised" in table:
        options["normalised"] = table.flag("normalised")
    if "length_unit" in table:
        options["length_unit"] = metres_in(table.text("length_unit"))
    if "longitudes" in table:
        options["longitudes"] = table.text("longitudes").lower()
    if "degree" in table:
        options["degree"] = whole("body.degree", table.entries["degree"], 0)
    return options
