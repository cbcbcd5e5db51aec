"""What the planning and the masking of one clip share."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count, takewhile

from rpcabg.arrays import Planes
from rpcabg.background.grid import Grid
from rpcabg.media.clip import Clip
from rpcabg.media.frame import Frame
from rpcabg.pipeline.clip.budget import Budget
from rpcabg.runtime.parallel import Workers
from rpcabg.runtime.progress import Stopwatch
from rpcabg.settings.table import Settings


@dataclass(frozen=True)
class Context:
    clip: Clip
    settings: Settings
    grid: Grid
    budget: Budget
    workers: Workers
    stopwatch: Stopwatch = field(default_factory=Stopwatch)
    kept: dict[int, Frame] = field(default_factory=dict)
    """By position: frames that need not be decoded again."""

    @property
    def needs_detail(self) -> bool:
        return self.grid.fine != self.grid.working

    def frames(self) -> Iterator[Frame]:
        """All of the clip, for the last time."""
        cursor, position = self.clip.cursor(), 0
        while True:
            while (frame := self.kept.pop(position, None)) is not None:
                yield frame
                position += 1
            before = position
            for frame in cursor.take(takewhile(lambda at: at not in self.kept, count(position))):
                position += 1
                yield frame
            if position == before or position not in self.kept:
                return

    def planes_of(self, frame: Frame) -> Planes:
        """A frame at working size, in 8 bits."""
        return frame.planes(self.grid.working, self.clip.levels)
