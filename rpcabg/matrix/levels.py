"""How stored values map to the 8 bits that masks are decided in and videos are made of."""

from collections.abc import Iterable
from dataclasses import dataclass

import cv2
import numpy as np

from rpcabg.arrays import Array, Image
from rpcabg.matrix.planes import peak_of


@dataclass(frozen=True)
class Levels:
    black: float
    white: float
    dtype: np.dtype
    """Of the stored values."""

    @staticmethod
    def full(dtype: np.dtype) -> "Levels":
        return Levels(0.0, peak_of(dtype), dtype)

    @staticmethod
    def of(images: Iterable[Image], dtype: np.dtype) -> "Levels":
        """8-bit footage is taken as it is."""
        return Levels.full(dtype) if dtype == np.uint8 else Levels.measured(images, dtype)

    @staticmethod
    def measured(images: Iterable[Image], dtype: np.dtype) -> "Levels":
        """The type's whole range if the footage fills it; else the part in use, with headroom."""
        drawn = np.concatenate([image.ravel()[:: 1 + image.size // 50_000] for image in images])
        low, high = (float(value) for value in np.quantile(drawn, (0.0005, 0.9995)))
        span = high - low or float(drawn.max() - drawn.min()) or abs(high) or 1.0
        for peak in (1.0, 255.0) if dtype == np.float32 else (peak_of(dtype),):
            if low > -0.1 * peak and high < 1.1 * peak and span > 0.2 * peak:
                return Levels(0.0, peak, dtype)
        black = low - span / 2
        return Levels(max(black, 0.0) if low >= 0 else black, high + span / 2, dtype)

    @property
    def step(self) -> float:
        """One 8-bit level, in stored units."""
        return (self.white - self.black) / 255

    @property
    def stretch(self) -> float:
        """The 8 bits may show only part of the type's range, of which a user's λ is a share."""
        return 1.0 if self.dtype.kind == "f" else peak_of(self.dtype) / (self.white - self.black)

    def to_bytes(self, image: Array) -> Array:
        if image.dtype == np.uint8:
            return image
        offset = -self.black / self.step
        return np.asarray(cv2.addWeighted(image, 1 / self.step, image, 0, offset, dtype=cv2.CV_8U))

    def to_png_depth(self, image: Image) -> Image:
        """PNG has no floats."""
        if image.dtype != np.float32:
            return image
        return as_type((image - self.black) * (257 / self.step), np.dtype(np.uint16))

    def from_bytes(self, levels: Array) -> Array:
        return np.asarray(levels * np.float32(self.step) + np.float32(self.black))


def as_type(values: Array, dtype: np.dtype) -> Array:
    """Round and clip where the type needs it."""
    if dtype.kind == "f":
        return values.astype(dtype, copy=False)
    return np.asarray(np.rint(values).clip(0, peak_of(dtype)), dtype)
