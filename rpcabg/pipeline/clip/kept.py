"""Frames at working size, kept from the pass that took the samples.

Where no output shows a frame's own pixels, this spares decoding a large video a second time. The
frames wait in a temporary file, one window at a time.
"""

import math
import shutil
import tempfile
import threading
import weakref
from contextlib import suppress

import cv2
import numpy as np

from rpcabg.arrays import Image, Planes, Shape
from rpcabg.matrix.levels import Levels
from rpcabg.matrix.planes import to_image
from rpcabg.media.frame import Frame, Picture


class Spool:
    """Any thread may use it. Its file goes when the last of its frames does."""

    def __init__(self, shape: Shape) -> None:
        self.shape, self._lock = shape, threading.Lock()
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    @staticmethod
    def with_room_for(frames: int, working: Shape, full: Shape) -> "Spool | None":
        with suppress(OSError):
            if shutil.disk_usage(tempfile.gettempdir()).free > 4 * frames * 3 * math.prod(working):
                return Spool(full)
        return None

    def keep(self, frame: Frame, planes: Planes) -> Frame | None:
        """None if the disk is full after all."""
        with self._lock, suppress(OSError):
            place = self._file.seek(0, 2)
            if self._file.write(planes.data) == planes.nbytes:
                picture = _Kept(self, place, planes.shape)
                return Frame(frame.index, frame.number, frame.name, frame.time, picture)
        return None

    def read(self, place: int, shape: tuple[int, ...]) -> Planes:
        planes = np.empty(shape, np.uint8)
        with self._lock:
            self._file.seek(place)
            self._file.readinto(planes.data)
        return planes


class _Kept(Picture):
    def __init__(self, spool: Spool, place: int, shape: tuple[int, ...]) -> None:
        self._spool, self._place, self._shape = spool, place, shape

    def planes(self, shape: Shape, levels: Levels) -> Planes:
        return self._spool.read(self._place, self._shape)

    def image(self) -> Image:
        """Only as sharp as the working size."""
        planes = self._spool.read(self._place, self._shape)
        return cv2.resize(to_image(planes), self._spool.shape[::-1])
