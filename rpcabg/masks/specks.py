"""Objects of a few pixels. One frame cannot tell them from snow, but a straight track can."""

from collections.abc import Mapping
from dataclasses import dataclass

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask
from rpcabg.masks.score import PER_SIGMA, Evidence
from rpcabg.masks.shapes import OUTLINE_SHARE, square
from rpcabg.motion.transforms import Box

REACH = 2
"""Frames looked at on each side."""
STRONG = 7.0
FASTEST = 12.0
WOBBLE = 1.5
# More than this in a frame are weather.
MOST_SPECKS = 200
_PAIR = np.ones((2, 2), np.uint8)


@dataclass(frozen=True)
class Specks:
    boxes: list[Box]
    centres: Array
    """(count, 2), x and y."""


def find_specks(score: Array, objects: Mask) -> Specks:
    """Blocks of at least 2×2 strong pixels, away from the objects."""
    strong = cv2.threshold(score, STRONG * PER_SIGMA, 255, cv2.THRESH_BINARY)[1]
    blocks = cv2.erode(strong, _PAIR, None, (0, 0), 1, cv2.BORDER_CONSTANT, 0)
    blocks &= ~cv2.dilate(objects, square(3))
    contours = cv2.findContours(blocks, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
    bounds = np.array([cv2.boundingRect(c) for c in contours if len(contours) <= MOST_SPECKS], int)
    bounds = bounds.reshape(-1, 4) + np.array([0, 0, 1, 1])
    return Specks([Box(*row) for row in bounds.tolist()], bounds[:, :2] + bounds[:, 2:] / 2)


def on_a_track(specks: Specks, neighbours: Mapping[int, Specks]) -> list[Box]:
    """The specks that every neighbour, keyed by its distance in frames, sees on one line."""
    if not specks.boxes or len(neighbours) < 2 or not all(n.boxes for n in neighbours.values()):
        return []
    nearest = min(neighbours, key=abs)
    moves = (neighbours[nearest].centres - specks.centres[:, None]) / nearest
    which, partner = np.nonzero(np.linalg.norm(moves, axis=2) <= FASTEST)
    holds = np.ones(len(which), bool)
    for offset, other in neighbours.items():
        foreseen = specks.centres[which] + offset * moves[which, partner]
        misses = np.linalg.norm(other.centres - foreseen[:, None], axis=2).min(axis=1)
        holds &= misses <= WOBBLE * abs(offset - nearest)
    return [specks.boxes[index] for index in np.unique(which[holds])]


def with_specks(mask: Mask, boxes: list[Box], evidence: Evidence) -> Mask:
    mask = mask.copy()
    for box in boxes:
        contrast = box.of(evidence.contrast)
        box.of(mask)[contrast >= OUTLINE_SHARE * contrast.max()] = 255
    return mask
