"""What the order of the samples says about the scene.

The scene comes back, exactly, whenever it is uncovered. Each visitor looks different, and is there
for one stretch of time.
"""

import cv2
import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.matrix.columns import Columns
from rpcabg.matrix.median import median
from rpcabg.runtime.jit import greater, lean, lesser, u8, u64
from rpcabg.runtime.parallel import Workers

# In working pixels: the side of a cell. Every second pixel stands for it.
CELL = 8
# In sigmas of the noise: samples this close show one picture.
ALIKE = 3
# A cell needs no choice if this share of its samples is like the median.
MAJORITY = 0.7
# What the share of time counts for, beside a return or a whole outline.
SHARE_WEIGHT = 0.55
MOST_PAIRS_AT_ONCE = 2**18
# Noise grows with the root of the brightness. On this scale two dark coats do not pass for one.
_ROOTS = np.sqrt(255 * (np.arange(256, dtype=np.float32) + 4))


def most_recurring(data: Columns, usual: Planes) -> Planes:
    """In each cell, the median of the samples that are alike over the longest gaps of time.

    `usual` is the median of them all.
    """
    cells, centres = _cells(data.pixels, data.workers), _roots(_cells(usual[None], data.workers))
    seen = np.broadcast_to(
        _cells(data.seen_or_ones[:, None], data.workers).all(axis=-1), cells.shape[:2]
    )
    pairs = np.s_[::3, : -1 : 1 + len(data) // 16], np.s_[::3, 1 :: 1 + len(data) // 16]
    changes = np.square(_roots(cells[pairs[0]]) - _roots(cells[pairs[1]])).mean(axis=-1)
    changes = changes[seen[pairs[0]] & seen[pairs[1]]]
    noise = max(float(np.quantile(changes, 0.25)), 1.0) if changes.size else 1.0
    chosen, batch = np.ones(seen.shape, np.uint8), 1 + MOST_PAIRS_AT_ONCE // len(data) ** 2

    def choose(first: int) -> None:
        part = np.s_[first : first + batch]
        values, there = _roots(cells[part]) - centres[part], seen[part]
        misses = np.einsum("cni,cni->cn", values, values) / cells.shape[2]
        agreeing, counts = ((misses < ALIKE**2 * noise) & there).sum(axis=1), there.sum(axis=1)
        if (disputed := (agreeing < MAJORITY * counts) & (counts > 4)).any():
            chosen[part][disputed] = _recurring(
                values[disputed], misses[disputed], there[disputed], noise
            )

    data.workers.map(choose, range(0, len(cells), batch))
    if chosen.all():
        return usual
    (height, width), flags = data.shape, np.empty((len(data), *data.shape), np.uint8)
    for j, own in enumerate(chosen.T.reshape(len(data), -(-height // CELL), -1)):
        np.bitwise_and(
            own.repeat(CELL, 1).repeat(CELL, 0)[:height, :width], data.seen_in(j), flags[j]
        )
    return median(data, flags)


def _recurring(values: Array, squares: Array, seen: Array, noise: float) -> Array:
    """(cells, n) bool. `noise` is the mean square by which two samples of one picture differ."""
    products = values @ values.transpose(0, 2, 1) / values.shape[2]
    apart = squares[:, :, None] + squares[:, None] - 2 * products
    apart[~(seen[:, :, None] & seen[:, None])] = 1e9
    times = np.arange(values.shape[1], dtype=np.float32)
    support = (np.abs(times[:, None] - times) / np.square(1 + apart / (4 * noise))).sum(axis=2)
    from_best = apart[np.arange(len(values)), support.argmax(axis=1)]
    # On water nothing recurs exactly, and so nearly all samples are taken.
    return np.asarray(from_best <= ALIKE**2 * np.maximum(np.sort(from_best)[:, 2:3], noise))


def _roots(levels: Array) -> Array:
    roots = cv2.LUT(levels.reshape(len(levels), -1), _ROOTS) if levels.size else _ROOTS[levels]
    return np.asarray(roots.reshape(levels.shape))


def _cells(frames: Array, workers: Workers) -> Array:
    """(n, channels, h, w) uint8 to (cells, n, values)."""
    (count, channels, height, width), side = frames.shape, CELL // 2
    rows, columns = -(-height // CELL), -(-width // CELL)
    # One word holds a cell's row, so that it is moved as a whole.
    cells = np.empty((rows, columns, count, channels, side), np.uint32)

    def fill(j: int) -> None:
        for c, plane in enumerate(frames[j]):
            thinned = plane[::2, ::2]
            lacking = rows * side - len(thinned), columns * side - thinned.shape[1]
            whole = cv2.copyMakeBorder(thinned, 0, lacking[0], 0, lacking[1], cv2.BORDER_REPLICATE)
            cells[:, :, j, c] = whole.view(np.uint32).reshape(rows, side, -1).swapaxes(1, 2)

    workers.map(fill, range(count))
    return cells.view(np.uint8).reshape(rows * columns, count, -1)


def time_lead(data: Columns, places: Array, first: Planes, second: Planes) -> Array:
    """At each flat place, how far time favours `first` as the scene: about -1 to 1.

    A picture gains by coming back after the other has hidden it, and by its share of the samples.
    """
    pictures = np.stack([own.reshape(len(own), -1).take(places, axis=1) for own in (first, second)])
    near, shows = (
        np.ptp(pictures, axis=0).max(axis=0) // 4,
        np.empty((2, len(data), len(places)), bool),
    )
    pixels, seen = (own.reshape(*own.shape[:-2], -1) for own in (data.pixels, data.seen_or_ones))
    _find_shown(pixels, seen, places, pictures, near, np.empty(len(places), np.uint8), shows)
    times = np.arange(1, len(data) + 1, dtype=np.int16)[:, None]
    since, until = (len(data) + 1 - (shows * times[::-1]).max(axis=1)), (shows * times).max(axis=1)
    is_between = (times >= since[:, None]) & (times <= until[:, None])
    returns = (is_between & shows[::-1]).any(axis=1) * 1.0
    counts = shows.sum(axis=1, dtype=np.int16)
    share = (counts[0] - counts[1]) / np.maximum(counts.sum(axis=0), 1)
    return np.asarray(
        returns[0] - returns[1] + np.maximum(returns.prod(axis=0), SHARE_WEIGHT) * share
    )


@lean
def _find_shown(
    pixels: Array,
    seen: Array,
    places: Array,
    pictures: Array,
    near: Array,
    values: Array,
    shows: Array,
) -> None:
    """Whether each sample is `near` each of the two pictures, at each place."""
    for j in range(len(pixels)):
        flags = seen[j % len(seen)]
        for i in range(len(places)):
            shows[0, j, i] = shows[1, j, i] = flags[u64(places[i])] > 0
        for c in range(pixels.shape[1]):
            for i in range(len(places)):
                values[i] = pixels[j, c, u64(places[i])]
            for k in range(2):
                for i in range(len(places)):
                    own, other = values[i], pictures[k, c, i]
                    shows[k, j, i] &= u8(greater(own, other) - lesser(own, other)) <= near[i]
