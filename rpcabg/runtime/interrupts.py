"""Ctrl-C and a plain kill both unwind the stack once, so that clean-up runs undisturbed."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rpcabg.errors import RpcabgError

_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]
_unwanted: ContextVar[Callable[[], bool]] = ContextVar("unwanted", default=lambda: False)


def unwind_on_signals() -> None:
    def interrupt(*_: object) -> None:
        for number in _SIGNALS:
            signal.signal(number, lambda *_: None)
        raise KeyboardInterrupt

    for number in _SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, interrupt)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A signal that arrives inside the block takes effect after it."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    arrived: list[int] = []
    before = {n: signal.signal(n, lambda number, _: arrived.append(number)) for n in _SIGNALS}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if arrived:
            signal.raise_signal(arrived[0])


@contextmanager
def stopping_when(unwanted: Callable[[], bool]) -> Iterator[None]:
    """For a job in a thread, where no signal arrives: its workers ask `unwanted` as they go."""
    token = _unwanted.set(unwanted)
    try:
        yield
    finally:
        _unwanted.reset(token)


def stop_check() -> Callable[[], None]:
    """A function for any thread, which raises once the calling thread's job is unwanted."""
    unwanted = _unwanted.get()

    def check() -> None:
        if unwanted():
            raise RpcabgError("interrupted")

    return check
