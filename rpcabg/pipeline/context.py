"""What every stage of one run shares."""

import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from rpcabg.arrays import Image, Planes
from rpcabg.matrix import peak_of, to_planes
from rpcabg.media.clip import Clip
from rpcabg.parallel import Workers
from rpcabg.pipeline.budget import Budget
from rpcabg.pipeline.grid import Grid, shrunk
from rpcabg.settings import Settings


class Stopwatch:
    """Seconds spent in each stage. Stages overlap, so they may add up to more than the run."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._lock = threading.Lock()

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            with self._lock:
                self.seconds[stage] += time.perf_counter() - began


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

    @property
    def stretch(self) -> float:
        """Working frames may show only part of the bit depth, of which a user's λ is a share."""
        if self.clip.dtype.kind == "f":
            return 1.0
        return peak_of(self.clip.dtype) / (self.clip.levels.white - self.clip.levels.black)

    def planes_of(self, image: Image) -> Planes:
        """A frame at working size, in 8 bits."""
        return to_planes(self.clip.levels.to_bytes(shrunk(image, self.grid.working)))
