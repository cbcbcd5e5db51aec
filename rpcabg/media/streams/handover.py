"""Frames on their way from the thread that receives them to the one that judges them.

A pipe can be kept waiting, so none of its frames is lost. A camera cannot: its frames are dropped,
oldest first, once they have waited too long. That bounds both the lag and the memory.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator

from rpcabg.media.frame import Frame

# Long enough to ride out a burst from the network, or a slow frame of ours.
LONGEST_WAIT = 1.0
MOST_WAITING_PIXELS, MOST_WAITING_FRAMES = 64 * 2**20, 256
READ_AHEAD = 2
# How often a waiting reader looks whether it should stop.
POLL_SECONDS = 0.1


class Handover:
    def __init__(self) -> None:
        self.dropped = 0
        self.closed = threading.Event()
        """No more frames are wanted."""
        self._waiting: deque[tuple[float, Frame]] = deque()
        self._changed = threading.Condition()
        self._has_ended = False
        self._error: BaseException | None = None

    def put(self, frame: Frame) -> None:
        with self._changed:
            self._changed.wait_for(lambda: len(self._waiting) < READ_AHEAD or self.closed.is_set())
            self._waiting.append((time.monotonic(), frame))
            self._changed.notify_all()

    def put_or_drop(self, frame: Frame, pixels: int) -> None:
        most = min(max(READ_AHEAD, MOST_WAITING_PIXELS // pixels), MOST_WAITING_FRAMES)
        with self._changed:
            now, waiting = time.monotonic(), self._waiting
            while waiting and (len(waiting) >= most or now - waiting[0][0] > LONGEST_WAIT):
                waiting.popleft()
                self.dropped += 1
            waiting.append((now, frame))
            self._changed.notify_all()

    def end(self, error: BaseException | None = None) -> None:
        with self._changed:
            self._has_ended, self._error = True, error
            self._changed.notify_all()

    def frames(self, should_stop: Callable[[], bool]) -> Iterator[Frame]:
        """An error is raised after the frames that came before it."""
        while not should_stop():
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._has_ended, POLL_SECONDS)
                frame = self._waiting.popleft()[1] if self._waiting else None
                is_over = frame is None and self._has_ended
                self._changed.notify_all()
            if frame is not None:
                yield frame
            elif is_over:
                # Ctrl-C also ends whatever fills a pipe, perhaps in mid-frame.
                if self._error is not None and not should_stop():
                    raise self._error
                return

    def close(self) -> None:
        with self._changed:
            self.closed.set()
            self._changed.notify_all()
