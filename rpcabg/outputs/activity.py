"""The tables made of tracks. A row is written as soon as its frame is settled."""

from contextlib import suppress

from rpcabg.objects.frames import TrackedFrame
from rpcabg.objects.measures.rows import Row
from rpcabg.objects.tables import EventRows, ObjectRows, builder_of
from rpcabg.outputs.tables import GrowingTable
from rpcabg.outputs.targets import Target
from rpcabg.outputs.writers import SettledWriter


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


class SettledTable(SettledWriter):
    def __init__(self, target: Target) -> None:
        super().__init__()
        self._builder = (
            _MotRows()
            if target.name == "mot"
            else builder_of(target.name, target.form.layout, target.settings, target.is_live)
        )
        appends = target.is_live and target.settings.append
        self._file = GrowingTable(target.path, self._builder.columns, appends)

    def pause(self) -> None:
        super().pause()
        if isinstance(self._builder, EventRows):
            self._file.add(self._builder.finish())

    def finish(self) -> None:
        self.pause()
        self._file.add(self._builder.finish())
        self._file.close()

    def close(self) -> None:
        with suppress(OSError):
            self._file.close()

    def _add(self, frame: TrackedFrame, prepared: None) -> None:
        self._file.add(self._builder.add(frame))
