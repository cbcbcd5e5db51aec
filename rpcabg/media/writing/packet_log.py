"""Coded packets that wait on the disk until it is known whether a clip needs them."""

import struct
import tempfile
import threading
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

CHUNK_BYTES = 2**19
_HEADER = struct.Struct("<d?I")


class Coded(NamedTuple):
    time: float
    is_key: bool
    data: bytes


@dataclass
class _Chunk:
    """It begins with a key packet."""

    start: float
    content: bytearray | Path


class PacketLog:
    """Times must rise. One thread may add while another reads. Its owner removes the `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self._chunks: deque[_Chunk] = deque()

    def add(self, packet: Coded) -> None:
        with self._lock:
            newest = self._chunks[-1].content if self._chunks else None
            if isinstance(newest, bytearray) and packet.is_key and len(newest) > CHUNK_BYTES:
                with tempfile.NamedTemporaryFile(dir=self._folder, delete=False) as file:
                    file.write(newest)
                self._chunks[-1].content, newest = Path(file.name), None
            if not isinstance(newest, bytearray):
                self._chunks.append(_Chunk(packet.time, newest := bytearray()))
            newest += _HEADER.pack(packet.time, packet.is_key, len(packet.data)) + packet.data

    def between(self, start: float, end: float) -> Iterator[Coded]:
        """From the last key packet at or before `start`."""
        with self._lock:
            chunks = [own for own in self._chunks if own.start <= end]
        early: list[Coded] = []
        for chunk in chunks[max(sum(own.start <= start for own in chunks) - 1, 0) :]:
            for packet in self._read(chunk):
                if packet.time > end:
                    break
                early = [] if packet.is_key and packet.time <= start else early
                early.append(packet)
                if packet.time > start:
                    yield from early
                    early = []
        yield from early

    def forget(self, before: float) -> None:
        with self._lock:
            while len(self._chunks) > 1 and self._chunks[1].start <= before:
                if isinstance(content := self._chunks.popleft().content, Path):
                    content.unlink()

    def _read(self, chunk: _Chunk) -> Iterator[Coded]:
        with self._lock:
            content = chunk.content
            data, place = content.read_bytes() if isinstance(content, Path) else bytes(content), 0
        while place < len(data):
            time, is_key, size = _HEADER.unpack_from(data, place)
            place += _HEADER.size + size
            yield Coded(time, is_key, data[place - size : place])
