import cv2
import numpy as np
import pytest

from rpcabg.evaluation.synthetic import texture
from rpcabg.outputs.matting import cut_out

COLOUR = np.array([210, 40, 30])


def soft_disc():
    """Its true alpha, and the disc on a green ground."""
    alpha = ((26 - np.hypot(*(np.indices((80, 80)) - 40))) / 3).clip(0, 1)
    ground = (texture((80, 80)) * [0.4, 1, 0.4]).astype(np.uint8)
    mixed = alpha[..., None] * COLOUR + (1 - alpha[..., None]) * ground
    noise = np.random.default_rng(0).normal(0, 1.5, mixed.shape)
    return alpha, ground, np.rint(mixed + noise).clip(0, 255).astype(np.uint8)


@pytest.mark.parametrize("cut", [0.01, 0.5, 0.9], ids=["wide mask", "true mask", "narrow mask"])
def test_the_edge_is_soft_and_has_no_halo(cut):
    alpha, ground, image = soft_disc()
    cutout = cut_out(image, ground, (alpha > cut) * np.uint8(255))
    assert np.abs(cutout[..., 3] / 255 - alpha).max() < 0.12
    assert np.abs(cutout[cutout[..., 3] > 0, :3] - COLOUR).max() < 20
    assert not cutout[alpha == 0, 3].any() and (cutout[alpha == 1, 3] == 255).all()


def test_a_gap_that_the_mask_closed_is_clear():
    alpha, ground, image = soft_disc()
    image[34:46, 34:46] = ground[34:46, 34:46]
    cutout = cut_out(image, ground, (alpha > 0.5) * np.uint8(255))
    assert not cutout[35:45, 35:45, 3].any() and (cutout[25:33, 34:46, 3] == 255).all()


@pytest.mark.parametrize("dtype, level, opaque", [("u2", 257, 65535), ("f4", 1 / 255, 1)])
def test_thin_and_faint_objects_stay_at_any_depth(dtype, level, opaque):
    ground, mask = np.full((40, 40), 100 * level, dtype), np.zeros((40, 40), np.uint8)
    image = ground.copy()
    image[:, 0], image[10:30, 15:35] = 200 * level, 104 * level
    mask[image != ground] = 255
    alpha = cut_out(image, ground, mask, level)[..., 3]
    assert (alpha[:, 0] == opaque).all() and (alpha[11:29, 16:34] == opaque).all()
    assert not alpha[cv2.dilate(mask, None) == 0].any()
    assert not cut_out(image, ground, 0 * mask, level).any()
