"""The tables made of tracks. A row is written as soon as its frame is settled."""

from collections import deque

from rpcabg.objects.frames import TrackedFrame
from rpcabg.objects.measures.rows import Row
from rpcabg.objects.tables import ObjectRows, builder_of
from rpcabg.outputs.targets import Target
from rpcabg.outputs.writers import Table
from rpcabg.pipeline.result import FrameResult


class _MotRows(ObjectRows):
    """MOTChallenge counts frames and pixels from 1, and has no header.

    Its last three columns are unused in results. CVAT reads a class and a visibility there.
    """

    columns: tuple[str, ...] = ()

    def add(self, frame: TrackedFrame) -> list[Row]:
        return [
            (frame.index + 1, own, left + 1, top + 1, width, height, 1, 1, 1, -1)
            for own, _, _, left, top, width, height, _ in frame.known_objects
        ]


class SettledTable(Table):
    """It gets each frame once the tracker has seen enough of those after it."""

    def __init__(self, target: Target) -> None:
        self._builder = (
            _MotRows()
            if target.name == "mot"
            else builder_of(target.name, target.form.layout, target.settings, target.is_live)
        )
        super().__init__(target.path, self._builder.columns)
        self._waiting: deque[TrackedFrame] = deque()

    def write(self, result: FrameResult, prepared: None) -> None:
        self._waiting.append(result.tracked)
        while self._waiting and self._waiting[0].is_settled:
            self.add_rows(self._builder.add(self._waiting.popleft()))

    def finish(self) -> None:
        while self._waiting:
            self.add_rows(self._builder.add(self._waiting.popleft()))
        self.add_rows(self._builder.finish())
        super().finish()
