"""Run as a program, this fills the cache with the kernels that a run needs last.

Numba compiles one kernel at a time in a process. So a first run starts this beside itself, and
compiles the kernels of the fit meanwhile. The two shares take about as long.
"""

import gc

import numpy as np

from rpcabg.background.light import relit_like
from rpcabg.masks.obvious import mark_obvious
from rpcabg.masks.outline import outlined
from rpcabg.masks.regions import find_regions
from rpcabg.masks.shade import NO_SHADE
from rpcabg.masks.shadows import drop_shadows
from rpcabg.masks.shapes import shapes_of
from rpcabg.objects.tracklets import NOTHING, candidates_of, link


def precompile() -> None:
    scene, mask = np.zeros((3, 16, 16), np.uint8), np.zeros((16, 16), np.uint8)
    mask[8, 8] = 255
    speck, smooth = find_regions(mask), np.zeros((3, mask.size), np.int16)
    precision, maps = np.ones(smooth.shape, np.float32), np.zeros((4, 16, 16), np.uint8)
    # The fit needs these last.
    shapes_of(mask, mask, mask, (1, 1), 1.0, (0.5, 1, 1.0, 1.0))
    mark_obvious(maps, mask, 1.0, 1)
    drop_shadows(smooth, smooth, precision, (0, 16), speck.runs, mask, maps, NO_SHADE)
    outlined(speck, mask, scene, (32, 32), lambda _: np.zeros((32, 32, 3), np.uint8))
    relit_like(scene, scene, scene, 1.0)
    link(NOTHING, candidates_of(speck, np.ones(1, bool), scene, 1.0))
    speck.without_those_of(speck, [0])


if __name__ == "__main__":
    gc.set_threshold(50_000)  # as in the command, since compiling makes very many objects
    precompile()
