"""For a run with no end of its own: Ctrl-C or a plain kill asks it to finish, between frames."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

STOP_SIGNALS = [n for n in signal.Signals if n.name in ("SIGINT", "SIGTERM", "SIGHUP")]

# Wrappers such as `timeout` deliver one signal twice. Only a later one means "now".
ECHO_SECONDS = 2.0


@contextmanager
def finishing_on_signals() -> Iterator[Callable[[], bool]]:
    """Gives a function that tells whether a signal has come. A second one interrupts."""
    arrivals: list[float] = []

    def note(*_: object) -> None:
        arrivals.append(time.monotonic())
        if arrivals[-1] - arrivals[0] > ECHO_SECONDS:
            raise KeyboardInterrupt

    is_main = threading.current_thread() is threading.main_thread()
    heeded = [n for n in STOP_SIGNALS if is_main and signal.getsignal(n) != signal.SIG_IGN]
    before = {number: signal.signal(number, note) for number in heeded}
    try:
        yield lambda: bool(arrivals)
    finally:
        for number, handler in before.items():
            # An echo may still be on its way.
            signal.signal(number, note if arrivals else handler)
