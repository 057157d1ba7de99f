"""The `asteroid-reach` command."""

import argparse
import atexit
import contextlib
import gc
import os
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence

from asteroid_reach.cli.parser import make_parser
from asteroid_reach.errors import InputError, NoTransferError
from asteroid_reach.files.bundled import write_template
from asteroid_reach.files.interrupts import handled_by
from asteroid_reach.files.scenarios.scenario_tables import read_tables

BAD_INPUT, NO_TRANSFER, INTERRUPTED, BROKEN_PIPE, TERMINATED = 2, 3, 130, 141, 143


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command line and returns its exit status.

    If `argv` is given, the caller is another Python program, so the garbage collector and JAX's compilation cache are
    left as they are.
    """
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A console with a legacy code page cannot print Σ.
            stream.reconfigure(errors="replace")
    arguments = make_parser().parse_args(argv)
    try:
        with warnings.catch_warnings(), _sigterm_as_ctrl_c():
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
    except _Terminated:
        print("terminated", file=sys.stderr)
        return TERMINATED
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED
    return 0


class _Terminated(BaseException):
    """Raised when SIGTERM has ended a command."""


@contextlib.contextmanager
def _sigterm_as_ctrl_c() -> Iterator[None]:
    """Makes SIGTERM, with which a cluster ends a job, save what Ctrl-C saves. It then raises `_Terminated`."""
    is_terminated = False

    def interrupt(*_: object) -> None:
        nonlocal is_terminated
        is_terminated = True
        # Programs such as `timeout` send the signal twice, and the second must not stop the saving.
        if not isinstance(sys.exception(), KeyboardInterrupt):
            raise KeyboardInterrupt

    try:
        with handled_by({signal.SIGTERM: interrupt} if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL else {}):
            yield
    except KeyboardInterrupt:
        if is_terminated:
            raise _Terminated from None
        raise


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
    from asteroid_reach.files.cache import use_compilation_cache

    if owns_process:
        gc.freeze()
        gc.set_threshold(50_000)
        gc.enable()
        atexit.register(gc.freeze)  # Collecting garbage at exit would waste time too.
        use_compilation_cache()
    getattr(commands, arguments.command)(arguments)
