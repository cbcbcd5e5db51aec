"""Small, lifelike clips with known truth, for the demo and the tests."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from rpcabg.arrays import Array, Image, Shape


@dataclass(frozen=True)
class Mover:
    path: Sequence[tuple[float, float, float]]
    """Waypoints (time, x, y), each as a share of the clip or the frame. A repeated place pauses."""
    size: tuple[float, float]
    """Width and height, as shares of the frame's height."""
    colour: tuple[int, int, int]

    def place(self, time: float, shape: Shape) -> tuple[int, int]:
        times, xs, ys = np.transpose(self.path)
        return round(np.interp(time, times, xs) * shape[1]), round(
            np.interp(time, times, ys) * shape[0]
        )


@dataclass(frozen=True)
class Scene:
    frames: Array
    """(n, h, w, 3) uint8 RGB."""
    truth: Array
    """(n, h, w) bool."""
    background: Image


WALKERS = (
    Mover([(0, -0.1, 0.62), (1, 1.1, 0.8)], (0.14, 0.3), (200, 40, 40)),
    Mover([(0, 1.2, 0.3), (0.7, -0.2, 0.36)], (0.36, 0.15), (30, 60, 190)),
    Mover(
        [(0.1, 0.2, 1.2), (0.3, 0.7, 0.55), (0.7, 0.7, 0.55), (1, 1.1, 0.4)],
        (0.12, 0.26),
        (240, 210, 50),
    ),
)


def texture(shape: Shape, seed: int = 0) -> Image:
    """Ground with detail at every scale, and a few slabs and poles for straight edges."""
    random, (height, width) = np.random.default_rng(seed), shape
    picture = np.zeros((height, width, 3), np.float32) + random.uniform(100, 140, 3)
    for cell, strength, tint in ((48, 20, 9), (12, 11, 4), (3, 8, 1)):
        grid = (height // cell + 2, width // cell + 2)
        layer = random.normal(0, strength, (*grid, 1)) + random.normal(0, tint, (*grid, 3))
        picture += cv2.resize(layer, (width, height), interpolation=cv2.INTER_CUBIC)
    for _ in range(height * width // 2500):
        x, y = random.integers(width), random.integers(height)
        picture[y : y + random.integers(4, 30), x : x + random.integers(4, 30)] += random.uniform(
            -35, 35
        )
    return np.asarray(cv2.GaussianBlur(picture, (0, 0), 0.7).clip(15, 235), np.uint8)


def render(
    count: int = 120,
    shape: Shape = (180, 240),
    *,
    movers: Sequence[Mover] = WALKERS,
    noise: float = 2.0,
    seed: int = 0,
    view: Callable[[int], Image] | None = None,
) -> Scene:
    """`view` gives each frame's background; by default it is one still texture."""
    random, background = np.random.default_rng(seed + 1), texture(shape, seed)
    frames, truth = np.empty((count, *shape, 3), np.uint8), np.zeros((count, *shape), bool)
    cloth = texture(shape, seed + 100).astype(np.float32).mean(axis=2, keepdims=True) - 120
    for index in range(count):
        frame = (background if view is None else view(index)).astype(np.float32)
        for mover in movers:
            x, y = mover.place(index / max(count - 1, 1), shape)
            axes = [round(side * shape[0] / 2) for side in mover.size]
            body = (
                cv2.ellipse(np.zeros(shape, np.uint8), (x, y), axes, 0, 0, 360, 1, cv2.FILLED) > 0
            )
            frame[body] = (
                mover.colour + np.roll(cloth, (y - shape[0] // 2, x - shape[1] // 2), (0, 1))[body]
            )
            truth[index] |= body
        frame += noise * random.standard_normal(frame.shape, np.float32)
        frames[index] = np.rint(frame).clip(0, 255)
    return Scene(frames, truth, background)
