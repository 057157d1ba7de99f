"""The `asteroid-reach` command."""

import argparse
import atexit
import gc
import os
import signal
import sys
import warnings
from collections.abc import Sequence

from asteroid_reach.cli.parser import make_parser
from asteroid_reach.errors import InputError, NoTransferError
from asteroid_reach.files.bundled import write_template
from asteroid_reach.files.scenarios.scenario_tables import read_tables

BAD_INPUT, NO_TRANSFER, INTERRUPTED, BROKEN_PIPE, TERMINATED = 2, 3, 130, 141, 143


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command line and returns its exit status.

    If `argv` is given, the caller is another Python program, so the signals, the garbage collector and JAX's
    compilation cache are left as they are.
    """
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A console with a legacy code page cannot print Σ.
            stream.reconfigure(errors="replace")
    arguments, terminations = make_parser().parse_args(argv), list[int]()

    def terminate(number: int, _: object) -> None:
        terminations.append(number)
        if len(terminations) == 1:  # Programs such as `timeout` send it twice, and the second must not stop the saving.
            raise KeyboardInterrupt

    if argv is None:  # A cluster ends a job with SIGTERM, which should save what Ctrl-C saves.
        signal.signal(signal.SIGTERM, terminate)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
            _carry_out(arguments, owns_process=argv is None)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader, such as `head`, has closed the pipe. Redirect the output so that Python's flush at exit does not
        # fail too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except InputError as error:
        _print_failure("error", error)
        return BAD_INPUT
    except NoTransferError as error:
        _print_failure("no transfer", error)
        return NO_TRANSFER
    except KeyboardInterrupt:
        print("terminated" if terminations else "interrupted", file=sys.stderr)
        return TERMINATED if terminations else INTERRUPTED
    return 0


def _print_failure(kind: str, error: Exception) -> None:
    """Prints the warnings that were noted on `error`, which may explain it, and then the error itself."""
    for note in getattr(error, "__notes__", ()):
        print(f"warning: {note}", file=sys.stderr)
    print(f"{kind}: {error}", file=sys.stderr)


def _carry_out(arguments: argparse.Namespace, owns_process: bool) -> None:
    """Runs the command. Importing JAX takes seconds, so `init` and the check of a scenario's keys come before it."""
    if arguments.command == "init":
        write_template(arguments.file)
        print(f"Wrote {arguments.file}. Edit it, then check it with: asteroid-reach check {arguments.file}")
        return
    if "scenario" in arguments:
        read_tables(arguments.scenario)
    if owns_process:  # The imports create many objects and almost no garbage, so collecting would waste time.
        gc.disable()
    from asteroid_reach.cli import commands

    if owns_process:
        gc.freeze()
        gc.set_threshold(50_000)
        gc.enable()
        atexit.register(gc.freeze)  # Collecting garbage at exit would waste time too.
        commands.use_compilation_cache()
    getattr(commands, arguments.command)(arguments)
