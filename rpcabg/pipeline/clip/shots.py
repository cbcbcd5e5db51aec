"""Where a window's scene changes at once: at a cut, or between files that time lies between."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np

from rpcabg.arrays import Array
from rpcabg.matrix.planes import luma
from rpcabg.motion.cuts import FEWEST, edges_of, is_jump, odd_ends, steady_cuts
from rpcabg.motion.detection import cuts_before
from rpcabg.motion.features import Keyframe
from rpcabg.motion.tracking import FRAMES_FOR_A_CUT
from rpcabg.pipeline.clip.context import Context
from rpcabg.pipeline.view import Samples

# In frames: a shorter file cannot show a background of its own.
SHORTEST_FILE = 16


def shot_starts(context: Context, window: range, samples: Samples) -> list[int]:
    """The positions in the window at which a new view must begin."""
    stop, starts = min(window.stop, len(context.clip)), [window.start]
    for at in context.clip.file_starts:
        is_inside = starts[-1] + SHORTEST_FILE <= at <= stop - SHORTEST_FILE
        if is_inside and is_jump(*_grays(context, range(at - 2, at + 1))):
            starts.append(at)
    if len(starts) > 1 or context.settings.motion == "none":
        return starts[1:]
    # A window of every frame may hold thousands.
    drawn = np.s_[:: 1 + len(samples.positions) // 200]
    positions, pixels = samples.positions[drawn], samples.columns.pixels[drawn]
    grays = [luma(planes) for planes in pixels]
    edges = np.array([edges_of(gray) for gray in grays])
    for at in steady_cuts(edges) or [at for at in odd_ends(edges) if cuts_before(grays, at)]:
        # On a plain scene, one object that comes and stays has all the edges.
        if Keyframe(grays[at - 1]).looks_like(Keyframe(grays[at])):
            continue
        change = edges[at : at + FEWEST].mean(axis=0) - edges[max(at - FEWEST, 0) : at].mean(axis=0)
        between = range(positions[at - 1] + 1, positions[at])
        earlier = sum(bool(edges_of(gray) @ change < 0) for gray in _grays(context, between))
        if starts[-1] + FRAMES_FOR_A_CUT <= between.start + earlier <= stop - FRAMES_FOR_A_CUT:
            starts.append(between.start + earlier)
    return starts[1:]


def _grays(context: Context, positions: range) -> Iterator[Array]:
    with closing(context.clip.cursor(positions.start)) as cursor:
        yield from (luma(context.planes_of(frame)) for frame in cursor.take(positions))
