"""The handling of Ctrl-C and SIGTERM, so that neither loses finished work."""

import contextlib
import signal
from collections.abc import Callable, Iterator, Mapping
from typing import Any

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextlib.contextmanager
def handled_by(handlers: Mapping[signal.Signals, Any]) -> Iterator[dict[signal.Signals, Any]]:
    """Installs signal `handlers` for the duration of the block, and yields those that they replace."""
    previous = {}
    try:
        with contextlib.suppress(ValueError):  # Only the main thread may handle signals, and only it is interrupted.
            for number, handler in handlers.items():
                if signal.getsignal(number) is not None:  # Python could not restore a handler that it did not install.
                    previous[number] = signal.signal(number, handler)
        yield previous
    finally:
        for number, handler in reversed(previous.items()):
            signal.signal(number, handler)


@contextlib.contextmanager
def postponed() -> Iterator[Callable[[], contextlib.AbstractContextManager[Any]]]:
    """Makes Ctrl-C and SIGTERM take effect only when the block ends.

    It yields a function that returns a context in which they take effect at once again.
    """
    received: list[int] = []
    try:
        with handled_by(dict.fromkeys(_SIGNALS, lambda number, _: received.append(number))) as previous:
            yield lambda: handled_by(previous)
    finally:
        for number in dict.fromkeys(received):
            signal.raise_signal(number)
