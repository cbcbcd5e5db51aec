"""The hand-written image kernels against the libraries that they stand in for."""

import cv2
import numpy as np
import pytest
from numba import njit
from scipy import ndimage

from rpcabg.matrix import filters
from rpcabg.matrix.columns import Columns
from rpcabg.matrix.median import median

SEEDS = range(15)


@njit
def filtered(plane, mode, radius):
    return filters.filtered(plane, mode, radius, filters.SQUARE)


@njit
def regions(mask, inside, values):
    return filters.regions(mask, inside, values)


def random_plane(seed):
    random = np.random.default_rng(seed)
    return random.integers(0, 256, random.choice([1, 2, 3, 8, 17, 64], 2), np.uint8)


@pytest.mark.parametrize("seed", SEEDS)
def test_filters_match_opencv(seed):
    plane, square = random_plane(seed), np.ones((5, 5), np.uint8)
    assert (filtered(plane, filters.GROW, 2) == cv2.dilate(plane, square)).all()
    assert (filtered(plane, filters.SHRINK, 2) == cv2.erode(plane, square)).all()
    blurred = cv2.GaussianBlur(plane, (3, 3), 0, borderType=cv2.BORDER_REPLICATE)
    assert cv2.absdiff(filtered(plane, filters.BLUR, 1), blurred).max() <= 1


@pytest.mark.parametrize("inside", [True, False])
@pytest.mark.parametrize("seed", SEEDS)
def test_regions_match_scipy(seed, inside):
    values = random_plane(seed)
    mask = (values > 130).view(np.uint8)
    labels, count = ndimage.label(mask == inside, np.ones((3, 3)) if inside else None)
    statistics = regions(mask, inside, values)[2]
    assert statistics[:, filters.AREA].tolist() == np.bincount(labels.ravel())[1:].tolist()
    totals = ndimage.sum_labels(values, labels, np.arange(1, count + 1))
    assert statistics[:, filters.TOTAL].tolist() == totals.tolist()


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
