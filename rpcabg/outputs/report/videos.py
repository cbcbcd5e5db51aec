"""The player's own two videos, so that it needs neither the input nor any other output.

They are small and evenly timed, whatever the input is: frame n of the run is at n / rate.
"""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from rpcabg.arrays import Array, Image, Shape
from rpcabg.matrix.planes import shrunk
from rpcabg.media.writing import yuv
from rpcabg.media.writing.encoder import FOOTAGE, Playback, RepeatingEncoder, VideoEncoder
from rpcabg.outputs.targets import Target
from rpcabg.outputs.videos import BackgroundVideo, Video
from rpcabg.pipeline.result import FrameResult, Layer

# Of a picture's longer side. Tiny frames are enlarged, or the codec would blur their pixels.
LONGEST, SHORTEST = 960, 320
LEAST_SIDE = 16
# Frames a second. A time lapse or high-speed footage plays at a rate that can be watched.
SLOWEST, FASTEST, TIME_LAPSE, SLOW_MOTION = 1, 61, 5, 30
# A step backwards decodes from the keyframe before it, so they are close together.
SEEKABLE = FOOTAGE | {"crf": "26", "g": "50"}
BACKGROUND_QUANTISER = 24


def player_shape(shape: Shape, pixel_aspect: Fraction = Fraction(1)) -> Shape:
    """With square pixels and even sides."""
    height, width = shape[0], float(shape[1] * pixel_aspect)
    longer = max(height, width)
    scale = min(LONGEST / longer, -(-SHORTEST // longer))
    rows, columns = (max(2 * round(side * scale / 2), LEAST_SIDE) for side in (height, width))
    return rows, columns


def player_rate(rate: Fraction) -> Fraction:
    if SLOWEST <= rate <= FASTEST:
        return rate.limit_denominator(1001)
    return Fraction(TIME_LAPSE if rate < SLOWEST else SLOW_MOTION)


def resized(image: Image, shape: Shape) -> Image:
    """Pixels that are enlarged stay sharp."""
    if 2 * image.shape[0] <= shape[0]:
        return np.asarray(cv2.resize(image, shape[::-1], interpolation=cv2.INTER_NEAREST_EXACT))
    return shrunk(image, shape)


class _SeekableEncoder(VideoEncoder):
    def __init__(self, path: Path, playback: Playback, threads: int) -> None:
        super().__init__(path, playback, threads)
        self._options = SEEKABLE


class PlayerInput(Video):
    def __init__(self, target: Target, path: Path, shape: Shape) -> None:
        super().__init__(target, path)
        self._shape = shape

    def prepare(self, result: FrameResult) -> Array:
        full, frame = result.mask_bytes.shape, result.frame
        is_reduced = self._shape[0] <= full[0] and self._shape[1] <= full[1]
        image = frame.reduced(self._shape) if is_reduced else resized(frame.image, self._shape)
        return yuv.to_yuv(self._levels.to_bytes(image))

    def _encoder_for(self, first: Array) -> VideoEncoder:
        return _SeekableEncoder(*self._destination)


class PlayerBackground(BackgroundVideo):
    def __init__(self, target: Target, path: Path, shape: Shape) -> None:
        super().__init__(target, path)
        self._shape, self._full = shape, target.form.grid.full

    def _encoder_for(self, first: Any) -> VideoEncoder:
        if isinstance(first, np.ndarray):
            return _SeekableEncoder(*self._destination)
        return RepeatingEncoder(*self._destination, BACKGROUND_QUANTISER)

    def _draw(self, layers: list[Layer]) -> Array:
        large = super()._draw(layers)
        if self._shape == self._full:
            return large
        small = yuv.black(self._shape)
        luma, *colours = yuv.planes_of(large)
        unpadded = luma[: self._full[0], : self._full[1]]
        for plane, target in zip((unpadded, *colours), yuv.planes_of(small), strict=True):
            target[:] = resized(plane, target.shape)
        return small


def read_pictures(path: Path, rate: Fraction, positions: Iterable[int]) -> Iterator[Image]:
    """These frames of a finished `PlayerInput`, in RGB."""
    import av

    with path.open("rb") as opened, av.open(opened, "r") as file:
        stream = file.streams.video[0]
        assert stream.time_base is not None
        for position in positions:
            stamp = round(position / rate / stream.time_base)
            file.seek(stamp, stream=stream)
            found = next(frame for frame in file.decode(stream) if (frame.pts or 0) >= stamp)
            yield found.to_ndarray(format="rgb24")
