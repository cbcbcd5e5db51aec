"""The writers of videos.

Most of a background is as it was a frame ago, and most of a foreground is black. So the background
is drawn again only when it has visibly changed, and the foreground only in the objects' boxes,
straight from the decoder's planes. A picture that is repeated is not encoded again.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Planes, Shape
from rpcabg.background import rendering
from rpcabg.media.writing import yuv
from rpcabg.media.writing.encoder import AlphaEncoder, RepeatingEncoder, VideoEncoder
from rpcabg.outputs.pictures import draw
from rpcabg.outputs.targets import Target
from rpcabg.outputs.writers import Writer
from rpcabg.pipeline.result import FrameResult, Layer

# Frames that may wait for the encoder, so that a keyframe does not hold up the masks.
MOST_WAITING = 2
# In 8-bit levels: the change that is drawn, as a root mean square and at any one place.
# H.264 at these settings loses about as much.
VISIBLE_OVERALL, VISIBLE_ANYWHERE = 1.0, 5.0
# Where one window fades into the next, their fine detail is mixed anew this many times.
FADE_STEPS = 16
# Objects fewer than this many rows apart share a box, which bounds the number of boxes.
BOX_GAP = 32
# H.264's QP. A still background is coded seldom and seen for long, so it can afford a finer one.
QUANTISER, BACKGROUND_QUANTISER = 20, 16


class Video(Writer):
    """Encodes in a thread of its own. A subclass's `prepare` gives the picture."""

    def __init__(self, target: Target, path: Path | None = None) -> None:
        self._target, self._levels, form = target, target.form.levels, target.form
        self._destination = path or target.path, form.playback, form.encoder_threads
        self._encoder: VideoEncoder | None = None
        self._thread = ThreadPoolExecutor(1, "rpcabg-encoder")
        self._waiting: deque[Future[None]] = deque()

    def write(self, result: FrameResult, prepared: Any) -> None:
        encoder = self._encoder = self._encoder or self._encoder_for(prepared)
        time = result.frame.time
        self._waiting.append(
            self._thread.submit(lambda: encoder.write(self._picture(prepared), time))
        )
        if len(self._waiting) > MOST_WAITING:
            self._waiting.popleft().result()

    def finish(self) -> None:
        while self._waiting:
            self._waiting.popleft().result()
        if self._encoder is not None:
            self._encoder.finish()

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
        if self._encoder is not None:
            self._encoder.abort()

    def _encoder_for(self, first: Any) -> VideoEncoder:
        return VideoEncoder(*self._destination)

    def _picture(self, prepared: Any) -> Array:
        """Runs in the encoder's thread, in the order of the frames."""
        return np.asarray(prepared)


class DrawnVideo(Video):
    def prepare(self, result: FrameResult) -> Array:
        return yuv.to_yuv(self._levels.to_bytes(draw(result, self._target)))


class _OnBlack(Video, ABC):
    """Frames with an empty mask share one picture."""

    _black: Array | None = None

    def prepare(self, result: FrameResult) -> Array | Shape:
        mask = _padded(result.mask_bytes)
        if not cv2.hasNonZero(mask):
            return mask.shape
        picture = yuv.black(mask.shape)
        self._paint(yuv.planes_of(picture), mask, result)
        return picture

    def _encoder_for(self, first: Array | Shape) -> VideoEncoder:
        return RepeatingEncoder(*self._destination, QUANTISER)

    def _picture(self, prepared: Array | Shape) -> Array:
        if not isinstance(prepared, tuple):
            return prepared
        if self._black is None:
            self._black = yuv.black(prepared)
        return self._black

    @abstractmethod
    def _paint(self, onto: list[Array], mask: Mask, result: FrameResult) -> None: ...


class MaskVideo(_OnBlack):
    def _paint(self, onto: list[Array], mask: Mask, result: FrameResult) -> None:
        cv2.convertScaleAbs(mask, onto[0], (yuv.WHITE - yuv.BLACK) / 255, yuv.BLACK)


class ForegroundVideo(_OnBlack):
    def _paint(self, onto: list[Array], mask: Mask, result: FrameResult) -> None:
        y, u, v = onto
        source = result.frame.yuv if mask.shape == result.mask_bytes.shape else None
        for box in _boxes(mask):
            if source is None:
                planes = yuv.planes_of(yuv.to_yuv(self._levels.to_bytes(result.frame.image[box])))
            else:
                planes = yuv.cropped(source, *box)
            half, coarse = (yuv.halved(box[0]), yuv.halved(box[1])), mask[box][::2, ::2].copy()
            cv2.copyTo(planes[0], mask[box], y[box])
            cv2.copyTo(planes[1], coarse, u[half])
            cv2.copyTo(planes[2], coarse, v[half])


@dataclass(frozen=True)
class _StillBackground:
    """A still camera's background, not yet drawn."""

    mixture: list[tuple[int, int]]
    """Which plates it is made of, and how much of each."""
    sketch: Planes
    draw: Callable[[], Array]
    """It also keeps the plates alive, so that their ids in `mixture` stay theirs."""

    def looks_like(self, other: "_StillBackground") -> bool:
        if self.mixture != other.mixture:
            return False
        pair = self.sketch.reshape(-1), other.sketch.reshape(-1)
        overall = cv2.norm(*pair, cv2.NORM_L2) / self.sketch.size**0.5
        return overall < VISIBLE_OVERALL and cv2.norm(*pair, cv2.NORM_INF) < VISIBLE_ANYWHERE


class BackgroundVideo(Video):
    """Each frame is compared with the one last drawn, so a slow drift shows too."""

    _shown: tuple[_StillBackground, Array] | None = None

    def prepare(self, result: FrameResult) -> Array | _StillBackground:
        layers = result.layers
        if layers[0].appearance.transform is not None:
            return self._draw(layers)
        plates = [(view.background.plate, appearance, share) for view, appearance, share in layers]
        sketches = [share * rendering.sketch(plate, look) for plate, look, share in plates]
        mixture = [(id(plate), round(share * FADE_STEPS)) for plate, _, share in plates]
        sketch = sum(sketches[1:], sketches[0])
        return _StillBackground(mixture, sketch, partial(self._draw, layers))

    def _encoder_for(self, first: Array | _StillBackground) -> VideoEncoder:
        if isinstance(first, _StillBackground):
            return RepeatingEncoder(*self._destination, BACKGROUND_QUANTISER)
        return super()._encoder_for(first)

    def _picture(self, prepared: Array | _StillBackground) -> Array:
        if not isinstance(prepared, _StillBackground):
            self._shown = None
            return prepared
        if self._shown is None or not prepared.looks_like(self._shown[0]):
            self._shown = prepared, prepared.draw()
        return self._shown[1]

    def _draw(self, layers: list[Layer]) -> Array:
        """At the size at which the plate has detail; only the planes are enlarged.

        A linear warp takes a quarter of a cubic one's time, and loses less than the encoder does.
        """
        grid = self._target.form.grid
        fine = replace(grid, full=grid.fine)
        images = [
            rendering.draw(view.background.plate, appearance, fine, self._levels, cubic=False)
            for view, appearance, _ in layers
        ]
        image = rendering.blend(images, [part.share for part in layers])
        return yuv.enlarged(self._levels.to_bytes(image), grid.full)


class AlphaVideo(Video):
    def prepare(self, result: FrameResult) -> Array:
        return np.ascontiguousarray(draw(result, self._target))

    def _encoder_for(self, first: Array) -> VideoEncoder:
        return AlphaEncoder(*self._destination)


def _padded(mask: Mask) -> Mask:
    below, right = mask.shape[0] % 2, mask.shape[1] % 2
    if not below and not right:
        return mask
    return np.asarray(cv2.copyMakeBorder(mask, 0, below, 0, right, cv2.BORDER_REPLICATE))


def _boxes(mask: Mask) -> Iterator[tuple[slice, slice]]:
    """Rows and columns that cover a mask, with even corners. It is of even size, and not empty."""
    rows = np.flatnonzero(mask.max(axis=1))
    for band in np.split(rows, np.flatnonzero(np.diff(rows) > BOX_GAP) + 1):
        span = _even_span(band)
        yield span, _even_span(np.flatnonzero(mask[span].max(axis=0)))


def _even_span(places: Array) -> slice:
    return slice(int(places[0]) // 2 * 2, int(places[-1]) // 2 * 2 + 2)
