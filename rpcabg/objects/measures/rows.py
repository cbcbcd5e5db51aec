"""What the builders of tables share."""

import heapq
from typing import Any, Protocol

from rpcabg.objects.frames import TrackedFrame

Row = tuple[Any, ...]
# So many finished rows may wait for an earlier one, to keep a table in order.
MOST_WAITING = 10_000


class TableBuilder(Protocol):
    columns: tuple[str, ...]

    def add(self, frame: TrackedFrame) -> list[Row]:
        """The rows that are complete with this settled frame."""

    def finish(self) -> list[Row]: ...


class Sorter:
    """Holds finished rows back until none can come before them. A stream's never wait."""

    def __init__(self, is_live: bool) -> None:
        self._most_waiting = 0 if is_live else MOST_WAITING
        self._waiting: list[tuple[Row, Row]] = []

    def put(self, key: Row, row: Row) -> None:
        heapq.heappush(self._waiting, (key, row))

    def before(self, limit: float) -> list[Row]:
        """Those whose keys begin with less than `limit`."""
        rows, waiting = [], self._waiting
        while waiting and (waiting[0][0][0] < limit or len(waiting) > self._most_waiting):
            rows.append(heapq.heappop(waiting)[1])
        return rows


class ById(Sorter):
    """Ids count from 1, but one may begin, and end, before a lower one has begun."""

    def __init__(self, is_live: bool) -> None:
        super().__init__(is_live)
        self._ended: set[int] = set()
        self._lowest_open = 1

    def after(self, ended: list[int]) -> list[Row]:
        self._ended.update(ended)
        while self._lowest_open in self._ended or len(self._ended) > MOST_WAITING:
            self._ended.discard(lowest := min(self._ended))
            self._lowest_open = max(self._lowest_open, lowest + 1)
        return self.before(self._lowest_open)
