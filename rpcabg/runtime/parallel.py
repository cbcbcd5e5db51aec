"""Threads for work that releases the GIL. Results keep their order, so none depends on timing."""

import queue
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from itertools import islice
from typing import Any, TypeVar

from rpcabg.runtime.cores import available_cores as available_cores
from rpcabg.runtime.interrupts import stop_check

Item = TypeVar("Item")
Result = TypeVar("Result")


class Workers:
    """A pool of `count` threads; with one, everything runs in the caller's thread."""

    def __init__(self, count: int = 1) -> None:
        self.count, self._check_wanted = count, stop_check()
        self._pool = ThreadPoolExecutor(count, "rpcabg") if count > 1 else None

    def stream(
        self, function: Callable[[Item], Result], items: Iterable[Item], batch: int = 1
    ) -> Generator[Result, None, None]:
        """A lazy map that holds only a few items at a time. A thread takes `batch` at once."""
        running: deque[Future[list[Result]]] = deque()
        waiting = iter(items)
        while taken := list(islice(waiting, 1 if self._pool is None else batch)):
            self._check_wanted()
            if self._pool is None:
                yield function(taken.pop())
                continue
            running.append(self._pool.submit(list, map(function, taken)))
            if len(running) > self.count:
                yield from running.popleft().result()
        while running:
            yield from running.popleft().result()

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        self._check_wanted()
        return list((self._pool.map if self._pool else map)(function, items))

    def start(self, function: Callable[[], object]) -> None:
        """Optional work that nobody waits for."""
        if self._pool is not None:
            self._pool.submit(function)

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None


def with_neighbours(items: Iterable[Item], reach: int) -> Iterator[dict[int, Item]]:
    """For each item, itself at key 0 and those within `reach` of it at their offsets."""
    held: dict[int, Item] = {}
    for newest, item in enumerate(items):
        held[newest] = item
        held.pop(newest - 2 * reach - 1, None)
        if newest >= reach:
            yield {at - newest + reach: other for at, other in held.items()}
    for centre in list(held)[-reach:]:
        yield {at - centre: other for at, other in held.items() if abs(at - centre) <= reach}


def read_ahead(items: Iterable[Item], depth: int) -> Generator[Item, None, None]:
    """Produce `items` in a thread of their own, at most `depth` ahead of the reader."""
    ready: queue.SimpleQueue[tuple[bool, Any]] = queue.SimpleQueue()
    room = threading.Semaphore(depth)
    abandoned = threading.Event()

    def produce() -> None:
        iterator = iter(items)
        try:
            while room.acquire() and not abandoned.is_set():
                ready.put((True, next(iterator)))
        except BaseException as error:  # the reader raises it; StopIteration is the plain end
            ready.put((False, error))
        finally:
            if isinstance(iterator, Generator):
                with suppress(Exception):
                    iterator.close()

    thread = threading.Thread(target=produce, name="rpcabg-reader", daemon=True)
    thread.start()
    try:
        while True:
            is_item, value = ready.get()
            if not is_item:
                if isinstance(value, StopIteration):
                    return
                raise value
            room.release()
            yield value
    finally:
        abandoned.set()
        room.release()
        thread.join()


class _SharedLimit:
    """A limit for the whole process, which holds from the first entry until the last exit."""

    def __init__(self, limit: Callable[[], AbstractContextManager[object]]) -> None:
        self._limit, self._lock = limit, threading.RLock()
        self._users = 0
        self._restore = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                self._restore.enter_context(self._limit())

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._restore.close()


@contextmanager
def _limit_opencv() -> Iterator[None]:
    import cv2

    before = cv2.getNumThreads()
    cv2.setNumThreads(1)
    try:
        yield
    finally:
        cv2.setNumThreads(before)


@contextmanager
def _limit_blas() -> Iterator[None]:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, user_api="blas"):
        yield


# The pool does the sharing. The libraries' own threads would only spin beside it.
_one_opencv_thread, one_blas_thread = _SharedLimit(_limit_opencv), _SharedLimit(_limit_blas)


@contextmanager
def working(threads: int | None) -> Iterator[Workers]:
    workers = Workers(threads or available_cores())
    with _one_opencv_thread, one_blas_thread:
        try:
            yield workers
        finally:
            workers.close()
