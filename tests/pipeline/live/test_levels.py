"""Deep frames are seen whatever light their stream begins in."""

import sys

import numpy as np
import pytest
from cameras import through_a_fifo
from clips import decode, error, f_measure, ffmpeg, read_masks
from scenes import SHAPE, painted, walking, yard

import rpcabg

TRUTH = np.concatenate([walking(50), walking(50, 40)[::-1]])
TIME = np.arange(len(TRUTH))
LIGHT = {
    "one dark frame": TIME >= 1,
    "a dark second": TIME >= 25,
    "a fade": np.minimum(TIME / 40, 1) ** 3,
    "a glare": np.where(TIME < 1, 1, 0.01),
    "dimmed": np.where(TIME < 30, 1, 0.004),
}


def filmed(light, dtype=np.uint16, truth=TRUTH, ground=None):
    scene = painted(yard().mean(axis=2) if ground is None else ground, truth, 250) / 255
    frames = 0.002 + 0.9 * scene * np.reshape(light, (-1, 1, 1))
    frames += np.random.default_rng(0).normal(0, 2e-5, frames.shape)
    return (frames * (65535 if dtype == np.uint16 else 1)).astype(dtype)


def applied(frames):
    subtractor = rpcabg.Subtractor()
    return np.array([subtractor.apply(frame) for frame in frames]) > 0


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("light", "dtype"),
    [*((own, np.uint16) for own in LIGHT), ("one dark frame", np.float32), ("dimmed", np.float32)],
)
def test_the_levels_follow_the_stream(light, dtype):
    assert f_measure(applied(filmed(LIGHT[light], dtype))[75:], TRUTH[75:]) > 0.9


def test_a_scene_that_is_mostly_black_is_not_left_clipped():
    ground = yard().mean(axis=2) * (np.abs(np.arange(SHAPE[0]) - 55) < 25)[:, None]
    assert f_measure(applied(filmed(TIME >= 1, ground=ground))[75:], TRUTH[75:]) > 0.9


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("spell", "light"), [(slice(95, 97), 1), (slice(85, 115), 0)])
def test_a_flash_or_a_dark_spell_does_not_cost_the_background(spell, light):
    truth = np.array([TRUTH[25] * (time > 80) for time in range(130)])  # someone who stands still
    lights = np.full(len(truth), 0.1)
    lights[spell] = light
    assert f_measure(applied(filmed(lights, truth=truth))[122:], truth[122:]) > 0.9


@pytest.mark.skipif(sys.platform == "win32", reason="needs a FIFO")
def test_a_live_runs_videos_follow_the_levels(cli, tmp_path):
    frames = filmed(LIGHT["one dark frame"])[:40]
    raw = ("-f", "rawvideo", "-pix_fmt", "gray16le", "-s", "160x120", "-i", "-")
    piped = ffmpeg(*raw, "-c:v", "rawvideo", "-f", "nut", "-", data=frames.tobytes())
    through_a_fifo(cli, piped, "-o", "out", "--outputs", "masks,background")
    assert f_measure(read_masks(tmp_path / "out")[25:], TRUTH[25:40]) > 0.9
    shown = decode(tmp_path / "out/background.mp4", SHAPE)[-1, ..., 0]
    assert error(shown, 0.9 * yard().mean(axis=2)).mean() < 5
