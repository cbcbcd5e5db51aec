"""Bounds on what FFmpeg may read of a stream. It would keep a part that never ends in memory."""

import time
from typing import Any

from rpcabg.errors import InputError

MIB = 2**20
# From one packet to the next. A pipe may carry large frames uncompressed.
MOST_WEB_BYTES, MOST_PIPE_BYTES = 64 * MIB, 200 * MIB
STALLED = "it has stalled"


class LimitError(InputError):
    """Trying again would not help."""


class Guard:
    """Once a limit is passed, every read gives nothing: an exception cannot cross FFmpeg."""

    def __init__(self, most_bytes: int, longest_wait: float) -> None:
        self.most_bytes, self._longest_wait = most_bytes, longest_wait
        self.failure: str | None = None
        self.is_refusal = False
        self.reset()

    def reset(self) -> None:
        """A packet has come."""
        self._bytes, self._waited = 0, 0.0

    def read(self, file: Any, size: int) -> bytes:
        began, data = time.monotonic(), b"" if self.failure else file.read(size) or b""
        # Only a trickle counts. One long read is a seek, or meets the socket's own timeout.
        self._waited += min(time.monotonic() - began, self._longest_wait / 3)
        self._bytes += len(data)
        if self._bytes > self.most_bytes:
            self.refuse("a part of it", self.most_bytes)
        elif self._waited > self._longest_wait:
            self.failure = self.failure or STALLED
        return data

    def refuse(self, what: str, limit: int) -> None:
        self.failure = self.failure or f"{what} does not end within the limit of {limit // MIB} MiB"
        self.is_refusal = True


class GuardedFile:
    """A file to be read in order, whose first bytes can be looked at beforehand."""

    def __init__(self, file: Any, guard: Guard, head_size: int = 1024) -> None:
        self._file, self._guard, self._unread = file, guard, b""
        self.name, self.close = getattr(file, "name", ""), file.close
        self.head = self._unread = self._read_up_to(head_size)

    def read(self, size: int) -> bytes:
        data, self._unread = self._unread[:size], self._unread[size:]
        return data or self._guard.read(self._file, size)

    def read_whole(self, what: str, limit: int) -> bytes:
        if len(data := self._read_up_to(limit + 1)) > limit:
            self._guard.failure = None  # this cause says more
            self._guard.refuse(what, limit)
        self._guard.reset()
        self.close()
        return b"" if self._guard.failure else data

    def allow_seeking(self) -> None:
        self.seek, self.tell, self._unread = self._file.seek, self._file.tell, b""
        self.seek(0)

    def _read_up_to(self, size: int) -> bytes:
        data = bytearray()
        while len(data) < size and (more := self.read(min(size - len(data), MIB))):
            data += more
        return bytes(data)
