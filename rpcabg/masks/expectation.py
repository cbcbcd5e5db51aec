"""What a frame should look like: the background, its noise, and how far it may have swayed."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.masks.residual import PER_LEVEL, smoothed

# In units: how far an edge of the scene may shift, and how far a gust may carry leaves.
SWAY, GUST = 2, 14
# Near a place that is more restless, the envelope widens by this many times the excess of sigma.
GUST_SIGMAS = 8
# In levels: only edges of this height can sway. A faint object's own traces are lower.
LEAST_EDGE = 10
# A codec rings and bleeds colour beside an edge, by up to these shares of its height.
RINGING = (0.04, 0.1, 0.1)


@dataclass(frozen=True)
class Expectation:
    """The arrays end in the axes (channels, h, w)."""

    picture: Planes
    smooth: Planes
    precision: Array
    """1 / variance."""
    envelope: Array
    """(2, channels, h, w): how far below and above `smooth` the scene itself may reach."""

    @staticmethod
    def of(picture: Planes, precision: Array, unit: float, gusts: bool) -> "Expectation":
        """With `gusts`, a restless place is taken for a tree, which may reach further."""
        smooth, near = smoothed(picture), _square(SWAY * max(unit, 1))
        envelope = np.array([[cv2.dilate(p, near) - p for p in side] for side in (-smooth, smooth)])
        spans = envelope[0] + envelope[1]
        if gusts:
            _widen_for_gusts(envelope, smooth, spans, precision, unit)
        highest = cv2.dilate(spans[0], near)
        for channel in range(len(smooth)):
            for reach in envelope[:, channel]:
                cv2.addWeighted(reach, 1, highest, RINGING[channel], 0, reach)
        envelope[0] *= -1
        return Expectation(picture, smooth, precision, envelope)

    def showing(self, picture: Planes) -> "Expectation":
        """The same scene and noise, in another light."""
        if picture is self.picture:
            return self
        return replace(self, picture=picture, smooth=smoothed(picture))


def _widen_for_gusts(
    reaches: Array, smooth: Planes, spans: Array, precision: Array, unit: float
) -> None:
    """Never beyond two sigmas from a value that the background has within a gust's reach."""
    near, far = _square(SWAY * unit), _square(GUST * unit)
    # Only noise that the background's own edges explain is sway. The rest may be an object's path.
    sigmas = np.minimum(PER_LEVEL / np.sqrt(precision), spans >> 1).astype(np.int16)
    sigmas *= spans[0] > LEAST_EDGE * PER_LEVEL
    for channel, sigma in enumerate(sigmas):
        excess = np.maximum(cv2.dilate(cv2.blur(sigma, near.shape), far), sigma) - sigma
        for reach, own in zip(
            reaches[:, channel], (-smooth[channel], smooth[channel]), strict=True
        ):
            furthest = cv2.subtract(cv2.dilate(cv2.add(own, 2 * sigma), far), own)
            np.minimum(cv2.addWeighted(reach, 1, excess, GUST_SIGMAS, 0), furthest, out=reach)


def _square(radius: float) -> Array:
    return np.ones((2 * round(radius) + 1,) * 2, np.uint8)
