"""The commands' arguments and help."""

import argparse
import importlib.metadata
from pathlib import Path

from asteroid_reach.files.bundled import scenario_names
from asteroid_reach.names import ACCURACIES

_COMMANDS = {
    "run": "Find the front of a scenario, and write its flights and figures.",
    "init": "Write a commented scenario to edit.",
    "check": "Validate a scenario and print the plan, without solving.",
    "solve": "Solve once for a region of starts and store the value function, or resume doing so.",
    "query": "Answer for a new start, or a table of starts, from a store.",
    "explore": "Open a window in which clicking a point on a result's front shows its transfer.",
    "export": "Write a result's flights as CCSDS Orbit Ephemeris Messages, for other mission-analysis tools.",
}


def make_parser() -> argparse.ArgumentParser:
    """Returns the parser. It gives the name of the `command`, with that one's arguments."""
    parser = argparse.ArgumentParser(
        prog="asteroid-reach",
        description="The trade-off between propellant and time for a transfer near an asteroid.",
        epilog="Exit status: 0 for success, 2 for bad input, 3 when no transfer was found.",
    )
    parser.add_argument("--version", action="version", version=importlib.metadata.version("asteroid-reach"))
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    run, init, check, solve, query, explore, export = (
        subparsers.add_parser(name, help=text, description=text) for name, text in _COMMANDS.items()
    )

    for subparser in (run, check, solve):
        subparser.add_argument("scenario", help=f"a TOML file, or one of {', '.join(scenario_names())}")
        subparser.add_argument(
            "--accuracy", choices=ACCURACIES, help="trades time for the error of Σ (default: medium)"
        )
    run.add_argument("--out", type=Path, metavar="DIR", help="the result folder (default: out/NAME)")
    init.add_argument("file", type=Path, nargs="?", default=Path("scenario.toml"), help="default: scenario.toml")

    solve.add_argument(
        "--out", type=Path, metavar="STORE", help="the store to write or resume (default: out/NAME.zarr)"
    )
    hosts = solve.add_argument_group("several hosts", "Run the same command on each, with a STORE that all can see.")
    hosts.add_argument("--coordinator", metavar="HOST:PORT", help="where the others find process 0")
    hosts.add_argument("--processes", type=int, metavar="N", help="the number of processes")
    hosts.add_argument("--process-id", type=int, metavar="I", help="this process, from 0")

    query.add_argument("store", type=Path, help="a store that solve wrote")
    starts = query.add_mutually_exclusive_group()
    starts.add_argument(
        "--start", nargs="+", action="extend", default=[], metavar="NAME=VALUE",
        help="how the start differs from the stored one, such as 'radius=5.2 km' or orbit=prograde",
    )  # fmt: skip
    starts.add_argument("--starts", type=Path, metavar="CSV", help="one start a row, headed by coordinates or elements")
    query.add_argument("--fly", action="store_true", help="with --starts, also find each start's verified flights")
    query.add_argument("--times", nargs="+", default=[], metavar="TIME", help="deadlines in place of the stored ones")
    query.add_argument("--out", type=Path, metavar="DIR", help="the result folder (default: out/NAME-query)")
    explore.add_argument("result", type=Path, help="a folder that run or query wrote")

    export.add_argument("result", type=Path, metavar="DIR", help="a folder that run or query wrote")
    export.add_argument(
        "--epoch", required=True, metavar="TIME",
        help="the date of time zero, such as 2031-05-17T12:00:00; in TDB unless it ends in UTC, Z, TT, TAI or GPS",
    )  # fmt: skip
    export.add_argument("--center", metavar="NAME", help="the central body's name in the files (default: its own)")
    export.add_argument(
        "--frame", metavar="NAME",
        help="the standard frame that the body's axes match at time zero, such as ICRF; nothing is rotated",
    )  # fmt: skip
    return parser
