"""MPEG-TS whose video moves to another PID or codec (ISO/IEC 13818-1, 2.4.4).

PyAV sees only the streams that a container had when it was opened. So the bytes are cut where the
program tables change, and each stretch is opened as a container of its own.
"""

import re
import zlib
from typing import Any

PACKET, PAT, PMT = 188, 0, 2
# MPEG-1, -2 and -4, H.264, JPEG 2000, HEVC, VVC, AVS, Dirac, AVS2, AVS3 and VC-1.
_VIDEO_TYPES = (0x01, 0x02, 0x10, 0x1B, 0x21, 0x24, 0x33, 0x42, 0xD1, 0xD2, 0xD4, 0xEA)
# The header of a packet that may begin a table. Searching for it needs no packet alignment.
_TABLE_PACKET = re.compile(rb"(?s)G(?=[\x40-\x7f].[\x10-\x1f\x30-\x3f].{184})")
_IN_STEP = re.compile(rb"(?s)G(?:.{187}G){3}|G(?:.{191}G){3}|G(?:.{203}G){3}")
# MPEG's CRC is zlib's with the bits of each byte reversed.
_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def is_transport_stream(head: bytes) -> bool:
    return bool(_IN_STEP.search(head))


class TransportReader:
    """Reads a file up to the next change of its video, and past it after `go_on`."""

    def __init__(self, file: Any) -> None:
        self._file, self._tail, self._ready, self._after = file, b"", b"", b""
        self._tables = ProgramTables()

    def read(self, size: int) -> bytes:
        if not self._ready and not self._after:
            self._take(self._file.read(size))
        data, self._ready = self._ready[:size], self._ready[size:]
        return data

    def go_on(self) -> bool:
        """False if the file has ended."""
        data, self._after, self._tail, self._tables = self._after, b"", b"", ProgramTables()
        self._take(data)
        return bool(data)

    def _take(self, new: bytes) -> None:
        data = self._tail + new  # a table may span two reads
        cut = self._tables.find_change(data)
        self._ready, self._tail = data[len(self._tail) : cut], data[1 - PACKET :]
        self._after = b"" if cut is None else self._tables.pat + data[cut:]


class ProgramTables:
    """Follows the first program that has video."""

    def __init__(self) -> None:
        self.pat, self._program = b"", b""
        self.video: tuple[int, int] | None = None
        """Its PID and stream type."""
        self._map_pids: dict[bytes, int] = {}

    def find_change(self, data: bytes) -> int | None:
        """Where the first program map begins that has another video in place of ours."""
        for found in _TABLE_PACKET.finditer(data):
            packet = data[found.start() : found.start() + PACKET]
            payload = packet[5 + packet[4] :] if packet[3] & 0x20 else packet[4:]
            table = payload[1 + payload[0] :] if payload else b""
            table = table[: (size := 3 + _field(table, 1, 12))]
            is_intact = len(table) < size or zlib.crc32(table.translate(_REVERSED)) == 0xFFFFFFFF
            if len(table) < 16 or not table[5] & 1 or not is_intact:  # that bit says "in force"
                continue
            pid, program, body = _field(packet, 1, 13), table[3:5], table[8 : size - 4]
            if (table[0], pid) == (PAT, 0):
                entries = range(0, len(body), 4)
                self._map_pids = {body[at : at + 2]: _field(body, at + 2, 13) for at in entries}
                self.pat = packet
            elif (table[0], pid) == (PMT, self._map_pids.get(program)):
                is_ours = program == self._program or self._program not in self._map_pids
                if is_ours and (videos := _videos_in(body)) and self.video not in videos:
                    if self.video is not None:
                        return found.start()
                    self.video, self._program = videos[0], program
        return None


def _videos_in(body: bytes) -> list[tuple[int, int]]:
    videos, at = [], 4 + _field(body, 2, 12)
    while at + 5 <= len(body):
        videos += [(_field(body, at + 1, 13), body[at])] * (body[at] in _VIDEO_TYPES)
        at += 5 + _field(body, at + 3, 12)
    return videos


def _field(data: bytes, at: int, bits: int) -> int:
    return int.from_bytes(data[at : at + 2]) & ((1 << bits) - 1)
