"""Writing and reading of result folders, which hold `sigma.csv`, `front.csv`, the trajectories and `summary.json`."""

import contextlib
import csv
import importlib.metadata
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from asteroid_reach.errors import InputError, checked
from asteroid_reach.files.record import damage_reported, plain, require_format, scenario_from
from asteroid_reach.files.results.folder import SUMMARY, TABLE_NAME, Writer, replace_files
from asteroid_reach.files.swap import has_index
from asteroid_reach.files.text import read_bytes, read_text
from asteroid_reach.reach.method.sigma import NO_SIGMA, Sigma
from asteroid_reach.spacecraft.mission.ends import End, units_of
from asteroid_reach.spacecraft.mission.flight import Flight, verified_again
from asteroid_reach.spacecraft.mission.scenario import Scenario, target_set, uses_polyhedron
from asteroid_reach.spacecraft.run.front import Front, comparison
from asteroid_reach.spacecraft.run.solution import Solution

FORMAT, FORMAT_VERSION = "asteroid-reach result", 5
_STARTS_FORMAT = "asteroid-reach table of starts"

_SIGMA = ("time_s", "propellant_kg", "dominated")
_FRONT = ("time_s", "propellant_kg", "target_distance", "trajectory", "drift_m", "delta_v_m_s")
_STATE = ("time_s", "x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s", "mass_kg")
_THRUST = {
    "local": ("thrust_radial_n", "thrust_tangential_n", "thrust_normal_n"),
    "orbit": ("thrust_r_n", "thrust_t_n", "thrust_h_n"),
    "body": ("thrust_x_n", "thrust_y_n", "thrust_z_n"),
}
_ANGLES = ("alpha_rad", "delta_rad", "thrust_n")
_DETAILS = ("grid", "earlier_bands", "solves", "reconstructions", "timings", "sigma_error_before_widening_kg")


@checked
def save_front(front: Front, folder: str | Path) -> None:
    """Writes a front to a result folder, which `load_front` can read.

    The folder receives these files, with all numbers in SI units:

    - `front.csv` has one row for each verified flight.
    - `trajectories/` has a table of the states and the thrust of each flight.
    - `sigma.csv` holds Σ, the front as the value function estimates it.
    - `summary.json` holds the scenario, the warnings and the details of the solve.

    An earlier result in the folder is replaced completely, and all other files are left alone. If writing fails, the
    earlier result is kept.

    Args:
        front: The front to save.
        folder: The folder to write to. It is created if it does not exist.

    Raises:
        InputError: If the folder cannot be written, or if a file that is not part of an earlier result would be
            overwritten.
    """
    names = [f"trajectories/{number:03}.csv" for number in range(1, len(front.flights) + 1)]
    writers = {
        "sigma.csv": _table(_SIGMA, _sigma_rows(front.sigma)),
        "front.csv": _table(_FRONT, map(_front_row, front.flights, names)),
        **dict(zip(names, map(_trajectory, front.flights), strict=True)),
    }
    summary = {
        "utopian_point": dict(zip(("propellant_kg", "time_s"), front.sigma.utopian_point, strict=True)),
        "deadlines_s": front.deadlines,
        "sigma_against_flown": [
            {
                "time_s": time,
                "sigma_kg": level,
                "sigma_error_kg": front.sigma.cost_error(time),
                "flown_kg": flown,
                "error": level / flown - 1 if flown else None,
            }
            for time, level, flown in comparison(front)
        ],
        "sigma_error_kg": front.sigma.error,
        "failures": [{"time_s": time, "reason": reason} for time, reason in front.failures.items()],
        "drift_m": max(flight.drift for flight in front.flights),
        "warnings": front.warnings,
        **front.details,
    }
    replace_files(Path(folder), writers, _summary(FORMAT, front.scenario, summary))


def write_starts(
    folder: Path,
    solution: Solution,
    starts: Sequence[End],
    sigmas: Sequence[Sigma],
    fronts: Mapping[int, Front | str],
) -> None:
    """Writes the results of a query for a table of starts.

    `fronts` maps the number of a start, counted from 1, to its front or to the reason why it has none.
    """
    scenario = solution.scenario
    columns = [f"{name}_{unit.replace('/', '_')}".rstrip("_") for name, unit in units_of(scenario.start).items()]
    best = (plain([*start.vector, *sigma.utopian_point]) for start, sigma in zip(starts, sigmas, strict=True))
    writers = {
        "starts.csv": _table(
            ("start", *columns, "least_propellant_kg", "least_time_s"), ([n, *row] for n, row in enumerate(best, 1))
        ),
        "sigma.csv": _table(
            ("start", *_SIGMA), ((n, *row) for n, sigma in enumerate(sigmas, 1) for row in _sigma_rows(sigma))
        ),
    }
    flights = [
        (number, flight, f"trajectories/{number:04}-{index:03}.csv")
        for number, front in fronts.items()
        if isinstance(front, Front)
        for index, flight in enumerate(front.flights, 1)
    ]
    if fronts:
        writers["front.csv"] = _table(("start", *_FRONT), ((n, *_front_row(f, name)) for n, f, name in flights))
        writers |= {name: _trajectory(flight) for _, flight, name in flights}
    failures = [{"start": number, "reason": front} for number, front in fronts.items() if isinstance(front, str)]
    summary = {"failures": failures, "warnings": solution.warnings}
    replace_files(folder, writers, _summary(_STARTS_FORMAT, scenario, summary))


@checked
def load_front(folder: str | Path) -> Front:
    """Reads a front from a result folder.

    Args:
        folder: A folder that was written by `save_front`, by `asteroid-reach run`, or by `asteroid-reach query` for a
            single start.

    Returns:
        The front, with its scenario, its flights and the estimated front Σ. It has no value function, because a result
            folder does not store one. Each flight is verified again, under the forces and constraints as their classes
            now define them. If one fails, it has `faults`, and the front has a warning and no Σ.

    Raises:
        InputError: If the folder holds no result, is damaged, or has a newer format than this release can read.
    """
    folder = Path(folder)
    with _opened(folder, FORMAT) as (summary, scenario):
        flights = tuple(map(verified_again, _flights(folder, scenario).values()))
        time, cost = _numbers("sigma.csv", _rows(folder, "sigma.csv"), _SIGMA[:2]).T
        if (error := summary.get("sigma_error_kg")) is not None:  # An infinite error is stored as null.
            error = np.array([np.inf if each is None else each for each in error], float).reshape(time.shape)
        return Front(
            scenario,
            flights,
            Sigma(time, cost, error=error) if all(flight.verified for flight in flights) else NO_SIGMA,
            tuple(summary["deadlines_s"]),
            {failure["time_s"]: failure["reason"] for failure in summary["failures"]},
            (*summary["warnings"], *_no_longer_valid(flights)),
            {key: summary[key] for key in _DETAILS if key in summary},
        )


def _no_longer_valid(flights: Sequence[Flight]) -> list[str]:
    if not (failed := [flight for flight in flights if not flight.verified]):
        return []
    return [
        f"{len(failed)} of the {len(flights)} flights fail verification now, so the estimated front (Σ) is not shown. "
        f"The first {' and '.join(failed[0].faults)}. Solve the scenario again."
    ]


def load_flights(folder: Path) -> dict[str, Flight]:
    """Reads the flights in a result folder for one start or for many, without the user's forces and constraints.

    The keys are the file names of their tables.
    """
    with _opened(folder, FORMAT, _STARTS_FORMAT, with_code=False) as (summary, scenario):
        if summary["format"] == FORMAT or (folder / "front.csv").is_file():
            flights = _flights(folder, scenario)
            if not all(map(TABLE_NAME.fullmatch, flights)):
                raise ValueError("front.csv names a table outside trajectories/")
            return flights
    raise InputError(f"result: {folder} has no flights. Run the query again with --fly.")


def require_result(folder: Path) -> None:
    """Rejects a folder that has no summary."""
    if not has_index(folder, SUMMARY, "result"):
        raise InputError(
            f"result: {folder} has no {SUMMARY}. Give a folder that was written by the run or query command."
        )


@contextlib.contextmanager
def _opened(folder: Path, *formats: str, with_code: bool = True) -> Iterator[tuple[dict[str, Any], Scenario]]:
    """Yields the summary and the scenario of a result folder, which must have one of the `formats`.

    An exception inside the `with` block is reported as damage to the folder.
    """
    where = f"result: {folder}"
    require_result(folder)
    with damage_reported(where, "Run the scenario again."):
        summary = json.loads(read_bytes(folder / SUMMARY, SUMMARY))
        name = summary.get("format") if isinstance(summary, dict) else None
        require_format(summary, name if name in formats else formats[0], FORMAT_VERSION, where)
        yield summary, scenario_from(summary["scenario"], summary["format_version"], with_code)


def _flights(folder: Path, scenario: Scenario) -> dict[str, Flight]:
    flights = {}
    for row in _rows(folder, "front.csv"):
        lines = _rows(folder, name := row["trajectory"])
        frame = next((frame for frame, columns in _THRUST.items() if columns[0] in lines[0]), "local")
        table = _numbers(name, lines, (*_STATE, *_THRUST[frame]))
        time, position, velocity, mass, thrust = np.split(table, [1, 4, 7, 8], 1)
        flights[name] = flight = Flight(scenario, time[:, 0], position, velocity, mass[:, 0], thrust, frame=frame)
        if not np.allclose([flight.duration, flight.propellant], [float(row[key]) for key in _FRONT[:2]], atol=0):
            raise ValueError(f"{name} differs from its row in front.csv")
    if not flights:
        raise ValueError("front.csv is empty")
    return flights


def _rows(folder: Path, name: str) -> list[dict[str, str]]:
    return list(csv.DictReader(read_text(folder / name, name).splitlines()))


def _numbers(name: str, lines: list[dict[str, str]], columns: Sequence[str]) -> np.ndarray:
    table = np.array([[float(row[column]) for column in columns] for row in lines]).reshape(-1, len(columns))
    if not np.isfinite(table).all():
        raise ValueError(f"{name} holds a number that is not finite")
    return table


def versions() -> dict[str, str]:
    """Returns the versions of the packages that affect the numerical results."""
    names = ("asteroid-reach", "hj-reachability", "jax", "numpy", "scipy", "clarabel")
    return {name: importlib.metadata.version(name) for name in names}


def _summary(name: str, scenario: Scenario, entries: Mapping[str, Any]) -> dict[str, Any]:
    defaults = {
        "radii_m": scenario.radii,
        "gravity": "polyhedron" if uses_polyhedron(scenario) else "harmonics",
        "tolerance": dict(zip(target_set(scenario).names, scenario.semi_axes, strict=True)),
    }
    header = {"format": name, "format_version": FORMAT_VERSION, "versions": versions()}
    return plain({**header, **entries, "limits": defaults, "scenario": scenario})


def _sigma_rows(sigma: Sigma) -> Iterable[tuple[float, float, int]]:
    return zip(sigma.time.tolist(), sigma.cost.tolist(), sigma.dominated.astype(int).tolist(), strict=True)


def _front_row(flight: Flight, name: str) -> tuple[Any, ...]:
    return flight.duration, flight.propellant, flight.target_distance, name, flight.drift, flight.delta_v


def _trajectory(flight: Flight) -> Writer:
    parts = flight.time, flight.position, flight.velocity, flight.mass, flight.thrust, flight.thrust_angles
    return _table((*_STATE, *_THRUST[flight.frame], *_ANGLES), np.column_stack(parts).tolist())


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> Writer:
    def write(path: Path) -> None:
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(header)
            writer.writerows(rows)

    return write
