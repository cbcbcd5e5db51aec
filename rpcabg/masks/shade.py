"""The colour of a clip's own hard shadows, learned from its samples.

One lamp, or the sun, darkens all ground by the same factor and with the same tint. So hard shadows
make a peak among the ratios of frame to background. Dark clothes may make one too, but they hide
the ground's texture. Over many samples, even that of asphalt is enough to tell the two apart.
"""

from typing import NamedTuple

import cv2
import numpy as np

from rpcabg.arrays import Array, evenly
from rpcabg.masks.noise import MOST_SAMPLES, Expected
from rpcabg.masks.residual import smoothed
from rpcabg.masks.texture import DARK, SPAN
from rpcabg.matrix.columns import Columns

# A hard shadow keeps between these shares of the brightness, give or take the third of itself.
RATIOS, SPREAD = (0.15, 0.75), 0.12
# Of the objects' pixels, this share must be of one ratio, and show this share of the texture that
# shade would show. A codec smooths the rest away.
LEAST_SHARE, SHOWN_TEXTURE = 0.04, 0.4


class Shade(NamedTuple):
    ratio: float
    orange: float
    green: float
    """What it adds to each chroma, as a share of the luma that it takes."""


NO_SHADE = Shade(0.0, 0.0, 0.0)


def learn_shade(data: Columns, expected: Expected, objects: Array) -> Shade:
    """`objects` are the samples' (n, h, w) masks, with their shadows."""
    indices = evenly(len(data), MOST_SAMPLES // 2).tolist()

    def measure(index: int) -> Array:
        if not objects[index].any():
            return np.zeros((6, 0), np.float32)
        frame, model = smoothed(data.pixels[index]), smoothed(expected(index))
        return _measured(frame, model, objects[index])

    ratios, orange, green, seen, known, is_even = np.hstack(data.workers.map(measure, indices))
    least, best = LEAST_SHARE * np.count_nonzero(objects[indices, ::2, ::2]), NO_SHADE
    for ratio in np.geomspace(*RATIOS, 28):
        near = (np.abs(ratios - ratio) < SPREAD * ratio / 2) & (is_even > 0)
        # Where nothing casts it, it is a translucent animal.
        casters = (ratios > 1 + SPREAD) | (ratios < 0.8 * ratio) | (np.hypot(orange, green) > 0.2)
        if casters.sum() < near.sum() / 4:
            continue
        both, squares = seen[near] @ known[near], known[near] @ known[near]
        # Five standard errors.
        is_sure = both**2 * near.sum() > 25 * squares * (seen[near] @ seen[near])
        if near.sum() > least and is_sure and both > SHOWN_TEXTURE * squares:
            least = near.sum()
            best = Shade(*(float(np.median(part[near])) for part in (ratios, orange, green)))
    return best


def _measured(frame: Array, model: Array, marked: Array) -> Array:
    """The ratio, tints, detail and expected detail of marked pixels, and if the ratio is even."""
    ratios = (frame[0] + DARK) / (model[0] + DARK)
    window = np.ones((2 * SPAN + 3,) * 2, np.uint8)
    is_even = cv2.morphologyEx(ratios, cv2.MORPH_GRADIENT, window) < 3 * SPREAD * ratios
    chosen = ((np.abs(ratios - 1) > SPREAD) & (marked > 0))[SPAN:-SPAN:2, SPAN:-SPAN:2]
    y, x = (2 * part + SPAN for part in np.nonzero(chosen))
    around = [(y - SPAN, x), (y + SPAN, x), (y, x - SPAN), (y, x + SPAN)]
    ratio = cv2.blur(ratios, window.shape)[y, x]
    seen, known = (p[0, y, x] - np.mean([p[0][at] for at in around], 0) for p in (frame, model))
    taken = np.maximum(1 - ratio, SPREAD) * (model[0, y, x] + DARK)
    tints = (frame[1:, y, x] - ratio * model[1:, y, x]) / taken if len(frame) > 1 else [0 * x] * 2
    return np.array([ratio, *tints, seen, ratio * known, is_even[y, x]], np.float32)
