"""A background that is fitted once, and frames from any iterable."""

import pickle

import numpy as np
import pytest
from clips import f_measure, masks_of, write_frames
from scenes import noisy, painted, walking, yard

import rpcabg
from rpcabg.media.images.files import read_image


@pytest.fixture(scope="module")
def walk():
    truth = walking(40)
    return noisy(painted(yard(), truth, (220, 40, 40)), 2), truth


def test_it_masks_frames_that_it_never_saw_in_any_order_and_after_pickling(walk):
    frames, truth = walk
    background = rpcabg.fit_background(iter(frames[::2]))
    masks = [background.apply(frame).mask for frame in frames[1::2]]
    assert f_measure(np.array(masks), truth[1::2]) > 0.95
    copy = pickle.loads(pickle.dumps(background))
    again = [copy.apply(frame).mask for frame in frames[::-2]]
    assert np.array_equal(again[::-1], masks)
    assert np.array_equal(copy.image, background.image)


def test_a_result_adds_up_and_outlives_the_callers_buffer(walk):
    frames, _ = walk
    buffer = frames[7].copy()
    result = rpcabg.fit_background(frames).apply(buffer)
    buffer[:] = 0
    assert np.array_equal(result.background + result.residual, frames[7])
    with pytest.raises(rpcabg.RpcabgError, match="no tracked objects"):
        _ = result.objects


def test_its_image_is_the_commands_background(walk, tmp_path, cli):
    write_frames(tmp_path / "in", walk[0])
    cli("decompose", tmp_path / "in", "-o", tmp_path / "out", "--outputs", "masks")
    written = read_image(tmp_path / "out" / "background.png")
    assert np.array_equal(rpcabg.fit_background(tmp_path / "in").image, written)


def test_a_frame_of_another_form_is_refused(walk):
    frame, background = walk[0][0], rpcabg.fit_background(walk[0])
    for other in (frame[1:], frame[..., 0], frame.astype(np.uint16), None):
        with pytest.raises(rpcabg.RpcabgError, match="the frame"):
            background.apply(other)


def test_a_frame_is_found_on_a_pans_canvas_and_another_scene_is_refused():
    world = noisy(yard((120, 280))[None], 12)[0]
    frames = noisy([world[:, 2 * step : 2 * step + 160] for step in range(40)], 1)
    background = rpcabg.fit_background(frames)
    frame, truth = world[:, 61:221].copy(), np.zeros((120, 160), bool)
    truth[50:70, 50:70] = True
    frame[truth] = (250, 20, 20)
    assert f_measure(background.apply(frame).mask, truth) > 0.9
    with pytest.raises(rpcabg.RpcabgError, match="cannot be aligned"):
        background.apply(noisy(yard((120, 160), seed=5)[None], 12, seed=9)[0])


def test_several_backgrounds_are_named(walk):
    with pytest.warns(UserWarning, match="several backgrounds"):
        rpcabg.fit_background(walk[0], window=20)


def test_every_kind_of_iterable_gives_the_arrays_masks(walk):
    frames, _ = walk

    def refilled():
        buffer = np.empty_like(frames[0])
        for frame in frames:
            buffer[:] = frame
            yield buffer

    for source in (list(frames), iter(frames), refilled()):
        assert np.array_equal(masks_of(source), masks_of(frames))


@pytest.mark.parametrize("frames", [[], [1, 2], [np.zeros((32, 32)), np.zeros((32, 33))]])
def test_an_iterable_without_proper_frames_is_named(frames):
    with pytest.raises(rpcabg.RpcabgError, match="the iterable"):
        masks_of(iter(frames))


def test_a_deep_stack_does_not_leave_the_workers_waiting_for_each_other(tmp_path):
    import tifffile

    frames = np.random.default_rng(0).integers(1000, 1100, (20, 32, 32), np.uint16)
    tifffile.imwrite(tmp_path / "deep.tif", frames)
    assert rpcabg.fit_background(tmp_path / "deep.tif", threads=2).image.dtype == np.uint16
