"""From a decoder's frame to an upright image of the stream's first size and depth.

Shrinking is linear, and so is the step from YUV to RGB. So a small image can be made by shrinking
the planes first, which spares the conversion at full size.
"""

import re
import threading
from dataclasses import dataclass
from functools import cache
from typing import Any

import cv2
import numpy as np
from av import FFmpegError, VideoFrame
from av.video.reformatter import VideoReformatter

from rpcabg.arrays import Array, Image, Planes, Shape
from rpcabg.errors import InputError
from rpcabg.matrix.levels import Levels
from rpcabg.matrix.planes import shrunk, to_image, to_planes
from rpcabg.media.frame import BT601, Gamut, Picture, Yuv
from rpcabg.media.video import hdr
from rpcabg.media.video.to_rgb import rgb_planes, rgb_within
from rpcabg.media.writing.yuv import from_rgb

# Codes of H.273, and FFmpeg's for full range.
BT709, UNTAGGED, BT2020, FULL_RANGE = 1, 2, 9, 2
# Those of film, BT.2020, XYZ, DCI-P3 and Display P3.
WIDE_PRIMARIES = (8, BT2020, 10, 11, 12)
_RED_AND_BLUE = {
    **dict.fromkeys((UNTAGGED, 5, 6), BT601),
    BT709: (0.2126, 0.0722),
    4: (0.30, 0.11),
    7: (0.212, 0.087),
    BT2020: (0.2627, 0.0593),
}
# EXIF's orientations, by whether a display matrix transposes, then mirrors x, then mirrors y.
_ORIENTATIONS = ((1, 4), (2, 3)), ((5, 8), (6, 7))
_FLIPS = {2: 1, 6: 1, 4: 0, 8: 0, 3: -1, 7: -1}  # OpenCV's codes
_own = threading.local()


@dataclass(frozen=True)
class Form:
    """What every frame of a stream is brought to."""

    stored: Shape
    """The size before it is turned upright."""
    orientation: int
    channels: int
    dtype: np.dtype
    stored_deep: bool
    gamut: Gamut | None
    """Set if it is wider than an ordinary screen's. HDR is converted instead."""

    @staticmethod
    def of(first: VideoFrame) -> "Form":
        name = first.format.name
        deep = bool(re.search(r"(9|10|12|14|16|32|48|64)(le|be)$", name))
        channels = 1 if name.startswith(("gray", "ya", "mono")) else 3
        dtype = np.dtype(np.uint16 if deep and not _is_hdr(first) else np.uint8)
        is_wide = first.color_primaries in WIDE_PRIMARIES and not _is_hdr(first)
        transfer = BT709 if first.color_trc in (0, UNTAGGED, 3) else first.color_trc
        gamut = Gamut(first.color_primaries, transfer) if is_wide else None
        return Form((first.height, first.width), _orientation(first), channels, dtype, deep, gamut)

    @property
    def shape(self) -> Shape:
        return self.turned(self.stored)

    @property
    def transposed(self) -> bool:
        return self.orientation > 4

    def turned(self, shape: Shape) -> Shape:
        return (shape[1], shape[0]) if self.transposed else shape


class VideoPicture(Picture):
    def __init__(self, decoded: VideoFrame, form: Form, name: str) -> None:
        self._decoded, self._form, self._name = decoded, form, name
        self._image: Image | None = None
        # PyAV changes a frame's tags while it converts it.
        self._lock = threading.Lock()
        self._stored = _planes(decoded, form)

    def image(self) -> Image:
        with self._lock:
            if self._image is None:
                self._image = self._upright(self._convert(self._form.stored))
            return self._image

    def reduced(self, shape: Shape) -> Image:
        turned = self._form.turned(shape)
        if shape == self._form.shape:
            return self.image()
        if self._stored is not None:
            return self._upright(to_image(rgb_planes(self._shrunk(turned), self._to_rgb, turned)))
        with self._lock:
            if _is_hdr(self._decoded):  # tone mapping is dear, so it comes after the shrinking
                return self._upright(self._convert(turned, "AREA"))
        return shrunk(self.image(), shape)

    def planes(self, shape: Shape, levels: Levels) -> Planes:
        if not self._is_plain:
            return super().planes(shape, levels)
        if shape == self._form.shape:
            with self._lock:  # the image is not kept, since most outputs never ask for it
                return to_planes(self._convert(shape) if self._image is None else self._image)
        return rgb_planes(self._shrunk(shape), self._to_rgb, shape)

    def within(self, boxes: Array, shape: Shape) -> Image:
        if not self._is_plain:
            return self.reduced(shape)
        is_full = shape == self._form.shape
        planes = list(map(_rows, self._decoded.planes)) if is_full else self._shrunk(shape)
        return rgb_within(planes, self._to_rgb, shape, boxes)

    def yuv(self) -> Yuv | None:
        if self._stored is None or self._form.orientation == 1:
            return self._stored
        y, u, v = map(self._upright, self._stored[:3])
        return self._stored._replace(y=y, u=u, v=v)

    @property
    def _is_plain(self) -> bool:
        """Its planes can be read as they are stored."""
        return self._stored is not None and self._form.orientation == 1

    @property
    def _to_rgb(self) -> Array:
        assert self._stored is not None
        height, width = self._form.stored
        return _to_rgb(self._stored.red_and_blue, self._stored.full_range, (height % 2, width % 2))

    def _shrunk(self, shape: Shape) -> list[Array]:
        """Y, U and V, each contiguous and of this shape."""
        assert self._stored is not None
        return [np.ascontiguousarray(shrunk(plane, shape)) for plane in self._stored[:3]]

    def _upright(self, pixels: Array) -> Array:
        """As `images.upright`, but several times faster on the types that video has."""
        turn = self._form.orientation
        if self._form.transposed:
            pixels = cv2.transpose(pixels)
        return cv2.flip(pixels, _FLIPS[turn]) if turn in _FLIPS else np.ascontiguousarray(pixels)

    def _convert(self, shape: Shape, resampling: str = "BICUBIC") -> Image:
        decoded, form = self._decoded, self._form
        high_range = _is_hdr(decoded)
        if not decoded.format.is_rgb and _matrix(decoded) == UNTAGGED:
            decoded.colorspace = BT2020 if high_range else UNTAGGED
        deep = high_range or form.dtype == np.uint16
        target = {1: ("gray", "gray16le"), 3: ("rgb24", "rgb48le")}[form.channels][deep]
        try:
            converted = _reformat(decoded, shape, target, resampling)
        except FFmpegError as error:
            cause = f"{decoded.format.name} pixels cannot be converted ({error.strerror})"
            raise InputError(f"{self._name}: its {cause}") from None
        pixels: Array = converted.to_ndarray()
        if not high_range:
            # A frame that needed no conversion is still the decoder's reference.
            return pixels.copy() if converted is decoded else pixels
        shown = hdr.tone_mapped(pixels, decoded.color_trc, decoded.color_primaries != BT709)
        return shown * np.uint16(257) if form.dtype == np.uint16 else shown


def _is_hdr(frame: VideoFrame) -> bool:
    return frame.color_trc in (hdr.PQ, hdr.HLG)


def _matrix(frame: VideoFrame) -> int:
    """Cameras also write 0 (RGB) and 3 (reserved) on YUV frames when they mean nothing."""
    return UNTAGGED if frame.colorspace in (0, 3) else frame.colorspace


def _planes(frame: VideoFrame, form: Form) -> Yuv | None:
    usual = frame.format.name in ("yuv420p", "yuvj420p") and _matrix(frame) in _RED_AND_BLUE
    as_first = (frame.height, frame.width) == form.stored
    as_first &= form.channels == 3 and form.dtype == np.uint8
    if not usual or not as_first or _is_hdr(frame) or frame.planes[0].line_size < 0:
        return None
    y, u, v = map(_view, frame.planes)
    y.flags.writeable = u.flags.writeable = v.flags.writeable = False
    full_range = frame.color_range == FULL_RANGE or frame.format.name == "yuvj420p"
    return Yuv(y, u, v, _RED_AND_BLUE[_matrix(frame)], full_range)


def _view(plane: Any) -> Array:
    return _rows(plane)[:, : plane.width]


def _rows(plane: Any) -> Array:
    """With the padding at their ends."""
    return np.ndarray((plane.height, plane.line_size), np.uint8, plane)


def _reformat(frame: VideoFrame, shape: Shape, target: str, resampling: str) -> VideoFrame:
    if not hasattr(_own, "reformatter"):  # it keeps its tables from frame to frame
        _own.reformatter = VideoReformatter()
    ranges = {"src_color_range": frame.color_range, "dst_color_range": FULL_RANGE}
    return _own.reformatter.reformat(
        frame, *shape[::-1], target, interpolation=resampling, threads=1, **ranges
    )


@cache
def _to_rgb(red_and_blue: tuple[float, float], full_range: bool, odd: Shape) -> Array:
    """The 3×4 affine map from 8-bit (Y, U, V) to RGB.

    FFmpeg's fast conversion rounds down, by about a level, on some processors and at even sizes.
    So the offset is measured on a sample, and small images are as bright as full ones.
    """
    matrix = np.linalg.inv(from_rgb(red_and_blue, full_range)[:3, :3])
    shape = 128 + odd[0], 128 + odd[1]
    sample, rng = VideoFrame(*shape[::-1], "yuv420p"), np.random.default_rng(0)
    sample.colorspace = next(code for code, own in _RED_AND_BLUE.items() if own == red_and_blue)
    sample.color_range = FULL_RANGE if full_range else 0
    planes = [_view(plane) for plane in sample.planes]
    for plane in planes:
        plane[:] = rng.integers(112, 144, plane.shape)  # near grey, so that nothing clips
    found = _reformat(sample, shape, "rgb24", "BICUBIC").to_ndarray().mean(axis=(0, 1))
    return np.column_stack([matrix, found - matrix @ [plane.mean() for plane in planes]])


def _orientation(frame: VideoFrame) -> int:
    """The quarter turn or mirroring nearest to the display matrix: x' = ax + cy, y' = bx + dy."""
    matrix = frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return 1
    a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
    transposed = abs(b) > abs(a)
    along_x, along_y = (c, b) if transposed else (a, d)
    return _ORIENTATIONS[transposed][along_x < 0][along_y < 0]
