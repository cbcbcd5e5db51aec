"""`rpcabg.Subtractor`: a stream's masks, behind the calls of OpenCV's MOG2."""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Unpack

import cv2
import numpy as np

from rpcabg.arrays import Array, Image, Mask
from rpcabg.errors import InputError, RpcabgError, SettingsError, check_strictly
from rpcabg.jobs.mog2 import Mog2Parameters
from rpcabg.matrix.levels import Levels
from rpcabg.media.frame import Frame
from rpcabg.media.images.files import standardized, to_rgb
from rpcabg.media.source import check_size
from rpcabg.outputs.shadows import find_shadows
from rpcabg.pipeline.areas import watched_area
from rpcabg.pipeline.live.decomposition import LiveDecomposition, check_live_settings
from rpcabg.pipeline.result import FrameResult
from rpcabg.runtime.pickling import PickledByVersion
from rpcabg.settings.config import load_settings
from rpcabg.settings.keywords import StreamKeywords, with_keywords


class Subtractor(Mog2Parameters, PickledByVersion):
    """Masks as the frames arrive, in place of `cv2.createBackgroundSubtractorMOG2()`.

    Keywords are MOG2's and those of `decompose`. Frames are BGR or grey, as OpenCV reads them.
    """

    @with_keywords(StreamKeywords)
    def __init__(
        self,
        history: int | None = None,
        varThreshold: float | None = None,
        detectShadows: bool = False,
        *,
        config: str | os.PathLike[str] | None = None,
        **options: Unpack[StreamKeywords],
    ) -> None:
        """`history` is the window, and `varThreshold` is 16 over the sensitivity squared.

        `config` names a file or a preset, and all other arguments override it.
        """
        super().__init__(load_settings(config, options))
        check_live_settings(self._settings)
        self._in_use = threading.Lock()
        self.clear()
        given = {"history": (history, "window"), "varThreshold": (varThreshold, "sensitivity")}
        for key, (value, setting) in given.items():
            if value is not None and setting in options:
                raise SettingsError(f"{key} and {setting} are one setting; give only one of them")
            if value is not None:
                self._set(key, value)
        self.setDetectShadows(detectShadows)

    def clear(self) -> None:
        """Forgets the background, and keeps the parameters."""
        self._live: LiveDecomposition | None = None
        self._latest: FrameResult | None = None
        self._watched: Mask | None = None
        self._warned, self._told_dropouts = 0, False

    def apply(
        self,
        image: Any,
        *given: Any,
        fgmask: Any = None,
        learningRate: float | None = -1,
        knownForegroundMask: Any = None,
    ) -> Any:
        """The frame's mask, from past frames alone: 255 on objects, and 0 or 127 elsewhere.

        As MOG2's, it takes `(image, fgmask, learningRate)`, or `knownForegroundMask` before
        `fgmask`. A `learningRate` of 0 learns nothing from the frame, and one of 1 starts afresh
        from it. Any other leaves the pace to `history`.
        """
        if len(given) > 3:
            raise TypeError(f"apply() takes at most 4 arguments, but got {len(given) + 1}")
        if len(given) == 3 or any(map(_is_picture, (*given[1:], fgmask if given else None))):
            knownForegroundMask, given = given[0], given[1:]
        fgmask = given[0] if given else fgmask
        learningRate = given[1] if given[1:] else learningRate
        with self._alone():
            mask = self._mask_of(
                image, -1 if learningRate is None else learningRate, knownForegroundMask
            )
        return _handed_back(mask, fgmask, isinstance(image, cv2.UMat))

    def _mask_of(self, image: Any, rate: float, known_foreground: Any) -> Mask:
        pixels = self._own_copy(given := _as_array(image), image is None)
        if self._latest and (rate >= 1 or not _is_like(self._latest.frame.image, pixels)):
            self.clear()
        known = _known_foreground(known_foreground, pixels)
        if known is not None and self._latest is not None:
            pixels[known] = self._latest.background[known]  # so that it is not learned
        mask = self._labelled(self._judge(pixels, learn=rate != 0))
        self._form = given.dtype, given.shape[2:]
        return mask if known is None else np.where(known, np.uint8(255), mask)

    @contextmanager
    def _alone(self) -> Iterator[None]:
        if not self._in_use.acquire(blocking=False):
            raise RpcabgError("two threads use one Subtractor at once; give each stream its own")
        try:
            yield
        finally:
            self._in_use.release()

    def getBackgroundImage(self, backgroundImage: Any = None) -> Any:
        """The last frame's background, in that frame's form; None before the first."""
        with self._alone():
            latest = self._latest
            picture = None if latest is None else _in_form(latest.background, *self._form)
        return None if picture is None else _handed_back(picture, backgroundImage)

    def __getstate__(self) -> tuple[str, bytes]:
        if self._live is not None:
            self._live.schedule.wait()
        return super().__getstate__()

    def _retune(self, **changes: float) -> None:
        super()._retune(**changes)
        if self._live is not None:
            self._live.retune(self._settings)

    def _judge(self, pixels: Image, learn: bool) -> FrameResult:
        if self._live is None:
            levels = Levels.of([pixels], pixels.dtype)
            self._live = LiveDecomposition(self._settings, pixels.shape, levels, "the stream")
            self._watched = watched_area(self._settings, (pixels.shape[0], pixels.shape[1]))
        dropouts = self._live.tally.dropouts
        self._latest = self._live.apply(Frame(0, 1, "the frame", 0.0, pixels), learn=learn)
        # A stream has no end to wait for, so they are counted when the picture first comes back.
        if not self._told_dropouts and 0 < dropouts == self._live.tally.dropouts:
            self._told_dropouts = True
            self._live.warnings += self._live.dropout_warning()
        for warning in self._live.warnings[self._warned :]:
            self._warned += 1
            warnings.warn(warning, stacklevel=4)
            check_strictly(self._settings.strict, [warning])
        return self._latest

    def _labelled(self, result: FrameResult) -> Mask:
        mask = result.mask_bytes
        if not self.getDetectShadows():
            return mask
        shadows = find_shadows(result.frame.image, result.background, self.getShadowThreshold())
        labels = shadows * np.uint8(self.getShadowValue())
        return np.asarray(mask | (labels if self._watched is None else labels & self._watched))

    def _own_copy(self, pixels: Array, is_none: bool) -> Image:
        """RGB or grey, sharing no memory with the caller's array."""
        if pixels.ndim not in (2, 3) or pixels.shape[2:] not in ((), (1,), (3,), (4,)):
            given = "None" if is_none else f"of shape {pixels.shape}"
            raise InputError(f"the frame is {given}, not (h, w) or (h, w, 3)")
        check_size("the frame", pixels.shape)
        pixels = standardized(pixels, "the frame")
        if pixels.ndim == 2:
            return pixels.copy()
        return np.asarray(
            cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY if self._settings.gray else cv2.COLOR_BGR2RGB)
        )


def _in_form(picture: Image, dtype: np.dtype, channels: tuple[int, ...]) -> Array:
    """BGR, and opaque if it has an alpha."""
    own = (
        to_rgb(picture)[..., ::-1]
        if channels > (1,)
        else picture.reshape(*picture.shape, *channels)
    )
    highest = 1 if dtype.kind in "fb" else np.iinfo(dtype).max
    if dtype.kind == "b":
        own = own > 127
    elif dtype.kind in "iu" and own.dtype.kind == "f":
        own = np.rint(own.astype(np.float64)).clip(np.iinfo(dtype).min, highest)
    own = own.astype(dtype, order="C")
    return np.dstack([own, np.full(own.shape[:2], highest, dtype)]) if channels == (4,) else own


def _is_picture(given: object) -> bool:
    return isinstance(given, cv2.UMat) or (isinstance(given, np.ndarray) and given.ndim > 1)


def _as_array(given: Any) -> Array:
    return np.asarray(given.get() if isinstance(given, cv2.UMat) else given)


def _is_like(first: Array, second: Array) -> bool:
    return (first.shape, first.dtype) == (second.shape, second.dtype)


def _known_foreground(given: Any, frame: Image) -> Array | None:
    if not _is_picture(given):
        return None
    if (known := _as_array(given)).shape != frame.shape[:2]:
        raise InputError(f"knownForegroundMask is of shape {known.shape}, not {frame.shape[:2]}")
    return np.asarray(known != 0)


def _handed_back(picture: Array, target: Any, as_umat: bool = False) -> Any:
    """Into `target` if that fits. As in OpenCV, anything else there is ignored, even a number."""
    if isinstance(target, cv2.UMat):
        return cv2.copyTo(picture, None, target)
    if isinstance(target, np.ndarray) and _is_like(target, picture) and target.flags.writeable:
        target[:] = picture
        picture = target
    return cv2.UMat(picture) if as_umat else picture
