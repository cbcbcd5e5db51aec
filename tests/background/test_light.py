"""L learns the light, and never a standing person."""

import cv2
import numpy as np
import pytest
from clips import error, f_measure, masks_of
from scenes import SHAPE, ellipse, field, noisy, painted, walking, yard

import rpcabg

COUNT = 90
TIMES = np.arange(COUNT).reshape(-1, 1, 1, 1)
YS, XS = np.indices(SHAPE)[..., None]


def infrared():
    surfaces = np.kron(np.random.default_rng(1).uniform(0.6, 1.4, (6, 8)), np.ones((20, 20)))
    night = yard().mean(axis=2) * cv2.GaussianBlur(surfaces, (0, 0), 0.7)
    return np.where(TIMES < 45, yard(), night[..., None])


LIGHTS = {
    "infrared": infrared,
    "sun and cloud": lambda: (
        yard() * (0.7 + (0.4 + 0.4 * np.sin(TIMES / 7)) * (field(SHAPE, 12) > 0)[..., None])
    ),
    "lamp": lambda: yard() * (0.7 + 0.5 * (TIMES // 20 % 2) * (XS + YS > 170)),
    "headlights": lambda: (
        0.4
        * yard()
        * (1 + 2 * np.exp(-(((XS + 200 - 8 * TIMES) / 30) ** 2) - ((YS - 70) / 30) ** 2))
    ),
    "bands": lambda: yard() * (1 + 0.2 * np.sin(YS / 3 + 1.3 * TIMES)),
}


@pytest.mark.parametrize("light", LIGHTS)
def test_a_change_of_light_goes_into_the_background(light):
    scene, truth = LIGHTS[light](), walking(COUNT)
    results = list(rpcabg.decompose(noisy(painted(scene, truth, (240, 30, 200)), 2)))
    assert f_measure(np.array([result.mask for result in results]), truth) > 0.9
    assert max(error(results[at].background, scene[at]).mean() for at in (10, 35, 70)) < 2.5


@pytest.mark.parametrize(
    ("light", "rank"),
    [(own, "auto") for own in ("sun and cloud", "lamp", "headlights", "bands")]
    + [("lamp", 6), ("headlights", 6)],
)
def test_a_standing_person_is_not_taken_for_light(light, rank):
    truth = ellipse(100, 70, 12, 26) & ((TIMES > 12) & (TIMES < 66))[..., 0]
    masks = masks_of(noisy(painted(LIGHTS[light](), truth, (240, 30, 200)), 2), rank=rank)
    assert f_measure(masks, truth) > 0.87 and masks[truth].mean() > 0.97


def test_unordered_photos_in_two_lights():
    order = np.random.default_rng(0).permutation(COUNT)[:30]
    truth = walking(COUNT)[order]
    frames = noisy(painted(LIGHTS["sun and cloud"]()[order], truth, (240, 30, 200)), 2)
    assert f_measure(masks_of(frames), truth) > 0.9


@pytest.mark.parametrize("method", ["svdfree", "block-sparse", "godec", "pcp"])
def test_every_method_follows_the_light(method):
    truth = walking(COUNT)[::2]
    frames = noisy(painted(LIGHTS["sun and cloud"]()[::2], truth, (240, 30, 200)), 2)
    assert f_measure(masks_of(frames, method=method), truth) > 0.9
