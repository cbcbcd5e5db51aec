"""The column matrix A: frames stream in and stay in their own number type."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Planes, Shape
from rpcabg.matrix.planes import peak_of
from rpcabg.runtime.parallel import Workers


@dataclass(frozen=True)
class Columns:
    """A∘τ, one frame a column. Each column is contiguous, and its channels follow each other."""

    pixels: Array
    """(n, channels, h, w): uint8, uint16, or float32 on [0, 1]."""
    seen: Array | None = None
    """(n, h, w) uint8, 0 where an entry is missing and 1 elsewhere. None if all are there."""
    workers: Workers = field(default_factory=Workers)

    @staticmethod
    def from_frames(frames: Iterable[Planes], capacity: int, workers: Workers) -> "Columns | None":
        """Take up to `capacity` frames, without ever holding a second copy of them."""
        pixels, count = None, 0
        for count, frame in zip(range(1, capacity + 1), frames, strict=False):
            if pixels is None:
                pixels = np.empty((capacity, *frame.shape), frame.dtype)
            pixels[count - 1] = frame
        return None if pixels is None else Columns(pixels[:count], None, workers)

    def __len__(self) -> int:
        return len(self.pixels)

    @property
    def shape(self) -> Shape:
        return self.pixels.shape[2], self.pixels.shape[3]

    @property
    def rows(self) -> int:
        return int(self.pixels[0].size)

    @cached_property
    def scale(self) -> float:
        """Stored value × scale = intensity. A float32, so that products stay in that type."""
        return cast(float, np.float32(1 / peak_of(self.pixels.dtype)))

    @cached_property
    def seen_or_ones(self) -> Array:
        """`seen`, or one plane of ones that serves every frame. Index it modulo its length."""
        return np.ones((1, *self.shape), np.uint8) if self.seen is None else self.seen

    @cached_property
    def seen_counts(self) -> Array:
        """(h, w): how many frames see each pixel."""
        if self.seen is None:
            return np.full(self.shape, len(self), np.int32)
        return cv2.reduce(
            self.seen.reshape(len(self), -1), 0, cv2.REDUCE_SUM, dtype=cv2.CV_32S
        ).reshape(self.shape)

    @property
    def entries(self) -> int:
        return int(self.seen_counts.sum(dtype=np.int64)) * self.pixels.shape[1]

    def seen_in(self, index: int) -> Mask:
        return self.seen_or_ones[index % len(self.seen_or_ones)]

    def intensities(self, index: int) -> Planes:
        return self.pixels[index] * self.scale

    def masks_by(self, judge: Callable[[Planes], Mask]) -> Array:
        """(n, h, w): what `judge` makes of each frame. No second copy is ever held."""
        masks = np.empty((len(self), *self.shape), np.uint8)
        self.workers.map(lambda j: np.copyto(masks[j], judge(self.pixels[j])), range(len(self)))
        return masks

    def without(self, hidden: Array | None) -> "Columns":
        """The same matrix with the (n, h, w) `hidden` entries missing too."""
        if hidden is None:
            return self
        seen = (hidden == 0).view(np.uint8)
        if self.seen is not None:
            seen &= self.seen
        return replace(self, seen=seen)

    def draw_entries(self, count: int) -> tuple[Array, Array, Array]:
        """Column, row and intensity of about `count` random seen entries; the same every time."""
        total = self.pixels.size
        flat = np.arange(total) if total <= count else _one_in_each_stretch(total, count)
        columns, rows = np.divmod(flat, self.rows)
        if self.seen is not None:
            by_column = self.seen.reshape(len(self), -1)
            there = by_column[columns, rows % by_column.shape[1]] > 0
            flat, columns, rows = flat[there], columns[there], rows[there]
        return columns, rows, self.pixels.reshape(-1)[flat] * self.scale


def _one_in_each_stretch(total: int, count: int) -> Array:
    offsets = np.arange(count) + np.random.default_rng(0).random(count)
    return np.minimum((offsets * (total / count)).astype(np.int64), total - 1)
