"""What the order of the samples says about the scene.

The scene comes back, exactly, whenever it is uncovered. Each visitor looks different, and is there
for one stretch of time.
"""

import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.matrix.columns import Columns
from rpcabg.matrix.median import median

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
    cells, centres = _cells(data.pixels), _ROOTS[_cells(usual[None])]
    seen = np.broadcast_to(_cells(data.seen_or_ones[:, None]).all(axis=-1), cells.shape[:2])
    pairs = np.s_[::3, : -1 : 1 + len(data) // 16], np.s_[::3, 1 :: 1 + len(data) // 16]
    changes = np.square(_ROOTS[cells[pairs[0]]] - _ROOTS[cells[pairs[1]]]).mean(axis=-1)
    changes = changes[seen[pairs[0]] & seen[pairs[1]]]
    noise = max(float(np.quantile(changes, 0.25)), 1.0) if changes.size else 1.0
    chosen, batch = np.ones(seen.shape, np.uint8), 1 + MOST_PAIRS_AT_ONCE // len(data) ** 2

    def choose(first: int) -> None:
        part = np.s_[first : first + batch]
        values, there = _ROOTS.take(cells[part]) - centres[part], seen[part]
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
        flags[j] = own.repeat(CELL, 1).repeat(CELL, 0)[:height, :width] & data.seen_in(j)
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


def _cells(frames: Array) -> Array:
    """(n, channels, h, w) to (cells, n, values)."""
    thinned, side = frames[..., ::2, ::2], CELL // 2
    thinned = np.pad(
        thinned, [(0, 0), (0, 0), *((0, -n % side) for n in thinned.shape[2:])], "edge"
    )
    blocks = thinned.reshape(*frames.shape[:2], -1, side, thinned.shape[3] // side, side)
    return blocks.transpose(2, 4, 0, 1, 3, 5).reshape(-1, len(frames), frames.shape[1] * side**2)


def time_lead(data: Columns, places: Array, first: Planes, second: Planes) -> Array:
    """At each flat place, how far time favours `first` as the scene: about -1 to 1.

    A picture gains by coming back after the other has hidden it, and by its share of the samples.
    """
    values = data.pixels.reshape(*data.pixels.shape[:2], -1).take(places, axis=2).astype(np.int16)
    a, b = (p.reshape(len(p), -1).take(places, axis=1).astype(np.int16) for p in (first, second))
    seen = data.seen_or_ones.reshape(len(data.seen_or_ones), -1).take(places, axis=1) > 0
    near, times = (
        np.abs(a - b).max(axis=0) // 4,
        np.arange(1, len(data) + 1, dtype=np.int16)[:, None],
    )
    shows = np.array([(np.abs(values - p).max(axis=1) <= near) & seen for p in (a, b)])
    since, until = (len(data) + 1 - (shows * times[::-1]).max(axis=1)), (shows * times).max(axis=1)
    is_between = (times >= since[:, None]) & (times <= until[:, None])
    returns = (is_between & shows[::-1]).any(axis=1) * 1.0
    counts = shows.sum(axis=1, dtype=np.int16)
    share = (counts[0] - counts[1]) / np.maximum(counts.sum(axis=0), 1)
    return np.asarray(
        returns[0] - returns[1] + np.maximum(returns.prod(axis=0), SHARE_WEIGHT) * share
    )
