"""Labelling, erasing and enlarging by runs give what whole-picture methods give."""

import cv2
import numpy as np
import pytest
from scipy.ndimage import binary_fill_holes

from rpcabg.masks.enlarging import enlarged
from rpcabg.masks.regions import AREA, NONZERO, NOTE, ZEROS, find_regions, labelled, without_holes


def random_masks(count, longest=40):
    random = np.random.default_rng(0)
    for _ in range(count):
        share = random.choice([0, 0.02, 0.3, 0.5, 0.97, 1])
        yield (random.random(random.integers(1, longest, 2)) < share) * np.uint8(255)


@pytest.mark.parametrize("inside", [NONZERO, ZEROS])
def test_regions_are_those_of_opencv(inside):
    for mask in [*random_masks(300), *random_masks(20, longest=300)]:
        pixels, joined = (mask, 8) if inside else (~mask, 4)
        _, _, boxes, centres = cv2.connectedComponentsWithStats(pixels, connectivity=joined)
        boxes[:, 2:4] += boxes[:, :2]
        expected, found = np.hstack([centres, boxes])[1:], labelled(mask, inside)[1][:, :NOTE]
        assert sorted(found.round(6).tolist()) == sorted(expected.round(6).tolist())


def test_holes_are_filled_as_scipy_fills_them():
    for mask in random_masks(200):
        assert np.array_equal(without_holes(mask), 255 * binary_fill_holes(mask))


def test_a_dropped_region_takes_only_its_own_enlarged_one():
    small = np.zeros((20, 30), np.uint8)
    small[2:5, 3:6] = small[2:12, 8:11] = small[15:17, 20:29] = 255
    large = find_regions(small.repeat(3, 0).repeat(3, 1))
    left = large.without_those_of(find_regions(small), [0, 2])
    assert left.table[:, AREA].tolist() == [270] and np.count_nonzero(left.mask) == 270


def test_erased_regions_leave_the_mask_and_the_tables_alike():
    for mask in random_masks(100):
        regions = find_regions(mask)
        is_small = regions.table[:, AREA] < 4
        kept_area = regions.table[~is_small, AREA].sum()
        left, afresh = regions.without(is_small), find_regions(mask)
        assert np.count_nonzero(mask) == kept_area
        assert np.array_equal(left.runs, afresh.runs)
        assert np.array_equal(left.table, afresh.table)


def test_places_and_sums_are_those_of_the_masks_pixels():
    for mask in random_masks(100):
        regions, plane = find_regions(mask), np.arange(mask.size).reshape(mask.shape)
        assert np.array_equal(regions.places(), np.flatnonzero(mask))
        count, labels = cv2.connectedComponents(mask)
        expected = [plane[labels == label].sum() for label in range(1, count)]
        assert sorted(regions.sums(plane)) == sorted(expected)


@pytest.mark.parametrize("factor", [1.3, 2, 2.5, 4, 8])
def test_enlarging_is_bilinear(factor):
    for mask in random_masks(40):
        shape = tuple(round(factor * side) for side in mask.shape)
        smooth = cv2.resize(mask.astype(np.float32), shape[::-1])
        wrong = (enlarged(find_regions(mask), shape) > 0) != (smooth > 127.5)
        assert not (wrong & (np.abs(smooth - 127.5) > 1)).any()
