"""Does the camera move? Decided from a few sampled frames."""

import cv2
import numpy as np

from rpcabg.arrays import Array
from rpcabg.motion.features import Keyframe
from rpcabg.parallel import Workers

SPREAD_FRAMES = 6
ODD_FRAMES = 6


def camera_moves(grays: list[Array], workers: Workers) -> bool:
    """True for a shake, a pan, a zoom or a cut. `grays` are in the order of time."""
    middle = len(grays) // 2
    reference = Keyframe(grays[middle])
    outlines = workers.map(_outline, grays)
    likeness = [float(np.vdot(outline, outlines[middle])) for outline in outlines]
    spread = np.linspace(0, len(grays) - 1, SPREAD_FRAMES).astype(int)
    tested = {*spread.tolist(), *np.argsort(likeness)[:ODD_FRAMES].tolist()} - {middle}

    def has_moved(index: int) -> bool:
        frame = Keyframe(grays[index])
        match = reference.match(frame, "affine")
        if match is not None:
            return not match.at_rest
        # Too far from the middle frame to be followed, or hidden: ask the next sample.
        neighbour = Keyframe(grays[index + (1 if index < middle else -1)])
        match = neighbour.match(frame, "affine")
        return (match is not None and not match.at_rest) or reference.is_unlike(frame)

    return any(workers.stream(has_moved, sorted(tested)))


def _outline(gray: Array) -> Array:
    small = cv2.pyrDown(gray).astype(np.float32)
    small -= cv2.blur(small, (5, 5))
    return np.asarray(small / (np.linalg.norm(small) + 1e-6))
