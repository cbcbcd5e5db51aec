"""Run as a program, this fills the cache with the mask stage's largest kernels.

Numba compiles one kernel at a time in a process. So a first run starts this beside itself. It
begins with what the run needs last, and the two meet in the middle.
"""

import numpy as np

from rpcabg.masks.decision import Subjects, are_strong, find_mask
from rpcabg.masks.expectation import Expectation
from rpcabg.masks.outline import outlined
from rpcabg.masks.regions import find_regions
from rpcabg.masks.score import weigh


def precompile() -> None:
    scene, mask = np.zeros((3, 16, 16), np.uint8), np.zeros((16, 16), np.uint8)
    frame, mask[8, 8] = scene.copy(), 255
    frame[:, 5:10, 5:10], speck = 255, find_regions(mask)
    outlined(speck, mask, scene, (32, 32), lambda _: np.zeros((32, 32, 3), np.uint8))
    evidence = weigh(frame, Expectation.of(scene, np.ones(scene.shape, np.float32), 1.0, False))
    are_strong(find_regions(find_mask(evidence, Subjects(), 1.0)), evidence, Subjects())


if __name__ == "__main__":
    precompile()
