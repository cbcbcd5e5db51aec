"""The feed of a pipe, a device or an address.

It is received in a thread of its own. So a camera is never kept waiting, and a run can end while a
read is blocked. Numbers and times run on when a broken stream is taken up again.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import chain, count

from av import VideoFrame

from rpcabg.errors import InputError, SettingsError
from rpcabg.matrix.levels import Levels
from rpcabg.media.frame import Frame
from rpcabg.media.source import TIME_SLACK, check_size
from rpcabg.media.streams.feed import Feed, Warn
from rpcabg.media.streams.handover import Handover
from rpcabg.media.streams.inlets import Connection, Inlet
from rpcabg.media.streams.limits import LimitError
from rpcabg.media.video.conversion import Form, VideoPicture
from rpcabg.media.video.stream import (
    DAMAGED,
    as_fraction,
    complaints,
    deinterlaced,
    timed,
    without_combs,
)
from rpcabg.media.writing.encoder import Playback
from rpcabg.settings.table import Settings
from rpcabg.settings.values import Seconds

# Seconds between tries to reach a stream again. They double from the first to the longest.
FIRST_RETRY, LONGEST_RETRY = 0.25, 5.0
# A recording on a server is given up after this many tries in a row that bring no new frame.
MOST_RETRIES = 4
# How long the end of a run waits for a read that may be blocked.
CLOSING_SECONDS = 0.5
# A stream's last frames come out only when it breaks. The promptest of this many shows its clock.
FRAMES_FOR_CLOCK = 32
MOST_KNOWN_SEGMENTS = 100_000


class StreamFeed(Feed):
    may_be_endless = True

    def __init__(self, inlet: Inlet, settings: Settings, warn: Warn) -> None:
        for flag in ("channel", "plane", "position"):
            if getattr(settings, flag) is not None:
                raise SettingsError(f"--{flag}: is not a setting for a stream")
        self.name, self.places = inlet.name, []
        self._inlet, self._settings, self._handover = inlet, settings, Handover()
        self._warn: Warn = lambda message: warn(f"{self.name}: {message}")
        self._thread = threading.Thread(target=self._run, name="rpcabg-feed", daemon=True)
        self._form: Form | None = None
        self._is_finite, self._received, self._in_range, self._breaks = False, 0, 0, 0
        self._last_time, self._is_lost, self._first_stamp = 0.0, False, 0.0
        self._origins: deque[float] = deque(maxlen=FRAMES_FOR_CLOCK)
        """For each of the last frames, its arrival less its time."""
        self._played: deque[bytes] = deque(maxlen=MOST_KNOWN_SEGMENTS)

    def frames(self, should_stop: Callable[[], bool]) -> Iterator[Frame]:
        self._thread.start()
        return self._handover.frames(should_stop)

    def levels(self, first: Frame) -> Levels:
        assert self._form is not None
        image = first.image
        is_colour = self._form.channels == 3
        return Levels.full(image.dtype) if is_colour else Levels.of([image], image.dtype)

    def counts(self) -> dict[str, int]:
        return {"dropped": self._handover.dropped, "breaks": self._breaks}

    def close(self) -> None:
        self._handover.close()
        if self._thread.is_alive():
            self._thread.join(CLOSING_SECONDS)

    def _run(self) -> None:
        try:
            self._stay_connected()
            if not self._in_range:
                raise InputError(
                    f"{self.name}: --start and --end leave none of {self._received} frames"
                )
        except BaseException as error:  # the reader raises it
            self._handover.end(error)
        else:
            self._handover.end()

    def _stay_connected(self) -> None:
        """Without --wait, one that never gave a frame is not tried again: it may be mistyped."""
        tries, told = 0, None
        while True:
            before = self._received
            try:
                with self._inlet.connect(self._played, self.sound is not None) as connection:
                    cause = self._receive(connection)
            except InputError as error:
                is_tried = self._received or self._settings.wait
                if not is_tried or self._inlet.is_pipe or isinstance(error, LimitError):
                    raise
                cause = str(error).removeprefix(f"{self.name}: ")
            if cause is None or self._handover.closed.is_set():
                return
            tries = 1 if self._received > before else tries + 1
            self._breaks += tries == 1 and self._received > 0
            if not self._is_lost:
                self._is_lost, self.is_down = True, not self._is_finite
                self.on_break(cause)
            if (
                self._is_finite
                and self._received
                and tries > MOST_RETRIES
                and not self._settings.wait
            ):
                raise InputError(f"{self.name}: broke off after frame {self._received}: {cause}")
            if told != (told := (self._received, cause)):
                since = f"after frame {self._received}" if self._received else "yet"
                self._warn(f"no frames {since}: {cause}; trying again")
            if self._handover.closed.wait(min(FIRST_RETRY * 2 ** min(tries - 1, 8), LONGEST_RETRY)):
                return

    def _receive(self, connection: Connection) -> str | None:
        """Returns why the frames have ended, or None if that is the end of the run."""
        if self._received and connection.playlist and connection.is_finite > self._is_finite:
            return None  # the broadcast is over
        is_first, offset, began = not self._received, None, time.monotonic()
        self._is_finite = connection.is_finite if is_first else self._is_finite
        # A recording starts over.
        known = self._received if self._is_finite else 0
        if self.sound:
            self.sound.listen(connection.stream)
        for at, (seconds, decoded) in enumerate(self._decoded(connection)):
            if at < known:
                continue
            if self._form is None:
                self._learn_form(connection, decoded)
            if offset is None:
                offset, began = 0.0, time.monotonic()
                if not is_first and not self._is_finite:
                    pause = began - min(self._origins) - self._last_time
                    pause = max(pause, float(1 / connection.stream.rate))
                    offset = self._last_time + pause
                    self._warn(f"back after {pause:.1f} s, from frame {self._received + 1}")
                if self.sound and not self._settings.fps:
                    self.sound.set_clock(self._first_stamp, offset)
                if self._is_lost:
                    self._is_lost = self.is_down = False
                    self.on_break(None)
            if connection.playlist and not self._is_finite:
                # A segment arrives all at once, which is no reason to drop its frames.
                self._handover.closed.wait(began + seconds - time.monotonic())
            if self._handover.closed.is_set() or not self._hand_over(offset + seconds, decoded):
                return None
        failure = connection.failure(connection.stream.failure)
        if not self._received:
            cause = failure or "it has no keyframe"
            if self._inlet.is_pipe and "mp4" in connection.stream.container.format.name:
                cause = "an MP4 with its index at the end cannot be piped; use Matroska or MPEG-TS"
            raise InputError(f"{self.name}: no frame of this video can be decoded ({cause})")
        if self._inlet.is_pipe:
            return None
        is_over = self._is_finite or (connection.playlist and connection.playlist.has_ended)
        return failure if is_over else failure or "the stream has ended"

    def _decoded(self, connection: Connection) -> Iterator[tuple[float, VideoFrame]]:
        """Each frame with its seconds after the connection's first."""
        stream, kind = connection.stream, connection.stream.container.format.name
        frames = self._watched(connection)
        if (first := next(frames, None)) is None:
            return iter(())
        whole, began = chain([first], frames), time.monotonic()
        self._first_stamp = stream.seconds_of(first)
        stated = as_fraction(stream.decoder.framerate)
        if stream.has_clock and not kind.endswith("_pipe"):
            stamped = timed(whole, stream.tick, stream.rate, by_dts=kind == "avi")
        elif self._is_finite:
            stream.rate = stated or stream.rate
            stamped = ((float(at / stream.rate), frame) for at, frame in enumerate(whole))
        else:  # as from an MJPEG camera, which states no times
            stamped = ((time.monotonic() - began if f is not first else 0.0, f) for f in whole)
        return deinterlaced(stamped) if first.interlaced_frame else stamped

    def _watched(self, connection: Connection) -> Iterator[VideoFrame]:
        """Errors before the first frame only show that the stream was joined between keyframes."""
        frames, damage = connection.stream.frames(), []
        connection.stream.on_damage = lambda: damage.append(True)
        for at in count():
            with complaints() as logged:
                frame = next(frames, None)
            if frame is None and connection.stream.container.format.name == "mpjpeg":
                damage.clear()  # it ends on a boundary, which FFmpeg takes for half a frame
            failure = connection.failure(connection.stream.failure)
            is_break = not self._inlet.is_pipe and (frame is None or failure)
            if at and not is_break and (damage or logged or (frame and frame.is_corrupt)):
                self._warn(DAMAGED)
            damage.clear()
            # What is left of a recording's last frame must not take the whole one's place.
            if frame is None or (is_break and self._is_finite):
                return
            yield frame

    def _learn_form(self, connection: Connection, first: VideoFrame) -> None:
        stream, self._form = connection.stream, Form.of(first)
        check_size(self.name, self._form.shape)
        aspect = as_fraction(stream.video.sample_aspect_ratio or stream.decoder.sample_aspect_ratio)
        aspect = aspect or Fraction(1)
        rate = (self._settings.fps or stream.rate) / self._settings.step
        self.playback = Playback(
            rate, 1 / aspect if self._form.transposed else aspect, gamut=self._form.gamut
        )
        self.pixel_aspect = float(self.playback.pixel_aspect)

    def _hand_over(self, seconds: float, decoded: VideoFrame) -> bool:
        """Returns whether more frames are wanted."""
        settings, form, index = self._settings, self._form, self._received
        assert form is not None
        self._received, self._last_time = index + 1, seconds
        self._origins.append(time.monotonic() - seconds)
        seconds = float(index / settings.fps) if settings.fps else seconds
        if _is_before(settings.start, index + 1, seconds):
            return True
        if isinstance(settings.end, Seconds) and not _is_before(settings.end, index + 1, seconds):
            return False
        if isinstance(settings.end, int) and index + 1 > settings.end:
            return False
        self._in_range += 1
        if (size := (decoded.height, decoded.width)) != form.stored:
            check_size(self.name, size)
            first = f"{form.shape[1]}x{form.shape[0]}"
            self._warn(f"its size changes part-way; every frame is scaled to the first, {first}")
        if (self._in_range - 1) % settings.step == 0:
            picture = VideoPicture(without_combs(decoded), form, self.name)
            frame = Frame(index, index + 1, self.name, seconds, picture)
            frame = frame.in_gray() if settings.gray else frame
            if self._is_finite:
                self._handover.put(frame)
            else:
                self._handover.put_or_drop(frame, decoded.height * decoded.width)
        return index + 1 != settings.end


def _is_before(position: int | Seconds | None, number: int, seconds: float) -> bool:
    if isinstance(position, Seconds):
        return seconds < position.value - TIME_SLACK
    return position is not None and number < position
