"""Shade is forgiven where something casts it, and outlines are true at the input's size."""

import cv2
import numpy as np
import pytest
from clips import f_measure, masks_of
from scenes import SHAPE, field, noisy, painted, walking, yard


def test_soft_shade_beside_its_caster_is_forgiven_in_grey_too():
    truth, shade = walking(50, 50, (9, 16)), walking(50, 72, (14, 8))
    ground = (150 + 6 * field(SHAPE, 2)) * (1 - 0.12 * shade)
    masks = masks_of(noisy(painted(ground, truth, 20), 1.5))
    assert f_measure(masks, truth) > 0.93


@pytest.mark.parametrize("depth", [0.4, 0.6])
def test_a_hard_shadow_on_patterned_ground_is_dropped(depth):
    truth = walking(50, 50, (9, 20))
    shadow = np.roll(walking(50, 70, (24, 12)), 18, axis=2)
    ground = yard() * (1 - (1 - depth) * shadow[..., None])
    masks = masks_of(noisy(painted(ground, truth, (220, 50, 40)), 1.5))
    assert masks[shadow & ~truth].mean() < 0.15 and masks[truth].mean() > 0.97


def car_on_a_plain_road(colour, shadow):
    truth, below = np.zeros((2, 50, *SHAPE), bool)
    for index in range(50):
        truth[index, 40:70, 2 * index : 2 * index + 50] = True
        below[index, 68:80, 2 * index : 2 * index + 50] = shadow
    below = np.array([cv2.GaussianBlur(band.astype(float), (0, 0), 2) for band in below])
    road = np.array([150, 140, 125]) * (1 - 0.6 * below[..., None])
    paint = np.add(colour, 8 * field(SHAPE, 2)[..., None])
    return noisy(np.where(truth[..., None], paint, road), 1.5), truth


@pytest.mark.parametrize(("colour", "shadow"), [((40, 90, 210), True), ((60, 56, 50), False)])
def test_the_shadow_under_a_car_is_dropped_but_a_dark_car_is_whole(colour, shadow):
    frames, truth = car_on_a_plain_road(colour, shadow)
    assert f_measure(masks_of(frames), truth) > 0.97


def test_outlines_at_full_size_leave_no_crumbs():
    shape = (480, 640)
    truth = walking(12, 240, (30, 60), shape)
    cloth = yard(shape) + 70 * np.abs(field(shape, 1.5))[..., None]
    for mask in masks_of(noisy(np.where(truth[..., None], cloth, yard(shape)), 3)):
        areas = cv2.connectedComponentsWithStats(mask.view(np.uint8))[2][1:, cv2.CC_STAT_AREA]
        assert areas.min() >= 9


def test_a_hand_in_full_hd_has_its_true_outline():
    shape = (1080, 1920)
    hand = np.zeros(shape, np.uint8)
    cv2.ellipse(hand, (200, 600), (42, 50), 0, 0, 360, 1, -1)
    for finger in range(5):
        hand[470 + 9 * abs(finger - 2) : 590, 168 + 14 * finger : 175 + 14 * finger] = 1
    truth = np.array([np.roll(hand, (7 * t, 131 * t), (0, 1)) for t in range(10)]) > 0
    masks = masks_of(noisy(painted(yard(shape), truth, (235, 180, 150)), 2))
    outline = cv2.arcLength(
        cv2.findContours(hand, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0][0], True
    )
    assert (masks != truth).sum() / (len(truth) * outline) < 0.3


def test_spread_fingers_in_full_hd_stay_apart():
    shape = (1080, 1920)
    hand = cv2.circle(np.zeros(shape, np.uint8), (200, 600), 45, 1, -1)
    for angle in np.linspace(-2.6, -0.5, 5):
        tip = np.rint((200 + 130 * np.cos(angle), 600 + 130 * np.sin(angle))).astype(int)
        cv2.line(hand, (200, 600), tip.tolist(), 1, 7)
    truth = np.array([np.roll(hand, 170 * t, 1) for t in range(8)]) > 0
    masks = masks_of(noisy(painted(yard(shape), truth, (230, 60, 40)), 2))
    contour = cv2.findContours(hand, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0][0]
    assert (masks != truth).sum() / (len(truth) * cv2.arcLength(contour, True)) < 0.3


def test_a_soft_shadow_on_plain_grey_ground_is_dropped():
    truth, shade = walking(50, 50, (14, 16)), walking(50, 74, (20, 7))
    shade = np.array([cv2.GaussianBlur(mask.astype(float), (0, 0), 2) for mask in shade])
    coat = 90 + 40 * field(SHAPE, 1.5)
    masks = masks_of(noisy(np.where(truth, coat, 170 * (1 - 0.45 * shade)), 1.5))
    assert f_measure(masks, truth) > 0.93


def test_a_plain_dark_animal_is_not_the_shadow_of_one_above_it():
    truth = walking(50, 45, (14, 6)) | walking(50, 64, (14, 6))
    assert f_measure(masks_of(noisy(180 * (1 - 0.4 * truth), 1.5)), truth) > 0.97
