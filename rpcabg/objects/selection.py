"""Which tracks are objects, judged by their whole lives."""

import numpy as np

from rpcabg.arrays import Array
from rpcabg.objects.blobs import NONE, Chains, least_of_each, lengths_of, pairs_within
from rpcabg.objects.identities import Tracks, best_pairs, chained
from rpcabg.objects.usual import flits, sizes_of, travel_of
from rpcabg.objects.window import MEMORY, Window

# A track is a piece of another if it lies within this gap of it for this share of its life.
PIECE_GAP, ALWAYS = 0.2, 0.9
# In sizes: how far both sides of an object's box go, or its place if it reaches in and stands out.
TRAVEL, REACH = 1.0, 0.8
# A shorter track needs only so many frames if its path bends by less than this share of its speed.
# An insect at the lens does not fly so.
FEWEST_FRAMES, SMOOTH = 6, 0.15
# What stays in place is solid if its area is this steady, and it is not this thin.
MOST_FLICKER, THREAD = 0.1, 0.15
# Of the frame: a solid thing of this size is an object though it stays. So is any in a photo.
LARGE = 0.003
# In seconds: a large thing that lasts so long need not be solid.
LONG = 5.0
# With a count, any link beats one more object.
NEVER_LEAVES = 100.0


def without_pieces(window: Window, tracks: Tracks) -> Tracks:
    """Someone who is split at the belt all along is one object."""
    if window.rules.least_frames == 0 or window.rules.count:
        return tracks
    chains, (larger, gaps) = tracks.chains(window), window.beside
    owners = tracks.of_tracklet[window.blobs.tracklet]
    is_close = (gaps < PIECE_GAP) & (owners != NONE) & (owners[larger] != NONE)
    count = len(chains.lengths)
    pairs, frames = np.unique(
        owners[is_close] * count + owners[larger[is_close]], return_counts=True
    )
    piece, whole = np.divmod(pairs, max(count, 1))
    is_piece = (frames > ALWAYS * chains.lengths[piece]) & (
        chains.sums(window.blobs.area)[piece] <= chains.sums(window.blobs.area)[whole]
    )
    is_piece &= chains.sums(window.blobs.tracklet < window.carried)[piece] == 0
    # The whole takes its piece's place in a group, or that might be left with no track.
    heirs, (grouped, groups) = np.arange(count), tracks.in_groups.T
    heirs[piece[is_piece]] = whole[is_piece]
    tracks = tracks._replace(in_groups=np.unique(np.column_stack([heirs[grouped], groups]), axis=0))
    is_kept = heirs == np.arange(count)
    return tracks.relabelled(np.where(is_kept, np.cumsum(is_kept) - 1, NONE))


def support_of(window: Window, tracks: Tracks) -> Array:
    """For each track, how much speaks for it; 0 if it is no object."""
    blobs, rules, chains = window.blobs, window.rules, tracks.chains(window)
    grouped, groups = tracks.in_groups.T
    first, last = (blobs.frame[chains.at(0, way)[:, 0]] for way in (1, -1))
    # A carried track has lost all but its first and last blobs.
    is_cut_short = chains.sums(blobs.tracklet < window.carried) > MEMORY * rules.pace
    frames = np.where(is_cut_short, last - first + 1, np.minimum(chains.lengths, last - first + 1))
    frames = frames + np.bincount(grouped, window.tracklets.lengths[groups], len(frames))
    area, contrast = chains.medians(blobs.area), chains.medians(blobs.contrast)
    reach = lengths_of(chains.spans(blobs.place)) / sizes_of(blobs, chains)
    stands_out = contrast > window.usual.contrast / 2
    moves = (travel_of(blobs, chains) >= TRAVEL) | ((reach > REACH) & stands_out)
    is_large = area > LARGE * rules.frame_area
    may_stay = is_large | rules.keeps_still_things | (rules.least_frames is not None)
    stands_out &= chains.medians(blobs.thickness / blobs.side) > THREAD
    stays = _is_steady(window, chains) & stands_out & may_stay
    if rules.least_frames is not None:
        is_object = (frames >= rules.least_frames) & (moves | stays | (rules.least_frames <= 1))
    else:
        is_followed = (frames >= FEWEST_FRAMES) | (reach < frames - 1)
        is_object = ((frames >= rules.span) & is_followed & moves) | (
            (frames >= rules.pace) & stays
        )
        is_object |= (frames >= FEWEST_FRAMES) & moves & _is_smooth(window, chains)
        is_object &= ~flits(blobs, chains, rules.pace)
        is_object |= is_large & stands_out & (frames >= LONG * rules.pace)
        is_object |= rules.is_untimed & is_large
    is_object |= chains.sums(blobs.id * (blobs.tracklet < window.carried)) > 0
    return np.asarray(is_object * frames * (contrast + 1) * np.where(moves, 1, 0.1))


def _is_steady(window: Window, chains: Chains) -> Array:
    areas, flicker = window.blobs.area, np.zeros(len(window.blobs.area))
    flicker[chains.members] = np.abs(
        np.log(areas[chains.members] / chains.medians(areas)[chains.labels])
    )
    return np.asarray(chains.medians(flicker) < MOST_FLICKER)


def _is_smooth(window: Window, chains: Chains) -> Array:
    steps = np.diff(window.blobs.place[chains.at(np.arange(FEWEST_FRAMES))], axis=1)
    bends = np.median(lengths_of(np.diff(steps, axis=1)), axis=1)
    return np.asarray(bends < SMOOTH * np.median(lengths_of(steps), axis=1))


def counted(window: Window, tracks: Tracks, support: Array) -> tuple[Tracks, Array]:
    """Where no object ever leaves: the supported tracks joined end to start, and their support."""
    chains = tracks.chains(window)
    ends, starts, kept = window.tips(chains, -1), window.tips(chains, 1), np.flatnonzero(support)
    latest = np.full(len(kept), window.now)
    pairs = pairs_within(
        ends.place[kept], ends.frame[kept] + 1, latest, starts.place[kept], starts.frame[kept]
    )
    old, new = (kept[own] for own in pairs)
    is_new = chains.sums(window.blobs.tracklet < window.carried)[new] == 0
    links = window.links(ends, starts, old[is_new], new[is_new])
    waited = (starts.frame[links.starts] - ends.frame[links.ends]) / window.rules.pace
    gains = NEVER_LEAVES - links.motion - links.looks - np.minimum(waited, 10)
    labels = chained(len(support), *best_pairs(links.ends, links.starts, gains))
    return tracks.relabelled(labels), np.bincount(labels, support)


def claimed_ids(window: Window, tracks: Tracks) -> Array:
    """The id that each track has from an earlier decision, or 0. Carried blobs have first claim."""
    # What was taken for one object may have turned out to be a group. One of those gets its id.
    holders = tracks.of_tracklet.copy()
    holders[tracks.in_groups[:, 1]] = tracks.in_groups[:, 0]
    blobs, owners = window.blobs, holders[window.blobs.tracklet]
    ids, known = np.zeros(owners.max() + 1, int), np.flatnonzero((blobs.id > 0) & (owners != NONE))
    known = known[least_of_each(blobs.id[known], blobs.frame[known])]
    known = known[least_of_each(owners[known], blobs.frame[known])]
    ids[owners[known]] = blobs.id[known]
    return ids
