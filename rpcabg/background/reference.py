"""A picture of the empty scene from elsewhere, laid over the samples' own view and light."""

import cv2
import numpy as np

from rpcabg.arrays import Planes
from rpcabg.background.ghosts import LEAST_DISTINCT
from rpcabg.background.light import cell_means, fit_light
from rpcabg.background.stack import Stack
from rpcabg.errors import OtherSceneError
from rpcabg.masks.texture import fine_detail, has_new_texture, is_bare
from rpcabg.matrix.planes import luma
from rpcabg.motion import transforms as tf
from rpcabg.motion.detection import SMALLEST_MOVING_SIDE
from rpcabg.motion.shake import ShakeAligner
from rpcabg.settings.table import ModelSettings

# In working pixels: a smaller shift is not worth the blur of a warp.
LEAST_SHIFT = 0.25
# Where the pictures show detail, this share of it must agree. Objects hide the rest. A scene with
# less than the second share of detail is bare.
LEAST_AGREEING, LEAST_DETAILED = 0.3, 0.1
CELLS_ACROSS = 16


def placed(reference: Planes, usual: Planes, stack: Stack, settings: ModelSettings) -> Planes:
    """`usual` is the samples' median on the canvas. It fills what `reference` does not cover."""
    shape, canvas = (reference.shape[1], reference.shape[2]), stack.raw.shape
    centred = tf.shift((canvas[1] - shape[1]) // 2, (canvas[0] - shape[0]) // 2)
    known, options = (stack.raw.seen_counts > 0).view(np.uint8), [centred]
    if min(shape) >= SMALLEST_MOVING_SIDE:
        located = ShakeAligner(luma(usual), "affine", known, shape).locate(
            luma(reference), centred
        )[0]
        options += [located] * bool(tf.distance(located, centred, shape) > LEAST_SHIFT)
    pictures = []
    for transform in options:
        covered = tf.coverage(shape, transform, canvas) & known
        picture = tf.warp_planes(reference, transform, canvas)
        if settings.light != "none":
            lit = fit_light(usual, cell_means(picture), covered).put_on(picture.astype(np.float32))
            picture = np.rint(lit).clip(0, 255).astype(np.uint8)
        pictures.append(np.where(covered, picture, usual))
    best = min(pictures, key=lambda picture: np.sqrt(np.abs(picture - usual.astype("f4"))).mean())
    if not _show_one_scene(best, usual):
        raise OtherSceneError
    return best


def _show_one_scene(first: Planes, second: Planes) -> bool:
    side = max(4, max(first.shape[1:]) // CELLS_ACROSS)
    details = fine_detail(first), fine_detail(second)
    detailed = ~is_bare(*details, side)
    agreeing = detailed & ~has_new_texture(*details, side)
    if detailed.mean() < LEAST_DETAILED or agreeing.sum() >= LEAST_AGREEING * detailed.sum():
        return True
    # A smooth picture of the scene lacks its detail, but is the same when seen from afar.
    coarse = (cv2.blur(luma(picture), (side, side)) for picture in (first, second))
    is_smooth = np.abs(details[0]).mean() < np.abs(details[1]).mean() / 2
    return bool(is_smooth and np.median(cv2.absdiff(*coarse)) < LEAST_DISTINCT)
