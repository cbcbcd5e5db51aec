"""Run as a program, this fills the cache with the mask stage's largest kernels.

Numba compiles one kernel at a time in a process. So a first run starts this beside itself, and the
two share the work. The order is that in which a run comes to need them.
"""

import numpy as np

from rpcabg.masks.ground import without_ground_shadows
from rpcabg.masks.outline import outlined
from rpcabg.masks.persistence import lasting
from rpcabg.masks.score import Expectation


def precompile() -> None:
    frame, mask = np.zeros((3, 8, 8), np.uint8), np.zeros((8, 8), np.uint8)
    Expectation.of(frame, np.ones(frame.shape, np.float32), 1.0).weigh(frame)
    outlined(mask, mask, frame, np.zeros((16, 16, 3), np.uint8))
    lasting(mask, mask, {1: mask, 2: mask}, 1.0, 1.0)
    without_ground_shadows(mask, mask, mask)


if __name__ == "__main__":
    precompile()
