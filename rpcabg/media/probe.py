"""What a video file holds, learned from its first frame and its packets, not from its header."""

import re
import subprocess
from array import array
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from rpcabg.arrays import Array, Shape
from rpcabg.errors import InputError
from rpcabg.media import ffmpeg
from rpcabg.media.source import MOST_PIXELS, check_size

FIRST_VIDEO = ("-map", "0:V:0")  # the capital leaves out cover pictures
SHOW_FRAMES = "showinfo=checksum=0"
FRAME_LINE = re.compile(
    r"^\[Parsed_showinfo.*? n: *\d+ pts: *(?P<pts>\S+) .*? fmt:(?P<format>\S+) .*?"
    r"sar:(?P<sar>\d+/\d+) s:(?P<width>\d+)x(?P<height>\d+) i:(?P<scan>\w)",
    re.MULTILINE,
)
CLOCK_LINE = re.compile(
    r"^\[Parsed_showinfo.*config in time_base: (\d+/\d+), frame_rate: (\d+/\d+)", re.MULTILINE
)
# ffmpeg would render any text file as a video of scrolling letters.
_TEXT_CODECS = ("ansi", "bintext", "xbin", "idf")
_NO_TIME = -(2**63)
_DISCARDED = 4


@dataclass(frozen=True)
class Stream:
    container: str
    codec: str
    shape: Shape
    pixel_format: str
    pixel_aspect: Fraction
    rate: Fraction
    """0 if unknown."""
    interlaced: bool
    high_dynamic_range: bool
    stated_duration: float | None


@dataclass(frozen=True)
class Packets:
    count: int
    time_base: Fraction
    stamps: Array | None
    """Sorted presentation times in the time base, if every packet has its own."""
    duration: float


def ratio(text: str) -> Fraction:
    top, bottom = map(int, text.split("/"))
    return Fraction(top, bottom) if bottom else Fraction(0)


def probe(path: Path) -> Stream:
    arguments = ["-max_pixels", str(MOST_PIXELS + 2**20), "-threads", "1", *ffmpeg.reading(path)]
    arguments += [*FIRST_VIDEO, "-vf", SHOW_FRAMES, "-frames:v", "1", "-f", "null", "-"]
    process = ffmpeg.start(arguments, stderr=subprocess.PIPE)
    try:
        log = process.communicate()[1].decode(errors="replace")
    finally:
        ffmpeg.stop(process)
    container = re.search(r"^Input #0, (\S+), from", log, re.MULTILINE)
    lines = re.findall(r"^ +Stream #0:\d+.*?: Video: (.*)", log.split("Stream mapping")[0], re.M)
    video = next((line for line in lines if "attached pic" not in line), None)
    if container is None or (video and video.split()[0].rstrip(",") in _TEXT_CODECS):
        remote = "not on whitelist" in log
        cause = "it points to a network address" if remote else "unknown format, or damaged"
        raise InputError(f"{path}: cannot be read as a video ({cause})")
    if video is None:
        raise InputError(f"{path}: has no video stream")
    frame, clock = FRAME_LINE.search(log), CLOCK_LINE.search(log)
    if size := re.search(r"Picture size (\d+)x(\d+)", log) or re.search(r", (\d\d+)x(\d+)", video):
        check_size(path, (int(size[2]) or 1, int(size[1]) or 1))
    if frame is None or clock is None:
        raise InputError(f"{path}: no frame of this video can be decoded")
    shape = int(frame["height"]), int(frame["width"])
    check_size(path, shape)
    stated = re.search(r"^  Duration: (\d+):(\d+):([\d.]+)", log, re.MULTILINE)
    if "Estimating duration from bitrate" in log:
        stated = None
    return Stream(
        container=container[1],
        codec=video.split()[0].rstrip(","),
        shape=shape,
        pixel_format=frame["format"],
        pixel_aspect=ratio(frame["sar"]) or Fraction(1),
        rate=ratio(clock[2]),
        interlaced=frame["scan"] != "P" or "first" in video,
        high_dynamic_range="smpte2084" in video or "arib-std-b67" in video,
        stated_duration=stated and int(stated[1]) * 3600 + int(stated[2]) * 60 + float(stated[3]),
    )


def scan(path: Path, streams: tuple[str, ...] = FIRST_VIDEO) -> Packets:
    """List the first of these streams' packets without decoding them."""
    arguments = ["-copyts", *ffmpeg.reading(path), *streams, "-c", "copy", "-copyinkf"]
    process = ffmpeg.start(
        [*arguments, "-f", "framecrc", "-"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    )
    assert process.stdout is not None
    time_base, stamps, end = Fraction(0), array("q"), _NO_TIME
    try:
        for line in process.stdout:
            if line.startswith(b"#tb 0:"):
                time_base = ratio(line[6:].decode())
            elif line.startswith(b"0,"):
                fields = line.split(b",")
                flagged = len(fields) > 6 and fields[6].startswith(b" F=")
                if not (flagged and int(fields[6][3:], 16) & _DISCARDED):
                    stamps.append(int(fields[2]))
                    end = max(end, stamps[-1] + int(fields[3]))
    finally:
        ffmpeg.stop(process)
    ordered = np.unique(np.array(stamps, np.int64))
    timed = ordered[ordered != _NO_TIME]
    duration = float((end - int(timed[0])) * time_base) if timed.size else 0.0
    usable = timed.size == len(stamps) > 0
    return Packets(len(stamps), time_base, timed if usable else None, duration)
