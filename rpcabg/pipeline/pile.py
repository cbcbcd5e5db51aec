"""Batch alignment: a pile of unordered images of one thing, under different light."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Planes, Shape, Transform
from rpcabg.matrix.planes import luma, shrunk
from rpcabg.motion import transforms as tf
from rpcabg.motion.alignment import Alignment, pinned
from rpcabg.motion.gauss_newton import Template
from rpcabg.runtime.parallel import Workers
from rpcabg.settings.table import MOTION_MODELS, ModelSettings
from rpcabg.solvers.loop import Solution, alternate

SIDES = (40, 56, 80, 112)
"""The region's size at each level of the pre-alignment."""
ROUNDS = 3
STRAYING_PRICE = 3.0
ITERATIONS = 15
MOST_RANK = 4
# Without a crop the subject is taken to be central: the rim is often other people and walls.
CENTRE = 0.75


@dataclass(frozen=True)
class AlignedPile:
    before: Alignment
    """The images on the canvas as they came."""
    solution: Solution


def align_pile(
    images: list[Planes],
    crop: tf.Box | None,
    settings: ModelSettings,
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
        # Freedom is added level by level, up to the model asked for.
        model = MOTION_MODELS[min(level + 1, MOTION_MODELS.index(settings.motion))]
        for _ in range(ROUNDS):
            transforms = _Level(grays, starts, focus, side, model).improved(transforms, workers)
    progress(len(SIDES), len(SIDES) + 1)
    alignment = replace(before, transforms=transforms)
    rank = settings.rank or max(1, min(MOST_RANK, len(images) // 7))
    settings = replace(settings, rank=rank, iterations=settings.iterations or ITERATIONS)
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
    detail = cv2.GaussianBlur(small, (0, 0), 0.6) - cv2.GaussianBlur(small, (0, 0), 1.5)
    strength = cv2.GaussianBlur(np.abs(detail), (0, 0), 2.25)
    return np.asarray(detail / (strength + 0.1 * strength.mean() + 1e-12))


@dataclass(frozen=True)
class _Level:
    """One size of the pre-alignment. Each image moves toward the mean, which sharpens in turn."""

    grays: list[Array]
    starts: Array
    focus: Mask
    side: int
    model: str

    @property
    def canvas(self) -> Shape:
        return self.focus.shape[0], self.focus.shape[1]

    def relief(self, index: int, transform: Transform) -> Array:
        return _relief(self.grays[index], transform, self.canvas, self.side)

    def improved(self, transforms: Array, workers: Workers) -> Array:
        reliefs = workers.map(lambda j: self.relief(j, transforms[j]), range(len(transforms)))
        total, down = np.sum(reliefs, axis=0), tf.resizing(self.canvas, reliefs[0].shape)
        usable = cv2.resize(self.focus, total.shape[::-1])

        def best_move(index: int) -> Transform:
            others = (total - reliefs[index]) * usable
            template = Template.of(total - reliefs[index], self.model, usable)
            jump = _best_shift(reliefs[index], others)
            moves = [np.eye(3), *(template.refine(reliefs[index], m, 6) for m in (np.eye(3), jump))]
            options = [np.linalg.inv(down) @ move @ down @ transforms[index] for move in moves]
            return max(options, key=lambda option: self._merit(index, option, others, usable))

        return pinned(np.array(workers.map(best_move, range(len(transforms)))), transforms)

    def _merit(self, index: int, transform: Transform, others: Array, usable: Mask) -> float:
        """The correlation with the others, less a price for straying from where the image began."""
        relief = self.relief(index, transform) * usable
        likeness = np.vdot(relief, others) / (
            np.linalg.norm(relief) * np.linalg.norm(others) + 1e-12
        )
        move = transform @ np.linalg.inv(self.starts[index])
        strayed = tf.distance(move, np.eye(3), self.canvas) / np.hypot(*self.canvas)
        return float(likeness - STRAYING_PRICE * strayed**2)


def _best_shift(relief: Array, target: Array) -> Transform:
    margin = max(1, min(relief.shape) // 8)
    padded = cv2.copyMakeBorder(target, margin, margin, margin, margin, cv2.BORDER_CONSTANT)
    x, y = cv2.minMaxLoc(cv2.matchTemplate(padded, relief, cv2.TM_CCORR))[3]
    return tf.shift(x - margin, y - margin)
