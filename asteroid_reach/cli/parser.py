"""The arguments and the help text of each command."""

import argparse
import importlib.metadata
from pathlib import Path

from asteroid_reach.files.bundled import scenario_names
from asteroid_reach.names import ACCURACIES, INTERPOLATIONS, OEM_VERSIONS

_COMMANDS = {
    "run": "Find the trade-off between propellant and time for a scenario, and write its flights and figures.",
    "init": "Write a scenario template, with comments, for you to edit.",
    "check": "Check a scenario and print the planned grids, memory and run time, without solving.",
    "solve": "Solve for a region of starts and save the value function as a store, or resume an interrupted solve.",
    "query": "Use a store to find the trade-off for a new start, or for a table of starts, without solving again.",
    "explore": "Open a window that shows a result's front. Click a point on the front to see its flight.",
    "export": "Write a result's flights as CCSDS Orbit Ephemeris Messages, for other mission-analysis tools.",
}


def make_parser() -> argparse.ArgumentParser:
    """Returns the parser. It stores the name of the command in `command`, next to that command's arguments."""
    parser = argparse.ArgumentParser(
        prog="asteroid-reach",
        description="Compute the trade-off between propellant and time for a transfer near an asteroid.",
        epilog="The exit status is 0 for success, 2 for bad input, and 3 if no transfer was found.",
    )
    parser.add_argument("--version", action="version", version=importlib.metadata.version("asteroid-reach"))
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    run, init, check, solve, query, explore, export = (
        subparsers.add_parser(name, help=text, description=text) for name, text in _COMMANDS.items()
    )

    for subparser in (run, check, solve):
        subparser.add_argument(
            "scenario", help=f"a TOML file, or one of the built-in scenarios: {', '.join(scenario_names())}"
        )
        subparser.add_argument(
            "--accuracy",
            choices=ACCURACIES,
            help="a higher accuracy takes longer and reduces the error of the estimated front (default: the "
            "scenario's solver.accuracy, or medium)",
        )
    run.add_argument("--out", type=Path, metavar="DIR", help="the result folder (default: out/NAME)")
    init.add_argument(
        "file", type=Path, nargs="?", default=Path("scenario.toml"), help="the file to create (default: scenario.toml)"
    )

    solve.add_argument(
        "--out", type=Path, metavar="STORE", help="the store to write or resume (default: out/NAME.zarr)"
    )
    hosts = solve.add_argument_group(
        "several hosts",
        "To split the solve over several hosts, run the same command on each, with a STORE that all can access.",
    )
    hosts.add_argument(
        "--coordinator", metavar="HOST:PORT", help="the address at which the other processes reach process 0"
    )
    hosts.add_argument("--processes", type=int, metavar="N", help="the number of processes")
    hosts.add_argument("--process-id", type=int, metavar="I", help="the number of this process, from 0 to N - 1")

    query.add_argument("store", type=Path, help="a store that was written by the solve command")
    starts = query.add_mutually_exclusive_group()
    starts.add_argument(
        "--start", nargs="+", action="extend", default=[], metavar="NAME=VALUE",
        help="changes to the start of the stored scenario, such as 'radius=5.2 km' or orbit=prograde",
    )  # fmt: skip
    starts.add_argument(
        "--starts",
        type=Path,
        metavar="CSV",
        help="a CSV file with one start in each row, and coordinates or orbital elements as its headings",
    )
    query.add_argument("--fly", action="store_true", help="with --starts, also find each start's verified flights")
    query.add_argument(
        "--times",
        nargs="+",
        default=[],
        metavar="TIME",
        help="deadlines to use instead of the stored ones, such as '45 min'",
    )
    query.add_argument("--out", type=Path, metavar="DIR", help="the result folder (default: out/NAME-query)")
    explore.add_argument("result", type=Path, help="a result folder from run, or from query for a single start")

    export.add_argument("result", type=Path, metavar="DIR", help="a result folder from run or query")
    export.add_argument(
        "--epoch", required=True, metavar="TIME",
        help="the date and time at which the flights start, such as 2031-05-17T12:00:00; it is in TDB unless it ends "
        "in UTC, Z, TT, TAI or GPS",
    )  # fmt: skip
    export.add_argument(
        "--center", metavar="NAME", help="the name of the central body in the files (default: its name in the scenario)"
    )
    export.add_argument(
        "--frame", metavar="NAME",
        help="ICRF, GCRF or EME2000, into which the states are rotated; this needs the body's orientation "
        "(default: ICRF if that is known, and otherwise BODY_AXES_AT_START)",
    )  # fmt: skip
    export.add_argument(
        "--oem-version", choices=OEM_VERSIONS, default="2.0", help="the version of the format (default: 2.0)"
    )
    export.add_argument(
        "--interpolation",
        type=str.lower,
        choices=INTERPOLATIONS,
        default="hermite",
        help="the interpolation that the files specify (default: hermite)",
    )
    return parser
