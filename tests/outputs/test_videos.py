"""The videos show what the exact pictures do, though they are drawn and encoded by short cuts."""

import sys
from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np
import pytest
from clips import H264, decode, encode, error, ffmpeg, filmed, read_folder, write_frames

import rpcabg
from rpcabg.errors import OutputError
from rpcabg.evaluation.synthetic import Mover, render, texture
from rpcabg.media.writing import yuv
from rpcabg.media.writing.encoder import KEYFRAME_EVERY, Playback, RepeatingEncoder, write_video
from rpcabg.motion import transforms as tf

SHAPE = (96, 128)
# In bytes, with the unit's length and header: a slice that skips everything.
REPEAT_SIZE = 12


def packets_of(path):
    with av.open(str(path)) as file:
        return [(packet.size, packet.is_keyframe) for packet in file.demux() if packet.size]


def exact_backgrounds(source, **options):
    return np.array([result.background for result in rpcabg.decompose(source, **options)])


@pytest.mark.parametrize(("shape", "threads"), [((2, 2), 1), ((50, 70), 1), ((270, 480), 3)])
def test_repeats_and_new_pictures_decode_in_any_order(tmp_path, shape, threads):
    scenes = [cv2.resize(texture(SHAPE, seed), shape[::-1]) for seed in range(3)]
    pictures, rng = [yuv.to_yuv(scene) for scene in scenes], np.random.default_rng(0)
    order = np.repeat(np.arange(99) % 3, rng.choice([1, 1, 2, 16, 17], 99))[: KEYFRAME_EVERY + 20]
    path = tmp_path / "out.mp4"
    encoder = RepeatingEncoder(path, Playback(Fraction(25)), threads, 16)
    for index, which in enumerate(order):
        encoder.write(pictures[which], index / 25)
    encoder.finish()
    strict = ("-xerror", "-err_detect", "explode", "-i", path, "-fps_mode", "passthrough")
    shown = np.frombuffer(ffmpeg(*strict, "-f", "rawvideo", "-"), np.uint8)
    shown = shown.reshape(len(order), *pictures[0].shape)
    assert max(error(a, pictures[which]).mean() for a, which in zip(shown, order, strict=True)) < 2
    sizes, is_key = np.transpose(packets_of(path))
    assert np.flatnonzero(is_key).tolist() == [0, KEYFRAME_EVERY]
    repeated = np.flatnonzero((np.diff(order) == 0) & (is_key[1:] == 0)) + 1
    assert sizes[repeated].max() <= REPEAT_SIZE and (shown[repeated] == shown[repeated - 1]).all()


def test_a_steady_background_is_repeated_and_every_change_of_light_shows(cli):
    gains = np.r_[np.ones(40), np.linspace(1, 0.85, 60), np.full(20, 0.6)]
    frames = (render(120, SHAPE).frames * gains[:, None, None, None]).astype(np.uint8)
    cli("decompose", write_frames(Path("in"), frames), "-o", "out")
    shown, exact = decode("out/background.mp4", SHAPE), exact_backgrounds(frames)
    assert np.ptp(error(shown.mean(axis=(1, 2, 3)), exact.mean(axis=(1, 2, 3)))) < 2
    assert error(shown, exact).mean(axis=(1, 2, 3)).max() < 4
    assert sum(size <= REPEAT_SIZE for size, _ in packets_of("out/background.mp4")[:40]) > 30


@pytest.mark.parametrize("scale", [1, 0.5])
def test_the_background_follows_a_moving_camera(cli, scale):
    shape = (192, 256)
    frames = filmed([tf.shift(3 * step, 10) for step in range(16)], shape, (220, 330))[0].frames
    cli("decompose", write_frames(Path("in"), frames), "-o", "out", "--scale", scale)
    shown, exact = decode("out/background.mp4", shape), exact_backgrounds(frames, scale=scale)
    assert error(shown, exact).mean(axis=(1, 2, 3)).max() < 4 < error(exact[0], exact[-1]).mean()


@pytest.mark.parametrize(
    ("matrix", "span"), [("bt709", "tv"), ("bt709", "pc"), ("smpte170m", "pc"), ("smpte170m", "tv")]
)
def test_the_foreground_keeps_its_colours_and_is_black_elsewhere(cli, matrix, span):
    movers = [
        Mover([(0.2, -0.2, row), (0.8, 1.2, row)], (0.2, 0.2), colour)
        for row, colour in ((0.15, (220, 30, 30)), (0.85, (20, 230, 40)))
    ]
    tags = ("-vf", f"scale=out_color_matrix={matrix}:out_range={span}", "-colorspace", matrix)
    frames = render(30, SHAPE, movers=movers).frames
    clip = encode(Path("in.mp4"), frames, (*H264, *tags, "-color_range", span))
    cli("decompose", clip, "-o", "out", "--outputs", "foreground,masks,mask-video")
    shown, masks = decode("out/foreground.mp4", SHAPE), read_folder(Path("out/masks"))
    inside, outside = (
        np.array([cv2.erode(mask, np.ones((7, 7))) for mask in part]) > 0
        for part in (masks, ~masks)
    )
    assert inside[:, :48].any() and inside[:, 48:].any() and not masks[[0, -1]].any()
    assert error(shown, decode(clip, SHAPE))[inside].mean() < 3.5
    assert shown[outside].mean() < 0.5 and shown[-1].max() < 16
    assert np.array_equal(decode("out/mask.mp4", SHAPE)[..., 0] > 127, masks > 0)
    with av.open("out/foreground.mp4") as file:
        first = next(file.decode())
    assert (first.colorspace, first.color_range) == (6, 1)


def test_an_object_in_the_corner_of_an_odd_frame_is_drawn(cli):
    movers = [Mover([(0, 0.1, 0.95), (1, 0.95, 0.95)], (0.25, 0.25), (220, 30, 30))]
    frames = render(20, (95, 127), movers=movers).frames
    cli("decompose", write_frames(Path("in"), frames), "-o", "out", "--scale", 0.8)
    corner = np.s_[-1, 88:95, 120:127]
    assert error(decode("out/foreground.mp4", SHAPE)[corner], frames[corner]).mean() < 8
    assert len(decode("out/background.mp4", SHAPE)) == 20


@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".mov", ".m4v", ".avi"])
def test_every_container_keeps_the_frames_and_the_pixel_aspect(tmp_path, scene, suffix):
    path, playback = tmp_path / f"out{suffix}", Playback(Fraction(30000, 1001), Fraction(4, 3))
    write_video(path, ((frame, 0.0) for frame in scene.frames), playback)
    assert error(decode(path, SHAPE), scene.frames).mean() < 5
    with av.open(str(path)) as file:
        assert file.streams.video[0].sample_aspect_ratio == playback.pixel_aspect
        assert file.duration / 1e6 == pytest.approx(40 * 1.001 / 30, abs=0.002)


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_video_on_a_full_disk_is_an_error_that_names_it(tmp_path, scene):
    (path := tmp_path / "out.mp4").symlink_to("/dev/full")
    with pytest.raises(OutputError, match=r"out\.mp4.*No space"):
        write_video(path, ((frame, 0.0) for frame in scene.frames), Playback(Fraction(25)))
