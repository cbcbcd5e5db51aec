"""Long clips, ranges and the memory budget."""

import numpy as np
import pytest
from clips import (
    H264,
    decode,
    encode,
    error,
    f_measure,
    filmed,
    masks_of,
    read_masks,
    read_record,
    read_table,
)

import rpcabg
from rpcabg.evaluation.synthetic import Mover, render
from rpcabg.motion import transforms as tf

SHAPE = (60, 80)


def test_dusk_and_a_parked_car_are_followed_without_a_jump():
    car = Mover([(0.2, -0.3, 0.5), (0.22, 0.5, 0.5)], (0.4, 0.25), (220, 30, 30))
    scene = render(900, SHAPE, movers=[car], noise=1)
    frames = (scene.frames * np.linspace(1, 0.4, 900).reshape(-1, 1, 1, 1)).astype(np.uint8)
    results = list(rpcabg.decompose(frames, window=300))
    masks, backgrounds = (
        np.array([getattr(r, name) for r in results]) for name in ("mask", "background")
    )
    assert [results[at].view for at in (0, 450, 899)] == [0, 1, 2]
    assert f_measure(masks[:300], scene.truth[:300]) > 0.9
    assert not masks[400:].any()
    assert np.abs(np.diff(masks[250:].sum(axis=(1, 2)))).max() < 0.5 * scene.truth[-1].sum()
    assert error(backgrounds[1:], backgrounds[:-1]).max() < 10
    assert error(backgrounds[-1], frames[-1]).mean() < 1


@pytest.mark.parametrize("count", [2, 20, 21, 25, 26, 41, 59])
@pytest.mark.parametrize("options", [{"window": 20, "samples": 6}, {"window": 7, "samples": "all"}])
def test_every_frame_comes_once_whatever_the_length(count, options):
    frames = render(count, (24, 32), movers=[]).frames
    assert [result.index for result in rpcabg.decompose(frames, **options)] == list(range(count))


@pytest.mark.parametrize(("threads", "pan"), [(1, 0), (4, 0), (4, 1)])
def test_a_video_in_several_windows_gives_the_same_masks_as_its_frames(tmp_path, threads, pan):
    scene, _ = filmed([tf.shift(pan * index, 0) for index in range(300)], SHAPE, (60, 380))
    video = encode(tmp_path / "long.mp4", scene.frames, (*H264, "-g", 30))
    options = {"window": 45, "samples": 20, "start": 70, "step": 2}
    expected = masks_of(decode(video, SHAPE), threads=1, **options)
    assert expected.any() and (masks_of(video, threads=threads, **options) == expected).all()


@pytest.mark.parametrize(
    ("flags", "numbers"),
    [
        (("--start", 5, "--end", 20, "--step", 5), [5, 10, 15, 20]),
        (("--start", "1.2s"), list(range(31, 41))),
        (("--end", "0:00.2"), [1, 2, 3, 4, 5]),
    ],
)
def test_a_range_keeps_the_frames_own_numbers_and_times(cli, video, tmp_path, flags, numbers):
    cli("decompose", video, "-o", "out", *flags)
    rows = read_table(tmp_path / "out/frames.csv")
    assert [int(row["frame"]) for row in rows] == numbers
    assert [float(row["time"]) for row in rows] == pytest.approx([(n - 1) / 25 for n in numbers])
    assert sorted(path.name for path in (tmp_path / "out/masks").iterdir()) == [
        f"bin{n:06d}.png" for n in numbers
    ]


def test_scale_works_smaller_and_writes_at_the_input_size(cli, video, scene, tmp_path):
    cli("decompose", video, "-o", "out", "--scale", 0.5)
    assert read_record(tmp_path / "out")["working_size"] == [64, 48]
    assert f_measure(read_masks(tmp_path / "out"), scene.truth) > 0.85


def test_too_small_a_budget_names_one_that_works(cli, video):
    refused = cli("decompose", video, "--memory", "20M", ok=False)
    refused.fails_with(1, "clip.mp4", "128x96", "needs")
    cli("decompose", video, "--memory", refused.err.split()[-1])


def test_an_empty_range_is_refused(cli, video):
    cli("decompose", video, "--start", 99, ok=False).fails_with(1, "clip.mp4", "--start")
    cli("decompose", video, "--start", 9, "--end", 3, ok=False).fails_with(2, "--end")
