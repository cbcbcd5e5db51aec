"""The hand-written image kernels against the libraries that they stand in for."""

import cv2
import numpy as np
import pytest

from rpcabg.matrix.columns import Columns
from rpcabg.matrix.filters import BLUR, GROW, ROUND, SHRINK, SQUARE, filtered
from rpcabg.matrix.halving import shrunk_planes
from rpcabg.matrix.median import median
from rpcabg.matrix.planes import shrunk, to_planes

SEEDS = range(15)


def random_plane(seed):
    random = np.random.default_rng(seed)
    return random.integers(0, 256, random.choice([1, 2, 3, 8, 17, 64], 2), np.uint8)


@pytest.mark.parametrize("seed", SEEDS)
def test_filters_match_opencv(seed):
    plane, square = random_plane(seed), np.ones((5, 5), np.uint8)
    assert (filtered(plane, GROW, 2, SQUARE) == cv2.dilate(plane, square)).all()
    assert (filtered(plane, SHRINK, 2, SQUARE) == cv2.erode(plane, square)).all()
    octagon = np.ones((7, 7), np.uint8) & (np.abs(np.mgrid[-3:4, -3:4]).sum(axis=0) <= 4)
    assert (filtered(plane, GROW, 3, ROUND) == cv2.dilate(plane, octagon)).all()
    blurred = cv2.GaussianBlur(plane, (3, 3), 0, borderType=cv2.BORDER_REPLICATE)
    assert cv2.absdiff(filtered(plane, BLUR, 1, SQUARE), blurred).max() <= 1


@pytest.mark.parametrize("seed", SEEDS)
def test_wide_squares_match_opencv(seed):
    plane = random_plane(seed)
    for radius in range(1, 45):
        square = np.ones((2 * radius + 1,) * 2, np.uint8)
        assert (filtered(plane, GROW, radius, SQUARE) == cv2.dilate(plane, square)).all()
        assert (filtered(plane, SHRINK, radius, SQUARE) == cv2.erode(plane, square)).all()


@pytest.mark.parametrize("size", [(2, 2), (26, 150), (52, 300), (27, 151), (13, 75), (39, 225)])
@pytest.mark.parametrize("channels", [(), (3,)])
def test_shrinking_into_planes_is_shrinking_and_splitting(size, channels):
    image = np.random.default_rng(0).integers(0, 256, (*size, *channels), np.uint8)
    shape = min(size[0] // 2 + size[0] % 2, 13), min(size[1] // 2 + size[1] % 2, 75)
    assert (shrunk_planes(image, shape) == to_planes(shrunk(image, shape))).all()


def test_median_of_more_frames_than_a_byte_counts():
    pixels = np.random.default_rng(0).integers(0, 256, (701, 1, 3, 400), np.uint8)
    assert (median(Columns(pixels)) == np.median(pixels, axis=0)).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_median_is_that_of_an_odd_number_of_the_chosen(seed):
    random = np.random.default_rng(seed)
    pixels = random.integers(0, 256, (seed + 1, 3, 5, 7), np.uint8)
    chosen = (random.random((seed + 1, 5, 7)) < 0.6).view(np.uint8)
    chosen[0] = 1
    counts = chosen.cumsum(axis=0)
    odd = chosen & (counts <= counts[-1] - (counts[-1] % 2 == 0))
    expected = np.nanmedian(np.where(odd[:, None], pixels, np.nan), axis=0)
    assert (median(Columns(pixels), chosen) == expected).all()
