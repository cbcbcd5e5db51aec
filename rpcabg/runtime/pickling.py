"""Pickling objects that hold locks and work in other threads."""

import io
import pickle
import threading
from concurrent.futures import Future
from typing import Any

_LOCK_TYPES = {type(threading.Lock()): False, type(threading.RLock()): True}


def dumps(state: object) -> bytes:
    """A lock comes back free. A future is waited for, and comes back done."""
    content = io.BytesIO()
    _Pickler(content, protocol=4).dump(state)
    return content.getvalue()


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if type(value) in _LOCK_TYPES:
            return _new_lock, (_LOCK_TYPES[type(value)],)
        if isinstance(value, Future):
            error = value.exception()
            return _done, (None if error else value.result(), error)
        return NotImplemented


def _new_lock(is_reentrant: bool) -> Any:
    return threading.RLock() if is_reentrant else threading.Lock()


def _done(result: object, error: BaseException | None) -> Future[Any]:
    future: Future[Any] = Future()
    if error is None:
        future.set_result(result)
    else:
        future.set_exception(error)
    return future
