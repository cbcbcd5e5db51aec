"""The tables of objects, tracks and events. A row is written as soon as its frame is settled."""

from collections import deque

from rpcabg.objects.frames import TrackedFrame
from rpcabg.objects.tables import EventRows, ObjectRows, Row, TableBuilder, TrackRows
from rpcabg.outputs.targets import Target
from rpcabg.outputs.writers import Table
from rpcabg.pipeline.objects import event_finder
from rpcabg.pipeline.result import FrameResult


class _SettledTable(Table):
    """It gets each frame once the tracker has seen enough of those after it."""

    def __init__(self, target: Target, builder: TableBuilder) -> None:
        super().__init__(target.path, builder.columns)
        self._builder = builder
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


class _MotRows(ObjectRows):
    """MOTChallenge counts frames and pixels from 1, and has no header."""

    columns: tuple[str, ...] = ()

    def add(self, frame: TrackedFrame) -> list[Row]:
        return [
            (frame.index + 1, own, left + 1, top + 1, width, height, 1, -1, -1, -1)
            for own, _, _, left, top, width, height, _ in frame.known_objects
        ]


class ObjectTable(_SettledTable):
    def __init__(self, target: Target) -> None:
        super().__init__(target, ObjectRows())


class MotTable(_SettledTable):
    def __init__(self, target: Target) -> None:
        super().__init__(target, _MotRows())


class EventTable(_SettledTable):
    def __init__(self, target: Target) -> None:
        finder = event_finder(target.settings, float(target.form.playback.rate))
        super().__init__(target, EventRows(finder))


class TrackTable(_SettledTable):
    def __init__(self, target: Target) -> None:
        super().__init__(target, TrackRows(target.is_live))
