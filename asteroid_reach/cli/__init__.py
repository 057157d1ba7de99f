"""The `asteroid-reach` command."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from asteroid_reach.cli import commands
from asteroid_reach.errors import InputError, NoTransferError
from asteroid_reach.files.bundled import scenario_names
from asteroid_reach.files.results import versions
from asteroid_reach.mission.scenario import ACCURACIES

BAD_INPUT, NO_TRANSFER, INTERRUPTED, BROKEN_PIPE = 2, 3, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command line and returns its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A console in a legacy code page has no Σ.
            stream.reconfigure(errors="replace")
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
            arguments.command(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # The reader has seen enough, as `head` does. Nothing more may be written at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    except NoTransferError as error:
        print(f"no transfer: {error}", file=sys.stderr)
        return NO_TRANSFER
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="asteroid-reach",
        description="The trade-off between propellant and time for a transfer near an asteroid.",
        epilog="Exit status: 0 for success, 2 for bad input, 3 when no transfer was found.",
    )
    parser.add_argument("--version", action="version", version=versions()["asteroid-reach"])
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    run, init, check, solve, query, explore = parsers = [
        subparsers.add_parser(command.__name__, help=command.__doc__, description=command.__doc__)
        for command in commands.ALL
    ]
    for subparser, command in zip(parsers, commands.ALL, strict=True):
        subparser.set_defaults(command=command)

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
        help="how the start differs from the stored one, such as 'radius=5.2 km'",
    )  # fmt: skip
    starts.add_argument("--starts", type=Path, metavar="CSV", help="one start a row, headed by coordinates or elements")
    query.add_argument("--fly", action="store_true", help="with --starts, also find each start's verified flights")
    query.add_argument("--times", nargs="+", default=[], metavar="TIME", help="deadlines in place of the stored ones")
    query.add_argument("--out", type=Path, metavar="DIR", help="the result folder (default: out/NAME-query)")
    explore.add_argument("result", type=Path, help="a folder that run or query wrote")
    return parser
