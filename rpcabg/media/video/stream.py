"""One video stream, decoded in order through PyAV: frames without combs, with rising times.

Nothing here needs a file's length or a second pass, so it serves any container that PyAV opens.
"""

import logging
import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
from av import FFmpegError, Packet, VideoFrame
from av.container import InputContainer
from av.filter import Graph

from rpcabg.errors import InputError
from rpcabg.media import ffmpeg
from rpcabg.media.source import DEFAULT_RATE, MOST_PIXELS, check_size

DAMAGED = "damaged or truncated; using the frames that can be decoded"
# In a format whose clock may restart, a longer gap is a join and not a pause. As in ffmpeg.
LONGEST_PAUSE = 10
FASTEST_RATE = 1000
# Decoders pad a frame, so the limit leaves them some room.
_LIMITS = {"max_pixels": str(MOST_PIXELS + 2**20)}
# Before version 19, PyAV refuses a file whose tags are not UTF-8 unless it is told not to.
_LENIENT: dict[str, Any] = (
    {"metadata_errors": "replace"} if int(av.__version__.partition(".")[0]) < 19 else {}
)
# FFmpeg would render any text file as a video of scrolling letters.
_TEXT_CODECS = ("ansi", "bintext", "xbin", "idf")

logging.getLogger("libav").addHandler(logging.NullHandler())
_listening = threading.Lock()
_levels_before: list[int | None] = []


@contextmanager
def complaints() -> Iterator[list[tuple[int, str, str]]]:
    """The errors that FFmpeg logs in this thread, as level, origin and text."""
    with _listening:
        _levels_before.append(av.logging.get_level())
        av.logging.set_level(av.logging.ERROR)
        av.logging.set_skip_repeated(False)
    try:
        with av.logging.Capture() as logged:
            yield logged
    finally:
        with _listening:
            av.logging.set_level(_levels_before.pop())


def reason(logged: list[tuple[int, str, str]], otherwise: str) -> str:
    return " ".join(logged[0][2].split()).rstrip(".")[:160] if logged else otherwise


def open_container(target: Any, options: dict[str, str], **how: Any) -> InputContainer:
    container: InputContainer = av.open(target, "r", options=options | _LIMITS, **_LENIENT, **how)
    return container


def open_file(path: Path, threads: int = 1) -> "Stream":
    """The whitelist also binds whatever a playlist names."""
    with complaints() as logged:
        try:
            container = open_container(ffmpeg.local(path), {"protocol_whitelist": "file"})
        except FFmpegError as error:
            remote = any("not on whitelist" in text for _, _, text in logged)
            cause = f"unknown format, or damaged: {reason(logged, error.strerror or '')}"
            cause = "it points to a network address" if remote else cause
            raise InputError(f"{path}: cannot be read as a video ({cause})") from None
    try:
        return Stream(container, str(path), threads)
    except BaseException:
        container.close()
        raise


class Stream:
    """The first video stream of a container. One thread at a time may use it."""

    def __init__(self, container: InputContainer, name: str, threads: int = 1) -> None:
        cover = av.stream.Disposition.attached_pic
        videos = [video for video in container.streams.video if not video.disposition & cover]
        if not videos:
            raise InputError(f"{name}: has no video stream")
        self.container, self.video, self.name = container, videos[0], name
        self.decoder = self.video.codec_context
        if self.decoder is None or self.decoder.name in _TEXT_CODECS:
            raise InputError(f"{name}: cannot be read as a video (unknown format or codec)")
        check_size(name, (self.decoder.height or 1, self.decoder.width or 1))
        self.decoder.options = dict(_LIMITS)
        self.decoder.thread_count, self.decoder.thread_type = threads, "AUTO"
        self.tick = as_fraction(self.video.time_base)
        rate = as_fraction(self.video.guessed_rate)
        self.rate = rate if 0 < rate <= FASTEST_RATE else DEFAULT_RATE
        flags = av.format.Flags(container.format.flags)
        self.may_restart = av.format.Flags.ts_discont in flags
        self.has_clock = av.format.Flags.no_timestamps not in flags
        self.on_damage: Callable[[], None] = lambda: None
        self.failure: FFmpegError | None = None
        """What ended the packets early."""

    def packets(self) -> Iterator[Packet]:
        """In the file's order. Where recordings were joined, the clock is made to run on."""
        period = max(1, round(1 / (self.rate * self.tick)))
        pause = max(LONGEST_PAUSE / float(self.tick), 2 * period) if self.may_restart else math.inf
        offset, end, before = 0, 0, None
        for packet in self._demux():
            pts, dts, duration = packet.pts, packet.dts, packet.duration or period
            shown = dts if pts is None else pts
            if dts is not None and shown is not None:
                step = 0 if before is None else dts - before
                # Guessed decoding times may step back a little, but never at a keyframe.
                if step > pause or step < (0 if packet.is_keyframe else -1 / self.tick):
                    offset = end - shown
                end = (shown + offset + duration) if before is None else end
                end, before = max(end, shown + offset + duration), dts
            if offset:
                packet.pts = None if pts is None else pts + offset
                packet.dts = None if dts is None else dts + offset
            yield packet

    def decode(self, packet: Packet | None) -> list[VideoFrame]:
        """The frames that are ready after this packet. None asks for the last ones."""
        try:
            return self.decoder.decode(packet)
        except FFmpegError:  # some decoders answer damage with "out of memory"
            self.on_damage()
            return []

    def frames(self) -> Iterator[VideoFrame]:
        for packet in self.packets():
            yield from self.decode(packet)
        yield from self.decode(None)

    def close(self) -> None:
        # The decoder's threads must be idle before it is freed: they may be waiting for the GIL.
        self.decoder.flush_buffers()
        self.container.close()

    def _demux(self) -> Iterator[Packet]:
        try:
            # An empty packet would tell the decoder that the stream has ended.
            yield from (packet for packet in self.container.demux(self.video) if packet.size)
        except FFmpegError as error:
            self.failure = error.with_traceback(None)
            self.on_damage()


def as_fraction(ratio: Any) -> Fraction:
    return Fraction(ratio.numerator, ratio.denominator) if ratio else Fraction(0)


def timed(
    frames: Iterable[VideoFrame], tick: Fraction, rate: Fraction, by_dts: bool = False
) -> Iterator[tuple[float, VideoFrame]]:
    """Each with its seconds after the first. A missing or backward stamp follows the one before.

    `by_dts` is for containers that store only decoding times, as AVI does. A frame is then due
    at the time of the packet that released it from the decoder.
    """
    time, period, origin = None, float(1 / rate), None
    for frame in frames:
        stamp = frame.dts if by_dts else frame.pts
        following = 0.0 if time is None else time + period
        if stamp is not None and origin is None:
            origin = stamp - round(following / tick)
        stated = None if stamp is None or origin is None else (stamp - origin) * float(tick)
        time = following if stated is None or (time is not None and stated <= time) else stated
        yield time, frame


def deinterlaced(frames: Iterable[tuple[float, VideoFrame]]) -> Iterator[tuple[float, VideoFrame]]:
    """One frame for each frame, by yadif. It works on the stored rows, before any rotation."""
    graph, form = None, None
    times: deque[float] = deque()

    def push(frame: VideoFrame | None) -> Iterator[tuple[float, VideoFrame]]:
        if graph is not None:
            graph.vpush(frame)
            with suppress(BlockingIOError, EOFError):
                while True:
                    ready = graph.vpull()
                    yield times.popleft(), ready

    for count, (time, frame) in enumerate(frames):
        if form != (form := (frame.width, frame.height, frame.format.name)):
            yield from push(None)
            graph = _graph(frame, ("yadif", "mode=send_frame:deint=interlaced"))
        frame.pts = count
        times.append(time)
        yield from push(frame)
    yield from push(None)


def without_combs(frame: VideoFrame) -> VideoFrame:
    """For an interlaced frame amid progressive ones: its upper field, which needs no neighbour."""
    if not frame.interlaced_frame:
        return frame
    graph = _graph(frame, ("field", "top"), ("scale", f"{frame.width}:{frame.height}"))
    graph.vpush(frame)
    return graph.vpull()


def _graph(like: VideoFrame, *filters: tuple[str, str]) -> Graph:
    graph = Graph()
    graph.threads = 1
    form = f"video_size={like.width}x{like.height}:pix_fmt={like.format.name}:time_base=1/1"
    tags = f"colorspace={like.colorspace}:range={like.color_range}"
    steps = [graph.add(name, options) for name, options in (("buffer", f"{form}:{tags}"), *filters)]
    graph.link_nodes(*steps, graph.add("buffersink")).configure()
    return graph
