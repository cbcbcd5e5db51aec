"""Batch alignment: a pile of unordered images of one thing, under different light."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Planes, Shape, Transform
from rpcabg.matrix import luma
from rpcabg.motion import transforms as tf
from rpcabg.motion.alignment import Alignment, pinned
from rpcabg.motion.gauss_newton import Template
from rpcabg.parallel import Workers
from rpcabg.pipeline.grid import shrunk
from rpcabg.settings import Settings
from rpcabg.solvers.loop import Solution, alternate

P = eval(os.environ.get("P", "{}")).get

SIDES = P("sides", (24, 48, 96))
"""The region's size at each level of the pre-alignment."""
ROUNDS = P("rounds", 4)
ITERATIONS = 15
MOST_RANK = 4
# Without a crop the subject is taken to be central: the rim is often other people and walls.
CENTRE = P("centre", 0.8)


@dataclass(frozen=True)
class AlignedPile:
    before: Alignment
    """The images on the canvas as they came."""
    solution: Solution


def align_pile(
    images: list[Planes],
    crop: tf.Box | None,
    settings: Settings,
    workers: Workers,
    progress: Callable[[int, int], None],
) -> AlignedPile:
    """The canvas is the `crop` of the first image, or the whole of it."""
    first: Shape = (images[0].shape[1], images[0].shape[2])
    box = crop or tf.Box(0, 0, *first[::-1])
    focus = np.ones(box.shape, np.uint8) if crop else _central(box.shape)
    grays = [luma(image).astype(np.float32) for image in images]
    starts = _starts(grays, box, first, focus)
    before = Alignment(images, starts, box.shape, settings.motion, workers, focus=focus)
    transforms = starts
    for level, side in enumerate(SIDES):
        progress(level, len(SIDES) + 1)
        model = settings.motion if level or settings.motion == "translation" else "similarity"
        transforms = _congeal(grays, transforms, focus, side, model, workers)
    progress(len(SIDES), len(SIDES) + 1)
    alignment = replace(before, transforms=transforms)
    rank = settings.rank or max(1, min(P("rank", MOST_RANK), len(images) // 7))
    settings = replace(settings, rank=rank, iterations=settings.iterations or P("it", ITERATIONS))
    return AlignedPile(before, alternate(alignment.columns, settings, alignment=alignment))


def _central(shape: Shape) -> Mask:
    ys, xs = (np.linspace(-1, 1, length) for length in shape)
    return np.asarray(np.hypot(ys[:, None], xs) <= CENTRE, np.uint8)


def _starts(grays: list[Array], box: tf.Box, first: Shape, focus: Mask) -> Array:
    """Images of another size are scaled, centred or left at the corner: whichever agrees best."""

    def scaled(shape: Shape) -> Transform:
        scale = float(np.sqrt(first[0] * first[1] / (shape[0] * shape[1])))
        centres = [tf.shift((width - 1) / 2, (height - 1) / 2) for height, width in (first, shape)]
        return np.asarray(centres[0] @ np.diag([scale, scale, 1]) @ np.linalg.inv(centres[1]))

    def centred(shape: Shape) -> Transform:
        return tf.shift((first[1] - shape[1]) / 2, (first[0] - shape[0]) / 2)

    def agreement(transforms: Array) -> float:
        looks = [
            _relief(gray, t, box.shape, SIDES[0]) for gray, t in zip(grays, transforms, strict=True)
        ]
        return float(np.mean(looks, axis=0).std())

    rules = (centred, scaled, lambda _: np.eye(3))
    options = [np.array([box.inward @ rule(gray.shape) for gray in grays]) for rule in rules]
    return max(options, key=agreement)


def _size_at(canvas: Shape, side: int) -> Shape:
    scale = min(1.0, side / float(np.sqrt(canvas[0] * canvas[1])))
    return max(1, round(canvas[0] * scale)), max(1, round(canvas[1] * scale))


def _relief(gray: Array, transform: Transform, canvas: Shape, side: int) -> Array:
    """The image on the canvas at a small size, as local contrast: shading drops out."""
    small = shrunk(tf.warp(gray, transform, canvas), _size_at(canvas, side))
    reach = P("reach", 3.0)
    detail = small - cv2.GaussianBlur(small, (0, 0), reach)
    strength = cv2.GaussianBlur(np.abs(detail), (0, 0), 2 * reach)
    return np.asarray(detail / (strength + 0.5 * strength.mean() + 1e-12))


def _congeal(
    grays: list[Array], transforms: Array, focus: Mask, side: int, model: str, workers: Workers
) -> Array:
    """Move every image toward the mean of them all, which sharpens with each round."""
    canvas = (focus.shape[0], focus.shape[1])
    size = _size_at(canvas, side)
    down, usable = tf.resizing(canvas, size), cv2.resize(focus, size[::-1])
    for _ in range(ROUNDS):
        reliefs = [
            _relief(gray, t, canvas, side) for gray, t in zip(grays, transforms, strict=True)
        ]
        template = Template.of(np.mean(reliefs, axis=0), model, usable)
        steps = np.array(
            workers.map(partial(template.refine, transform=np.eye(3), steps=6), reliefs)
        )
        transforms = pinned(np.linalg.inv(down) @ steps @ down @ transforms, transforms)
    return transforms
