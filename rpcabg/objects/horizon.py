"""The frames that are not yet settled, and the tracks that reach into them from earlier ones."""

import itertools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from rpcabg.arrays import Array
from rpcabg.objects.blobs import NONE, Blobs, Chains, ranges
from rpcabg.objects.counting import count_objects
from rpcabg.objects.frames import Rules
from rpcabg.objects.identities import Tracks, identify
from rpcabg.objects.overlap import NO_TOUCHES, Touches
from rpcabg.objects.paths import Rows, rows_of
from rpcabg.objects.selection import claimed_ids, counted, support_of, without_pieces
from rpcabg.objects.usual import NOTHING_SEEN
from rpcabg.objects.window import MEMORY, Window

# So many of a track's first blobs are kept, since they say how far it has come.
FIRST_BLOBS = 3
# In seconds: a longer window can learn its ways in and out from itself.
LEARNING = 8.0


class Horizon:
    """A settled track is carried on as a tracklet of its last blobs, with a number below 0."""

    def __init__(self, rules: Rules) -> None:
        self.highest_id, self.size = rules.ids_before, 0
        """`size` is the number of blobs that are not settled."""
        self._rules, self._usual = rules, NOTHING_SEEN
        self._blobs: list[Blobs] = []
        self._touches = [NO_TOUCHES]
        self._first, self._settled = 0, NONE
        self._held = NO_TOUCHES[:2]
        """The tracks of the last settled frame, and the tracklet that each is in."""

    def add(self, blobs: Blobs, touches: Touches) -> None:
        if blobs.frame[0] == self._settled + 1:  # what it touches has been settled already
            touches = _onward(touches, *self._held, blobs.tracklet)
        self._blobs.append(blobs)
        self._touches.append(touches)
        self.size += len(blobs.area)

    def begin_shot(self, frame: int) -> None:
        """Everything must be settled. Only counted objects outlast a cut."""
        self._first, self._usual = frame, replace(self._usual, doors=NOTHING_SEEN.doors)
        self._blobs, self._touches = self._blobs if self._rules.count else [], [NO_TOUCHES]

    @property
    def ids(self) -> set[int]:
        """Those that may still get rows."""
        return {own for blobs in self._blobs for own in np.unique(blobs.id).tolist()} - {0}

    def decide(self, now: int, settled: int, named: int) -> Rows | None:
        """The rows of the open frames, with ids as their `track`, if there are any.

        Frames up to `settled` are then closed. What is seen by frame `named` gets an id.
        """
        before, self._settled, self._held = self._settled, settled, NO_TOUCHES[:2]
        if not self._blobs:
            return None
        window, names = self._window(now)
        counts = count_objects(window, now - before > LEARNING * self._rules.pace)
        tracks, rows = identify(window, counts), None
        ids = np.zeros(0, int)
        if tracks.of_tracklet.max() != NONE:
            tracks = without_pieces(window, tracks)
            support = support_of(window, tracks)
            if self._rules.count:
                tracks, support = counted(window, tracks, support)
            rows = rows_of(window, tracks, counts.objects)
            ids = self._ids_of(window, tracks, rows, support, named)
        self.highest_id = int(ids.max(initial=self.highest_id))
        window.blobs.id[:] = np.append(ids, 0)[tracks.of_tracklet[window.blobs.tracklet]]
        self._carry_on(window, names, tracks, rows)
        if rows is None:
            return None
        rows = rows._replace(track=ids[rows.track], tracklet=np.append(names, NONE)[rows.tracklet])
        return Rows(*(column[(rows.track > 0) & (rows.frame > before)] for column in rows))

    def _window(self, now: int) -> tuple[Window, Array]:
        """Its tracklets count from 0. Also returns the numbers that they had."""
        blobs, rules = Blobs.joined(self._blobs), self._rules
        names, blobs.tracklet[:] = np.unique(blobs.tracklet, return_inverse=True)
        parents, children, shares = map(np.concatenate, zip(*self._touches, strict=True))
        touches = Touches(np.searchsorted(names, parents), np.searchsorted(names, children), shares)
        tracklets = Chains.of(blobs.tracklet, blobs.frame)
        is_single = (names >= 0) & (np.bincount(touches.children, parents < 0, len(names)) < 2)
        usual = self._usual.adding(blobs, tracklets, is_single, rules.span, rules.pace)
        carried = int(np.count_nonzero(names < 0))
        return Window(blobs, tracklets, touches, carried, self._first, now, rules, usual), names

    def _ids_of(
        self, window: Window, tracks: Tracks, rows: Rows, support: Array, named: int
    ) -> Array:
        ids, count = claimed_ids(window, tracks) * (support > 0), self._rules.count
        first, last = np.full(len(ids), window.now), np.full(len(ids), NONE)
        np.minimum.at(first, rows.track, rows.frame)
        np.maximum.at(last, rows.track, rows.frame)
        is_waiting = (ids == 0) & (support > 0)

        def name(waiting: Array, free: Iterable[int]) -> None:
            waiting = waiting[np.argsort(first[waiting], kind="stable")]
            waiting = waiting[first[waiting] <= named]
            ids[waiting] = list(itertools.islice(free, len(waiting)))

        if not count:
            name(np.flatnonzero(is_waiting), itertools.count(self.highest_id + 1))
            return ids
        arenas = window.blobs.arena[tracks.chains(window).at(0)[:, 0]]
        is_lost = (ids > 0) & (last < window.now - self._rules.longest_gap)
        for arena in np.unique(arenas[is_waiting]).tolist():
            # An id whose track is lost passes to a better one that is there.
            own = np.flatnonzero(arenas == arena)
            outranked = own[
                np.argsort(-(support * (1 - 0.999 * is_lost))[own], kind="stable")[count:]
            ]
            ids[outranked[is_lost[outranked]]] = 0
            lowest = self._rules.ids_before + arena * count + 1
            free = sorted(set(range(lowest, lowest + count)) - set(ids.tolist()))
            waiting = own[is_waiting[own]]
            name(waiting[np.argsort(-support[waiting], kind="stable")][: len(free)], free)
        return ids

    def _carry_on(self, window: Window, names: Array, tracks: Tracks, rows: Rows | None) -> None:
        blobs, settled, rules = window.blobs, self._settled, self._rules
        is_open = blobs.frame > settled
        goes_on = np.bincount(blobs.tracklet[is_open], None, len(names)) > 0
        parents, children, shares = window.touches
        is_kept = goes_on[parents]
        parts = [blobs._replace(tracklet=names[blobs.tracklet]).rows(is_open)]
        self._touches = [
            Touches(names[parents[is_kept]], names[children[is_kept]], shares[is_kept])
        ]
        if rows is not None:
            owners = tracks.of_tracklet[blobs.tracklet]
            last, is_past = np.full(owners.max() + 1, NONE), rows.frame <= settled
            np.maximum.at(last, rows.track[is_past], rows.frame[is_past])
            is_alive = (last != NONE) & (last >= settled - rules.longest_gap)
            stays = is_open | (blobs.id > 0) if rules.count else is_open
            is_alive[owners[stays & (owners != NONE)]] = True
            parts.append(_last_blobs(window, tracks, rows, is_alive & (last != NONE), settled))
            here = np.flatnonzero((rows.frame == settled) & (rows.tracklet != NONE))
            named = Touches(names[parents], names[children], shares)
            self._held = rows.track[here], names[rows.tracklet[here]]
            self._touches.append(_onward(named, *self._held, names[goes_on]))
            # Nothing may have been settled since they were last carried on.
            old = np.flatnonzero(
                (parents < window.carried) & (last[tracks.of_tracklet[parents]] < settled)
            )
            old = old[window.blobs.frame[window.tracklets.at(0)[children[old], 0]] > settled]
            self._touches.append(
                Touches(-2 - tracks.of_tracklet[parents[old]], names[children[old]], shares[old])
            )
        self._blobs = [part for part in parts if len(part.area)]
        self._usual, self.size = window.usual.until(settled), len(parts[0].area)


def _last_blobs(
    window: Window, tracks: Tracks, rows: Rows, is_carried: Array, settled: int
) -> Blobs:
    """A track that has only been in groups so far gets its first estimate as a blob."""
    blobs, chains = window.blobs, tracks.chains(window)
    past = chains.sums(blobs.frame <= settled).astype(int)
    rank = np.arange(len(chains.members)) - chains.bounds[chains.labels]
    before = past[chains.labels] - rank
    is_kept = (before > 0) & ((rank < FIRST_BLOBS) | (before <= MEMORY * window.rules.pace))
    is_kept = (is_kept | (past[chains.labels] == 0) & (rank == 0)) & is_carried[chains.labels]
    kept = blobs.rows(chains.members[is_kept])._replace(tracklet=-2 - chains.labels[is_kept])
    early = np.flatnonzero(kept.frame > settled)
    estimates = np.lexsort((np.abs(rows.frame - settled), rows.track))
    estimates = estimates[np.searchsorted(rows.track[estimates], -2 - kept.tracklet[early])]
    kept.frame[early], kept.place[early] = settled, rows.values[estimates, :2]
    kept.box[early] = rows.values[estimates, 2:6]
    return kept


def _onward(touches: Touches, tracks: Array, tracklets: Array, open_ones: Array) -> Touches:
    """From the `tracks` in these `tracklets` of the last settled frame, to what follows."""
    parents, children, shares = touches
    order, ended = np.argsort(parents), ~np.isin(tracklets, open_ones)
    spans = (np.searchsorted(parents[order], tracklets[ended], side) for side in ("left", "right"))
    which, at = ranges(*spans)
    return Touches(
        -2 - np.append(tracks[~ended], tracks[ended][which]),
        np.append(tracklets[~ended], children[order[at]]),
        np.append(np.ones(np.count_nonzero(~ended)), shares[order[at]]),
    )
