"""The residual of groups of pixels, for objects too faint to stand out in any one pixel.

Averaging over a group lowers grain, but hardly lowers shimmer or a codec's blocks. So the noise is
measured anew for each size of group. Each place is then scored at the size at which it stands out
most, as in scale selection.
"""

import cv2
import numpy as np

from rpcabg.arrays import Array, Planes, evenly
from rpcabg.masks.noise import FLOORS, MOST_SAMPLES, THREE_CHANNELS, Expected
from rpcabg.masks.residual import STEP, smoothed
from rpcabg.masks.score import Residual
from rpcabg.matrix.columns import Columns
from rpcabg.motion.transforms import Box

# In working pixels: the standard deviations of the Gaussian windows.
SIZES = (2, 4)
# Of a pixel's least noise: what a codec leaves in a group of any size.
LEAST_NOISE = 0.5
# Of the peak nearby: where the outline of a blurred object runs.
OUTLINE = 0.4
# A frame's envelope is widened, by up to this factor, until it holds this share of the steep edges.
MOST_SWAY, SWAYED = 2, 0.98


def group_precision(data: Columns, expected: Expected) -> Array:
    """(sizes, channels, h, w): 1 / the variance of each group's mean residual.

    It comes from the deviation about the median over time, which a passing object hardly raises.
    """
    indices = evenly(len(data), MOST_SAMPLES).tolist()

    def means_of(index: int) -> Array:
        residual = (smoothed(data.pixels[index]) - smoothed(expected(index))) * STEP
        means = np.array([_blurred(residual, size) for size in SIZES])
        return np.where(data.seen_in(index), means, np.inf)[..., ::2, ::2].astype(np.float32)

    means = np.array(data.workers.map(means_of, indices))
    spreads = _median_of_finite(np.abs(means - _median_of_finite(means)))
    sigmas = np.array([_blurred(s, size) for s, size in zip(spreads, SIZES, strict=True)])
    sigmas = np.maximum(1.4826 * sigmas, LEAST_NOISE * FLOORS[: sigmas.shape[1]])
    planes = [cv2.resize(plane, data.shape[::-1]) for plane in np.concatenate(sigmas)]
    sigmas = np.reshape(planes, (len(SIZES), -1, *data.shape))
    return np.asarray((sigmas * (THREE_CHANNELS if sigmas.shape[1] == 3 else 1)) ** -2, np.float32)


def score_groups(residual: Residual, precision: Array, box: Box) -> None:
    """Where a group stands out more than a pixel, its score and contrast replace the pixel's."""
    score, contrast, envelope_score = residual.maps[:3]
    model = box.of(residual.model.reshape(precision.shape[1:]))
    difference = (residual.observed.reshape(model.shape) - model) * STEP
    for size, weights in zip(SIZES, box.of(precision), strict=True):
        means = _blurred(difference, size)
        lengths, beyond = (
            np.sqrt((np.square(part) * weights).sum(axis=0))
            for part in (means, _beyond_sway(means, _blurred(model * STEP, size)))
        )
        # A frame may be noisier than the samples, as a key frame is.
        scale = residual.scale / STEP / max(float(np.quantile(lengths[::4, ::4], 0.6)), 1)
        wider, beyond = (cv2.convertScaleAbs(part, alpha=scale) for part in (lengths, beyond))
        near = np.ones((4 * size + 1,) * 2, np.uint8)
        peak = cv2.dilate(wider, near)
        is_better = peak > cv2.dilate(score, near)
        np.copyto(score, wider * (wider > OUTLINE * peak), where=is_better)
        np.copyto(contrast, cv2.convertScaleAbs(np.linalg.norm(means, axis=0)), where=is_better)
        np.maximum(envelope_score, beyond, out=envelope_score)


def _beyond_sway(means: Planes, scene: Planes) -> Planes:
    """What is left of the residual if the scene may have shifted as far as its edges suggest."""
    square = np.ones((5, 5), np.uint8)
    low, high = (np.array([f(p, square) for p in scene]) - scene for f in (cv2.erode, cv2.dilate))
    reach = np.where(means[0] > 0, high[0], -low[0])[::2, ::2] + 1e-3
    shares = (np.abs(means[0, ::2, ::2]) / reach)[reach >= np.quantile(reach, 0.75)]
    sway = min(float(np.quantile(shares, SWAYED)), MOST_SWAY)
    return np.asarray(means - np.clip(means, sway * low, sway * high))


def _blurred(planes: Planes, sigma: float) -> Planes:
    return np.array([cv2.GaussianBlur(plane, (0, 0), sigma) for plane in planes])


def _median_of_finite(values: Array) -> Array:
    """Along the first axis; 0 where there is none."""
    middle = np.isfinite(values).sum(axis=0, keepdims=True) // 2
    return np.nan_to_num(np.take_along_axis(np.sort(values, axis=0), middle, 0)[0], posinf=0)
