"""The state of the tracks, as one row each, and how a row is predicted and corrected."""

from dataclasses import dataclass

import numpy as np

from rpcabg.arrays import Array, Transform
from rpcabg.motion import transforms as tf
from rpcabg.objects.detections import COLOURS, Detections

# The newest frame's weight in a track's running means: of its motion and shape, and of its colours.
GAIN, COLOUR_GAIN = 0.2, 0.1

TRACK = np.dtype(
    [("label", object), ("is_confirmed", bool)]
    + [(name, np.int64) for name in ("sightings", "apart", "missing", "merged", "hidden")]
    + [(name, np.float64) for name in ("area", "error", "flicker")]
    + [(name, np.float64, 2) for name in ("centre", "velocity", "origin", "last_seen")]
    + [("box", np.float64, 4), ("covariance", np.float64, (2, 2)), ("colours", np.float32, COLOURS)]
)
"""Counts of frames: `sightings` in all, `apart` from any other object, and in a row `missing`,
`merged` with others, or `hidden` wholly by them. `error` is how far predictions miss, and `flicker`
how much the log of the area changes a frame. `box` is measured from the centre."""


@dataclass(slots=True)
class Label:
    """A track's id, 0 until it is confirmed. Earlier frames share it, and so get the id too."""

    id: int = 0


def new_tracks(found: Detections, regions: Array) -> Array:
    tracks = np.zeros(len(regions), TRACK)
    tracks["label"], tracks["sightings"] = [Label() for _ in regions], 1
    tracks["centre"] = tracks["origin"] = tracks["last_seen"] = found.centres[regions]
    tracks["box"] = found.boxes[regions] - tracks["centre"][:, (0, 1, 0, 1)]
    tracks["area"], tracks["colours"] = found.body_areas[regions], found.colours[regions]
    tracks["covariance"] = found.covariances[regions]
    return tracks


def predict(tracks: Array, camera_move: Transform | None) -> None:
    """Places move with the scene, so a velocity is the object's own."""
    if camera_move is not None and len(tracks):
        for name in ("centre", "origin", "last_seen"):
            tracks[name] = tf.apply(camera_move, tracks[name])
    tracks["centre"] += tracks["velocity"]
    tracks["missing"] += 1


def correct(tracks: Array, at: Array, found: Detections, regions: Array) -> None:
    """The tracks `at` these rows have each been seen alone, as these regions."""
    own, centres, areas = tracks[at], found.centres[regions], found.body_areas[regions]
    # Plain means at first, so that a young track is not held back by its starting guess.
    gain, growth = np.maximum(GAIN, 1 / own["sightings"]), np.abs(np.log(areas / own["area"]))
    miss = (centres - own["centre"]) / own["missing"][:, None]
    # A part that breaks off or joins moves the centroid, and not the object.
    trust = np.where(own["sightings"] > 1, np.exp(-2 * growth), 1.0)
    own["velocity"] += (gain * trust)[:, None] * miss
    later = np.maximum(GAIN, 1 / np.maximum(own["sightings"] - 1, 1)) * (own["sightings"] > 1)
    own["error"] += later * (np.hypot(*miss.T) - own["error"])
    own["flicker"] += gain * (growth - own["flicker"])
    own["area"] += gain * (areas - own["area"])
    own["box"] += gain[:, None] * (found.boxes[regions] - centres[:, (0, 1, 0, 1)] - own["box"])
    own["covariance"] += 0.5 * (found.covariances[regions] - own["covariance"])
    colour_gain = np.maximum(COLOUR_GAIN, 1 / (own["sightings"] + 1))[:, None]
    own["colours"] += colour_gain * (found.colours[regions] - own["colours"])
    own["centre"], own["merged"], own["hidden"] = centres, 0, 0
    tracks[at] = own


def boxes_of(tracks: Array) -> Array:
    return np.asarray(tracks["box"] + tracks["centre"][:, (0, 1, 0, 1)])


def likeness(first: Array, second: Array) -> Array:
    """Of colour histograms, from 0 to 1: the Bhattacharyya coefficient."""
    return np.asarray(np.sqrt(first * second).sum(axis=-1))
