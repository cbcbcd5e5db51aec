"""Numba's disk cache, made harmless: whatever is wrong with it costs a compilation and no more.

Numba itself fails on a broken file or a full disk, and would run machine code with a flipped bit.
"""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from rpcabg.version import __version__


class KernelCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFile(self._cache_file)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # Numba would first import its whole compiler, which takes half a second. Finished
            # machine code needs only the runtime.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # unpickling raises all sorts
            return None

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """Numba watches only a kernel's own file, but an upgrade may change what it calls."""
        return super()._index_key(signature, codegen), __version__

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:
            with suppress(Exception):  # a broken index is begun anew; a full disk stays full
                self.flush()
                super().save_overload(signature, compiled)


class _CheckedFile:
    """Stores each entry with its key, since two processes may give two entries one file name."""

    def __init__(self, file: Any) -> None:
        self._file, self.flush = file, file.flush

    def save(self, key: Any, data: Any) -> None:
        content = dumps(data)
        self._file.save(key, (key, zlib.crc32(content), content))

    def load(self, key: Any) -> Any:
        if (entry := self._file.load(key)) is None:
            return None
        stored_key, checksum, content = entry
        whole = stored_key == key and checksum == zlib.crc32(content)
        return pickle.loads(content) if whole else None
