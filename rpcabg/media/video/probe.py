"""What a video file holds, learned from its first frames and its packets, not from its header.

A packet is not a frame: those before the first keyframe give none, a damaged one may give none,
and an interlaced frame may take two. So packets are matched to frames only if the codec gives one
for each, their headers parse, and the first decoded frames bear the match out.
"""

import struct
from array import array
from contextlib import closing
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice
from pathlib import Path

import av
import numpy as np

from rpcabg.arrays import Array
from rpcabg.errors import InputError
from rpcabg.media.source import check_size
from rpcabg.media.video.conversion import Form
from rpcabg.media.video.stream import Stream, as_fraction, complaints, open_file, reason

FIRST_FRAMES = 3
NO_STAMP = -(2**63)
# These decoders can read a packet's headers and pass over its picture.
HEADERS_ONLY = ("h264", "hevc", "mpeg1video", "mpeg2video", "mpeg4", "mjpeg")
_FRAME_A_PACKET = (*HEADERS_ONLY, "vp9", "libdav1d", "msmpeg4", "msmpeg4v2", "ffv1", "png")
# An MPEG-4 packet this small only says "no new picture".
LARGEST_PLACEHOLDER = 19
# So many are believed of a file that has fewer bytes: it may be truncated.
MOST_UNBACKED_SAMPLES = 1_000_000
_FIELD_ORDERS = (2, 3, 4, 5)  # FFmpeg's codes for the interlaced ones


@dataclass(frozen=True)
class Packets:
    """The stream's packets in the file's order."""

    pts: Array
    dts: Array
    is_key: Array
    is_hidden: Array
    """An edit list leaves it out."""
    last_duration: int
    smallest: int
    damaged: bool
    """The container is broken."""
    suspect: bool
    """Some header does not parse, or the decoder changes, so frames may be lost."""


@dataclass(frozen=True)
class Facts:
    form: Form
    pixel_aspect: Fraction
    rate: Fraction
    tick: Fraction
    interlaced: bool
    stated_duration: float | None
    packets: Packets
    by_dts: bool
    stamps: Array
    """When the frames begin, in ticks. Exact only with `frame_of`; empty if there is no clock."""
    frame_of: Array | None
    """Each packet's frame index, or -1; None if frames can only be found by counting them."""

    @property
    def duration(self) -> float:
        if not len(self.stamps):
            return float(len(self.packets.pts) / self.rate)
        last = self.packets.last_duration * self.tick or 1 / self.rate
        return float(int(self.stamps[-1] - self.stamps[0]) * self.tick + last)


def probe(path: Path) -> Facts:
    _check_sample_counts(path)
    with closing(open_file(path)) as stream, complaints() as logged:
        first = list(islice(stream.frames(), FIRST_FRAMES))
        if not first:
            check_size(path, (stream.decoder.coded_height or 1, stream.decoder.coded_width or 1))
            cause = reason(logged, "it has no keyframe")
            raise InputError(f"{path}: no frame of this video can be decoded ({cause})")
        form, decoder, kind = Form.of(first[0]), stream.decoder, stream.container.format.name
        check_size(path, form.shape)
        aspect = as_fraction(stream.video.sample_aspect_ratio or decoder.sample_aspect_ratio)
        aspect = aspect or Fraction(1)
        interlaced = decoder.field_order in _FIELD_ORDERS or any(f.interlaced_frame for f in first)
        has_palette = first[0].format.has_palette  # any packet may bring one, so none is skipped
        packets = _scan(path)
        by_dts = _lacks_presentation_times(stream, packets)
        stamps = packets.dts if by_dts else packets.pts
        seen = [frame.dts if by_dts else frame.pts for frame in first]
        shown = np.sort(stamps[~packets.is_hidden & (stamps != NO_STAMP)])
        frame_of = None
        if not stream.has_clock or seen[0] is None:
            shown = shown[:0]
        elif by_dts:
            shown = _due_times(shown, seen[0], decoder.reorder_depth)
        else:
            shown = shown[shown >= seen[0]]
            if interlaced and len(shown) > 2 and seen[1:2] == [shown[2]]:
                shown = shown[::2]  # a packet for each field
            elif not (interlaced or has_palette) and _gives_a_frame_a_packet(stream, packets):
                frame_of = _match(packets, shown, seen)
        is_stated = stream.has_clock and (not stream.may_restart or kind == "hls")
        stated = stream.container.duration if is_stated else None
        return Facts(
            form=form,
            pixel_aspect=1 / aspect if form.transposed else aspect,
            rate=stream.rate,
            tick=stream.tick,
            interlaced=interlaced,
            stated_duration=stated / av.time_base if stated else None,
            packets=packets,
            by_dts=by_dts,
            stamps=shown,
            frame_of=frame_of,
        )


def end_of_all_streams(path: Path) -> float:
    """The time at which the last packet of any stream ends."""
    end = 0.0
    with closing(open_file(path)) as stream:
        try:
            for packet in stream.container.demux():
                if (stamp := packet.dts if packet.pts is None else packet.pts) is not None:
                    end = max(end, (stamp + (packet.duration or 0)) * float(packet.time_base))
        except av.FFmpegError:
            pass  # it ends where it breaks
    return end


def _check_sample_counts(path: Path) -> None:
    """FFmpeg sets memory aside for each sample that an MP4 or MOV claims."""
    at, end = 0, path.stat().st_size
    with path.open("rb") as file:
        while file.seek(at) < end and len(box := file.read(20)) == 20:
            size, kind, large, count = struct.unpack(">I4sQI", box)
            if kind == b"stsz" and count > max(end, MOST_UNBACKED_SAMPLES):
                raise InputError(f"{path}: its header claims {count} samples in {end} bytes")
            is_parent = kind in (b"moov", b"trak", b"mdia", b"minf", b"stbl")
            size = 8 if is_parent else large if size == 1 else size
            at = min(at + size, end) if size >= 8 and kind.isalnum() else end


def _scan(path: Path) -> Packets:
    rows, broken, suspect, started, smallest = array("q"), [], False, False, 2**31
    with closing(open_file(path)) as stream, complaints() as logged:
        stream.on_damage = lambda: broken.append(True)
        stream.decoder.skip_frame = "ALL"
        parses = stream.decoder.name in HEADERS_ONLY
        for packet in stream.packets():
            stamps = (NO_STAMP if at is None else at for at in (packet.pts, packet.dts))
            flags = packet.is_keyframe, packet.is_discard, packet.is_corrupt
            rows.extend((*stamps, packet.duration or 0, *flags))
            smallest = min(smallest, packet.size)
            if any(origin == stream.container.format.name for _, origin, _ in logged):
                broken.append(True)
            logged.clear()
            # Errors before the first keyframe only show that the recording was cut there.
            started |= packet.is_keyframe
            suspect |= stream.has_changed
            if parses and started and not suspect:
                suspect = not _parses(stream, packet) or bool(logged)
        damaged = bool(broken) or any(o == stream.container.format.name for _, o, _ in logged)
        pts, dts, durations, *rest = np.frombuffer(rows, np.int64).reshape(-1, 6).T
        is_key, is_hidden, is_corrupt = (column.astype(bool) for column in rest)
        if stream.may_restart:  # the packets just before a join only seem incomplete
            for ahead in (1, 2):
                is_corrupt[:-ahead] &= ~is_key[ahead:]
    damaged |= bool(is_corrupt.any())
    last = int(durations[np.maximum(pts, dts).argmax()])
    return Packets(pts, dts, is_key, is_hidden, last, smallest, damaged, suspect or damaged)


def _parses(stream: Stream, packet: av.Packet) -> bool:
    try:
        stream.decoder.decode(packet)
    except av.FFmpegError:
        return False
    return True


def _lacks_presentation_times(stream: Stream, packets: Packets) -> bool:
    """They are missing, or only count the packets of a codec that reorders its frames."""
    if (packets.pts == NO_STAMP).any():
        return bool((packets.dts != NO_STAMP).sum() > (packets.pts != NO_STAMP).sum())
    reorders = stream.decoder.has_b_frames and stream.decoder.name in ("h264", "hevc", "mpeg4")
    in_order = (np.diff(packets.pts) > 0).all()
    return bool(reorders and in_order and (packets.dts != NO_STAMP).any())


def _due_times(dts: Array, first: int, delay: int) -> Array:
    """The decoder holds `delay` frames back; the last of them follow at the usual pace."""
    step = int(np.median(np.diff(dts))) if len(dts) > 1 else 1
    return np.append(dts[dts >= first], dts[-1] + step * np.arange(1, delay + 1))


def _gives_a_frame_a_packet(stream: Stream, packets: Packets) -> bool:
    name = stream.decoder.name
    if packets.suspect or (name == "mpeg4" and packets.smallest <= LARGEST_PLACEHOLDER):
        return False
    return name in _FRAME_A_PACKET or stream.decoder.codec.intra_only


def _match(packets: Packets, shown: Array, seen: list[int | None]) -> Array | None:
    distinct = (packets.pts != NO_STAMP).all() and (np.diff(shown) > 0).all()
    if not distinct or shown[:FIRST_FRAMES].tolist() != seen:
        return None
    gives_one = ~packets.is_hidden & (packets.pts >= shown[0])
    return np.where(gives_one, np.searchsorted(shown, packets.pts), -1)
