"""The pictures that a frame's result can be written as."""

import cv2
import numpy as np

from rpcabg.arrays import Array, Image, Mask
from rpcabg.matrix.levels import as_type
from rpcabg.matrix.planes import peak_of, shrunk
from rpcabg.media.images.files import TIFF_SUFFIXES, to_rgb
from rpcabg.motion import transforms as tf
from rpcabg.objects.frames import TrackedObject
from rpcabg.outputs.matting import cut_out
from rpcabg.outputs.targets import Target
from rpcabg.pipeline.result import FrameResult
from rpcabg.settings.outputs import OUTPUTS

WIDEST_PANEL = 1920
OVERLAY = (255, 0, 160)
# Taken in turn by id. All are bright, to stand out from the tint and from their black shadow.
ID_COLOURS = ((255, 255, 0), (0, 255, 255), (80, 255, 80), (255, 170, 40), (255, 255, 255))
# Lines and ids grow by one step for each this many pixels of a panel's width.
PIXELS_PER_LINE = 800
FONT, FONT_SIZE = cv2.FONT_HERSHEY_SIMPLEX, 0.4
UINT8: np.dtype = np.dtype(np.uint8)
UINT16: np.dtype = np.dtype(np.uint16)


def draw(result: FrameResult, target: Target) -> Image:
    """A frame of any output that is made of pictures."""
    name = OUTPUTS[target.name].picture
    return np.asarray(
        _DRAWINGS[name](result, target) if name in _DRAWINGS else getattr(result, name)
    )


def overlay(image: Image, mask: Mask) -> Image:
    """8-bit RGB with the mask tinted."""
    tint = np.hstack([np.eye(3), np.reshape(OVERLAY, (3, 1))]) / 2
    return np.asarray(cv2.copyTo(cv2.transform(image, tint), mask, image.copy()))


def preview(result: FrameResult, target: Target) -> Image:
    """Input, background and mask overlay with boxes and ids, side by side."""
    (height, width), levels = result.mask_bytes.shape, result.levels
    shape = (max(1, height * min(width, WIDEST_PANEL) // width), min(width, WIDEST_PANEL))
    frame, background = (
        to_rgb(levels.to_bytes(shrunk(image, shape)))
        for image in (result.frame.image, result.background)
    )
    marked = overlay(frame, shrunk(result.mask_bytes, shape))
    for found in result.objects:
        _draw_object(marked, found, shape[1] / width)
    return np.hstack([frame, background, marked])


def draw_box(image: Image, box: Array, colour: tuple[int, ...], thickness: int = 1) -> None:
    """Just outside left, top, right and bottom, so that a small object stays visible."""
    left, top, right, bottom = (round(side) for side in box)
    cv2.rectangle(image, (left - 1, top - 1), (right, bottom), colour, thickness)


def _draw_object(image: Image, found: TrackedObject, scale: float) -> None:
    colour, text = ID_COLOURS[found.id % len(ID_COLOURS)], str(found.id)
    line = max(1, round(image.shape[1] / PIXELS_PER_LINE))
    right, bottom = found.left + found.width, found.top + found.height
    box = scale * np.array([found.left, found.top, right, bottom])
    draw_box(image, box, colour, line + 1)  # video blurs away the colour of a thinner line
    (width, height), _ = cv2.getTextSize(text, FONT, FONT_SIZE * line, line)
    x, y = min(int(box[0]), image.shape[1] - width), max(int(box[1]) - 3 * line, height)
    for shift, ink in ((1, (0, 0, 0)), (0, colour)):
        place = (x + shift, y + shift)
        cv2.putText(image, text, place, FONT, FONT_SIZE * line, ink, line, cv2.LINE_AA)


def residual(result: FrameResult, target: Target) -> Image:
    """As it is for TIFF. Video and PNG have no sign, so they put zero at mid grey."""
    if (suffix := target.path.suffix) in TIFF_SUFFIXES:
        return result.residual
    levels = result.levels
    if suffix == ".mp4":
        dtype, gain = UINT8, 1 / levels.step
    elif levels.dtype == np.float32:
        dtype, gain = UINT16, peak_of(UINT16) / (levels.white - levels.black)
    else:
        dtype, gain = levels.dtype, 1.0
    middle, depth = (peak_of(dtype) + 1) / 2, cv2.CV_8U if dtype == UINT8 else cv2.CV_16U
    image, background = result.frame.image, result.background
    return np.asarray(cv2.addWeighted(image, gain, background, -gain, middle, dtype=depth))


def cutout(result: FrameResult, target: Target) -> Array:
    """RGBA at the input's depth. Where that is scaled, as for other videos and PNGs, to 16 bits."""
    levels, suffix = result.levels, target.path.suffix
    rgba = cut_out(result.frame.image, result.background, result.mask_bytes, levels.step)
    is_kept = suffix in TIFF_SUFFIXES or (suffix == ".png" and rgba.dtype == UINT16)
    if is_kept or rgba.dtype == UINT8:
        return rgba
    # Colours are stretched from black to white; the alpha keeps its whole range.
    origins = np.array([levels.black] * 3 + [0], np.float32)
    spans = np.array([levels.white - levels.black] * 3 + [peak_of(rgba.dtype)], np.float32)
    return as_type((rgba - origins) * (peak_of(UINT16) / spans), UINT16)


def stabilized(result: FrameResult, target: Target) -> Image:
    """A∘τ on a picture of the first view's size, black where the frame does not reach."""
    shape, window = target.form.stabilized_shape(), result.model.extent
    scale = min(shape[0] / window.height, shape[1] / window.width, 1.0)
    centring = tf.shift(
        (shape[1] - scale * window.width) // 2, (shape[0] - scale * window.height) // 2
    )
    transform = centring @ np.diag([scale, scale, 1]) @ result.transform
    return np.asarray(cv2.warpPerspective(result.frame.image, transform, shape[::-1]))


_DRAWINGS = {own.__name__: own for own in (preview, residual, cutout, stabilized)}
