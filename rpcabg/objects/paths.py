"""Each track's row in each frame: measured where it is alone, and estimated where it is not."""

from typing import NamedTuple

import numpy as np

from rpcabg.arrays import Array
from rpcabg.objects.blobs import NONE, least_of_each, ranges
from rpcabg.objects.identities import Tracks
from rpcabg.objects.window import Window

PLACE, BOX, AREA, INTENSITY = slice(0, 2), slice(2, 6), 6, 7


class Rows(NamedTuple):
    track: Array
    frame: Array
    values: Array
    """The place, the box, the area and the intensity."""
    is_estimated: Array
    tracklet: Array
    """That of the largest blob that it is in, or NONE."""


def rows_of(window: Window, tracks: Tracks, counts: Array) -> Rows:
    """`counts` are the objects in each tracklet. One of no track is a piece of its neighbour."""
    blobs, larger = window.blobs, window.beside[0]
    owners = tracks.of_tracklet[blobs.tracklet]
    is_piece = (counts[blobs.tracklet] < 2) & (owners == NONE) & (larger != NONE)
    for _ in range(2):
        owners = np.where(is_piece, owners[larger], owners)
    # One number orders the rows by track and then by frame.
    length, own = window.now + 1, np.flatnonzero(owners != NONE)
    own = own[np.lexsort((-blobs.area[own], blobs.frame[own], owners[own]))]
    keys, firsts = np.unique(owners[own] * length + blobs.frame[own], return_index=True)
    areas, masses = blobs.area[own], (blobs.area * np.square(blobs.contrast + 1))[own, None]
    measured = np.column_stack(
        [
            np.add.reduceat(blobs.place[own] * masses, firsts) / np.add.reduceat(masses, firsts),
            np.minimum.reduceat(blobs.box[own, :2], firsts),
            np.maximum.reduceat(blobs.box[own, 2:], firsts),
            whole := np.add.reduceat(areas, firsts),
            np.add.reduceat(areas * blobs.intensity[own], firsts) / whole,
        ]
    )
    wanted, hosts = _unseen(window, tracks, keys, length)
    estimated = _inside(window, _between(wanted, keys, measured, length, window.rules.span), hosts)
    return Rows(
        *np.divmod(np.append(keys, wanted), length),
        np.vstack([measured, estimated]),
        np.arange(len(keys) + len(wanted)) >= len(keys),
        np.append(
            blobs.tracklet[own[firsts]], np.where(hosts == NONE, NONE, blobs.tracklet[hosts])
        ),
    )


def _unseen(window: Window, tracks: Tracks, keys: Array, length: int) -> tuple[Array, Array]:
    """The rows that must be estimated, and for each the blob of its group, or NONE."""
    (grouped, groups), tracklets = tracks.in_groups.T, window.tracklets
    which, at = ranges(tracklets.bounds[groups], tracklets.bounds[groups + 1])
    hosts = tracklets.members[at]
    shared = grouped[which] * length + window.blobs.frame[hosts]
    known, rules = np.union1d(keys, shared), window.rules
    most = 0 if rules.is_sparse or rules.least_frames == 0 else rules.longest_gap
    is_brief = (np.diff(known) <= most) & (np.diff(known // length) == 0)
    hidden = ranges(known[:-1][is_brief] + 1, known[1:][is_brief])[1]
    wanted, first = np.unique(np.append(shared, hidden), return_index=True)
    is_unseen = ~np.isin(wanted, keys)
    return wanted[is_unseen], np.append(hosts, np.full(len(hidden), NONE))[first[is_unseen]]


def _between(wanted: Array, keys: Array, measured: Array, length: int, span: int) -> Array:
    """On a straight line between the rows before and after, at the track's size around those."""
    tracks, firsts = wanted // length, keys // length
    lowest, highest = np.searchsorted(firsts, tracks), np.searchsorted(firsts, tracks, "right") - 1
    after = np.searchsorted(keys, wanted)
    before, after = (after - 1).clip(lowest, highest), after.clip(lowest, highest)
    share = ((wanted - keys[before]) / np.maximum(keys[after] - keys[before], 1)).clip(0, 1)[
        :, None
    ]
    sizes = measured - np.column_stack([np.tile(measured[:, PLACE], 3), 0 * keys, 0 * keys])
    ends = []
    for rows, way in ((before, -1), (after, 1)):
        near = (rows[:, None] + way * np.linspace(0, span, 5).astype(int)).clip(
            lowest[:, None], highest[:, None]
        )
        ends.append(measured[rows] - sizes[rows] + np.sort(sizes[near], axis=1)[:, 2])
    return np.asarray(ends[0] + share * (ends[1] - ends[0]))


def _inside(window: Window, values: Array, hosts: Array) -> Array:
    """Within their group's box, with the outermost at its sides, and sharing its area."""
    rows, hosts = np.flatnonzero(hosts != NONE), hosts[hosts != NONE]
    for axis in range(2):
        low, high = window.blobs.box[hosts, axis], window.blobs.box[hosts, axis + 2]
        near, far = values[rows, 2 + axis], values[rows, 4 + axis]
        side = np.minimum(far - near, high - low)
        start, first, last = (
            near.clip(low, high - side),
            least_of_each(hosts, near),
            least_of_each(hosts, -far),
        )
        first, last = first[first != last], last[first != last]
        start[first], start[last] = low[first], (high - side)[last]
        values[rows, axis] = start + (values[rows, axis] - near) * side / (far - near)
        values[rows, 2 + axis], values[rows, 4 + axis] = start, start + side
    values[rows, AREA] *= window.blobs.area[hosts] / np.bincount(hosts, values[rows, AREA])[hosts]
    values[rows, INTENSITY] = window.blobs.intensity[hosts]
    return values
