"""One video stream, decoded in order through PyAV: frames without combs, with rising times.

Nothing here needs a file's length or a second pass, so it serves any container that PyAV opens.
"""

import errno
import logging
import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from time import monotonic, sleep
from typing import Any

import av
from av import FFmpegError, Packet, VideoFrame
from av.container import InputContainer
from av.filter import Graph

from rpcabg.errors import InputError
from rpcabg.media.names import for_ffmpeg
from rpcabg.media.source import DEFAULT_RATE, MOST_PIXELS, check_size
from rpcabg.media.video.transport import TransportReader

Containers = Generator[Callable[[], InputContainer], None, None]
"""Each opens the next stretch of one video. Only MPEG-TS may have several."""

DAMAGED = "damaged or truncated; using the frames that can be decoded"
# In a format whose clock may restart, a longer gap is a join and not a pause. As in ffmpeg.
LONGEST_PAUSE = 10
# A live stream has stalled if a packet took this long. Demuxers hold a few packets back.
SHORTEST_STALL, PACKETS_HELD = 1.0, 4
FASTEST_RATE, RETRY_SECONDS = 1000, 0.005
# Decoders pad a frame, so the limit leaves them some room.
_LIMITS = {"max_pixels": str(MOST_PIXELS + 2**20)}
# Before version 19, PyAV refuses a file whose tags are not UTF-8 unless it is told not to.
_LENIENT: dict[str, Any] = (
    {"metadata_errors": "replace"} if int(av.__version__.partition(".")[0]) < 19 else {}
)
# FFmpeg would render any text file as a video of scrolling letters.
_TEXT_CODECS = ("ansi", "bintext", "xbin", "idf")
# This also binds whatever a playlist names. One without an end mark is read as far as it goes.
_LOCAL = {"protocol_whitelist": "file,crypto", "allowed_extensions": "ALL"}
_LOCAL |= {"live_start_index": "0", "m3u8_hold_counters": "2"}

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


def stretches_of(file: Any, options: dict[str, str]) -> Containers:
    reader, goes_on = TransportReader(file), True
    while goes_on:
        yield lambda: open_container(reader, options, format="mpegts")
        goes_on = reader.go_on()


def open_file(path: Path, threads: int = 1) -> "Stream":
    def containers() -> Containers:
        container = open_container(for_ffmpeg(path), _LOCAL)
        if container.format.name != "mpegts":
            yield lambda: container
            return
        container.close()
        with path.open("rb") as file:
            yield from stretches_of(file, _LOCAL)

    with complaints() as logged:
        try:
            return Stream(containers(), str(path), threads)
        except FFmpegError as error:
            remote = any("not on whitelist" in text for _, _, text in logged)
            cause = f"unknown format, or damaged: {reason(logged, error.strerror or '')}"
            cause = "it points to a network address" if remote else cause
            raise InputError(f"{path}: cannot be read as a video ({cause})") from None


class Stream:
    """The first video stream of a container. One thread at a time may use it."""

    def __init__(self, parts: Containers, name: str, threads: int = 1) -> None:
        self.name, self._parts, self._threads, self.is_live = name, parts, threads, False
        try:
            self._enter(next(parts)())
        except BaseException:
            parts.close()
            raise
        self.decoder, self.has_changed = self._next_decoder, False
        self.tick = as_fraction(self.video.time_base)
        rate = as_fraction(self.video.guessed_rate)
        self.rate = rate if 0 < rate <= FASTEST_RATE else DEFAULT_RATE
        flags = av.format.Flags(self.container.format.flags)
        self.may_restart = av.format.Flags.ts_discont in flags
        self.has_clock = av.format.Flags.no_timestamps not in flags
        self.on_damage: Callable[[], None] = lambda: None
        self.on_packet: Callable[[], None] = lambda: None
        self.on_timed_packet: Callable[[Packet, float], None] | None = None
        """It gets those of the pictures and of the first sound, with their seconds or NaN."""
        self._shift = 0.0
        self._waits: deque[float] = deque(maxlen=PACKETS_HELD)
        self.failure: FFmpegError | None = None
        """What ended the packets early."""

    def packets(self) -> Iterator[Packet]:
        """In the file's order. Where recordings were joined, the clock is made to run on."""
        period = max(1, round(1 / (self.rate * self.tick)))
        pause = max(LONGEST_PAUSE / float(self.tick), 2 * period) if self.may_restart else math.inf
        offset, end, before, second = 0, 0, None, float(1 / self.tick)
        for packet in self._demux():
            pts, dts, duration = packet.pts, packet.dts, packet.duration or period
            shown = dts if pts is None else pts
            if dts is not None and shown is not None:
                step = 0 if before is None else dts - before
                # Guessed decoding times may step back a little, but never at a keyframe.
                if step > pause or step < (0 if packet.is_keyframe else -second):
                    # Where a live stream kept us waiting, so much time has really passed.
                    waited = max(self._waits) if self.is_live else 0
                    stall = round(waited / self.tick) * (waited > SHORTEST_STALL)
                    offset = offset if 0 < step < 2 * stall else end - shown + stall
                end = (shown + offset + duration) if before is None else end
                end, before = max(end, shown + offset + duration), dts
            if offset:
                packet.pts = None if pts is None else pts + offset
                packet.dts = None if dts is None else dts + offset
            self._shift = offset / second
            if self.on_timed_packet and shown is not None:
                self.on_timed_packet(packet, (shown + offset) / second)
            yield packet

    def seconds_of(self, frame: VideoFrame) -> float:
        """By the clock of `on_timed_packet`."""
        return float((frame.pts or 0) * self.tick)

    def decode(self, packet: Packet | None) -> list[VideoFrame]:
        """The frames that are ready after this packet. None asks for the last ones."""
        last = []
        if packet is not None and self.decoder is not self._next_decoder:
            last, self.decoder = self.decode(None), self._next_decoder
        try:
            return last + self.decoder.decode(packet)
        except FFmpegError:  # some decoders answer damage with "out of memory"
            self.on_damage()
            return last

    def frames(self) -> Iterator[VideoFrame]:
        for packet in self.packets():
            yield from self.decode(packet)
        yield from self.decode(None)

    def close(self) -> None:
        # The decoder's threads must be idle before it is freed: they may be waiting for the GIL.
        self.decoder.flush_buffers()
        self.container.close()
        self._parts.close()

    def _enter(self, container: InputContainer) -> None:
        cover = av.stream.Disposition.attached_pic
        videos = [video for video in container.streams.video if not video.disposition & cover]
        if not videos:
            raise InputError(f"{self.name}: has no video stream")
        decoder = videos[0].codec_context
        if decoder is None or decoder.name in _TEXT_CODECS:
            raise InputError(f"{self.name}: cannot be read as a video (unknown format or codec)")
        check_size(self.name, (decoder.height or 1, decoder.width or 1))
        decoder.options = dict(_LIMITS)
        decoder.thread_count, decoder.thread_type = self._threads, "AUTO"
        self.container, self.video, self._next_decoder = container, videos[0], decoder

    def _demux(self) -> Iterator[Packet]:
        asked, goes_on = monotonic(), True
        while goes_on:
            try:
                for packet in self.container.demux():
                    self.on_packet()
                    # An empty packet would tell the decoder that the stream has ended.
                    if packet.size and packet.stream is self.video:
                        self._waits.append(monotonic() - asked)
                        yield packet
                        asked = monotonic()
                    elif self.on_timed_packet and packet.size:
                        self._pass_sound_on(packet, self.on_timed_packet)
            except FFmpegError as error:
                # A camera on macOS says "try again" until its next frame is there.
                if error.errno == errno.EAGAIN and monotonic() - asked < LONGEST_PAUSE:
                    sleep(RETRY_SECONDS)
                    continue
                self.failure = error.with_traceback(None)
            goes_on = self._enter_next()
        if self.failure is not None:
            self.on_damage()

    def _pass_sound_on(self, packet: Packet, take: Callable[[Packet, float], None]) -> None:
        if packet.stream in self.container.streams.audio[:1]:
            stamp = math.nan if packet.pts is None else packet.pts * as_fraction(packet.time_base)
            take(packet, float(stamp) + self._shift)

    def _enter_next(self) -> bool:
        for opener in self._parts:
            try:
                before = self.container
                self._enter(opener())
            except (FFmpegError, InputError):
                self.on_damage()
            else:
                before.close()
                self.has_changed, self.failure = True, None
                return True
        return False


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
