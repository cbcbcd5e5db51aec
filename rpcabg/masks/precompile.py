"""Run as a program, this fills the cache with the mask stage's largest kernels.

Numba compiles one kernel at a time in a process. So a first run starts this beside itself. It
begins with what the run needs last, and the two meet in the middle.
"""

import numpy as np

from rpcabg.masks.decision import Subjects, find_shapes
from rpcabg.masks.ground import drop_ground_shadows
from rpcabg.masks.outline import outlined
from rpcabg.masks.persistence import drop_unconfirmed, unconfirmed_regions
from rpcabg.masks.regions import find_regions
from rpcabg.masks.score import Evidence


def precompile() -> None:
    frame, mask = np.zeros((3, 8, 8), np.uint8), np.zeros((8, 8), np.uint8)
    blank, mask[4, 4] = mask.copy(), 255
    speck = find_regions(mask)
    drawn = outlined(speck, blank, frame, (16, 16), lambda _: np.zeros((16, 16, 3), np.uint8))
    find_shapes(Evidence(blank, blank, blank), Subjects(), 1.0)
    drop_ground_shadows(blank, blank, blank)
    drop_unconfirmed(drawn, unconfirmed_regions(speck, blank, 1.0, 2.0), {1: blank, 2: blank})


if __name__ == "__main__":
    precompile()
