"""objects.csv and events.csv. A row is written as soon as it is known."""

from dataclasses import astuple, fields
from pathlib import Path

from rpcabg.objects.events import Event, EventFinder
from rpcabg.objects.tracks import TrackedObject
from rpcabg.outputs.writers import Table
from rpcabg.pipeline.result import FrameResult

OBJECT_COLUMNS = ("frame", "time", *TrackedObject._fields)
EVENT_COLUMNS = tuple(column.name for column in fields(Event))


class ObjectTable(Table):
    def __init__(self, path: Path) -> None:
        super().__init__(path, OBJECT_COLUMNS)

    def write(self, result: FrameResult, prepared: None) -> None:
        number, time = result.frame.number, round(result.frame.time, 6)
        self.add_rows(
            [number, time, identity, round(x, 3), round(y, 3), *box_and_area]
            for identity, x, y, *box_and_area in result.objects
        )


class EventTable(Table):
    def __init__(self, path: Path) -> None:
        super().__init__(path, EVENT_COLUMNS)
        self._finder = EventFinder()

    def write(self, result: FrameResult, prepared: None) -> None:
        frame = result.frame
        if ended := self._finder.update(frame.number, round(frame.time, 6), result.objects):
            self.add_rows([astuple(ended)])

    def finish(self) -> None:
        if ended := self._finder.finish():
            self.add_rows([astuple(ended)])
        super().finish()
