"""Videos that change part-way, in palette, PID, codec or pace, and one that claims too much."""

import io
import sys
from contextlib import closing
from itertools import count

import av
import numpy as np
import pytest
from cameras import through_a_fifo
from clips import H264, encode, error, marked_frames, marks_of, read_record

from rpcabg.media.clip import Clip, open_source
from rpcabg.media.video.transport import TransportReader
from rpcabg.runtime.parallel import Workers
from rpcabg.settings.table import Settings

FRAMES = marked_frames()
MPEG2, HEVC = ("-c:v", "mpeg2video", "-q:v", 2), ("-c:v", "libx265", "-x265-params", "log-level=0")
PID = ("-streamid", "0:300")
CHANGES = {
    "pid": (H264, (*H264, *PID, "-tables_version", 1)),
    "codec": (H264, MPEG2),
    "both, and back": (MPEG2, (*HEVC, "-pix_fmt", "yuv420p", *PID), MPEG2),
    "program": (H264, (*H264, *PID, "-mpegts_service_id", 7, "-mpegts_pmt_start_pid", 99)),
    "m2ts": ((*H264, "-mpegts_m2ts_mode", 1), (*MPEG2, "-mpegts_m2ts_mode", 1)),
}


def read(path, **options):
    with closing(open_source(path)) as source:
        clip = Clip(source, Settings().updated(options), Workers())
        return list(clip.cursor().take(count())), source.warnings


def spliced(folder, frames, change):
    parts = zip(np.array_split(frames, len(CHANGES[change])), CHANGES[change], strict=True)
    return b"".join(encode(folder / "part.ts", *part).read_bytes() for part in parts)


@pytest.mark.parametrize("name", ["a.avi", "a.mov", "a.nut"])
def test_a_palette_holds_after_a_seek(tmp_path, name):
    options = ("-vf", "split[a][b];[a]palettegen[p];[b][p]paletteuse", "-c:v", "rawvideo")
    path = encode(tmp_path / name, FRAMES[:12], options)
    whole, later = (np.array([f.image for f in read(path, **o)[0]]) for o in ({}, {"start": 7}))
    assert error(whole, FRAMES[:12]).mean() < 6 and (later == whole[6:]).all()


@pytest.mark.parametrize("change", CHANGES)
def test_a_transport_stream_is_followed_to_its_new_video(tmp_path, change):
    (path := tmp_path / "a.ts").write_bytes(spliced(tmp_path, FRAMES, change))
    frames, warnings = read(path)
    assert [frame.time for frame in frames] == pytest.approx(np.arange(40) / 25) and not warnings
    assert marks_of(frames) == list(range(40))
    assert (read(path, start=33)[0][0].image == frames[32].image).all()


@pytest.mark.skipif(sys.platform == "win32", reason="needs a FIFO")
def test_a_piped_transport_stream_is_followed_too(cli, tmp_path):
    run = through_a_fifo(cli, spliced(tmp_path, FRAMES, "codec"), "--jsonl")
    assert len(run.out.splitlines()) == 40 and "warning" not in run.err


def stretches(content, size):
    reader, found = TransportReader(io.BytesIO(content)), []
    while not found or reader.go_on():
        found.append(b"".join(iter(lambda: reader.read(size), b"")))
    return found


def test_only_a_real_change_cuts_a_stream_wherever_its_reads_end(tmp_path):
    content = spliced(tmp_path, FRAMES[:4], "pid")
    first, second = stretches(content, 2**16)
    for size in (7, 187, 189):
        assert stretches(content, size)[1:] == [second]
    damaged = second.replace(b"\x1b\xe1\x2c", b"\x1b\xe1\x2d")  # the new PID, under its checksum
    assert damaged != second and len(stretches(first + damaged, 2**16)) == 1
    programs = ("-map", 0, "-map", 0, "-program", "st=0", "-program", "st=1")
    two = encode(tmp_path / "two.ts", FRAMES, (*programs, *MPEG2)).read_bytes()
    assert stretches(two, 2**16) == [two]


def test_a_movie_that_claims_a_huge_length_is_refused(cli, tmp_path):
    content = bytearray(encode(tmp_path / "a.mov", FRAMES[:3], ("-c:v", "rawvideo")).read_bytes())
    at = content.rindex(b"stsz") + 12
    content[at : at + 4] = (30_000_000).to_bytes(4)
    (tmp_path / "a.mov").write_bytes(content)
    cli("decompose", "a.mov", ok=False).fails_with(1, "a.mov", "claims 30000000 samples")


def test_a_pause_of_days_leaves_every_video_its_pace(cli, tmp_path):
    paused = ("-vf", "setpts='PTS+gte(N,5)*200000/TB'", "-fps_mode", "passthrough", "-c:v", "ffv1")
    path = encode(tmp_path / "a.mkv", FRAMES[:10], paused)
    cli("decompose", path, "-o", "out", "--outputs", "background,preview,cutout,model")
    cli("reconstruct", "out/model.npz", "-o", "out/again.mp4")
    for name in ("background.mp4", "preview.mp4", "cutout.mov", "again.mp4"):
        with av.open(tmp_path / "out" / name) as video:
            steps = np.diff([frame.time for frame in video.decode(video=0)])
        assert steps == pytest.approx([0.04] * 4 + [6 * 3600] + [0.04] * 4, abs=0.002)
    assert read_record(tmp_path / "out")["settings"]["fps"] == 25
