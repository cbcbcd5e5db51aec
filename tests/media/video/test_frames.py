"""A frame's small image and its planes agree with its full image."""

from contextlib import closing

import cv2
import numpy as np
import pytest
from clips import H264, decode, encode, error, ffmpeg

from rpcabg.matrix.levels import Levels
from rpcabg.matrix.planes import shrunk, to_planes
from rpcabg.media.clip import Clip, open_source
from rpcabg.media.video.conversion import VideoPicture
from rpcabg.runtime.parallel import Workers
from rpcabg.settings.table import Settings


def first_frame(path, **options):
    with closing(Clip(open_source(path), Settings().updated(options), Workers())) as clip:
        return next(clip.cursor().take([0]))


@pytest.mark.parametrize("gray", [False, True])
@pytest.mark.parametrize(
    "tags", [(), ("-colorspace", "bt709"), ("-colorspace", "bt709", "-color_range", "pc")]
)
def test_a_reduced_frame_needs_no_full_image_and_agrees_with_it(
    scene, tmp_path, monkeypatch, tags, gray
):
    frame = first_frame(encode(tmp_path / "a.mp4", scene.frames[:2], (*H264, *tags)), gray=gray)
    with monkeypatch.context() as patch:
        patch.delattr(VideoPicture, "_convert")
        small = frame.reduced((24, 32))
    difference = small.astype(float) - shrunk(frame.image, (24, 32))
    assert abs(difference.mean()) < 0.5 and np.abs(difference).mean() < 0.8
    assert frame.reduced((96, 128)).tobytes() == frame.image.tobytes()


@pytest.mark.parametrize("shape", [(92, 124), (46, 62)])
@pytest.mark.parametrize("tags", [(), ("-colorspace", "bt709", "-color_range", "pc")])
def test_boxes_and_planes_need_no_full_image_and_agree_with_it(
    scene, tmp_path, monkeypatch, tags, shape
):
    # At this width the decoder pads its rows.
    path = encode(tmp_path / "a.mp4", scene.frames[:2, :92, :124], (*H264, *tags))
    frame, boxes = first_frame(path), np.array([[3, 20, 5, 31], [21, shape[0], 33, shape[1]]])
    with monkeypatch.context() as patch:
        patch.delattr(VideoPicture, "_convert")
        partial = frame.picture.within(boxes, shape)
        planes = frame.planes((23, 31), Levels.full(np.dtype(np.uint8)))
    whole = shrunk(frame.image, shape)
    for top, bottom, left, right in boxes:
        assert error(partial, whole)[top:bottom, left:right].mean() < 1
    assert error(planes, to_planes(shrunk(frame.image, (23, 31)))).mean() < 1


@pytest.mark.parametrize("mirror", [(), ("-display_hflip",)])
@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
def test_every_form_of_a_frame_is_upright(video, tmp_path, degrees, mirror):
    path = tmp_path / "turned.mov"
    ffmpeg("-display_rotation", degrees, *mirror, "-i", video, "-c", "copy", "-frames", 2, path)
    frame = first_frame(path)
    height, width = frame.image.shape[:2]
    shown = decode(path, (height, width))[0]
    assert error(frame.image, shown).mean() < 1
    assert error(frame.reduced((24, 24)), shrunk(shown, (24, 24))).mean() < 1.5
    packed = np.concatenate([plane.ravel() for plane in frame.yuv[:3]]).reshape(-1, width)
    assert error(cv2.cvtColor(packed, cv2.COLOR_YUV2RGB_I420), shown).mean() < 2
