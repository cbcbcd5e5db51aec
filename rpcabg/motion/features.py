"""Matching a frame to a keyframe by corners that are tracked coarse to fine."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Transform
from rpcabg.motion import transforms as tf
from rpcabg.motion.gauss_newton import strongest_in_cells

CELLS = 120
WINDOW = 16
_PATCH = np.mgrid[-7:8:2, -7:8:2].reshape(2, -1).T.astype(np.float32, order="C")
LEAST_LIKENESS = 0.6
AGREEING_PIXELS = 0.8
RESTING_PIXELS = 0.6
# Points that speak for the camera are many, and span a good part of the frame. An object's don't.
LEAST_POINTS = 12
LEAST_SPAN = 0.25
LEAST_REACH = 0.78
# Fewer agreeing points than this leave perspective to chance.
POINTS_FOR_PERSPECTIVE = 40
# Staying in place by chance is rarer than agreeing on some move, so rest needs less proof: this
# share of the points and span above, and this share of the votes that the best move has.
REST_STRICTNESS, REST_VOTES = 0.6, 0.4
# A moving scene lies this share of the frame beyond a followed subject, on three of its sides.
SURROUNDING_MARGIN = 0.08
# A move needs these shares of the corners that were found again, and of all corners.
LEAST_OF_TRACKED, LEAST_OF_CORNERS = 0.25, 0.12
# Parallax is a small part of the camera's move; more than this is the objects' own motion.
MOST_PARALLAX_OF_MOVE = 0.2
# In levels: a picture with less contrast is blank. A pixel has changed if it differs by this share
# of the contrast.
BLANK_CONTRAST, CHANGED_CONTRAST = 3, 0.3
# The changed share of the picture that objects alone explain, and the share that suggests a cut.
ALIKE_SHARE, UNLIKE_SHARE = 0.15, 0.45
# Across a cut, fewer corners than this stay in place by chance.
RESTING_BY_CHANCE = 6
# A simpler model is taken if its squared error is at most this many times the full model's.
SIMPLER_ERROR = 1.15


@dataclass(frozen=True)
class Match:
    transform: Transform
    """From the frame to the keyframe."""
    agreeing: int
    at_rest: bool
    surrounds: bool = False
    """The scene moves all round something that stays in place: a subject that is followed."""
    parallax: float = 0.0
    """How far, in pixels, the worse quarter of the scene strays from the transform."""


class Keyframe:
    """Any frame can serve; its corners are found only if it does."""

    def __init__(self, gray: Array) -> None:
        self.subjects: Mask | None = None
        """A coarse mask of what moves on its own. No corners are taken from there."""
        self.gray, self.shape = gray, (gray.shape[0], gray.shape[1])
        # Local contrast at a fixed strength: tracking then ignores the light.
        detail = cv2.subtract(gray, cv2.blur(gray, (31, 31)), dtype=cv2.CV_16S)
        strength = cv2.norm(detail, cv2.NORM_L1) / gray.size
        self.picture = cv2.addWeighted(
            detail, 16 / max(strength, 1), detail, 0, 128, dtype=cv2.CV_8U
        )

    @cached_property
    def points(self) -> Array:
        half = cv2.pyrDown(self.picture)
        cornerness = cv2.cornerMinEigenVal(half, 3)
        cornerness[:2] = cornerness[-2:] = cornerness[:, :2] = cornerness[:, -2:] = 0
        if self.subjects is not None:
            cornerness[cv2.resize(self.subjects, half.shape[::-1]) > 0] = 0
        cell = max(3, round((half.size / CELLS) ** 0.5))
        return 2 * strongest_in_cells(cornerness - np.float32(1e-4), cell).astype(np.float32)

    @cached_property
    def _fine(self) -> Array:
        """In `picture` a bright object has a wide halo, which would match wherever it goes."""
        smooth = cv2.blur(self.gray, (3, 3)).astype(np.float32)
        return np.asarray(smooth - cv2.blur(smooth, (9, 9)))

    @cached_property
    def _own_patches(self) -> Array:
        return self._patches(self.points)

    def _patches(self, centres: Array) -> Array:
        """The fine detail around each point, as unit vectors."""
        places = centres[:, None] + _PATCH
        patches = cv2.remap(self._fine, places, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
        return np.asarray(patches / (np.linalg.norm(patches, axis=1, keepdims=True) + 1))

    def match(self, frame: "Keyframe", model: str, guess: Transform | None = None) -> Match | None:
        """With a `guess`, only small corrections are searched for."""
        here, there = self._track(frame, guess)
        match = self._match_points(model, here, there, POINTS_FOR_PERSPECTIVE)
        if match is None and guess is None and (guess := self._rough_guess(frame)) is not None:
            # After such a jump, perspective is too strong to be left out.
            return self._match_points(
                model, *self._track(frame, guess), POINTS_FOR_PERSPECTIVE // 2
            )
        return match

    def _rough_guess(self, frame: "Keyframe") -> Transform | None:
        """From descriptors, which find a corner however far it has jumped, as between photos."""
        (here, own), (there, other) = self._descriptors, frame._descriptors
        if min(len(here), len(there)) < LEAST_POINTS:
            return None
        pairs = cv2.BFMatcher(cv2.NORM_HAMMING, crossCheck=True).match(own, other)
        if len(pairs) < LEAST_POINTS:
            return None
        ours, theirs = np.transpose([(pair.queryIdx, pair.trainIdx) for pair in pairs])
        fitted, agree = cv2.estimateAffine2D(there[theirs], here[ours], ransacReprojThreshold=4)
        if fitted is None or agree.sum() < LEAST_POINTS:
            return None
        guess = np.vstack([fitted, [0, 0, 1]])
        return guess if tf.is_plausible(guess, self.shape) else None

    @cached_property
    def _descriptors(self) -> tuple[Array, Array]:
        finder = cv2.ORB_create(nlevels=2, edgeThreshold=WINDOW)
        corners, descriptors = finder.detectAndCompute(self.picture, None)
        return np.array([corner.pt for corner in corners]), descriptors

    def _match_points(
        self, model: str, here: Array, there: Array, for_perspective: int
    ) -> Match | None:
        if not self._spans_the_frame(here, REST_STRICTNESS):
            return None
        fitted = _fit(model, there, here, for_perspective)
        if fitted is None or not tf.is_plausible(fitted, self.shape):
            fitted = np.eye(3)
        misses = np.linalg.norm(tf.apply(fitted, there) - here, axis=1)
        travel = np.linalg.norm(there - here, axis=1)
        agree, resting = misses < AGREEING_PIXELS, travel < RESTING_PIXELS
        if surrounding := self._surrounding(model, here, there, resting):
            return surrounding
        # A large object may outvote the scene, but a scene at rest settles the matter.
        if resting.sum() >= REST_VOTES * agree.sum() and self._spans_the_frame(
            here[resting], REST_STRICTNESS
        ):
            few = resting.sum() < POINTS_FOR_PERSPECTIVE
            slight = None if few else _fit(model, there[resting], here[resting])
            return Match(np.eye(3) if slight is None else slight, int(resting.sum()), at_rest=True)
        enough = agree.sum() >= max(
            LEAST_OF_TRACKED * len(here), LEAST_OF_CORNERS * len(self.points)
        )
        if not enough or not self._spans_the_frame(here[agree]):
            return None
        fitted = _simplest(fitted, model, there[agree], here[agree])
        parallax = min(
            np.sort(misses)[3 * len(here) // 4],
            MOST_PARALLAX_OF_MOVE * np.sort(travel)[len(here) // 2],
        )
        return Match(
            fitted, int(agree.sum()), travel[agree].mean() < AGREEING_PIXELS, False, parallax
        )

    def _surrounding(self, model: str, here: Array, there: Array, resting: Array) -> Match | None:
        """The motion of the corners that do not rest, if it reaches further to the borders."""
        if min(resting.sum(), (~resting).sum() / 2) < LEAST_POINTS * REST_STRICTNESS:
            return None
        low, high = np.quantile(here[resting], (0.05, 0.95), axis=0)
        here, there, margin = here[~resting], there[~resting], SURROUNDING_MARGIN * min(self.shape)
        fitted = _fit(model, there, here)
        if fitted is None or not tf.is_plausible(fitted, self.shape):
            return None
        agree = np.linalg.norm(tf.apply(fitted, there) - here, axis=1) < AGREEING_PIXELS
        beyond = np.hstack([here[agree] < low - margin, here[agree] > high + margin]).sum(axis=0)
        # A slow turn or zoom leaves a patch of the scene at rest, and one transform fits it all.
        middle = (low + high)[None] / 2
        is_apart = np.linalg.norm(tf.apply(fitted, middle) - middle) > 2 * AGREEING_PIXELS
        if not is_apart or (beyond > 1).sum() < 3 or not self._spans_the_frame(here[agree]):
            return None
        fitted = _simplest(fitted, model, there[agree], here[agree])
        return Match(fitted, int(agree.sum()), at_rest=False, surrounds=True)

    def changed_share(self, frame: "Keyframe") -> float:
        """The share of the picture that differs, light aside; 0 if this one is blank."""
        first, second = (
            cv2.blur(k.gray, (7, 7))[::3, ::3].astype(np.float32) for k in (self, frame)
        )
        if first.std() < BLANK_CONTRAST:
            return 0.0
        second *= np.median((first + 1) / (second + 1))
        return float((np.abs(first - second) > CHANGED_CONTRAST * first.std() + 1).mean())

    def looks_like(self, frame: "Keyframe") -> bool:
        """For scenes too bare to have corners."""
        return max(self.changed_share(frame), frame.changed_share(self)) < ALIKE_SHARE

    def is_unlike(self, frame: "Keyframe") -> bool:
        """Both show something, and in most places not the same: the mark of a cut."""
        if min(self.changed_share(frame), frame.changed_share(self)) < UNLIKE_SHARE:
            return False
        # A crowd may hide most of a scene, but some of its corners stay where they were.
        return self.resting_points(frame) < RESTING_BY_CHANCE

    def resting_points(self, frame: "Keyframe") -> int:
        here, there = self._track(frame, None)
        return int((np.linalg.norm(there - here, axis=1) < RESTING_PIXELS).sum())

    def _track(self, frame: "Keyframe", guess: Transform | None) -> tuple[Array, Array]:
        """The corners that are found again: here, and in the frame's own coordinates."""
        if len(self.points) < LEAST_POINTS:
            return self.points[:0], self.points[:0]
        target = frame.picture if guess is None else tf.warp(frame.picture, guess, self.shape)
        found, tracked, _ = cv2.calcOpticalFlowPyrLK(
            *(self.picture, target, self.points, None),
            winSize=(WINDOW, WINDOW),
            maxLevel=4 if guess is None else 3,
            criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 8, 0.03),
        )
        if guess is not None:
            found = tf.apply(tf.inverse(guess), found).astype(np.float32)
        inside = ((found > 3) & (found < np.array(self.shape[::-1]) - 4)).all(axis=1)
        likeness = np.einsum("ij,ij->i", self._own_patches, frame._patches(found))
        good = inside & (tracked[:, 0] > 0) & (likeness > LEAST_LIKENESS)
        return self.points[good], found[good]

    def _spans_the_frame(self, points: Array, strictness: float = 1.0) -> bool:
        if len(points) < LEAST_POINTS * strictness:
            return False
        area, (_, _, width, height) = (
            cv2.contourArea(cv2.convexHull(points)),
            cv2.boundingRect(points),
        )
        if max(height / self.shape[0], width / self.shape[1]) < LEAST_REACH * strictness:
            return False
        return bool(area >= LEAST_SPAN * strictness**2 * self.gray.size)


def _fit(
    model: str, source: Array, target: Array, for_perspective: int = POINTS_FOR_PERSPECTIVE
) -> Transform | None:
    """RANSAC, then least squares on the points that agree."""
    if model == "projective":
        fitted, agree = cv2.findHomography(
            source, target, cv2.RANSAC, AGREEING_PIXELS, maxIters=100
        )
        if fitted is not None and agree.sum() >= for_perspective:
            return np.asarray(fitted)
        model = "affine"
    if model == "translation":
        moves = target - source
        near = np.linalg.norm(moves[:, None] - moves, axis=2) < AGREEING_PIXELS
        return tf.shift(*moves[near[near.sum(axis=1).argmax()]].mean(axis=0))
    estimate = cv2.estimateAffine2D if model == "affine" else cv2.estimateAffinePartial2D
    fitted = estimate(source, target, ransacReprojThreshold=AGREEING_PIXELS, maxIters=200)[0]
    return None if fitted is None else np.vstack([fitted, [0, 0, 1]])


def _simplest(fitted: Transform, model: str, source: Array, target: Array) -> Transform:
    """A shift or a similarity, if it fits as well: needless freedom turns noise into drift."""
    before, after = (points @ np.array([1, 1j]) for points in (source, target))
    centred = before - before.mean()
    turn = np.vdot(centred, after - after.mean()) / np.vdot(centred, centred)
    allowed = SIMPLER_ERROR * np.square(tf.apply(fitted, source) - target).sum() + 1e-3 * len(
        source
    )
    for factor in (1 + 0j, turn) if model != "translation" else ():
        offset = after.mean() - factor * before.mean()
        if np.square(np.abs(factor * before + offset - after)).sum() <= allowed:
            a, b = factor.real, factor.imag
            return np.array([[a, -b, offset.real], [b, a, offset.imag], [0, 0, 1]])
    return fitted
