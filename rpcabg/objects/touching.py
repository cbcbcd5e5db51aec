"""Objects that touch share a region. Each keeps a place of its own within it."""

import numpy as np

from rpcabg.arrays import Array
from rpcabg.objects.detections import COLOUR, COLOURS, Detections
from rpcabg.objects.matching import NONE, overlapping, reach_of
from rpcabg.objects.tracks import boxes_of

# In sigmas of a body's ellipse: what it surely covers, and where it ends.
COVERED, RIM = 1.7, 2.2
# A track without a region is in one that fills this share of its body.
LEAST_INSIDE = 0.3
# It is hidden if the region has less than this share of its area to spare.
LEAST_SHOWN = 0.25
# Bodies begin to overlap, and do so wholly, when these shares of their summed area are missing.
LOST_AREA = (0.1, 0.35)
# How far one frame's estimate changes a body's shape, and its velocity.
TURN_GAIN, VELOCITY_GAIN = 0.7, 0.4
# The exponent of a Student's t in place of a Gaussian: limbs and tails reach far.
TAILS, STEPS = 3, 4
_SIDES = np.s_[:, (0, 1, 0, 1), (0, 1, 0, 1)]


def hosts_of(tracks: Array, found: Detections, spare: Array) -> Array:
    """For each track, the region that it has run into, or NONE.

    That region fills much of its predicted body, or lies near and has a `spare` area like its own.
    """
    hosts, best = np.full(len(tracks), NONE), np.full(len(tracks), LEAST_INSIDE)
    grown = boxes_of(tracks) + reach_of(tracks)[:, None] * (-1, -1, 1, 1)
    for row, region in zip(*overlapping(grown, found.boxes), strict=True):
        points, area = found.body_of(region), tracks["area"][row]
        inside = (_squared_sigmas(tracks[row : row + 1], points[:, :2]) < RIM**2).mean()
        share = inside * found.body_areas[region] / area
        share += np.clip(spare[region] / area, 0, 1) * (tracks["missing"][row] <= 2)
        if share > best[row]:
            hosts[row], best[row] = region, share
    return hosts


def share_region(tracks: Array, at: Array, found: Detections, region: int) -> None:
    """Moves the tracks `at` these rows to where they explain the region best."""
    own, area = tracks[at], found.body_areas[region]
    predicted, variances = own["centre"].copy(), own["covariance"][_SIDES]
    overlap = float(np.interp(1 - area / own["area"].sum(), LOST_AREA, (0, 1)))
    _fit_mixture(own, found.body_of(region), overlap)
    boxes = own["box"] * np.sqrt(own["covariance"][_SIDES] / variances)
    low, high = np.split(found.boxes[region] - boxes, 2, axis=1)
    own["centre"] = np.clip(own["centre"], np.minimum(low, high), np.maximum(low, high))
    spare = area - (own["area"].sum() - own["area"])
    # The place of what is hidden is only a guess, so that keeps its velocity.
    gain = VELOCITY_GAIN * np.clip(spare / own["area"], 0, 1) / own["missing"]
    own["velocity"] += gain[:, None] * (own["centre"] - predicted)
    is_hidden = (spare < LEAST_SHOWN * own["area"]) & (own["area"] < own["area"].max())
    own["hidden"], own["merged"] = (own["hidden"] + 1) * is_hidden, own["merged"] + 1
    tracks[at] = own


def _fit_mixture(tracks: Array, points: Array, overlap: float) -> None:
    """Expectation-maximisation over place and colour, in which each body keeps its size.

    As far as the bodies `overlap`, a point counts in full for each that covers it. Otherwise two
    that cross would push each other apart.
    """
    places, shape = points[:, :2].astype(np.float64), tracks["covariance"].copy()
    by_colour, size = tracks["colours"][:, points[:, COLOUR]] + 1 / COLOURS, np.linalg.det(shape)
    for _ in range(STEPS):
        squares = _squared_sigmas(tracks, places)
        odds = by_colour / (1 + squares / TAILS) ** TAILS + 1e-30
        odds /= odds.sum(axis=0)
        odds *= tracks["area"][:, None] / odds.sum(axis=1, keepdims=True)
        weights = np.maximum(odds / odds.sum(axis=0), overlap * (squares < COVERED**2))
        weights /= weights.sum(axis=1, keepdims=True)
        tracks["centre"] = weights @ places
        offsets = places - tracks["centre"][:, None]
        seen = (offsets * weights[..., None]).transpose(0, 2, 1) @ offsets + np.eye(2) / 2
        seen *= np.sqrt(size / np.linalg.det(seen))[:, None, None]
        tracks["covariance"] = shape + TURN_GAIN * (seen - shape)


def _squared_sigmas(tracks: Array, places: Array) -> Array:
    """(tracks, places): the squared Mahalanobis distances."""
    offsets = places - tracks["centre"][:, None]
    return np.asarray((offsets @ np.linalg.inv(tracks["covariance"]) * offsets).sum(axis=-1))
