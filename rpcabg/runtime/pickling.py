"""Pickling objects that hold locks and work in other threads."""

import io
import pickle
import threading
from concurrent.futures import Future
from typing import Any

from rpcabg.errors import InputError
from rpcabg.version import __version__

_LOCK_TYPES = {type(threading.Lock()): False, type(threading.RLock()): True}


class PickledByVersion:
    """A lock comes back free, and a future done. Only the same version can load the pickle."""

    def __getstate__(self) -> tuple[str, bytes]:
        content = io.BytesIO()
        _Pickler(content, protocol=4).dump(vars(self))
        return __version__, content.getvalue()

    def __setstate__(self, state: tuple[str, bytes]) -> None:
        if state[0] != __version__:
            kind = type(self).__name__
            raise InputError(f"the {kind} was pickled by rpcabg {state[0]}, not {__version__}")
        vars(self).update(pickle.loads(state[1]))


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
