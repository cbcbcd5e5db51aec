"""The shortcuts that make a run fast give the same answers."""

import numpy as np
import pytest
from clips import H264, encode, f_measure, masks_of, read_record, read_table
from scenes import ellipse, field, noisy, painted, walking, yard

import rpcabg
from rpcabg.background.masker import CleaningMasker
from rpcabg.media.video.file import VideoSource
from rpcabg.pipeline.clip.following import PathTracker

SHAPE, RED = (240, 320), (220, 40, 40)


def passing(count, shape=SHAPE):
    truth = walking(count, 150, (9, 20), shape)
    truth[: count // 3] = False
    return painted(yard(shape), truth, RED), truth


@pytest.mark.parametrize(("sigma", "is_grey"), [(1, False), (3, False), (2, True)])
def test_masks_equal_those_of_the_whole_frame_path(monkeypatch, sigma, is_grey):
    frames, _ = passing(90)
    for at in range(40, 90):
        frames[at, 30:32, 3 * at : 3 * at + 2] = 255
        frames[at][ellipse(300 - 3 * at, 215, 8, 8, SHAPE)] += 4 * sigma
    frames = noisy(frames.mean(axis=3) if is_grey else frames, sigma)
    pixels, everywhere = [], CleaningMasker._cleaned

    def counting(masker, sight, *rest):
        pixels.append(sight.box.area)
        return everywhere(masker, sight, *rest)

    monkeypatch.setattr(CleaningMasker, "_cleaned", counting)
    gated, work = masks_of(frames), sum(pixels)
    monkeypatch.setattr(CleaningMasker, "_changed", lambda *_: None)
    whole = masks_of(frames)
    assert whole[60, 30, 180] and (gated != whole).sum() <= 0.001 * whole.sum()
    assert work < (sum(pixels) - work) / 2


def test_svdfree_decomposes_nothing_in_steady_light_but_follows_a_lamp(monkeypatch):
    frames, truth = passing(120)
    with monkeypatch.context() as patch:
        for name in ("svd", "eigh", "qr"):
            patch.delattr(np.linalg, name)
        assert f_measure(masks_of(noisy(frames, 2), method="svdfree"), truth) > 0.95
    frames, truth = frames[::2], truth[::2]
    lamp = (
        1
        + 0.5 * (field(SHAPE, 25) > 0)[..., None] * np.sin(np.arange(60) / 2.5)[:, None, None, None]
    )
    assert f_measure(masks_of(noisy(0.6 * frames * lamp, 2), method="svdfree"), truth) > 0.85


@pytest.mark.parametrize(("size", "is_halved"), [((4, 8), True), ((14, 30), False)])
def test_svdfree_takes_half_the_samples_unless_the_scene_is_crowded(cli, tmp_path, size, is_halved):
    np.save("in.npy", noisy(painted(yard(), walking(60, size=size), (200, 40, 40)), 2))
    cli("decompose", "in.npy", "-o", "out", "--outputs", "masks", "--method", "svdfree")
    assert (read_record(tmp_path / "out")["views"][0]["samples"] < 40) == is_halved


@pytest.fixture
def decoded(monkeypatch):
    """The index of each frame that a video hands out."""
    indices, frame = [], VideoSource.frame

    def noting(source, index, *rest):
        indices.append(index)
        return frame(source, index, *rest)

    monkeypatch.setattr(VideoSource, "frame", noting)
    return indices


def test_events_alone_decode_a_large_video_once(cli, tmp_path, decoded):
    video = encode(tmp_path / "in.mp4", noisy(passing(60, (480, 640))[0], 1))
    flags = "--window", 24, "--samples", 8
    cli("decompose", video, "-o", tmp_path / "once", "--outputs", "events", *flags)
    assert decoded == list(range(60))
    cli("decompose", video, "-o", tmp_path / "twice", "--outputs", "events,masks", *flags)
    once, twice = (read_table(tmp_path / name / "events.csv") for name in ("once", "twice"))
    assert [(row["first_frame"], row["last_frame"]) for row in once + twice] == [("21", "60")] * 2


def test_a_long_video_is_sampled_at_its_key_frames(tmp_path, decoded):
    frames, truth = passing(300, (180, 120))
    video = encode(tmp_path / "in.mp4", noisy(frames, 1), (*H264, "-g", 20, "-sc_threshold", 0))
    background = rpcabg.fit_background(video, samples=12)
    assert len(decoded) > 10 and all(index % 20 == 0 for index in decoded[:-1])
    assert f_measure(background.apply(noisy(frames[200], 1)).mask, truth[200]) > 0.9


def test_a_few_frames_of_another_shot_do_not_make_the_camera_travel(monkeypatch):
    frames, _ = passing(400, (180, 200))
    frames[:6] = yard((180, 200), 7)
    monkeypatch.delattr(PathTracker, "follow")
    assert [frame.view for frame in rpcabg.decompose(noisy(frames, 2))] == [0] * 6 + [1] * 394
