"""Every kind of source keeps one contract: a narrowed read gives those frames of a full read.

The frames carry their own index, as a row of black and white bars.
"""

from contextlib import closing
from itertools import count

import numpy as np
import pytest
import tifffile
from clips import H264, encode, ffmpeg, write_frames

from rpcabg.media.clip import Clip, open_source
from rpcabg.media.video import file, probe, seeking
from rpcabg.media.video.stream import Stream
from rpcabg.runtime.parallel import Workers
from rpcabg.settings.table import Settings

COUNT, BITS, BAR = 150, 8, 8
BARS = (np.arange(COUNT)[:, None] >> np.arange(BITS) & 1).repeat(BAR, 1) * 160 + 48
FRAMES = np.broadcast_to(BARS[:, None, :, None], (COUNT, 32, BITS * BAR, 3)).astype(np.uint8)
GOP = (*H264, "-g", 25, "-sc_threshold", 0)
WITH_B = (*GOP, "-bf", 3, "-b_strategy", 0)
PAUSE = ("-vf", "setpts='round((N+gte(N,70)*20)/25/TB)'", "-fps_mode", "passthrough")
MPEG2 = ("-c:v", "mpeg2video", "-q:v", 2, "-bf", 2)
FIELDS = ("-flags", "+ilme+ildct", "-vf", f"{PAUSE[1]},setfield=tff", *PAUSE[2:])
VIDEOS = {
    "plain.mp4": (*GOP, "-bf", 0),
    "pyramid.mkv": WITH_B,
    "open-gop.ts": (*WITH_B, "-x264-params", "open-gop=1"),
    "refresh.mp4": (*GOP, "-x264-params", "intra-refresh=1"),
    "raw.h264": WITH_B,
    "hevc.mp4": ("-c:v", "libx265", "-x265-params", "keyint=25:log-level=none:pools=none"),
    "vp9.webm": ("-c:v", "libvpx-vp9", "-deadline", "realtime", "-g", 25),
    "vp8.webm": ("-c:v", "libvpx", "-g", 25, "-auto-alt-ref", 1, "-lag-in-frames", 16),
    "program.mpg": MPEG2,
    "intra.avi": ("-c:v", "mjpeg"),
    "paused.mp4": (*PAUSE, *WITH_B),
    "paused-h264.avi": (*PAUSE, *WITH_B),
    "paused-mpeg4.avi": (*PAUSE, "-c:v", "mpeg4", "-bf", 2, "-q:v", 2),
    "paused-interlaced.ts": (*FIELDS, *MPEG2),
    "paused-interlaced.mp4": (*FIELDS, *WITH_B),
}
FIRST = {"cut.mp4": 25, "cut.ts": 25, "cut.mkv": 25, "edited.mp4": 33}
JOINS = {"joined-ahead.ts": 3600, "joined-back.ts": 0}
KINDS = [*VIDEOS, *FIRST, *JOINS, "remuxed.mp4", "folder", "stack.tif", "channels.tif", "array"]
SPLITS = {
    "segments": ("a.mp4", "b.mkv", "c.ts"),
    "counted-segments": ("1.h264", "2.webm", "10.h264"),
    "paused-segments": ("1.mp4", "2.mp4", "3.mp4"),
    "stacks": ("1.tif", "2.tif", "10.tif"),
    "npy-stacks": ("1.npy", "2.npy", "10.npy"),
}
KINDS += [*SPLITS, "stack.npy", "img_%04d.png", "img_*.png", "list"]


@pytest.fixture(autouse=True)
def decode_tiny_frames_in_threads(monkeypatch):
    monkeypatch.setattr(file, "PIXELS_PER_THREAD", 1)


def make_parts(kind, folder):
    folder.mkdir()
    for name, frames in zip(SPLITS[kind], np.split(FRAMES, [90, 149]), strict=True):
        if name.endswith(".tif"):
            tifffile.imwrite(folder / name, frames, photometric="rgb")
        elif name.endswith(".npy"):
            np.save(folder / name, frames)
        else:
            pause = PAUSE if kind.startswith("paused") else ()
            encode(folder / name, frames, VIDEOS["vp8.webm"] if "webm" in name else pause + WITH_B)


def make(kind, folder):
    path = folder / kind
    if kind in VIDEOS:
        encode(path, FRAMES, VIDEOS[kind])
    elif kind == "edited.mp4":
        ffmpeg("-ss", 1.32, "-i", make("plain.mp4", folder), "-c", "copy", path)
    elif kind in FIRST:
        ffmpeg("-i", make("plain.mp4", folder), "-ss", 0.3, "-c", "copy", "-copyinkf", path)
    elif kind in JOINS:
        later = (*WITH_B, "-output_ts_offset", JOINS[kind])
        parts = encode(folder / "a.ts", FRAMES[:50], GOP), encode(path, FRAMES[50:], later)
        path.write_bytes(b"".join(part.read_bytes() for part in parts))
    elif kind == "remuxed.mp4":  # its times only count the packets
        counted = ("-bsf", "setts=ts=N/25/TB:duration=1/25/TB")
        ffmpeg("-i", make("paused.mp4", folder), "-c", "copy", *counted, path)
    elif kind in SPLITS:
        make_parts(kind, path)
    elif kind == "list":
        return sorted(map(str, make("stacks", folder).iterdir()))
    elif kind == "stack.npy":
        np.save(path, np.asfortranarray(FRAMES))
    elif kind.startswith("img_"):
        write_frames(folder, FRAMES, "img_{:04d}.png")
        write_frames(folder, FRAMES[:3], "other_{:04d}.png")
    elif kind == "folder":
        write_frames(path, FRAMES)
    elif kind == "stack.tif":
        tifffile.imwrite(path, FRAMES, compression="lzw")
    elif kind == "channels.tif":
        both = np.stack([FRAMES[::-1, ..., 0], FRAMES[..., 0]], 1)
        tifffile.imwrite(path, both, imagej=True, metadata={"axes": "TCYX"})
    return FRAMES if kind == "array" else path


def carried(frame):
    bars = np.atleast_3d(frame.image)[16, BAR // 2 :: BAR, 0] > 128
    return int(bars @ 2 ** np.arange(BITS))


def read(source, positions=None, threads=1, **options):
    with closing(Workers(threads)) as workers:
        clip = Clip(source, Settings().updated(options), workers)
        with closing(clip):
            return list(clip.cursor().take(positions or count()))


def told(frames):
    return [(f.index, f.number, round(f.time, 6), f.image.tobytes()) for f in frames]


def check_narrowed_reads(source, whole, **options):
    rng = np.random.default_rng(0)
    for threads in (1, 4) * 2:
        first, last = sorted(rng.choice(len(whole), 2, replace=False))
        step = int(rng.choice([1, 2, 7, 31]))
        found = read(source, None, threads, start=first + 1, end=last + 1, step=step, **options)
        assert told(found) == told(whole[first : last + 1 : step])
        times = {"start": f"{whole[first].time}s", "end": f"{whole[last].time}s"}
        found = read(source, None, threads, **times, step=step, **options)
        assert told(found) == told(whole[first:last:step])
        picks = sorted({*rng.choice(len(whole), 6).tolist(), len(whole) - 1})
        assert told(read(source, picks, threads, **options)) == told(whole[at] for at in picks)


@pytest.mark.parametrize("kind", KINDS)
def test_any_start_end_and_step_gives_those_frames_of_a_full_read(kind, tmp_path):
    footage, options = make(kind, tmp_path), {"channel": 2} if kind == "channels.tif" else {}
    with closing(open_source(footage)) as source:
        expected = range(FIRST.get(kind, 0), COUNT)
        assert source.count == len(expected)
        whole = read(source, **options)
        assert [carried(frame) for frame in whole] == list(expected)
        pause = 20 * kind.startswith("paused")
        times = [(index + pause * (index >= 70)) / 25 for index in range(len(whole))]
        assert [frame.time for frame in whole] == pytest.approx(times)
        assert source.uneven_times[-1] == pytest.approx(6.8) if pause else source.rate == 25
        assert len(source.warnings) == kind.startswith("cut")
    with closing(open_source(footage)) as source:
        check_narrowed_reads(source, whole, **options)


def wipe_packets(path, first, last):
    with closing(probe.open_file(path)) as stream:
        places = [(packet.pos, packet.size) for packet in stream.packets()][first : last + 1]
    content = bytearray(path.read_bytes())
    for start, size in places:
        content[start : start + size] = b"\xff" * size
    path.write_bytes(content)


@pytest.mark.parametrize("kind", ["plain.mp4", "paused.mp4", "hevc.mp4", "intra.avi", "vp9.mp4"])
def test_the_contract_holds_past_damage(kind, tmp_path):
    is_vp9 = kind == "vp9.mp4"
    path = encode(tmp_path / kind, FRAMES, VIDEOS["vp9.webm" if is_vp9 else kind])
    wipe_packets(path, 30, 32)
    source = open_source(path)
    whole = read(source)
    assert "damaged" in source.warnings[0] and carried(whole[-1]) == COUNT - 1
    # VP9's damage shows only in decoding, so the lost frames keep their places.
    assert len(whole) == COUNT if is_vp9 else len(whole) < COUNT
    check_narrowed_reads(open_source(path), whole)


def test_damage_is_painted_over_alike_in_every_read(tmp_path):
    path = tmp_path / "hurt.avi"
    ffmpeg("-f", "lavfi", "-i", "testsrc=d=4:s=160x120", "-c:v", "mpeg4", "-g", 25, path)
    with closing(probe.open_file(path)) as stream:
        key = [packet.pos + packet.size // 2 for packet in stream.packets()][50]
    content = path.read_bytes()
    path.write_bytes(content[:key] + bytes(200) + content[key + 200 :])
    source = open_source(path)
    assert told(read(source, [60], threads=4)) == told(read(source)[60:61]) and source.warnings


@pytest.mark.parametrize("kind", ["pyramid.mkv", "open-gop.ts", "intra.avi", "joined-ahead.ts"])
def test_a_late_frame_is_reached_without_decoding_the_rest(kind, tmp_path, monkeypatch):
    source, decoded, decode = open_source(make(kind, tmp_path)), [], Stream.decode

    def counting(stream, packet):
        decoded.extend(frames := decode(stream, packet))
        return frames

    monkeypatch.setattr(seeking.Stream, "decode", counting)
    assert [carried(frame) for frame in read(source, [60, 140])] == [60, 140]
    assert len(decoded) < 25
