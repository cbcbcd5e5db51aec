"""Videos as people really have them."""

import socket
from contextlib import closing
from fractions import Fraction
from itertools import count

import numpy as np
import pytest
from clips import (
    H264,
    decode,
    encode,
    error,
    f_measure,
    ffmpeg,
    read_masks,
    read_record,
    read_table,
)

from rpcabg.evaluation.synthetic import render
from rpcabg.matrix.planes import shrunk
from rpcabg.media.clip import Clip, open_source
from rpcabg.media.video.probe import probe
from rpcabg.runtime.parallel import Workers
from rpcabg.settings.table import Settings

SHAPE = (96, 128)


def frames_of(path, **options):
    with closing(Clip(open_source(path), Settings().updated(options), Workers())) as clip:
        return list(clip.cursor().take(count()))


def images_of(path):
    return np.array([frame.image for frame in frames_of(path)])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("raw.264", H264),
        ("MOTION.AVI", ("-c:v", "mjpeg", "-q:v", 2, "-pix_fmt", "yuvj422p")),
        ("live.webm", ("-c:v", "libvpx-vp9", "-deadline", "realtime", "-b:v", "2M", "-live", 1)),
        ("old.mpg", ("-c:v", "mpeg2video", "-q:v", 2)),
        ("deep.mkv", ("-c:v", "ffv1", "-pix_fmt", "yuv420p10le")),
        ("loop.gif", ("-vf", "split[a][b];[a]palettegen[p];[b][p]paletteuse")),
        ("sound.mov", ("-f", "lavfi", "-i", "sine=d=4", "-map", "1", "-map", "0", *H264)),
    ],
)
def test_every_decoded_frame_gets_one_mask(cli, scene, tmp_path, name, options):
    result = cli("decompose", encode(tmp_path / name, scene.frames, options), "-o", "out")
    assert f_measure(read_masks(tmp_path / "out"), scene.truth) > 0.9
    assert "warning" not in result.err
    assert error(decode("out/background.mp4", SHAPE), scene.background).mean() < 5


def test_variable_frame_rate_keeps_its_times_and_duration(cli, scene, tmp_path):
    uneven = ("-vf", "setpts='(N+gte(N,10)*50)/25/TB'", "-fps_mode", "passthrough", *H264, "-bf", 0)
    video = encode(tmp_path / "vfr.mp4", scene.frames, uneven)
    cli("decompose", video, "-o", "out")
    times = [(index + 50 * (index >= 10)) / 25 for index in range(40)]
    assert [float(row["time"]) for row in read_table(tmp_path / "out/frames.csv")] == pytest.approx(
        times
    )
    assert [frame.time for frame in frames_of("out/foreground.mp4")] == pytest.approx(times)
    assert probe(tmp_path / "out/background.mp4").stated_duration == probe(video).stated_duration


@pytest.mark.parametrize("rate", ["30000/1001", "17/100", "240"])
def test_odd_rates_are_kept(cli, scene, tmp_path, rate):
    cli("decompose", encode(tmp_path / "in.mp4", scene.frames[:8], rate=rate), "-o", "out")
    assert probe(tmp_path / "out/background.mp4").rate == Fraction(rate)
    assert probe(tmp_path / "out/background.mp4").duration == pytest.approx(8 / Fraction(rate))


def test_odd_sizes_are_padded_not_rescaled_and_pixel_aspect_is_kept(cli, scene, tmp_path):
    options = ("-vf", "setsar=64/45", "-c:v", "libx264", "-crf", 5, "-pix_fmt", "yuv444p")
    cli("decompose", encode(tmp_path / "odd.mp4", scene.frames[:, :95, :127], options), "-o", "out")
    assert read_masks(tmp_path / "out").shape == (40, 95, 127)
    assert (
        error(decode("out/background.mp4", SHAPE)[:, :95, :127], scene.background[:95, :127]).mean()
        < 3.5
    )
    assert probe(tmp_path / "out/background.mp4").pixel_aspect == Fraction(64, 45)


@pytest.mark.parametrize("degrees", [90, 180, 270])
def test_rotated_video_comes_upright(video, tmp_path, degrees):
    ffmpeg("-display_rotation", degrees, "-i", video, "-c", "copy", tmp_path / "phone.mov")
    upright = np.rot90(images_of(video), degrees // 90, (1, 2))
    assert error(images_of(tmp_path / "phone.mov"), upright).mean() < 1


@pytest.mark.parametrize(("matrix", "span"), [("bt470bg", "tv"), ("bt709", "tv"), ("bt709", "pc")])
def test_colours_survive_the_round_trip(cli, tmp_path, matrix, span):
    colours = np.uint8([[200, 30, 30], [30, 200, 30], [30, 30, 200], [10, 10, 10], [245, 245, 245]])
    frames = np.broadcast_to(colours.repeat(16, axis=0), (4, 32, 80, 3))
    convert = f"scale=out_color_matrix={matrix}:out_range={span}"
    options = ("-vf", convert, "-colorspace", matrix, "-color_range", span, *H264)
    cli("decompose", encode(tmp_path / "bars.mp4", frames, options), "-o", "out")
    assert error(images_of(tmp_path / "bars.mp4")[0, 16, 8::16], colours).max() <= 4
    assert error(decode("out/background.mp4", (32, 80))[0, 16, 8::16], colours).max() <= 7


@pytest.mark.parametrize("transfer", ["smpte2084", "arib-std-b67"])
@pytest.mark.parametrize("tags", ["range=tv", "color_primaries=unknown:colorspace=unknown"])
def test_hdr_is_tone_mapped(scene, tmp_path, transfer, tags):
    to_hdr = "setparams=color_primaries=bt709:color_trc=bt709"
    to_hdr += f",zscale=t={transfer}:p=bt2020:m=bt2020nc:r=tv:npl=203"
    options = ("-vf", f"{to_hdr},format=yuv420p10le,setparams={tags}", "-c:v", "ffv1")
    images = images_of(encode(tmp_path / "hdr.mkv", scene.frames[:3], options))

    def colourfulness(frames):
        return np.ptp(frames, axis=-1).mean()

    assert error(images, scene.frames[:3]).mean() < 25
    assert colourfulness(images) > 0.8 * colourfulness(scene.frames[:3])
    small = frames_of(tmp_path / "hdr.mkv")[0].reduced((48, 64))
    assert error(small, shrunk(images[0], (48, 64))).mean() < 2


@pytest.mark.parametrize("degrees", [0, 90])
def test_interlaced_video_has_no_combs(tmp_path, degrees):
    frames = np.full((20, *SHAPE, 3), 40, np.uint8)
    for index, frame in enumerate(frames):
        frame[:, 5 * index : 5 * index + 20] = 220
    options = ("-vf", "interlace", "-flags", "+ilme+ildct", "-c:v", "mpeg2video", "-q:v", 1)
    video = encode(tmp_path / "tv.ts", frames, options, rate=50)
    ffmpeg("-display_rotation", degrees, "-i", video, "-c", "copy", tmp_path / "tv.mov")
    images = np.rot90(images_of(tmp_path / "tv.mov"), -degrees // 90, (1, 2))
    assert len(images) == 10 and error(images[1:-1, 4:-4], images[1:-1, 5:-3]).mean() < 1


@pytest.mark.parametrize("name", ["long.mp4", "long.mkv", "long.ts"])
def test_seeking_lands_on_the_same_frames_as_decoding(tmp_path, name):
    video = encode(tmp_path / name, render(150, (48, 64)).frames, (*H264, "-g", 20), "30000/1001")
    whole, part = frames_of(video), frames_of(video, start=88, step=7)
    assert [(f.index, pytest.approx(f.time)) for f in part] == [
        (f.index, f.time) for f in whole[87::7]
    ]
    assert all((frame.image == whole[frame.index].image).all() for frame in part)


@pytest.mark.parametrize(
    "name", ["a b (1).mp4", "100%d.mp4", "http:x.mp4", "-i.mp4", "видео 動画.mp4", "$(x);'.mp4"]
)
def test_any_name_is_a_local_file(cli, video, tmp_path, name):
    (tmp_path / name).write_bytes(video.read_bytes())
    cli("decompose", "--end", 5, "--", name)
    assert open_source(tmp_path / f"{name[:-4]}-rpcabg/background.mp4").count == 5


def test_no_name_or_playlist_reaches_the_network(cli, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"http://127.0.0.1:{listener.getsockname()[1]}/clip.ts"
        playlist = f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{address}\n#EXT-X-ENDLIST\n"
        (tmp_path / "list.m3u8").write_text(playlist)
        (tmp_path / "list.mp4").write_text(f"ffconcat version 1.0\nfile '{address}'\n")
        for name in (address, "list.m3u8", "list.mp4"):
            cli("decompose", name, "-o", "out", ok=False).fails_with(1, name[-7:])
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("cut.mp4", (*H264, "-movflags", "faststart")),
        ("cut.mkv", H264),
        ("cut.avi", ("-c:v", "mjpeg")),
    ],
)
def test_a_truncated_video_gives_what_it_has_and_a_warning(cli, scene, tmp_path, name, options):
    video = encode(tmp_path / name, scene.frames, options)
    video.write_bytes(video.read_bytes()[: video.stat().st_size * 6 // 10])
    result, record = cli("decompose", video, "-o", "out"), read_record(tmp_path / "out")
    assert 5 < record["frames"] == len(read_masks(tmp_path / "out")) < 40
    assert name in record["warnings"][0] and f"warning: {record['warnings'][0]}" in result.err


def test_a_video_damaged_in_the_middle_goes_on_with_a_warning(cli, video, tmp_path):
    content = bytearray(video.read_bytes())
    middle = len(content) // 2
    content[middle : middle + 3000] = np.random.default_rng(0).bytes(3000)
    (tmp_path / "hurt.mp4").write_bytes(content)
    assert "damaged" in cli("decompose", "hurt.mp4", "-o", "out").err
    assert read_record(tmp_path / "out")["frames"] > 30


def test_what_is_no_video_gets_one_line(cli, scene, tmp_path):
    (tmp_path / "notes.txt").write_text("a line of notes\n" * 500)
    (tmp_path / "junk.mp4").write_bytes(np.random.default_rng(0).bytes(5000))
    (tmp_path / "empty.mp4").touch()
    ffmpeg("-f", "lavfi", "-i", "sine=d=1", "sound.m4a")
    encode(tmp_path / "one.mp4", scene.frames[:1])
    (tmp_path / "vast.y4m").write_bytes(b"YUV4MPEG2 W12000 H12000 F25:1 C420\nFRAME\n")
    causes = {"notes.txt": "cannot be read", "junk.mp4": "cannot be read", "empty.mp4": "empty"}
    causes |= {"sound.m4a": "no video", "one.mp4": "single frame", "absent.mp4": "no such file"}
    causes |= {"vast.y4m": "too large"}
    for name, cause in causes.items():
        cli("decompose", name, "-o", "out", ok=False).fails_with(1, name, cause)
        assert not (tmp_path / "out").exists()


def test_a_rank_above_the_frame_count_is_refused(cli, video):
    cli("decompose", video, "--rank", 41, ok=False).fails_with(
        1, "clip.mp4", "rank 41", "40 frames"
    )


@pytest.mark.parametrize("name", ["camera.h264", "camera.ts"])
def test_a_change_of_size_is_scaled_to_the_first(cli, scene, tmp_path, name):
    parts = (scene.frames[:15], H264), (scene.frames[15:], ("-vf", "scale=96:72", *H264))
    content = b"".join(encode(tmp_path / name, *part).read_bytes() for part in parts)
    (tmp_path / name).write_bytes(content)
    assert "scaled to the first, 128x96" in cli("decompose", name, "-o", "out").err
    assert f_measure(read_masks(tmp_path / "out"), scene.truth) > 0.85


def test_interlaced_frames_amid_progressive_ones_lose_their_combs(tmp_path):
    frames = np.full((6, *SHAPE, 3), 40, np.uint8)
    frames[:, ::2, :20] = 220
    kinds = (), ("-vf", "setfield=tff", "-flags", "+ilme+ildct")
    parts = (encode(tmp_path / "a.ts", frames, (*H264, *kind)).read_bytes() for kind in kinds)
    (tmp_path / "both.ts").write_bytes(b"".join(parts))
    assert np.ptp(images_of(tmp_path / "both.ts")[-1, :, 8]) < 20


def test_the_reason_why_a_video_cannot_be_read_is_given(cli, video, tmp_path):
    (tmp_path / "unfinished.mp4").write_bytes(video.read_bytes()[:5000])
    cli("decompose", "unfinished.mp4", ok=False).fails_with(1, "unfinished.mp4", "moov atom")


def test_a_hole_in_the_container_gets_a_warning(scene, tmp_path):
    video = encode(tmp_path / "hole.mkv", scene.frames, (*H264, "-g", 5, "-cluster_time_limit", 99))
    content = bytearray(video.read_bytes())
    content[len(content) // 3 : len(content) // 2] = bytes(len(content) // 2 - len(content) // 3)
    video.write_bytes(content)
    assert "damaged" in open_source(video).warnings[0]


def test_tags_in_an_old_code_page_do_no_harm(scene, tmp_path):
    video = encode(tmp_path / "a.avi", scene.frames[:3], ("-metadata", "title=Gro_e"))
    video.write_bytes(video.read_bytes().replace(b"Gro_e", b"Gro\xdfe"))
    assert len(frames_of(video)) == 3
