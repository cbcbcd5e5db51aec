"""A picture of the empty scene from elsewhere, laid over the samples' own view and light."""

import cv2
import numpy as np

from rpcabg.arrays import Planes
from rpcabg.background.light import cell_means, fit_light
from rpcabg.background.stack import Stack
from rpcabg.errors import OtherSceneError
from rpcabg.matrix.planes import luma
from rpcabg.motion import transforms as tf
from rpcabg.motion.detection import SMALLEST_MOVING_SIDE
from rpcabg.motion.shake import ShakeAligner
from rpcabg.settings.table import ModelSettings

# In working pixels: a smaller shift is not worth the blur of a warp.
LEAST_SHIFT = 0.25
# Where the pictures show detail, it must agree in this share of the cells. Objects hide the rest.
LEAST_AGREEING, SAME_DETAIL = 0.3, 0.6
# In levels: detail weaker than this may be noise. A scene with fewer such cells than this is bare.
FAINTEST_DETAIL, FEWEST_CELLS = 1.5, 0.1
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
    a, b = (cv2.blur(luma(picture).astype(np.float32), (3, 3)) for picture in (first, second))
    a, b = (plane - cv2.blur(plane, (side, side)) for plane in (a, b))
    both, own, other = (cv2.blur(product, (side, side)) for product in (a * b, a * a, b * b))
    detailed = np.maximum(own, other) > FAINTEST_DETAIL**2
    agreeing = detailed & (both > SAME_DETAIL * np.sqrt(np.maximum(own * other, 0)))
    return bool(detailed.mean() < FEWEST_CELLS or agreeing.sum() >= LEAST_AGREEING * detailed.sum())
