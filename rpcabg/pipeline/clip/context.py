"""What the planning and the masking of one clip share."""

from dataclasses import dataclass, field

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

    @property
    def needs_detail(self) -> bool:
        return self.grid.fine != self.grid.working

    def planes_of(self, frame: Frame) -> Planes:
        """A frame at working size, in 8 bits."""
        return frame.planes(self.grid.working, self.clip.levels)
