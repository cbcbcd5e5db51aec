"""What the player draws on each frame, in files that it loads as it needs them.

A page on the disk may not fetch files, but it may run scripts. So each file is one call, with
deflated JSON as its argument. `assets/frames.js` reads it.
"""

import json
import zlib
from base64 import b64encode
from collections.abc import Callable

import cv2
import numpy as np

from rpcabg.arrays import Mask
from rpcabg.objects.frames import TrackedFrame

# A file ends at either limit, which bounds our memory and the time that a seek takes.
MOST_FRAMES, MOST_CHARACTERS = 1000, 2**20
# The quickest level: a higher one takes longer than finding the outlines.
COMPRESSION = 1
NO_OUTLINES = "[[],[]]"

_to_json = json.JSONEncoder(separators=(",", ":")).encode


def outlines_of(mask: Mask) -> str:
    """JSON: each contour's number of corners, and each corner's x, y from the corner before it.

    Contours run through the centres of the mask's outermost pixels, also round its holes.
    """
    contours, _ = cv2.findContours(mask, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)
    if not contours:
        return NO_OUTLINES
    steps = np.diff(np.concatenate(contours), axis=0, prepend=0)
    return _to_json([list(map(len, contours)), steps.ravel().tolist()])


class FrameData:
    def __init__(self, save: Callable[[str, bytes], None]) -> None:
        self.files: list[dict[str, object]] = []
        """Each file's name, and the positions, times and numbers that it covers."""
        self._save, self._first, self._characters = save, 0, 0
        self._rows: list[str] = []
        self._numbers: list[int] = []
        self._start = 0.0

    def add(self, frame: TrackedFrame, source: str, outlines: str) -> None:
        objects = [
            (own, round(x, 1), round(y, 1), int(own in frame.merged), *box)
            for own, x, y, *box, _ in frame.objects
        ]
        to_scene = frame.to_scene
        camera = None if to_scene is None else [float(f"{h:.7g}") for h in to_scene.ravel()]
        facts = _to_json([frame.number, frame.time, source, objects, camera])
        if not self._rows:
            self._start = frame.time
        self._rows.append(f"[{facts},{outlines}]")
        self._numbers.append(frame.number)
        self._characters += len(self._rows[-1])
        if len(self._rows) == MOST_FRAMES or self._characters >= MOST_CHARACTERS:
            self.flush()

    def flush(self) -> None:
        if not self._rows:
            return
        index = len(self.files)
        name = f"frames{index + 1:04d}.js"
        packed = zlib.compress(f"[{','.join(self._rows)}]".encode(), COMPRESSION)
        self._save(name, b'Frames.receive(%d, "%s");\n' % (index, b64encode(packed)))
        numbers = min(self._numbers), max(self._numbers)
        self.files.append(
            {"name": name, "first": self._first, "start": self._start, "numbers": numbers}
        )
        self._first += len(self._rows)
        self._rows, self._numbers, self._characters = [], [], 0
