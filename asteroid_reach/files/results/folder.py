"""Writes and reads result folders, which hold `sigma.csv`, `front.csv`, the trajectories and `summary.json`.

The summary lists the package's own files, and a new result replaces only those.
"""

import contextlib
import csv
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from asteroid_reach.errors import InputError, checked
from asteroid_reach.files.migrations import scenario_record
from asteroid_reach.files.record import FORMAT_VERSION, damage_reported, plain, require_format, scenario_from, versions
from asteroid_reach.files.swap import IN_THE_WAY, has_index, replacing, reserved, write_errors_reported
from asteroid_reach.files.text import read_bytes, read_text
from asteroid_reach.reach.method.front import Front, Reconstruction, comparison
from asteroid_reach.reach.method.sigma import NO_SIGMA, Sigma
from asteroid_reach.spacecraft.mission.ends import End, units_of
from asteroid_reach.spacecraft.mission.flight import Flight, verified_again
from asteroid_reach.spacecraft.mission.scenario import Scenario, target_set, uses_polyhedron
from asteroid_reach.spacecraft.run.solution import Solution

FORMAT = "asteroid-reach result"
_STARTS_FORMAT = "asteroid-reach table of starts"

_SIGMA = ("time_s", "propellant_kg", "dominated")
_FRONT = ("time_s", "propellant_kg", "target_distance", "trajectory", "drift_m", "delta_v_m_s")
_OWN_FRONT = ("time", "cost", "terminal_cost", "trajectory")
_STATE = ("time_s", "x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s", "mass_kg")
_THRUST = {
    "local": ("thrust_radial_n", "thrust_tangential_n", "thrust_normal_n"),
    "orbit": ("thrust_r_n", "thrust_t_n", "thrust_h_n"),
    "body": ("thrust_x_n", "thrust_y_n", "thrust_z_n"),
}
_ANGLES = ("alpha_rad", "delta_rad", "thrust_n")
_DETAILS = ("grid", "earlier_bands", "solves", "reconstructions", "timings", "sigma_error_before_widening_kg")
SUMMARY = "summary.json"
TABLE_NAME = re.compile(r"trajectories/[\d-]+\.csv")
# These match every file name that a run writes, and every name that an export adds. Any other name in a summary's list
# of files is ignored, so that a changed summary cannot cause a user's file to be removed.
_OURS = re.compile(rf"(sigma|front|starts)\.csv|(front|transfer|history)\.png|{TABLE_NAME.pattern}|summary\.json")
_EXPORTED = re.compile(r"trajectories/[\d-]+\.oem")
# This matches a list of numbers in indented JSON. It cannot match inside a string, because JSON escapes the line breaks
# in a string.
_NUMBER_LIST = re.compile(r"\[\n[-+\d.e,\s]+\]")
_FIELD = "--out"

Writer = Callable[[Path], Any]


@checked
def save_front(front: Front, folder: str | Path) -> None:
    """Writes a front to a result folder, which `load_front` can read.

    The folder receives these files, with a spacecraft's numbers in SI units:

    - `front.csv` has one row for each verified trajectory.
    - `trajectories/` has a table of the states and the controls of each.
    - `sigma.csv` holds Σ, the front as the value function estimates it.
    - `summary.json` holds any scenario, the warnings and the details of the solve.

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
    time, cost, unit = ("time_s", "propellant_kg", "_kg") if front.scenario else ("time", "cost", "")
    writers = {
        "sigma.csv": _table((time, cost, "dominated"), _sigma_rows(front.sigma)),
        "front.csv": _table(_FRONT if front.scenario else _OWN_FRONT, map(_front_row, front.flights, names)),
        **dict(zip(names, map(_trajectory, front.flights), strict=True)),
    }
    against = (time, f"sigma{unit}", f"flown{unit}", f"sigma_error{unit}", "error")
    rows = [
        (*row, front.sigma.cost_error(row[0]), row[1] / row[2] - 1 if row[2] else None) for row in comparison(front)
    ]
    summary = {
        "utopian_point": dict(zip((cost, time), front.sigma.utopian_point, strict=True)),
        time.replace("time", "deadlines"): front.deadlines,
        "sigma_against_flown": [dict(zip(against, row, strict=True)) for row in rows],
        f"sigma_error{unit}": front.sigma.error,
        "sigma_time_error": front.sigma.time_error,
        "failures": [{time: deadline, "reason": reason} for deadline, reason in front.failures.items()],
        **({"drift_m": max(flight.drift for flight in front.flights)} if front.scenario else {}),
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
        The front, with its trajectories, Σ and any scenario. It has no value function, because a result
            folder does not store one. Each flight is verified again, under the forces and constraints as their classes
            now define them. If one fails, it has `faults`, and the front has a warning and no Σ. A
            trajectory of your own dynamics cannot be verified again, because the folder holds no code.

    Raises:
        InputError: If the folder holds no result, is damaged, or has a newer format than this release can read.
    """
    folder = Path(folder)
    with _opened(folder, FORMAT) as (summary, scenario):
        time, cost, unit = ("time_s", "propellant_kg", "_kg") if scenario else ("time", "cost", "")
        paths = tuple(_trajectories(folder, scenario).values())
        paths = tuple(map(verified_again, paths)) if scenario else paths
        times, costs = _numbers("sigma.csv", _rows(folder, "sigma.csv"), (time, cost)).T
        if (error := summary.get(f"sigma_error{unit}")) is not None:  # An infinite error is stored as null.
            error = np.array([np.inf if each is None else each for each in error], float).reshape(times.shape)
        sigma = Sigma(times, costs, error=error, time_error=summary.get("sigma_time_error"))
        return Front(
            paths,
            sigma if all(path.verified for path in paths) else NO_SIGMA,
            tuple(summary[time.replace("time", "deadlines")]),
            {failure[time]: failure["reason"] for failure in summary["failures"]},
            (*summary["warnings"], *_no_longer_valid(paths)),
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
        if not scenario:
            raise InputError(f"result: {folder} is not that of a spacecraft, so it has no ephemeris.")
        if summary["format"] == FORMAT or (folder / "front.csv").is_file():
            flights = _trajectories(folder, scenario)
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
def _opened(folder: Path, *formats: str, with_code: bool = True) -> Iterator[tuple[dict[str, Any], Any]]:
    """Yields the summary and the scenario of a result folder, which must have one of the `formats`.

    An exception inside the `with` block is reported as damage to the folder.
    """
    where = f"result: {folder}"
    require_result(folder)
    with damage_reported(where, "Run the scenario again."):
        summary = json.loads(read_bytes(folder / SUMMARY, SUMMARY))
        name = summary.get("format") if isinstance(summary, dict) else None
        require_format(summary, name if name in formats else formats[0], where)
        record = summary["scenario"]
        yield summary, record and scenario_from(scenario_record(record, summary["format_version"]), with_code)


def _trajectories(folder: Path, scenario: Scenario | None) -> dict[str, Any]:
    """Reads the table of each row of `front.csv`. The keys are their file names."""
    paths = dict[str, Reconstruction]()
    for row in _rows(folder, "front.csv"):
        lines = _rows(folder, name := row["trajectory"])
        if scenario:
            frame = next((frame for frame, columns in _THRUST.items() if columns[0] in lines[0]), "local")
            table = _numbers(name, lines, (*_STATE, *_THRUST[frame]))
            paths[name] = Flight(table[:, 0], table[:, 1:-3], table[:-1, -3:], scenario, frame, faults=())
        else:
            table, last = _numbers(name, lines, list(lines[0])), list(lines[0]).index("budget") + 1
            parts, paid = (table[:, 0], table[:, 1:last], table[:-1, last:]), float(row["terminal_cost"])
            paths[name] = Reconstruction(*parts, faults=(), terminal_cost=paid)
        listed = [float(row[key]) for key in (_FRONT if scenario else _OWN_FRONT)[:2]]
        if not np.allclose([paths[name].duration, paths[name].cost], listed, atol=0):
            raise ValueError(f"{name} differs from its row in front.csv")
    if not paths:
        raise ValueError("front.csv is empty")
    return paths


def _rows(folder: Path, name: str) -> list[dict[str, str]]:
    return list(csv.DictReader(read_text(folder / name, name).splitlines()))


def _numbers(name: str, lines: list[dict[str, str]], columns: Sequence[str]) -> np.ndarray:
    table = np.array([[float(row[column]) for column in columns] for row in lines]).reshape(-1, len(columns))
    if not np.isfinite(table).all():
        raise ValueError(f"{name} holds a number that is not finite")
    return table


def _summary(name: str, scenario: Scenario | None, entries: Mapping[str, Any]) -> dict[str, Any]:
    defaults = scenario and {
        "radii_m": scenario.radii,
        "gravity": "polyhedron" if uses_polyhedron(scenario) else "harmonics",
        "tolerance": dict(zip(target_set(scenario).names, scenario.semi_axes, strict=True)),
    }
    header = {"format": name, "format_version": FORMAT_VERSION, "versions": versions()}
    return plain({**header, **entries, "limits": defaults, "scenario": scenario})


def _sigma_rows(sigma: Sigma) -> Iterable[tuple[float, float, int]]:
    return zip(sigma.time.tolist(), sigma.cost.tolist(), sigma.dominated.astype(int).tolist(), strict=True)


def _front_row(path: Reconstruction, name: str) -> tuple[Any, ...]:
    if isinstance(path, Flight):
        return path.duration, path.cost, path.target_distance, name, path.drift, path.delta_v
    return path.duration, path.cost, path.terminal_cost, name


def _trajectory(path: Reconstruction) -> Writer:
    """Each row's control holds until the next row, so that of the last row is zero."""
    table = np.column_stack([path.times, path.states, np.pad(path.controls, ((0, 1), (0, 0)))])
    if isinstance(path, Flight):
        return _table((*_STATE, *_THRUST[path.frame], *_ANGLES), np.hstack([table, path.thrust_angles]).tolist())
    states = (f"state_{index}" for index in range(path.states.shape[1] - 1))
    controls = (f"control_{index}" for index in range(path.controls.shape[1]))
    return _table(("time", *states, "budget", *controls), table.tolist())


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> Writer:
    def write(path: Path) -> None:
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(header)
            writer.writerows(rows)

    return write


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Reserves `folder` for a result that is about to be computed.

    It rejects a folder that cannot be written, or in which a result could overwrite one of the user's own files.
    """
    with contextlib.ExitStack() as held:
        with write_errors_reported(_FIELD, folder):
            held.enter_context(reserved(folder))
            _require_room(folder)
        yield


def _require_room(folder: Path) -> None:
    present = {path.relative_to(folder).as_posix() for path in (*folder.glob("*"), *folder.glob("trajectories/*"))}
    foreign = sorted(set(filter(_OURS.fullmatch, present)) - set(_listed(folder)))
    if "trajectories" in present and not (folder / "trajectories").is_dir():
        foreign.append("trajectories")
    if foreign:
        raise InputError(f"{_FIELD}: {folder / foreign[0]} {IN_THE_WAY}. Move it, or choose another folder.")


def replace_files(folder: Path, writers: Mapping[str, Writer], summary: Mapping[str, Any]) -> None:
    """Replaces the result in `folder` by the files that `writers` write and a new summary.

    If anything fails, the earlier result is left unchanged.
    """
    with write_errors_reported(_FIELD, folder), replacing(folder, lambda: _listed(folder)) as draft:
        _write_all(draft, writers)
        _write_summary(draft, {**summary, "files": list(writers)})


def add_files(folder: Path, writers: Mapping[str, Writer]) -> None:
    """Adds files to the result in `folder` and to its summary. A file is overwritten only if the summary lists it."""
    with replacing(folder, lambda: {SUMMARY, *writers} & set(_listed(folder))) as draft:
        _write_all(draft, writers)
        summary = _read_summary(folder)
        summary["files"] = list(dict.fromkeys([*summary["files"], *writers]))
        _write_summary(draft, summary)


def _write_all(draft: Path, writers: Mapping[str, Writer]) -> None:
    for name, write in writers.items():
        (draft / name).parent.mkdir(exist_ok=True)
        write(draft / name)


def _read_summary(folder: Path) -> Any:
    return json.loads((folder / SUMMARY).read_bytes())


def _write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    text = json.dumps(summary, indent=1, allow_nan=False, ensure_ascii=False)
    # Put each list of numbers on one line. Otherwise a gravity field would take thousands of lines.
    text = _NUMBER_LIST.sub(lambda numbers: json.dumps(json.loads(numbers[0])), text)
    # A file name that is not valid UTF-8 contains surrogates. Python's backslash escape for them is also valid JSON.
    (folder / SUMMARY).write_text(text + "\n", "utf-8", errors="backslashreplace")


def _listed(folder: Path) -> list[str]:
    """Returns the names of the earlier result's files that still exist, including its summary."""
    try:
        summary = _read_summary(folder)
        names = [*summary["files"], SUMMARY] if summary["format"].startswith("asteroid-reach") else []
        ours = (name for name in names if _OURS.fullmatch(name) or _EXPORTED.fullmatch(name))
        return [name for name in ours if (folder / name).is_file()]
    except (FileNotFoundError, IsADirectoryError, ValueError, LookupError, TypeError, AttributeError):
        return []
