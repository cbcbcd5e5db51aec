"""What plainly differs from the background is an object, whatever the noise and the envelope say.

Both are learned from the samples, so traffic can raise them until they hide anything. Only restless
scenery is spared, and it is known by positive evidence: leaves and waves move brightness about, so
their residuals cancel within a small window. Those of passing objects do not.
"""

from functools import partial

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, evenly
from rpcabg.masks.noise import MOST_SAMPLES, Expected
from rpcabg.masks.residual import EDGE, STEP, smoothed
from rpcabg.matrix.columns import Columns
from rpcabg.matrix.filters import GROW, SHRINK, SQUARE, filtered
from rpcabg.runtime.jit import greater, i64, kernel, lesser, u8

OBVIOUS = 35
"""In levels: what anyone sees at a glance."""
# In units: the window. In scenery, under this share of the large residuals is left of their sum.
WINDOW, CANCELLED = 16, 0.6
# Objects cover this share of a place with traffic.
TRAFFIC = 0.4


def restless_scenery(data: Columns, expected: Expected, unit: float) -> Mask:
    """(h, w), 0 and 255."""
    window = _window(unit)

    def vote(index: int) -> Array:
        frame, model = (smoothed(p)[:, ::2, ::2] for p in (data.pixels[index], expected(index)))
        residual = (frame - model) * STEP
        sizes = np.sqrt(np.square(residual).sum(axis=0))
        is_large = (sizes > 0.4 * OBVIOUS) * data.seen_in(index)[::2, ::2]
        net = np.sqrt(sum(np.square(cv2.blur(plane * is_large, window)) for plane in residual))
        gross = cv2.blur(sizes * is_large, window)
        # Each sample has one vote, or one large object would outvote the leaves behind it.
        weight = np.minimum(gross / 2, 1)
        return np.array([weight * net / (gross + 1e-3), weight], np.float32)

    votes = sum(data.workers.stream(vote, evenly(len(data), MOST_SAMPLES // 2).tolist()))
    left, weight = (cv2.blur(plane, window) + 0.1 for plane in np.asarray(votes))
    # The fringe of a tree holds single leaves, which have nothing to cancel against.
    # So scenery is widened, and its gaps are closed.
    shares = cv2.erode(left / weight, np.ones(window, np.uint8), iterations=6)
    shares = cv2.dilate(shares, np.ones(window, np.uint8), iterations=3)
    return np.asarray(cv2.compare(cv2.resize(shares, data.shape[::-1]), CANCELLED, cv2.CMP_LT))


def without_traffic(scenery: Mask, objects: Array, unit: float) -> Mask:
    """A dense crowd cancels too. But unlike leaves, it has `objects` in many of the samples."""
    shares = np.count_nonzero(objects, axis=0).astype(np.float32) / len(objects)
    covered = cv2.blur(shares, _window(8 * max(unit, 1)), borderType=cv2.BORDER_CONSTANT)
    return np.asarray(scenery * (cv2.dilate(covered, np.ones(_window(2 * unit), "u1")) < TRAFFIC))


def _window(unit: float) -> tuple[int, int]:
    """At half size."""
    side = round(WINDOW * max(unit, 1) / 2) | 1
    return side, side


@partial(kernel, nogil=False)
def mark_obvious(maps: Array, scenery: Mask, least: float, score: int) -> None:
    """Regions of over `least` levels that are no mere lines get this score, also as envelope."""
    flat, spared, limit = maps.reshape(4, -1), scenery.reshape(-1), u8(lesser(least, 255.0))
    for i in range(len(spared)):
        flat[2, i] = u8(score) if (flat[1, i] > limit) & (spared[i] == 0) else u8(0)
    marks = filtered(filtered(maps[2], SHRINK, i64(1), SQUARE), GROW, i64(1), SQUARE).reshape(-1)
    own, beyond, is_candidate = flat[0], flat[2], flat[3]
    for i in range(len(marks)):
        own[i], beyond[i] = greater(own[i], marks[i]), marks[i]
        is_candidate[i] = own[i] > u8(EDGE)
